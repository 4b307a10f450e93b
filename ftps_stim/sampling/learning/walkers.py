"""A Markov chain among the failing shots: the second method.

Its moves know nothing of the recipes, and keep the true distribution times each failure's worth. So the walkers spend
time on each kind of failure in proportion to its rate, however seldom it is planted, if they can get there.
"""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.sampling.learning.probe import Judged, Probe
from ftps_stim.sampling.learning.stakes import Stakes
from ftps_stim.sampling.rare.draws import Hits, any_of, find, resample
from ftps_stim.sampling.rare.units import Neighbours

REDRAW, SWAP, ADD, REMOVE = range(4)
_MOVES = [0.1, 0.4, 0.25, 0.25]
_REDRAWN_HITS = 2.0
_STEPS_BETWEEN = 16  # the places that are recorded


class Walkers:
    """Moves many walkers at once."""

    def __init__(self, probe: Probe) -> None:
        self._probe, self._units, self._rng = probe, probe.units, probe.rng
        units = probe.units
        self._neighbours = Neighbours(units, units.flattened(0.75))
        self._legs = units.places.rows() << 32 | units.places.items
        self._running_rates = np.cumsum(units.rates)

    def run(self, starts: Judged, stakes: Stakes, budget: float) -> tuple[Judged, Ints]:
        """Where walkers have been, in about `budget` steps in all, and the start that led to each place.

        Together they have the merit of the `starts`.
        """
        merits, count = stakes.merits(starts), int(np.clip(np.sqrt(budget), 32, 256))
        origins, steps = resample(self._rng, merits, count), max(1, round(budget / count))
        if not len(walkers := starts.take(origins)):
            return walkers, origins
        visited = []
        for step in reversed(range(steps)):
            walkers = self._step(walkers, stakes)
            # The first third still remembers too much of where it began.
            if step % _STEPS_BETWEEN == 0 and step < 2 * steps / 3:
                visited.append(walkers)
        places = Judged.joined(*visited)
        return places.with_masses(merits.sum() / len(places) / stakes.worth(places)), np.tile(origins, len(visited))

    def _step(self, walkers: Judged, stakes: Stakes) -> Judged:
        """One step of Metropolis and Hastings."""
        shots, moves = walkers.units, self._rng.choice(len(_MOVES), len(walkers), p=_MOVES)
        redrawn, fresh = self._redraw(shots, moves == REDRAW)
        taken, given, odds = self._nudge(shots, moves)
        is_kept = ~redrawn
        is_kept[taken] = False
        added = Hits.joined(fresh, given)
        is_changed = (shots.sums(~is_kept) > 0) | (np.bincount(added.shots, minlength=len(shots)) > 0)
        moved = np.flatnonzero(is_changed & (odds > 0))

        tried = self._probe(shots.keeping(is_kept).adding(*added).take(moved))
        odds = odds[moved] * stakes.worth(tried) / stakes.worth(walkers)[moved]
        accepted = tried.failed & (self._rng.random(len(moved)) < odds)
        return walkers.replacing(moved[accepted], tried.where(accepted))

    def _redraw(self, shots: Lists, chosen: np.ndarray) -> tuple[np.ndarray, Hits]:
        """Drops a share of the hits, and draws as large a share of the noise again. That needs no correction."""
        mean = self._running_rates[-1]
        share = min(0.5, _REDRAWN_HITS / (mean + 4))
        rows = np.repeat(np.arange(len(shots)), self._rng.poisson(share * mean * chosen))
        units = np.searchsorted(self._running_rates, mean * self._rng.random(len(rows)), side="right")
        return chosen[shots.rows()] & (self._rng.random(len(shots.items)) < share), Hits(rows, units)

    def _nudge(self, shots: Lists, moves: Ints) -> tuple[Ints, Hits, Floats]:
        """Picks a hit and one of its detectors, and there swaps that hit, adds another, or removes another.

        Returns the places of the hits to take out, the hits to put in, and the odds of each move, the verdict aside.
        """
        rng, places, rates = self._rng, self._units.places, self._units.rates
        rows = np.flatnonzero((moves != REDRAW) & (shots.sizes > 0))
        anchors = any_of(rng, shots, rows)
        widths = places.starts[shots.items[anchors] + 1] - places.starts[shots.items[anchors]]
        rows, anchors, widths = (array[widths > 0] for array in (rows, anchors, widths))
        detectors, moves, size = places.items[any_of(rng, places, shots.items[anchors])], moves[rows], shots.sizes[rows]

        hits = Lists(shots.starts, np.arange(len(shots.items))).take(rows)
        is_there = find(self._legs, shots.items[hits.items] << 32 | detectors[hits.rows()]) >= 0
        others = hits.keeping(is_there & (hits.items != anchors[hits.rows()]))
        removes = (moves == REMOVE) & (others.sizes > 0)
        old = anchors.copy()
        old[removes] = others.items[any_of(rng, others, np.flatnonzero(removes))]
        new = self._neighbours.on(rng, detectors)

        def due(units: Ints) -> Floats:
            """A unit's rate, over the chance of drawing it here."""
            return rates[units] / self._neighbours.appeal[units] * self._neighbours.totals[detectors]

        odds = np.ones(len(shots))
        odds[rows] = np.select(
            [moves == SWAP, moves == ADD],
            [
                due(new) / due(shots.items[old]) * widths / (places.starts[new + 1] - places.starts[new]),
                due(new) * size / (size + 1) / (others.sizes + 1),
            ],
            others.sizes * size / np.maximum(size - 1, 1) / due(shots.items[old]),
        )
        return old[removes | (moves == SWAP)], Hits(rows[moves != REMOVE], new[moves != REMOVE]), odds
