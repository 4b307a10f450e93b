"""What faults flip, with a hash that adds as they do."""

import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """For each of some faults, its detectors in order, and its observables as bits."""

    detectors: Lists
    masks: Ints

    @classmethod
    def joined(cls, *pieces: "Effects") -> "Effects":
        widths = np.concatenate([[0], *(piece.widths for piece in pieces)])
        items = np.concatenate([piece.detectors.items for piece in pieces])
        return cls(Lists(np.cumsum(widths), items), np.concatenate([piece.masks for piece in pieces]))

    def __len__(self) -> int:
        return len(self.masks)

    @property
    def widths(self) -> Ints:
        return np.diff(self.detectors.starts)

    @functools.cached_property
    def keys(self) -> Ints:
        """A hash of each effect. That of a sum of effects is the XOR of theirs."""
        return self.syndrome_keys() ^ self.masks

    def syndrome_keys(self, watched: Bools | None = None) -> Ints:
        """The same for the detectors alone, or for the watched ones."""
        items = self.detectors.items
        return xor_rows(hashed(items) if watched is None else hashed(items) * watched[items], self.detectors.starts)

    def take(self, chosen: Ints) -> "Effects":
        return Effects(self.detectors.take(chosen), self.masks[chosen])

    def plus(self, other: "Effects") -> "Effects":
        """Row by row, the effect of both."""
        rows = np.append(self.detectors.rows(), other.detectors.rows())
        items = np.append(self.detectors.items, other.detectors.items)
        return Effects(odd_items(rows, items, len(self)), self.masks ^ other.masks)


def hashed(numbers: Ints) -> Ints:
    """The top 63 bits of SplitMix64 of each number."""
    z = (numbers + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    mixed: Ints = ((z ^ z >> np.uint64(31)) >> np.uint64(1)).astype(np.int64)
    return mixed


def xor_rows(values: Ints, starts: Ints) -> Ints:
    """The XOR of each run `values[starts[i] : starts[i + 1]]`."""
    running = np.append(0, np.bitwise_xor.accumulate(values))
    sums: Ints = running[starts[1:]] ^ running[starts[:-1]]
    return sums


def find(keys: Ints, sought: Ints) -> Ints:
    """The place of each sought key among the sorted keys, or -1."""
    places = np.searchsorted(keys, sought)
    is_found = (places < len(keys)) & (np.append(keys, 0)[places] == sought)
    return np.where(is_found, places, -1)


def summed(rows: Ints, values: ArrayLike, count: int = 0) -> Floats:
    """The sum of each row's values, for at least `count` rows."""
    return np.bincount(rows, np.asarray(values, dtype=np.float64), count).astype(np.float64)
