"""The least sets of faults that carry the most failure, and the share of the failures that hold each.

Kept failures are drawn by weight and stripped, which gives the candidates. There may be millions of such sets, so how
often one turned up says little. Each is instead put into fresh, ordinary shots: the chance of its faults is known, and
the shots say how often they then fail and are kept.
"""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.analysis.summary import Estimate
from ftps_stim.arrays import Floats, Ints
from ftps_stim.diagnosis.evidence import Witness, as_matrix
from ftps_stim.diagnosis.failures import kept_failures
from ftps_stim.diagnosis.origins import Origins
from ftps_stim.diagnosis.stripping import stripped
from ftps_stim.model.events import Lists
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.sampling.rare.draws import Hits

# Each step has its effort as a share of the run's shots, between a least and a most.
_EXAMPLES = 1 / 32, 128, 2**14  # failures that are stripped
_SCREENING = 1 / 16, 512, 2**15  # shots that rank the candidates
_MEASURING = 1 / 16, 512, 2**16  # shots that measure the causes
_CANDIDATES = 16  # for each cause that is wanted
_FEWEST_TRIALS = 8

Cause = tuple[int, ...]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Causes:
    """The records of the heaviest sets, and the share of the failures that hold any of them, with its interval."""

    records: list[dict[str, Any]]
    covered: tuple[float, float, float] | None


class _Trials(NamedTuple):
    """Ordinary shots with a cause put in.

    Attributes:
        amounts: (causes, trials) estimates of the chance that an attempt holds the cause, is kept and fails.
        most: (causes,) the largest that one of those could have been.
        overlaps: (causes, trials) how many of the causes each shot holds.
    """

    amounts: Floats
    most: Floats
    overlaps: Floats


