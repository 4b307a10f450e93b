"""The exact probability of each logical class. `posterior/exact.py` explains the table."""

import numpy as np

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.compiled import inner, kernel


@kernel
def exact_sums(
    words: Words,
    observables: int,
    weights: Floats,
    moves: Ints,
    steps: tuple[Ints, Ints, Ints, Floats, Ints, Ints, Ints],
    dropped: tuple[Ints, Ints],
    classes: Ints,
) -> tuple[Ints, Floats, Ints]:
    """As `Basis.sum`."""
    starts, closes, heralds, stays, sizes, bits, masks = steps
    predictions, stuck = np.zeros(len(words), dtype=np.int64), np.full(len(words), -1, dtype=np.int64)
    wrong = np.zeros((len(words), 1 + observables))
    cells = 1
    for size in sizes:
        cells = max(cells, 1 << size)
    table, spare, fired = np.empty(cells), np.empty(cells), np.empty(64 * words.shape[1], dtype=np.bool_)
    for shot in range(len(words)):
        for detector in range(len(fired)):
            fired[detector] = np.int64(words[shot, detector >> 6]) >> (detector & 63) & 1
        table[0], cells = 1.0, 1
        for step in range(len(closes)):
            for cell in range(cells, 1 << sizes[step]):
                table[cell] = 0.0
            cells = 1 << sizes[step]
            if heralds[step] >= 0 and not fired[heralds[step]]:
                continue
            if stays[step] >= 0:
                for cell in range(cells):
                    spare[cell], table[cell] = table[cell], stays[step] * table[cell]
                for error in range(starts[step], starts[step + 1]):
                    for cell in range(cells):
                        table[cell] += weights[error] * spare[cell ^ moves[error]]
            else:
                for error in range(starts[step], starts[step + 1]):
                    _mix(table, spare, cells, moves[error], weights[error])
                    table, spare = spare, table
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
    return predictions, wrong, stuck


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
