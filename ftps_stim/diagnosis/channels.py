"""A circuit's noise, read one target at a time with its loops unrolled, and where each of those sites stands."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.model.rounds import Rounds

PARTS = 4
"""The most parts of a site's faults. A fault is a number whose bits say which of them it has."""

HERALD = 4
"""The part that is a heralded channel's own record."""

_CHAIN = ("E", "ELSE_CORRELATED_ERROR")
_CHANCE = "(0.125)"  # of each part in the probe, where any would do

Frame = tuple[int, int, int]
"""An instruction's offset in its block, the iteration of that block, and its own repetitions if it is a loop."""


@dataclasses.dataclass(frozen=True, eq=False)
class Channel:
    """An instruction that has noise. A site is one of its groups of targets, in one iteration.

    Attributes:
        chances: Of each fault of a site, by number. X, Y and Z are 1, 2 and 3, times 4 on the first of a pair.
    """

    instruction: stim.CircuitInstruction
    chances: Floats

    @functools.cached_property
    def groups(self) -> list[list[stim.GateTarget]]:
        return list(self.instruction.target_groups()) or [[]] * (self.instruction.name in _CHAIN)

    @functools.cached_property
    def qubits(self) -> list[list[int]]:
        is_padding = self.instruction.name == "MPAD"
        return [[] if is_padding else list(dict.fromkeys(one.value for one in group)) for group in self.groups]

    @property
    def is_heralded(self) -> bool:
        return bool(self.instruction.name.startswith("HERALDED_"))

    @property
    def flips_record(self) -> bool:
        return bool(self.instruction.num_measurements) and not self.is_heralded

    def targets(self, group: int) -> str:
        return ("*" if self.instruction.name == "MPP" else " ").join(map(_spelled, self.groups[group]))

    def fault(self, group: int, number: int) -> str:
        """What happens, as Stim prints a Pauli product."""
        if self.flips_record:
            return "flip"
        if self.instruction.name in _CHAIN:
            return self.targets(group).replace(" ", "*")
        paulis = zip(divmod(number, 4)[-len(self.groups[group]) :], self.groups[group], strict=True)
        return "*".join(f"{'IXYZ'[pauli]}{target.value}" for pauli, target in paulis if pauli) or "herald"

    @functools.cached_property
    def parts(self) -> list[tuple[str, int, str]]:
        """Lines that make each part an error of its own: the text before its tag, its number, and the text after."""
        name, lines = self.instruction.name, []
        for index, group in enumerate(self.groups):
            first = PARTS * index
            if self.flips_record or name in _CHAIN:
                lines.append((name if self.flips_record else "E", first, f"{_CHANCE} {self.targets(index)}"))
                continue
            for place, target in enumerate(reversed(group)):
                for bit, pauli in enumerate("XY"):
                    lines.append((f"{pauli}_ERROR", first + 2 * place + bit, f"{_CHANCE} {target.value}"))
            if self.is_heralded:
                lines.append(("MPAD", first + HERALD.bit_length() - 1, f"{_CHANCE} 0"))
        return lines


class Visit(NamedTuple):
    """A channel in one iteration, with the ticks and the records that come before it."""

    channel: Channel
    frames: tuple[Frame, ...]
    tick: int
    records: int


