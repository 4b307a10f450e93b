"""The road from errors to edges: condition, split, audit."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ftps_stim.decoding.graph.audit import audit
from ftps_stim.decoding.graph.decomposition import Written
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.single_faults import SingleFaults
from ftps_stim.decoding.graph.splitting import rejoined, split
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.errors import Errors
from ftps_stim.model.graphs import label_hypergraph

# The chance of an edge that is there only so that every shot has some correction.
_LAST_RESORT = 1e-12


class Option:
    """The graph of some errors that are made of edges. It lacks those that are `lost`, and some groups if `pruned`."""

    def __init__(self, model: ErrorModel, written: Written, errors: Errors, lost: Errors, pruned: bool = False) -> None:
        self.errors, self.lost = errors, lost
        if len(lost) or pruned:
            errors = Errors.joined([errors, _last_resorts(model, errors)])
        self.graph = SyndromeGraph.of(errors, written.dem, model.sites)
        self.forcing = Forcing(self.graph)
        self.has_loops = any(len(part.conditioned) and len(part.detectors) for part in self.forcing.components)
        missing = lost.probabilities.sum()
        self.omissions = (
            *["Only the likeliest groups of faults that cancel on post-selected detectors are counted."] * pruned,
            *[f"Hyperedges that no edges make up are left out (their probabilities add to {missing:.2g})."]
            * bool(len(lost)),
            *self.forcing.approximations,
        )
        self.approximations = (*self.omissions, *audit(model, self.graph, errors, lost))


def choose(model: ErrorModel, written: Written) -> Option:
    """The first split if nothing is wrong with it, and else the one that gets the fewest single faults wrong."""
    others = _options(model, written, condition=True)
    first = next(others)
    # A loop doubles the work, and is often a sign that a split has joined two graphs.
    if not first.approximations and not (first.has_loops and first.errors.sizes.max() > 1):
        return first
    if written.rests_on_repeats:
        return choose(model, Written(model, flatten=True))
    options = sorted([first, *others], key=lambda option: (len(option.approximations), option.has_loops))
    options = [option for option in options if not option.forcing.approximations] or options
    if len(options) == 1:
        return options[0]
    # Single faults tell only part of the story, so a split with more against it must be clearly better at them.
    wrong = (SingleFaults(option.graph).miscorrected(model.errors, model.postselected) for option in options)
    costs = np.array([faults.probabilities.sum() for faults in wrong])
    return options[np.argmax(costs <= 1.1 * costs.min() + model.errors.probabilities.mean() ** 2)]


def is_matchable(model: ErrorModel, written: Written) -> bool:
    """Whether some split, good or bad, leaves nothing out. If so, no consent is needed to approximate."""
    with contextlib.suppress(ValueError):
        if written.is_complete and not Option(model, written, written.errors, Errors.listed([])).omissions:
            return True
    for condition in {False, bool(model.eliminated) and model.exact_groups is not None}:
        with contextlib.suppress(ValueError):
            if not all(option.omissions for option in _options(model, written, condition=condition)):
                return True
    return False


def _options(model: ErrorModel, written: Written, *, condition: bool) -> Iterator[Option]:
    """The written split as it is, then mended, then a split from scratch. Each is made only when it is asked for."""
    eliminated, groups, pruned = list[int](), Errors.listed([]), False
    if condition and model.eliminated:
        eliminated, groups, pruned = model.eliminated, model.groups, model.exact_groups is None

    def splits() -> Iterator[tuple[Errors, Errors]]:
        if written.is_complete and not eliminated:
            yield rejoined(written.errors, model.num_detectors), Errors.listed([])
        proposals = [(written.errors, False)] * bool((written.errors.sizes > 1).any())
        for proposal, wary in [*proposals, (model.whole, False), *[(model.whole, True)] * (not pruned)]:
            kept = proposal.where(~proposal.whole().touch(eliminated))
            yield split(kept.whole(kept.touch(eliminated)), groups, model.num_detectors, exact=not pruned, wary=wary)

    refusals, made = [], False
    for errors, lost in splits():
        try:
            yield Option(model, written, errors, lost, pruned)
            made = True
        except ValueError as error:
            # Another split may link fewer logical classes.
            refusals.append(error)
    if not made:
        raise refusals[0]


def _last_resorts(model: ErrorModel, errors: Errors) -> Errors:
    """Boundary edges for each graph that has none, yet that a missing error flips oddly. They favour no class."""
    count, whole = model.num_detectors, model.whole
    errors = errors.where(errors.sites < 0)
    labels = label_hypergraph(count, errors.detectors)
    settled = np.zeros(count, dtype=np.bool_)
    settled[labels[errors.firsts[errors.widths == 1]]] = True
    hard = labels[list(model.postselected)]
    settled[hard[np.bincount(labels)[hard] == 1]] = True
    flipped, times = np.unique(whole.detectors.rows() * count + labels[whole.detectors.items], return_counts=True)
    odd = np.bincount(flipped[times % 2 == 1] % count, minlength=count) > 0
    firsts = np.unique(labels, return_index=True)[1]
    return Errors.listed(
        (_LAST_RESORT, [((detector,), mask)])
        for detector in firsts[(odd & ~settled)[: len(firsts)]].tolist()
        for mask in (0, (1 << model.num_observables) - 1)
    )
