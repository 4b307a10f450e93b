"""Lessons from one decoder, each of which says what the recipes so far would miss, and ends in better ones."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.sampling.learning import checks
from ftps_stim.sampling.learning.fitting import MOST_TIMES, first_suffices, fit_shares, independent, planting_lists
from ftps_stim.sampling.learning.probe import Judge, Judged, Probe
from ftps_stim.sampling.learning.search import Search
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.learning.walkers import Walkers
from ftps_stim.sampling.rare.draws import Hits, normalised, resample, summed
from ftps_stim.sampling.rare.listed import Listed
from ftps_stim.sampling.rare.planter import Planter, first_shares
from ftps_stim.sampling.rare.recipes import Heat, Recipes

# The pilot, the search and the walkers each judge a share of the lesson's `effort`: these while they find nothing new,
# and up to the busy share in a short stream.
_QUIET_SHARES, _BUSY_SHARE = np.array([1 / 16, 1 / 32, 1 / 8]), 1 / 2
_LEAST_BUDGET, _SHORT_BUDGETS = 256, np.array([1024, 2048, 2048])
_LITTLE, _NOTABLE = 0.03, 0.1  # shares of the failures, on average over the cutoffs
_REFITS = 2
_DOUBTED = 0.7  # a fork is favoured by this power of the doubt in which it leaves the decoder
_HELD = 1 / 3  # of the recipes' shares, from the lesson before
_LONG, MOST_EFFORT = 2**17, 2**21


def effort(shots: float) -> float:
    """The shots that a lesson's budgets are shares of: all so far, until the stream is long and has less to learn."""
    return float(min(shots, (shots * _LONG) ** 0.5, MOST_EFFORT))


