"""Holds a graph to the undecomposed errors that it came from.

An error's share is all that it does to one connected graph, and the shares are the true marginal of that graph's
detectors. Where each share is one edge there is nothing to check. The others are decoded, each alone.
"""

import collections

import numpy as np

from ftps_stim.arrays import Bools, Ints
from ftps_stim.decoding.graph.single_faults import SingleFaults
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.errors import Effect, Errors

# The true model clearly corrects a fault that is this many times likelier than any explanation of another class.
_CLEARLY = 10
_SLIGHT = 1e-4  # of the summed probabilities of all errors


def audit(model: ErrorModel, graph: SyndromeGraph, split: Errors, lost: Errors) -> list[str]:
    """What is wrong, in sentences, with the graph of the `split` errors, which lacks the `lost` ones."""
    sentences, in_parts, is_erased = [], split.sizes > 1, split.sites >= 0
    if not (in_parts.any() or len(lost) or is_erased.any()):
        return []
    labels, touching = np.append(graph.labels, 0), in_parts & split.touch(model.postselected)
    if (touching & ~is_erased).any():
        sentences.append("Errors on post-selected detectors are split, and their other parts stay as likely.")
    if is_erased.any() and _ties_edges(model, split.where(is_erased), labels, touching[is_erased]):
        sentences.append("Some edges that one herald erases cannot flip apart, but are each taken to be free.")
    empty = np.flatnonzero((split.widths == 0) & (split.masks != 0))
    if is_bare := in_parts[np.searchsorted(np.cumsum(split.sizes), empty, "right")].any():
        sentences.append("Some detected errors are split into an undetectable part, which caps every gap.")
    if is_bare or _is_fragmented(model, graph, split):
        labels[:] = 0

    faults, truth = SingleFaults(graph), split.where(~is_erased) if is_erased.any() else split
    suspects = truth.take(faults.suspects(labels))
    shares = suspects.regrouped(labels[suspects.firsts])
    if len(wrong := faults.miscorrected(Errors.joined([shares.where(shares.sizes > 1), lost]), model.postselected)):
        wrong = _clear(wrong, Errors.joined([truth.regrouped(labels[truth.firsts]), lost.where(lost.sites < 0)]))
    if total := wrong.probabilities.sum():
        verdict = "does not serve this circuit. It " * bool(total > _SLIGHT * truth.probabilities.sum())
        sentences.append(
            f"Matching {verdict}miscorrects {len(wrong):,} of the single faults that the true model corrects, such as "
            f"`{wrong.likeliest()}` (their probabilities add to {total:.2g}). The rule `posterior` decodes that model."
        )
    return sentences


def _is_fragmented(model: ErrorModel, graph: SyndromeGraph, split: Errors) -> bool:
    """Whether the graphs are only pieces of one problem, and not an X and a Z graph that each make sense alone.

    The signs are an error wider than two edges, and a made-up edge that rivals a true one with other observables.
    """
    wide, edges, places = split.where(split.sizes > 2), graph.error_edges, graph.ends @ [1 << 32, 1]
    wide = model.errors.where(~model.errors.touch(model.eliminated)) if model.eliminated else wide.whole()
    is_true = np.bincount(edges.items[edges.starts[:-1][np.diff(edges.starts) == 1]], minlength=len(places)) > 0
    return bool(wide.widths.max(initial=0) > 4 or np.isin(places[is_true], places[~is_true]).any())


def _ties_edges(model: ErrorModel, cases: Errors, labels: Ints, on_postselected: Bools) -> bool:
    """Whether an erased edge is neither a fair coin of its own, nor its site's only one in that graph."""
    parts = list(zip(cases.sites[cases.owners].tolist(), labels[cases.firsts].tolist(), cases.effects(), strict=True))
    crowds, scrambles = collections.Counter(part[:2] for part in set(parts)), model.sites.scrambles
    coins = {case for case in zip(cases.sites.tolist(), cases.whole().effects(), strict=True) if scrambles[case[0]]}
    return any(
        (site, effect) not in coins and (crowds[site, graph] > 1 or touches)
        for (site, graph, effect), touches in zip(parts, on_postselected[cases.owners], strict=True)
    )


def _clear(faults: Errors, truth: Errors) -> Errors:
    """Those that are clearly likelier than any one or two true errors with their detectors and another class."""
    odds: dict[frozenset[int], dict[int, float]] = collections.defaultdict(dict, {frozenset(): {0: 1.0}})
    touching, truth = collections.defaultdict(list), truth.whole().merged()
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
