"""Circuits that are small enough for an exact budget, and between them have every kind of noise and discard."""

import re
from typing import NamedTuple

import numpy as np
import sinter
import stim

from ftps_stim.model.events import mask


class Case(NamedTuple):
    circuit: stim.Circuit
    rule: str = "gap"
    discard: float = 0
    postselected: tuple[int, ...] = ()

    @property
    def task(self) -> sinter.Task:
        return sinter.Task(circuit=self.circuit, postselection_mask=mask(self.postselected, self.circuit.num_detectors))


def memory(kind: str, distance: int, rounds: int, p: float) -> stim.Circuit:
    """Stim's circuit with all four kinds of noise, each under its own tag."""
    flags = {
        "gates": "after_clifford_depolarization",
        "idle": "before_round_data_depolarization",
        "measurements": "before_measure_flip_probability",
        "resets": "after_reset_flip_probability",
    }
    marks = dict(zip(flags, np.arange(1, 5) / 8, strict=True))
    text = str(stim.Circuit.generated(kind, distance=distance, rounds=rounds, **{flags[k]: marks[k] for k in flags}))
    for tag, mark in marks.items():
        text = re.sub(rf"(_ERROR|DEPOLARIZE\d)\({mark}\)", rf"\1[{tag}]({p})", text)
    return stim.Circuit(text)


def with_noisy_qubit(circuit: stim.Circuit, qubit: int, factor: float) -> stim.Circuit:
    """Each channel on the qubit, alone or in a pair, is so many times stronger."""
    changed = stim.Circuit()
    for one in circuit.flattened():
        if not (stim.gate_data(one.name).is_noisy_gate and one.gate_args_copy()):
            changed.append(one)
            continue
        for group in one.target_groups():
            chance = one.gate_args_copy()[0] * (factor if stim.GateTarget(qubit) in group else 1)
            changed.append(one.name, group, chance, tag=one.tag)
    return changed


def with_bad_order(circuit: stim.Circuit, ancilla: int) -> stim.Circuit:
    """A surface code memory in which an X check of weight four has its gates first, and the middle two swapped.

    A fault on the ancilla halfway then spreads to two qubits along a logical operator, and not across it.
    """
    flat, changed = circuit.flattened(), stim.Circuit()
    gates = [pair for one in flat if one.name == "CX" for pair in one.target_groups() if pair[0].value == ancilla]
    layer = 0
    for one in flat:
        if one.name not in ("CX", "DEPOLARIZE2"):
            changed.append(one)
            continue
        if one.name == "CX" and layer % 4 == 0:
            noise = next(other for other in flat if other.name == "DEPOLARIZE2")
            for pair in (gates[k] for k in (0, 2, 1, 3)):
                changed.append("CX", pair)
                changed.append(noise.name, pair, noise.gate_args_copy(), tag=noise.tag)
                changed.append("TICK")
        layer += one.name == "CX"
        others = [target for pair in one.target_groups() if pair[0].value != ancilla for target in pair]
        changed.append(one.name, others, one.gate_args_copy(), tag=one.tag)
    return changed


def _erased_chain() -> stim.Circuit:
    """Two heralds are watched, one is post-selected, and one has no detector."""
    return stim.Circuit("""
        R 0 1 2 3 4
        HERALDED_ERASE[lost](0.05) 0 1
        DETECTOR rec[-2]
        DETECTOR rec[-1]
        HERALDED_PAULI_CHANNEL_1[leaked](0.01, 0.02, 0.005, 0.01) 2 3
        DETECTOR[ftps:postselect] rec[-2]
        PAULI_CHANNEL_1[biased](0.004, 0.002, 0.03) 0 1 2 3 4
        E[crosstalk](0.003) X1 Y2
        M[readout](0.006) 0 1 2 3 4
        DETECTOR rec[-1] rec[-2]
        DETECTOR rec[-2] rec[-3]
        DETECTOR rec[-3] rec[-4]
        DETECTOR rec[-4] rec[-5]
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)


REPETITION, SURFACE, COLOUR = "repetition_code:memory", "surface_code:rotated_memory_z", "color_code:memory_xyz"
CASES = {
    "repetition, d = 5, 1% discarded": Case(memory(REPETITION, 5, 1, 0.003), discard=0.01),
    "repetition, d = 3, p = 0.04": Case(memory(REPETITION, 3, 3, 0.04), discard=0.3),
    "repetition, d = 3, decided early": Case(memory(REPETITION, 3, 3, 0.005), "gap@2", 0.05),
    "surface, d = 3, pymatching": Case(memory(SURFACE, 3, 1, 1e-4), "pymatching"),
    "surface, d = 3, two post-selected": Case(memory(SURFACE, 3, 1, 0.005), discard=0.2, postselected=(1, 2)),
    "colour, d = 3, all post-selected": Case(memory(COLOUR, 3, 2, 0.002), "posterior", postselected=tuple(range(6))),
    "erasure and correlated noise": Case(_erased_chain(), "posterior", 0.1),
}
