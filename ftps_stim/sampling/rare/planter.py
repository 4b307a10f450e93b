"""Weighted shots of a circuit, in batches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.draws import Hits, poisson
from ftps_stim.sampling.rare.listed import Listed, each_alone
from ftps_stim.sampling.rare.recipes import Heat, Recipes
from ftps_stim.sampling.rare.t_groups import TGroups
from ftps_stim.sampling.rare.tilts import first_walks
from ftps_stim.sampling.rare.units import Neighbours, Units
from ftps_stim.sampling.rare.walks import Walks
from ftps_stim.sampling.sampler import Passed, Weights

_WALKED, _FORKED, _LISTED, _HEATED = 0.75, 0.25, 0.2, 0.05


def first_shares(walks: Sequence[Walks], listed: Listed, heat: Heat) -> Recipes:
    """All the families, with the shares that they have until a decoder has shown what it needs."""
    return Recipes.of([*walks, listed, heat], [*[_WALKED, _FORKED][: len(walks)], _LISTED, _HEATED])


class Struck(NamedTuple):
    """The faults of some weighted shots: the errors of the model's `linear`, and its sites of erasure.

    Any may repeat in a shot. The weights already hold the chance that the coins of any T gates let a shot pass.
    """

    errors: Hits
    sites: Hits
    weights: Weights


class Planter:
    """Plants units in shots of a circuit's own noise. It is the same whenever it is built.

    Attributes:
        approximations: Sentences that say how the shots differ from the circuit's.
        largest_batch: The most shots to sample at once.
        floor: Where faults invert T gates, the model has none, and this is about the real one. Otherwise None.
        recipes: Those that the model alone suggests, which suit matching. They use `walks` and `neighbours`.
    """

    def __init__(self, model: ErrorModel, *, approximate: bool) -> None:
        self.postselected, self.approximations = model.postselected, model.linear.approximations
        if self.approximations and not approximate:
            raise ValueError(
                f"The sampler 'rare' would not be exact. {' '.join(self.approximations)} To accept this, pass "
                f"approximate=True or --approximate."
            )
        self.units = units = Units(model)
        self.floor = units.groups.floor if isinstance(units.groups, TGroups) else None
        self.walks, self.neighbours = first_walks(units), Neighbours(units, units.flattened(0.5))
        listed = Listed(units, self.neighbours, [each_alone(units.flattened(0.25))])
        self.recipes = first_shares(self.walks, listed, Heat(units, self.neighbours.appeal))
        shots = min(2**14, 2**24 / (model.num_detectors + 1), 2**20 / (units.rates.sum() + 1))
        self.largest_batch = 1 << max(8, int(shots).bit_length() - 1)

    def sample(self, rng: np.random.Generator, shots: int, recipes: Recipes | None = None) -> Passed:
        """Independent shots, none of which fires a post-selected detector. Their weights allow for that too."""
        return self.outcomes(rng, self.strike(rng, shots, recipes))

    def outcomes(self, rng: np.random.Generator, struck: Struck) -> Passed:
        """What some faults flip. With T gates that is a draw, given that the shot passes. One that cannot is blank."""
        shots = len(struck.weights.values)
        flips = self.units.background.outcomes(rng, shots, struck.sites, struck.errors)
        return Passed(np.arange(shots), *flips, struck.weights)

    def strike(self, rng: np.random.Generator, shots: int, recipes: Recipes | None = None) -> Struck:
        """The faults of a batch."""
        units, background, recipes = self.units, self.units.background, recipes or self.recipes
        watched, weights, attempts = background.passing(rng, shots)
        passes = weights * background.chances(watched, shots)
        planted, is_ordinary = recipes.plant(rng, shots)
        free = Hits.joined(poisson(rng, background.free_rates, shots), planted.between(0, units.first_group))
        sites = Hits.joined(poisson(rng, background.site_rates, shots), planted.between(units.first_site, len(units)))
        watched, kinds, counts, is_sound = self._with_groups(
            rng, shots, watched, planted.between(units.first_group, units.first_site)
        )
        hits = Hits.joined(free, Hits(sites.shots, sites.faults + units.first_site), kinds)
        order = Lists.grouped(hits.shots, np.arange(len(hits.shots)), shots)
        counts = np.append(np.ones(len(hits.shots) - len(counts)), counts)[order.items]
        chances = background.chances(watched, shots)
        weights *= chances * is_sound * recipes.weights(Lists(order.starts, hits.faults[order.items]), counts)
        is_ordinary &= (chances > 0) & (background.thinning == 1)
        tossed = np.flatnonzero(is_ordinary & (chances < 1))
        is_ordinary[tossed] = rng.random(len(tossed)) < chances[tossed]
        return Struck(
            Hits.joined(
                Hits(free.shots, background.free_places[free.faults]),
                Hits(watched.shots, background.watched_places[watched.faults]),
            ),
            sites,
            Weights(
                values=weights,
                ordinary=is_ordinary,
                dither=rng.random(shots),
                pass_rate=float(passes.mean()) if shots else 1.0,
                attempts_per_shot=max(attempts, 1) / max(shots, 1),
            ),
        )

    def _with_groups(
        self, rng: np.random.Generator, shots: int, watched: Hits, planted: Hits
    ) -> tuple[Hits, Hits, Floats, Bools]:
        """Adds a group of each planted kind to the watched errors, and reads all the groups back from the result.

        Returns the errors, the groups as units, how many times each counts, and the shots whose planted groups were
        all read back. R leaves out any other way of making a shot, so the rest must get no weight.
        """
        groups = self.units.groups
        if not len(groups.rates):
            return watched, planted, np.zeros(0), np.ones(shots, dtype=np.bool_)
        drawn = groups.draw(rng, planted.faults)
        owners: Ints = np.append(np.full(len(watched.shots), -1), drawn.rows())
        watched = Hits.joined(watched, Hits(planted.shots[drawn.rows()], drawn.items))
        order = np.lexsort((watched.faults, watched.shots))
        watched, owners = Hits(watched.shots[order], watched.faults[order]), owners[order]
        leaders, kinds, paths = groups.recognise(Lists.grouped(*watched, shots))

        sizes = np.bincount(leaders + 1, minlength=len(leaders) + 1)[leaders + 1]
        is_lost = (leaders < 0) | (owners[leaders] != owners) | (sizes != np.append(np.diff(drawn.starts), 0)[owners])
        strays = np.bincount(leaders + 1, owners[leaders] != owners, len(leaders) + 1)[leaders + 1] > 0
        is_repeat = (np.diff(watched.shots, prepend=-1) == 0) & (np.diff(watched.faults, prepend=-1) == 0)
        is_sound = np.bincount(watched.shots, is_repeat | ((owners >= 0) & (is_lost | strays)), shots) == 0

        firsts = np.flatnonzero(leaders == np.arange(len(leaders)))
        kinds = kinds[firsts]
        counts = paths[firsts] * groups.rates[kinds] / groups.totals[kinds]
        return watched, Hits(watched.shots[firsts], kinds + self.units.first_group), counts, is_sound
