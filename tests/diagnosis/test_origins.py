"""Faults are traced back to the circuit as Stim traces them."""

import numpy as np
import pytest
import stim

import ftps_stim as ft
from ftps_stim.diagnosis.budget import Sources
from ftps_stim.diagnosis.channels import Sites
from ftps_stim.diagnosis.origins import Origins
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.sampling.rare.planter import Planter

EVERY_KIND = """
    QUBIT_COORDS(1, 2) 0
    R 0 1 2 3 4
    X_ERROR[a]({a}) 0 1 2
    REPEAT 2 {{
        REPEAT 2 {{
            TICK
            CX 0 3 1 3 1 4 2 4
            DEPOLARIZE2[b]({b}) 0 3 4 2
            MR[c]({c}) 3 !4
            DETECTOR rec[-1]
            DETECTOR rec[-2]
        }}
        Y_ERROR[a]({a}) 1
        H 1
        Z_ERROR[c]({c}) 1 1
        H 1
        E[b]({b}) X0 Y2
        II_ERROR(0.1) 0 1
        MPP[a]({a}) Z0*Z1 Z1*Z2
        DETECTOR rec[-1]
        CX rec[-2] 2
        PAULI_CHANNEL_1[c]({c}, {c}, {c2}) 0 2
    }}
    DEPOLARIZE1[b]({b}) 0 1 2
    MZZ[a]({a}) 0 1
    DETECTOR rec[-1]
    MPAD[b]({pad}) 0
    M 2
    OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]
"""


def every_kind(a=0.02, b=0.05, c=0.01, pad=None):
    circuit = stim.Circuit(EVERY_KIND.format(a=a, b=b, c=c, c2=2 * c, pad=b if pad is None else pad))
    return circuit, Origins(Sites(circuit), Planter(ErrorModel.of(circuit), approximate=False))


@pytest.mark.parametrize("tag", "abc")
def test_slopes_are_those_of_stims_model(tag):
    _, origins = every_kind()
    usual, step = {"a": 0.02, "b": 0.05, "c": 0.01}[tag], 1e-3
    low, high = (ErrorModel.of(every_kind(**{tag: usual * (1 + h)})[0]).errors.probabilities for h in (-step, step))
    sources = Sources.of(origins.sites, "tag")
    slopes = (origins.slopes @ sources.shares).toarray()[:, sources.records.index({"source": tag})]
    assert np.count_nonzero(slopes) > 3
    assert slopes == pytest.approx((high - low) / (2 * step), rel=1e-6, abs=1e-12)


def test_each_fault_has_a_place_that_stim_gives_it():
    # Stim does not name the flips of MPAD.
    circuit, origins = every_kind(pad=0)
    named = {
        " ".join(str(term.dem_target) for term in error.dem_error_terms): error.circuit_error_locations
        for error in circuit.explain_detector_error_model_errors()
    }
    assert len(named) == len(origins.chances) > 15
    for fault in map(origins.describe, range(len(origins.chances))):
        places = [
            (
                "*".join(f"{t.gate_target.pauli_type}{t.gate_target.value}" for t in one.flipped_pauli_product)
                or "flip",
                one.instruction_targets.gate,
                one.noise_tag,
                one.tick_offset,
                [(f.instruction_offset, f.iteration_index, f.instruction_repetitions_arg) for f in one.stack_frames],
            )
            for one in named[fault["flips"]]
        ]
        frames = [tuple(frame.values()) for frame in fault["stack_frames"]]
        assert (fault["fault"], fault["instruction"].partition("(")[0], fault["tag"], fault["tick"], frames) in places
        assert fault["equivalents"] == len(places) - 1


def test_an_alternative_has_the_chance_that_is_left_to_it():
    circuit = stim.Circuit("""
        E(0.2) X0
        ELSE_CORRELATED_ERROR(0.1) X1
        ELSE_CORRELATED_ERROR(0.1) X0 X1
        M 0 1
        DETECTOR rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-2]
    """)
    origins = Origins(Sites(circuit), Planter(ErrorModel.of(circuit), approximate=True))
    faults = {origins.describe(k)["fault"]: origins.slopes[[k]].sum() for k in range(3)}
    assert faults == pytest.approx({"X0": 0.2, "X1": 0.08, "X0*X1": 0.072})


def test_noise_belongs_to_the_round_of_the_next_measurement():
    looped, fused = "REPEAT 3 {\n M(0.1) 0 1\n}\n", "M(0.1) 0 1 0 1 0 1\n"
    for measurements in looped, fused:
        sites = Sites(stim.Circuit(f"X_ERROR(0.1) 0\n{measurements}X_ERROR(0.1) 1\nM 1\nX_ERROR(0.1) 1"))
        assert sites.rounds.tolist() == [0, 0, 0, 1, 1, 2, 2, 3, 3]


def test_a_block_of_outcomes_has_its_rounds_and_places_from_its_tags():
    sites = Sites(ft.six_ring_preparation(distance=3, p_error=0.01, p_erasure=0.01))
    assert sites.rounds.tolist() == [int(sites.coordinates[qubit][2]) for qubit in sites.qubits.items]
    assert set(sites.rounds) >= {0, 1, 2}
