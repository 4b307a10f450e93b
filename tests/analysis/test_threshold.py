import math

import numpy as np
import pytest
from scipy import stats

from ftps_stim.analysis.threshold import estimate_threshold


def majority_vote(sizes, noise):
    """A repetition code whose bits flip with 5 * noise: every odd size fails half the time at noise 0.1."""
    sizes, noise = (grid.ravel() for grid in np.meshgrid(sizes, noise))
    return sizes, noise, stats.binom.sf(sizes // 2, sizes, 5 * noise)


def exact(sizes, noise, shots=10**9):
    sizes, noise, rates = majority_vote(sizes, noise)
    return {"sizes": sizes, "noise": noise, "shots": np.full(len(sizes), shots), "errors": np.round(rates * shots)}


@pytest.mark.parametrize("noise", [np.linspace(0.083, 0.113, 5), np.linspace(0.01, 0.19, 24)])
def test_majority_votes_cross_at_one_half(noise):
    found = estimate_threshold(**exact([5, 11, 21], noise))
    assert found.value == pytest.approx(0.1, rel=2e-3)
    assert found.crossings == pytest.approx({(5, 11): 0.1, (11, 21): 0.1}, rel=2e-3)


def test_sizes_need_not_share_their_points():
    small, large = exact([5], np.linspace(0.08, 0.12, 6)), exact([21], np.linspace(0.093, 0.11, 4))
    found = estimate_threshold(**{key: np.append(small[key], large[key]) for key in small})
    assert found.value == pytest.approx(0.1, rel=2e-3)


def test_the_interval_covers_the_truth_and_matches_the_scatter():
    """Of 100 intervals at 95%, more than 11 miss with probability 0.4%. The scatter is known to 7%."""
    sizes, noise, rates = majority_vote([5, 11, 21], np.linspace(0.087, 0.115, 5))
    rng = np.random.default_rng(0)
    shots = np.full(len(sizes), 5000)
    found = [
        estimate_threshold(sizes=sizes, noise=noise, shots=shots, errors=rng.binomial(shots, rates)) for _ in range(100)
    ]
    low, high = np.transpose([one.interval for one in found])
    assert np.sum((low > 0.1) | (high < 0.1)) <= 11
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * np.std([one.value for one in found]), rel=0.25)


def saturating(size, noise):
    return 0.75 / (1 + np.exp(1.1 - 0.8 * size**0.8 * np.log(noise / 0.0108)))


def linear_in_noise(size, noise):
    return 0.5 / (1 + np.exp(0.6 - 0.9 * size**0.7 * (noise / 0.0108 - 1)))


def voting(size, noise):
    return stats.binom.sf(size // 2, size + 1, noise / 0.0216)


@pytest.mark.parametrize("curves", [saturating, linear_in_noise, voting])
@pytest.mark.parametrize(
    "per_mille", [[2, 5, 10, 15, 20], [4, 8, 12, 16, 20], [7, 9, 11, 13, 15], [2, 4, 8, 12], [5, 10, 20], [8, 14]]
)
def test_the_interval_allows_for_bias_on_a_coarse_grid(curves, per_mille):
    """The curves cross at 0.0108. With these shots the fit's bias is several times its scatter."""
    sizes, noise = (grid.ravel() for grid in np.meshgrid([8, 12, 16], np.divide(per_mille, 1000)))
    shots = np.full(len(sizes), 100_000)
    errors = np.random.default_rng(0).binomial(shots, curves(sizes, noise))
    low, high = estimate_threshold(sizes=sizes, noise=noise, shots=shots, errors=errors).interval
    assert low < 0.0108 < high
    assert high - low < 1.1 * np.diff(per_mille).max() / 1000


def test_an_interval_that_leaves_the_sweep_is_open():
    found = estimate_threshold(**exact([5, 7], [0.08, 0.09, 0.101], shots=1000))
    assert found.interval[1] == math.inf


@pytest.mark.parametrize(
    ("sizes", "noise", "message"),
    [
        ([5, 11], [0.02, 0.04, 0.06], "higher noise"),
        ([5, 11], [0.12, 0.14, 0.16], "lower noise"),
        ([5], [0.08, 0.12], "two or more sizes"),
        ([5, 11], [0.1], "two or more sizes"),
        ([5, 11], [0, 0.12], "above 0"),
    ],
)
def test_points_with_no_crossing_are_refused(sizes, noise, message):
    with pytest.raises(ValueError, match=message):
        estimate_threshold(**exact(sizes, noise))
