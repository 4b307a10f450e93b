"""A model's errors, laid out in the steps in which a sum takes them."""

import dataclasses

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.errors import Errors, odd_items

# The subsets of one step's errors are tried in turn, so their odds may add up to about this and no more.
_MOST_ODDS = 0.5


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Causes:
    """All that can flip a detector or an observable.

    Attributes:
        errors: The independent errors and the cases of erasure. Those with the same `sites` entry, unless it is -1,
            exclude each other.
        heralds: (errors,) the detector that must fire for each to be possible, or -1.
        checks: The visible detectors that they flip.
    """

    errors: Errors
    heralds: Ints
    checks: Ints

    @classmethod
    def of(cls, model: ErrorModel, visible: Bools | None = None) -> "Causes":
        """All the causes, or those that bear on a guess of the detectors that are not `visible`."""
        sites, cases = model.erasures, model.erasures.cases
        errors = Errors.joined([model.errors, cases.take(np.flatnonzero(sites.rates[cases.sites] > 0))])
        heralds = np.append(sites.heralds.items[sites.heralds.starts[:-1]], -1)[errors.sites]
        if visible is None:
            return cls(errors=errors, heralds=heralds, checks=np.unique(errors.detectors.items))
        # An erasure that is yet to be heralded needs no herald, and flips its own. Its cases still exclude each other.
        late = np.flatnonzero((heralds >= 0) & ~visible[heralds])
        announced = sites.heralds.take(errors.sites[late])
        probabilities = errors.probabilities.copy()
        probabilities[late] *= sites.rates[errors.sites[late]]
        heralds[late] = -1
        rows = np.append(errors.detectors.rows(), late[announced.rows()])
        flips = odd_items(rows, np.append(errors.detectors.items, announced.items), len(errors))
        errors = dataclasses.replace(errors, probabilities=probabilities, detectors=flips)
        seen = visible[flips.items]
        kept = np.flatnonzero(np.bincount(flips.rows(), seen, len(errors)) + (probabilities > 0.5) + (heralds >= 0))
        return cls(errors=errors.take(kept), heralds=heralds[kept], checks=np.unique(flips.items[seen]))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Sweep:
    """Steps that each try some errors, and may then close a detector, which no later error flips.

    Attributes:
        errors: Step by step, and the likeliest first in each.
        weights: (errors,) the odds of each, or its probability in a step whose errors exclude each other.
        starts: (steps + 1,) the first error of each step.
        closes: (steps,) the detector that the step closes, or -1. All of its errors flip that detector.
        heralds: (steps,) the detector that must fire for the step to be taken, or -1.
        stays: (steps,) where the errors exclude each other, the probability of none of them. Elsewhere -1.
    """

    errors: Errors
    weights: Floats
    starts: Ints
    closes: Ints
    heralds: Ints
    stays: Floats

    @classmethod
    def of(cls, causes: Causes, order: Ints) -> "Sweep":
        """Gives each error to the first of its detectors in `order`. Those with none come last."""
        errors, last = causes.errors, len(order)
        places = np.full(errors.detectors.items.max(initial=0) + 1, last)
        places[order] = np.arange(last)
        turns = np.full(len(errors), last)
        np.minimum.at(turns, errors.detectors.rows(), places[errors.detectors.items])

        # A likely error is a group of its own, which needs no odds and so may even be certain.
        chances = errors.probabilities
        grouped = (errors.sites >= 0) | (chances > _MOST_ODDS / 2)
        groups = np.where(errors.sites >= 0, len(errors) + errors.sites, np.arange(len(errors)))
        firsts = np.full(groups.max(initial=0) + 1, last)
        np.minimum.at(firsts, groups, turns)
        turns, weights = firsts[groups], chances / np.where(grouped, 1, 1 - chances)

        # In a turn, the groups come first, and then the rest in portions, of which the last closes the detector.
        rising = np.lexsort((weights, turns))
        odds = np.where(grouped, 0, weights)[rising]
        before = np.cumsum(odds) - odds
        portions = np.empty(len(errors), dtype=np.int64)
        portions[rising] = np.maximum(0, before - before[np.searchsorted(turns[rising], turns[rising])]) // _MOST_ODDS
        keys = (turns << 32) - np.where(grouped, len(errors) + groups + 1, portions)
        steps = np.union1d(keys, np.arange(last) << 32)
        laid = np.lexsort((-weights, keys))
        own = np.searchsorted(steps, keys)

        closes, heralds, stays = np.full(len(steps), -1), np.full(len(steps), -1), np.full(len(steps), -1.0)
        closes[np.searchsorted(steps, np.arange(last) << 32)] = order
        heralds[own] = causes.heralds
        left = 1 - np.bincount(own, chances, len(steps))[own[grouped]]
        # Cases that add up to 1 may miss it by rounding.
        stays[own[grouped]] = np.where((left < 1e-14) & (errors.sites[grouped] >= 0), 0, left)
        starts = np.searchsorted(own[laid], np.arange(len(steps) + 1))
        return cls(
            errors=errors.take(laid), weights=weights[laid], starts=starts, closes=closes, heralds=heralds, stays=stays
        )

    def __len__(self) -> int:
        return len(self.closes)
