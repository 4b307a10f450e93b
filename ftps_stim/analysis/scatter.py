"""How far an error rate from weighted shots may be from the truth."""

import numpy as np

from ftps_stim.analysis.intervals import binomial_interval, weighted_quantile
from ftps_stim.analysis.metadata import family
from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.collection.doubts import doubts
from ftps_stim.collection.running.options import MAX_SHOTS
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.weighted import LIGHTEST, ORDINARY_WIDTH, WeightedHistogram
from ftps_stim.sampling.learning.checks import MOST_MISSED

SETTLED_ERRORS = 10
"""With fewer effective errors, the weights that were seen say little of those that were not."""

_NEARBY = np.geomspace(1e-3, 1e3, 101)
"""Cutoffs whose error rates differ by these factors are taken to have weights that are as uneven."""

_WIDENED = dict.fromkeys(["correlated", "correlated-gap", "posterior"], 3)
"""Shots of format 3 have no checks. Under these rules, they keep the wider interval that they came with."""

_REASONS = (
    "The search was still finding failures that the shots seldom hold. Collect more shots.",
    "A second method found failures that the shots seldom hold, or found none to compare. Collect more shots.",
    f"It rests on fewer than {SETTLED_ERRORS} effective errors. Collect more shots.",
)

_LOST = 1e6 * LIGHTEST  # the most that the weights which were too light to store can add up to
_TINY = np.finfo(np.float64).tiny


