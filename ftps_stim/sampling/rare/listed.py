"""The recipes that plant a listed set of units, and perhaps a few more around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.draws import Choices, Hits, key_table, normalised, ratio, summed
from ftps_stim.sampling.rare.units import Neighbours, Units

SINGLES, FAILING, DOUBTFUL, STEMS = range(4)
"""The lists: every unit alone, sets that fail, sets that leave the decoder in doubt, and failing ones less a unit."""

# A row for each recipe: its list, and the mean numbers of extra units on the set's detectors and a step further.
_RECIPES = np.array(
    [
        (SINGLES, 0, 0),
        (SINGLES, 2, 0),
        (SINGLES, 2, 2),
        (SINGLES, 3, 5),
        (FAILING, 0, 0),
        (FAILING, 1, 1),
        (DOUBTFUL, 0.5, 0.5),
        (STEMS, 1, 0.3),
        (STEMS, 1.5, 1.5),
    ]
)
_LISTS, _NEAR, _FAR = _RECIPES[:, 0].astype(np.int64), _RECIPES[:, 1].copy(), _RECIPES[:, 2].copy()


class Weighed(NamedTuple):
    """Sets of distinct units, and in what proportions to plant them."""

    sets: Lists
    masses: Floats


class Listed:
    """A family of recipes. The extras are Poisson, so a set's term of R has a factor for each other hit near it."""

    def __init__(self, units: Units, neighbours: Neighbours, lists: Sequence[Weighed]) -> None:
        """Takes the lists from `SINGLES` on, as far as there are any."""
        from ftps_stim.sampling.kernels.listed_sums import Catalogue, Vicinity

        self._neighbours = neighbours
        sets = Lists.joined(*(one.sets for one in lists))
        columns = np.repeat(np.arange(len(lists)), [len(one.sets) for one in lists])
        chances = np.concatenate([normalised(one.masses) for one in lists])
        used = np.flatnonzero(chances > 0)
        sets, columns, chances = sets.take(used), columns[used], chances[used]
        self._sets, self._choices = sets, Choices(columns, chances, STEMS + 1)
        self.usable = np.isin(_LISTS, columns)

        # Each unit of a set, in order of rank, ends one of its beginnings.
        ordered = sets.items[np.argsort(sets.rows() << 32 | units.ranks[sets.items], kind="stable")]
        running = np.append(0, np.cumsum(hashed(ordered)))
        keys, entries = np.unique(running[1:] - running[sets.starts[sets.rows()]] & 2**63 - 1, return_inverse=True)
        ends = sets.starts[1:] - 1
        boosts = np.exp(np.minimum(np.log(chances) - units.log_rates(sets), 690))
        self._catalogue = Catalogue(
            ranks=units.ranks,
            hashes=hashed(np.arange(len(units))),
            table=key_table(keys),
            goes_on=np.bincount(np.delete(entries, ends), minlength=len(keys)) > 0,
            boosts=summed(entries[ends] * (STEMS + 1) + columns, boosts, len(keys) * (STEMS + 1)).reshape(
                -1, STEMS + 1
            ),
        )
        places, steps = units.places, units.steps
        pulls = ratio(ratio(neighbours.appeal, units.rates)[places.rows()], neighbours.totals[places.items])
        self._vicinity = Vicinity(
            places.starts,
            places.items,
            pulls,
            steps.indptr.astype(np.int64),
            steps.indices.astype(np.int64),
            steps.data,
        )

    def plant(self, rng: np.random.Generator, recipes: Ints) -> Hits:
        sets = self._sets.take(self._choices.draw(rng, _LISTS[recipes]))
        near, far = rng.poisson(_NEAR[recipes]), rng.poisson(_FAR[recipes])
        return Hits.joined(Hits.of(sets), self._neighbours.around(rng, sets, near, far))

    def ratios(self, shots: Lists, counts: Floats) -> Floats:
        from ftps_stim.sampling.kernels.listed_sums import Extras, listed_sums

        extras = Extras(_LISTS, _NEAR, _FAR, np.exp(-_NEAR - _FAR))
        return listed_sums((shots.starts, shots.items, counts), self._catalogue, self._vicinity, extras)


def each_alone(masses: Floats) -> Weighed:
    """The list `SINGLES`, from a mass for each unit."""
    return Weighed(Lists(np.arange(len(masses) + 1), np.arange(len(masses))), masses)
