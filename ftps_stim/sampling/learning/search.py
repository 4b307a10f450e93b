"""A search for the small sets of units that make a decoder fail, or nearly.

It tries every unit alone, and in a small model every pair. It heats shots until some fail, and strips those to their
cores, which needs neither a confidence nor a short logical operator. It strips the failures that weighed most. Then it
varies its best finds.
"""

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.sampling.learning.cores import best_within, strip, usual_tries
from ftps_stim.sampling.learning.probe import Judged, Probe
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.rare.draws import any_of, find, normalised, poisson, ratio, resample, summed
from ftps_stim.sampling.rare.units import Neighbours

_ENUMERATED, _HEATED, _STRIPPED = 0.4, 0.15, 0.2  # of the budget, at most. Varying gets the rest.
_SMALL, _LARGEST = 4, 16  # units in a usual set, and in any
_MOST_SETS, _MOST_SEEN, _MOST_AT_ONCE = 200_000, 2**24, 2**17
_PAIR_RUNS = 16  # pairs are begun once about half this many runs would finish them
_HEATS, _ROUNDS = 4, 4
_FEW_FAIL, _MANY_FAIL = 0.01, 0.1  # of heated shots
_WORSE = 1.2  # a set must be worth this much more than one within it
_DOUBTFUL = 0.5  # the attention for the sets that do not fail, against that for those that do