class Inquiry:
    """Asks the rule about the failures that a cutoff keeps."""

    def __init__(self, witness: Witness, origins: Origins, cutoff: Cutoff, rng: np.random.Generator) -> None:
        self._witness, self._origins, self._cutoff, self._rng = witness, origins, cutoff, rng

    def causes(self, count: int, rate: Estimate, keep: float, confidence: float) -> Causes:
        """The `count` heaviest that are found, and one with the fewest faults if none of those has so few."""
        if not rate.value or not (found := self._least_sets()):
            return Causes(records=[], covered=None)
        chosen, smallest = self._heaviest(found, count), min(map(len, found))
        if min(map(len, chosen)) > smallest:
            chosen += self._heaviest({one: found[one] for one in found if len(one) == smallest}, 1)
        trials, keys = self._trials(chosen, self._effort(*_MEASURING)), ("share", "share_low", "share_high")
        records = []
        for cause, amounts, most in zip(chosen, trials.amounts, trials.most, strict=True):
            faults = sorted(map(self._origins.describe, cause), key=lambda fault: (fault["round"], fault["tick"]))
            share = _share(amounts[None], most, rate, keep, confidence)
            records.append(dict(zip(keys, share, strict=True)) | {"unsettled": not rate.settled, "faults": faults})
        return Causes(
            records=sorted(records, key=lambda record: -record["share"]),
            covered=_share(trials.amounts / trials.overlaps, trials.most.max(), rate, keep, confidence),
        )

    def _least_sets(self) -> dict[Cause, int]:
        """What some failures strip down to, and how often. Most are drawn by weight, and the rest have few faults."""
        failures, count = kept_failures(self._witness.batches, self._cutoff), self._effort(*_EXAMPLES)
        kept, smallest = failures.kept(self._cutoff), np.lexsort((-failures.weights, failures.faults.sizes))
        # This draws by weight, and none twice.
        heavy = np.argsort(self._rng.exponential(size=len(kept)) / (failures.weights * kept))
        drawn = np.union1d(heavy[:count], smallest[: count // 4])
        least = stripped(self._rng, self._trial, failures.faults.take(drawn), kept[drawn], self._origins.alarms)
        return collections.Counter(tuple(sorted(least[row].tolist())) for row in range(len(least)))

    def _trial(self, sets: Lists) -> Floats:
        shots = self._witness.judged(self._rng, sets)
        return np.asarray(shots.kept(self._cutoff) * shots.failed * (shots.weights > 0))

    def _heaviest(self, found: dict[Cause, int], count: int) -> list[Cause]:
        """By a short trial of the likeliest. A set that holds another is not least, whatever its stripping said."""
        likeliest = sorted(found, key=lambda one: -found[one] * self._chance(one))[: _CANDIDATES * count]
        is_least = self._held(Lists.of(likeliest), likeliest) == 1
        likeliest = [one for one, least in zip(likeliest, is_least, strict=True) if least]
        amounts = self._trials(likeliest, self._effort(*_SCREENING)).amounts.mean(axis=1)
        return [likeliest[place] for place in np.argsort(-amounts, kind="stable")[:count]]

    def _trials(self, causes: Sequence[Cause], effort: int) -> _Trials:
        planter, trials = self._witness.planter, max(_FEWEST_TRIALS, effort // len(causes))
        sets, chances = Lists.of(causes), np.array([self._chance(one) for one in causes])
        owners, columns = np.repeat(np.arange(len(causes)), trials), []
        for own in np.array_split(owners, -(-len(owners) // planter.largest_batch)):
            (noise, weights), added = self._witness.noise(self._rng, len(own)), Hits.of(sets.take(own))
            is_shared = np.isin(noise.rows() << 32 | noise.items, added.shots << 32 | added.faults)
            # The noise must lack the set's errors, since their chances are counted as odds.
            clashes = noise.sums(is_shared & (noise.items < self._origins.first_erasure)) > 0
            faults = noise.keeping(~clashes[noise.rows()] & ~is_shared).adding(*added)
            shots = self._witness.judged(self._rng, faults, weights * ~clashes * chances[own])
            columns.append([shots.weights, shots.kept(self._cutoff) * shots.failed, self._held(faults, causes)])
        weights, failures, overlaps = np.hstack(columns).reshape(3, len(causes), trials)
        return _Trials(weights * failures, weights.max(axis=1), overlaps)

    def _chance(self, cause: Cause) -> float:
        """The product of the odds of its errors, and of the chances of its erasures."""
        faults = np.array(cause, dtype=np.int64)
        chances = self._origins.chances[faults]
        return float(np.prod(chances / (1 - chances * (faults < self._origins.first_erasure))))

    def _held(self, shots: Lists, causes: Sequence[Cause]) -> Ints:
        """How many of the causes lie within each shot."""
        sets, width = Lists.of(causes), len(self._origins.chances)
        shared = (as_matrix(shots, width) @ as_matrix(sets, width).T).tocoo()
        whole = shared.row[shared.data >= sets.sizes[shared.col]]
        return np.asarray(np.bincount(whole, minlength=len(shots)) + (sets.sizes == 0).sum())

    def _effort(self, share: float, least: int, most: int) -> int:
        return int(np.clip(share * self._witness.shots, least, most))


def _share(amounts: Floats, most: float, rate: Estimate, keep: float, confidence: float) -> tuple[float, float, float]:
    """The summed means of the rows as a share of the kept failures, and its interval."""
    from scipy.special import gammaincinv

    assert rate.value
    if not most:
        return 0.0, 0.0, 1.0
    # Gamma bounds, as for an error rate, in units of one more trial that fails.
    counts, tail = amounts / most, tail_probability(confidence)
    count, variance = counts.sum(), counts.var(axis=1).sum() * counts.shape[1] + 1
    unit = most / counts.shape[1] / keep
    high = gammaincinv((count + 1) ** 2 / variance, 1 - tail) * variance / (count + 1)
    with np.errstate(divide="ignore"):
        if not count:
            return 0.0, 0.0, float(min(1, unit * high / np.float64(rate.interval[0])))
        low = gammaincinv(count**2 / variance, tail) * variance / count
        # The doubt about the error rate is a factor of its own.
        down, up = np.hypot(np.log([low / count, high / count]), np.log(np.divide(rate.interval[::-1], rate.value)))
    value, low, high = np.minimum(unit * count / rate.value * np.exp([0, -down, up]), 1).tolist()
    return value, low, high