class Scatter:
    """Running sums of weights and their squares, best score first. Amounts are in attempts, as in `Curve`.

    Attributes:
        kept, errors: From 0, and then through each occupied bin. Bins too light to move `kept` tie with the last.
    """

    def __init__(self, statistics: Statistics, histogram: WeightedHistogram) -> None:
        survivors, before = histogram.survivors, _running(histogram.shots)
        # What is discarded is summed from its own end, or a tiny discard rate would be lost in rounding.
        after = survivors - _running(histogram.shots[::-1])[::-1]
        self.kept = np.maximum.accumulate(np.where(before < survivors / 2, before, after))
        self.errors = _running(histogram.errors)
        self._doubts, self._missed = doubts(statistics), np.pad(histogram.missed(), [(0, 0), (1, 0)])
        successes, failures = histogram.squares()
        self._success_squares, self._failure_squares = _running(successes[:-1]), _running(failures[:-1])
        self._later_squares = np.cumsum((successes + failures)[::-1])[::-1]
        # A bin has few failures that matter, so its typical weight is near that of its heaviest.
        self._heaviest = np.maximum.accumulate(np.append(0, failures[:-1] / np.maximum(histogram.errors, _TINY)))
        self._caution = 1 if histogram.is_learned else _WIDENED.get(family(statistics.rule), 1)
        ordinary = histogram.ordinary
        through = np.searchsorted(ordinary.cells, histogram.cells | ORDINARY_WIDTH - 1, side="right")
        self._plain_errors, self._plain_shots = np.append(0, _running(ordinary.errors)[through]), ordinary.shots.sum()
        self._passes, self._shots = histogram.passes, statistics.shots
        self._pass_rate = min(1.0, self._passes / self._shots)
        self._attempts = self._shots**2 / histogram.pass_spread

    def effective_errors(self, kept: Floats) -> Floats:
        """How many failures of equal weight would be as precise as those kept."""
        errors, squares = self._moments(self.errors, self._failure_squares, kept)
        return errors**2 / np.maximum(squares, _TINY)

    def is_settled(self, kept: Floats) -> Bools:
        return np.asarray(~self._faults(kept).any(axis=0) & (not self._doubts))

    def why_unsettled(self, kept: float) -> str:
        """The gravest reason, or nothing."""
        faults = self._faults(np.array([kept]))[:, 0]
        return " ".join(self._doubts) or (_REASONS[faults.argmax()] if faults.any() else "")

    def _faults(self, kept: Floats) -> Bools:
        """(reasons, cutoffs): which of `_REASONS` hold."""
        missed = self._missed[:, self._place(kept)[0]]
        return np.array([*(missed > MOST_MISSED), self.effective_errors(kept) < SETTLED_ERRORS])

    def bound(self, kept: Floats, level: float) -> Floats:
        """As `counted`, but allowing for where the cutoff fell."""
        from scipy.special import ndtr, ndtri

        slip = ndtri(level) * self._kept_deviation(kept)
        rate, slipped = self._rate(kept), self._rate(kept + slip)
        # Any share of the best score has the error rate of all of it.
        counted = self.counted(np.maximum(kept, self.kept[1]), level)
        # The curve may level off within the slip, which leaves room for the count to err there as well.
        mixed = [
            self._quantile(
                np.clip(kept + np.sin(angle) * slip, *self.kept[[1, -1]]), ndtr(np.cos(angle) * ndtri(level))
            )
            for angle in np.radians([35, 65])
        ]
        # The two doubts are factors, and at depth each can be a large one.
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.exp(np.hypot(np.log(counted / rate), np.log(slipped / rate)))
            if level < 0.5:
                return np.asarray(np.min([np.where(rate > 0, rate / factor, 0.0), *mixed], axis=0))
            high = np.where(rate * slipped > 0, rate * factor, counted + slipped)
        # The factors mean nothing for a bound that is not the estimate's own.
        sure = np.maximum(counted, self._sure_bound(np.clip(kept + slip, *self.kept[[1, -1]]), level))
        return np.where(self.is_settled(kept), np.max([np.minimum(high, 1), *mixed], axis=0), sure)

    def counted(self, kept: Floats, level: float) -> Floats:
        """The lower (level below 1/2) or upper confidence bound of the error rate at a fixed cutoff."""
        own, settled = self._quantile(kept, level), self.is_settled(kept)
        return own if level < 0.5 or settled.all() else np.where(settled, own, self._sure_bound(kept, level))

    def _sure_bound(self, kept: Floats, level: float) -> Floats:
        """An upper bound that needs no trust in the weights at this cutoff.

        The shots with nothing planted give one. So does any settled cutoff that keeps more, and so has more failures.
        """
        cut = self._place(kept)[0]
        plain = binomial_interval(self._plain_errors[cut], self._plain_shots, 2 * level - 1)[1] * self.kept[-1]
        corners = self.kept[1:]
        looser = np.where(self.is_settled(corners), self._quantile(corners, level) * corners, np.inf)
        failures = np.minimum(plain, np.minimum.accumulate(looser[::-1])[::-1][cut - 1] + _LOST * self._shots)
        return np.asarray(np.clip(failures / np.maximum(kept, _TINY), self._rate(kept), 1))

    def kept_interval(self, kept: float, confidence: float) -> tuple[float, float]:
        """The keep fractions that the cutoff which kept this much here may truly have."""
        fraction, variance = kept / self._shots, float(self._kept_deviation(np.array(kept)) / self._shots) ** 2
        if not variance or fraction >= 1:
            return (fraction, fraction) if kept else (0.0, float(binomial_interval(0, self._attempts, confidence)[1]))
        # Where all scores tie, the variance is only rounding, and a quantile of so many shots would be NaN.
        shots = min(fraction * (1 - fraction) / variance, MAX_SHOTS)
        low, high = binomial_interval(fraction * shots, shots, confidence)
        return float(low), float(high)

    def _quantile(self, kept: Floats, level: float) -> Floats:
        """Fay and Feuer's gamma bound, with one more heavy shot on the unfavourable side, and what the checks add."""
        hits = self._moments(self.errors, self._failure_squares, kept)
        misses = self._moments(np.maximum(self.kept - self.errors, 0), self._success_squares, kept)
        failure, success = (squares / np.maximum(total, _TINY) for total, squares in (hits, misses))
        usual = np.maximum(failure, success)
        if level < 0.5:
            misses = misses[0] + usual, misses[1] + usual**2
        else:
            missed = self._caution * self._missed_weight(kept, usual)
            hits = hits[0] + missed, hits[1] + missed**2
        bound = weighted_quantile(level, hits=hits, misses=(np.maximum(misses[0], np.sqrt(misses[1])), misses[1]))
        seen = (1 - np.minimum(self._missed[:, self._place(kept)[0]], MOST_MISSED)).prod(axis=0)
        return bound if level < 0.5 else np.minimum(bound / seen, 1)

    def _missed_weight(self, kept: Floats, usual: Floats) -> Floats:
        """What a failure that was not seen may weigh: as much as the heaviest that was, here or at cutoffs nearby.

        A run that lacks a heavy failure has a low estimate and a low variance too. But such failures turn up all
        along its curve. So this takes their root mean square, in proportion to the error rate, up to a `usual` weight.
        """
        cut, share = self._place(kept)
        own = np.maximum(self._heaviest[cut - 1], share * self._heaviest[cut])
        # The first few failures of a curve are each a large part of it, however even their weights.
        effective = self.errors**2 / np.maximum(self._failure_squares, _TINY)
        if not (telling := np.maximum.accumulate(effective) >= SETTLED_ERRORS).any():
            return own
        rates = self._rate(self.kept[telling])
        rising, nearby = np.maximum.accumulate(rates), self._rate(kept)[..., None] * _NEARBY
        seen = (rising[0] <= nearby) & (nearby <= rising[-1])
        shares = (self._heaviest[telling] / rates)[np.searchsorted(rising[:-1], nearby)]
        borrowed = self._rate(kept) * np.sqrt((seen * shares**2).sum(axis=-1) / np.maximum(seen.sum(axis=-1), 1))
        return np.asarray(np.maximum(own, np.minimum(borrowed, usual)))

    def _kept_deviation(self, kept: Floats) -> Floats:
        """The standard deviation of the amount that a fixed cutoff keeps."""
        cut, share = self._place(kept)
        squares, fraction = self._success_squares + self._failure_squares, kept / (self._passes or 1)
        tied = self._later_squares[cut - 1] - self._later_squares[cut]
        variance = (1 - fraction) ** 2 * squares[cut - 1] + (share - fraction) ** 2 * tied
        variance += fraction**2 * self._later_squares[cut]
        return np.asarray(np.sqrt(variance + kept**2 * (1 - self._pass_rate) / (self._pass_rate * self._attempts or 1)))

    def _rate(self, kept: Floats) -> Floats:
        kept = np.clip(kept, self.kept[1], self.kept[-1])
        return np.asarray(np.interp(kept, self.kept, self.errors) / kept)

    def _moments(self, sums: Floats, squares: Floats, kept: Floats) -> tuple[Floats, Floats]:
        cut, share = self._place(kept)
        return (
            sums[cut - 1] + share * (sums[cut] - sums[cut - 1]),
            squares[cut - 1] + share**2 * (squares[cut] - squares[cut - 1]),
        )

    def _place(self, kept: Floats) -> tuple[Ints, Floats]:
        """The corner that ends the bin in which the cutoff lies, and the share of that bin that is kept."""
        place = np.interp(kept, self.kept, np.arange(len(self.kept)))
        cut = np.maximum(np.ceil(place), 1).astype(np.int64)
        return cut, place - (cut - 1)


def _running(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values))
