"""Moves between sets of faults that raise the same alarms: one fault or two go, and one or two come.

A set is a row of faults, filled up with a blank one. A move may put in a fault that is there already.
"""

import itertools

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.events import Lists, ranges
from ftps_stim.sampling.rare.draws import Choices, find, ratio, summed

LARGEST = 8
"""The most faults in a set."""

_MOST_PAIRS = 4_000_000
_LOG_RANGE = 2048  # more than the logarithms of any two floats differ by
_PARTS = np.array(list(itertools.combinations(range(LARGEST + 1), 2)))  # a place beyond the last stands for none


class Swaps:
    """A table of the single faults and the likeliest pairs. A row has those of one size that raise the same alarms.

    Attributes:
        blank: The fault that does nothing.
        odds: Those of each fault, and 1 for the blank.
    """

    def __init__(self, alarms: Ints, odds: Floats) -> None:
        self.blank, self._alarms, self.odds = len(odds), np.append(alarms, 0), np.append(odds, 1)
        self._least, pairs = _likeliest_pairs(odds)
        parts = np.vstack([pairs, np.column_stack([np.arange(self.blank), np.full(self.blank, self.blank)])])
        keys, masses = self._alarms_of(parts) ^ self._sizes(parts), self._odds_of(parts)
        order = np.lexsort((-masses, keys))
        self._parts, masses = parts[order].astype(np.int32), masses[order]
        self._keys, rows = np.unique(keys[order], return_inverse=True)
        self._totals, self._choices = np.append(summed(rows, masses), 0), Choices(rows, masses)
        self._ranks = _LOG_RANGE * rows - np.log(masses)

    def listed(self, sets: Ints) -> Lists:
        return Lists.sized(self._sizes(sets), sets[sets < self.blank])

    def padded(self, sets: Lists) -> Ints:
        """The inverse of `listed`, without the sets that are too large."""
        sets = sets.take(np.flatnonzero(sets.sizes <= LARGEST))
        padded = np.full((len(sets), LARGEST), self.blank)
        padded[sets.rows(), np.arange(len(sets.items)) - sets.starts[sets.rows()]] = sets.items
        return padded

    def smallest(self, rng: np.random.Generator, count: int) -> Ints:
        """Random sets of one fault or two that raise no alarm. They are empty where there is none."""
        parts = self._drawn(rng, find(self._keys, rng.integers(1, 3, count)))
        return np.pad(parts, [(0, 0), (0, LARGEST - 2)], constant_values=self.blank)

    def moved(self, rng: np.random.Generator, sets: Ints) -> tuple[Ints, Floats]:
        """Each set after a random move, and how much likelier the move back is. That is 0 if it has not moved."""
        sizes, (taken, given) = self._sizes(sets), rng.integers(1, 3, (2, len(sets)))
        first = rng.integers(np.maximum(sizes, 1))
        second = (first + 1 + rng.integers(np.maximum(sizes - 1, 1))) % np.maximum(sizes, 1)
        old, rest = self._split(sets, np.column_stack([first, np.where(taken == 2, second, LARGEST)]))
        forth, back = (find(self._keys, self._alarms_of(old) ^ size) for size in (given, taken))
        new = self._drawn(rng, forth)
        moved, is_sound = self._joined(rest, sizes - taken, new)
        is_sound &= (forth >= 0) & (taken <= sizes) & (np.sort(old) != new).any(axis=1)
        choices = ratio(_ways(sizes, taken), _ways(sizes - taken + given, given))
        odds = is_sound * choices * ratio(self._chances(back, old), self._chances(forth, new))
        return np.where(is_sound[:, None], moved, sets), odds

    def every_move(self, sets: Ints, least: Floats, most: Floats, most_taken: int, limit: int) -> Ints:
        """What each set becomes by the moves that multiply its odds by a factor in a range. The first `limit` only."""
        owners, parts = np.nonzero(self._has_parts(sets) & ((_PARTS < LARGEST).sum(axis=1) <= most_taken))
        old, rest = self._split(sets[owners], _PARTS[parts])
        rows = np.column_stack([find(self._keys, self._alarms_of(old) ^ size) for size in (1, 2)]).ravel()
        cases, rows = np.flatnonzero(rows >= 0) // 2, rows[rows >= 0]
        first, end = (
            np.searchsorted(self._ranks, _LOG_RANGE * rows - np.log(bound[owners] * self._odds_of(old))[cases])
            for bound in (most, least)
        )
        chosen, places = ranges(first, np.diff(np.minimum(np.cumsum(end - first), limit), prepend=0))
        cases, new = cases[chosen], self._parts[places]
        differs = (new != np.sort(old)[cases]).any(axis=1)
        moved, is_sound = self._joined(rest[cases[differs]], self._sizes(rest)[cases[differs]], new[differs])
        return moved[is_sound]

    def less_quiet_parts(self, sets: Ints) -> tuple[Ints, Ints]:
        """Each set less each fault or pair that raises no alarm, and the set that it came from."""
        alarms = np.pad(self._alarms[sets], [(0, 0), (0, 1)])
        owners, parts = np.nonzero(self._has_parts(sets) & (alarms[:, _PARTS[:, 0]] == alarms[:, _PARTS[:, 1]]))
        return self._split(sets[owners], _PARTS[parts])[1], owners

    def _has_parts(self, sets: Ints) -> Bools:
        """(sets, parts): whether each of `_PARTS` is one fault or two."""
        sizes = self._sizes(sets)[:, None]
        return np.asarray((_PARTS[:, 0] < sizes) & ((_PARTS[:, 1] < sizes) | (_PARTS[:, 1] == LARGEST)))

    def _split(self, sets: Ints, places: Ints) -> tuple[Ints, Ints]:
        """The faults at two places of each set, and the set without them."""
        rest = np.pad(sets, [(0, 0), (0, 1)], constant_values=self.blank)
        part = np.take_along_axis(rest, places, axis=1)
        np.put_along_axis(rest, places, self.blank, axis=1)
        return part, np.sort(rest[:, :LARGEST])

    def _joined(self, sets: Ints, sizes: Ints, parts: Ints) -> tuple[Ints, Bools]:
        """Puts a part after each set's faults, and says whether it had room."""
        rows = np.arange(len(sets))
        sets[rows, np.minimum(sizes + 1, LARGEST - 1)], sets[rows, sizes] = parts[:, 1], parts[:, 0]
        return sets, (sizes + 1 < LARGEST) | (parts[:, 1] == self.blank)

    def _drawn(self, rng: np.random.Generator, rows: Ints) -> Ints:
        parts = np.full((len(rows), 2), self.blank)
        parts[rows >= 0] = self._parts[self._choices.draw(rng, rows[rows >= 0])]
        return parts

    def _chances(self, rows: Ints, parts: Ints) -> Floats:
        """Of drawing these parts from their rows."""
        odds = self._odds_of(parts)
        return ratio(odds * ((odds > self._least) | (self._sizes(parts) == 1)), self._totals[rows])

    def _sizes(self, sets: Ints) -> Ints:
        sizes: Ints = (sets < self.blank).sum(axis=1)
        return sizes

    def _alarms_of(self, parts: Ints) -> Ints:
        return np.asarray(self._alarms[parts[:, 0]] ^ self._alarms[parts[:, 1]])

    def _odds_of(self, parts: Ints) -> Floats:
        return np.asarray(self.odds[parts[:, 0]] * self.odds[parts[:, 1]])


def _likeliest_pairs(odds: Floats) -> tuple[float, Ints]:
    """The odds that a pair must exceed, and (pairs, 2) those that do."""
    order, least = np.argsort(-odds, kind="stable"), max(float(odds.min()) ** 2 / 2, 1e-300)

    def partners() -> Ints:
        return np.minimum(np.arange(len(odds)), np.searchsorted(-odds[order], -least / odds[order]))

    while (counts := partners()).sum() > _MOST_PAIRS:
        least *= 1.1
    return least, np.sort(order[np.column_stack(ranges(0 * counts, counts))])


def _ways(sizes: Ints, count: Ints) -> Floats:
    """To choose one or two."""
    return np.where(count == 1, sizes, sizes * (sizes - 1) / 2)
