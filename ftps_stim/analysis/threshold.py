"""Thresholds, from where the error rate curves of blocks of different sizes cross."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.arrays import Floats

# A parabola follows a curve over this many neighbouring points, however wide the whole sweep is.
_POINTS_FITTED = 5
_RESAMPLES = 2000
# The allowance for the parabola's bias, in units of its distance from straight lines between the same points.
_BIAS_FACTOR = 2
# A trend this many standard errors from zero settles on which side of the threshold a point lies.
_SURE = 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Threshold:
    """The noise strength at which a larger block stops having a lower error rate.

    Attributes:
        value: The crossing of all the curves together.
        interval: Its sampling error, and an allowance for how the curves may bend between the points sampled. An end
            is 0 or infinite where the crossing may lie outside those points. The drift of the crossing with size is
            not included: `crossings` shows it.
        crossings: Where each two neighbouring sizes cross, or None if they do not.
    """

    value: float
    interval: tuple[float, float]
    crossings: dict[tuple[float, float], float | None]


class NoCrossingError(ValueError):
    """The points given hold no crossing."""


@dataclasses.dataclass(frozen=True)
class _Sweep:
    """The points of one size, by rising noise."""

    size: float
    noise: Floats
    shots: Floats
    errors: Floats

    def log_odds(self, errors: Floats) -> Floats:
        return np.log((errors + 0.5) / (self.shots - errors + 0.5))

    def near(self, noise: float) -> _Sweep:
        count = min(_POINTS_FITTED, len(self.noise))
        below = int(np.searchsorted(self.noise, noise)) - 1
        nearest = int(np.argmin(np.abs(self.noise - noise)))
        first = int(np.clip(min(nearest - count // 2, below), 0, len(self.noise) - count))
        window = slice(first, first + count)
        return _Sweep(self.size, self.noise[window], self.shots[window], self.errors[window])

    def fitted(self, errors: Floats, grid: Floats) -> Floats:
        """The smoothed log odds on `grid`, for each row of `errors`."""
        weights = (1 / (self.errors + 0.5) + 1 / (self.shots - self.errors + 0.5)) ** -0.5
        degree = min(2, len(self.noise) - 1)
        fit = np.polynomial.polynomial.polyfit(np.log(self.noise / grid[0]), self.log_odds(errors).T, degree, w=weights)
        return np.asarray(np.polynomial.polynomial.polyval(np.log(grid / grid[0]), fit))

    def joined(self, errors: Floats, noise: float) -> Floats:
        """(3, rows): the log odds at `noise` if the points are joined by straight lines, on three kinds of axes."""
        by_noise, by_logarithm = (
            np.array([np.interp(axis(noise), axis(self.noise), point) for point in np.eye(len(self.noise))])
            for axis in (np.positive, np.log)
        )
        log_odds, rate = self.log_odds(errors), (errors + 0.5) / (self.shots + 1) @ by_noise
        return np.array([log_odds @ by_logarithm, log_odds @ by_noise, np.log(rate / (1 - rate))])

    def resampled(self, rng: np.random.Generator) -> Floats:
        """The errors counted, and below them rows of errors that might have been."""
        rates = (self.errors + 0.5) / (self.shots + 1)
        return np.vstack([self.errors, rng.binomial(self.shots.astype(np.int64), rates, (_RESAMPLES, len(rates)))])


def estimate_threshold(
    *, sizes: ArrayLike, noise: ArrayLike, shots: ArrayLike, errors: ArrayLike, confidence: float = 0.95
) -> Threshold:
    """Finds where the curves cross, from one entry for each point sampled.

    Each size's log odds of failure are smoothed near the crossing, and the threshold is where they have no trend with
    size. For two sizes that is exactly where they meet. The interval comes from resampling the counts, and is widened
    where the points are too far apart to fix the shape of the curves.

    >>> found = estimate_threshold(
    ...     sizes=[3, 3, 5, 5], noise=[0.01, 0.04, 0.01, 0.04], shots=[10**6] * 4,
    ...     errors=[400_000, 600_000, 300_000, 700_000],
    ... )
    >>> round(found.value, 4)
    0.02
    """
    tail = tail_probability(confidence)
    sweeps = _sweeps(sizes, noise, shots, errors)
    value = _crossing(sweeps)
    if not 0 < value < math.inf:
        side = "higher" if value else "lower"
        raise NoCrossingError(f"The curves do not cross among the points sampled. Sample at {side} noise too.")
    pairs = {(a.size, b.size): _crossing([a, b]) for a, b in itertools.pairwise(sweeps)}
    return Threshold(
        value=value,
        interval=_interval(sweeps, value, tail),
        crossings={pair: crossing if 0 < crossing < math.inf else None for pair, crossing in pairs.items()},
    )


def _sweeps(*columns: ArrayLike) -> list[_Sweep]:
    sizes, noise, shots, errors = (np.asarray(column, dtype=np.float64) for column in columns)
    if not (sizes.ndim == 1 and sizes.shape == noise.shape == shots.shape == errors.shape):
        raise ValueError("sizes, noise, shots and errors must each have one entry for each point sampled.")
    if not np.all(np.isfinite(sizes + noise + shots) & (noise > 0) & (shots > 0) & (errors >= 0) & (errors <= shots)):
        raise ValueError("Each point needs a noise strength above 0, some shots, and no more errors than shots.")
    sweeps = []
    for size in np.unique(sizes):
        here = sizes == size
        strengths, point = np.unique(noise[here], return_inverse=True)
        if len(strengths) > 1:
            totals = (np.bincount(point, counts[here]).astype(np.float64) for counts in (shots, errors))
            sweeps.append(_Sweep(float(size), strengths, *totals))
    if len(sweeps) < 2 or max(sweep.noise[0] for sweep in sweeps) >= min(sweep.noise[-1] for sweep in sweeps):
        raise NoCrossingError("A threshold needs two or more sizes, sampled over a shared range of noise strengths.")
    return sweeps


def _contrast(sweeps: Sequence[_Sweep]) -> Floats:
    """These weigh the log odds into their trend: the slope of a least-squares line against size, times a factor."""
    sizes, shots = np.transpose([(sweep.size, sweep.shots.sum()) for sweep in sweeps])
    return np.asarray(shots * (sizes - np.average(sizes, weights=shots)))


def _near_crossing(sweeps: Sequence[_Sweep]) -> list[_Sweep]:
    grid = _shared_range(sweeps)
    joined = [np.interp(np.log(grid), np.log(sweep.noise), sweep.log_odds(sweep.errors)) for sweep in sweeps]
    guess = float(np.clip(_rise_through_zero(grid, (_contrast(sweeps) @ joined)[None])[0], grid[0], grid[-1]))
    return [sweep.near(guess) for sweep in sweeps]


def _crossing(sweeps: Sequence[_Sweep]) -> float:
    """Where the fitted trend is zero: 0 if below the range sampled, and infinite if above it."""
    near = _near_crossing(sweeps)
    grid = _shared_range(near)
    trend = _contrast(sweeps) @ [sweep.fitted(sweep.errors, grid) for sweep in near]
    return float(_rise_through_zero(grid, trend[None])[0])


def _interval(sweeps: Sequence[_Sweep], crossing: float, tail: float) -> tuple[float, float]:
    near, rng = _near_crossing(sweeps), np.random.default_rng(0)
    draws = [sweep.resampled(rng) for sweep in near]

    def trend(log_odds: Callable[[_Sweep, Floats], Floats]) -> Floats:
        return np.tensordot(_contrast(sweeps), list(map(log_odds, near, draws)), axes=1)

    # Other ways to join the same points show how far the shape is in doubt, once their own scatter is taken off.
    apart = trend(lambda sweep, rows: sweep.joined(rows, crossing) - sweep.fitted(rows, np.array([crossing])).T)
    bias = _BIAS_FACTOR * (np.abs(apart[:, 0]) - apart.std(axis=1)).max(initial=0)
    grid = _shared_range(near)
    fits = trend(lambda sweep, rows: sweep.fitted(rows, grid))[1:]
    low = np.quantile(_rise_through_zero(grid, fits + bias), tail, method="nearest")
    high = np.quantile(_rise_through_zero(grid, fits - bias), 1 - tail, method="nearest")

    # Where every size was sampled the trend needs no fit, so the allowance stops at a point whose side is plain.
    points = functools.reduce(np.intersect1d, [sweep.noise for sweep in near])
    counted = trend(lambda sweep, rows: sweep.log_odds(rows)[:, np.isin(sweep.noise, points)])
    side = np.sign(counted[0]) * (np.abs(counted[0]) > _SURE * counted.std(axis=0))
    low, high = points[side < 0].max(initial=low), points[side > 0].min(initial=high)
    return min(float(low), crossing), max(float(high), crossing)


def _shared_range(sweeps: Sequence[_Sweep]) -> Floats:
    return np.geomspace(max(sweep.noise[0] for sweep in sweeps), min(sweep.noise[-1] for sweep in sweeps), 200)


def _rise_through_zero(grid: Floats, trend: Floats) -> Floats:
    """Where each row passes from negative to positive. The lowest running sum picks it out from noise around zero."""
    running = np.hstack([np.zeros((len(trend), 1)), np.cumsum(trend, axis=1)])
    after = np.argmin(running, axis=1)
    index = after.clip(1, len(grid) - 1)
    below, above = trend[np.arange(len(trend)), index - 1], trend[np.arange(len(trend)), index]
    with np.errstate(divide="ignore", invalid="ignore"):
        root = grid[index - 1] + (grid[index] - grid[index - 1]) * below / (below - above)
    return np.where(after == 0, 0.0, np.where(after == len(grid), np.inf, root))
