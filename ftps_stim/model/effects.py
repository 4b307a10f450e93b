"""What faults flip, without their chances, and a hash that adds as their effects do."""

import dataclasses
import functools

import numpy as np

from ftps_stim.arrays import Bools, Ints
from ftps_stim.model.errors import Errors, odd_items
from ftps_stim.model.events import Lists


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """For each of some faults, its detectors in order, and its observables as bits."""

    detectors: Lists
    masks: Ints

    @classmethod
    def of(cls, errors: Errors) -> "Effects":
        """Those of whole errors."""
        return cls(errors.detectors, errors.masks)

    @classmethod
    def joined(cls, *pieces: "Effects") -> "Effects":
        return cls(Lists.joined(*(one.detectors for one in pieces)), np.concatenate([one.masks for one in pieces]))

    def __len__(self) -> int:
        return len(self.masks)

    @property
    def widths(self) -> Ints:
        return self.detectors.sizes

    @functools.cached_property
    def keys(self) -> Ints:
        """A hash of each effect. That of a sum of effects is the XOR of theirs."""
        return self.syndrome_keys() ^ self.masks

    def syndrome_keys(self, watched: Bools | None = None) -> Ints:
        """The same for the detectors alone, or for the watched ones."""
        items = self.detectors.items
        return self.detectors.xors(hashed(items) if watched is None else hashed(items) * watched[items])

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
