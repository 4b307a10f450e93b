"""The road from errors to edges: condition, split in up to four ways, audit, and choose."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from ftps_stim.decoding.graph.audit import audit
from ftps_stim.decoding.graph.decomposition import Written
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.single_faults import SingleFaults
from ftps_stim.decoding.graph.splitting import rejoined, split
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.errors import Errors, odd_items
from ftps_stim.model.graphs import label_hypergraph

# The chance of an edge that is there only so that every shot has some correction.
_LAST_RESORT = 1e-12
# Single faults tell only part of the story, so a split with more labels must be better at them by this factor.
_CLEARLY_BETTER = 1.1
_NONE = Errors.listed([])
_PRUNED = "Only the likeliest groups of faults that cancel on post-selected detectors are counted."
_LOST = "Hyperedges that no edges make up are left out (their probabilities add to {:.2g})."


class Candidate:
    """One split of a model's errors into edges, and its graph.

    Attributes:
        errors: Those that are made of edges.
        lost: Those that no edges make up.
        pruned: Whether some groups are missing too.
        omissions: Sentences on what the graph lacks or only bounds, to which the user must agree.
    """

    def __init__(self, model: ErrorModel, written: Written, errors: Errors, lost: Errors = _NONE, pruned: bool = False):
        self._model, self.errors, self.lost, self.pruned = model, errors, lost, pruned
        self._edges = Errors.joined([errors, _last_resorts(model, errors)]) if len(lost) or pruned else errors
        self.graph = SyndromeGraph.of(self._edges, written.dem, model.sites)
        self.forcing = Forcing(self.graph)
        self.has_loops = any(len(part.conditioned) and len(part.detectors) for part in self.forcing.components)
        self.omissions = [_PRUNED] if pruned else []
        if len(lost):
            self.omissions.append(_LOST.format(lost.probabilities.sum()))
        self.omissions += self.forcing.approximations

    @functools.cached_property
    def approximations(self) -> tuple[str, ...]:
        """The omissions, and then what the audit finds."""
        return (*self.omissions, *audit(self._model, self.graph, self._edges, self.lost))


def choose(model: ErrorModel, written: Written) -> Candidate:
    """The best split, in which an erasure has no say on how the other errors are split.

    Its cases are impossible in a shot without its herald, so they are no reason to take an error apart.
    """
    chosen = _best(model, written)
    is_case = chosen.errors.sites >= 0
    if not is_case.any() or not (chosen.errors.sizes[~is_case] > 1).any():
        return chosen
    quiet = model.without_erasure()
    with contextlib.suppress(ValueError):
        alone = _best(quiet, Written(quiet))
        errors = Errors.joined([alone.errors, chosen.errors.where(is_case)])
        apart = Candidate(model, written, errors, chosen.lost, chosen.pruned)
        # Where only an erasure's edges make up some hyperedge, they are better than leaving it out.
        is_complete = not len(alone.lost) and not (chosen.lost.sites < 0).any()
        if is_complete and apart.graph.digest() != chosen.graph.digest():
            # Of two ways to take hyperedges apart neither is the true one, so the audit decides.
            is_whole = not (alone.errors.sizes > 1).any()
            return apart if is_whole or len(apart.approximations) <= len(chosen.approximations) else chosen
    return chosen


def is_matchable(model: ErrorModel, written: Written) -> bool:
    """Whether some split, good or bad, leaves nothing out. If so, no consent is needed to approximate."""
    with contextlib.suppress(ValueError):
        if written.is_complete and not Candidate(model, written, written.errors).omissions:
            return True
    for condition in {False, bool(model.eliminated) and model.exact_groups is not None}:
        with contextlib.suppress(ValueError):
            if any(not candidate.omissions for candidate in _candidates(model, written, condition=condition)):
                return True
    return False


def _best(model: ErrorModel, written: Written) -> Candidate:
    """The first candidate if nothing is wrong with it, and else the one that gets the fewest single faults wrong."""
    others = _candidates(model, written, condition=bool(model.eliminated))
    first = next(others)
    # A loop doubles the work, and is often a sign that a split has joined two graphs.
    is_suspect = first.has_loops and first.errors.sizes.max() > 1
    if not first.approximations and not is_suspect:
        return first
    if written.rests_on_repeats:
        return _best(model, Written(model, flatten=True))

    ranked = sorted([first, *others], key=lambda candidate: (len(candidate.approximations), candidate.has_loops))
    # Gaps that are only bounds are the last choice.
    ranked = [candidate for candidate in ranked if not candidate.forcing.approximations] or ranked
    if len(ranked) == 1:
        return ranked[0]
    wrong = [
        SingleFaults(one.graph).miscorrected(model.errors, model.postselected).probabilities.sum() for one in ranked
    ]
    double_fault = model.errors.probabilities.mean() ** 2
    good_enough = _CLEARLY_BETTER * min(wrong) + double_fault
    return next(candidate for candidate, chance in zip(ranked, wrong, strict=True) if chance <= good_enough)


def _candidates(model: ErrorModel, written: Written, *, condition: bool) -> Iterator[Candidate]:
    """Each is made only when it is asked for. One that is refused is passed over, unless all are."""
    refusals, made = [], False
    pruned = condition and model.exact_groups is None
    for errors, lost in _splits(model, written, condition=condition, pruned=pruned):
        try:
            yield Candidate(model, written, errors, lost, pruned)
            made = True
        except ValueError as error:
            # Another split may link fewer logical classes.
            refusals.append(error)
    if not made:
        raise refusals[0]


def _splits(model: ErrorModel, written: Written, *, condition: bool, pruned: bool) -> Iterator[tuple[Errors, Errors]]:
    """The errors as edges, and those that are lost, in each of the four ways that applies."""
    eliminated, groups = (model.eliminated, model.groups) if condition else ([], _NONE)

    def resplit(proposal: Errors, *, wary: bool = False) -> tuple[Errors, Errors]:
        # Groups take the place of the errors on eliminated detectors. No part of another error may flip one.
        kept = proposal.where(~proposal.whole().touch(eliminated))
        return split(kept.whole(kept.touch(eliminated)), groups, model.num_detectors, exact=not pruned, wary=wary)

    # 1. As written, less the splits that were needless.
    if written.is_complete and not condition:
        yield rejoined(written.errors, model.num_detectors), _NONE
    # 2. As written, with each part that is no sound edge split again.
    if (written.errors.sizes > 1).any():
        yield resplit(written.errors)
    # 3. From scratch.
    yield resplit(model.whole)
    # 4. From scratch, and slower to take two sets of detectors for one graph.
    if not pruned:
        yield resplit(model.whole, wary=True)


def _last_resorts(model: ErrorModel, errors: Errors) -> Errors:
    """Boundary edges for each graph that has none, yet that a missing error flips oddly. They favour no class."""
    count, flips = model.num_detectors, model.whole.detectors
    errors = errors.where(errors.sites < 0)
    graphs, hard = label_hypergraph(count, errors.detectors), list(model.postselected)
    bounded = graphs[errors.firsts[errors.widths == 1]]
    never_fired = graphs[hard][np.bincount(graphs)[graphs[hard]] == 1]
    flipped_oddly = odd_items(flips.rows(), graphs[flips.items], len(flips)).items
    needy = np.setdiff1d(flipped_oddly, np.append(bounded, never_fired))
    return Errors.listed(
        (_LAST_RESORT, [((detector,), mask)])
        for detector in np.unique(graphs, return_index=True)[1][needy].tolist()
        for mask in (0, (1 << model.num_observables) - 1)
    )
