"""Chooses among the ways to turn errors into edges: the first that is exact, or else the one that loses least."""

from collections.abc import Iterable, Iterator

import numpy as np

from ftps_stim.decoding.graph.candidates import Candidate, Candidates
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.splitting import graph_labels
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.decoding.model.errors import Errors

# The chance of an edge that is there only so that every shot has some correction.
_LAST_RESORT = 1e-12


class Option:
    """A candidate's graph, and what it would cost in exactness."""

    def __init__(self, candidates: Candidates, candidate: Candidate) -> None:
        self.candidate, errors = candidate, candidate.errors
        if len(candidate.lost) or candidate.pruned:
            errors = Errors.joined([errors, _last_resorts(candidates, errors)])
        self.graph = SyndromeGraph.of(errors, candidates.model, candidates.probe)
        self.forcing = Forcing(self.graph)
        parts = [part for part in self.forcing.components if len(part.detectors)]
        self.has_loops = any(len(part.conditioned) or part.seams is not None for part in parts)

    def separates(self, other: "Option") -> bool:
        """Whether this has no loop-closing edge, because it keeps apart two graphs that the other joins."""
        labels = (graph_labels(one.candidate.errors, one.graph.num_detectors) for one in (self, other))
        ours, theirs = (np.count_nonzero(np.bincount(each) > 1) for each in labels)
        return not self.has_loops and bool(ours > theirs)

    @property
    def approximations(self) -> tuple[str, ...]:
        lost, sentences = self.candidate.lost, []
        if self.candidate.pruned:
            sentences.append("Only the likeliest groups of faults that cancel on post-selected detectors are counted.")
        if len(lost):
            total = lost.probabilities.sum()
            sentences.append(f"Hyperedges that no edges make up are left out (their probabilities add to {total:.2g}).")
        return (*sentences, *self.forcing.approximations)

    @property
    def remedy(self) -> str:
        lost = self.candidate.lost
        if not len(lost):
            return ""
        likeliest = lost.take(np.array([lost.probabilities.argmax()]))
        ((detectors, mask),) = likeliest.whole().effects()
        targets = [*(f"D{d}" for d in detectors[:20]), *(f"L{k}" for k in range(mask.bit_length()) if mask >> k & 1)]
        return (
            f" The likeliest hyperedge left out is `error({likeliest.probabilities[0]:.6g}) {' '.join(targets)}`. "
            f"Decompose such hyperedges in a model of your own, choose other detectors, or post-select those they flip."
        )


def choose(candidates: Candidates) -> Option:
    """Stim's split comes first unless it is unsound, so that a model keeps its gaps from one release to the next."""
    tried, refusal = [], None

    def attempts(found: Iterable[Candidate | None]) -> Iterator[Option]:
        nonlocal refusal
        for candidate in filter(None, found):
            for variant in dict.fromkeys([candidates.whole(candidate), candidate]):
                try:
                    yield Option(candidates, variant)
                except ValueError as error:
                    # Another split may link fewer logical classes.
                    refusal = error

    def repairs(*, afresh: bool) -> Iterator[Candidate | None]:
        yield candidates.by_basis
        if afresh:
            yield candidates.by_edges
        yield candidates.by_parts

    def in_order() -> Iterator[Option]:
        if candidates.as_given is not None and candidates.spelling_joins_graphs:
            yield from attempts([candidates.by_basis])
        for option in attempts([candidates.as_given]):
            if option.has_loops and option.candidate.errors.whole().widths.max() > 2:
                yield from (other for other in attempts(repairs(afresh=False)) if other.separates(option))
            yield option
        yield from attempts(candidates.conditioned(prune=False))
        yield from attempts(repairs(afresh=True))

    for option in in_order():
        if not option.approximations:
            return option
        tried.append(option)
    tried = list(attempts(candidates.conditioned(prune=True))) or tried
    if not tried:
        raise refusal or AssertionError
    return min(tried, key=lambda option: (option.candidate.lost.probabilities.sum(), len(option.approximations)))


def _last_resorts(candidates: Candidates, errors: Errors) -> Errors:
    """Boundary edges for each graph that has none, yet that a missing error flips oddly. They favour no class."""
    count, whole = candidates.model.num_detectors, candidates.given.whole()
    labels = graph_labels(errors, count)
    settled = np.zeros(count, dtype=np.bool_)
    settled[labels[errors.detectors.items[errors.detectors.starts[:-1][errors.widths == 1]]]] = True
    hard = labels[list(candidates.postselected)]
    settled[hard[np.bincount(labels)[hard] == 1]] = True
    flipped, times = np.unique(whole.detectors.rows() * count + labels[whole.detectors.items], return_counts=True)
    odd = np.bincount(flipped[times % 2 == 1] % count, minlength=count) > 0
    everything = (1 << candidates.model.num_observables) - 1
    firsts = np.unique(labels, return_index=True)[1]
    return Errors.listed(
        (_LAST_RESORT, [((detector,), mask)])
        for detector in firsts[(odd & ~settled)[: len(firsts)]].tolist()
        for mask in (0, everything)
    )