class Sites:
    """All the sites of a circuit, in order.

    Attributes:
        probe: The text of the circuit with no noise but the parts. Part k of site s has the tag `PARTS * s + k`.
        visits, firsts: The channels as they come, and the first site of each, with one more for the end.
        owners: (sites,) the visit of each.
        qubits: Those that each acts on.
        rounds: (sites,) from 0. Noise belongs to the round of the next measurement.
        in_use: By round, how many qubits have been used so far, where rounds were counted.
        coordinates: Of the qubits that have them.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        self.visits: list[Visit] = []
        lines, firsts, tick, records = [], [0], 0, 0
        for step, frames in _unrolled(_read(circuit)):
            if step.channel is None:
                lines.append(step.text)
            else:
                self.visits.append(Visit(step.channel, frames, tick, records))
                first = PARTS * firsts[-1]
                lines += [f"{name}[{first + part}]{rest}" for name, part, rest in step.channel.parts]
                firsts.append(firsts[-1] + len(step.channel.groups))
            tick, records = tick + step.ticks, records + step.records
        self.probe, self.firsts = "\n".join(lines), np.array(firsts)
        self.owners: Ints = np.repeat(np.arange(len(self.visits)), np.diff(self.firsts))
        qubits = [own for visit in self.visits for own in visit.channel.qubits]
        self.qubits = Lists.sized(
            np.array(list(map(len, qubits)), dtype=np.int64), np.array([q for own in qubits for q in own], np.int64)
        )
        self.coordinates: dict[int, list[float]] = circuit.get_final_qubit_coordinates()
        self.has_t_gates, rounds = tags.has_t_gates(circuit), Rounds.of(circuit)
        self.rounds, self.in_use = self._rounds(rounds.ends), dict(enumerate(map(int, rounds.qubits)))
        if tags.has_outcomes(circuit):
            self._place_outcomes()

    def __len__(self) -> int:
        return len(self.owners)

    def place(self, site: int, fault: int) -> dict[str, Any]:
        """A fault as a record, with the tick and the stack frames that Stim would give it."""
        visit, group = self.visits[self.owners[site]], int(site - self.firsts[self.owners[site]])
        instruction = visit.channel.instruction
        arguments = ", ".join(f"{number:g}" for number in instruction.gate_args_copy())
        keys = "instruction_offset", "iteration_index", "instruction_repetitions_arg"
        return {
            "fault": visit.channel.fault(group, fault),
            "instruction": f"{instruction.name}({arguments}) {visit.channel.targets(group)}",
            "tag": instruction.tag,
            "qubits": visit.channel.qubits[group],
            "round": int(self.rounds[site]),
            "tick": visit.tick,
            "stack_frames": [dict(zip(keys, frame, strict=True)) for frame in visit.frames],
        }

    def _rounds(self, ends: tuple[int, ...]) -> Ints:
        before = np.array([visit.records for visit in self.visits], dtype=np.int64)[self.owners]
        measures = np.array([visit.channel.instruction.num_measurements > 0 for visit in self.visits], dtype=np.bool_)
        # Stim fuses instructions, so one may hold the measurements of several rounds.
        before += (np.arange(len(self)) - self.firsts[self.owners]) * measures[self.owners]
        return np.searchsorted(ends, before, side="right")

    def _place_outcomes(self) -> None:
        """A block with a qubit for each outcome has its places and times in tags."""
        positions = {
            qubit: tags.outcome_position(tag)
            for visit in self.visits
            if tags.is_outcome(tag := visit.channel.instruction.tag)
            for own in visit.channel.qubits
            for qubit in own
        }
        self.coordinates = {qubit: list(position) for qubit, position in positions.items()} | self.coordinates
        if not self.rounds.any():
            times = [positions.get(qubit, (0,))[-1] for qubit in self.qubits.items.tolist()]
            self.rounds[self.qubits.rows()] = list(map(math.floor, times))
            self.in_use = {}


class _Step(NamedTuple):
    """An instruction, read once however often it is repeated, or a loop."""

    text: str = ""
    channel: Channel | None = None
    ticks: int = 0
    records: int = 0
    body: tuple["_Step", ...] = ()
    repetitions: int = 0


def _read(circuit: stim.Circuit) -> tuple[_Step, ...]:
    steps, left = [], 1.0
    for one in circuit:
        if isinstance(one, stim.CircuitRepeatBlock):
            steps.append(_Step(body=_read(one.body_copy()), repetitions=one.repeat_count))
            continue
        chances = _chances(one)
        if one.name in _CHAIN:
            left = 1.0 if one.name == "E" else left
            chances, left = [left * chances[0]], left * (1 - chances[0])
        channel = Channel(one, np.array([0.0, *chances])) if chances else None
        steps.append(_Step("" if channel else str(one), channel, int(one.name == "TICK"), one.num_measurements))
    return tuple(steps)


def _unrolled(
    steps: tuple[_Step, ...], outer: tuple[Frame, ...] = (), iteration: int = 0
) -> Iterator[tuple[_Step, tuple[Frame, ...]]]:
    for offset, step in enumerate(steps):
        frames = (*outer, (offset, iteration, step.repetitions))
        for again in range(step.repetitions):
            yield from _unrolled(step.body, frames, again)
        if not step.repetitions:
            yield step, frames


def _chances(instruction: stim.CircuitInstruction) -> list[float]:
    """Of the faults from 1 on. A heralded channel's all have the part `HERALD`."""
    name, given, gate = instruction.name, list(instruction.gate_args_copy()), stim.gate_data(instruction.name)
    if not given or not (gate.is_noisy_gate or gate.produces_measurements) or name in ("I_ERROR", "II_ERROR"):
        return []
    p = given[0]
    spread = {
        "X_ERROR": [p, 0, 0],
        "Y_ERROR": [0, p, 0],
        "Z_ERROR": [0, 0, p],
        "DEPOLARIZE1": [p / 3] * 3,
        "DEPOLARIZE2": [p / 15] * 15,
        "HERALDED_ERASE": [0, 0, 0] + [p / 4] * 4,
        "HERALDED_PAULI_CHANNEL_1": [0, 0, 0, *given],
    }
    return spread.get(name, given)


def _spelled(target: stim.GateTarget) -> str:
    return f"{'!' * target.is_inverted_result_target}{target.pauli_type.replace('I', '')}{target.value}"
