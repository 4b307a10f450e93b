"""Detection events as 64-bit words, and the short lists of items that they select."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps_stim.arrays import Bools, Bytes, Floats, Ints, Words


def pack(bits: Bools) -> Words:
    """Packs the last axis of an array of bits."""
    return _widen(np.packbits(bits, axis=-1, bitorder="little"))


def unpack(words: Words, width: int) -> Bools:
    """The first `width` bits along the last axis."""
    return np.unpackbits(words.view(np.uint8), axis=-1, count=width, bitorder="little").view(np.bool_)


def indicator(detectors: Ints, width: int) -> Words:
    """One row of words with the bits set that `detectors` names an odd number of times."""
    return pack(np.bincount(detectors, minlength=width) % 2 == 1)


def mask(indices: tuple[int, ...], count: int) -> Bytes | None:
    """sinter's bit-packed mask of `indices` among `count`, or None if there are none."""
    return np.packbits(np.isin(np.arange(count), indices), bitorder="little") if indices else None


def parities(words: Words, chosen: Words) -> Bools:
    """Whether each shot fires an odd number of the chosen detectors."""
    odd: Bools = np.bitwise_count(np.bitwise_xor.reduce(words & chosen, axis=1)) % 2 == 1
    return odd


def to_words(rows: ArrayLike, width: int, *, bit_packed: bool, what: str = "detection events") -> Words:
    """Checks a user's array of shots, each of `width` bits, and packs it."""
    array = np.asarray(rows)
    columns = -(-width // 8) if bit_packed else width
    if array.ndim != 2 or array.shape[1] != columns:
        packing = f"{width} bits packed in bytes" if bit_packed else "pass bit_packed=True for packed bytes"
        raise ValueError(f"The {what} have shape {array.shape}, but (shots, {columns}) is needed ({packing}).")
    if not bit_packed:
        if array.dtype != np.bool_ and not ((array == 0) | (array == 1)).all():
            raise ValueError(f"The {what} hold values other than 0 and 1. For packed bytes, pass bit_packed=True.")
        return pack(array.astype(np.bool_, copy=False))
    if array.dtype != np.uint8:
        raise ValueError(f"Bit-packed {what} must have dtype uint8, not {array.dtype}.")
    if width % 8 and (stray := array[:, -1] >> width % 8).any():
        raise ValueError(
            f"Shot {np.flatnonzero(stray)[0]} of the {what} sets a padding bit beyond its {width} bits. "
            f"Check that the shots are this circuit's, and packed with bitorder='little'."
        )
    return _widen(array)


def _widen(packed: NDArray[np.uint8]) -> Words:
    wide = np.zeros((*packed.shape[:-1], -(-packed.shape[-1] // 8) * 8), dtype=np.uint8)
    wide[..., : packed.shape[-1]] = packed
    return wide.view(np.uint64)


@dataclasses.dataclass(frozen=True)
class Lists:
    """One list of items for each row: row i holds `items[starts[i] : starts[i + 1]]`."""

    starts: Ints
    items: Ints

    @classmethod
    def grouped(cls, rows: Ints, items: Ints, count: int) -> "Lists":
        """Puts each item in its row, keeping their order."""
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=count)))
        return cls(starts, items[np.argsort(rows, kind="stable")])

    @classmethod
    def of(cls, rows: Sequence[ArrayLike]) -> "Lists":
        """The given rows."""
        arrays = [np.empty(0, dtype=np.int64), *(np.asarray(row, dtype=np.int64) for row in rows)]
        return cls(np.cumsum([len(array) for array in arrays]), np.concatenate(arrays))

    @classmethod
    def sized(cls, sizes: Ints, items: Ints) -> "Lists":
        """Cuts the items into rows of the given sizes."""
        return cls(np.append(0, np.cumsum(sizes)), items)

    @classmethod
    def joined(cls, *pieces: "Lists") -> "Lists":
        """The rows of each piece in turn."""
        return cls.sized(np.concatenate([one.sizes for one in pieces]), np.concatenate([one.items for one in pieces]))

    @property
    def sizes(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> Ints:
        return self.items[self.starts[row] : self.starts[row + 1]]

    def rows(self) -> Ints:
        """The row of each item."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def take(self, rows: Ints) -> "Lists":
        """The given rows alone."""
        sizes = self.starts[rows + 1] - self.starts[rows]
        starts = np.append(0, np.cumsum(sizes))
        return Lists(starts, self.items[np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], sizes)])

    def keeping(self, kept: Bools) -> "Lists":
        """The same rows, with only some of the items."""
        return Lists(np.append(0, np.cumsum(kept))[self.starts], self.items[kept])

    def adding(self, rows: Ints, items: Ints) -> "Lists":
        """The same rows, with more items at their ends."""
        return Lists.grouped(np.append(self.rows(), rows), np.append(self.items, items), len(self))

    def sums(self, values: ArrayLike) -> Floats:
        """Each row's sum, from a value for each item."""
        return np.bincount(self.rows(), np.asarray(values, dtype=np.float64), len(self)).astype(np.float64)

    def xors(self, values: Ints) -> Ints:
        """The same for their XOR."""
        running = np.append(0, np.bitwise_xor.accumulate(values))
        xors: Ints = running[self.starts[1:]] ^ running[self.starts[:-1]]
        return xors

    def dense(self, width: int) -> Bools:
        """(rows, width): whether each row holds each item."""
        bits = np.zeros((len(self), width), dtype=np.bool_)
        bits[self.rows(), self.items] = True
        return bits

    @property
    def arrays(self) -> tuple[Ints, Ints]:
        return self.starts, self.items


class Selector:
    """Lists, for each shot, the items that its fired detectors stand for: nodes of a graph, or erased edges."""

    def __init__(self, detectors: Ints, items: Ints) -> None:
        # Only the words that hold these detectors are read, so a model of many small components stays cheap.
        self._first_word = int(detectors.min()) // 64 if len(detectors) else 0
        shifted = detectors - 64 * self._first_word
        self._items = Lists.grouped(shifted, items, 0)
        self._watched = pack(np.diff(self._items.starts) > 0)

    def __call__(self, words: Words) -> Lists:
        if not len(self._watched):
            return Lists(np.zeros(len(words) + 1, dtype=np.int64), self._items.items)
        from ftps_stim.model.bit_scan import select

        return Lists(*select(words, self._first_word, self._watched, self._items.starts, self._items.items))


def pairs_within(rows: Ints, most: int) -> tuple[Ints, Ints]:
    """Pairs each place with the first of those before it in its sorted row, as far as `most` pairs go."""
    firsts = np.searchsorted(rows, rows)
    counts = np.arange(len(rows)) - firsts
    while counts.sum() > most:
        counts = np.minimum(counts, counts.max() * 3 // 4)
    return ranges(firsts, counts)


def ranges(firsts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The row of each place in some ranges, and those places."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (firsts + counts - np.cumsum(counts))[rows]
