"""What a rule may look at: a batch of shots' visible information, and what the decoder can make of it."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.open_future import OpenFuture
from ftps_stim.decoding.engines.path_sum import PathSumResult, PathSumSolver
from ftps_stim.decoding.engines.solver import ClassSolver, matching_solver
from ftps_stim.decoding.engines.surviving import SurvivingDistance
from ftps_stim.decoding.graph import events
from ftps_stim.decoding.graph.events import Selector
from ftps_stim.decoding.graph.geometry import Geometry
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.result import GapResult
from ftps_stim.tags import Layout

_Value = TypeVar("_Value")
_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])


class _Memo:
    """Makes each thing once, however many rules ask for it."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._made:
            self._made[key] = make()
        value: _Value = self._made[key]
        return value


class CompiledBlock:
    """A circuit's graph and geometry, and the decoders that its rules have needed so far."""

    def __init__(self, model: Matchable, layout: Layout, engine: str) -> None:
        self.graph, self.forcing = model.graph, model.forcing
        self.geometry = Geometry(self.graph, layout)
        self.engine = engine
        self.memo = _Memo()


class Shots:
    """A batch of shots as a rule sees them: with a decision round, nothing measured later has any effect.

    Rules receive this from the `Scorer`. The arrays are shared between rules, and are read-only.
    """

    def __init__(
        self, block: CompiledBlock, words: Words, *, coins: Floats | None = None, decision_round: int | None = None
    ) -> None:
        self._block, self._coins, self._round, self._memo = block, coins, decision_round, _Memo()
        self._visible = np.ones(block.graph.num_detectors, dtype=np.bool_)
        if decision_round is not None:
            self._visible = block.memo(("visible", decision_round), lambda: block.geometry.measured_by(decision_round))
            words = words & events.pack(self._visible)
        self._words = words

    def __len__(self) -> int:
        return len(self._words)

    def __repr__(self) -> str:
        until = "" if self._round is None else f", seen until round {self._round}"
        return f"<Shots: {len(self):,} of {len(self._visible):,} detectors{until}>"

    @functools.cached_property
    def detection_events(self) -> Bools:
        """bool (shots, detectors), heralds included. Detectors after the decision round are all False."""
        return _frozen(events.unpack(self._words, len(self._visible)))

    def event_counts(self) -> Floats:
        """(shots,) the number of detectors and heralds that fired."""
        counts: Floats = np.bitwise_count(self._words).sum(axis=1, dtype=np.float64)
        return counts

    def gaps(self, alpha: float = 0.0) -> Floats:
        """(shots, observables) logical gaps, with an outcome at radius r weighing w / min(r, ceil(3 L_d / 4))^alpha."""
        return _frozen(self._matching(alpha).gaps)

    def log_odds(self) -> Floats:
        """(shots, observables): estimates of ln(odds that a prediction of `best` is right, if those before it are)."""
        return _frozen(self._path_sum().log_odds)

    def annular_syndrome(self, alpha: float) -> Floats:
        """(shots, graphs): the sum over r of the share of checks fired at radius r, over min(r, ceil(3 L / 4))^alpha.

        Graph i is the one that carries observable i. Any checks linked to no observable form one more.
        """
        geometry = self._block.geometry
        seen = self._visible[geometry.checks]
        sectors, radii = geometry.sectors[seen], geometry.check_radii[seen]
        graphs = max(self._block.graph.num_observables, int(geometry.sectors.max()) + 1)

        def shares() -> Floats:
            _, annulus, sizes = np.unique(radii * graphs + sectors, return_inverse=True, return_counts=True)
            return 1 / (sizes[annulus] * _decay(radii, geometry.distance, alpha))

        def total() -> Floats:
            selector = self._block.memo(
                ("checks", self._round), lambda: Selector(geometry.checks[seen], np.arange(len(sectors)))
            )
            fired = self._memo("checks", lambda: selector(self._words))
            cells = self._memo("cells", lambda: fired.rows() * graphs + sectors[fired.items])
            weights = self._block.memo(("shares", self._round, alpha), shares)[fired.items]
            return _frozen(np.bincount(cells, weights, len(self) * graphs).astype(np.float64).reshape(-1, graphs))

        return self._memo(("annular", alpha), total)

    def surviving_distances(self) -> tuple[Floats, Floats]:
        """Two (shots, observables) arrays: the fewest unerased outcomes that flip the membrane, in how many ways."""
        graph, forcing = self._block.graph, self._block.forcing
        searches = self._block.memo(
            "surviving", lambda: [SurvivingDistance(graph, forcing, k) for k in range(graph.num_observables)]
        )
        found = self._memo("surviving", lambda: _frozen(np.stack([search(self._words) for search in searches], -1)))
        return found[0], found[1]

    def _matching(self, alpha: float = 0.0) -> GapResult:
        """The paper's matching, in which each outcome keeps an edge of its own."""
        block = self._block

        def build() -> ClassSolver:
            scale = 1 / _decay(block.geometry.outcome_radii, block.geometry.depth, alpha) if alpha else 1.0
            return matching_solver(
                block.graph, block.forcing, block.graph.weights(merge=False, scale=scale), block.engine
            )

        solver = block.memo(("matching", alpha), build)
        return self._memo(("matching", alpha), lambda: solver.solve(self._history, self._coins))

    def _path_sum(self) -> PathSumResult:
        block = self._block
        solver = block.memo(("path sum", self._round), lambda: PathSumSolver(block.graph, block.forcing, self._visible))
        return self._memo("path sum", lambda: solver.solve(self._history, self._coins))

    @functools.cached_property
    def _history(self) -> Words:
        """The whole syndrome, guessed where it is not yet known."""
        if self._round is None:
            return self._words
        block = self._block
        future = block.memo(("future", self._round), lambda: OpenFuture(block.graph, block.forcing, self._visible))
        return future.complete(self._words)


def _decay(radii: Ints, size: float, alpha: float) -> Floats:
    decay: Floats = np.minimum(radii, math.ceil(3 * size / 4)) ** float(alpha)
    return decay


def _frozen(array: _Array) -> _Array:
    array.flags.writeable = False
    return array
