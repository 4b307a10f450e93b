"""The exact sum, in a table with a cell for every partial explanation that the errors so far can give."""

import dataclasses
import math

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.posterior.sweep import Sweep
from ftps_stim.model.events import Lists
from ftps_stim.pace import Pace

_SPELL = 1 << 26
"""The cells that are worked on between pauses."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Basis:
    """The partial explanations are the sums of a few vectors, each a set of flips, and a cell has a bit for each.

    No two vectors start at the same detector. So just one of them flips the detector that a step closes, and closing it
    leaves half of the table.

    Attributes:
        moves: (errors,) the cell of each error.
        sizes: (steps,) the number of vectors once the step's errors are in.
        bits: (steps,) that of the vector which the step drops, or -1.
        dropped, masks: The detectors and the observables that this vector flips.
        classes: The observables flipped in each cell that is left at the end.
    """

    moves: Ints
    sizes: Ints
    bits: Ints
    dropped: Lists
    masks: Ints
    classes: Ints

    @classmethod
    def of(cls, sweep: Sweep, most_cells: float) -> "Basis | None":
        """None if the table would ever need more cells. If any number will do, no cell is worked out."""
        order = sweep.closes[sweep.closes >= 0]
        turns, last = dict(zip(order.tolist(), range(len(order)), strict=True)), len(order)
        # A vector is a set of turns, followed by observables. They are filed by their first member.
        vectors: dict[int, set[int]] = {}
        firsts: list[int] = []
        moves, sizes, bits, dropped = [], [], [], []
        for step, closed in enumerate(sweep.closes.tolist()):
            for error in range(sweep.starts[step], sweep.starts[step + 1]):
                mask, move = int(sweep.errors.masks[error]), 0
                left = {turns[detector] for detector in sweep.errors.detectors[error].tolist() if detector in turns}
                left.update(last + k for k in range(mask.bit_length()) if mask >> k & 1)
                while left:
                    if (first := min(left)) not in vectors:
                        vectors[first] = left
                        firsts.append(first)
                    left = left ^ vectors[first]
                    move |= 1 << firsts.index(first) if most_cells < math.inf else 0
                if 1 << len(firsts) > most_cells:
                    return None
                moves.append(move)
            sizes.append(len(firsts))
            dropped.append(vectors.pop(turns.get(closed, -1), set()))
            bits.append(firsts.index(turns[closed]) if dropped[-1] else -1)
            if dropped[-1]:
                del firsts[bits[-1]]

        def flipped(vector: set[int]) -> int:
            return sum(1 << member - last for member in vector if member >= last)

        classes = np.zeros(1, dtype=np.int64)
        for first in firsts if most_cells < math.inf else ():
            classes = np.append(classes, classes ^ flipped(vectors[first]))
        return cls(
            moves=np.array(moves, dtype=np.int64),
            sizes=np.array(sizes, dtype=np.int64),
            bits=np.array(bits, dtype=np.int64),
            dropped=Lists.of([order[[turn for turn in vector if turn < last]] for vector in dropped]),
            masks=np.array(list(map(flipped, dropped)), dtype=np.int64),
            classes=classes,
        )

    @property
    def cells(self) -> int:
        """The size of the table."""
        return 1 << int(self.sizes.max(initial=0))

    def unexplained(self, sweep: Sweep, events: Bools) -> int:
        """A detector that no set of errors explains along with those before it, whichever heralds fire. Else -1."""
        fired = set(np.flatnonzero(events).tolist())
        for step, closed in enumerate(sweep.closes.tolist()):
            if closed in fired:
                if self.bits[step] < 0:
                    return int(closed)
                fired.symmetric_difference_update(self.dropped[step].tolist())
        return -1

    def sum(self, sweep: Sweep, words: Words, observables: int, pace: Pace) -> tuple[Ints, Floats, Ints]:
        """For each shot its likeliest class, the chances that it is wrong, and a detector left unexplained or -1.

        The chances are (shots, 1 + observables): for the whole class, and then for each observable.
        """
        from ftps_stim.decoding.posterior.kernels.exact_sum import PLACE, exact_sums

        steps = sweep.starts, sweep.closes, sweep.heralds, sweep.stays, self.sizes, self.bits, self.masks
        model = (sweep.weights, self.moves), steps, (self.dropped.starts, self.dropped.items), self.classes
        memory = np.zeros(1, PLACE), np.empty((2, self.cells)), np.empty(64 * words.shape[1], np.bool_)
        answers = np.zeros(len(words), np.int64), np.zeros((len(words), 1 + observables)), np.full(len(words), -1)
        pace.run(lambda: exact_sums(words, *model, memory, answers, _SPELL), len(words))
        return answers
