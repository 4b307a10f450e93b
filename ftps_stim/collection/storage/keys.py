"""How histograms are spelled in sinter's `custom_counts`: our keys, and the published `C<n>` and `E<n>`."""

import functools
import math
import re
import string
from collections.abc import Mapping

import numpy as np

from ftps_stim.collection.histogram import MAX_MEMBRANES, GapHistogram, Histogram, bin_shape
from ftps_stim.collection.sums import Sums
from ftps_stim.collection.weighted import (
    CHECKED_WIDTH,
    CREDITS,
    FAILURE_SQUARES,
    FAILURES,
    PASSING,
    SERIES,
    SPREAD,
    SUCCESS_SQUARES,
    SUCCESSES,
    WIDTHS,
    WeightedHistogram,
)
from ftps_stim.rules.bins import GAP_BINS, SCORE_BINS

_PUBLISHED = re.compile(r"[CE]\d+(\.\d+)?")
_SUM = re.compile(rf"([{SERIES}])(\d{{1,4}})([a-zA-Z])")


def bins_label(levels: int) -> str:
    """Names the bins of a score by their number at each level."""
    return "x".join(map(str, bin_shape(levels)))


def spell(histogram: Histogram, signed_gaps: GapHistogram | None) -> dict[str, int]:
    """The keys and counts of the occupied bins.

    >>> spell(Histogram.count([0, 0, 0], [False, False, True]), None)
    {'s0': 2, 'f0': 1}
    """
    if isinstance(histogram, WeightedHistogram):
        return spell(histogram.ordinary, signed_gaps) | {
            f"{letter}{place}{alphabet[level]}": count
            for letter, sums in histogram.sums.items()
            for alphabet, counts in [(string.ascii_lowercase, sums.counts), (string.ascii_uppercase, sums.spares)]
            for place, level, count in zip(sums.places.tolist(), sums.levels.tolist(), counts.tolist(), strict=True)
            if count
        }
    cells = histogram.cells
    series = [("s", cells, histogram.shots - histogram.errors), ("f", cells, histogram.errors)]
    if signed_gaps is not None:
        bins = GAP_BINS.index(signed_gaps.gaps)
        series += [(f"g{membrane}_", bins, counts) for membrane, counts in enumerate(signed_gaps.counts)]
    return {
        f"{prefix}{index}": count
        for prefix, indices, counts in series
        for index, count in zip(indices.tolist(), counts.tolist(), strict=True)
        if count
    }


def parse(counts: Mapping[str, int], *, levels: int) -> tuple[Histogram, GapHistogram | None]:
    """The inverse of `spell`."""
    places, size = _places(levels), math.prod(bin_shape(levels))
    dense = np.zeros(len(places), dtype=np.int64)
    try:
        dense[[places[key] for key in counts]] = list(counts.values())
    except KeyError as error:
        raise ValueError(f"the key {error} names no bin") from None
    successes, failures, gaps = dense[:size], dense[size : 2 * size], dense[2 * size :].reshape(MAX_MEMBRANES, -1)
    histogram = Histogram.of_cells(np.arange(size), successes + failures, failures, levels=levels)
    membranes = np.flatnonzero(gaps.any(axis=1))
    return histogram, GapHistogram.of_bins(gaps[: membranes[-1] + 1]) if len(membranes) else None


def parse_weighted(counts: Mapping[str, int], *, levels: int) -> tuple[WeightedHistogram, GapHistogram | None]:
    """The same for weighted shots. `sinter combine` leaves a sum at several levels, which are merged here."""
    size = math.prod(bin_shape(levels))
    terms: dict[str, list[tuple[int, int, int, int]]] = {letter: [] for letter in SERIES}
    last = dict.fromkeys(SERIES, size // CHECKED_WIDTH) | {key: size // width for key, width in WIDTHS.items()}
    last[PASSING] = CREDITS
    others = {}
    for key, count in counts.items():
        if not (match := _SUM.fullmatch(key)):
            others[key] = count
        elif int(match[2]) > last[match[1]] or key.lower() not in counts:
            raise ValueError(f"the key {key} names no sum of weights")
        else:
            level = string.ascii_lowercase.index(match[3].lower())
            terms[match[1]].append((int(match[2]), level, count * key.islower(), count * (not key.islower())))
    sums = {letter: Sums.merged(*np.array(rows, dtype=np.int64).reshape(-1, 4).T) for letter, rows in terms.items()}
    for letter, squared in [(SUCCESSES, SUCCESS_SQUARES), (FAILURES, FAILURE_SQUARES)]:
        if not np.array_equal(np.unique(sums[letter].places // WIDTHS[squared]), sums[squared].places):
            raise ValueError(f"the keys {letter} and {squared}, of weights and their squares, are not in the same bins")
    if SPREAD not in sums[PASSING].places:
        raise ValueError("the row has lost the keys of its weights")
    ordinary, gaps = parse(others, levels=levels)
    return WeightedHistogram.of_sums(sums, ordinary), gaps


def is_published(counts: Mapping[str, int]) -> bool:
    """Whether the counts hold published gap statistics."""
    return any(map(_PUBLISHED.fullmatch, counts))


def parse_published(counts: Mapping[str, int], *, nats_per_unit: float) -> tuple[Histogram, GapHistogram]:
    """The histograms of correct (`C<n>`) and wrong (`E<n>`) shots whose gap rounds to n units."""
    keys = list(filter(_PUBLISHED.fullmatch, counts))
    gaps = np.array([float(key[1:]) for key in keys]) * nats_per_unit
    wrong = np.array([key[0] == "E" for key in keys])
    shots = np.array([counts[key] for key in keys], dtype=np.int64)
    # Adding zero turns the -0.0 of E0 into 0.0.
    signed = GapHistogram(
        gaps=np.where(wrong, -gaps, gaps) + 0.0, widths=np.full(len(keys), nats_per_unit), counts=shots[None]
    )
    histogram = Histogram.of_cells(SCORE_BINS.index(np.exp(-gaps)), shots, shots * wrong, levels=1)
    return histogram, GapHistogram.total([signed])


@functools.cache
def _places(levels: int) -> dict[str, int]:
    cells = range(math.prod(bin_shape(levels)))
    keys = [f"{kind}{cell}" for kind in "sf" for cell in cells]
    keys += [f"g{membrane}_{index}" for membrane in range(MAX_MEMBRANES) for index in range(len(GAP_BINS))]
    return {key: place for place, key in enumerate(keys)}