class Search:
    """Goes on from where it stopped.

    Attributes:
        found: The sets that are kept. The mass of each is the product of its rates.
        alone: The cell of each unit by itself, or 0 until it is tried.
    """

    def __init__(self, probe: Probe) -> None:
        self._probe, self._units, self._rng = probe, probe.units, probe.rng
        self.found, self.alone = Judged.joined(), np.zeros(len(self._units), dtype=np.int64)
        self._seen: Ints = np.empty(0, dtype=np.int64)
        self._possible = np.flatnonzero(self._units.rates > 0)
        self._size, self._untried = 1, self._in_turn(self._possible[:, None])
        self._heat = 2 + float(self._units.rates.sum())

    def run(self, budget: float, stakes: Stakes, neighbours: Neighbours, heavy: Judged) -> Judged:
        """Searches for about as long as it takes to judge `budget` shots, and returns the failing sets that it met.

        Where a set was met by chance, its mass is scaled up to stand for those that were not.
        """
        probes = max(int(budget), self._probe.affords(budget, _SMALL))
        tried, spent = self._try_all(int(_ENUMERATED * probes))
        hot = self._heat_up(_HEATED * budget)
        room = int(_STRIPPED * budget / usual_tries(self._units.rates.sum() + self._heat / 2)) + 1
        met = [tried, *self._strip(stakes, heavy.take(np.arange(min(len(heavy), room // 2))), hot, room)]
        left = int((1 - _HEATED - _STRIPPED) * probes) - spent
        rounds = max(_ROUNDS, -(-left // _MOST_AT_ONCE))
        met += [self._vary(stakes, neighbours, left // rounds) for _ in range(rounds)]
        return Judged.joined(*met).failures

    def merit(self, stakes: Stakes) -> float:
        """About the share of all failures that the failing sets make up."""
        return float(stakes.merits(self.found)[self.found.failed].sum())

    def _try_all(self, count: int) -> tuple[Judged, int]:
        """The next single units, or pairs, each standing for some of those that are left. Then how many there were."""
        if self._size == 1 and not len(self._untried) and len(self._possible) ** 2 < _PAIR_RUNS * count:
            pairs = np.column_stack(np.triu_indices(len(self._possible), 1))
            self._size, self._untried = 2, self._in_turn(self._possible[pairs])
        now, self._untried = np.split(self._untried, [count])
        sets = self._judge_new(Lists(self._size * np.arange(len(now) + 1), now.ravel()))[0]
        if self._size == 1:
            self.alone[sets.units.items] = sets.cells
        self.found = Judged.joined(self.found, sets if self._size == 1 else sets.failures)
        return sets * (1 + self._urgency(self._untried).sum() / (self._urgency(now).sum() or 1)), len(now)

    def _in_turn(self, sets: Ints) -> Ints:
        """Rows of units in a random order, in which the likelier ones tend to come first."""
        return sets[np.argsort(self._rng.exponential(size=len(sets)) / self._urgency(sets))]

    def _urgency(self, sets: Ints) -> Floats:
        urgency: Floats = (self._units.rates[sets] ** 0.25).prod(axis=1)
        return urgency

    def _heat_up(self, budget: float) -> tuple[Judged, list[tuple[int, Floats]]]:
        """The failures among hotter shots, and the number of shots at each set of rates. A few per cent should fail."""
        failures, heats, appeal = [], [], self._units.flattened(0.75)
        for _ in range(_HEATS):
            rates = self._units.rates + self._heat * appeal
            count = self._probe.affords(budget / _HEATS, rates.sum()) + 1
            failures.append(self._probe(Lists.grouped(*poisson(self._rng, rates, count), count)).failures)
            heats.append((count, rates))
            share = len(failures[-1]) / count
            self._heat *= 1 / 1.5 if share > _MANY_FAIL else 1 + min(1, count * _FEW_FAIL * 4) * (share < _FEW_FAIL)
            self._heat = min(self._heat, 4 + len(self._units) / 16)
        return Judged.joined(*failures), heats

    def _strip(
        self, stakes: Stakes, heavy: Judged, hot: tuple[Judged, list[tuple[int, Floats]]], room: int
    ) -> list[Judged]:
        """Lists the cores of both. A hot shot's core stands for as many as could have been in its place."""
        failures, heats = hot
        chosen = failures.take(self._rng.permutation(len(failures))[: room - len(heavy)])
        least_worth = np.append(stakes.worth(heavy) / 3, np.zeros(len(chosen)))
        cores = self._weighed(strip(self._probe, stakes, Judged.joined(heavy, chosen), least_worth))
        self.found = Judged.joined(self.found, cores.take(self._new(cores.units)))
        cores, heated = cores.take(np.arange(len(heavy))), cores.take(np.arange(len(heavy), len(cores)))
        # Many heavy failures can have one core, whose mass counts once.
        cores = cores.take(np.unique(self._units.keys(cores.units), return_index=True)[1])
        sets, rates = heated.units, self._units.rates
        likelier = sum(
            count * np.exp(sets.sums(np.log(hot[sets.items] / rates[sets.items])).clip(max=600)) for count, hot in heats
        )
        return [cores, heated.with_masses(len(failures) / max(1, len(chosen)) / np.asarray(likelier))]

    def _vary(self, stakes: Stakes, neighbours: Neighbours, count: int) -> Judged:
        """Adds a nearby unit to some sets. A failing one may also lose a unit, or swap one."""
        priorities = self._priorities(stakes)
        if len(self.found) > _MOST_SETS:
            kept = np.sort(np.argsort(-priorities, kind="stable")[:_MOST_SETS])
            self.found, priorities = self.found.take(kept), priorities[kept]
        # Some will have been seen before.
        parents = self.found.take(resample(self._rng, priorities, 2 * count))
        sets, move = parents.units, self._rng.random(len(parents))
        loses, gains = parents.failed & (move < 0.7), ~parents.failed | (move > 0.05)
        lost = any_of(self._rng, sets, np.flatnonzero(loses))
        is_kept = np.isin(np.arange(len(sets.items)), lost, invert=True)
        # Most swaps are for a unit that touches the one that is lost.
        is_like, is_far = loses & (move > 0.3), self._rng.random(len(parents)) < 0.4
        anchors = sets.keeping(~(is_kept & is_like[sets.rows()]))
        is_far &= ~is_like
        added = neighbours.around(self._rng, anchors, gains & ~is_far, gains & is_far)

        children, chosen = self._judge_new(sets.keeping(is_kept).adding(*added), count)
        is_worse = stakes.worth(children) > _WORSE * stakes.worth(parents)[chosen]
        return self._list(children.where(np.where(loses[chosen], children.failed, is_worse)), stakes)

    def _list(self, sets: Judged, stakes: Stakes) -> Judged:
        """Lists new sets, and drops each failing one that a smaller one explains. Returns the new ones left."""
        found, old = Judged.joined(self.found, sets), len(self.found)
        failing, is_kept = found.failures, np.ones(len(found), dtype=np.bool_)
        worth = stakes.worth(failing)
        is_kept[found.failed] = worth > _WORSE * best_within(failing.units, self._units.keys(failing.units), worth)
        self.found = found.where(is_kept)
        return sets.where(is_kept[old:])

    def _priorities(self, stakes: Stakes) -> Floats:
        """Sets of one size and verdict compete by the root of their merit. Such classes compete far more gently."""
        merits, classes = np.minimum(stakes.merits(self.found), 1), 2 * self.found.units.sizes + self.found.failed
        roots = np.sqrt(merits)
        portions = summed(classes, merits, 2 * _LARGEST + 2).reshape(-1, 2) ** 0.4
        portions = np.column_stack([_DOUBTFUL * normalised(portions[:, 0]), normalised(portions[:, 1])]).ravel()
        return ratio(roots, summed(classes, roots)[classes]) * portions[classes]

    def _judge_new(self, sets: Lists, most: int | None = None) -> tuple[Judged, Ints]:
        chosen = self._new(sets, most)
        return self._weighed(self._probe(sets.take(chosen))), chosen

    def _weighed(self, sets: Judged) -> Judged:
        return sets.with_masses(np.exp(self._units.log_rates(sets.units)))

    def _new(self, sets: Lists, most: int | None = None) -> Ints:
        """The places of the first sets that can be listed and have not been seen. From now on they have."""
        if len(self._seen) > _MOST_SEEN:
            self._seen = np.sort(self._units.keys(self.found.units))
        keys = self._units.keys(sets)
        distinct, firsts = np.unique(keys, return_index=True)
        chosen = np.sort(firsts[(find(self._seen, distinct) < 0) & _can_be_listed(sets)[firsts]])[:most]
        added = np.sort(keys[chosen])
        self._seen = np.insert(self._seen, np.searchsorted(self._seen, added), added)
        return chosen


def _can_be_listed(sets: Lists) -> Bools:
    cells = np.sort(sets.rows() << 32 | sets.items)
    repeats: Ints = np.bincount(cells[1:][cells[1:] == cells[:-1]] >> 32, minlength=len(sets))
    return np.asarray((repeats == 0) & (sets.sizes > 0) & (sets.sizes <= _LARGEST))
