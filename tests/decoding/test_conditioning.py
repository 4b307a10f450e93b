"""Post-selected detectors shape the model."""

import math

import numpy as np
import oracles
import pytest
import stim

import ftps_stim as ft
from ftps_stim.model import groups


def w(p):
    return math.log((1 - p) / p)


def flagged(tag=""):
    """A three-bit code, and two faults that each raise the same three flags. Together they flip every bit."""
    return stim.Circuit(f"""
        X_ERROR(0.01) 0 1 2
        E(0.1) X0 X1 X3 X4 X5
        E(0.2) X2 X3 X4 X5
        M 0 1 2 3 4 5
        DETECTOR rec[-6] rec[-5]
        DETECTOR rec[-5] rec[-4]
        DETECTOR{tag} rec[-3]
        DETECTOR{tag} rec[-2]
        DETECTOR{tag} rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-6]
    """)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ft.GapDecoder.from_circuit(flagged(), postselected=np.arange(2, 5)),
        lambda: ft.GapDecoder.from_circuit(flagged("[ftps:postselect]")),
        lambda: ft.GapDecoder.from_dem(flagged("[ftps:postselect]").detector_error_model()),
    ],
)
def test_faults_that_cancel_on_the_flags_cap_the_gap(build):
    decoder = build()
    assert (decoder.postselected, decoder.approximations) == ((2, 3, 4), ())
    assert decoder.decode([0] * 5).gaps == pytest.approx([w(0.1) + w(0.2)], abs=1e-5)
    with pytest.raises(ValueError, match=r"Shot 1.*post-selected detector D3"):
        decoder.decode_batch([[0] * 5, [0, 0, 0, 1, 0]])


def test_pruning_needs_consent_and_adds_equal_groups(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_ERRORS", 4)
    pairs = [(0.1, (1, 2, 3), 1), (0.2, (1, 2, 3), 0), (0.02, (0, 1, 2, 3), 1), (0.03, (0, 1, 2, 3), 0)]
    model = stim.DetectorErrorModel(oracles.model_text([*pairs, (1e-5, (1, 2, 3, 4), 0), (0.1, (0,), 0)]))
    with pytest.raises(ValueError, match=r"not be exact.*approximate=True"):
        ft.GapDecoder.from_dem(model, postselected=[1, 2, 3])
    decoder = ft.GapDecoder.from_dem(model, postselected=[1, 2, 3], approximate=True)
    assert "likeliest groups" in decoder.approximations[0]
    odds = math.exp(-w(0.1) - w(0.2)) + math.exp(-w(0.02) - w(0.03))
    assert decoder.decode([0] * 5).gaps == pytest.approx([-math.log(odds)], abs=1e-5)


def memory(distance, rounds, p):
    noise = {"after_clifford_depolarization": p, "before_round_data_depolarization": p}
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=rounds, **noise)


def test_post_selected_x_checks_leave_the_true_gaps_of_a_memory():
    circuit = memory(3, 2, 0.003)
    places = circuit.get_detector_coordinates()
    flags = [k for k, (x, y, _) in places.items() if [x, y, 0] not in places.values()]
    shots = np.flatnonzero(~oracles.bits(range(2**16), 16)[:, flags].any(axis=1))
    decoder = ft.GapDecoder.from_circuit(circuit, postselected=flags)
    costs = oracles.class_costs(oracles.merged(oracles.errors_of(circuit.detector_error_model())[0]), 16, 1)
    oracles.assert_matches(decoder.decode_batch(oracles.bits(shots, 16)), costs[:, shots], tolerance=1e-3)
    assert decoder.decode([0] * 16).gaps == pytest.approx([16.01], abs=0.005)
    assert decoder.approximations == ()


def test_post_selection_never_makes_a_matchable_circuit_need_consent(caplog):
    scorer = ft.Scorer(memory(3, 4, 0.003), "gap", postselected=range(20))
    assert "likeliest groups" in scorer.approximations[0] and "likeliest groups" in caplog.text
    caplog.clear()
    ft.Scorer(memory(3, 4, 0.003), "gap", postselected=range(20), approximate=True)
    assert "likeliest groups" not in caplog.text


def test_the_effort_is_bounded(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_SUMS", 2000)
    rng = np.random.default_rng(1)
    errors = [(0.001, (0, *(1 + rng.choice(200, 3, replace=False))), k % 2) for k in range(4000)]
    sums = []
    nlargest = groups.heapq.nlargest
    monkeypatch.setattr(groups.heapq, "nlargest", lambda *a, **k: sums.append(nlargest(*a, **k)) or sums[-1])
    model = stim.DetectorErrorModel(oracles.model_text([*errors, (0.1, (0,), 1)]))
    assert ft.GapDecoder.from_dem(model, postselected=range(1, 201), approximate=True).approximations
    assert 0 < sum(len(bucket) ** 2 // 2 for bucket in sums) <= 2 * 2000


def test_erasure_on_a_flag_is_exact_only_with_its_herald_post_selected_too():
    circuit = stim.Circuit("HERALDED_ERASE(0.1) 3") + flagged()
    circuit += stim.Circuit("DETECTOR rec[-7]" + "\n DETECTOR[ftps:postselect] rec[-1]" * 3)
    decoder = ft.GapDecoder.from_circuit(circuit, postselected=[2, 3, 4, 5])
    assert decoder.decode([0] * 9).gaps == pytest.approx([w(0.1) + w(0.2)], abs=1e-5)
    assert decoder.approximations == ()
    errors = [(0.1, (0,), 1), (0.1, (1,), 0), (0.1, (2,), 0), (0.01, (0, 1, 2), 1)]
    decoder = ft.GapDecoder.from_circuit(oracles.circuit_of(errors, [2], 3, 1), postselected=[2])
    assert "post-selected detectors are split" in decoder.approximations[0]


@pytest.mark.parametrize("detectors", [[5], [-1], [True, False], [0.5], "D2"])
def test_other_things_than_indices_are_refused(detectors):
    with pytest.raises(ValueError, match="not an index from 0 to 4"):
        ft.GapDecoder.from_circuit(flagged(), postselected=detectors)
