"""From packed shots to gaps: runs an engine on each component, and combines the classes."""

import functools
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.auto import AutoEngine
from ftps_stim.decoding.engines.classes import Either, group_classes
from ftps_stim.decoding.engines.distance_table import TableEngine
from ftps_stim.decoding.engines.loop_search import LoopEngine
from ftps_stim.decoding.engines.sparse import SparseEngine
from ftps_stim.decoding.engines.twice import HEAVIEST, LONGEST, TwiceEngine
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.decoding.model.events import Lists
from ftps_stim.decoding.result import GapResult, UnexplainedShotError

_CHUNK_CELLS = 1 << 23


Measure = Callable[[Ints, Floats, Ints, int], Floats]
"""A number for each shot, from a group's masks, its (classes, shots) weights, the chosen classes and an observable."""


class Engine(Protocol):
    def pattern_weights(self, fired: Lists, erased: Lists) -> Floats:
        """(shots, patterns): the weight of one component's corrections under each pattern of switches."""


ENGINES: dict[str, Callable[[Component, Floats], Engine]] = {
    "auto": AutoEngine,
    "sparse": SparseEngine,
    "table": TableEngine,
    "twice": TwiceEngine,
}


class ClassSolver:
    """Weighs every logical class of a shot, given the weights of the edges and an engine for each component."""

    def __init__(
        self,
        graph: SyndromeGraph,
        forcing: Forcing,
        weights: Floats,
        engine: Callable[[Component, Floats], Engine],
        *,
        unit: float = 1.0,
        either: Either = np.minimum,
    ) -> None:
        self._graph, self._forcing, self._weights, self._unit, self._either = graph, forcing, weights, unit, either
        self._groups = group_classes(forcing.components)
        self._engines = [engine(part, weights[part.edges]) if len(part.edges) else None for part in forcing.components]
        cells = sum(part.patterns for part in forcing.components) + sum(len(group.masks) for group in self._groups)
        self._chunk = max(1, _CHUNK_CELLS // (8 * cells + graph.num_detectors + 1))

    def solve(self, words: Words, coins: Floats | None = None) -> GapResult:
        """Decodes packed shots. `coins`, one number in [0, 1) a shot, pick among tied classes."""
        predictions, (gaps,) = self._solve(words, coins, [self._gaps])
        return GapResult(predictions=predictions, gaps=gaps)

    def _solve(self, words: Words, coins: Floats | None, measures: Sequence[Measure]) -> tuple[Bools, Floats]:
        """The predictions, and a (shots, observables) array for each measure."""
        observables = self._graph.num_observables
        classes = np.empty(len(words), dtype=np.int64)
        measured = np.full((len(measures), len(words), observables), np.inf)
        for start in range(0, len(words), self._chunk):
            chunk = slice(start, start + self._chunk)
            residual = self._forcing.residual(words[chunk])
            self._refuse(self._forcing.unexplained(residual), start)
            pattern_weights = self._weigh(residual, start)
            classes[chunk], left = self._forcing.base_classes(residual), None if coins is None else coins[chunk]
            for group in self._groups:
                weights = group.class_weights(pattern_weights, self._either)
                tied = weights == weights.min(axis=0)
                if left is None:
                    # The smallest prediction wins a tie, so the answer owes nothing to the engine or the frames.
                    best = np.where(tied, group.masks[:, None] ^ classes[chunk], np.iinfo(np.int64).max).argmin(axis=0)
                else:
                    # What one group leaves of a coin is uniform again, and independent of that group's pick.
                    left, pick = np.modf(left * tied.sum(axis=0))
                    best = (tied.cumsum(axis=0) > pick).argmax(axis=0)
                classes[chunk] ^= group.masks[best]
                for measure, values in zip(measures, measured, strict=True):
                    for k in group.observables():
                        values[chunk, k] = measure(group.masks, weights, best, k) * self._unit
        return classes[:, None] >> np.arange(observables) & 1 == 1, measured

    def _gaps(self, masks: Ints, weights: Floats, best: Ints, observable: int) -> Floats:
        flips = masks >> observable & 1 == 1
        one, other = (functools.reduce(self._either, weights[side]) for side in (flips, ~flips))
        gaps: Floats = np.abs(one - other)
        return gaps

    def _weigh(self, residual: Words, first_shot: int) -> list[Floats]:
        """Each component's (shots, patterns) weights."""
        pairs = zip(self._forcing.components, self._engines, strict=True)
        return [self._pattern_weights(part, engine, residual, first_shot) for part, engine in pairs]

    def _pattern_weights(self, part: Component, engine: Engine | None, residual: Words, first_shot: int) -> Floats:
        weights = np.zeros((len(residual), part.patterns))
        if engine is not None:
            fired, erased = part.fired(residual), part.erased(residual)
            weights = engine.pattern_weights(fired, erased)
        if len(part.conditioned):
            free = part.erased_conditioned(residual).dense(len(part.conditioned))
            part.charge(weights, np.where(free, 0, self._weights[part.conditioned]))
        if engine is not None and np.isinf(weights[:, 0]).any():
            for shot in np.flatnonzero(np.isinf(weights).all(axis=1))[:1].tolist():
                self._refuse([(shot, self._stranded(part, fired[shot], erased[shot]))], first_shot)
        return weights

    def _stranded(self, part: Component, fired: Ints, erased: Ints) -> int:
        """A fired detector that the shot's edges join to no partner and no boundary."""
        usable = np.isfinite(self._weights[part.edges])
        usable[erased] = True
        pieces = part.pieces(usable)
        odd = np.bincount(pieces[fired], minlength=part.nodes) % 2 == 1
        odd[pieces[len(part.detectors) :]] = False
        return int(part.detectors[fired[odd[pieces[fired]].argmax()]])

    @staticmethod
    def _refuse(unexplained: list[tuple[int, int]], first_shot: int) -> None:
        if unexplained:
            shot, detector = min(unexplained)
            raise UnexplainedShotError(first_shot + shot, detector)


def rounded(forcing: Forcing, weights: Floats) -> tuple[Floats, float]:
    """The sizes of the weights as whole numbers that every engine takes, and their unit in nats."""
    sizes = np.abs(weights)
    heaviest = float(sizes[np.isfinite(sizes)].max(initial=0)) or 1.0
    longest = max((part.span(sizes[part.edges]) for part in forcing.components), default=0)
    unit = max(heaviest / HEAVIEST, longest / LONGEST)
    return np.rint(sizes / unit), unit


def matching_solver(graph: SyndromeGraph, forcing: Forcing, weights: Floats, engine: str) -> ClassSolver:
    """The solver whose class weights are those of the lightest corrections."""
    if engine not in ENGINES:
        raise ValueError(f"There is no engine {engine!r}. Choose from {', '.join(ENGINES)}.")
    integers, unit = rounded(forcing, weights)

    def choose(part: Component, integers: Floats) -> Engine:
        if part.seams is None:
            return ENGINES[engine](part, integers)
        if engine not in ("auto", "sparse"):
            raise ValueError(
                f"The engine {engine!r} tries every pattern of the edges that close loops, and this graph has too "
                f"many, as on a torus. Use the engine 'auto'."
            )
        return LoopEngine(part, integers)

    return ClassSolver(graph, forcing, integers, choose, unit=unit)
