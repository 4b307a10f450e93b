"""The recipes that walk along a route, and hit or miss each of its parts.

Each outcome of a step has a factor, and R is a sum over paths of their products. `refit` moves the factors towards the
failures of the decoder at hand.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare import paths
from ftps_stim.sampling.rare.draws import Choices, Hits, ratio
from ftps_stim.sampling.rare.paths import HEAD, STEP, TAIL, by_row
from ftps_stim.sampling.rare.units import Units

_PRIOR_USES = 10.0  # a factor is moved half way by this much evidence
_REPEATS = 2.5  # examples come in runs that are alike, so a count varies this many times as much as a Poisson one
_LONGEST_MOVE, _HALVINGS = np.log(4), 8


class Outcomes(NamedTuple):
    """What may happen on a step: one of its options, each of which plants a unit, or a miss.

    Attributes:
        units, steps: Of each option.
        boosts: (options, recipes) its factor, over its unit's rate.
        misses: (steps, recipes) the factor of a miss.
        option_traits, miss_traits: Ever finer ways to sort them, a column each. The last is by place.
    """

    units: Ints
    steps: Ints
    boosts: Floats
    misses: Floats
    option_traits: Ints
    miss_traits: Ints


class Walks:
    """A family of recipes, on routes that are joined in one acyclic graph."""

    def __init__(self, units: Units, arcs: Ints, outcomes: Outcomes, least_flow: float) -> None:
        """Drops the arcs that no recipe takes as often as `least_flow`."""
        misses, option_masses = outcomes.misses, units.rates[outcomes.units, None] * outcomes.boosts
        flows = paths.flows(arcs, misses + by_row(outcomes.steps, option_masses, len(misses)))
        arcs = arcs[flows.max(axis=1) > least_flow]
        self.usable = np.zeros(misses.shape[1], dtype=np.bool_)
        if not len(arcs):
            return
        arcs[:, :STEP] = np.unique(arcs[:, :STEP], return_inverse=True)[1].reshape(-1, 2)
        # Steps are numbered as a sweep meets them, so that it reads their factors in order.
        used = arcs[np.sort(np.unique(arcs[:, STEP], return_index=True)[1]), STEP]
        numbers = np.full(len(misses), -1)
        numbers[used] = np.arange(len(used))
        arcs[:, STEP], offered = numbers[arcs[:, STEP]], np.flatnonzero(numbers[outcomes.steps] >= 0)
        offered = offered[np.argsort(outcomes.units[offered], kind="stable")]
        self._arcs, self._units = arcs, outcomes.units[offered]
        self._first_options = np.searchsorted(self._units, np.arange(len(units) + 1))
        # These have a row for each option, and then for each miss.
        self._steps = np.append(numbers[outcomes.steps[offered]], np.arange(len(used)))
        self._rates = np.append(units.rates[self._units], np.ones(len(used)))[:, None]
        self._kinds = _kinds(np.vstack([outcomes.option_traits[offered], outcomes.miss_traits[used]]))
        self._learned = [np.ones((kinds.max() + 1, misses.shape[1])) for kinds in self._kinds]
        self._learned[-1] = self._learned[-1][:, :1]
        self._openers = np.flatnonzero(np.isin(self._steps[: len(offered)], arcs[arcs[:, TAIL] == 0, STEP]))
        self._favours: Floats = np.ones(len(self._openers))
        self._set_boosts(np.vstack([outcomes.boosts[offered], misses[used]]))

    def _set_boosts(self, boosts: Floats) -> None:
        count = len(self._units)
        self._boosts, self._masses = boosts, by_row(self._steps, self._rates * boosts)
        self._after = paths.sums(self._arcs, self._masses, backwards=True)
        self.usable = self._after[0] > 0
        options = self._first_options, self._steps[:count], boosts[:count]
        self._for_kernels = options, self._arcs.astype(np.uint32), boosts[count:]
        self._choices: tuple[Choices, Choices] | None = None

    def plant(self, rng: np.random.Generator, recipes: Ints) -> Hits:
        arcs = self._arcs
        onward, on_step = self._choices = self._choices or (
            Choices(arcs[:, TAIL], self._masses[arcs[:, STEP]] * self._after[arcs[:, HEAD]]),
            Choices(self._steps, self._rates * self._boosts),
        )
        shots, nodes, found = np.arange(len(recipes)), np.zeros(len(recipes), dtype=np.int64), []
        while len(shots):
            _, nodes, steps = arcs[onward.draw(rng, nodes, recipes[shots])].T
            outcomes = on_step.draw(rng, steps, recipes[shots])
            is_hit = outcomes < len(self._units)
            found.append(Hits(shots[is_hit], self._units[outcomes[is_hit]]))
            shots, nodes = (array[nodes < arcs[-1, HEAD]] for array in (shots, nodes))
        return Hits.joined(*found)

    def ratios(self, shots: Lists, counts: Floats) -> Floats:
        from ftps_stim.sampling.kernels.route_sums import path_sums

        if not self.usable.any():
            return np.zeros((len(shots), len(self.usable)))
        return ratio(path_sums((shots.starts, shots.items, counts), *self._for_kernels), self._after[0])

    def favouring(self, favours: Floats) -> "Walks":
        """With the units that a first step may plant made so many times likelier, in place of any earlier favours."""
        if not self.usable.any() or not len(self._openers):
            return self
        changed, boosts = copy.copy(self), self._boosts.copy()
        changed._favours = favours[self._units[self._openers]]
        boosts[self._openers] *= (changed._favours / self._favours)[:, None]
        changed._set_boosts(boosts)
        return changed

    def refit(self, shots: Lists, credits: Floats) -> "Walks":
        """One step of expectation-maximisation towards some shots, each of which a recipe should make so many times.

        A factor grows if those shots use its outcome more often than the recipe does. Most outcomes are seldom seen,
        so they move in ever finer kinds, each held back towards where it began.
        """
        from ftps_stim.sampling.kernels.route_sums import outcome_uses

        if not self.usable.any():
            return self
        hits = shots.starts, shots.items, np.ones(len(shots.items))
        seen = np.vstack(outcome_uses(hits, *self._for_kernels, np.ascontiguousarray(credits)))
        boosts, refitted = self._boosts, copy.copy(self)
        refitted._learned = []
        for kinds, learned in zip(self._kinds, self._learned, strict=True):
            change = self._change(self._rates * boosts, kinds, learned, by_row(kinds, seen), credits.sum(axis=0))
            boosts = boosts * change[kinds]
            refitted._learned.append(learned * change)
        refitted._set_boosts(boosts)
        return refitted

    def _change(self, factors: Floats, kinds: Ints, learned: Floats, seen: Floats, made: Floats) -> Floats:
        """What to multiply each kind by, if the recipes used it as `seen` in the shots that they `made`."""
        is_shared = learned.shape[1] == 1

        def pooled(values: Floats) -> Floats:
            return values.sum(axis=-1, keepdims=True) if is_shared else values

        arcs, masses = self._arcs, by_row(self._steps, factors)
        passes = made * ratio(by_row(arcs[:, STEP], paths.flows(arcs, masses), len(masses)), masses)
        seen, expected = pooled(seen), pooled(by_row(kinds, factors, times=(passes, self._steps)))
        prior = _shared_prior(seen, expected / learned) if is_shared else _PRIOR_USES
        have, due = expected + prior * learned, seen + prior

        def loss(move: Floats) -> Floats:
            """Minus the log likelihood of each recipe's shots and of its factors, but for a constant."""
            change = np.exp(move)
            moved = by_row(self._steps, factors, times=(change * np.ones(len(made)), kinds))
            totals = paths.sums(arcs, moved, backwards=False)[-1]
            held = (prior * learned * change - due * move).sum(axis=0)
            return np.asarray(held + pooled(made * np.log(np.where(totals > 0, totals, 1))))

        move = np.log(due / have).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        return np.exp(_shortened(move, loss, ((due - have) * move).sum(axis=0)))


