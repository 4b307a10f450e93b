"""What the closed form needs to know of a circuit's T gates, and the refusal of a circuit that it does not cover."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import stim

from ftps_stim import limits
from ftps_stim.arrays import Bools, Ints
from ftps_stim.model.bit_sets import echelon, lowest, matrix, places, reduced
from ftps_stim.model.errors import Errors
from ftps_stim.model.t_gates.frames import Frames
from ftps_stim.model.t_gates.lines import Lines

_REMEDY = (
    "Sample it with a general simulator, and bring the shots as recorded ones, with a model to decode them: "
    "see docs/t-gates.md."
)


class UncoveredError(ValueError):
    """A circuit whose T gates have no closed form."""

    def __init__(self, cause: Callable[[Lines], str] | str, text: str = "") -> None:
        self._cause = cause
        super().__init__(cause if isinstance(cause, str) else self.in_text(text))

    def in_text(self, text: str) -> str:
        """The message, with the lines of another spelling of the circuit."""
        if isinstance(self._cause, str):
            return self._cause
        return f"The circuit's T gates cannot be sampled exactly, since {self._cause(Lines(text))}. {_REMEDY}"

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return UncoveredError, (str(self),)


class TGates:
    """A circuit's T gates. A set of gates, or of outputs, is an integer with a bit for each.

    The outputs are the detectors, and from `first_observable` the observables.

    Attributes:
        frames: The Clifford circuits behind this one.
        count: The real gates. The arrays also have a virtual one for each of `t_states`.
        images: For each gate, the outputs that a Z there flips.
        stabilizers: By the first gate that it inverts, the gates and the outputs of each in a basis of the stabilizers.
        inverters: (stabilizers, gates) the same gates, as a matrix.
        signs: (gates,) as `Frames.signs` gives them.
        t_states: The outputs that measure a T state, whose noiseless mean is ±1/√2. A flip is one of that mean's sign.
            The virtual gate acts on the state's logical Z, and turns it to where the output is determined.
    """

    def __init__(self, text: str) -> None:
        circuit, self._text = stim.Circuit(text), text
        limits.check_observables(circuit.num_observables)
        self.num_detectors: int = circuit.num_detectors
        self.num_observables: int = circuit.num_observables
        self.frames = Frames(circuit)
        self.count, self.first_observable = self.frames.count, self.frames.first_gate
        limits.check_t_gates(self.count)
        self._check_pauli_observables()

        probed = Errors.of(self.frames.probe().detector_error_model())
        self.images, stabilizers = [0] * self.count, []
        for tag, (gates, outputs) in zip(probed.tags, self.effects(probed), strict=True):
            if not tag:
                stabilizers.append((gates, outputs))
            elif gates:
                raise self._not_commuting(int(tag), lowest(gates))
            else:
                self.images[int(tag)] = outputs
        self.stabilizers, idle = echelon(stabilizers)
        if random := [lowest(outputs) for outputs in idle if outputs]:
            raise self._random(min(random))

        self.inverters = matrix([gates for gates, _ in self.stabilizers.values()], self.count)
        self.signs: Ints = np.array(self.frames.signs(), dtype=np.int64)
        self.t_states: list[int] = []
        touched = functools.reduce(int.__or__, [*self.images, *(own for _, own in self.stabilizers.values())], 0)
        for output in places(touched):
            if not self._is_determined(output, self.inverters, self.signs, self.images):
                self._add_virtual_gate(output)

    @staticmethod
    def of(circuit: stim.Circuit) -> "TGates":
        """Reads a circuit that has T gates, or refuses it. The model, the samplers and the cost share one reading."""
        return _read(str(circuit))

    @functools.cached_property
    def frame_circuit(self) -> stim.Circuit:
        return self.frames.noisy()

    def declarations(self) -> stim.DetectorErrorModel:
        """A model of the circuit's detectors and observables, with their coordinates and tags, and no errors."""
        detectors = (step for step in self.frames.steps if step.name == "DETECTOR")
        lines = [f"detector{step.tag}{step.arguments} D{index}" for index, step in enumerate(detectors)]
        return stim.DetectorErrorModel(
            "\n".join([*lines, *(f"logical_observable L{k}" for k in range(self.num_observables))])
        )

    def effects(self, errors: Errors) -> Iterator[tuple[int, int]]:
        """The gates that each error of the frame circuit inverts, and the outputs that it flips."""
        first = self.first_observable
        for detectors, mask in errors.effects():
            bits = sum(1 << detector for detector in detectors)
            yield bits >> first, bits & (1 << first) - 1 | mask << first

    def simplest(self, gates: int, outputs: int) -> tuple[int, int]:
        """One spelling for all the effects that differ by a stabilizer, and so do the same."""
        return reduced(self.stabilizers, gates, outputs)

    def _is_determined(self, output: int, inverters: Bools, signs: Ints, images: list[int]) -> bool:
        """Whether an output has one value without noise.

        Moving it back through the gates that flip it leaves an S or S† at each. So its mean is that of a power of i,
        over the Z values that the stabilizers reach. The power is quadratic in them, and must be constant.
        """
        flipping = np.array([image >> output & 1 for image in images], dtype=np.bool_)
        moves = inverters[:, flipping].astype(np.float64)
        flips = np.array([outputs >> output & 1 for _, outputs in self.stabilizers.values()])
        return not ((moves @ signs[flipping] + 2 * flips) % 4).any() and not (moves @ moves.T % 2).any()

    def _add_virtual_gate(self, output: int) -> None:
        """For a T state, logical Z is the product of the Z at the gates that flip its observable."""
        flipping = [gate for gate in range(self.count) if self.images[gate] >> output & 1]
        image = functools.reduce(int.__xor__, (self.images[gate] for gate in flipping), 0)
        inverters = np.column_stack([self.inverters, self.inverters[:, flipping].sum(axis=1) % 2 == 1])
        if output >= self.first_observable and image == 1 << output:
            for signs in (np.append(self.signs, 1), np.append(self.signs, -1)):
                if self._is_determined(output, inverters, signs, [*self.images, image]):
                    self.inverters, self.signs, self.images = inverters, signs, [*self.images, image]
                    self.t_states.append(output)
                    return
        raise self._random(output)

    def _check_pauli_observables(self) -> None:
        early = None
        for step in self.frames.steps:
            if step.name == "OBSERVABLE_INCLUDE" and step.qubits:
                early = int(step.arguments.strip("()"))
            elif step.is_t and early is not None:
                raise self._early_pauli(early)

    def _early_pauli(self, index: int) -> UncoveredError:
        cause = "includes a Pauli, and no measurement of it, before a T gate"
        return UncoveredError(lambda lines: f"{lines.observable(index)} {cause}", self._text)

    def _not_commuting(self, first: int, second: int) -> UncoveredError:
        return UncoveredError(
            lambda lines: (
                f"{lines.gate(first)} does not commute with {lines.gate(second)}: a Z at the first reaches the second "
                f"as an X or a Y"
            ),
            self._text,
        )

    def _random(self, output: int) -> UncoveredError:
        if (index := output - self.first_observable) < 0:
            return UncoveredError(lambda lines: f"{lines.detector(output)} is random without noise", self._text)
        cause = "is random without noise, and is not X or Y of a T state of its own"
        return UncoveredError(lambda lines: f"{lines.observable(index)} {cause}", self._text)


_read = functools.lru_cache(maxsize=2)(TGates)
