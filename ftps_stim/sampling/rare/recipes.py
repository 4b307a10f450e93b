"""The ways of planting units in a shot, and how much likelier they make it.

If extra hits X are drawn with probability g(X), a shot becomes R times likelier, where R is the sum of
g(X) / (the product of X's rates) over the subsets X of its hits. Its weight is 1 over the mean of R among the recipes,
whichever of them made it. One recipe plants nothing and has R = 1, so weights are bounded and no shot is out of reach.
"""

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.draws import Hits, normalised, poisson, ratio
from ftps_stim.sampling.rare.units import Units

ORDINARY = 0
ORDINARY_SHARE = 1 / 8
"""The least share of the shots in which nothing is planted."""


class Family(Protocol):
    """Some recipes that work alike.

    Attributes:
        usable: Whether each has anything to plant.
    """

    usable: Bools

    def plant(self, rng: np.random.Generator, recipes: Ints) -> Hits:
        """The extra units of shots with the given recipes."""

    def ratios(self, shots: Lists, counts: Floats) -> Floats:
        """(shots, recipes): R, where each of a shot's units counts as so many hits."""


@dataclasses.dataclass(frozen=True, eq=False)
class Recipes:
    """The recipe that plants nothing, and then those of each family, with the share of the shots that each makes."""

    families: tuple[Family, ...]
    shares: Floats

    @classmethod
    def of(cls, families: Sequence[Family], portions: Sequence[float]) -> "Recipes":
        """Each family shares its portion of the planted shots equally among its recipes."""
        shares = [
            own * normalised(family.usable.astype(np.float64)) for family, own in zip(families, portions, strict=True)
        ]
        planted = (1 - ORDINARY_SHARE) * normalised(np.concatenate(shares))
        return cls(tuple(families), np.append(1 - planted.sum(), planted))

    @classmethod
    def blend(cls, several: Sequence["Recipes"]) -> "Recipes":
        """An equal share of the shots for each."""
        shares = np.concatenate([[sum(one.shares[ORDINARY] for one in several)], *(one.shares[1:] for one in several)])
        return cls(tuple(family for one in several for family in one.families), shares / len(several))

    def columns(self, family: int) -> slice:
        """Where a family's recipes lie among all."""
        first = 1 + sum(len(before.usable) for before in self.families[:family])
        return slice(first, first + len(self.families[family].usable))

    def only_first(self) -> "Recipes":
        """The first family takes over the others' shares, which saves working out their R."""
        ordinary = self.shares[ORDINARY]
        return Recipes(
            self.families[:1], np.append(ordinary, (1 - ordinary) * normalised(self.shares[self.columns(0)]))
        )

    def plant(self, rng: np.random.Generator, shots: int) -> tuple[Hits, Bools]:
        """The extra units of some shots, and the ordinary shots."""
        recipes, found = rng.choice(len(self.shares), shots, p=self.shares), []
        for index, family in enumerate(self.families):
            columns = self.columns(index)
            if len(own := np.flatnonzero((columns.start <= recipes) & (recipes < columns.stop))):
                hits = family.plant(rng, recipes[own] - columns.start)
                found.append(Hits(own[hits.shots], hits.faults))
        return Hits.joined(*found), recipes == ORDINARY

    def ratios(self, shots: Lists, counts: Floats | None = None) -> Floats:
        """(shots, recipes): R."""
        counts = np.ones(len(shots.items)) if counts is None else counts
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = np.column_stack([np.ones(len(shots)), *(family.ratios(shots, counts) for family in self.families)])
        # Only an overflow gives NaN.
        return np.asarray(np.fmin(ratios, 1e300))

    def weights(self, shots: Lists, counts: Floats | None = None) -> Floats:
        weights: Floats = 1 / (self.ratios(shots, counts) * self.shares).sum(axis=1)
        return weights


class Heat:
    """The recipes that add noise everywhere, for failures that come of crowding. One favours the appealing units."""

    def __init__(self, units: Units, appeal: Floats) -> None:
        # A count is Poisson, so more than a few of its standard deviations would only make the weights uneven.
        spread, usual = np.sqrt(units.rates.sum()), normalised(units.rates)
        self._extra_rates = np.array([3 * appeal, (2 + spread) * usual, (4 + 2.5 * spread) * usual])
        self._boosts = ratio(self._extra_rates, units.rates)
        self.usable: Bools = np.asarray(self._extra_rates.any(axis=1))

    def plant(self, rng: np.random.Generator, recipes: Ints) -> Hits:
        found = []
        for recipe, rates in enumerate(self._extra_rates):
            own = np.flatnonzero(recipes == recipe)
            hits = poisson(rng, rates, len(own))
            found.append(Hits(own[hits.shots], hits.faults))
        return Hits.joined(*found)

    def ratios(self, shots: Lists, counts: Floats) -> Floats:
        logs = np.column_stack([shots.sums(np.log1p(counts * boosts[shots.items])) for boosts in self._boosts])
        ratios: Floats = np.exp(logs - self._extra_rates.sum(axis=1))
        return ratios