class Pupil:
    """Learns from one judge.

    Attributes:
        recipes: The best so far.
        missed: (2, cells): for each cutoff, the share of its failures that the recipes before them would have missed,
            as the search and the walkers saw it.
    """

    def __init__(self, planter: Planter, judge: Judge, rng: np.random.Generator) -> None:
        self.recipes, self.missed = planter.recipes, np.ones((2, judge.cells))
        self._units, self._walks, self._neighbours = planter.units, planter.walks, planter.neighbours
        self._rng, self._probe = rng, Probe(planter.units, judge, rng)
        self._search, self._walkers = Search(self._probe), Walkers(self._probe)
        self._chances, self._heavy = np.zeros((2, judge.cells)), Judged.joined()
        self._shares: Floats = _QUIET_SHARES
        self._fitted = self.recipes.shares

    @np.errstate(over="ignore", under="ignore")
    def learn(self, shots: int, until: int) -> None:
        """The lesson after so many shots, which prepares for those `until` the next."""
        for_pilot, for_search, for_walkers = self._budgets(effort(shots))
        # The stream may end anywhere before the next lesson, and its earlier shots count for less.
        run = 0.75 * np.sqrt(float(shots) * until)
        pilot = self._pilot(for_pilot)
        stakes = self._stakes(pilot)

        listed = self._search.merit(stakes)
        sets = self._search.run(for_search, stakes, self._neighbours, self._heavy)
        found = self._among_noise(sets, stakes, 32 + for_search // 64)
        weights = self.recipes.weights(found.units)
        by_search = checks.by_search(found, weights, stakes, run)
        # The pilot stands for the rest.
        found *= checks.out_of_reach(weights, for_pilot, stakes.rates_at(found.cells))

        visited, origins = self._walkers.run(
            Judged.joined(pilot.with_masses(pilot.masses * pilot.failed), found), stakes, for_walkers
        )
        weights, rates = self.recipes.weights(visited.units), stakes.rates_at(visited.cells)
        by_search = np.maximum(by_search, checks.by_unlisted_groups(visited, stakes, self._units))
        missed = np.array([by_search, checks.by_walkers(visited, weights, stakes, run)])
        self.missed = missed[:, stakes.rungs(np.arange(self.missed.shape[1]))]
        by_search, by_walkers = missed * (missed < 1)
        # The strictest cutoffs of a large code are always out of reach, and more effort would not mend that.
        is_missing = bool(np.median(by_walkers) > _NOTABLE)

        # The pilot knows its light failures better, and the walkers its heavy ones.
        heaviness = checks.out_of_reach(weights, for_pilot, rates)
        own = checks.out_of_reach(pilot.masses * for_pilot, for_pilot, stakes.rates_at(pilot.cells)) * pilot.failed
        examples = Judged.joined(pilot * (1 - own), visited * heaviness)
        count = max(_LEAST_BUDGET, for_pilot // 16 + min(for_walkers // 16, 4096))
        origins = np.append(np.arange(len(pilot)), origins)
        self.recipes, only_walks_matter = self._fit(examples, origins, stakes, count)
        has_grown = self._search.merit(stakes) - listed > _LITTLE
        is_finding = bool(by_search.mean() > _NOTABLE) or (has_grown and not only_walks_matter)
        if only_walks_matter and not is_finding:
            self.recipes = self.recipes.only_first()
        self._shares = _next_shares(is_finding, is_missing, lists_help=not only_walks_matter)
        # These are listed only in the next lesson, so that no fit is made to shots that its lists were made from.
        self._heavy = visited.take(resample(self._rng, heaviness, 1024))

    def _budgets(self, shots: float) -> list[int]:
        budgets = np.maximum(shots * self._shares, np.minimum(shots * _BUSY_SHARE, _SHORT_BUDGETS))
        return [max(_LEAST_BUDGET, int(budget)) for budget in budgets]

    def _pilot(self, count: int) -> Judged:
        """Weighted shots that no statistics will count."""
        planted, _ = self.recipes.plant(self._rng, count)
        shots = self._units.shots(self._rng, count).adding(*planted)
        return self._probe(shots) * (self.recipes.weights(shots) / count)

    def _stakes(self, pilot: Judged) -> Stakes:
        """From all the pilots, of which the latest counts most."""
        cells = self._chances.shape[1]
        chances = np.array(
            [summed(pilot.cells, masses, cells) for masses in (pilot.masses, pilot.masses * pilot.failed)]
        )
        self._chances = 0.75 * chances + 0.25 * self._chances if self._chances.any() else chances
        return Stakes(*self._chances)

    def _among_noise(self, sets: Judged, stakes: Stakes, count: int) -> Judged:
        """Whole shots that stand for the failing sets. The noise around a set may change its score, or mend it."""
        merits = stakes.merits(sets)
        chosen = sets.take(resample(self._rng, merits, count))
        shots = self._probe(self._units.shots(self._rng, len(chosen)).adding(*Hits.of(chosen.units)))
        return (shots * (float(merits.sum()) / count / stakes.worth(chosen))).failures

    def _fit(self, shots: Judged, origins: Ints, stakes: Stakes, count: int) -> tuple[Recipes, bool]:
        """New recipes, and whether their walks alone would do as well."""
        self._neighbours, lists = planting_lists(self._units, self._search.found, stakes)
        others = Listed(self._units, self._neighbours, lists), Heat(self._units, self._neighbours.appeal)
        self._walks = [own.favouring(stakes.doubts(self._search.alone) ** _DOUBTED) for own in self._walks]
        first = first_shares(self._walks, *others)
        chosen, times = np.unique(resample(self._rng, stakes.merits(shots), count), return_counts=True)
        examples, counts = shots.take(chosen), np.minimum(times, MOST_TIMES)
        ratios, worth = first.ratios(examples.units), stakes.worth(examples)
        for refits_left in reversed(range(_REFITS)):
            shares, credits = fit_shares(ratios, counts, worth, first.shares)
            evidence = independent(credits, origins[chosen])
            self._walks = [
                own.refit(examples.units, evidence[:, first.columns(k)]) for k, own in enumerate(self._walks)
            ]
            if refits_left:
                walked = Recipes.of(self._walks, [1] * len(self._walks)).ratios(examples.units)
                ratios[:, : walked.shape[1]] = walked
        # One heavy find can take over a lesson's examples.
        self._fitted = normalised(((1 - _HELD) * shares + _HELD * self._fitted) * (shares > 0))
        recipes = Recipes((*self._walks, *others), self._fitted)
        return recipes, first_suffices(recipes, credits, counts)


def _next_shares(is_finding: bool, is_missing: bool, *, lists_help: bool) -> Floats:
    """A method gets more while it finds what the shots miss. Where lists help, the search can mend that."""
    pilot, search, walkers = _QUIET_SHARES
    search = 2 * _BUSY_SHARE if is_finding else _BUSY_SHARE if is_missing and lists_help else search
    return np.array([pilot, search, _BUSY_SHARE if is_missing else walkers])
