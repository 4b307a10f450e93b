"""Weighted shots of a circuit, in batches."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import stim

from ftps_stim.arrays import Bools, Bytes, Floats, Ints
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare import routes
from ftps_stim.sampling.rare.background import Background, Hits, poisson
from ftps_stim.sampling.rare.effects import Effects
from ftps_stim.sampling.rare.groups import Groups
from ftps_stim.sampling.rare.parts import Parts
from ftps_stim.sampling.rare.recipes import ORDINARY, ORDINARY_SHARE, Recipes

_EXCLUSIVE = re.compile(r"^\s*(PAULI_CHANNEL_[12]|ELSE_CORRELATED_ERROR)(?:\[(.*?)\])?(\(.*?\))", re.MULTILINE)


class Planted(NamedTuple):
    """A batch of independent shots, none of which fires a post-selected detector.

    Attributes:
        weights: The mean of a weight times anything estimates its mean over attempts, with the discards as zero.
        ordinary: The shots that are plain ones too, if their weights are ignored.
        pass_rate: The batch's unbiased estimate of the share of attempts that pass. It is a factor of the weights.
        attempts: How many plain attempts would give that share as precisely.
    """

    events: Bytes
    observables: Bytes
    weights: Floats
    ordinary: Bools
    pass_rate: float
    attempts: int


class Planter:
    """Plants likely causes of failure in shots of a circuit's own noise. It is the same whenever it is built.

    Attributes:
        approximations: Sentences that say how the shots differ from the circuit's.
        largest_batch: The most shots to sample at once.
        largest_weight: A bound on a weight over the pass rate, unless so few attempts pass that they are thinned.
    """

    largest_weight = 1 / ORDINARY_SHARE

    def __init__(self, circuit: stim.Circuit, postselected: Iterable[int] = (), approximate: bool = False) -> None:
        model = ErrorModel.of(circuit, postselected=postselected)
        if model.has_t_gates:
            raise ValueError("The sampler 'rare' does not take real T gates. Use plain shots.")
        self.num_detectors, self.num_observables = model.num_detectors, model.num_observables
        self.postselected, self.approximations = model.postselected, _approximations(model)
        if self.approximations and not approximate:
            raise ValueError(
                f"The sampler 'rare' would not be exact. {' '.join(self.approximations)} To accept this, pass "
                f"approximate=True or --approximate."
            )
        self._background = background = Background(model)
        watched, is_watched = background.watched, background.is_watched
        self._groups = groups = Groups(
            watched, background.odds, is_watched, watched.keys != watched.syndrome_keys(is_watched)
        )
        # The units are the free errors, then the kinds of group, then the sites of erasure.
        self._first_group, self._first_site = len(background.free), len(background.free) + len(groups.rates)
        rates = np.concatenate([background.free_rates, groups.rates, background.site_rates])
        units = np.append(np.arange(self._first_site), self._first_site + background.case_sites)
        chances = np.append(np.ones(self._first_site), background.case_chances)
        real = np.flatnonzero(rates[units] * chances > 0)
        parts = Parts.of(
            Effects.joined(background.free, groups.effects, background.cases).take(real),
            (rates[units] * chances)[real],
            units[real],
            is_group=(self._first_group <= units[real]) & (units[real] < self._first_site),
            is_erasure=self._first_site <= units[real],
        )
        self._recipes = Recipes(parts, routes.detected(parts, model.num_observables), routes.floor(parts), rates)
        if not self._recipes.walks:
            raise ValueError(
                "The sampler 'rare' found no faults that flip an observable and no detector, so it has no failure to "
                "plant. There are none, or their hyperedges make too many for its search. Use plain shots."
            )
        shots = min(2**14, 2**24 / (model.num_detectors + 1), 2**20 / (rates.sum() + 1))
        self.largest_batch = 1 << max(8, int(shots).bit_length() - 1)

    def sample(self, rng: np.random.Generator, shots: int) -> Planted:
        background = self._background
        recipes = rng.choice(len(self._recipes.shares), shots, p=self._recipes.shares)
        watched, weights, attempts = background.passing(rng, shots)
        planted = self._recipes.plant(rng, recipes)
        free = poisson(rng, background.free_rates, shots) + planted.between(0, self._first_group)
        sites = poisson(rng, background.site_rates, shots)
        sites += planted.between(self._first_site, self._first_site + len(background.site_rates))
        watched, kinds, counts, is_sound = self._with_groups(
            rng, shots, watched, planted.between(self._first_group, self._first_site)
        )
        hits = free + Hits(sites.shots, sites.faults + self._first_site) + kinds
        ratios = self._recipes.ratios(shots, hits, np.append(np.ones(len(hits.shots) - len(counts)), counts))
        return Planted(
            *background.flips(rng, shots, free, watched, sites),
            weights=weights * is_sound / (ratios * self._recipes.shares).sum(axis=1),
            ordinary=(recipes == ORDINARY) & (background.thinning == 1),
            pass_rate=float(weights.mean()) if shots else 1.0,
            attempts=round(attempts),
        )

    def _with_groups(
        self, rng: np.random.Generator, shots: int, watched: Hits, planted: Hits
    ) -> tuple[Hits, Hits, Floats, Bools]:
        """Adds a group of each planted kind to the watched errors, and reads all the groups back from the result.

        Returns the errors, the groups as units, how many times each counts, and the shots whose planted groups were
        all read back. R leaves out any other way of making a shot, so the rest must get no weight.
        """
        if not len(self._groups.rates):
            return watched, planted, np.zeros(0), np.ones(shots, dtype=np.bool_)
        drawn = self._groups.draw(rng, planted.faults)
        owners: Ints = np.append(np.full(len(watched.shots), -1), drawn.rows())
        watched += Hits(planted.shots[drawn.rows()], drawn.items)
        order = np.lexsort((watched.faults, watched.shots))
        watched, owners = Hits(watched.shots[order], watched.faults[order]), owners[order]
        leaders, kinds, paths = self._groups.recognise(Lists.grouped(*watched, shots))

        sizes = np.bincount(leaders + 1, minlength=len(leaders) + 1)[leaders + 1]
        is_lost = (leaders < 0) | (owners[leaders] != owners) | (sizes != np.append(np.diff(drawn.starts), 0)[owners])
        strays = np.bincount(leaders + 1, owners[leaders] != owners, len(leaders) + 1)[leaders + 1] > 0
        is_repeat = (np.diff(watched.shots, prepend=-1) == 0) & (np.diff(watched.faults, prepend=-1) == 0)
        is_sound = np.bincount(watched.shots, is_repeat | ((owners >= 0) & (is_lost | strays)), shots) == 0

        firsts = np.flatnonzero(leaders == np.arange(len(leaders)))
        kinds = kinds[firsts]
        counts = paths[firsts] * self._groups.rates[kinds] / self._groups.totals[kinds]
        return watched, Hits(watched.shots[firsts], kinds + self._first_group), counts, is_sound


def _approximations(model: ErrorModel) -> tuple[str, ...]:
    """Stim is asked about each channel by itself, which is far quicker than a second model of the whole circuit."""
    channels = {
        (name, cases) for name, tag, cases in _EXCLUSIVE.findall(str(model.circuit)) if "ftps-herald" not in tag
    }
    for name, cases in sorted(channels):
        try:
            stim.Circuit(f"{name}{cases} {'X0' if name.startswith('ELSE') else '0 1'}").detector_error_model()
        except ValueError:
            return (f"The cases of {name} exclude each other, and are sampled as independent errors.",)
    return ()
