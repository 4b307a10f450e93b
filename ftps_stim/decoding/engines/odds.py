"""Classes whose weights are -ln of their whole probabilities, so that alternatives add."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.classes import ClassGroup
from ftps_stim.decoding.engines.cuts import Cut
from ftps_stim.decoding.engines.margins import Choice, lead, margins
from ftps_stim.decoding.engines.solver import ClassSolver, Engine, Weighed
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.decoding.result import GapResult

UNIT = 2.0**-13
"""The nats in one unit of weight."""

# Errors on about half of a path's edges are enough to mislead a decoder, so edges still to come count for half.
_FUTURE_SHARE = 0.5

_FEW_CLASSES = 32
# The log odds, in nats, up to which a sum of plain odds keeps all its digits.
_DEEPEST = 600

_APART = (
    f"Errors link the observables into too many logical classes to sum over (more than 2^{limits.MAX_CLASS_BITS}), so "
    f"each observable's odds are taken apart, and the failure probability of a shot is approximate."
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OddsResult(GapResult):
    """Each gap is ln of the odds between an observable's two values.

    Attributes:
        log_odds: (shots, observables): ln of the odds that a prediction is right, if those before it are. The chances
            that these give multiply to that of the whole shot, even where observables fail together.
    """

    log_odds: Floats


def _either(one: Floats, other: Floats) -> Floats:
    return -np.logaddexp(-one * UNIT, -other * UNIT) / UNIT


class OddsSolver(ClassSolver):
    """Gives the odds of each prediction, from engines that estimate them, given the visible detectors.

    Attributes:
        approximations: A sentence if some classes are too many to sum over.
    """

    _either = staticmethod(_either)
    _measures = 2

    def __init__(
        self, graph: SyndromeGraph, forcing: Forcing, visible: Bools, engine: Callable[[Component, Floats], Engine]
    ) -> None:
        self._to_come = (graph.ends[:, 0] != BOUNDARY) & ~np.append(visible, False)[graph.ends].any(axis=1)
        weights = np.rint(np.abs(graph.weights(merge=True)) * np.where(self._to_come, _FUTURE_SHARE, 1) / UNIT)
        super().__init__(graph, forcing, weights, engine, unit=UNIT)
        self.approximations: tuple[str, ...] = () if all(self._listed) else (_APART,)

    def solve(self, words: Words, coins: Floats | None = None) -> OddsResult:
        predictions, (gaps, log_odds) = self._solve(words, coins)
        return OddsResult(predictions=predictions, gaps=gaps, log_odds=log_odds)

    def _cut(self, group: ClassGroup, table_nodes: int) -> tuple[list[Cut], bool]:
        parts = [self._forcing.components[index] for index in group.members]
        if group.masks is None or any(len(part.switch_masks) > limits.MAX_CLASS_BITS for part in parts):
            return super()._cut(group, table_nodes)[0], False
        return [self._whole(part) for part in parts], True

    def _whole(self, part: Component) -> Cut:
        """A cut that gives the weight of every pattern."""
        return Cut(part)

    def _measure_classes(self, group: ClassGroup, weights: Floats, best: Ints) -> Floats:
        masks, shots = group.masks, np.arange(len(best))
        assert masks is not None
        values = np.empty((len(group.observables), 2, len(best)))
        if len(masks) > _FEW_CLASSES:
            # Plain sums are far quicker than sums of logarithms, which are left to the shots that underflow.
            odds = np.exp((weights[best, shots] - weights[np.arange(len(masks))[:, None] ^ best, shots]) * UNIT)
            underflows = np.zeros(len(best), dtype=np.bool_)
            for k, value in zip(group.observables, values, strict=True):
                for row, seen in enumerate([1 << k, (2 << k) - 1]):
                    right, wrong = (odds[masks & seen == case] for case in (0, 1 << k))
                    with np.errstate(divide="ignore", over="ignore"):
                        value[row] = np.log(right.sum(axis=0) / wrong.sum(axis=0)) / UNIT
                    underflows |= (value[row] * UNIT > _DEEPEST) & bool(len(wrong))
            values[:, 0], shots = np.abs(values[:, 0]), shots[underflows]
        if len(shots):
            weights, best = weights.take(shots, axis=1), best[shots]
            chained = [[_chained_odds(masks, weights, best, k)] for k in group.observables]
            values[:, :, shots] = np.hstack([super()._measure_classes(group, weights, best), chained])
        return values

    def _deciding(self, group: ClassGroup, own: Weighed, residual: Words) -> Weighed:
        return [[Choice(np.rint(weights), masks) for weights, masks in choices] for choices in own]

    def _measure_margins(self, group: ClassGroup, own: Weighed, signed: Floats, flips: Ints) -> Floats:
        """Observables that fail together count that failure once each, so all are scaled to the whole shot's chance."""
        summed = margins(own, _either)
        hazards = np.logaddexp(0, np.where(flips >> np.array(group.observables)[:, None] & 1, UNIT, -UNIT) * summed)
        whole, apart = sum(np.logaddexp(0, -UNIT * lead(choices, _either)) for choices in own), hazards.sum(axis=0)
        hazards *= np.divide(whole, apart, out=np.ones_like(apart), where=whole < apart)
        with np.errstate(divide="ignore"):
            return np.stack([np.abs(summed), -np.log(np.expm1(hazards)) / UNIT], axis=1)


def _chained_odds(masks: Ints, weights: Floats, best: Ints, observable: int) -> Floats:
    differences = (masks[:, None] ^ masks[best]) & ((2 << observable) - 1)
    right, wrong = (
        functools.reduce(_either, np.where(differences == case, weights, np.inf)) for case in (0, 1 << observable)
    )
    log_odds: Floats = wrong - right
    return log_odds
