"""Noticing that recorded shots are not those that a model would give."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
import stim
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bytes, Floats
from ftps_stim.collection.statistics import Statistics
from ftps_stim.files.shots import Shots
from ftps_stim.sampling.gates import largest_batch
from ftps_stim.sampling.t_gates import usual_events

# No model fits a device exactly, so a difference must be large as well as certain.
_OVERALL_FACTOR = 1.3
_DETECTOR_FACTOR = 3.0
_CONVINCING = 12.0
_SURE, _MOST_WRONG = 5.0, 0.1
_log = logging.getLogger(__name__)


def evidence(hits: ArrayLike, shots: float, other_hits: ArrayLike, other_shots: float, *, factor: float) -> Floats:
    """ln of the likelihood ratio that one rate is more than `factor` times another, both being counted.

    If it is not, chance gives a value above x with a probability below exp(-x).

    >>> evidence([10, 20, 80], 100, 100, 1000, factor=2).round(1)
    array([ 0. ,  0. , 37.9])
    """
    mine, theirs = np.asarray(hits, dtype=np.float64), np.asarray(other_hits, dtype=np.float64)
    share, both = factor * shots / (factor * shots + other_shots), mine + theirs
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = mine * np.log(mine / (both * share)) + np.nan_to_num(theirs * np.log(theirs / (both * (1 - share))))
    return np.where(mine > both * share, ratio, 0.0)


def watched(
    batches: Iterable[Shots], model: stim.Circuit | stim.DetectorErrorModel, *, name: str, may_be_quiet: bool
) -> Iterator[Shots]:
    """The same batches, with one warning as soon as their detectors fire unlike the model's.

    Args:
        name: That of the shots, for the warning.
        may_be_quiet: Whether too few events are no fault, as when a lab has already dropped or blanked some.
    """
    firing = _Firing(model, may_be_quiet) if model.num_detectors else None
    for shots in batches:
        if firing is not None and (difference := firing.add(shots.events)):
            _log.warning(
                "The shots of %s do not look like the model's: %s. Check that they are this circuit's detection "
                "events, in the stated format, and that its noise is right. If not, gaps and promises do not hold.",
                name,
                difference,
            )
            firing = None
        yield shots


def check_failures(statistics: Iterable[Statistics], *, name: str) -> None:
    """Warns once if shots with a large gap fail far more often than any model could be wrong by."""
    for gaps in filter(None, (one.signed_gaps for one in statistics)):
        wrong, sure = (gaps.counts[:, chosen].sum() for chosen in (gaps.gaps < -_SURE, abs(gaps.gaps) > _SURE))
        if wrong > max(2 * _CONVINCING, _MOST_WRONG * sure):
            _log.warning(
                "With %s, %.0f%% of the predictions with a gap above %g nats are wrong, where the model expects under "
                "1%%. Check that the observables belong to these events, shot for shot.",
                *(name, 100 * wrong / sure, _SURE),
            )
            return


class _Firing:
    """How often each detector has fired, beside a sample of the model, which unlike a formula is right for heralds."""

    def __init__(self, model: stim.Circuit | stim.DetectorErrorModel, may_be_quiet: bool) -> None:
        self._width, self._may_be_quiet = model.num_detectors, may_be_quiet
        # Stim's memory grows with the qubits too, which may be numbered with holes.
        self._sampled = largest_batch(max(self._width, getattr(model, "num_qubits", 0) // 64))
        if isinstance(model, stim.Circuit):
            sample = usual_events(model)(self._sampled)
        else:
            sample = model.compile_sampler(seed=0).sample(self._sampled, bit_packed=True)[0]
        self._expected = self._counts(sample)
        # One fault fires several detectors, so their total varies more than a count of independent events.
        totals = np.bitwise_count(sample).sum(axis=1, dtype=np.float64)
        self._clumping = max(4.0, float(totals.var() / (totals.mean() or 1)))
        self._fired, self._shots = np.zeros(self._width), 0

    def add(self, events: Bytes) -> str:
        """Counts more shots, and says how all so far differ from the model's, if they do."""
        self._fired += self._counts(events)
        self._shots += len(events)
        fired, expected = self._fired.sum(), self._expected.sum()
        if self._evidence(fired, expected, _OVERALL_FACTOR) > _CONVINCING * self._clumping:
            return self._described("detectors fire", fired / self._width, expected / self._width)
        each = self._evidence(self._fired, self._expected, _DETECTOR_FACTOR)
        if each[worst := each.argmax()] > _CONVINCING + np.log(self._width):
            return self._described(f"D{worst} fires", self._fired[worst], self._expected[worst])
        return ""

    def _counts(self, events: Bytes) -> Floats:
        bits = np.unpackbits(events, axis=1, count=self._width, bitorder="little")
        counts: Floats = bits.sum(axis=0, dtype=np.uint32).astype(np.float64)
        return counts

    def _evidence(self, fired: ArrayLike, expected: ArrayLike, factor: float) -> Floats:
        more = evidence(fired, self._shots, expected, self._sampled, factor=factor)
        if self._may_be_quiet:
            return more
        return more + evidence(expected, self._sampled, fired, self._shots, factor=factor)

    def _described(self, subject: str, fired: float, expected: float) -> str:
        return (
            f"in the first {self._shots:,}, {subject} at a rate of {fired / self._shots:.2g}, "
            f"where the model gives about {expected / self._sampled:.2g}"
        )
