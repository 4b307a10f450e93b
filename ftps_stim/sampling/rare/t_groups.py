"""The groups of a circuit whose faults invert T gates. One may pass only by chance, and may have several outcomes."""

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.effects import Effects, hashed
from ftps_stim.model.events import Lists
from ftps_stim.model.t_gates.forecast import Forecast, Outcomes
from ftps_stim.sampling.rare.background import Background
from ftps_stim.sampling.rare.draws import Choices, resample, summed
from ftps_stim.sampling.rare.groups import Groups, Wanted
from ftps_stim.sampling.rare.hazards import Hazards

_MOST_PAIRS = 2**17


class TGroups:
    """As `Groups`. A kind holds all the groups that have the same outcomes, whichever gates they invert.

    Attributes:
        effects, owners: The equally likely outcomes of each kind, in the real circuit.
        totals, rates: A group counts by its chance of passing.
        unlisted: The share that is of no kind, among the pairs or among the hidden failures, whichever is more.
        floor: About the chance that faults flip an observable and no detector. It leaves out the sets not found.
    """

    def __init__(self, background: Background, forecast: Forecast) -> None:
        hazards, (pairs, pair_rates) = Hazards(background, forecast), _pairs(background, forecast)

        def finishes(states: Effects) -> Bools:
            return _chances_of_showing(forecast.outcomes(forecast.summaries(states))) > 0

        wanted = Wanted(Lists.joined(hazards.search(), pairs.take(np.arange(min(len(pairs), _MOST_PAIRS)))), finishes)
        self._groups = groups = Groups.of(background, wanted)
        outcomes = forecast.outcomes(forecast.summaries(groups.effects))
        signatures = np.zeros(len(groups.rates), dtype=np.int64)
        np.add.at(signatures, outcomes.owners, hashed(outcomes.syndromes ^ outcomes.masks))
        _, firsts, self._kinds = np.unique(signatures, return_index=True, return_inverse=True)
        self.effects, self.owners = forecast.real_effects(groups.effects.take(firsts))
        self._chances = outcomes.chances
        self._members = Choices(self._kinds, groups.totals * self._chances)
        self.totals, self.rates = (summed(self._kinds, own * self._chances) for own in (groups.totals, groups.rates))

        free = background.free
        rate = hazards.hidden_rate + background.free_rates[(free.widths == 0) & (free.masks != 0)].sum()
        self.floor = float(rate / (1 + 2 * rate))
        hidden = groups.rates * outcomes.share((outcomes.syndromes == 0) & (outcomes.masks != 0))
        self.unlisted = max(
            float(pair_rates[~self._knows(pairs)].sum() / (pair_rates.sum() or 1)),
            hazards.unknown_share(lambda rng, count: groups.draw(rng, resample(rng, hidden, count)), self._knows),
        )

    def draw(self, rng: np.random.Generator, kinds: Ints) -> Lists:
        return self._groups.draw(rng, self._members.draw(rng, kinds))

    def recognise(self, hits: Lists) -> tuple[Ints, Ints, Floats]:
        """A group's paths count by its chance of passing, as they do in `draw`."""
        leaders, members, paths = self._groups.recognise(hits)
        return leaders, self._kinds[members], paths * self._chances[members]

    def _knows(self, sets: Lists) -> Bools:
        """Whether each set is one group."""
        return np.asarray(sets.sums(self._groups.recognise(sets)[0] == sets.starts[sets.rows()]) == sets.sizes)


def _chances_of_showing(outcomes: Outcomes) -> Floats:
    """The chance that each set passes, and flips something."""
    return outcomes.share((outcomes.syndromes != 0) | (outcomes.masks != 0))


def _pairs(background: Background, forecast: Forecast) -> tuple[Lists, Floats]:
    """The pairs that can pass, though not each fault alone, with their rates, the likeliest first.

    A coin may let a pair pass that leaves a post-selected detector open, and `Groups` alone would not stop there.
    """
    pairs, outcomes = forecast.pairs(forecast.summaries(background.watched), background.odds)
    rates = background.odds[pairs].prod(axis=1) * _chances_of_showing(outcomes)
    likeliest = np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]
    return Lists(2 * np.arange(len(likeliest) + 1), pairs[likeliest].ravel()), rates[likeliest]
