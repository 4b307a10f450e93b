"""The outcomes of a noiseless circuit in which some T gates are inverted.

Take a parity of outputs, and the inverted gates whose images flip it. If some stabilizer inverts an odd number of
those, the parity is a fair coin. If none does, it flips by half the sum of their signs. So outcomes are uniform on an
affine space. The result is from the documentation of ikim-quantum/xtim.
"""

from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Bytes, Ints, Words
from ftps_stim.model import events
from ftps_stim.model.bit_sets import echelon, matrix, places
from ftps_stim.model.events import Lists
from ftps_stim.model.t_gates.gates import TGates


class Law:
    """Turns shots of the frame circuit into real ones.

    The images span all that inverted gates can flip. Each row of a basis of that span has an output of its own, its
    pivot. Outcomes are drawn pivot by pivot, so the post-selected detectors come first, and the T states last.

    Attributes:
        pivots: The output of each row.
        rows: The outputs that each flips.
        held: How many of the pivots are post-selected.
    """

    def __init__(self, gates: TGates, postselected: Sequence[int] = ()) -> None:
        from ftps_stim.model.t_gates.coins import Tables

        self._split = gates.first_observable // 8
        self._alarms, hard = events.mask(tuple(postselected), gates.num_detectors), set(postselected)
        touched = {output for image in gates.images for output in places(image)}
        order = sorted(touched, key=lambda output: (output not in hard, output in gates.t_states, output))
        ranks = {output: rank for rank, output in enumerate(order)}
        basis, _ = echelon((sum(1 << ranks[output] for output in places(image)), image) for image in gates.images)
        self.pivots = [order[rank] for rank in basis]
        self.rows = Lists.of([list(places(outputs)) for _, outputs in basis.values()])
        self.held = len(hard.intersection(self.pivots))

        flipping = [
            sum((image >> pivot & 1) << gate for gate, image in enumerate(gates.images)) for pivot in self.pivots
        ]
        virtual = [
            gates.count + gates.t_states.index(pivot) if pivot in gates.t_states else -1 for pivot in self.pivots
        ]
        self._tables = Tables(
            pivots=np.array(self.pivots, dtype=np.int64),
            starts=self.rows.starts,
            outputs=self.rows.items,
            flipping=events.pack(matrix(flipping, len(gates.images))),
            inverters=events.pack(np.ascontiguousarray(gates.inverters.T)),
            signs=gates.signs,
            virtual=np.array(virtual, dtype=np.int64),
        )

    def draw(self, rng: np.random.Generator, frames: Bytes, observables: Bytes) -> tuple[Bytes, Bytes]:
        """The packed events and observables of real shots, from those of the frame circuit."""
        return self.tossing(self._coins(rng, len(frames)), frames, observables)[:2]

    def draw_passing(self, rng: np.random.Generator, frames: Bytes, observables: Bytes) -> tuple[Bytes, Bytes]:
        """The same, given that no post-selected detector fires. A shot that cannot pass is blank."""
        fired, flips, _ = self.tossing(self._coins(rng, len(frames)), frames, observables, held=self.held)
        if self._alarms is not None:
            fails = (fired & self._alarms).any(axis=1)
            fired[fails], flips[fails] = 0, 0
        return fired, flips

    def tossing(self, coins: Words, frames: Bytes, observables: Bytes, *, held: int = 0) -> tuple[Bytes, Bytes, Ints]:
        """The outcome for each shot's given coins. The coins of the first `held` pivots fall so that they stay off.

        Also returns (shots, 2): how many coins were made to fall so, and how many of the given ones were used.
        """
        from ftps_stim.model.t_gates.coins import toss

        outputs = np.ascontiguousarray(np.hstack([frames[:, : self._split], observables]))
        inverted = np.zeros((len(frames), self._tables.flipping.shape[1]), dtype=np.uint64)
        inverted.view(np.uint8)[:, : frames.shape[1] - self._split] = frames[:, self._split :]
        tosses = toss(outputs, inverted, coins, held, self._tables)
        return outputs[:, : self._split], outputs[:, self._split :], tosses

    def tossing_pivots(self, coins: Words, fired: Words, inverted: Words) -> tuple[Words, Ints]:
        """The same for the pivots alone, as bits in their order, with all the post-selected ones held."""
        from ftps_stim.model.t_gates.coins import toss

        fired, own = fired.copy(), np.arange(len(self.pivots))
        tables = self._tables._replace(pivots=own, starts=np.arange(len(own) + 1), outputs=own)
        return fired, toss(fired.view(np.uint8), inverted, coins, self.held, tables)

    def _coins(self, rng: np.random.Generator, shots: int) -> Words:
        return rng.integers(2**64, size=(shots, len(self.pivots) // 64 + 1), dtype=np.uint64)
