"""An importance sampler with an exact answer: an uneven repetition code, whose bits are flipped too often."""

import functools

import numpy as np

from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.weighted import WeightedHistogram
from ftps_stim.sampling.sampler import Weights

# The first recipe is the truth. At 0 each bit is a fair coin, and below it most are flipped.
TILTS = np.array([1, 0.5, 0.15, 0, -0.15])[:, None]


class Tilted:
    """`bits` bits that flip with chances around `p`. A flag, which is post-selected, lets `pass_rate` of shots pass."""

    def __init__(self, bits, p, pass_rate=1.0):
        self.chances, self.pass_rate = p * np.geomspace(0.3, 3, bits), pass_rate
        self._costs = np.log(1 / self.chances - 1)
        self._recipes = 1 / (1 + np.exp(TILTS * self._costs))

    def judge(self, flips):
        """The score exp(-gap) and the failure of each row of flips."""
        signed = self._costs.sum() - 2 * flips @ self._costs
        return np.exp(-np.abs(signed)), signed < 0

    def draw(self, rng, shots):
        recipe = rng.integers(len(TILTS), size=shots)
        flips = rng.random((shots, len(self.chances))) < self._recipes[recipe]
        chances = np.exp(self._log_chances(flips))
        passing = rng.binomial(shots, self.pass_rate) / shots
        values = passing * chances[:, 0] / chances.mean(axis=1)
        return flips, Weights(values=values, ordinary=recipe == 0, dither=rng.random(shots), pass_rate=passing)

    def statistics(self, seed, shots, **fields):
        flips, weights = self.draw(np.random.default_rng(seed), shots)
        return weighted_statistics(*self.judge(flips), weights, **fields)

    def error_rate(self, keep):
        """The truth, from every pattern of flips, with no bins."""
        dropped, errors = self._exact
        kept = np.asarray(keep) / self.pass_rate
        return np.interp(1 - kept, dropped, errors) / kept

    def outcome(self, keeps):
        """The true keep fraction and error rate, given the chance that a shot of each score is kept."""
        scores, failed, chances = self._patterns
        kept = chances * keeps(scores)
        return self.pass_rate * kept.sum(), kept[failed].sum() / kept.sum()

    def _log_chances(self, flips):
        return flips @ np.log(self._recipes / (1 - self._recipes)).T + np.log1p(-self._recipes).sum(axis=1)

    @functools.cached_property
    def _patterns(self):
        flips = np.arange(2 ** len(self.chances))[:, None] >> np.arange(len(self.chances)) & 1
        return *self.judge(flips), np.exp(self._log_chances(flips)[:, 0])

    @functools.cached_property
    def _exact(self):
        scores, failed, chances = self._patterns
        # A pattern and its complement look the same.
        _, tie = np.unique(np.log(scores).round(9), return_inverse=True)
        shots, errors = np.bincount(tie, chances), np.bincount(tie, chances * failed)
        return np.append(0, np.cumsum(shots[::-1])), np.append(0, np.cumsum(errors))[::-1]


def weighted_statistics(scores, failed, weights, *, lost=None, **fields):
    histogram = WeightedHistogram.weigh(scores, failed, weights, lost=lost)
    shots, plain = len(weights.values), histogram.ordinary
    return Statistics(
        shots=shots,
        errors=int(plain.errors.sum()),
        discards=shots - int(plain.shots.sum()),
        histogram=histogram,
        **{"rule": "gap", "decoder": "ftps-rare/gap", "strong_id": "ab" * 32} | fields,
    )
