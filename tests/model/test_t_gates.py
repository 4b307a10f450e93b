"""The closed form, its refusals and the decoder's model, against a density matrix."""

import numpy as np
import pytest
import stim
from density_matrix import outcomes
from t_circuits import (
    checked_state,
    commutes,
    distillation,
    distilled,
    means,
    random_gates,
    with_any_t_state,
)

import ftps_stim as ft
from ftps_stim.files.models import read_circuit
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.sampling.names import build_sampler

SHOTS = 40_000


def assert_sampled(circuit, chances, sampler):
    """Each outcome's count is within five standard deviations and three shots, and an impossible one never comes."""
    passed = build_sampler(sampler, circuit, (), approximate=False).sample(np.random.default_rng(1), SHOTS)
    bits = [
        np.unpackbits(rows, axis=1, count=count, bitorder="little")
        for rows, count in [(passed.events, circuit.num_detectors), (passed.observables, circuit.num_observables)]
    ]
    counts = np.bincount(np.hstack(bits) @ 2 ** np.arange(len(chances).bit_length() - 1), minlength=len(chances))
    expected = SHOTS * chances.clip(0)
    assert (abs(counts - expected) <= 5 * np.sqrt(expected) + 3 * (expected > 1e-5)).all(), circuit


def test_random_circuits_have_the_outcomes_of_a_density_matrix():
    rng, plain, with_t_state = np.random.default_rng(5), 0, 0
    while plain + with_t_state < 16:
        if not commutes(gates := random_gates(rng)):
            continue
        values = means(gates)
        circuit, states = with_any_t_state(gates, values, rng)
        assert_sampled(circuit, outcomes(circuit, ends_in_t_state=bool(states)), rng.choice(["stim", "errors"]))
        plain, with_t_state = plain + (not states), with_t_state + bool(states)

        # One parity of each mean that is not 1.
        for size, targets in {round(abs(mean), 3): targets for targets, mean in values.items()}.items():
            if size < 1:
                with pytest.raises(ValueError, match=r"D0 in line \d+ .* is random without noise"):
                    TGates.of(gates + stim.Circuit(f"DETECTOR {targets}"))
            if size not in (1, 0.707):
                with pytest.raises(ValueError, match=r"L0, which ends in line \d+ .* is random without noise"):
                    TGates.of(gates + stim.Circuit(f"OBSERVABLE_INCLUDE(0) {targets}"))
    assert min(plain, with_t_state) >= 3


@pytest.mark.parametrize("sampler", ["stim", "errors"])
@pytest.mark.parametrize("circuit", [distillation("DEPOLARIZE1(0.06)"), checked_state(0.05)], ids=["15", "checked"])
def test_the_sign_of_a_t_state_flips_as_its_mean_says(circuit, sampler):
    assert_sampled(circuit, outcomes(circuit, ends_in_t_state=True), sampler)


@pytest.mark.parametrize("noise", ["HERALDED_ERASE(0.3) 0\nDETECTOR rec[-1]", "PAULI_CHANNEL_1(0.3, 0, 0.4) 0"])
def test_erasure_and_exclusive_cases_are_sampled_exactly(noise):
    circuit = stim.Circuit(f"RX 0\nS[T] 0\n{noise}\nS_DAG[T] 0\nMX 0\nDETECTOR rec[-1]")
    assert_sampled(circuit, outcomes(circuit), "stim")


def test_two_t_states_have_a_sign_each():
    circuit = stim.Circuit("RX 0 1\nS[T] 0 1\nX_ERROR(0.2) 0\nZ_ERROR(0.1) 1\nS[T] 0 0\nMX 0 1")
    circuit += stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-2]\nOBSERVABLE_INCLUDE(1) rec[-1]")
    # The X error takes the first state from 135 degrees to 45.
    assert_sampled(circuit, np.outer([0.9, 0.1], [0.8, 0.2]).ravel(), "stim")


