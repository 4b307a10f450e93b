"""A circuit's rounds, which depend on its operations and their order, and not on how they are written."""

import dataclasses
from collections.abc import Hashable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import stim

from ftps_stim.arrays import Floats, Ints

_NOT_OPERATIONS = ("I", "II", "MPAD", "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


@dataclasses.dataclass(frozen=True, eq=False)
class Rounds:
    """The qubits in use in each round, and the round that completes each detector.

    Attributes:
        ends: The circuit's records as of the end of each round but the last, where rounds were counted.
    """

    qubits: Floats
    detectors: Ints
    ends: tuple[int, ...] = ()

    @classmethod
    def of(cls, circuit: stim.Circuit) -> "Rounds":
        """A round ends with its last measurement. A qubit counts from the round of its first use."""
        used: set[int] = set()
        coupled: set[int] = set()
        rounds: list[_Round] = []
        records, completed_by = 0, []
        is_open = False
        for step in _steps(circuit):
            is_open = is_open and not rounds[-1].is_ended_by(step, used, coupled)
            used |= step.qubits
            records += step.records
            if step.kind == "measurement":
                if not is_open:
                    rounds.append(_Round())
                rounds[-1].add(step, qubits=len(used), records=records)
                is_open = True
            elif step.kind == "coupling":
                coupled |= step.qubits
            elif step.kind == "detector":
                completed_by.append(records + step.lookback if step.lookback else 0)
        ends = tuple(one.records for one in rounds[:-1])
        detectors = np.searchsorted(ends, completed_by, side="right")
        return cls(np.array([one.qubits for one in rounds], dtype=np.float64), detectors, ends)


class _Step(NamedTuple):
    """One measurement, or a whole instruction of another kind. Noise acts on no qubit."""

    kind: Literal["measurement", "reset", "coupling", "detector", "other"]
    qubits: frozenset[int] = frozenset()
    records: int = 0
    product: Hashable = None
    lookback: int = 0


class _Round:
    """What a round has measured so far, and the circuit's qubits and records as of its last measurement."""

    def __init__(self) -> None:
        self.qubits = self.records = 0
        self._measured: set[int] = set()
        self._measured_alone: set[int] = set()
        self._products: set[Hashable] = set()

    def add(self, step: _Step, *, qubits: int, records: int) -> None:
        self.qubits, self.records = qubits, records
        self._measured |= step.qubits
        if len(step.qubits) > 1:
            self._products.add(step.product)
        else:
            self._measured_alone |= step.qubits

    def is_ended_by(self, step: _Step, used: set[int], coupled: set[int]) -> bool:
        if step.kind == "reset":
            return not step.qubits <= used
        if step.kind == "measurement" and len(step.qubits) > 1:
            # Products overlap within a round. After a read-out by gates and ancillas, they stand for a round more.
            is_late = bool(self._measured_alone) and not self._products and not step.qubits.isdisjoint(coupled)
            return is_late or step.product in self._products or not step.qubits.isdisjoint(self._measured_alone)
        return step.kind in ("measurement", "coupling") and not step.qubits.isdisjoint(self._measured)


def _steps(circuit: stim.Circuit) -> Iterator[_Step]:
    """The body of a loop is read once."""
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            body = list(_steps(instruction.body_copy()))
            for _ in range(instruction.repeat_count):
                yield from body
            continue
        name, gate = instruction.name, stim.gate_data(instruction.name)
        if name == "DETECTOR":
            yield _Step("detector", lookback=max((target.value for target in instruction.targets_copy()), default=0))
        elif name in _NOT_OPERATIONS:
            yield _Step("other", records=instruction.num_measurements)
        elif gate.produces_measurements:
            for group in instruction.target_groups():
                # MZZ 0 1 is MPP Z0*Z1.
                product = frozenset((t.value, t.pauli_type if name == "MPP" else name[-1]) for t in group)
                yield _Step("measurement", _qubits(group), records=1, product=product)
        elif gate.is_reset or gate.is_unitary:
            yield _Step("reset" if gate.is_reset else "other", _qubits(instruction.targets_copy()))
            if not gate.is_single_qubit_gate:
                groups = [group for group in map(_qubits, instruction.target_groups()) if len(group) > 1]
                yield _Step("coupling", frozenset().union(*groups))


def _qubits(targets: list[stim.GateTarget]) -> frozenset[int]:
    return frozenset(target.qubit_value for target in targets) - {None}
