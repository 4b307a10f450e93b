"""What a policy promises, and whether the shots that it meets bear that out."""

import dataclasses
import logging
from statistics import NormalDist

import numpy as np

from ftps_stim.arrays import Bools, Floats
from ftps_stim.collection.mismatch import evidence
from ftps_stim.sampling.rare.recipes import ORDINARY_SHARE

# A miss must be large enough to matter, and too large for the chance in either set of shots.
_FACTOR = 1.1
_CONVINCING = 6.0
_HEAVY = 1 / ORDINARY_SHARE
"""The weighted shots with nothing planted weigh about this much, and the first few may hold none of them."""

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Promise:
    """What a policy does in the long run, as estimated from `shots` shots.

    Attributes:
        keep: The fraction of all shots that it keeps.
        error_rate: The fraction of the kept shots that fail.
        confidence: That of each interval.
    """

    keep: float
    keep_interval: tuple[float, float]
    error_rate: float
    error_interval: tuple[float, float]
    confidence: float
    shots: int

    def __post_init__(self) -> None:
        for value, (low, high) in [(self.keep, self.keep_interval), (self.error_rate, self.error_interval)]:
            if not 0 <= low <= value <= high <= 1:
                raise ValueError(f"The promise {value} and its interval {low} to {high} must be in order, in 0 to 1.")
        if not self.shots >= 1:
            raise ValueError(f"A promise cannot rest on {self.shots} shots.")


@dataclasses.dataclass
class _Tally:
    """The sum of some shots' weights. Plain shots weigh 1."""

    total: float = 0.0
    squares: float = 0.0

    def add(self, weights: Floats) -> None:
        self.total += float(weights.sum())
        self.squares += float(weights @ weights)

    @property
    def usual_weight(self) -> float:
        """Shots that all had this weight would be as precise."""
        return self.squares / self.total if self.squares else 0.0


class Audit:
    """Counts what a policy does, and warns once of each half of its promise that it misses."""

    def __init__(self, promise: Promise, *, has_hard_discards: bool = False) -> None:
        self.shots = self.kept = 0
        self._promise, self._has_hard_discards = promise, has_hard_discards
        self._kept, self._dropped, self._judged, self._failed = _Tally(), _Tally(), _Tally(), _Tally()
        self._heaviest, self._is_weighted = 1.0, False
        self._missed: set[str] = set()

    def add(self, keep: Bools, failed: Bools | None, weights: Floats | None = None) -> None:
        """Counts more shots."""
        if weights is not None and not self._is_weighted:
            self._heaviest, self._is_weighted = _HEAVY, True
        weights = np.ones(len(keep)) if weights is None else weights
        self.shots += len(keep)
        self.kept += int(keep.sum())
        self._heaviest = float(weights.max(initial=self._heaviest))
        self._kept.add(weights[keep])
        self._dropped.add(weights[~keep])
        if self._misses_keep_fraction():
            self._warn("keep fraction", self._kept.total, self.shots, self._promise.keep)
        if failed is not None:
            self._judged.add(weights[keep])
            self._failed.add(weights[keep & failed])
            if self._misses_error_rate():
                self._warn("error rate", self._failed.total, self._judged.total, self._promise.error_rate)

    def _misses_keep_fraction(self) -> bool:
        shares = [(self._kept, self._promise.keep), (self._dropped, 1 - self._promise.keep)]
        # Weighted shots all pass the post-selected detectors, so they lack most of the discards.
        for tally, share in shares[:1] if self._is_weighted and self._has_hard_discards else shares:
            # A sum can fall short for want of a few heavy shots.
            unit = tally.usual_weight if tally.total > share * self.shots else self._heaviest
            if unit and self._differs(tally.total / unit, self.shots / unit, share, self._promise.shots):
                return True
        return False

    def _misses_error_rate(self) -> bool:
        promise, failed, judged = self._promise, self._failed, self._judged
        # A cutoff may have been picked for its few errors, which only the interval allows for.
        if failed.total <= promise.error_interval[1] * judged.total or not failed.squares:
            return False
        # The weight that is kept is an estimate too.
        unit = failed.usual_weight + self._is_weighted * self._heaviest * failed.total / judged.total
        return self._differs(failed.total / unit, judged.total / unit, promise.error_rate, _shots_behind(promise))

    @staticmethod
    def _differs(hits: float, shots: float, rate: float, promised_shots: float) -> bool:
        seen, promised = (hits, shots), (rate * promised_shots, promised_shots)
        higher, lower = (seen, promised) if hits > rate * shots else (promised, seen)
        # The first test is implied by the second, and spares most calls its cost.
        is_far = higher[0] * lower[1] > _FACTOR * lower[0] * higher[1]
        return is_far and bool(evidence(*higher, *lower, factor=_FACTOR) > _CONVINCING)

    def _warn(self, what: str, hits: float, shots: float, promised: float) -> None:
        if what not in self._missed:
            self._missed.add(what)
            _log.warning(
                "The policy misses its promise: its %s so far is %.3g (%s), and it promised %.3g. These shots are "
                "not like those that it was calibrated on. Calibrate again on shots like them.",
                what,
                hits / shots,
                f"from {self.shots:,} weighted shots" if self._is_weighted else f"{hits:,.0f} of {shots:,.0f}",
                promised,
            )


def _shots_behind(promise: Promise) -> float:
    """The kept shots that the error rate rests on. Weighted ones can be worth far more than their number."""
    low, high = promise.error_interval
    worth = promise.error_rate * (2 * NormalDist().inv_cdf(0.5 + promise.confidence / 2) / (high - low or 1)) ** 2
    return max(promise.keep * promise.shots, worth)
