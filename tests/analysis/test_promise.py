import numpy as np
import pytest
import sinter
import stim
from synthetic import statistics_of

import ftps_stim as ft
from ftps_stim.analysis.promise import Audit


def audit(rng, *, calibration, keep, error_rate):
    """Calibrates at keep 0.5 and error rate 0.01, and meets shots with the given ones."""
    kept = rng.binomial(calibration, 0.5)
    statistics = statistics_of([kept, calibration - kept], [rng.binomial(kept, 0.01), calibration // 8])
    watcher = Audit(ft.calibrate(statistics, keep=kept / calibration).promise)
    for shots in 2 ** np.arange(16):
        watcher.add(rng.random(shots) < keep, rng.random(shots) < error_rate)


@pytest.mark.parametrize("calibration", [200, 5000, 10**8])
def test_a_kept_promise_raises_no_alarm(caplog, calibration):
    rng = np.random.default_rng(0)
    for _ in range(40):
        audit(rng, calibration=calibration, keep=0.5, error_rate=0.01)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("keep", "error_rate", "missed"),
    [(0.4, 0.01, ["keep fraction"]), (0.6, 0.001, ["keep fraction"]), (0.5, 0.02, ["error rate"]), (0.51, 0.0105, [])],
)
def test_each_miss_that_matters_is_named_once(caplog, keep, error_rate, missed):
    audit(np.random.default_rng(0), calibration=10**6, keep=keep, error_rate=error_rate)
    assert [message.split("its ")[2].partition(" so far")[0] for message in caplog.messages] == missed


def memory(p, checked):
    """Seven bits that each flip with p. The checked one also has a post-selected detector that fires in 30%."""
    flips = {"distance": 7, "rounds": 1, "before_round_data_depolarization": 1.5 * p}
    check = stim.Circuit("X_ERROR(0.3) 20\nM 20\nDETECTOR[ftps:postselect] rec[-1]" * checked)
    return stim.Circuit.generated("repetition_code:memory", **flips) + check


@pytest.mark.parametrize("checked", [False, True])
def test_weighted_shots_check_a_promise_far_below_counting(caplog, checked):
    circuit = memory(0.01, checked)
    (statistics,) = ft.collect(sinter.Task(circuit=circuit), rules="gap", shots=8192, sampler="rare", seed=1, workers=1)
    policy = ft.calibrate(statistics, keep=0.965 * ft.Curve.of(statistics).largest_keep)

    def missed(p, seed, *, weighed=True):
        caplog.clear()
        events, flips, weights = ft.RareSampler(memory(p, checked), seed=seed).sample(8192)
        compiled = policy.compile(circuit, seed=seed)
        for part in np.split(np.arange(8192), 2 ** np.arange(13)):
            compiled.select(events[part], observables=flips[part], weights=weights[part] if weighed else None)
        return {message.split("its ")[2].partition(" so far")[0] for message in caplog.messages}

    assert policy.promise.error_rate < 1e-10
    assert [missed(0.01, seed) for seed in range(8)] == [set()] * 8
    assert missed(0.01, 0, weighed=False) == {"keep fraction", "error rate"}
    # Six or seven flips fail, so 30% more noise fails five times as often.
    assert "error rate" in missed(0.013, 0)
    assert "keep fraction" in missed(0.1, 0)


@pytest.mark.parametrize("weights", [[1], [[1, 1]], [1, -1], [1, np.nan], [1, np.inf], "ab"])
def test_unfit_weights_are_refused(weights):
    circuit = memory(0.01, False)
    (statistics,) = ft.collect(sinter.Task(circuit=circuit), rules="gap", shots=10, workers=1)
    with pytest.raises(ValueError, match="RareSampler"):
        ft.calibrate(statistics, keep=1).compile(circuit).select(np.zeros((2, 12), bool), weights=weights)
