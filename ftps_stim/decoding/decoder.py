"""`GapDecoder`: predictions and exact logical gaps, in batches."""

import stim
from numpy.typing import ArrayLike

from ftps_stim.decoding.engines.solver import matching_solver
from ftps_stim.decoding.graph import events
from ftps_stim.decoding.graph.forcing import Forcing
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.decoding.result import GapResult


class GapDecoder:
    """Predicts a matchable model's observables, and gives the logical gap of each.

    >>> import stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.1) D0 D1 \\n error(0.1) D1")
    >>> result = GapDecoder.from_dem(dem).decode_batch([[0, 0], [1, 0]])
    >>> result.predictions.ravel(), result.gaps.ravel().round(3)
    (array([False,  True]), array([6.592, 2.197]))
    """

    def __init__(self, graph: SyndromeGraph, *, engine: str = "auto", merge: bool = True) -> None:
        """Use `from_circuit` or `from_dem`."""
        if not isinstance(graph, SyndromeGraph):
            raise ValueError("Make a decoder with GapDecoder.from_circuit(circuit) or GapDecoder.from_dem(dem).")
        require_observables(graph)
        self._graph = graph
        self._solver = matching_solver(graph, Forcing(graph), graph.weights(merge=merge), engine)

    @classmethod
    def from_circuit(cls, circuit: stim.Circuit, *, engine: str = "auto", merge: bool = True) -> "GapDecoder":
        """A decoder for a circuit. An edge weighs nothing in the shots whose heralds erase it.

        Args:
            circuit: A circuit whose errors Stim can decompose into edges.
            engine: "twice" decodes with PyMatching once for each class, which is the definition. "table" gives the
                same answers from a table of distances. "auto" picks the faster for each component.
            merge: Whether a block's parallel outcomes merge into one edge. The paper keeps them apart.
        """
        return cls(SyndromeGraph.from_circuit(circuit), engine=engine, merge=merge)

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel, *, engine: str = "auto", merge: bool = True) -> "GapDecoder":
        """A decoder for a model whose errors are graphlike or decomposed. A model cannot tell heralds apart."""
        return cls(SyndromeGraph.from_dem(dem), engine=engine, merge=merge)

    @property
    def num_detectors(self) -> int:
        """The width of a shot, heralds included."""
        return self._graph.num_detectors

    @property
    def num_observables(self) -> int:
        return self._graph.num_observables

    def decode_batch(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> GapResult:
        """Decodes a batch of shots. Of tied classes, the one whose flips make the smallest binary number is predicted.

        Args:
            detection_events: (shots, detectors) bits, heralds included.
            bit_packed: Whether they are instead (shots, ceil(detectors / 8)) bytes, as Stim packs them.

        Raises:
            UnexplainedShotError: No set of errors gives one of the shots.
        """
        return self._solver.solve(events.to_words(detection_events, self.num_detectors, bit_packed=bit_packed))


def require_observables(graph: SyndromeGraph) -> None:
    """Refuses a graph that has nothing to predict."""
    if not graph.num_observables:
        raise ValueError("The circuit or model has no observable, so it has no logical gap. Add an OBSERVABLE_INCLUDE.")
