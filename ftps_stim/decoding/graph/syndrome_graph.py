"""The syndrome graph of a detector error model."""

import dataclasses
import functools
import hashlib

import numpy as np
import stim
from numpy.typing import NDArray

from ftps_stim import tags
from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.erasure import TOLERANCE, Erasures
from ftps_stim.model.errors import Errors, odd, odd_items
from ftps_stim.model.events import Lists
from ftps_stim.model.graphs import label_components

BOUNDARY = -1
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], dtype=np.uint64)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class SyndromeGraph:
    """Detectors joined by the errors that flip them.

    An edge is a distinct effect: up to two detectors and a set of observables. An outcome is one cause of an edge.
    Each tagged outcome of a block stays separate, and all other causes of an edge merge into one outcome.

    Attributes:
        model: The detector error model that was read.
        ends: (edges, 2) detectors. A missing end is BOUNDARY and comes last.
        masks: (edges,) the observables that each edge flips, as bits.
        outcome_edges: (outcomes,) the edge of each outcome.
        outcome_weights: (outcomes,) ln((1 - p) / p).
        outcome_tags: (outcomes,) the tag that gives each its position, or "".
        error_probabilities: (errors,) of the model's independent errors, erasure aside.
        error_edges: The edges that each of those errors flips together.
        heralds: The detectors that report erasure.
        erasures: (n, 2) pairs of a herald and an edge that it erases.
    """

    model: stim.DetectorErrorModel
    num_detectors: int
    num_observables: int
    ends: Ints
    masks: Ints
    outcome_edges: Ints
    outcome_weights: Floats
    outcome_tags: NDArray[np.object_]
    error_probabilities: Floats
    error_edges: Lists
    heralds: Ints
    erasures: Ints

    @classmethod
    def of(cls, errors: Errors, model: stim.DetectorErrorModel, sites: Erasures) -> "SyndromeGraph":
        """The graph of errors whose parts flip at most two detectors each. `model` gives the sizes and coordinates."""
        effects, flipped = _edges(errors, model.num_detectors)
        owners, edges = flipped.rows(), flipped.items

        names = {tag: index for index, tag in enumerate(dict.fromkeys(["", *errors.tags.tolist()]))}
        tagged = np.fromiter(map(names.__getitem__, errors.tags), np.int64, len(errors))
        is_erasure = errors.sites >= 0
        erased = owners[is_erasure[owners]]
        erasures = _erasures(sites, errors.sites[erased], edges[is_erasure[owners]], errors.probabilities[erased])
        owners, edges = owners[~is_erasure[owners]], edges[~is_erasure[owners]]

        tagged *= np.array([tags.is_outcome(tag) for tag in names])[tagged]
        firsts, outcomes = _numbered(edges * len(names) + tagged[owners])
        with np.errstate(divide="ignore"):
            weights = np.log1p(-errors.probabilities) - np.log(errors.probabilities)
        return cls(
            model=model,
            num_detectors=model.num_detectors,
            num_observables=model.num_observables,
            ends=effects[:, :2],
            masks=effects[:, 2],
            outcome_edges=edges[firsts],
            outcome_weights=_merged(weights[owners], outcomes, len(firsts)),
            outcome_tags=np.array(list(names), dtype=object)[tagged[owners[firsts]]],
            error_probabilities=errors.probabilities[~is_erasure],
            error_edges=flipped.take(np.flatnonzero(~is_erasure)) if len(erased) else flipped,
            heralds=np.sort(sites.heralds.items),
            erasures=erasures,
        )

    @functools.cached_property
    def outcome_positions(self) -> dict[int, tuple[float, ...]]:
        """The position of each outcome that has a tag, by its index."""
        return {outcome: tags.outcome_position(tag) for outcome, tag in enumerate(self.outcome_tags) if tag}

    @functools.cached_property
    def labels(self) -> Ints:
        """(detectors,) a label that is shared by the detectors of each connected graph."""
        return label_components(self.num_detectors, self.ends[self.ends[:, 1] != BOUNDARY])

    def weights(self, *, merge: bool, scale: Floats | float = 1.0) -> Floats:
        """The weight of each edge: what a correction pays to flip it, infinite if only erasure can.

        Args:
            merge: Whether parallel outcomes act as one likelier error. If not, a correction uses the lightest.
            scale: A factor on each outcome's weight.
        """
        weights = self.outcome_weights * scale
        if merge:
            return _merged(weights, self.outcome_edges, len(self.ends))
        lightest = np.full(len(self.ends), np.inf)
        np.minimum.at(lightest, self.outcome_edges, np.abs(weights))
        lightest *= _signs(weights, self.outcome_edges, len(self.ends))
        return lightest

    def digest(self) -> str:
        """A fingerprint of the edges, their weights to a thousandth, and which of them flip or are erased together."""
        mixed = (np.column_stack([self.ends, self.masks]).astype(np.uint64) + 2) @ _MIXERS
        mixed ^= mixed >> 29
        weights = np.rint(1e3 * self.weights(merge=True).clip(-1e6, 1e6)).astype(np.int64).view(np.uint64)
        together = np.zeros(len(self.error_edges), dtype=np.uint64)
        np.add.at(together, self.error_edges.rows(), mixed[self.error_edges.items])
        columns = mixed + weights, together, mixed[self.erasures[:, 1]] + self.erasures[:, 0].view(np.uint64)
        return hashlib.sha256(b"".join(np.unique(one).astype("<u8").tobytes() for one in columns)).hexdigest()[:16]


