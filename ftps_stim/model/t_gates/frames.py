"""The Clifford circuits that stand behind one with T gates.

In the frame circuit each qubit is half of a Bell pair. Gates act on both halves and noise on one, so a parity across
the pair reads the Pauli error on the qubit and disturbs nothing. Every detector is then determined with no T gate.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import stim

from ftps_stim import tags

_INSTRUCTION = re.compile(r"(\w+)(\[[^]]*\])?(\([^)]*\))? ?(.*)")
_QUBIT = re.compile(r"(?<![\d\[-])\d+")
_OF_RECORDS = ("DETECTOR", "OBSERVABLE_INCLUDE", "MPAD")
_IDLE = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I", "II")


class Instruction(NamedTuple):
    """One line of a flattened circuit, in the parts that Stim prints."""

    name: str
    tag: str
    arguments: str
    targets: str

    def __str__(self) -> str:
        return f"{self.name}{self.tag}{self.arguments} {self.targets}"

    @property
    def is_t(self) -> bool:
        return self.name in ("S", "S_DAG") and tags.has_t_gates(f"{self.name}{self.tag}")

    @property
    def is_noise(self) -> bool:
        """A heralded channel is, and a noisy measurement is not."""
        gate = stim.gate_data(self.name)
        return self.name.startswith("HERALDED_") or (gate.is_noisy_gate and not gate.produces_measurements)

    @property
    def qubits(self) -> list[int]:
        return [] if self.name == "MPAD" else list(map(int, _QUBIT.findall(self.targets)))

    def on(self, renumbered: Callable[[int], int]) -> "Instruction":
        if self.name == "MPAD":
            return self
        return self._replace(targets=_QUBIT.sub(lambda qubit: str(renumbered(int(qubit[0]))), self.targets))


class Frames:
    """Writes those circuits.

    Attributes:
        steps: The instructions that do something, with the loops unrolled.
        count: The T gates.
        first_gate: In the frame circuit, the detector that says whether the first gate is inverted. The circuit's own
            detectors come before it, and are padded to whole bytes.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        lines = map(_INSTRUCTION.findall, str(circuit.flattened()).splitlines())
        self.steps = [step for (parts,) in lines if (step := Instruction(*parts)).name not in _IDLE]
        self.count = sum(len(step.qubits) for step in self.steps if step.is_t)
        self._padding, self._mirror = -circuit.num_detectors % 8, circuit.num_qubits
        self.first_gate: int = circuit.num_detectors + self._padding

    def noisy(self) -> stim.Circuit:
        """The frame circuit."""
        return stim.Circuit("\n".join(self._lines(self.steps, probing=False)))

    def probe(self) -> stim.Circuit:
        """The same with other noise: a Z at each gate, tagged with the gate's number, and the stabilizers, untagged.

        Those are Z after `R`, `M` or the start, X after `RX` or `MX`, and so on.
        """
        return stim.Circuit("\n".join(self._lines(list(self._noiseless()), probing=True)))

    def signs(self) -> list[int]:
        """For each gate, 1 for T and -1 for T†, times the result of measuring Z in its place in one noiseless run."""
        steps = [step for step in self._noiseless() if step.name not in ("DETECTOR", "OBSERVABLE_INCLUDE")]
        steps = steps[: max((place + 1 for place, step in enumerate(steps) if step.is_t), default=0)]
        # A tableau grows as the square of the highest qubit.
        ranks = {qubit: rank for rank, qubit in enumerate({qubit for step in steps for qubit in step.qubits})}
        simulator, signs = stim.TableauSimulator(seed=0), []
        for step in steps:
            step = step.on(ranks.__getitem__)
            if not step.is_t:
                simulator.do(stim.Circuit(str(step)))
            for qubit in step.qubits if step.is_t else ():
                result = simulator.peek_z(qubit) or 1
                simulator.postselect_z(qubit, desired_value=result < 0)
                signs.append(result if step.name == "S" else -result)
        return signs

    def _noiseless(self) -> Iterator[Instruction]:
        for step in self.steps:
            if step.name.startswith("HERALDED_"):
                yield Instruction("MPAD", "", "", " ".join("0" * len(step.qubits)))
            elif not step.is_noise:
                yield step._replace(arguments="") if stim.gate_data(step.name).produces_measurements else step

    def _lines(self, steps: list[Instruction], *, probing: bool) -> Iterator[str]:
        used = {qubit for step in steps if not step.is_noise for qubit in step.qubits}
        yield from self._reset("Z", sorted(used), probing)
        # Each gate's inversion waits on an ancilla until the end, so that no rec[-k] moves.
        first_ancilla, gate = 2 * self._mirror, 0
        for step in steps:
            if step.is_t:
                for qubit in step.qubits:
                    yield f"CX {qubit} {first_ancilla + gate} {qubit + self._mirror} {first_ancilla + gate}"
                    yield f"Z_ERROR[{gate}](0.25) {qubit}" if probing else ""
                    gate += 1
            elif step.name == "OBSERVABLE_INCLUDE":
                paulis = " ".join(target for target in step.targets.split() if "[" not in target)
                yield f"{step} {self._mirrored(step._replace(targets=paulis)).targets}"
            elif step.is_noise or step.name in _OF_RECORDS:
                yield str(step)
            elif stim.gate_data(step.name).is_unitary:
                yield from (str(step), str(self._mirrored(_without_feedback(step))))
            else:
                yield from self._collapse(step, probing)
        yield from ["DETECTOR"] * self._padding
        for gate in range(self.count):
            yield f"M {first_ancilla + gate}\nDETECTOR rec[-1]"

    def _collapse(self, step: Instruction, probing: bool) -> Iterator[str]:
        """A measurement, a reset or both."""
        gate, basis = stim.gate_data(step.name), step.name[-1] if step.name[-1] in "XY" else "Z"
        if not gate.produces_measurements:
            yield from self._reset(basis, sorted(set(step.qubits)), probing)
            return
        if step.name == "MPP":
            products = step.targets.replace("!", "").split()
        else:
            paulis, size = [f"{basis}{qubit}" for qubit in step.qubits], 1 + gate.is_two_qubit_gate
            products = ["*".join(paulis[k : k + size]) for k in range(0, len(paulis), size)]
        for product in products:
            own = step._replace(name="MPP", targets=product)
            yield f"{own}*{self._mirrored(own).targets}"
            if gate.is_reset:
                yield from self._reset(basis, own.qubits, probing)
            elif probing:
                yield f"E(0.25) {product.replace('*', ' ')}"

    def _reset(self, basis: str, qubits: list[int], probing: bool) -> Iterator[str]:
        own, pairs = " ".join(map(str, qubits)), " ".join(f"{qubit} {qubit + self._mirror}" for qubit in qubits)
        yield f"R {pairs}\nH {own}\nCX {pairs}"
        if probing:
            yield f"{basis}_ERROR(0.25) {own}"

    def _mirrored(self, step: Instruction) -> Instruction:
        return step.on(self._mirror.__add__)


def _without_feedback(step: Instruction) -> Instruction:
    """A record of the frame circuit says whether the true one is wrong, so feedback is an error on one half alone."""
    if "[" not in step.targets:
        return step
    targets = step.targets.split()
    pairs = map(" ".join, zip(targets[::2], targets[1::2], strict=True))
    return step._replace(targets=" ".join(pair for pair in pairs if "[" not in pair))