def _shortened(move: Floats, loss: Callable[[Floats], Floats], slope: Floats) -> Floats:
    """Halves each column of a move until it gains a third of what its slope promises.

    A path has many factors, which all move at once. So the move that suits each alone can be far too long.
    """
    start, length = loss(0 * move), np.ones(move.shape[1])
    for _ in range(_HALVINGS):
        is_long = ~(loss(length * move) <= start - length * slope / 3 + 1e-6)
        if not is_long.any():
            break
        length[is_long] /= 2
    return length * move


def _kinds(traits: Ints) -> list[Ints]:
    """Each outcome's kind by the first trait, by the first two, and so on. The last stands alone."""
    keys = [hashed(traits[:, 0])]
    for trait in traits.T[1:-1]:
        keys.append(hashed(keys[-1] ^ trait))
    return [np.unique(own, return_inverse=True)[1] for own in (*keys, traits[:, -1])]


def _shared_prior(seen: Floats, expected: Floats) -> float:
    """The factors that all recipes share are held back only as far as chance explains their differences."""
    counts = 1 / (expected + 1)
    spread = np.sum(counts * ((seen - expected) ** 2 - _REPEATS * seen)) / (np.sum(counts * expected**2) or 1)
    return _REPEATS / float(np.clip(spread, 1e-6, 4))