def _erasures(sites: Erasures, erasing: Ints, edges: Ints, probabilities: Floats) -> Ints:
    """Pairs of a herald and an edge, given the site, an edge and the probability of each part of each case."""
    firsts, numbers = _numbered(erasing << 32 | edges)
    chances = np.bincount(numbers, probabilities, len(firsts))
    erasing, edges, chances = (array[chances >= TOLERANCE] for array in (erasing[firsts], edges[firsts], chances))
    for k in np.flatnonzero((np.abs(chances - 0.5) > TOLERANCE) & ~sites.scrambles[erasing]):
        raise ValueError(
            f"{sites.names[erasing[k]]} is not an erasure: when its herald fires it flips an edge with probability "
            f"{chances[k]:.3g}, and an erased edge flips with probability 1/2. Use HERALDED_ERASE or "
            f"HERALDED_PAULI_CHANNEL_1(p/2, p/2, 0, 0), or drop the herald's DETECTOR to make it plain noise."
        )
    heralds = sites.heralds.take(erasing)
    return np.column_stack([heralds.items, edges[heralds.rows()]])


def _edges(errors: Errors, detectors: int) -> tuple[Ints, Lists]:
    """(edges, 3): the two ends and the observables of each distinct part. Then the edges that each error flips."""
    widths, starts = errors.widths, errors.detectors.starts[:-1]
    assert widths.max(initial=0) <= 2
    items = np.append(errors.detectors.items, [BOUNDARY, BOUNDARY])
    real = np.flatnonzero((widths > 0) | (errors.masks != 0))
    first, second = (np.where(widths > k, items[starts + k], BOUNDARY)[real] for k in (0, 1))
    masks = errors.masks[real]
    kinds = np.unique(np.append(masks[masks != 0], 0))
    firsts, edges = _numbered((first * (detectors + 1) + second) * len(kinds) + np.searchsorted(kinds, masks))
    effects = np.column_stack([first[firsts], second[firsts], masks[firsts]])
    return effects, odd_items(errors.owners[real], edges, len(errors))


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Numbers the distinct keys in order of appearance. Gives the place of each one's first, and every key's number."""
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[numbers]


def _merged(weights: Floats, groups: Ints, count: int) -> Floats:
    """The weight of an odd number of each group's independent errors happening."""
    with np.errstate(divide="ignore"):
        p = odd(np.exp(-np.logaddexp(0, np.abs(weights))), groups, count)
        merged: Floats = np.copysign(np.log1p(-p) - np.log(p), _signs(weights, groups, count))
    return merged


def _signs(weights: Floats, groups: Ints, count: int) -> Floats:
    """-1 for the groups whose likeliest state flips their edge."""
    return np.where(np.bincount(groups, weights < 0, count) % 2, -1.0, 1.0)
