import numpy as np
import pytest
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
