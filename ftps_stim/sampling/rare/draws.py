"""Random choices and small sums, for whole batches at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.events import Lists


class Hits(NamedTuple):
    """Faults, and the shot that each one hits."""

    shots: Ints
    faults: Ints

    @classmethod
    def of(cls, shots: Lists) -> "Hits":
        return cls(shots.rows(), shots.items)

    @classmethod
    def joined(cls, *pieces: "Hits") -> "Hits":
        none = np.empty(0, dtype=np.int64)
        return cls(*map(np.concatenate, zip((none, none), *pieces, strict=True)))

    def between(self, low: int, high: int) -> "Hits":
        """The hits of a range of faults, which are numbered again from 0."""
        chosen = (low <= self.faults) & (self.faults < high)
        return Hits(self.shots[chosen], self.faults[chosen] - low)


def poisson(rng: np.random.Generator, rates: Floats, shots: int) -> Hits:
    """A Poisson count of each fault in each shot. One count gives a fault's hits, and each lands on a random shot."""
    faults = np.repeat(np.arange(len(rates)), rng.poisson(rates * shots))
    return Hits(rng.integers(max(shots, 1), size=len(faults)), faults)


def resample(rng: np.random.Generator, masses: Floats, count: int) -> Ints:
    """Indices in proportion to their masses, as evenly as chance allows. None if nothing has mass."""
    running = np.cumsum(masses)
    if not (len(running) and running[-1] > 0):
        return np.empty(0, dtype=np.int64)
    points = (rng.permutation(count) + rng.random()) / count * running[-1]
    chosen: Ints = np.searchsorted(running, np.minimum(points, np.nextafter(running[-1], 0)), side="right")
    return chosen


class Choices:
    """Draws an item of a row, in proportion to its mass. Each column of the masses is a distribution of its own."""

    def __init__(self, rows: Ints, masses: Floats, count: int = 0) -> None:
        self._rows = Lists.grouped(rows, np.arange(len(rows)), count)
        shares = [ratio(column, summed(rows, column)[rows])[self._rows.items] for column in np.atleast_2d(masses.T)]
        self._running = np.append(0, np.cumsum(shares))

    def draw(self, rng: np.random.Generator, rows: Ints, columns: Ints | int = 0) -> Ints:
        from ftps_stim.sampling.kernels.tables import pick

        offsets, starts = columns * len(self._rows.items), self._rows.starts
        picked = pick(self._running, offsets + starts[rows], offsets + starts[rows + 1], rng.random(len(rows)))
        chosen: Ints = self._rows.items[picked - offsets]
        return chosen


def any_of(rng: np.random.Generator, lists: Lists, rows: Ints) -> Ints:
    """The place of a random item in each of some rows, which are not empty."""
    return lists.starts[rows] + rng.integers(lists.starts[rows + 1] - lists.starts[rows])


def ratio(top: Floats | float, bottom: Floats | float) -> Floats:
    """Zero where the bottom is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)


def normalised(masses: Floats) -> Floats:
    return ratio(masses, float(masses.sum()))


def summed(rows: Ints, values: ArrayLike, count: int = 0) -> Floats:
    """The sum of each row's values, for at least `count` rows."""
    return np.bincount(rows, np.asarray(values, dtype=np.float64), count).astype(np.float64)


def find(keys: Ints, sought: Ints) -> Ints:
    """The place of each sought key among the sorted keys, or -1."""
    places = np.searchsorted(keys, sought)
    is_found = np.take(keys, places, mode="clip") == sought if len(keys) else False
    return np.where(is_found, places, -1)


def key_table(keys: Ints) -> tuple[Ints, Ints, int]:
    """Sorted hashes of 63 bits, as the kernels look them up."""
    bits = max(1, len(keys).bit_length())
    counts = np.bincount(keys >> 63 - bits, minlength=1 << bits)
    return keys, np.append(0, np.cumsum(counts)), 63 - bits
