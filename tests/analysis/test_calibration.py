import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import statistics_of

import ftps_stim as ft
from ftps_stim.collection.histogram import Histogram
from ftps_stim.collection.storage.postselection import Postselection

STATISTICS = statistics_of([6000, 3000, 1000], [6, 150, 400])


@given(st.integers(1, 2), st.integers(1, 100))
def test_the_cutoff_keeps_the_promised_shots_and_errors_of_its_own_sample(levels, percent):
    rng = np.random.default_rng(percent)
    scores, failed = rng.choice([0, 0.01, 0.02, 0.5, 1], (200, levels)), rng.random(200) < 0.2
    statistics = ft.Statistics(rule="a", shots=200, errors=failed.sum(), histogram=Histogram.count(scores, failed))
    policy = ft.calibrate(statistics, keep=percent / 100)
    surely, maybe = (policy.cutoff.keeps(scores, coin) for coin in (1, 0))
    chance = surely + policy.cutoff.share * (maybe & ~surely)
    assert chance.mean() == pytest.approx(policy.promise.keep) == percent / 100
    assert chance @ failed / chance.sum() == pytest.approx(policy.promise.error_rate)


def test_keeping_everything_keeps_scores_never_seen():
    policy = ft.calibrate(STATISTICS, keep=1)
    assert policy.cutoff.keeps([0, 1e9, np.inf], coins=0.999).all()
    assert policy.promise.keep_interval == (1, 1)


@pytest.mark.parametrize("target", [{"keep": 0.5}, {"error_rate": 0.01}])
def test_the_intervals_cover_the_truth(target):
    """Of 200 calibrations, 5% would be 10, give or take 3."""
    rng = np.random.default_rng(0)
    mass, risk = np.full(30, 1 / 30), np.geomspace(0.002, 0.2, 30)
    misses = np.zeros(2)
    for _ in range(200):
        shots = rng.multinomial(20_000, mass)
        policy = ft.calibrate(statistics_of(shots, rng.binomial(shots, risk)), **target)
        kept = mass * np.clip(policy.cutoff.bins[0] - 1000 + policy.cutoff.share - np.arange(30), 0, 1)
        (fewest, most), (low, high) = policy.promise.keep_interval, policy.promise.error_interval
        misses += [not fewest <= kept.sum() <= most, not low <= kept @ risk / kept.sum() <= high]
        assert high <= target.get("error_rate", 1)
    assert misses.max() <= 18


@pytest.mark.parametrize(
    ("statistics", "target", "message"),
    [
        (STATISTICS, {}, "either a keep fraction or an error rate"),
        (STATISTICS, {"keep": 0.5, "error_rate": 0.1}, "either a keep fraction or an error rate"),
        (STATISTICS, {"keep": 56}, "keep fraction 56"),
        (STATISTICS, {"keep": float("nan")}, "keep fraction nan"),
        (STATISTICS, {"error_rate": 0}, "error rate 0"),
        (STATISTICS, {"error_rate": 0.001}, r"lowest that they support is 0\.00[23]\d*, keeping 0\.6"),
        ([STATISTICS], {"keep": 0.5}, "Give one Statistics"),
        (statistics_of([1000], [0]), {"error_rate": 1e-4}, "collect more shots"),
        (statistics_of([40], [0], discards=60), {"keep": 0.5}, "leaves only 0.4"),
        (statistics_of([40], [0], postselection=Postselection(observables=(1,))), {"keep": 0.5}, "L1 .* cannot see"),
    ],
)
def test_refusals(statistics, target, message):
    with pytest.raises(ValueError, match=message):
        ft.calibrate(statistics, **target)
