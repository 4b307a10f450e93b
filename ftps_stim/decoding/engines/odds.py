"""Classes whose weights are -ln of their whole probabilities, so that alternatives add."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.solver import ClassSolver, Engine
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.decoding.result import GapResult

UNIT = 2.0**-13
"""The nats in one unit of weight."""

# Errors on about half of a path's edges are enough to mislead a decoder, so edges still to come count for half.
_FUTURE_SHARE = 0.5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OddsResult(GapResult):
    """Each gap is ln of the odds between an observable's two values.

    Attributes:
        log_odds: (shots, observables): ln of the odds that a prediction is right, if those before it are. The chances
            that these give multiply to that of the whole shot, even where observables fail together.
    """

    log_odds: Floats


class OddsSolver(ClassSolver):
    """Gives the odds of each prediction, from engines that estimate them, given the visible detectors."""

    def __init__(
        self, graph: SyndromeGraph, forcing: Forcing, visible: Bools, engine: Callable[[Component, Floats], Engine]
    ) -> None:
        self._to_come = (graph.ends[:, 0] != BOUNDARY) & ~np.append(visible, False)[graph.ends].any(axis=1)
        weights = np.rint(np.abs(graph.weights(merge=True)) * np.where(self._to_come, _FUTURE_SHARE, 1) / UNIT)
        super().__init__(graph, forcing, weights, engine, unit=UNIT, either=_either)

    def solve(self, words: Words, coins: Floats | None = None) -> OddsResult:
        predictions, (gaps, log_odds) = self._solve(words, coins, [self._gaps, _chained_odds])
        return OddsResult(predictions=predictions, gaps=gaps, log_odds=log_odds)


def _chained_odds(masks: Ints, weights: Floats, best: Ints, observable: int) -> Floats:
    differences = (masks[:, None] ^ masks[best]) & ((2 << observable) - 1)
    right, wrong = (
        functools.reduce(_either, np.where(differences == case, weights, np.inf)) for case in (0, 1 << observable)
    )
    log_odds: Floats = wrong - right
    return log_odds


def _either(one: Floats, other: Floats) -> Floats:
    return -np.logaddexp(-one * UNIT, -other * UNIT) / UNIT
