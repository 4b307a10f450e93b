"""What a policy promises, and whether the shots that it meets bear that out."""

import dataclasses
import logging
from statistics import NormalDist

from ftps_stim.arrays import Bools
from ftps_stim.collection.mismatch import evidence

# A miss must be large enough to matter, and too large for the chance in either set of shots.
_FACTOR = 1.1
_CONVINCING = 6.0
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


class Audit:
    """Counts what a policy does, and warns once of each half of its promise that it misses.

    Attributes:
        judged: The kept shots whose observables were given, of which `failed` failed.
    """

    def __init__(self, promise: Promise) -> None:
        self.shots = self.kept = self.judged = self.failed = 0
        self._promise = promise
        self._missed: set[str] = set()

    def add(self, keep: Bools, failed: Bools | None) -> None:
        """Counts more shots."""
        promise, kept = self._promise, int(keep.sum())
        self.shots += len(keep)
        self.kept += kept
        if self._differs(self.kept, self.shots, promise.keep, promise.shots) or self._differs(
            self.shots - self.kept, self.shots, 1 - promise.keep, promise.shots
        ):
            self._warn("keep fraction", self.kept, self.shots, promise.keep)
        if failed is not None:
            self.judged += kept
            self.failed += int((failed & keep).sum())
            # A cutoff may have been picked for its few errors, which only the interval allows for.
            if self.failed > promise.error_interval[1] * self.judged and self._differs(
                self.failed, self.judged, promise.error_rate, _shots_behind(promise)
            ):
                self._warn("error rate", self.failed, self.judged, promise.error_rate)

    @staticmethod
    def _differs(hits: int, shots: int, rate: float, promised_shots: float) -> bool:
        seen, promised = (hits, shots), (rate * promised_shots, promised_shots)
        higher, lower = (seen, promised) if hits > rate * shots else (promised, seen)
        # The first test is implied by the second, and spares most calls its cost.
        is_far = higher[0] * lower[1] > _FACTOR * lower[0] * higher[1]
        return is_far and bool(evidence(*higher, *lower, factor=_FACTOR) > _CONVINCING)

    def _warn(self, what: str, hits: int, shots: int, promised: float) -> None:
        if what not in self._missed:
            self._missed.add(what)
            _log.warning(
                "The policy misses its promise: its %s so far is %.3g (%s), and it promised %.3g. These shots are "
                "not like those that it was calibrated on. Calibrate again on shots like them.",
                what,
                hits / shots,
                f"{hits:,} of {shots:,}",
                promised,
            )


def _shots_behind(promise: Promise) -> float:
    """The kept shots that the error rate rests on. Weighted ones can be worth far more than their number."""
    low, high = promise.error_interval
    worth = promise.error_rate * (2 * NormalDist().inv_cdf(0.5 + promise.confidence / 2) / (high - low or 1)) ** 2
    return max(promise.keep * promise.shots, worth)
