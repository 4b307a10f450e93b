"""Lists the classes that tie for the lightest, without weighing all the others."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.cuts import unconditioned
from ftps_stim.decoding.engines.margins import PARITY, Choice, remainders
from ftps_stim.decoding.engines.reweighting import Changes
from ftps_stim.decoding.engines.sparse import SparseEngine
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.decoding.kernels.workspace import NEVER
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists

# An odd multiplier shuffles the 64-bit numbers. This one is 2**64 over the golden ratio.
_SHUFFLE = np.uint64(0x9E3779B97F4A7C15)


class Ties:
    """For each shot, the classes that its lightest corrections reach in the components so far.

    Erasure can tie a number of classes that doubles with each observable, so only the first `most` are kept: the
    smallest, or with `coins` a random few.

    Attributes:
        shots: The shot of each of the `classes`, in order.
    """

    def __init__(self, base: Ints, coins: Floats | None, most: int) -> None:
        self.shots, self.classes, self._coins, self._most = np.arange(len(base)), base, coins, most
        self._salts = None if coins is None else coins.view(np.uint64)

    def choose(self, choices: Sequence[Choice]) -> None:
        """Takes each lightest way through one component's choices."""
        # With the highest observables first, the smallest class is among the smallest at every step.
        choices = sorted(choices, key=lambda choice: -int((choice.masks % PARITY).max()))
        rests = remainders(choices)
        for choice, before, after in zip(choices, rests, rests[1:], strict=False):
            owed = self.classes // PARITY
            weights = choice.weights[:, self.shots] + after[choice.parities[:, None] ^ owed, self.shots]
            rows, options = np.nonzero((weights == before[owed, self.shots]).T)
            self.extend(rows, choice.masks[options])

    def search(self, search: "TieSearch", views: Sequence[Choice], residual: Words, changes: Changes) -> None:
        """Takes each lightest class of a component that is cut into views."""
        firsts = self.classes[np.searchsorted(self.shots, np.arange(len(residual)))]
        own = Ties(firsts, self._coins, self._most)
        search(own, views, residual, changes)
        own.extend(np.arange(len(own.shots)), firsts[own.shots])
        masks = Lists.grouped(own.shots, own.classes, len(residual)).take(self.shots)
        self.extend(masks.rows(), masks.items)

    def extend(self, rows: Ints, masks: Ints, *, distinct: bool = True) -> Ints:
        """Replaces the classes by those in `rows`, each changed by a mask. Returns the places of those that stay."""
        shots, classes = self.shots[rows], self.classes[rows] ^ masks
        keys = (classes % PARITY * 2 + classes // PARITY).astype(np.uint64)
        if self._salts is not None:
            # A fresh order at each step, or the classes that came first once would stay first.
            self._salts = (self._salts ^ self._salts >> np.uint64(32)) * _SHUFFLE
            keys = (keys ^ self._salts[shots]) * _SHUFFLE
        kept = np.lexsort((keys, shots))
        if distinct:
            kept = kept[np.append(True, (np.diff(shots[kept]) != 0) | (np.diff(classes[kept]) != 0))]
        kept = kept[np.arange(len(kept)) - np.searchsorted(shots[kept], shots[kept]) < self._most]
        self.shots, self.classes = shots[kept], classes[kept]
        return kept


class TieSearch:
    """Finds which patterns of a component tie, by pinning its switches one by one and matching with the rest free."""

    def __init__(self, part: Component, weights: Floats) -> None:
        self._part, (self._edges, ends, _, _) = part, unconditioned(part)
        # A boundary detector is free while an edge of no weight joins it to the open boundary.
        drains = np.column_stack([part.toggles.items[: part.sides], np.full(part.sides, part.nodes - 1)])
        self._weights = np.append(weights[self._edges], np.zeros(part.sides))
        self._switches = np.roll(np.arange(len(part.edges), len(self._weights)), part.sides)
        plain = dataclasses.replace(
            part,
            detectors=np.arange(part.nodes - 1),
            ends=np.vstack([ends, drains]),
            toggles=Lists.of([]),
            switch_masks=part.switch_masks[:0],
        )
        self._engine = SparseEngine(plain, self._weights)

    def __call__(self, ties: Ties, views: Sequence[Choice], residual: Words, changes: Changes) -> None:
        """Takes each lightest class of the component, whose `views` tell which observables are in doubt."""
        bits, differences = np.array([view.masks.max() for view in views]), np.empty((len(views), len(residual)))
        for view, difference in zip(views, differences, strict=True):
            difference[:] = np.diff(view.pooled(np.sign(view.masks), 2, np.minimum), axis=0)
        loose, masks = bits @ (differences == 0), self._part.switch_masks
        ties.extend(np.arange(len(ties.shots)), (bits @ (differences < 0))[ties.shots])
        # One observable alone ties both ways, whatever the switches.
        alone = np.where(np.bitwise_count(loose) == 1, loose, 0)
        rows, flipped = np.nonzero(np.column_stack([np.ones(len(ties.shots)), alone[ties.shots]]))
        ties.extend(rows, flipped * alone[ties.shots[rows]])
        loose ^= alone

        fired, (changed, new) = self._part.fired(residual), changes(self._edges)
        costs = np.tile(self._weights[self._switches], (len(residual), 1))
        looped = changed.items >= len(self._part.edges)
        costs[changed.rows()[looped], changed.items[looped] - len(self._part.edges) + self._part.sides] = new[looped]
        places = Lists(changed.starts, np.arange(len(new)))

        def weigh(shots: Ints, pinned: Bools, on: Bools) -> Floats:
            (rows, switches), own, moved = np.nonzero(on), fired.take(shots), places.take(shots)
            toggles = self._part.toggles.take(switches)
            nodes = odd_items(np.append(own.rows(), rows[toggles.rows()]), np.append(own.items, toggles.items), len(on))
            rows, switches = np.nonzero(pinned)
            order = Lists.grouped(np.append(moved.rows(), rows), np.arange(len(moved.items) + len(rows)), len(on))
            edges = np.append(changed.items[moved.items], self._switches[switches])[order.items]
            weights = np.append(new[moved.items], np.full(len(rows), NEVER))[order.items]
            rest: Floats = self._engine.pattern_weights(nodes, Lists(order.starts, edges), weights)[:, 0]
            rest += costs[shots].sum(axis=1, where=on)
            return rest

        pinned, lightest = np.zeros((len(residual), len(masks)), dtype=np.bool_), np.zeros(len(residual))
        on, doubtful = pinned[ties.shots], np.flatnonzero(loose)
        lightest[doubtful] = weigh(doubtful, pinned[doubtful], pinned[doubtful])
        for switch in np.argsort(-masks, kind="stable").tolist():
            pinned[:, switch] = loose & masks[switch] != 0
            tried = np.flatnonzero(pinned[ties.shots, switch])
            if not len(tried):
                continue
            shots, settings, fits = ties.shots[tried], on[tried], np.tile([True, False], (len(on), 1))
            settings[:, switch] = True
            fits[tried, 1] = weigh(shots, pinned[shots], settings) == lightest[shots]
            # Where setting the switch is too heavy, clearing it cannot be.
            tried = np.flatnonzero(fits[:, 1])
            shots = ties.shots[tried]
            fits[tried, 0] = weigh(shots, pinned[shots], on[tried]) == lightest[shots]
            rows, taken = np.nonzero(fits)
            kept = ties.extend(rows, taken * masks[switch] & loose[ties.shots[rows]], distinct=False)
            on = on[rows[kept]]
            on[:, switch] = taken[kept]
