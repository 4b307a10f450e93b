import numpy as np
import pytest

import ftps_stim as ft
from ftps_stim.analysis.reliability import Reliability


@pytest.mark.parametrize("optimism", [1, 2])
def test_groups_show_how_far_predictions_are_from_the_truth(optimism):
    """Each group's errors lie within four standard errors of what the true probabilities give."""
    rng = np.random.default_rng(0)
    truth = 0.5 * 10 ** rng.uniform(-6, 0, 200_000)
    histogram = ft.Histogram.count(truth / optimism, rng.random(len(truth)) < truth)
    groups = Reliability.of(histogram, histogram.scores[:, 0])
    expected = optimism * groups.predicted * groups.rates.shots
    assert (groups.rates.shots.sum(), groups.rates.errors.sum()) == (len(truth), histogram.errors.sum())
    assert expected[:-1].min() >= 5
    assert len(expected) > 8
    assert np.all(np.abs(groups.rates.errors - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize("predicted", [[0.1], [0.1, 1.5], [0.1, np.nan]])
def test_predictions_must_be_probabilities(predicted):
    with pytest.raises(ValueError, match="one probability"):
        Reliability.of(ft.Histogram.count([0.1, 0.2], [False, True]), predicted)
