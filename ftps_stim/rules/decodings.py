"""Each way of decoding a batch of shots, done at most once however many rules ask for it."""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import stim

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.decoding.engines.correlated import CorrelatedSolver
from ftps_stim.decoding.engines.odds import OddsResult, OddsSolver
from ftps_stim.decoding.engines.open_future import OpenFuture
from ftps_stim.decoding.engines.path_sum import PathSumSolver
from ftps_stim.decoding.engines.refined import RefinedSolver
from ftps_stim.decoding.engines.solver import ClassSolver, matching_solver
from ftps_stim.decoding.graph.geometry import Geometry
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.model import events
from ftps_stim.decoding.result import GapResult

_Value = TypeVar("_Value")


class Memo:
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

    def __init__(self, model: Matchable, circuit: stim.Circuit | None, engine: str) -> None:
        self.graph, self.forcing = model.graph, model.forcing
        self.geometry = Geometry(self.graph, circuit)
        self.engine = engine
        self.memo = Memo()


class Decodings:
    """A batch of shots, of which a decision round hides the later detectors.

    Attributes:
        visible: Whether each detector is seen.
        words: The shots, with the hidden detectors cleared.
        memo: What has been worked out for this batch.
    """

    def __init__(
        self, block: CompiledBlock, words: Words, *, coins: Floats | None = None, decision_round: int | None = None
    ) -> None:
        self.block, self.decision_round, self.memo, self._coins = block, decision_round, Memo(), coins
        self.visible = np.ones(block.graph.num_detectors, dtype=np.bool_)
        if decision_round is not None:
            self.visible = block.memo(("visible", decision_round), lambda: block.geometry.measured_by(decision_round))
            words = words & events.pack(self.visible)
        self.words = words

    def matching(self, alpha: float = 0.0) -> GapResult:
        """The paper's matching, in which each outcome keeps an edge of its own."""
        block = self.block

        def build() -> ClassSolver:
            scale = 1 / decay(block.geometry.outcome_radii, block.geometry.depth, alpha) if alpha else 1.0
            return matching_solver(
                block.graph, block.forcing, block.graph.weights(merge=False, scale=scale), block.engine
            )

        solver = block.memo(("matching", alpha), build)
        return self.memo(("matching", alpha), lambda: solver.solve(self._history, self._coins))

    def path_sum(self) -> OddsResult:
        """The odds of the classes, from sums over corrections."""
        solver = self._path_sum_solver()
        return self.memo(solver, lambda: solver.solve(self._history, self._coins))

    def correlated(self) -> GapResult:
        """The same matching as `matching()`, on weights that a first correction has changed."""
        block = self.block
        solver = block.memo("correlated", lambda: CorrelatedSolver(block.graph, block.forcing, merge=False))
        return self.memo("correlated", lambda: solver.solve(self._history, self._coins))

    def refined(self, limit: float) -> OddsResult:
        """The odds of the classes, from correlations if there are any, and else from sums where those are possible."""
        block, key = self.block, ("refined", self.decision_round, limit)

        def build() -> OddsSolver:
            if np.diff(block.graph.error_edges.starts).max(initial=0) < 2:
                with contextlib.suppress(ValueError):
                    return self._path_sum_solver()
            return RefinedSolver(block.graph, block.forcing, self.visible, limit)

        solver = block.memo(key, build)
        return self.memo(solver, lambda: solver.solve(self._history, self._coins))

    def _path_sum_solver(self) -> PathSumSolver:
        block, key = self.block, ("path sum", self.decision_round)
        return block.memo(key, lambda: PathSumSolver(block.graph, block.forcing, self.visible))

    @functools.cached_property
    def _history(self) -> Words:
        """The whole syndrome, guessed where it is not yet known."""
        if self.decision_round is None:
            return self.words
        block = self.block
        future = block.memo(
            ("future", self.decision_round), lambda: OpenFuture(block.graph, block.forcing, self.visible)
        )
        return future.complete(self.words)


def decay(radii: Ints, size: float, alpha: float) -> Floats:
    """What the paper divides by at each radius."""
    divisors: Floats = np.minimum(radii, math.ceil(3 * size / 4)) ** float(alpha)
    return divisors
