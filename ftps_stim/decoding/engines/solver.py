"""From packed shots to gaps: runs an engine on each component, and combines the classes."""

import collections
import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.engines.auto import MAX_TABLE_NODES, AutoEngine
from ftps_stim.decoding.engines.classes import ClassGroup, group_classes
from ftps_stim.decoding.engines.cuts import Cut, Views, quickest_cut
from ftps_stim.decoding.engines.distance_table import TableEngine
from ftps_stim.decoding.engines.loop_search import LoopEngine
from ftps_stim.decoding.engines.margins import Choice, Either, margins, remainders
from ftps_stim.decoding.engines.reweighting import Changes
from ftps_stim.decoding.engines.sparse import SparseEngine
from ftps_stim.decoding.engines.ties import Ties, TieSearch
from ftps_stim.decoding.engines.twice import HEAVIEST, LONGEST, TwiceEngine, span
from ftps_stim.decoding.graph.forcing import Component, Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.decoding.result import GapResult, UnexplainedShotError
from ftps_stim.model.events import Lists

_CHUNK_CELLS = 1 << 23
# Up to this many classes are quicker to list than to avoid.
_FEW_CLASSES = 64
# The most tied classes to choose among, if all the classes are too many to list.
_FEW_TIES = 32

Weighed = list[list[Choice]]
"""For each component, what its corrections choose from."""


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
    """Finds the lightest logical class of a shot and its gaps, given the weights of the edges and an engine."""

    _either: Either = np.minimum
    _measures = 1

    def __init__(
        self,
        graph: SyndromeGraph,
        forcing: Forcing,
        weights: Floats,
        engine: Callable[[Component, Floats], Engine],
        *,
        unit: float = 1.0,
        table_nodes: int = 0,
    ) -> None:
        """`table_nodes` is the size up to which the engine has tables, which decides how components are best cut."""
        self._graph, self._forcing, self._weights, self._unit = graph, forcing, weights, unit
        self._groups, parts = group_classes(forcing.components), forcing.components
        cuts: dict[int, Cut] = {}
        self._listed: list[bool] = []
        for group in self._groups:
            own, is_listed = self._cut(group, table_nodes)
            cuts.update(zip(group.members, own, strict=True))
            self._listed.append(is_listed)
        self._cuts = [cuts.get(index) or Cut(part) for index, part in enumerate(parts)]
        self._searches = {i: TieSearch(cut.part, weights) for i, cut in cuts.items() if isinstance(cut, Views)}
        self._pieces = [piece for cut in self._cuts for piece in cut.pieces]
        self._engines = [engine(part, weights[part.edges]) if len(part.edges) else None for part in self._pieces]
        cells = sum(part.patterns for part in self._pieces) + sum(
            len(group.masks) if is_listed and group.masks is not None else len(group.observables)
            for group, is_listed in zip(self._groups, self._listed, strict=True)
        )
        self._chunk = max(1, _CHUNK_CELLS // (8 * cells + graph.num_detectors + 1))

    def _cut(self, group: ClassGroup, table_nodes: int) -> tuple[list[Cut], bool]:
        """How to cut a group's components, and whether to weigh every one of its classes."""
        cuts = [quickest_cut(self._forcing, self._forcing.components[index], table_nodes) for index in group.members]
        is_few = group.masks is not None and len(group.masks) <= _FEW_CLASSES
        return cuts, is_few and all(type(cut) is Cut for cut in cuts)

    def solve(self, words: Words, coins: Floats | None = None) -> GapResult:
        """Decodes packed shots. `coins`, one number in [0, 1) a shot, pick among tied classes."""
        predictions, (gaps,) = self._solve(words, coins)
        return GapResult(predictions=predictions, gaps=gaps)

    def _solve(self, words: Words, coins: Floats | None) -> tuple[Bools, Floats]:
        """The predictions, and a (shots, observables) array for each measure, of which the first is the gap."""
        observables = self._graph.num_observables
        classes = np.empty(len(words), dtype=np.int64)
        measured = np.full((self._measures, len(words), observables), np.inf)
        for start in range(0, len(words), self._chunk):
            chunk = slice(start, start + self._chunk)
            residual = self._forcing.residual(words[chunk])
            self._refuse(self._forcing.unexplained(residual), start)
            weighed = self._weigh(residual, start)
            # What one group leaves of a coin is uniform again, and independent of that group's pick.
            classes[chunk], left = self._forcing.base_classes(residual), None if coins is None else coins[chunk].copy()
            for group, is_listed in zip(self._groups, self._listed, strict=True):
                own = [weighed[index] for index in group.members]
                if is_listed:
                    flips, values = self._among_classes(group, own, classes[chunk], left)
                else:
                    flips, values = self._by_margins(group, own, classes[chunk], left, residual)
                classes[chunk] ^= flips
                for k, value in zip(group.observables, values, strict=True):
                    measured[:, chunk, k] = value * self._unit
        return classes[:, None] >> np.arange(observables) & 1 == 1, measured

    def _among_classes(self, group: ClassGroup, own: Weighed, base: Ints, coins: Floats | None) -> tuple[Ints, Floats]:
        """What the lightest class flips, and the (observables, measures, shots) values. It uses up part of `coins`."""
        masks, weights = group.masks, group.class_weights([choice for (choice,) in own], self._either)
        assert masks is not None
        tied = weights == weights.min(axis=0)
        if coins is None:
            # The smallest prediction wins a tie, so the answer owes nothing to the engine or the frames.
            best = np.where(tied, masks[:, None] ^ base, np.iinfo(np.int64).max).argmin(axis=0)
        else:
            coins[:], pick = np.modf(coins * tied.sum(axis=0))
            best = (tied.cumsum(axis=0) > pick).argmax(axis=0)
        return masks[best], self._measure_classes(group, weights, best)

    def _measure_classes(self, group: ClassGroup, weights: Floats, best: Ints) -> Floats:
        assert group.masks is not None
        sides = [[weights[group.masks >> k & 1 == flip] for flip in (0, 1)] for k in group.observables]
        return np.abs([[np.subtract(*(functools.reduce(self._either, side) for side in two))] for two in sides])

    def _by_margins(
        self, group: ClassGroup, own: Weighed, base: Ints, coins: Floats | None, residual: Words
    ) -> tuple[Ints, Floats]:
        """The same without the list of classes. Only shots with a gap of zero need more than each observable's sign."""
        whole = self._deciding(group, own, residual)
        signed = margins(whole, np.minimum)
        flips, zeros = (1 << np.array(group.observables)) @ (signed < 0), (signed == 0).sum(axis=0)
        most, tied = _FEW_TIES if group.masks is None else len(group.masks), np.flatnonzero(zeros)
        counts = np.minimum(1 << zeros[tied], most)
        cells = counts * np.maximum(counts, max(len(choice.masks) for choices in own for choice in choices))
        for shots in np.split(tied, np.flatnonzero(np.diff(cells.cumsum() // _CHUNK_CELLS)) + 1) if len(tied) else []:
            ties = Ties(base[shots], None if coins is None else coins[shots], most)
            for index, choices in zip(group.members, whole, strict=True):
                few = [Choice(weights[:, shots], masks) for weights, masks in choices]
                if index in self._searches:
                    ties.search(self._searches[index], few, residual[shots], self._changes(residual[shots]))
                else:
                    ties.choose(few)
            found, sizes = ties.classes ^ base[shots][ties.shots], np.bincount(ties.shots)
            picks = sizes.cumsum() - sizes
            if coins is not None:
                found = found if group.masks is None else found[np.lexsort((group.numbers(found), ties.shots))]
                coins[shots], pick = np.modf(coins[shots] * sizes)
                picks += pick.astype(np.int64)
            flips[shots] = found[picks]
        return flips, self._measure_margins(group, own, signed, flips)

    def _deciding(self, group: ClassGroup, own: Weighed, residual: Words) -> Weighed:
        """The weights whose signs make the predictions. They are whole numbers, which add up the same in any order."""
        return own

    def _measure_margins(self, group: ClassGroup, own: Weighed, signed: Floats, flips: Ints) -> Floats:
        return np.abs(signed)[:, None]

    def _changes(self, residual: Words) -> Changes:
        """The edges whose weights are not the graph's own in these shots."""

        def changes(edges: Ints) -> tuple[Lists, Ints]:
            erased = self._forcing.erased(edges)(residual)
            return erased, np.zeros_like(erased.items)

        return changes

    def _weigh(self, residual: Words, first_shot: int) -> Weighed:
        return self._gather(self._pattern_weights(residual), residual, first_shot)

    def _pattern_weights(self, residual: Words, changes: Changes | None = None) -> list[Floats]:
        """Each piece's (shots, patterns) weights, under the shots' erasure or else under the given changes."""
        found = []
        for part, engine in zip(self._pieces, self._engines, strict=True):
            if engine is None:
                weights = np.zeros((len(residual), part.patterns))
            elif changes is None:
                weights = engine.pattern_weights(part.fired(residual), part.erased(residual))
            else:
                assert isinstance(engine, SparseEngine | LoopEngine)
                weights = engine.pattern_weights(part.fired(residual), *changes(part.edges))
            if len(part.conditioned):
                costs = np.tile(self._weights[part.conditioned], (len(residual), 1))
                changed, new = (part.erased_conditioned(residual), 0) if changes is None else changes(part.conditioned)
                costs[changed.rows(), changed.items] = new
                for cost, taken in zip(costs.T, part.settings.T[-len(part.conditioned) :], strict=True):
                    weights[:, taken] += cost[:, None]
            found.append(weights)
        return found

    def _gather(self, found: list[Floats], residual: Words, first_shot: int) -> Weighed:
        """Each component's choices, from each piece's (shots, patterns) weights. Refuses a shot that has none."""
        weighed, pieces = [], iter(found)
        for cut in self._cuts:
            own = [next(pieces) for _ in cut.pieces]
            weighed.append(cut.choices(own, residual))
            if len(cut.part.detectors) and any(np.isinf(weights).any() for weights in own):
                for shot in np.flatnonzero(np.isinf(remainders(weighed[-1])[0][0]))[:1].tolist():
                    fired, erased = (select(residual)[shot] for select in (cut.part.fired, cut.part.erased))
                    self._refuse([(shot, self._stranded(cut.part, fired, erased))], first_shot)
        return weighed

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
    longest = max((span(part, sizes[part.edges]) for part in forcing.components), default=0)
    unit = max(heaviest / HEAVIEST, longest / LONGEST)
    return np.rint(sizes / unit), unit


def matching_solver(graph: SyndromeGraph, forcing: Forcing, weights: Floats, engine: str) -> ClassSolver:
    """The solver whose class weights are those of the lightest corrections."""
    if engine not in ENGINES:
        raise ValueError(f"There is no engine {engine!r}. Choose from {', '.join(ENGINES)}.")
    integers, unit = rounded(forcing, weights)

    cells = collections.Counter[bytes]()

    def choose(part: Component, integers: Floats) -> Engine:
        # The views of one graph share the memory of one table.
        cells[graph_name := part.detectors[:1].tobytes()] += part.nodes**2
        if part.seams is None and engine == "auto" and cells[graph_name] > MAX_TABLE_NODES**2:
            return SparseEngine(part, integers)
        if part.seams is None:
            return ENGINES[engine](part, integers)
        if engine not in ("auto", "sparse"):
            raise ValueError(
                f"The engine {engine!r} tries every pattern of the edges that close loops, and this graph has too "
                f"many, as on a torus. Use the engine 'auto'."
            )
        return LoopEngine(part, integers)

    table_nodes = {"auto": MAX_TABLE_NODES, "table": TableEngine.max_nodes}.get(engine, 0)
    return ClassSolver(graph, forcing, integers, choose, unit=unit, table_nodes=table_nodes)