def test_distillation_meets_its_closed_form():
    circuit = distillation("Z_ERROR(0.1)")
    passed = build_sampler("errors", circuit, range(4), approximate=False).sample(np.random.default_rng(1), 400_000)
    passes, rate = distilled(0.1)
    assert len(passed.places) / 400_000 == pytest.approx(passes, rel=0.015)  # five standard deviations
    assert passed.observables.mean() == pytest.approx(rate, rel=0.08)
    assert ErrorModel.of(circuit).approximations == ()


def test_the_model_has_the_outcomes_of_single_faults():
    circuit = checked_state(1e-5)
    model, chances = ErrorModel.of(circuit), outcomes(circuit, ends_in_t_state=True)
    listed = np.zeros(len(chances))
    for (detectors, mask), chance in zip(model.errors.effects(), model.errors.probabilities, strict=True):
        listed[sum(1 << d for d in detectors) | mask << circuit.num_detectors] = chance
    np.testing.assert_allclose(listed[1:], chances[1:], rtol=1e-3, atol=2e-8)
    assert model.dem.get_detector_coordinates() == circuit.get_detector_coordinates()
    assert model.postselected == (0, 3)
    assert "invert T gates" in model.approximations[0]


def test_the_model_explains_what_only_two_faults_cause():
    circuit = stim.Circuit("RX 0\nS[T] 0\nCX 0 1\nE(0.2) X0 X1\nE(0.2) X0 X2\nS_DAG[T] 0\nCX 0 1\nMX 0\nM 1 2")
    circuit += stim.Circuit("DETECTOR rec[-1]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-3]\nDETECTOR rec[-3]")
    reached = {0}
    for detectors, mask in ErrorModel.of(circuit).errors.effects():
        reached |= {other ^ (sum(1 << d for d in detectors) | mask << 3) for other in reached}
    assert set(np.flatnonzero(outcomes(circuit) > 1e-9)) <= reached


@pytest.mark.parametrize("noise", [{"noise": "si1000"}, {"p_erasure": 0.02}])
def test_the_planar_blocks_stand_in_is_exact(noise):
    stand_in = ft.planar_preparation(distance=3, p_error=0.004, **noise)
    # The block's reference qubit becomes a T state, and its second observable measures that state's X.
    text, (reference, magic) = (
        str(stand_in),
        (t.value for t in next(i for i in stand_in if i.name == "CX").targets_copy()),
    )
    lines = (
        text.replace(f"CX {reference} {magic}", f"H {magic}\nS[T] {magic}").replace(f"*X{reference}", "").split("\n")
    )
    real = stim.Circuit("\n".join(line for line in lines if f"*Z{reference}" not in line and "INCLUDE(0)" not in line))
    ours, theirs = ErrorModel.of(real), ErrorModel.of(stand_in)
    assert ours.approximations == ()
    expected = theirs.errors.take(np.arange(len(theirs.errors)))
    expected.masks[:] &= 2
    expected = expected.merged()
    assert ours.errors.effects() == expected.effects()
    np.testing.assert_allclose(ours.errors.probabilities, expected.probabilities, rtol=1e-9)
    assert ours.floor == pytest.approx(expected.probabilities[expected.widths == 0].sum())
    assert ft.GapDecoder.from_circuit(real).approximations == ()


