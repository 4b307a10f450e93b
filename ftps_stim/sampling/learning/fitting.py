"""Recipes that plant what a search has found, in the shares that make some example shots likeliest."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.sampling.learning.probe import Judged
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.rare.draws import normalised, summed
from ftps_stim.sampling.rare.listed import Weighed, each_alone
from ftps_stim.sampling.rare.recipes import ORDINARY, ORDINARY_SHARE, Recipes
from ftps_stim.sampling.rare.units import Neighbours, Units

MOST_TIMES = 3.0
"""That one example may count in a fit, however heavy it is."""

_FLATTER = 0.7  # a set is planted by this power of its merit, since noise may make more of a small one
_MOST_STEMMED = 20_000
_FOR_ALL = 0.2  # of the shares stay as they began, for the kinds of failure that no example shows
_HEAVIER = 0.6  # an example counts by this power of its weight, which leans from the likeliest to the least variance
_PASSES = 12
_LEAST_GAIN = 0.03  # in the mean log likelihood of the examples, for more recipes to be worth their time


def planting_lists(units: Units, found: Judged, stakes: Stakes) -> tuple[Neighbours, list[Weighed]]:
    """The lists that `Listed` takes. The units of failing sets also gain appeal, as neighbours of any set."""
    masses = np.minimum(stakes.merits(found), 1) ** _FLATTER
    failing, doubtful = (Weighed(found.units, masses * own) for own in (found.failed, ~found.failed))
    uses = normalised(summed(found.units.items, failing.masses[found.units.rows()], len(units)))
    neighbours = Neighbours(units, normalised(units.flattened(0.5) + uses / 2))
    return neighbours, [each_alone(units.flattened(0.25) + uses), failing, doubtful, _stems(failing)]


def _stems(failing: Weighed) -> Weighed:
    """Each of the best sets, less each of its units in turn."""
    masses = failing.masses * (failing.sets.sizes > 1)
    best = np.argsort(-masses, kind="stable")[: min(_MOST_STEMMED, np.count_nonzero(masses))]
    sets = failing.sets.take(best)
    owners = sets.rows()
    copies = Lists(sets.starts, np.arange(len(owners))).take(owners)
    others = copies.keeping(copies.items != copies.rows())
    return Weighed(Lists(others.starts, sets.items[others.items]), (masses[best] / sets.sizes)[owners])


def fit_shares(ratios: Floats, times: Floats, worth: Floats, first: Floats) -> tuple[Floats, Floats]:
    """Expectation-maximisation, from each example's R, the times that it counts and its worth.

    Returns the shares, which keep some of the `first`, and the (examples, recipes) credits.
    """
    shares = first
    for _ in range(_PASSES):
        likelier = (ratios * shares).sum(axis=1)
        emphasis = times * np.clip(worth / likelier / np.median(worth / likelier), 0.1, 1000) ** _HEAVIER
        credits = ratios * shares * (times.sum() * normalised(emphasis) / likelier)[:, None]
        shares = (1 - _FOR_ALL) * normalised(credits.sum(axis=0)) + _FOR_ALL * first
        ordinary = max(ORDINARY_SHARE, shares[ORDINARY])
        shares = np.append(ordinary, (1 - ordinary) * normalised(shares[ORDINARY + 1 :]))
    return shares, credits


def independent(credits: Floats, origins: Ints) -> Floats:
    """The credits as evidence. Examples with one origin are much alike, so together they count only a few times."""
    return credits * (MOST_TIMES / np.maximum(summed(origins, credits.sum(axis=1)), MOST_TIMES))[origins, None]


def first_suffices(recipes: Recipes, credits: Floats, times: Floats) -> bool:
    """Whether the examples would be about as likely if the first family had the others' shares too."""
    end = recipes.columns(0).stop
    if not times.any() or not recipes.shares[recipes.columns(0)].any():
        return False
    left = credits[:, :end].sum(axis=1) / credits.sum(axis=1) / recipes.shares[:end].sum()
    return bool(np.average(np.log(left + 1e-30), weights=times) > -_LEAST_GAIN)
