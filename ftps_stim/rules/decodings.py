"""Each way of decoding a batch of shots, done at most once however many rules ask for it."""

import contextlib
import dataclasses
import functools
import logging
import math
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import stim

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.correlated import CorrelatedSolver
from ftps_stim.decoding.engines.odds import OddsResult, OddsSolver
from ftps_stim.decoding.engines.open_future import OpenFuture
from ftps_stim.decoding.engines.path_sum import PathSumSolver
from ftps_stim.decoding.engines.refined import RefinedSolver
from ftps_stim.decoding.engines.solver import ClassSolver, matching_solver
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.geometry import Geometry, Timeline
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.decoding.posterior.solver import LikeliestFuture, Plan, PosteriorSolver
from ftps_stim.decoding.result import GapResult
from ftps_stim.model import events
from ftps_stim.model.error_model import ErrorModel, own_model

_Value = TypeVar("_Value")
_log = logging.getLogger(__name__)


class Memo:
    """Makes each thing once, however many rules ask for it, and counts the CPU `seconds` that this took."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self.seconds = 0.0

    def __call__(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        if key not in self._made:
            began = time.process_time()
            self._made[key] = make()
            self.seconds += time.process_time() - began
        value: _Value = self._made[key]
        return value


@dataclasses.dataclass(eq=False)
class CompiledBlock:
    """A circuit's model, and the graph, geometry and decoders that its rules have needed so far.

    Attributes:
        approximate, edges, engine: As for `Scorer`.
        prebuilt: What is slow to make and can be pickled, and so is worth sending to a job's workers.
        memo: What each process makes for itself.
    """

    model: ErrorModel
    approximate: bool
    edges: int
    circuit: stim.Circuit | None
    engine: str
    prebuilt: Memo
    memo: Memo = dataclasses.field(default_factory=Memo)

    @property
    def matchable(self) -> Matchable:
        """The graph, which is built, or refused, at its first use."""
        return self.prebuilt(
            "graph", lambda: Matchable.of_model(self.model, approximate=self.approximate, edges=self.edges)
        )

    @property
    def graph(self) -> SyndromeGraph:
        return self.matchable.graph

    @property
    def forcing(self) -> Forcing:
        return self.matchable.forcing

    @functools.cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.graph, self.circuit)

    def visible(self, decision_round: int, matches: bool) -> Bools:
        """The detectors that are known by a decision round, to a rule with a graph or without."""
        if matches:
            return self.geometry.measured_by(decision_round)
        model, hard = self.model, np.array(self.model.postselected, dtype=np.int64)
        checks = np.setdiff1d(np.append(model.errors.detectors.items, model.erasures.cases.detectors.items), hard)
        visible = Timeline(checks, model.erasures.heralds.items, model.dem, self.circuit).measured_by(decision_round)
        # A kept shot fires none of these, whenever they are measured.
        visible[hard] = True
        return visible

    def stim_model(self) -> stim.DetectorErrorModel:
        """The model as other libraries know it, in which a herald is flipped by errors like any detector."""
        if self.circuit is not None and self.model.sites.names:
            return own_model(self.circuit)
        return self.model.dem


class Decodings:
    """A batch of shots, of which a decision round hides the later detectors.

    Attributes:
        visible: Whether each detector is seen.
        words: The shots, with the hidden detectors cleared.
        guessed: False for a shot whose future was sought and not found.
        memo: What has been worked out for this batch.
        approximations: What the solvers that have been used say is not exact, the graph aside.
    """

    def __init__(
        self,
        block: CompiledBlock,
        words: Words,
        *,
        coins: Floats | None = None,
        decision_round: int | None = None,
        matches: bool = True,
    ) -> None:
        self.block, self.decision_round, self.memo, self._coins = block, decision_round, Memo(), coins
        self._matches = matches
        self.approximations: list[str] = []
        self.visible = np.ones(block.model.num_detectors, dtype=np.bool_)
        if decision_round is not None:
            self.visible = block.memo(
                ("visible", decision_round, matches), lambda: block.visible(decision_round, matches)
            )
            words = words & events.pack(self.visible)
        self.words, self.guessed = words, np.ones(len(words), dtype=np.bool_)

    def matching(self, alpha: float = 0.0) -> GapResult:
        """The paper's matching, in which each outcome keeps an edge of its own."""
        block = self.block

        def build() -> ClassSolver:
            scale = 1 / decay(block.geometry.outcome_radii, block.geometry.depth, alpha) if alpha else 1.0
            return matching_solver(
                block.graph, block.forcing, block.graph.weights(merge=False, scale=scale), block.engine
            )

        return self._solved(block.memo(("matching", alpha), build))

    def path_sum(self) -> OddsResult:
        """The odds of the classes, from sums over corrections."""
        return self._odds(self._path_sum_solver())

    def correlated(self) -> GapResult:
        """The same matching as `matching()`, on weights that a first correction has changed."""
        block = self.block
        return self._solved(block.memo("correlated", lambda: CorrelatedSolver(block.graph, block.forcing, merge=False)))

    def refined(self, limit: float) -> OddsResult:
        """The odds of the classes, from correlations if there are any, and else from sums where those are possible."""
        block, key = self.block, ("refined", self.decision_round, limit)

        def build() -> OddsSolver:
            if np.diff(block.graph.error_edges.starts).max(initial=0) < 2:
                with contextlib.suppress(ValueError):
                    return self._path_sum_solver()
            return RefinedSolver(block.graph, block.forcing, self.visible, limit)

        return self._odds(block.memo(key, build))

    def posterior(self, limit: int) -> OddsResult:
        """The odds of the classes in the undecomposed model, from at most `limit` partial explanations."""
        block, key = self.block, ("posterior", limit)

        def planned() -> Plan:
            plan = Plan.of(block.model, limit)
            if plan.approximations and not block.approximate:
                raise ValueError(
                    f"The rule would not be exact for the undecomposed model. {plan.approximations[0]}"
                    f"{plan.remedy(block.model)} To accept this, pass approximate=True or --approximate, or give "
                    f"sinter the decoder ftps-approximate-RULE."
                )
            for sentence in block.model.approximations:
                _log.warning("The posterior is not exact for the circuit's noise. %s", sentence)
            return plan

        solver = block.memo(key, lambda: PosteriorSolver(block.model, block.prebuilt(key, planned)))
        self.approximations += solver.approximations + block.model.approximations
        return self.memo(key, lambda: solver.solve(self.completed))

    def _solved(self, solver: ClassSolver) -> GapResult:
        return self.memo(solver, lambda: solver.solve(self.completed, self._coins))

    def _odds(self, solver: OddsSolver) -> OddsResult:
        self.approximations += solver.approximations
        return self.memo(solver, lambda: solver.solve(self.completed, self._coins))

    def _path_sum_solver(self) -> PathSumSolver:
        block, key = self.block, ("path sum", self.decision_round)
        return block.memo(key, lambda: PathSumSolver(block.graph, block.forcing, self.visible))

    @functools.cached_property
    def completed(self) -> Words:
        """The whole syndrome, guessed where it is not yet known. Shots that are not `guessed` are left out."""
        if self.decision_round is None:
            return self.words
        block, key = self.block, ("future", self.decision_round, self._matches)
        if self._matches:
            return block.memo(key, lambda: OpenFuture(block.graph, block.forcing, self.visible)).complete(self.words)
        self.approximations.append(
            "The detectors after the decision round are guessed, window by window, by a pruned search."
        )
        words, self.guessed = block.memo(key, lambda: LikeliestFuture(block.model, self.visible)).complete(self.words)
        return words

    def for_all_shots(self, rows: Floats) -> Floats:
        """Rows for the `completed` shots, with zeros for the rest."""
        whole = np.zeros((len(self.words), rows.shape[1]))
        whole[self.guessed] = rows
        return whole


def decay(radii: Ints, size: float, alpha: float) -> Floats:
    """What the paper divides by at each radius."""
    divisors: Floats = np.minimum(radii, math.ceil(3 * size / 4)) ** float(alpha)
    return divisors
