"""Checks of weighted shots against what is known without their weights.

A sampler that goes wrong seldom shows it in the variance. Each check sounds by chance less than once in 10,000 jobs.
"""

import re

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.weighted import (
    FAILURE_SQUARES,
    FAILURES,
    SUCCESS_SQUARES,
    SUCCESSES,
    WeightedHistogram,
)
from ftps_stim.rules.names import USUAL_RULES

_RISK = 1e-6
_MARGIN = 1.02
"""Differences within this factor are no matter, however many shots show them."""

_FEWEST_SHOTS = 1000
_ADVICE = "Do not rely on these estimates. Compare them with plain shots at a higher noise."
UNCHECKED = (
    "These weighted shots are unchecked: an earlier release aimed them at matching, and under this rule their error "
    "rates may be far too low. Collect them again."
)


def doubts(statistics: Statistics) -> list[str]:
    """A sentence for each check that the statistics fail. Plain ones fail none."""
    histogram = statistics.histogram
    if not isinstance(histogram, WeightedHistogram):
        return []
    if not histogram.is_learned and _needs_learning(statistics):
        return [UNCHECKED]
    if statistics.shots < _FEWEST_SHOTS or not len(histogram.bins):
        return []
    found = [_mean_weight(histogram, statistics.shots), _plain_shots(histogram), _floor(histogram, statistics.floor)]
    return [f"{sentence} {_ADVICE}" for sentence in found if sentence]


def _needs_learning(statistics: Statistics) -> bool:
    """Whether the rule is a user's, or a pruned sum. Shots aimed from the model can miss most of its failures."""
    label, *built_in = (re.split("[:@]", name)[0] for name in (statistics.rule, *USUAL_RULES))
    return label not in built_in or any("partial explanations" in sentence for sentence in statistics.approximations)


def _mean_weight(histogram: WeightedHistogram, shots: int) -> str | None:
    total, squares = histogram.whole(SUCCESSES, FAILURES), histogram.whole(SUCCESS_SQUARES, FAILURE_SQUARES)
    low, high = _range(np.array(total), np.array(squares))
    if low <= histogram.due_weight <= high:
        return None
    due = histogram.passes / shots
    return f"The mean weight is {due * total / histogram.due_weight:.3g}, and should be {due:.3g}."


def _plain_shots(histogram: WeightedHistogram) -> str | None:
    ordinary = histogram.ordinary
    kept, failures = np.cumsum(ordinary.shots), np.cumsum(ordinary.errors).astype(np.float64)
    through = np.searchsorted(histogram.cells, ordinary.cells, side="right")
    errors, squares = (
        np.append(0, np.cumsum(sums))[through] for sums in (histogram.errors, histogram.squares()[1][:-1])
    )
    # Both are taken as shares of all shots, so that no uncertain cutoff enters.
    scale = ordinary.shots.sum() / histogram.survivors
    (low, high), (least, most) = _range(scale * errors, scale**2 * squares), _range(failures, failures)
    if not (wrong := np.flatnonzero((errors > 0) & (least > high) | (most < low))).size:
        return None
    at = wrong[-1]
    return (
        f"Of the best {kept[at]:,} shots with nothing planted, {failures[at]:,.0f} failed, where the weights predict "
        f"{scale * errors[at]:.3g}."
    )


def _floor(histogram: WeightedHistogram, floor: float | None) -> str | None:
    """The floor's faults change no score, so they are among the shots kept at every cutoff."""
    kept, errors = np.cumsum(histogram.shots), np.cumsum(histogram.errors)
    successes, failures = (np.cumsum(squares[:-1]) for squares in histogram.squares())
    most = _range(errors, failures)[1] / np.maximum(_range(kept, successes + failures)[0], np.finfo(float).eps * kept)
    # Where little is kept, it is no surprise that none of them was planted.
    wrong = np.flatnonzero((most < (floor or 0)) & (kept >= kept[-1] / 2))
    if not wrong.size:
        return None
    return f"The error rate falls to {(errors / kept)[wrong].min():.3g}, which is below the floor of {floor:.3g}."


def _range(total: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """What the mean of a sum of weights can be. A sum of none is taken as a count of 0."""
    from scipy.special import gammainccinv, gammaincinv

    unit = np.where(total > 0, squares, 1) / np.where(total > 0, total, 1)
    low = np.where(total > 0, unit * gammaincinv(total / unit, _RISK), 0)
    return low / _MARGIN, unit * gammainccinv(total / unit + 1, _RISK) * _MARGIN
