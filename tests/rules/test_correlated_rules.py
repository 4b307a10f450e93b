import math

import numpy as np
import oracles
import pymatching
import pytest
import sinter
import stim

import ftps_stim as ft

RULES = ["correlated-gap", "correlated"]


def memory(distance, rounds, p):
    names = "after_clifford_depolarization", "before_measure_flip_probability", "before_round_data_depolarization"
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, **dict.fromkeys(names, p)
    )


def judged(circuit, rules, shots, **options):
    events, flips = circuit.compile_detector_sampler(seed=3).sample(shots, separate_observables=True)
    kept = ~events[:, list(options.get("postselected", []))].any(axis=1)
    events, flips = events[kept], flips[kept]
    return events, flips, ft.Scorer(circuit, rules, **options).judge(events, flips, rng=np.random.default_rng(0))


def test_it_is_near_maximum_likelihood_on_the_undecomposed_model():
    circuit = memory(3, 2, 0.008)
    events, _, verdicts = judged(circuit, ["gap", *RULES], 20_000)
    errors, _ = oracles.errors_of(circuit.detector_error_model())
    costs = oracles.class_costs(errors, 16, 1, either=lambda a, b: -np.logaddexp(-a, -b))
    flipped = 1 / (1 + np.exp(np.diff(costs[:, events @ (1 << np.arange(16))], axis=0)[0]))
    decided = ft.Scorer(circuit, ["gap", *RULES]).decide(events)
    # The failures expected of these very shots, which have no sampling error of their own.
    expected = {name: np.where(r.predictions[:, 0], 1 - flipped, flipped).sum() for name, (_, r) in decided.items()}
    least = np.minimum(flipped, 1 - flipped).sum()
    assert expected["correlated"] < 1.03 * least < expected["correlated-gap"]
    assert verdicts["correlated"].scores.sum() == pytest.approx(expected["correlated"], rel=0.15)


def test_it_fails_less_than_correlated_matching():
    circuit = memory(5, 3, 0.008)
    events, flips, verdicts = judged(circuit, RULES, 15_000)
    dem = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    theirs = matching.decode_batch(events, enable_correlations=True) != flips
    assert (verdicts["correlated-gap"].wrong != theirs).sum() < 0.1 * theirs.sum()
    # A lead of two standard deviations on the same shots.
    ours = verdicts["correlated"].wrong
    assert ours.sum() < theirs.sum() - 2 * math.sqrt((ours != theirs).sum())


def test_the_limit_changes_only_the_shots_between_and_batches_change_nothing():
    circuit = memory(3, 3, 0.005)
    events, _, verdicts = judged(circuit, ["correlated-gap", "correlated:3", "correlated:inf", "correlated:0"], 500)
    doubtful = np.abs(verdicts["correlated-gap"].signed_gaps) < 3
    assert 0 < doubtful.sum() < 400
    mixed = np.where(doubtful, verdicts["correlated:inf"].scores, verdicts["correlated:0"].scores)
    assert np.array_equal(verdicts["correlated:3"].scores, mixed)
    scorer = ft.Scorer(circuit, "correlated:inf")
    singly = np.vstack([scorer.scores(events[k : k + 1])["correlated:inf"] for k in range(40)])
    assert np.array_equal(singly, verdicts["correlated:inf"].scores[:40])


def test_without_correlations_the_rules_are_best_and_gap():
    circuit = ft.six_ring_preparation(distance=4, p_error=0.01, p_erasure=0.01)
    *_, verdicts = judged(circuit, ["best", "gap", *RULES], 300)
    assert np.array_equal(verdicts["correlated"].scores, verdicts["best"].scores)
    assert np.array_equal(verdicts["correlated-gap"].scores, verdicts["gap"].scores)


@pytest.mark.parametrize(
    ("noise", "suffix", "options"),
    [({"p_erasure": 0.01}, "", {}), ({}, "@2", {}), ({}, "", {"postselected": range(4)})],
    ids=["erasure", "decision round", "post-selection"],
)
def test_two_observables_are_ranked_and_calibrated_on_every_road(noise, suffix, options):
    circuit = ft.planar_preparation(distance=3, noise="uniform", p_error=0.003, **noise)
    *_, verdicts = judged(circuit, [rule + suffix for rule in ["gap", *RULES]], 6000, **options)
    failed = {name: verdict.wrong.any(axis=1) for name, verdict in verdicts.items()}
    for rule in (rule + suffix for rule in RULES):
        assert failed[rule].sum() < 1.05 * failed["gap" + suffix].sum()
        better, worse = np.array_split(failed[rule][np.argsort(verdicts[rule].scores[:, 0])], 2)
        assert 2 * better.sum() < worse.sum()
    if not suffix:
        assert verdicts["correlated"].scores.sum() == pytest.approx(failed["correlated"].sum(), rel=0.25)


@pytest.mark.parametrize("rule", RULES)
def test_a_policy_selects_by_the_rule(rule):
    circuit = memory(3, 3, 0.008)
    (statistics,) = ft.collect([sinter.Task(circuit=circuit)], rules=[rule], shots=4000, seed=1)
    events = circuit.compile_detector_sampler(seed=2).sample(4000)
    assert ft.calibrate(statistics, keep=0.7).compile(circuit, seed=1).select(events).keep.mean() == pytest.approx(
        0.7, abs=0.04
    )


def test_names():
    assert [ft.parse_rule(name).name for name in ["correlated:6", "correlated:25.0@2"]] == [
        "correlated",
        "correlated:25@2",
    ]
    for name in ["correlated:-1", "correlated:nan"]:
        with pytest.raises(ValueError, match="gap in nats"):
            ft.parse_rule(name)
