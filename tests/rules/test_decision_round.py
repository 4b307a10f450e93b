import math

import numpy as np
import oracles
import pytest
import stim

import ftps_stim as ft

RULES = ["gap", "nested", "radial:0.1", "annular:1", "distance:1", "no-syndrome", "best"]


@pytest.mark.parametrize("decision_round", [1, 2, 4])
@pytest.mark.parametrize(
    "circuit",
    [
        ft.six_ring_preparation(distance=4, p_error=0.01, p_erasure=0.02),
        ft.six_ring_preparation(distance=4, p_error=0, p_erasure=0.05),
        ft.planar_preparation(distance=3, depth=4, p_error=0.02, p_erasure=0.02),
        ft.planar_preparation(distance=3, depth=4, noise="uniform", p_error=0.005),
    ],
)
def test_later_detectors_cannot_change_a_score(circuit, decision_round):
    scorer = ft.Scorer(circuit, [f"{rule}@{decision_round}" for rule in RULES])
    shots = circuit.compile_detector_sampler(seed=0).sample(100)
    later = np.array([position[-1] >= decision_round for position in circuit.get_detector_coordinates().values()])
    scrambled = shots ^ (later & (np.random.default_rng(0).random(shots.shape) < 0.5))
    before, after = scorer.scores(shots), scorer.scores(scrambled)
    assert later.any()
    assert all(np.array_equal(before[name], after[name]) for name in before)
    assert len(np.unique(before[f"best@{decision_round}"])) > 1


def test_an_event_at_the_cut_is_completed_by_its_lightest_explanation():
    """One check measured twice. A lone early event is likeliest a wrong measurement, which the next round repeats."""
    errors = [(0.01, (0,), 1), (0.02, (0,), 0), (0.2, (0, 1), 0), (0.01, (1,), 1), (0.02, (1,), 0)]
    text = str(oracles.circuit_of(errors, [], 2, 1))
    circuit = stim.Circuit(text.replace("DETECTOR ", "DETECTOR(0) ", 1).replace("DETECTOR ", "DETECTOR(1) ", 1))
    scorer = ft.Scorer(circuit, "gap@1")
    assert -math.log(scorer.scores([[1, 0]])["gap@1"][0, 0]) == pytest.approx(math.log(99 * 49 / 4), abs=1e-5)
    # Success is still decided by what really happened next.
    verdict = scorer.judge([[1, 0]], [[0]], rng=np.random.default_rng(0))["gap@1"]
    assert verdict.signed_gaps[0, 0] == pytest.approx(math.log(99 / 49), abs=1e-5)


def test_the_best_rule_counts_edges_still_to_come_for_half():
    errors = [(0.01, (0,), 1), (0.01, (0, 1), 0), (0.01, (1, 2), 0), (0.01, (2,), 0)]
    text = str(oracles.circuit_of(errors, [], 3, 1))
    for time in "011":
        text = text.replace("DETECTOR ", f"DETECTOR({time}) ", 1)
    scores = ft.Scorer(stim.Circuit(text), "best,best@1").scores([[0, 0, 0]])
    assert [scores[name][0, 0] for name in scores] == pytest.approx([1 / (1 + 99**4), 1 / (1 + 99**3)], rel=1e-3)


@pytest.mark.parametrize(("positions", "message"), [(["0, 0", "0, 2"] * 2, "not time"), ("1122", "sees no detector")])
def test_coordinates_that_give_no_first_round_are_refused(positions, message):
    text = str(oracles.circuit_of([(0.1, (d,), 1) for d in range(4)], [], 4, 1))
    for position in positions:
        text = text.replace("DETECTOR ", f"DETECTOR({position}) ", 1)
    with pytest.raises(ValueError, match=message):
        ft.Scorer(stim.Circuit(text), "gap@1")


def test_a_round_after_the_last_detector_is_refused():
    with pytest.raises(ValueError, match="at most 3"):
        ft.Scorer(ft.six_ring_preparation(distance=3, p_error=0.01), "gap@4")


@pytest.mark.parametrize(("order", "rising"), [((2, 0, 1), 1), ((0, 1, 0, 2), 4), ((0, 1, 2, 0), None)])
@pytest.mark.parametrize("as_model", [False, True])
def test_time_must_rise_with_the_measurements(order, rising, as_model):
    memory = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, after_reset_flip_probability=0.01
    )
    circuit = stim.Circuit()
    for line in memory.flattened():
        arguments = line.gate_args_copy()
        circuit.append(
            line.name, line.targets_copy(), [arguments[k] for k in order] if line.name == "DETECTOR" else arguments
        )
    source = {"circuit": None, "dem": circuit.detector_error_model()} if as_model else {"circuit": circuit}
    if rising:
        with pytest.raises(ValueError, match=f"coordinate {rising} that rises"):
            ft.Scorer(rules="gap@2", **source)
    else:
        shots = memory.compile_detector_sampler(seed=0).sample(100)
        ours, usual = ft.Scorer(rules="gap@2", **source).scores(shots), ft.Scorer(memory, "gap@2").scores(shots)
        np.testing.assert_allclose(ours["gap@2"], usual["gap@2"])
