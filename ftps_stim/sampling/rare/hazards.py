"""The sets of faults that pass post-selection, and that T gates make fail.

Few of the sets that cancel do that, and nothing in a part of one shows it. So they are found whole: the first by
chance, and then each from another, by every move that leaves a set likely enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.model.events import Lists
from ftps_stim.model.t_gates.forecast import ALARM, Forecast
from ftps_stim.sampling.rare.background import Background
from ftps_stim.sampling.rare.draws import find
from ftps_stim.sampling.rare.swaps import LARGEST, Swaps

HARMLESS, TOSSED, MISLEADING, HIDDEN = range(4)
"""The grades of a set's worst outcome. It may leave an observable to a coin, look like a free error that flips other
observables, or flip an observable and no detector."""

_MOST_EFFORT, _EFFORT_A_FAULT = 2**18, 90  # sets
_WORK = {TOSSED: 1, MISLEADING: 2, HIDDEN: 6}  # in units of effort: what a stage may try from the sets of each grade
_LOOKUPS = 10  # the work of finding a set's moves, in sets tried
_STAGES, _MOST_STAGES = 5, 40  # the first counts only those that use all their work
_LOWER, _DEEPEST = (
    4.0,
    1e-8,
)  # the step of the least rate that is followed, and its last share of the grade's whole rate
_FIRST_PARENTS, _ROUNDS = 64, 6  # of a stage
_MOST_SETS = 200_000  # of each grade
_BLIND_STEPS, _STEPS = 10, 200
_CAUTION = 2  # walkers are slow to leave the known sets, and see about half of the unknown share
_WALKING = 3  # units of effort, both for the blind moves and for the walkers


class _Found(NamedTuple):
    """Harmful sets. The moves of each have been tried where they promise more than the rate `done`."""

    sets: Ints
    grades: Ints
    rates: Floats
    done: Floats

    def plus(self, other: "_Found") -> "_Found":
        return _Found(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in self._fields))


class Hazards:
    """Finds them among the watched errors. Its effort is counted and not timed, so its result is always the same."""

    def __init__(self, background: Background, forecast: Forecast) -> None:
        self._forecast, self._rng = forecast, np.random.default_rng(0)
        self._summaries = np.pad(forecast.summaries(background.watched), [(0, 1), (0, 0)])
        self._swaps = Swaps(self._summaries[:-1, ALARM], background.odds)
        self._hashes = hashed(np.arange(len(self._summaries)))
        self._effort = min(_MOST_EFFORT, _EFFORT_A_FAULT * len(background.odds))
        order = np.argsort(-background.free_rates, kind="stable")
        self._known, firsts = np.unique(background.free.syndrome_keys()[order], return_index=True)
        self._known_masks = np.append(background.free.masks[order[firsts]], 0)
        self._seen: Ints = np.empty(0, dtype=np.int64)
        self._found = _Found(np.empty((0, LARGEST), dtype=np.int64), self._seen, np.empty(0), np.empty(0))

    def search(self) -> Lists:
        """The likeliest sets of each grade."""
        self._add(self._by_chance())
        self._follow(most_taken=2)
        # Far more of the moves that split one fault do harm, so these reach rarer sets.
        self._follow(most_taken=1)
        sets, grades, rates, _ = self._found
        order = np.lexsort((-rates, grades))
        ranks = np.arange(len(order)) - np.searchsorted(grades[order], grades[order])
        return self._swaps.listed(sets[order[ranks < _MOST_SETS]])

    @property
    def hidden_rate(self) -> float:
        """The summed rate of the hidden failures that have been found."""
        return float(self._found.rates[self._found.grades == HIDDEN].sum())

    def unknown_share(
        self, draw: Callable[[np.random.Generator, int], Lists], knows: Callable[[Lists], Bools]
    ) -> float:
        """How much of the hidden failures' rate is in sets that a test does not know.

        Walkers start from drawn sets that it does know, and then keep the true distribution by Metropolis and Hastings.
        """
        sets = self._swaps.padded(draw(self._rng, _WALKING * self._effort // _STEPS + 1))
        sets, unknown = sets[self._hidden_rates(sets) > 0], []
        rates = self._hidden_rates(sets)
        for step in range(_STEPS if len(sets) else 0):
            tried, odds = self._swaps.moved(self._rng, sets)
            moved = np.flatnonzero(odds)
            own = self._hidden_rates(tried[moved])
            accepted = self._rng.random(len(moved)) * rates[moved] < own * odds[moved]
            sets[moved[accepted]], rates[moved[accepted]] = tried[moved[accepted]], own[accepted]
            if step >= _STEPS / 2 and step % 10 == 0:
                unknown.append(1 - knows(self._swaps.listed(sets)).mean())
        return min(1.0, _CAUTION * float(np.mean(unknown))) if unknown else 0.0

    def _by_chance(self) -> Ints:
        """The harmful sets among those that random moves make from the smallest."""
        sets, met = self._swaps.smallest(self._rng, _WALKING * self._effort // _BLIND_STEPS), []
        for _ in range(_BLIND_STEPS):
            met.append(sets[self._graded(sets)[0] > HARMLESS])
            sets = self._swaps.moved(self._rng, sets)[0]
        return np.concatenate(met)

    def _follow(self, *, most_taken: int) -> None:
        """In stages, each of which follows rarer sets, until each grade's work is done."""
        self._found.done[:], least = 1, dict.fromkeys(_WORK, 1.0)
        left = {grade: _STAGES * work * self._effort for grade, work in _WORK.items()}
        for _ in range(_MOST_STAGES):
            for grade, work in _WORK.items():
                rates = self._found.rates[self._found.grades == grade]
                if len(rates) and left[grade] > 0 and least[grade] > _DEEPEST * rates.sum():
                    least[grade] = min(least[grade], rates.max()) / _LOWER
                    left[grade] -= self._stage(grade, least[grade], work * self._effort, most_taken)

    def _stage(self, grade: int, least: float, work: int, most_taken: int) -> int:
        """Tries the moves that promise a rate, and returns the work done.

        A set can be reached from many others, so a sample of those finds most of what all would.
        """
        spent, count = 0, _FIRST_PARENTS
        while spent < work and len(own := np.flatnonzero((self._found.grades == grade) & (self._found.done > least))):
            sets, _, rates, done = self._found
            own = own[np.argsort(self._rng.exponential(size=len(own)) / rates[own], kind="stable")[:count]]
            tried = self._swaps.every_move(sets[own], least / rates[own], done[own] / rates[own], most_taken, work)
            done[own], cost = least, len(tried) + _LOOKUPS * len(own)
            self._add(tried)
            spent, count = spent + cost, 1 + len(own) * work // (_ROUNDS * cost)
        return spent

    def _add(self, sets: Ints) -> None:
        """Keeps the harmful sets that have not been found before."""
        keys, firsts = np.unique(self._hashes[sets].sum(axis=1), return_index=True)
        is_new = find(self._seen, keys) < 0
        keys, sets = keys[is_new], sets[firsts[is_new]]
        grades, rates = self._rated(sets)
        own = np.flatnonzero((grades > HARMLESS) & (rates > 0))
        self._seen = np.insert(self._seen, np.searchsorted(self._seen, keys[own]), keys[own])
        self._found = self._found.plus(_Found(sets[own], grades[own], rates[own], np.ones(len(own))))

    def _hidden_rates(self, sets: Ints) -> Floats:
        grades, rates = self._rated(sets)
        return np.where(grades == HIDDEN, rates, 0)

    def _rated(self, sets: Ints) -> tuple[Ints, Floats]:
        """The grade and the rate. A set is harmless here if it is a smaller one as bad, plus what any shot may hold."""
        grades, chances = self._graded(sets)
        harmful = np.flatnonzero(grades)
        smaller, owners = self._swaps.less_quiet_parts(sets[harmful])
        grades[harmful[owners[self._graded(smaller)[0] >= grades[harmful[owners]]]]] = HARMLESS
        return grades, chances * self._swaps.odds[sets].prod(axis=1)

    def _graded(self, sets: Ints) -> tuple[Ints, Floats]:
        """The grade of each, and the chance that it passes with an outcome of that grade."""
        summaries = self._summaries[sets[:, 0]]
        for column in sets.T[1 : (sets < self._swaps.blank).any(axis=0).sum()]:
            summaries ^= self._summaries[column]
        outcomes = self._forecast.outcomes(summaries)
        _, owners, syndromes, masks, _ = outcomes
        known, firsts = find(self._known, syndromes), np.searchsorted(owners, owners)
        own = np.select(
            [syndromes == 0, known >= 0, syndromes == syndromes[firsts]],
            [
                HIDDEN * (masks != 0),
                MISLEADING * (masks != self._known_masks[known]),
                TOSSED * (masks != masks[firsts]),
            ],
        )
        grades = np.zeros(len(sets), dtype=np.int64)
        np.maximum.at(grades, owners, own)
        return grades, outcomes.share(own == grades[owners])
