"""The error rate of the shots that a rule keeps, against the fraction that it keeps."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import overload

import numpy as np
import sinter
from numpy.typing import ArrayLike

from ftps_stim.analysis.intervals import binomial_interval, tail_probability, weighted_quantile
from ftps_stim.analysis.scatter import Scatter
from ftps_stim.arrays import Bools, Floats
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.collection.weighted import WeightedHistogram

# A keep fraction times the shots must land on the corner that it came from, despite rounding.
_ROUNDING = 1e-12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Breakeven:
    """The largest keep fraction at which the error rate is at most a target.

    Attributes:
        keep: That fraction, or None where the shots show none.
        shots: How many shots are kept there. Fewer than 1 / target could not have shown even one error too many.
        overhead_interval: The overheads that the shots allow. The upper end is infinite unless they establish that
            there is a breakeven at all, and the lower end too if they rule one out.
    """

    keep: float | None
    shots: float
    overhead_interval: tuple[float, float]

    def __repr__(self) -> str:
        found = "none" if self.keep is None else f"keep {self.keep:.4g}, overhead {self.overhead:.4g}"
        return f"<Breakeven: {found} ({self.overhead_interval[0]:.4g} to {self.overhead_interval[1]:.4g})>"

    @property
    def overhead(self) -> float | None:
        """The blocks made for each one kept, or None where the shots show no breakeven."""
        return None if self.keep is None else 1 / self.keep


class Curve:
    """Error rate against keep fraction, when shots are kept best score first, and a random share of a tied score.

    >>> curve = Curve(shots=[6000, 3000, 1000], errors=[6, 150, 400])
    >>> curve.error_rate(0.6), curve.error_rate(1.0)
    (0.001, 0.0556)
    >>> round(curve.breakeven(0.01).overhead, 3)
    1.361

    Attributes:
        shots: Every shot taken, the discards included.
        keep_fractions: The corners of the curve, rising: the fraction kept with each occupied score.
        largest_keep: The fraction left by the discards, where the curve ends.
    """

    _scatter: Scatter | None = None

    def __init__(self, *, shots: ArrayLike, errors: ArrayLike, discards: int = 0) -> None:
        """Takes the shots and the errors of each score, best first, and the shots lost to hard post-selection."""
        counts, wrong = np.asarray(shots, dtype=np.float64), np.asarray(errors, dtype=np.float64)
        if counts.ndim != 1 or counts.shape != wrong.shape:
            raise ValueError(f"Shots of shape {counts.shape} and errors of {wrong.shape} must be one count per score.")
        if not (np.all((wrong >= 0) & (wrong <= counts) & np.isfinite(counts)) and discards >= 0):
            raise ValueError("No count may be negative, and no score may have more errors than shots.")
        kept, failed = (np.append(0.0, np.cumsum(column[counts > 0])) for column in (counts, wrong))
        self._trace(kept, failed, int(kept[-1]) + discards)

    def _trace(self, kept: Floats, errors: Floats, shots: int) -> None:
        self._kept, self._errors, self.shots = kept, errors, shots
        self.keep_fractions: Floats = kept[1:] / max(shots, 1)
        self.largest_keep = float(kept[-1]) / max(shots, 1)

    @classmethod
    def of(cls, statistics: Statistics | sinter.TaskStats) -> Curve:
        """The curve of one task and rule, from plain shots or weighted ones."""
        if isinstance(statistics, list | tuple):
            raise ValueError("A curve is of one task and rule, but these are several. Call Curve.of on each.")
        (one,) = as_statistics(statistics)
        curve = cls(shots=one.histogram.shots, errors=one.histogram.errors, discards=one.discards)
        if isinstance(one.histogram, WeightedHistogram) and len(one.histogram.bins):
            curve._scatter = Scatter(one, one.histogram)
            curve._trace(curve._scatter.kept, curve._scatter.errors, one.shots)
        return curve

    @property
    def weighted(self) -> bool:
        """Whether the curve is from weighted shots."""
        return self._scatter is not None

    def __repr__(self) -> str:
        survivors, errors = self._kept[-1], self._errors[-1]
        counts = f"{self.shots:,} shots, {self.shots - survivors:,.0f} discards, {errors:,.0f} errors"
        if self.weighted:
            counts = f"{self.shots:,} weighted shots, {self.effective_errors(self.largest_keep):,.0f} effective errors"
        return f"<Curve: {counts}, {len(self.keep_fractions):,} scores>"

    @overload
    def error_rate(self, keep: float) -> float: ...
    @overload
    def error_rate(self, keep: Floats) -> Floats: ...
    def error_rate(self, keep: float | Floats) -> float | Floats:
        """The error rate among the best `keep` of all shots: NaN above `largest_keep`, which cannot be kept."""
        return self._at(keep, self._rate)

    @overload
    def error_interval(self, keep: float, confidence: float = 0.95) -> tuple[float, float]: ...
    @overload
    def error_interval(self, keep: Floats, confidence: float = 0.95) -> tuple[Floats, Floats]: ...
    def error_interval(self, keep: float | Floats, confidence: float = 0.95) -> tuple[float | Floats, float | Floats]:
        """The interval of `error_rate(keep)`, allowing for the errors counted and for where the cutoff fell."""
        tail = tail_probability(confidence)
        return (
            self._at(keep, lambda kept: self._bound(kept, tail)),
            self._at(keep, lambda kept: self._bound(kept, 1 - tail)),
        )

    @overload
    def effective_errors(self, keep: float) -> float: ...
    @overload
    def effective_errors(self, keep: Floats) -> Floats: ...
    def effective_errors(self, keep: float | Floats) -> float | Floats:
        """The failures that `error_rate(keep)` rests on. Weighted ones count as the number that would be as precise."""
        if self._scatter is not None:
            return self._at(keep, self._scatter.effective_errors)
        return self._at(keep, lambda kept: np.interp(kept, self._kept, self._errors))

    @overload
    def is_settled(self, keep: float) -> bool: ...
    @overload
    def is_settled(self, keep: Floats) -> Bools: ...
    def is_settled(self, keep: float | Floats) -> bool | Bools:
        """False where weighted shots give too few effective errors to rely on, or fail one of their checks."""
        return self._at(keep, lambda kept: self._is_settled(kept).astype(np.float64)) != 0

    def why_unsettled(self, keep: float) -> str:
        """A sentence or two where `is_settled(keep)` is False, and else an empty string."""
        if self._scatter is None or self.is_settled(keep):
            return ""
        return self._scatter.why_unsettled(float(self._at(keep, lambda kept: kept)))

    def _last_kept(self, keep: float) -> tuple[int, float] | None:
        """The place of the worst score that is kept, and the share of it. None if the rule drops nothing."""
        # What is left of a whole count is rounding, but a weight can be as small as that.
        kept, nearly = min(keep, self.largest_keep) * self.shots, 1 if self.weighted else 1 - _ROUNDING
        if keep >= self.largest_keep or kept >= self._kept[-1] * nearly:
            return None
        tied = int(np.searchsorted(self._kept[1:], kept * nearly))
        return tied, min(1.0, float((kept - self._kept[tied]) / (self._kept[tied + 1] - self._kept[tied])))

    def keep_interval(self, keep: float, confidence: float = 0.95) -> tuple[float, float]:
        """The fractions that the cutoff which kept `keep` of these shots may keep in the long run."""
        kept = min(keep * self.shots, float(self._kept[-1]))
        if self._scatter is not None:
            return self._scatter.kept_interval(kept, confidence)
        low, high = binomial_interval(kept, self.shots, confidence)
        return float(low), float(high)

    def uncut_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The interval of the error rate where the rule drops nothing, which leaves no doubt about the cutoff."""
        if self._scatter is not None:
            tail = tail_probability(confidence)
            low, high = (self._scatter.counted(self._kept[-1:], level)[0] for level in (tail, 1 - tail))
        else:
            low, high = binomial_interval(self._errors[-1], self._kept[-1], confidence)
        return float(low), float(high)

    def breakeven(self, p: float, confidence: float = 0.95) -> Breakeven:
        """The largest keep fraction whose error rate is at most `p`, with the interval of its overhead."""
        kept = self._breakeven_shots(p)
        tail = tail_probability(confidence)
        survivors = float(self._kept[-1])
        fewest, utmost = (end * self.shots for end in self.keep_interval(1, confidence))
        if not survivors:
            return Breakeven(
                keep=None, shots=0.0, overhead_interval=(self.shots / utmost if self.shots else 1.0, math.inf)
            )
        most = self._last(lambda shots: self._bound(shots, tail) <= p)
        # A curve that runs just above p gets a fresh chance to dip below it each time the shots kept double.
        chances = min(len(self.keep_fractions), 1 + math.log2(max(1.0, p * survivors)))
        established = self._last(lambda shots: self._is_below(p, shots, 1 - tail / chances)) > 0
        least = self._last(lambda shots: self._is_below(p, shots, 1 - tail)) if established else 0.0
        if survivors < self.shots:
            # Where the discards end the curve before p does, the doubt is in how many they are.
            most, least = utmost if most >= survivors else most, min(least, fewest)
        low, high = (self.shots / shots if shots else math.inf for shots in (max(most, kept), min(least, kept)))
        return Breakeven(keep=kept / self.shots if kept else None, shots=kept, overhead_interval=(low, high))

    def breakeven_keep(self, p: float) -> float | None:
        """The `keep` of `breakeven(p)` alone, which is far quicker without its interval."""
        kept = self._breakeven_shots(p)
        return kept / self.shots if kept else None

    def _at(self, keep: float | Floats, function: Callable[[Floats], Floats]) -> float | Floats:
        fractions = np.asarray(keep, dtype=np.float64)
        impossible = ~((fractions > 0) & (fractions <= 1))
        if impossible.any():
            raise ValueError(f"The keep fraction {fractions[impossible].flat[0]} must be above 0 and at most 1.")
        values = np.full(fractions.shape, np.nan)
        reachable = fractions <= self.largest_keep * (1 + _ROUNDING)
        if reachable.any():
            # Rounding must not drop the last shots, which may weigh next to nothing and hold every failure.
            kept = np.where(fractions < self.largest_keep, fractions * self.shots, np.inf)
            values[reachable] = function(np.minimum(kept[reachable], self._kept[-1]))
        return values if values.ndim else float(values)

    def _rate(self, kept: Floats) -> Floats:
        # The rate is the same all through the best score, so flooring there avoids 0 / 0 and changes nothing.
        kept = np.clip(kept, self._kept[1], self._kept[-1])
        return np.asarray(np.interp(kept, self._kept, self._errors) / kept)

    def _is_settled(self, kept: Floats) -> Bools:
        return np.ones(kept.shape, dtype=np.bool_) if self._scatter is None else self._scatter.is_settled(kept)

    def _is_below(self, p: float, kept: Floats, level: float) -> Bools:
        return (self._bound(kept, level) <= p) & self._is_settled(kept)

    def _bound(self, kept: Floats, level: float) -> Floats:
        """The lower (level below 1/2) or upper confidence bound of the error rate with `kept` shots kept."""
        from scipy.special import ndtri

        if self._scatter is not None:
            return self._scatter.bound(kept, level)
        upper = level > 0.5
        asked, kept = np.minimum(kept, self._kept[-1]), np.clip(kept, self._kept[1], self._kept[-1])
        cut = np.searchsorted(self._kept, kept * (1 - _ROUNDING)).clip(1, len(self._kept) - 1)
        tied = self._kept[cut] - self._kept[cut - 1]
        share = np.minimum((kept - self._kept[cut - 1]) / tied, 1)

        def moments(counts: Floats, extra: bool) -> tuple[Floats, Floats]:
            whole, part = counts[cut - 1] + extra, counts[cut] - counts[cut - 1]
            return whole + share * part, whole + share**2 * part

        # One more shot on the unfavourable side is what makes this Clopper and Pearson's bound at a corner.
        counted = weighted_quantile(
            level, hits=moments(self._errors, upper), misses=moments(self._kept - self._errors, not upper)
        )
        # The cutoff that keeps this fraction is itself estimated, which matters most where the curve is steep.
        slip = ndtri(level) * np.sqrt(kept * (1 - kept / self.shots) + share * (1 - share) * tied)
        rate = self._rate(kept)
        spread = np.hypot(counted - rate, self._rate(asked + slip) - rate)
        return np.clip(rate + spread if upper else rate - spread, 0, 1)

    def _breakeven_shots(self, p: float) -> float:
        if not 0 < p < 1:
            raise ValueError(f"The breakeven error rate {p} is not between 0 and 1. Give one such as 0.001.")
        spare = p * self._kept - self._errors
        last = int(np.flatnonzero(spare >= -_ROUNDING * self._errors)[-1])
        if last == len(spare) - 1:
            return float(self._kept[-1])
        share = max(spare[last], 0) / (spare[last] - spare[last + 1])
        return float(self._kept[last] + share * (self._kept[last + 1] - self._kept[last]))

    def _last(self, holds: Callable[[Floats], Bools]) -> float:
        """The most shots kept for which `holds` is true, or 0."""
        # All of the best score is as likely to spill into the next as not, so a share of it can be surer.
        grid = np.union1d([self._kept[1] / 2, *self._kept[1:]], np.geomspace(self._kept[1], self._kept[-1], 128))
        best = 0.0
        for _ in range(4):
            found = np.flatnonzero(holds(grid))
            if not len(found):
                break
            best = float(grid[found[-1]])
            if found[-1] == len(grid) - 1:
                break
            grid = np.linspace(best, grid[found[-1] + 1], 32)
        return best
