"""The exact probability of each logical class. `posterior/exact.py` explains the table."""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.compiled import inner, kernel

PLACE = np.dtype([(name, np.int64) for name in ("shot", "step", "error", "cells", "side")])
"""How far a sum has come: the error that is next, the size of the table, and which of the two holds it."""


@kernel
def exact_sums(
    words: Words,
    errors: tuple[Floats, Ints],
    steps: tuple[Ints, Ints, Ints, Floats, Ints, Ints, Ints],
    dropped: tuple[Ints, Ints],
    classes: Ints,
    memory: tuple[NDArray[np.void], Floats, Bools],
    answers: tuple[Ints, Floats, Ints],
    work: int,
) -> float:
    """Fills in the answers of `Basis.sum`. It pauses after about so much `work`, and returns the shots done."""
    (weights, moves), (starts, closes, heralds, stays, sizes, bits, masks) = errors, steps
    (place, tables, fired), (predictions, wrong, stuck) = memory, answers
    now = place[0]
    table, spare, cells = tables[now.side], tables[1 - now.side], now.cells
    for shot in range(now.shot, len(words)):
        if cells == 0:
            for detector in range(len(fired)):
                fired[detector] = np.int64(words[shot, detector >> 6]) >> (detector & 63) & 1
            table[0], cells, now.step, now.error = 1.0, 1, 0, 0
        for step in range(now.step, len(closes)):
            for cell in range(cells, 1 << sizes[step]):
                table[cell] = 0.0
            cells = 1 << sizes[step]
            if heralds[step] >= 0 and not fired[heralds[step]]:
                continue
            for error in range(max(now.error, starts[step]), starts[step + 1]):
                if work <= 0:
                    now.shot, now.step, now.error, now.cells = shot, step, error, cells
                    return float(shot + step / len(closes))
                work -= cells + 8
                if stays[step] < 0:
                    _mix(table, spare, cells, moves[error], weights[error])
                    table, spare, now.side = spare, table, 1 - now.side
                    continue
                if error == starts[step]:
                    for cell in range(cells):
                        spare[cell], table[cell] = table[cell], stays[step] * table[cell]
                for cell in range(cells):
                    table[cell] += weights[error] * spare[cell ^ moves[error]]
            closed, bit = closes[step], bits[step]
            is_fired = closed >= 0 and fired[closed]
            if bit >= 0:
                cells >>= 1
                for cell in range(cells):
                    table[cell] = table[cell + (cell >> bit << bit) + (is_fired << bit)]
                if is_fired:
                    predictions[shot] ^= masks[step]
                    for member in range(dropped[0][step], dropped[0][step + 1]):
                        fired[dropped[1][member]] ^= True
            if not _normalise(table, cells) or (is_fired and bit < 0):
                stuck[shot] = closed
                break
        if stuck[shot] < 0:
            predictions[shot] ^= _likeliest(table, classes, wrong[shot])
        cells = 0
    return len(words)


@inner
def _mix(table: Floats, mixed: Floats, cells: int, move: int, odds: float) -> None:
    # Unsigned indices spare a test for negative ones.
    for cell in range(np.uint64(cells)):
        mixed[cell] = table[cell] + odds * table[np.uint64(cell) ^ np.uint64(move)]


@inner
def _normalise(table: Floats, cells: int) -> bool:
    total = 0.0
    for cell in range(cells):
        total += table[cell]
    for cell in range(cells):
        table[cell] /= total
    return total > 0


@inner
def _likeliest(table: Floats, classes: Ints, wrong: Floats) -> int:
    best = 0
    for cell in range(len(classes)):
        if table[cell] > table[best]:
            best = cell
    for cell in range(len(classes)):
        if cell != best:
            wrong[0] += table[cell]
            for k in range(len(wrong) - 1):
                wrong[1 + k] += table[cell] * ((classes[cell] ^ classes[best]) >> k & 1)
    likeliest: int = classes[best]
    return likeliest
