"""Holds a graph to the undecomposed errors that it came from.

An error's share is all that it does to one connected graph, and the shares are the true marginal of that graph's
detectors. Where each share is one edge there is nothing to check. The others are decoded, each alone.
"""

import collections

import numpy as np
import pymatching
from scipy.sparse import csc_matrix, csgraph

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.decoding.graph.connectivity import adjacency, label_components
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.decoding.model.error_model import ErrorModel
from ftps_stim.decoding.model.errors import Effect, Errors

# The true model clearly corrects a fault that is this many times likelier than any explanation of another class.
_CLEARLY = 10
_SLIGHT = 1e-4  # of the summed probabilities of all errors
_HEAVIEST, _NUDGE, _BATCH = 100, 1e-3, 2048


def audit(model: ErrorModel, graph: SyndromeGraph, split: Errors, lost: Errors) -> list[str]:
    """What is wrong, in sentences, with the graph of the `split` errors, which lacks the `lost` ones."""
    sentences, in_parts, is_erased, owners = [], split.sizes > 1, split.sites >= 0, split.owners
    if not (in_parts.any() or len(lost) or is_erased.any()):
        return []
    labels = label_components(model.num_detectors, graph.ends[graph.ends[:, 1] != BOUNDARY])
    graphs, touching = np.append(labels, 0)[split.firsts], in_parts & split.touch(model.postselected)
    if (touching & ~is_erased).any():
        sentences.append("Errors on post-selected detectors are split, and their other parts stay as likely.")
    if is_erased.any() and _ties_edges(model, split.where(is_erased), graphs[is_erased[owners]], touching[is_erased]):
        sentences.append("Some edges that one herald erases cannot flip apart, but are each taken to be free.")
    if len(bare := owners[(split.widths == 0) & (split.masks != 0) & in_parts[owners]]):
        sentences.append("Some detected errors are split into an undetectable part, which caps every gap.")

    near = _are_near_a_logical(graph, split, in_parts)
    if len(bare) or (near.any() and _is_fragmented(model, graph, split)):
        graphs[:] = 0
    shares = split.where(near).regrouped(graphs[near[owners]])
    if len(wrong := _miscorrected(model, graph, Errors.joined([shares.where(shares.sizes > 1), lost]))):
        wrong = _clear(wrong, Errors.joined([split.regrouped(graphs), lost]))
    if total := wrong.probabilities.sum():
        verdict = "does not serve this circuit. It " * bool(total > _SLIGHT * model.errors.probabilities.sum())
        sentences.append(
            f"Matching {verdict}miscorrects {len(wrong):,} of the single faults that the true model corrects, such as "
            f"`{wrong.likeliest()}` (their probabilities add to {total:.2g}). The rule `posterior` decodes that model."
        )
    return sentences


def single_failures(model: ErrorModel, graph: SyndromeGraph) -> float:
    """The summed probabilities of the true errors that the graph gets wrong alone."""
    return float(_miscorrected(model, graph, model.errors).probabilities.sum())


def _is_fragmented(model: ErrorModel, graph: SyndromeGraph, split: Errors) -> bool:
    """Whether the graphs are only pieces of one problem, and not an X and a Z graph that each make sense alone.

    The signs are an error wider than two edges, and a made-up edge that rivals a true one with other observables.
    """
    wide = (
        model.errors.where(~model.errors.touch(model.eliminated)) if model.eliminated else split.where(split.sizes > 2)
    )
    edges, (_, places) = graph.error_edges, np.unique(graph.ends @ [1 << 32, 1], return_inverse=True)
    is_true = np.bincount(edges.items[edges.starts[:-1][np.diff(edges.starts) == 1]], minlength=len(places)) > 0
    return bool(wide.whole().widths.max(initial=0) > 4 or np.isin(places[~is_true], places[is_true]).any())


def _ties_edges(model: ErrorModel, cases: Errors, graphs: Ints, on_postselected: Bools) -> bool:
    """Whether an erased edge is neither a fair coin of its own, nor its site's only one in that graph."""
    parts = list(zip(cases.sites[cases.owners].tolist(), graphs.tolist(), cases.effects(), strict=True))
    crowds, scrambles = collections.Counter(part[:2] for part in set(parts)), model.sites.scrambles
    coins = {case for case in zip(cases.sites.tolist(), cases.whole().effects(), strict=True) if scrambles[case[0]]}
    return any(
        (site, effect) not in coins and (crowds[site, graph] > 1 or touches)
        for (site, graph, effect), touches in zip(parts, on_postselected[cases.owners], strict=True)
    )


def _weights(graph: SyndromeGraph) -> Floats:
    return np.minimum(np.abs(graph.weights(merge=True)), _HEAVIEST)


