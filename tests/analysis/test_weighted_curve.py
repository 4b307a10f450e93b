"""Curves, policies and plans from weighted shots, against a model whose every outcome can be listed."""

import dataclasses

import numpy as np
import pytest
import sinter
from tilted import Tilted, weighted_statistics

import ftps_stim as ft
from ftps_stim.analysis.promise import Audit
from ftps_stim.collection.doubts import doubts
from ftps_stim.rules.bins import SCORE_BINS

DEEP, NOISY = Tilted(15, 0.02), Tilted(7, 0.15)


@pytest.mark.parametrize(
    ("code", "shots", "discards"),
    [
        (DEEP, 3000, [0, 1e-9, 1e-6, 1e-4, 0.01, 0.1]),
        (Tilted(8, 0.01), 2000, [0.01, 0.1]),
        (DEEP, 300, [0, 1e-6, 0.01]),
        (Tilted(13, 0.1, pass_rate=0.2), 4000, [0.82, 0.85, 0.9]),
    ],
)
def test_intervals_hold_and_no_check_cries_wolf(code, shots, discards):
    keeps = 1 - np.array(discards)
    truth, runs = code.error_rate(keeps), [code.statistics(seed, shots) for seed in range(200)]
    low, high = np.transpose([ft.Curve.of(one).error_interval(keeps) for one in runs], (1, 0, 2))
    assert ((low <= truth) & (truth <= high)).mean(axis=0).min() >= 0.9
    assert not any(map(doubts, runs))
    if (code, shots) == (DEEP, 3000):
        assert truth[4] < 1e-20
        assert (np.median(high[:, :5] / np.maximum(low[:, :5], 1e-99), axis=0) < 5).all()


def test_failures_too_light_to_move_the_keep_fraction_still_count():
    code = Tilted(15, 0.0005)
    curve = ft.Curve.of(code.statistics(1, 20_000))
    assert (curve.largest_keep, curve.weighted, code.error_rate(1) < 1e-22) == (1, True, True)
    assert curve.error_rate(1.0) == pytest.approx(code.error_rate(1), rel=0.25, abs=0)


