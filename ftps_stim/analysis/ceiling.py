"""An upper confidence bound on the error rate that holds at every cutoff at once.

Whoever searches a curve for its best cutoff finds the place where the sample was luckiest, so an interval that holds
for one cutoff chosen in advance promises too much there. Take the shots best score first, and let E be the errors and
M the sum of the failure probabilities so far. For any t > 0, exp((1 - exp(-t)) M - t E) is a supermartingale, so by
Ville's inequality (1 - exp(-t)) M <= t E + ln(1 / risk) all along, except with probability `risk`. That is linear, so
it holds for a random share of a tied score too. The risk is split among a few t, each tight for some count of errors.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics

_TILTS = 4 / 2.0 ** np.arange(10)[:, None]
_GAINS = -np.expm1(-_TILTS)
_LOOKS = 50
"""Weighted shots have no such bound. They split the risk this many ways, which is as strict as the above."""


def ceiling_of(statistics: Statistics, *, confidence: float) -> "Ceiling | WeightedCeiling":
    """The bound that suits the shots."""
    return (WeightedCeiling if statistics.weighted else Ceiling)(statistics, confidence=confidence)


class Ceiling:
    """The highest error rate that the shots allow at each keep fraction, for all of them together.

    Attributes:
        keep_fractions: The corners of the curve, rising.
    """

    def __init__(self, statistics: Statistics, *, confidence: float) -> None:
        self._shots = statistics.shots
        self._kept = np.append(0.0, np.cumsum(statistics.histogram.shots))
        self._errors = np.append(0.0, np.cumsum(statistics.histogram.errors))
        self._margin = math.log(len(_TILTS) / (2 * tail_probability(confidence)))
        self.keep_fractions: Floats = self._kept[1:] / max(self._shots, 1)

    def error_rate(self, keep: ArrayLike) -> Floats:
        """The bound at each keep fraction, up to the last corner."""
        # Any share of the best score has the error rate of all of it.
        kept = np.clip(np.atleast_1d(keep) * self._shots, self._kept[1], self._kept[-1])
        expected = (_TILTS * np.interp(kept, self._kept, self._errors) + self._margin) / _GAINS
        return np.asarray(np.minimum(expected.min(axis=0) / kept, 1))

    def largest_keep(self, error_rate: float) -> float | None:
        """The largest keep fraction at which the bound is at most `error_rate`, if there is one."""
        spare = error_rate * _GAINS * self._kept - _TILTS * self._errors - self._margin
        enough = np.flatnonzero((spare >= 0).any(axis=0))
        if not len(enough):
            return None
        last = enough[-1]
        kept = self._kept[last]
        if last + 1 < len(self._kept):
            here, after = spare[spare[:, last] >= 0, last : last + 2].T
            kept += (here / (here - after)).max() * (self._kept[last + 1] - kept)
        return float(kept / self._shots)


class WeightedCeiling:
    """The same for weighted shots. Where their estimate is unsettled it allows any error rate."""

    def __init__(self, statistics: Statistics, *, confidence: float) -> None:
        self._curve, self._confidence = Curve.of(statistics), 1 - 2 * tail_probability(confidence) / _LOOKS
        corners = np.unique(self._curve.keep_fractions)
        # The bound at a corner allows for a slip into the next score, so it can be far lower midway between two.
        self.keep_fractions: Floats = np.union1d(corners, corners - np.diff(corners, prepend=0) / 2)

    def error_rate(self, keep: ArrayLike) -> Floats:
        keeps = np.atleast_1d(np.asarray(keep, dtype=np.float64))
        return np.where(self._curve.is_settled(keeps), self._curve.error_interval(keeps, self._confidence)[1], 1.0)

    def largest_keep(self, error_rate: float) -> float | None:
        enough = np.flatnonzero(self.error_rate(self.keep_fractions) <= error_rate)
        if not len(enough):
            return None
        ends = self.keep_fractions[enough[-1] : enough[-1] + 2]
        between = np.linspace(ends[0], ends[-1], 256)
        return float(between[self.error_rate(between) <= error_rate][-1])


def check_settled(rules: Sequence[Statistics]) -> None:
    """Refuses statistics in which no rule has a settled error rate at any cutoff."""
    curves = list(map(Curve.of, rules))
    if not any(curve.is_settled(curve.keep_fractions).any() for curve in curves):
        raise unsettled(rules[0], curves[0], curves[0].largest_keep)


def unsettled(statistics: Statistics, curve: Curve, keep: float) -> ValueError:
    """The refusal to promise anything on weighted shots that do not settle the error rate at `keep`."""
    settled = curve.keep_fractions[curve.is_settled(curve.keep_fractions)]
    other = (
        f" Or keep another fraction, such as {settled[np.abs(settled - keep).argmin()]:.12g}." if len(settled) else ""
    )
    return ValueError(
        f"The error rate under {statistics.rule} with {keep:.6g} kept is unsettled, so nothing is promised on it. "
        f"{curve.why_unsettled(keep)}{other}"
    )
