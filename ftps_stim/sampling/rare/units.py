"""The units that can be planted in a shot, and which of them lie near each other."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from ftps_stim.arrays import Bools, Bytes, Floats, Ints
from ftps_stim.model.effects import Effects, hashed
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.background import Background
from ftps_stim.sampling.rare.draws import Choices, Hits, any_of, normalised, poisson, ratio, summed
from ftps_stim.sampling.rare.groups import Groups
from ftps_stim.sampling.rare.t_groups import TGroups

_WIDEST_STEP = 16  # detectors of a unit that makes them neighbours of each other
_LEAST_STEP = 0.02  # of the chance of staying put


class Units:
    """A model's free errors, then its kinds of group, then its sites of erasure. None fires a post-selected detector.

    Attributes:
        rates: The mean count of each in a shot that passes. A group's is only about right.
        faults, owners, fault_rates: What they may flip, with the unit and the rate of each. A site has several faults,
            and so has a group whose outcome is left to the coins of T gates.
        places: The detectors that each may flip.
        ranks: Their order, the rarest first.
    """

    def __init__(self, model: ErrorModel) -> None:
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self.background = background = Background(model)
        forecast = background.forecast
        self.groups = Groups.of(background) if forecast is None else TGroups(background, forecast)
        self.first_group, self.first_site = len(background.free), len(background.free) + len(self.groups.rates)
        self.rates: Floats = np.concatenate([background.free_rates, self.groups.rates, background.site_rates])

        self.faults = Effects.joined(background.free, self.groups.effects, background.cases)
        owners = np.append(np.arange(self.first_group), self.first_group + self.groups.owners)
        self._outcomes = Lists.grouped(owners, np.arange(len(owners)), self.first_site)
        self.owners: Ints = np.append(owners, self.first_site + background.case_sites)
        chances = np.append(1 / self._outcomes.sizes[owners], background.case_chances)
        self.fault_rates: Floats = self.rates[self.owners] * chances
        legs = np.unique(self.owners[self.faults.detectors.rows()] << 32 | self.faults.detectors.items)
        self.places = Lists.grouped(legs >> 32, legs & (1 << 32) - 1, len(self.rates))
        self.ranks: Ints = np.argsort(np.argsort(self.rates, kind="stable"))

    def __len__(self) -> int:
        return len(self.rates)

    def shots(self, rng: np.random.Generator, count: int) -> Lists:
        """The units of ordinary shots, with the groups taken as independent. That is near enough to learn from."""
        return Lists.grouped(*poisson(rng, self.rates, count), count)

    def flips(self, rng: np.random.Generator, shots: Lists) -> tuple[Bytes, Bytes]:
        """The packed detection events and observables of shots with these units.

        Groups that invert T gates are taken not to interfere. That too is near enough to learn from.
        """
        hits = Hits.of(shots)
        sites, (rows, units) = hits.between(self.first_site, len(self)), hits.between(0, self.first_site)
        faults = self._outcomes.starts[units]
        tossed = np.flatnonzero(self._outcomes.starts[units + 1] > faults + 1)
        faults[tossed] = any_of(rng, self._outcomes, units[tossed])
        return self.background.flips(rng, len(shots), self.num_detectors, sites, (self.faults, Hits(rows, faults)))

    def log_rates(self, sets: Lists) -> Floats:
        """ln of the product of each set's rates."""
        return sets.sums(np.log(self.rates[sets.items]))

    def keys(self, sets: Lists) -> Ints:
        """A hash of each set, whatever the order of its units."""
        running = np.append(0, np.cumsum(hashed(sets.items)))
        return np.diff(running[sets.starts]) & 2**63 - 1

    def flattened(self, power: float) -> Floats:
        """Chances that go as a power of the rates. Below 1 it favours the rare units, which a failure may need."""
        return normalised(self.rates**power)

    @functools.cached_property
    def steps(self) -> Any:
        """A sparse matrix: the chance of stepping from one detector to another, by way of a unit that has both."""
        places, sizes = self.places, self.places.sizes
        legs = sparse.csr_array((np.ones(len(places.items)), places.items, places.starts), (len(self), self._width))
        shares = ratio(self.flattened(0.5) * (sizes <= _WIDEST_STEP), sizes.astype(np.float64))
        links: Any = sparse.csr_array(
            legs.T @ sparse.diags_array(shares) @ legs + 1e-12 * sparse.eye_array(self._width)
        )
        links.sort_indices()
        rows = np.repeat(np.arange(self._width), np.diff(links.indptr))
        links.data *= (links.data > _LEAST_STEP * links.diagonal()[rows]) | (links.indices == rows)
        links.eliminate_zeros()
        links.data /= np.repeat(links.sum(axis=1), np.diff(links.indptr))
        return links

    @functools.cached_property
    def _stepper(self) -> Choices:
        return Choices(np.repeat(np.arange(self._width), np.diff(self.steps.indptr)), self.steps.data)

    def step(self, rng: np.random.Generator, detectors: Ints) -> Ints:
        """A detector a step from each."""
        return np.asarray(self.steps.indices[self._stepper.draw(rng, detectors)], dtype=np.int64)

    def places_of(self, sets: Lists) -> Lists:
        """The detectors of each set's units, with any repeats."""
        own = self.places.take(sets.items)
        return Lists(own.starts[sets.starts], own.items)

    @property
    def _width(self) -> int:
        return max(1, self.num_detectors)


class Neighbours:
    """Draws a unit on a detector, in proportion to its appeal.

    Attributes:
        appeal: (units,) above 0 wherever the rate is.
        totals: (detectors,) the summed appeal on each.
    """

    def __init__(self, units: Units, appeal: Floats) -> None:
        self._units, self._owners, self.appeal = units, units.places.rows(), appeal
        self.totals = summed(units.places.items, appeal[self._owners], units.num_detectors)
        self._choices = Choices(units.places.items, appeal[self._owners])

    def on(self, rng: np.random.Generator, detectors: Ints) -> Ints:
        return self._owners[self._choices.draw(rng, detectors)]

    def around(self, rng: np.random.Generator, sets: Lists, near: Ints | Bools, far: Ints | Bools) -> Hits:
        """For each set, `near` units on its detectors and `far` ones a step away. None if it has no detector."""
        places = self._units.places_of(sets)
        near, far = (np.repeat(np.arange(len(sets)), counts * (places.sizes > 0)) for counts in (near, far))
        own, other = (places.items[any_of(rng, places, rows)] for rows in (near, far))
        return Hits(np.append(near, far), self.on(rng, np.append(own, self._units.step(rng, other))))
