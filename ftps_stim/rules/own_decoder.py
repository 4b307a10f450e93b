"""Anyone's decoder as a rule."""

import abc
import contextlib
import dataclasses
import inspect
from collections.abc import Callable

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from ftps_stim.arrays import Bools, Floats, Words
from ftps_stim.decoding.graph.decomposition import decomposed_model
from ftps_stim.decoding.result import GapResult
from ftps_stim.model import events
from ftps_stim.pace import Pace
from ftps_stim.rules.decodings import CompiledBlock, Decodings
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.shots import Shots

Decode = Callable[[Bools], tuple[ArrayLike, ArrayLike]]

DECOMPOSED = "decomposed"
"""The digest of a rule that was given its circuit's own model, decomposed. A strong id does not cover that."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Answer(GapResult):
    """A confidence can be in any unit, so it is not passed off as a gap, and `gaps` has no columns."""

    confidence: Floats


class DecoderRule(Rule):
    """A rule whose own decoder both predicts and ranks the shots. No graph is built, so any circuit will do.

    >>> class NeverFlip(DecoderRule):
    ...     def compile(self, dem):
    ...         return lambda events: (np.zeros((len(events), dem.num_observables)), -events.sum(axis=1))
    >>> NeverFlip().name
    'neverflip'
    """

    matches = False
    _as_in_sinter = False
    """Whether, with no model given, it gets the one that sinter makes."""

    @abc.abstractmethod
    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        """Builds the decoder, once in each process, from the task's model or else Stim's undecomposed one.

        Write `compile(self, dem, circuit)` to get the circuit too. It is None where there is only a model.

        Returns:
            A function of bool (shots, detectors) events. It gives (shots, observables) predictions, and a confidence
            Q, (shots,) or (shots, observables), which is higher for the shots to keep.
        """

    def soft_information(self, shots: Shots) -> Floats:
        return shots._decodings.for_all_shots(self._decode(shots._decodings).confidence)

    def _decode(self, history: Decodings) -> _Answer:
        return history.memo(("own", self._decoder_name), lambda: self._answer(history))

    @property
    def _decoder_name(self) -> tuple[object, ...]:
        """Rules that differ only in their weights or their decision round share a decoder."""
        return type(self), self.label, *map(repr, self._parameters())

    def _digest(self, block: CompiledBlock) -> str | None:
        return DECOMPOSED if self._as_in_sinter or (block.model.is_heralded and block.model.given) else None

    def _rows(self, words: Words, detectors: int) -> NDArray[np.generic]:
        return events.unpack(words, detectors)

    def _compile(self, block: CompiledBlock) -> Callable[..., tuple[ArrayLike, ArrayLike]]:
        circuit, dem = block.circuit, block.model.given
        if dem is None and circuit is not None:
            split = decomposed_model if block.model.has_t_gates else sinter_model
            dem = split(circuit) if self._as_in_sinter else block.stim_model()
        assert dem is not None
        asked = inspect.signature(self.compile).parameters.get("circuit")
        # A parameter that has a circuit of its own as its default keeps it.
        if asked is None or not (asked.default is None or asked.default is asked.empty):
            return self.compile(dem.copy())
        try:
            return self.compile(dem.copy(), circuit=None if circuit is None else circuit.copy())  # type: ignore[call-arg]
        except ValueError as error:
            if not (block.model.has_t_gates and "non-deterministic" in str(error)):
                raise
            raise ValueError(
                f"The rule {self.name} asked Stim to analyse the circuit, but Stim takes its T gates for S, and then "
                f"finds a detector or an observable random. Build the decoder from the `dem` that `compile` is given."
            ) from error

    def _answer(self, history: Decodings) -> _Answer:
        block, model = history.block, history.block.model
        decode = block.memo(("own", self._decoder_name), lambda: self._compile(block))
        if not callable(decode):
            raise ValueError(f"The rule {self.name} compiled to {decode!r}. Return the function that decodes.")
        words, count = history.completed, model.num_observables
        pace = block.memo(("pace", self._decoder_name), lambda: Pace(f"The rule {self.name}"))

        def answer(part: slice) -> tuple[Bools, Floats]:
            return self._checked(decode(self._rows(words[part], model.num_detectors)), (len(words[part]), count))

        parts = pace.sliced(answer, len(words)) or [(np.zeros((0, count), np.bool_), np.zeros((0, count)))]
        predictions, confidence = map(np.concatenate, zip(*parts, strict=True))
        return _Answer(predictions=predictions, gaps=np.empty((len(words), 0)), confidence=confidence)

    def _checked(self, answer: object, shape: tuple[int, int]) -> tuple[Bools, Floats]:
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ValueError(f"The rule {self.name} gave a {type(answer).__name__}. Return (predictions, confidence).")
        predictions, confidence = np.asarray(answer[0]), np.asarray(answer[1], dtype=np.float64)
        if predictions.shape != shape or not ((predictions == 0) | (predictions == 1)).all():
            raise ValueError(
                f"The rule {self.name} gave predictions of shape {predictions.shape}, but {shape} zeros and ones are "
                f"needed. Unpack packed bits with np.unpackbits(..., axis=1, count={shape[1]}, bitorder='little')."
            )
        confidence = confidence[:, None] if confidence.ndim == 1 else confidence
        if confidence.shape not in (shape, (shape[0], len(self.weights or [1]))) or np.isnan(confidence).any():
            raise ValueError(
                f"The rule {self.name} gave confidences of shape {confidence.shape}, or a NaN. Give {shape} numbers, "
                f"or one for each shot if the rule has no weights."
            )
        return predictions.astype(np.bool_), confidence.copy()


def with_sinter_model(rule: Rule) -> Rule:
    """The rule for a task that brought the model which sinter makes, and which the graphs need not be told of."""
    return rule._with(_as_in_sinter=True) if isinstance(rule, DecoderRule) else rule


def sinter_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """The model that sinter makes for a task with none, and hashes into the task's strong id."""
    for options in [{"decompose_errors": True}, {}]:
        with contextlib.suppress(ValueError):
            return circuit.detector_error_model(approximate_disjoint_errors=True, **options)
    return circuit.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)