@pytest.mark.parametrize("gap", [10, 30, 50, 70])
def test_the_bins_are_fine_enough_at_depth(gap):
    """Shots thin out tenfold for each 3 nats, and fail with odds exp(-gap). Cuts inside a bin err by under 1.5%."""
    gaps = np.linspace(gap + 30, gap - 20, 200_000)
    shots = 10 ** (gaps / 3) * (gaps < gap + 3)
    errors = shots / (1 + np.exp(gaps))
    bins = SCORE_BINS.index(np.exp(-gaps))
    curve = ft.Curve(
        shots=np.bincount(bins, 1e15 * shots / shots.sum()), errors=np.bincount(bins, 1e15 * errors / shots.sum())
    )
    near = np.abs(gaps - gap) < 1
    kept = np.cumsum(shots)[near]
    assert curve.error_rate(kept / shots.sum()) == pytest.approx(np.cumsum(errors)[near] / kept, rel=0.015, abs=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shots", [1, 2, 5, 20])
def test_a_few_shots_give_wide_intervals(shots):
    keeps = np.array([1e-9, 0.5, 1])
    for seed in range(5):
        curve = ft.Curve.of(DEEP.statistics(seed, shots))
        low, high = curve.error_interval(keeps)
        assert (low <= curve.error_rate(keeps)).all() and (high > 0.01).all() and not curve.is_settled(keeps).any()


def test_a_cut_inside_the_best_score_is_not_widened_by_the_next():
    code = Tilted(5, 0.001)
    curve = ft.Curve.of(code.statistics(1, 5000))
    low, high = curve.error_interval(0.9)
    assert low < code.error_rate(0.9) < high < 2 * low
    assert curve.error_interval(1e-6) == pytest.approx((low, high), abs=0)


def test_a_rule_with_one_score_keeps_just_what_it_is_asked_to():
    task = sinter.Task(circuit=ft.six_ring_preparation(distance=3, p_error=0.001))
    curve = ft.Curve.of(ft.collect([task], rules="pymatching", sampler="rare", shots=2000, seed=1, workers=1)[0])
    for keep in np.linspace(0.05, 0.95, 19):
        assert curve.keep_interval(keep) == pytest.approx((keep, keep), abs=1e-6)


def test_shots_lost_to_an_observable_are_hard_discards():
    flips, weights = NOISY.draw(np.random.default_rng(1), 50_000)
    curve = ft.Curve.of(weighted_statistics(*NOISY.judge(flips), weights, lost=flips[:, -1]))
    assert curve.largest_keep == pytest.approx(1 - NOISY.chances[-1], abs=0.02)


def spoiled(change, **fields):
    flips, weights = NOISY.draw(np.random.default_rng(1), 50_000)
    scores, failed = NOISY.judge(flips)
    return weighted_statistics(
        scores, failed, dataclasses.replace(weights, values=weights.values * change(failed)), **fields
    )


@pytest.mark.parametrize(
    ("change", "floor", "message"),
    [
        (lambda failed: 1.2, None, "The mean weight is 1.2"),
        (lambda failed: np.where(failed, 0.25, 1), None, "with nothing planted"),
        (lambda failed: np.where(failed, 3, 1), None, "with nothing planted"),
        (lambda failed: 1, 0.005, "below the floor of 0.005"),
    ],
)
def test_wrong_weights_are_caught_and_nothing_is_promised(change, floor, message):
    one = spoiled(change, floor=floor)
    (row,) = ft.report(one)
    assert message in row["doubts"] and row["error_rate_unsettled"]
    with pytest.raises(ValueError, match=f"unsettled.*{message}"):
        ft.calibrate(one, keep=0.9)


def test_a_policy_keeps_its_promise(tmp_path):
    missed = 0
    for seed in range(20):
        policy = ft.calibrate(DEEP.statistics(seed, 4000), error_rate=1e-16)
        (tied,), share = policy.cutoff.bins, policy.cutoff.share
        keep, rate = DEEP.outcome(lambda scores, t=tied, s=share: np.clip(t + s - SCORE_BINS.index(scores), 0, 1))
        assert 1e-17 < rate <= 1e-16
        missed += not policy.promise.keep_interval[0] <= keep <= policy.promise.keep_interval[1]
    assert missed <= 3
    policy.save(tmp_path / "policy.json")
    assert ft.Policy.load(tmp_path / "policy.json") == policy


def test_a_few_failures_break_a_promise_from_weighted_shots(caplog):
    audit = Audit(ft.calibrate(DEEP.statistics(1, 4000), keep=1).promise)
    audit.add(np.ones(10**6, dtype=bool), np.arange(10**6) < 3)
    assert "misses its promise: its error rate" in caplog.text


def test_nothing_is_promised_on_a_few_weighted_failures():
    one, few = DEEP.statistics(1, 4000), DEEP.statistics(1, 100)
    assert ft.Curve.of(one).is_settled(np.array([0.5, 0.9999])).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"0\.5 kept is unsettled.*keep another fraction, such as 0\.9"):
        ft.calibrate(one, keep=0.5)
    with pytest.raises(ValueError, match="do not establish"):
        ft.calibrate(one, error_rate=1e-24)
    for promise in (
        lambda: ft.calibrate(few, error_rate=0.1),
        lambda: ft.plan_distillation(few, p_init=0, target=1e-9),
        lambda: ft.FailureProbability.fit(few.histogram),
    ):
        with pytest.raises(ValueError, match=r"unsettled.*Collect more shots"):
            promise()


def test_a_plan_rests_on_a_settled_bound():
    one = DEEP.statistics(1, 4000)
    plans = ft.plan_distillation(one, p_init=0, target=1e-15, max_levels=0)
    assert plans.baseline is None and plans.lowest_p_prep > 1e-23
    assert ft.Curve.of(one).is_settled(plans.best.keep)
    assert DEEP.error_rate(plans.best.keep) <= plans.best.p_enc <= 1e-15


def test_failure_probabilities_follow_the_true_odds():
    fit = ft.FailureProbability.fit(DEEP.statistics(1, 100_000).histogram)
    odds = np.geomspace(1e-15, 0.1, 15)
    assert np.abs(np.log(fit.of_scores(odds) * (1 + odds) / odds)).max() < np.log(3)


def test_a_rule_that_the_recipes_do_not_aim_at_gets_a_higher_upper_end():
    one = DEEP.statistics(1, 3000)
    plain, early, other = (
        ft.Curve.of(dataclasses.replace(one, rule=rule)).error_interval(0.99)
        for rule in ("gap", "radial:0.1@2", "correlated-gap")
    )
    assert plain == early and other[0] == plain[0] and other[1] > 1.05 * plain[1]
