"""Sets that add modulo 2, as Python integers."""

from collections.abc import Iterable, Iterator

import numpy as np

from ftps_stim.arrays import Bools


def echelon(rows: Iterable[tuple[int, int]]) -> tuple[dict[int, tuple[int, int]], list[int]]:
    """Gaussian elimination on the first of each pair of bit sets, which the second follows.

    Returns the basis by its pivots, each of which is in one row only, and the seconds of the rows that vanished.
    """
    basis: dict[int, tuple[int, int]] = {}
    vanished = []
    for row in rows:
        bits, rest = reduced(basis, *row)
        if not bits:
            vanished.append(rest)
            continue
        pivot = lowest(bits)
        basis = {key: (a ^ bits, b ^ rest) if a >> pivot & 1 else (a, b) for key, (a, b) in basis.items()}
        basis[pivot] = bits, rest
    return dict(sorted(basis.items())), vanished


def reduced(basis: dict[int, tuple[int, int]], bits: int, rest: int) -> tuple[int, int]:
    """A pair, plus the rows of an `echelon` basis that clear its pivots."""
    for place in places(bits):
        if place in basis:
            bits, rest = bits ^ basis[place][0], rest ^ basis[place][1]
    return bits, rest


def lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def places(bits: int) -> Iterator[int]:
    while bits:
        yield lowest(bits)
        bits &= bits - 1


def matrix(rows: list[int], width: int) -> Bools:
    """(rows, width): the bits of some integers."""
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(row.to_bytes(size, "little") for row in rows), np.uint8).reshape(len(rows), size)
    return np.unpackbits(packed, axis=1, count=width, bitorder="little").view(np.bool_)