def _are_near_a_logical(graph: SyndromeGraph, errors: Errors, asked: Bools) -> Bools:
    """Whether a correction of another class could be as light as each error's own edges. On a large code none is.

    The two would make a loop that flips an observable. With the frames of the shortest paths from the boundary, such
    a loop holds an edge that still flips one, and those edges lie deep inside the code.
    """
    if not len(chosen := np.flatnonzero(asked[errors.sites < 0])):
        return np.zeros_like(asked)
    boundary, ends, weights = graph.num_detectors, graph.ends % (graph.num_detectors + 1), _weights(graph)
    # Of parallel edges the lightest stands for all. SciPy takes a stored zero for a missing edge.
    order = np.argsort(weights, kind="stable")
    single = order[np.unique((ends[:, 0] << 32 | ends[:, 1])[order], return_index=True)[1]]
    matrix = adjacency(boundary + 1, ends[single], weights[single] + 1e-9)
    parents = csgraph.dijkstra(matrix, directed=False, indices=[boundary], return_predecessors=True)[1][0]
    frames = np.zeros(boundary + 1, dtype=np.int64)
    for child, parent in (ends[single].T, ends[single].T[::-1]):
        frames[child[parents[child] == parent]] = graph.masks[single[parents[child] == parent]]
    parents[parents < 0] = boundary
    while (parents != boundary).any():
        frames, parents = frames ^ frames[parents], parents[parents]
    flipping = np.unique(ends[graph.masks != frames[ends[:, 0]] ^ frames[ends[:, 1]]])
    distances = csgraph.dijkstra(matrix, directed=False, indices=flipping, min_only=True)
    edges, near = graph.error_edges.take(chosen), np.zeros_like(asked)
    slack = np.bincount(edges.rows(), weights[edges.items])[edges.rows()] - distances[ends[edges.items]].min(axis=1)
    near[np.flatnonzero(errors.sites < 0)[chosen[edges.rows()[slack > -1]]]] = True
    return near


def _miscorrected(model: ErrorModel, graph: SyndromeGraph, faults: Errors) -> Errors:
    """Those that matching gets wrong. It runs twice, with the weights nudged both ways, so that a tie is wrong."""
    faults = faults.whole()
    faults = faults.where((faults.sites < 0) & (faults.widths > 0) & ~faults.touch(model.postselected)).merged()
    if not len(faults):
        return faults
    seen, weights = np.flatnonzero(graph.ends[:, 0] != BOUNDARY), _weights(graph)
    seen = seen[np.lexsort((graph.masks[seen], *graph.ends[seen].T))]
    edges, sides = np.nonzero(graph.ends[seen] != BOUNDARY)
    # One more, heavy edge on a node of its own keeps long paths within PyMatching's 32-bit clock.
    count, bits, wrong = graph.num_detectors, 1 << np.arange(graph.num_observables), np.zeros(len(faults), np.bool_)
    places = np.append(graph.ends[seen[edges], sides], count), np.append(edges, len(seen))
    checks = csc_matrix((np.ones(len(edges) + 1, dtype=np.uint8), places))
    flips = csc_matrix(np.append(graph.masks[seen], 0) & bits[:, None] != 0, dtype=np.uint8)
    nudges = _NUDGE * np.random.default_rng(0).random(len(seen))
    for nudge in (nudges, _NUDGE - nudges):
        own = np.append(weights[seen] + nudge, weights.max() * count / 64)
        matching = pymatching.Matching.from_check_matrix(checks, own, faults_matrix=flips)
        for batch in np.array_split(np.arange(len(faults)), 1 + len(faults) // _BATCH):
            shots = faults.detectors.take(batch).dense(count + 1)
            wrong[batch] |= matching.decode_batch(shots) @ bits != faults.masks[batch]
    return faults.where(wrong)


def _clear(faults: Errors, truth: Errors) -> Errors:
    """Those that are clearly likelier than any one or two true errors with their detectors and another class."""
    odds: dict[frozenset[int], dict[int, float]] = collections.defaultdict(dict, {frozenset(): {0: 1.0}})
    touching, truth = collections.defaultdict(list), truth.where(truth.sites < 0).whole().merged()
    for (detectors, mask), p in zip(truth.effects(), truth.probabilities.tolist(), strict=True):
        odds[fired := frozenset(detectors)][mask] = own = min(p, 1 - p) / max(p, 1 - p)
        for detector in detectors:
            touching[detector].append((fired, mask, own))

    def is_clear(effect: Effect) -> bool:
        fired, best = frozenset(effect[0]), [0.0, 0.0]
        for first, mask, own in touching[effect[0][0]]:
            for other, rest in odds.get(fired ^ first, {}).items():
                best[mask ^ other == effect[1]] = max(best[mask ^ other == effect[1]], own * rest)
        return best[True] > _CLEARLY * best[False]

    return faults.where(np.array(list(map(is_clear, faults.effects()))))
