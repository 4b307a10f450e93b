"""`GapDecoder`: predictions and logical gaps, in batches."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import stim
from numpy.typing import ArrayLike

from ftps_stim.decoding.engines.correlated import CorrelatedSolver
from ftps_stim.decoding.engines.solver import matching_solver
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.result import GapResult
from ftps_stim.model import events


class GapDecoder:
    """Predicts a matchable model's observables, and gives the logical gap of each.

    >>> import stim
    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.1) D0 D1 \\n error(0.1) D1")
    >>> result = GapDecoder.from_dem(dem).decode_batch([[0, 0], [1, 0]])
    >>> result.predictions.ravel(), result.gaps.ravel().round(3)
    (array([False,  True]), array([6.592, 2.197]))
    """

    def __init__(self, model: Matchable, *, engine: str = "auto", merge: bool = True, correlated: bool = False) -> None:
        """Use `from_circuit` or `from_dem`."""
        if not isinstance(model, Matchable):
            raise ValueError("Make a decoder with GapDecoder.from_circuit(circuit) or GapDecoder.from_dem(dem).")
        if correlated and engine not in ("auto", "sparse"):
            raise ValueError(
                f"The correlated gap changes the weights for each shot, which the engine {engine!r} cannot follow. "
                f"Use the engine 'auto'."
            )
        self._model, self._correlated = model, correlated
        self._solver = (
            CorrelatedSolver(model.graph, model.forcing, merge=merge)
            if correlated
            else matching_solver(model.graph, model.forcing, model.graph.weights(merge=merge), engine)
        )

    @classmethod
    def from_circuit(
        cls,
        circuit: stim.Circuit,
        *,
        engine: str = "auto",
        merge: bool = True,
        postselected: Iterable[int] = (),
        approximate: bool = False,
        correlated: bool = False,
    ) -> GapDecoder:
        """A decoder for a circuit. An edge weighs nothing in the shots whose heralds erase it.

        Args:
            circuit: A circuit with noise, detectors and observables.
            engine: "twice" decodes with PyMatching once for each class, which is the definition. The others give the
                same answers sooner, and "auto" picks the fastest.
            merge: Whether a block's parallel outcomes merge into one edge. The paper keeps them apart.
            postselected: The detectors that never fire in the shots to decode, beside any tagged `ftps:postselect`.
            approximate: Whether to allow what cannot be exact, in place of a refusal. See `approximations`.
            correlated: Whether to match first, and lighten the edges that share errors with those used.
        """
        model = Matchable.of(circuit, postselected=postselected, approximate=approximate)
        return cls(model, engine=engine, merge=merge, correlated=correlated)

    @classmethod
    def from_dem(
        cls,
        dem: stim.DetectorErrorModel,
        *,
        engine: str = "auto",
        merge: bool = True,
        postselected: Iterable[int] = (),
        approximate: bool = False,
        correlated: bool = False,
    ) -> GapDecoder:
        """The same for a model, decomposed or not. A model cannot tell heralds apart."""
        model = Matchable.of(dem=dem, postselected=postselected, approximate=approximate)
        return cls(model, engine=engine, merge=merge, correlated=correlated)

    @property
    def approximations(self) -> tuple[str, ...]:
        """Sentences that say what is not exact. If there is none, the gaps are exact for the edges at least."""
        return self._model.approximations

    @property
    def postselected(self) -> tuple[int, ...]:
        """The detectors that no shot may fire."""
        return self._model.model.postselected

    @property
    def num_detectors(self) -> int:
        """The width of a shot, heralds included."""
        return self._model.graph.num_detectors

    @property
    def num_observables(self) -> int:
        return self._model.graph.num_observables

    def decode_batch(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> GapResult:
        """Decodes a batch of shots. Of tied classes, the one whose flips make the smallest binary number is predicted.

        Args:
            detection_events: (shots, detectors) bits, heralds included.
            bit_packed: Whether they are instead (shots, ceil(detectors / 8)) bytes, as Stim packs them.

        Raises:
            UnexplainedShotError: No set of errors gives one of the shots.
        """
        words = events.to_words(detection_events, self.num_detectors, bit_packed=bit_packed)
        self._model.model.check_kept(words)
        return self._solver.solve(words)

    def decode(self, detection_events: ArrayLike, *, bit_packed: bool = False) -> GapResult:
        """Decodes one shot, (detectors,). The result's arrays are (observables,). Batches are far quicker."""
        shot = np.asarray(detection_events)
        if shot.ndim != 1:
            raise ValueError(f"The shot has shape {shot.shape}, but one row is needed. For several, use decode_batch.")
        result = self.decode_batch(shot[None], bit_packed=bit_packed)
        return GapResult(predictions=result.predictions[0], gaps=result.gaps[0])

    def __repr__(self) -> str:
        exact_for = "the undecomposed model" if self._model.is_undecomposed else "the edges"
        described = self._model.model.describe(self.approximations, exact_for)
        return f"<GapDecoder: {described}{', correlated' * self._correlated}>"
