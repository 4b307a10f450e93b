"""Cases that exclude each other are not independent errors, and whatever rests on the model says so."""

import dataclasses

import numpy as np
import pytest
import sinter
import stim

import ftps_stim as ft
from ftps_stim.cli import main
from ftps_stim.model.error_model import ErrorModel

EITHER_QUBIT = {
    "PAULI_CHANNEL_2": "PAULI_CHANNEL_2(0.02,0,0,0.02,0,0,0,0,0,0,0,0,0,0,0) 0 1",
    "ELSE_CORRELATED_ERROR": "E[tagged](0.02) X0 \n ELSE_CORRELATED_ERROR[tagged](0.02) X1",
}
DEPOLARIZING = f"PAULI_CHANNEL_2({','.join(['0.001'] * 15)}) 0 1"
CONDITIONED = stim.Circuit(f"""
    {EITHER_QUBIT["PAULI_CHANNEL_2"]}
    E(0.00003) X0 X1
    E(0.01) X2 X3 X4
    M 0 1 2 3 4
    DETECTOR[ftps:postselect] rec[-5] rec[-4]
    DETECTOR[ftps:postselect] rec[-3]
    DETECTOR rec[-2]
    DETECTOR rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-4]
""")


def voting(noise):
    """Both detectors fire only with the observable, though two independent flips would be likelier."""
    return stim.Circuit(f"""
        {noise}
        E(0.0001) X0 X1 X2
        M 0 1 2
        DETECTOR rec[-3]
        DETECTOR rec[-2]
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)


def distribution(errors):
    """Of the sum of independent errors, each a probability and its flips as bits."""
    chances = np.eye(4)[0]
    for p, flips in errors:
        chances = (1 - p) * chances + p * chances[np.arange(4) ^ flips]
    return chances


@pytest.mark.parametrize("channel", ["PAULI_CHANNEL_1({}, {}, {})", "HERALDED_PAULI_CHANNEL_1(0.1, {}, {}, {})"])
@pytest.mark.parametrize("cases", [(0.1, 0, 0.1), (0.1, 0.001, 0.2), (0.1, 0.05, 0.2), (0, 0.3, 0), (0.09, 0.01, 0.09)])
def test_a_model_has_approximations_just_if_it_differs_from_its_channel(channel, cases):
    bell = f"H 0 \n CX 0 1 \n {channel.format(*cases)} 0 \n CX 0 1 \n H 0 \n M 0 1"
    model = ErrorModel.of(stim.Circuit(f"{bell} \n DETECTOR rec[-1] \n DETECTOR rec[-2]"))
    flips = [sum(1 << detector for detector in detectors) for detectors, _ in model.errors.effects()]
    x, y, z = cases
    is_exact = np.allclose(distribution(zip(model.errors.probabilities, flips, strict=True))[1:], [x, z, y], 1e-9, 0)
    assert bool(model.approximations) != is_exact


@pytest.mark.parametrize("name", EITHER_QUBIT)
@pytest.mark.parametrize("rule", ["gap", "correlated-gap", "posterior"])
def test_every_decoder_runs_with_a_label_and_one_warning(name, rule, caplog):
    circuit = voting(EITHER_QUBIT[name])
    (sentence,) = ft.Scorer(circuit, rule).approximations
    assert f"{name} exclude each other" in sentence
    assert [sentence in record.getMessage() for record in caplog.records] == [True]
    assert ft.GapDecoder.from_circuit(circuit).approximations == (sentence,)


def test_the_circuits_own_model_keeps_the_label_and_another_is_taken_at_its_word():
    circuit = voting(EITHER_QUBIT["PAULI_CHANNEL_2"])
    own = circuit.detector_error_model(approximate_disjoint_errors=True)
    assert ft.Scorer(circuit, "posterior", dem=own).approximations
    fitted = voting("X_ERROR(0.001) 0 1").detector_error_model()
    assert "exact for the undecomposed model" in repr(ft.Scorer(circuit, "posterior", dem=fitted))


def test_gaps_stay_exact_for_the_edges_where_no_correction_takes_two_cases():
    assert repr(ft.GapDecoder.from_circuit(voting(DEPOLARIZING))).endswith("exact for the edges>")
    assert repr(ft.Scorer(voting(DEPOLARIZING), "posterior")).endswith("approximate>")
    assert repr(ft.GapDecoder.from_circuit(voting("X_ERROR(0.02) 0 1"))).endswith("exact for the undecomposed model>")


def test_a_floor_holds_no_group_that_cannot_happen_and_is_not_stored():
    assert ft.Scorer(CONDITIONED, "gap").floor == pytest.approx(3e-5)
    task = sinter.Task(circuit=voting(f"{DEPOLARIZING} \n X_ERROR(0.01) 2"))
    (statistics,) = ft.collect([task], rules="gap", shots=256, workers=1)
    assert (statistics.floor, statistics.approximations) == (None, ())


def test_statistics_and_policies_from_before_the_label_stay_apart_and_still_select(caplog):
    task = sinter.Task(circuit=CONDITIONED)
    new, other = (ft.collect([task], rules="gap", shots=2000, seed=seed, workers=1)[0] for seed in (1, 2))
    old = dataclasses.replace(other, approximations=())
    with pytest.raises(ValueError, match="different approximations"):
        new + old
    policy = ft.calibrate(old, keep=0.9)
    assert (policy.edges, policy.compile(CONDITIONED).approximations) == (2, new.approximations)
    assert "may differ" not in caplog.text


def test_a_printed_model_comes_with_the_label_that_it_cannot_hold(tmp_path, capsys):
    voting(EITHER_QUBIT["PAULI_CHANNEL_2"]).to_file(path := tmp_path / "voting.stim")
    assert main(["circuit", "--circuit", str(path), "--dem"]) == 0
    assert "exclude each other" in capsys.readouterr().err