def test_a_file_may_spell_them_as_other_simulators_do(tmp_path):
    path = tmp_path / "t.stim"
    path.write_text(
        "RX 0\r\nREPEAT 2 {\r\n\tt 0 # twice\r\n}\r\nT_DAG[undo] 0 0\r\nEXP_VAL X0\r\nMX 0\r\nDETECTOR rec[-1]"
    )
    assert read_circuit(path) == stim.Circuit("RX 0\nREPEAT 2 {\nS[T] 0\n}\nS_DAG[T:undo] 0 0\nMX 0\nDETECTOR rec[-1]")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (
            "REPEAT 2 {\nT 1 0\n}\nH 0\nT_DAG 1\nT_DAG 0",
            r"qubit 0 in line 4 \(`T 1 0`\) does not commute .* 0 in line 8",
        ),
        ("T 0\nMX 0\nCX rec[-1] 1\nT 1", r"line 3 .* does not commute with the gate on qubit 1 in line 6"),
        ("T 0\nMX 1 0\nDETECTOR rec[-2]\nDETECTOR rec[-1]", r"D1 in line 6 \(`DETECTOR rec\[-1\]`\) is random"),
        ("T 0\nM 1\nDETECTOR rec[-1]", "D0 in line 5 .* is random"),
        ("T 0 1\nMXX 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]", "L0, which ends in line 5 .* is random"),
        ("OBSERVABLE_INCLUDE(0) X0\nT 0", "L0, which ends in line 3 .* before a T gate"),
        ("T 0\nR_Z(0.1) 0", r"`R_Z\(0.1\) 0` in line 4 stands for a non-Clifford gate other than T"),
        ("REPEAT 2000 {\nT 0\n}", "2,000 T gates; the limit is 1,024"),
    ],
)
def test_what_the_closed_form_does_not_cover_is_refused_with_its_line(body, cause, tmp_path):
    path = tmp_path / "t.stim"
    path.write_text(f"# A comment counts as a line.\nRX 0 1\n{body}")
    with pytest.raises(ValueError, match=f"t.stim: .*{cause}"):
        read_circuit(path)


def test_no_decoder_takes_an_erasure_that_inverts_a_gate():
    circuit = stim.Circuit("RX 0\nS[T] 0\nHERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]\nS_DAG[T] 0\nMX 0")
    with pytest.raises(ValueError, match="heralded channel can invert a later T gate"):
        ft.Scorer(circuit + stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-1]"), "gap")


def test_two_faults_that_undo_each_other_do_not_cap_the_gap():
    """Each X0 inverts the gate, and leaves the observable to a coin. Only both can pass, and they leave it alone."""
    noise = "E(0.01) X0 X1 X2\nE(0.01) X0 X1\nX_ERROR(0.01) 2\nE(1e-6) Z0 X3\nX_ERROR(0.1) 3"
    circuit = stim.Circuit(f"RX 0\nS[T] 0\n{noise}\nS_DAG[T] 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]\nM 1 2 3")
    circuit += stim.Circuit("DETECTOR[ftps:postselect] rec[-3]\nDETECTOR rec[-2]\nDETECTOR rec[-1]")
    groups = ErrorModel.of(circuit).groups
    chances = dict(zip(groups.effects(), groups.probabilities, strict=True))
    assert chances[(1,), 0] == pytest.approx(1e-4, rel=0.03)
    assert max(chances[(1,), 1], chances.get(((), 1), 0)) < 1e-8
    gaps = ft.GapDecoder.from_circuit(circuit, approximate=True).decode_batch(np.zeros((1, 3), dtype=bool)).gaps
    assert gaps[0, 0] == pytest.approx(np.log(9e6), abs=0.01)


def test_a_pair_that_passes_by_chance_has_that_chance():
    noise = "E(0.001) X0 X1 X2\nE(0.002) X1 X3 X4"
    circuit = stim.Circuit(f"RX 0\nS[T] 0\n{noise}\nS_DAG[T] 0\nMX 0\nM 1 2 3 4\nOBSERVABLE_INCLUDE(0) rec[-1]")
    circuit += stim.Circuit("DETECTOR rec[-5]\nDETECTOR rec[-4]\nDETECTOR rec[-3]\nDETECTOR rec[-2]")
    groups, chances = ErrorModel.of(circuit, postselected=[0, 1]).groups, outcomes(circuit)
    assert groups.effects() == [((2, 3), 1)]
    assert groups.probabilities[0] == pytest.approx(chances[0b11100] / chances[0], rel=1e-4)
