"""A circuit's rounds, and the qubit-rounds that an attempt at it costs."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Floats, Ints
from ftps_stim.limits import MAX_QUBITS
from ftps_stim.sampling.gates import largest_batch

_FEWEST_SHOTS, _MOST_SHOTS, _MOST_BITS = 2**13, 2**18, 2**29
_NOT_OPERATIONS = ("I", "II", "MPAD", "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


class AttemptCost(NamedTuple):
    """An attempt's expected qubit-rounds up to a rule's decision, and after it if the rule drops nothing."""

    before: float
    after: float


@dataclasses.dataclass(frozen=True, eq=False)
class Rounds:
    """The qubits in use in each round, and the round that completes each detector."""

    circuit: stim.Circuit
    qubits: Floats
    detectors: Ints

    @classmethod
    def of(cls, circuit: stim.Circuit, stated_qubits: float | None = None) -> "Rounds | None":
        """None for a circuit that has no rounds of its own: one with no measurement, or a qubit for each outcome.

        A block states its depth in a tag and its qubits in its metadata, since its circuit only stands for a machine's.
        """
        if stated_qubits and (depth := tags.Layout.of(circuit).depth):
            count = int(np.ceil(depth))
            times = np.nan_to_num(_times(circuit), nan=count)
            return cls(circuit, np.full(count, stated_qubits), times.clip(0, count - 1).astype(np.int64))
        if tags.has_outcomes(circuit):
            return None
        qubits, detectors = _layers(circuit)
        return cls(circuit, np.array(qubits, dtype=np.float64), detectors) if qubits else None

    def costs(self, postselected: Sequence[int], decision_rounds: Sequence[int | None]) -> list[AttemptCost]:
        """One for each decision round. An attempt stops with the round in which a post-selected detector fires."""
        spent = self.qubits * self._begun(postselected)
        ends = [
            len(spent) if time is None else 1 + self.detectors[self._times < time].max(initial=0)
            for time in decision_rounds
        ]
        return [AttemptCost(*(float(f"{part.sum():.6g}") for part in np.split(spent, [end]))) for end in ends]

    @functools.cached_property
    def _times(self) -> Floats:
        return _times(self.circuit)

    def _begun(self, postselected: Sequence[int]) -> Floats:
        """The share of attempts that begin each round. Errors cancel, so it has no formula, and shots are counted."""
        count = len(self.qubits)
        early = np.array([d for d in postselected if self.detectors[d] < count - 1], dtype=np.int64)
        if not len(early):
            return np.ones(count)
        early = early[np.argsort(self.detectors[early], kind="stable")]
        batch = largest_batch(len(self.detectors))
        shots = int(np.clip(_MOST_BITS // self.circuit.num_measurements, _FEWEST_SHOTS, _MOST_SHOTS))
        sampler, stopped = self.circuit.compile_detector_sampler(seed=0), np.zeros(count)
        for _ in range(batches := shots // batch or 1):
            fired = sampler.sample(batch, bit_packed=True)[:, early >> 3] & (1 << (early & 7)).astype(np.uint8) != 0
            stopped += np.bincount(self.detectors[early[fired.argmax(axis=1)]], fired.any(axis=1), count)
        return 1 - (np.cumsum(stopped) - stopped) / (batches * batch)


def stated_qubits(metadata: Any) -> float | None:
    qubits = metadata.get("qubits") if isinstance(metadata, dict) else None
    return float(qubits) if isinstance(qubits, int | float) and 1 <= qubits <= MAX_QUBITS else None


def _times(circuit: stim.Circuit) -> Floats:
    """The last of each detector's first three coordinates, or NaN."""
    places = circuit.get_detector_coordinates()
    return np.array([(places[detector][:3] or [np.nan])[-1] for detector in range(len(places))])


class _Step(NamedTuple):
    name: str
    qubits: frozenset[int]
    """Those that a gate, reset or measurement acts on. Noise uses none."""
    records: int
    lookback: int


def _layers(circuit: stim.Circuit) -> tuple[list[int], Ints]:
    """A round ends with a layer of measurements, and a qubit counts from the round of its first use.

    The layer ends at a TICK, or where one of its qubits is measured again. With no TICK at all, any gate ends it.
    """
    has_ticks = circuit.num_ticks > 0
    used: set[int] = set()
    measured: set[int] = set()
    counts, ends, latest, records = [], [], [], 0
    for step in _steps(circuit):
        is_next = bool(measured & step.qubits) if step.records else bool(step.qubits) and not has_ticks
        if measured and (is_next or step.name == "TICK"):
            counts.append(len(used))
            ends.append(records)
            measured = set()
        used |= step.qubits
        if step.records:
            measured |= step.qubits
            records += step.records
        elif step.name == "DETECTOR":
            latest.append(records + step.lookback if step.lookback else 0)
    counts += [len(used)] * bool(measured)
    return counts, np.searchsorted(ends, latest, side="right").clip(max=len(counts) - 1)


def _steps(circuit: stim.Circuit) -> Iterator[_Step]:
    """The instructions in order. The body of a loop is read once."""
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            body = list(_steps(instruction.body_copy()))
            for _ in range(instruction.repeat_count):
                yield from body
            continue
        name, gate = instruction.name, stim.gate_data(instruction.name)
        acts = (gate.is_unitary or gate.is_reset or gate.produces_measurements) and name not in _NOT_OPERATIONS
        targets = instruction.targets_copy() if acts or name == "DETECTOR" else []
        yield _Step(
            name,
            frozenset(target.qubit_value for target in targets) - {None},
            instruction.num_measurements,
            max((target.value for target in targets), default=0) if name == "DETECTOR" else 0,
        )
