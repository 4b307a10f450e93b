"""The recipes that walk along a route, and hit or miss each of its parts.

A decoder fails with gap g when the hits outweigh the misses by g. So at first a hit of weight w is favoured by exp(s w)
and a miss by exp(-s w), where a tilt s of 1/2 aims at a gap of zero, and a larger one at confident failures. `refit`
then moves each factor towards the failures of the decoder at hand. R is a sum over paths of products of these factors.
"""

import copy

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare import routes as routing
from ftps_stim.sampling.rare.draws import Choices, Hits, ratio, summed
from ftps_stim.sampling.rare.parts import DECOY, ERASED, HIT, Parts, usual
from ftps_stim.sampling.rare.routes import Routes
from ftps_stim.sampling.rare.units import Units

# Where the recipes start, which suits matching. The last is for the floor alone, which the others would seldom reach.
_TILTS = np.array([0.53, 0.56, 0.6, 0.65, 0.72, 0.81, 0.92, 1.0])
# A decoder finds a way round a chain that wanders. So each hit pays a toll, and each part costs exp(-damping w).
_TOLLS, _DAMPINGS = 0.14 / _TILTS**2.4, _TILTS - 0.56
_DECOYS = 0.1  # of the chance that a decoder which reads every correlation would give them
_USUAL_DEGREE = 8.0
_HEAVIEST = 6.0
"""Rarer faults are planted as if they had this usual weight. A true tilt would make every shot hit the same number."""

_LEAST_FLOW = 1e-8  # an arc that no recipe takes this often is dropped
_PRIOR_USES = 10.0  # a factor is moved half way by this much evidence
_REPEATS = 2.5  # examples come in runs that are alike, so a count varies this many times as much as a Poisson one
_TAIL, _HEAD, _STEP = range(3)


class Walks:
    """A family of recipes, on all routes joined in one acyclic graph.

    An arc has a tail, a head and a step. A step is a part within one set of routes, or else costs nothing. Its
    outcomes are each of its options, which plant a unit, and a miss.
    """

    def __init__(self, units: Units) -> None:
        parts = Parts.of(units)
        routes = [*routing.detected(parts, units.num_observables), routing.floor(parts)]
        arcs, step_parts, options, option_steps = _joined(parts, routes)
        misses, boosts = _first_factors(parts, step_parts, options, units.rates)
        option_units = parts.units[options]
        masses = _masses(misses, option_steps, units.rates[option_units, None] * boosts)

        # The first steps each lead to one entry, and the last of them to the floor. The rarer entries get far more
        # than their due, since a short operator cannot fail with a large gap.
        entries = sum(own.entries for own in routes)
        totals = _sums(arcs, masses, backwards=True)[arcs[:entries, _HEAD]]
        totals[-1, :-1] = totals[:-1, -1] = 0
        misses[:entries] = masses[:entries] = ratio(1.0, np.cbrt(totals) ** 2)

        arcs = arcs[_flows(arcs, masses).max(axis=1) > _LEAST_FLOW]
        self.usable = np.zeros(len(_TILTS), dtype=np.bool_)
        if not len(arcs):
            return
        arcs[:, :_STEP] = np.unique(arcs[:, :_STEP], return_inverse=True)[1].reshape(-1, 2)
        # Steps are numbered as a sweep meets them, so that it reads their factors in order.
        used = arcs[np.sort(np.unique(arcs[:, _STEP], return_index=True)[1]), _STEP]
        numbers = np.full(len(misses), -1)
        numbers[used] = np.arange(len(used))
        arcs[:, _STEP], offered = numbers[arcs[:, _STEP]], np.flatnonzero(numbers[option_steps] >= 0)
        offered = offered[np.argsort(option_units[offered], kind="stable")]
        self._arcs, self._units = arcs.astype(np.uint32), option_units[offered]
        self._steps, self._rates = numbers[option_steps[offered]], units.rates[self._units, None]
        self._first_options = np.searchsorted(self._units, np.arange(len(units) + 1))
        self._kinds = _kinds(parts, routes, step_parts[used], options[offered], self._steps, self._rates[:, 0])
        self._learned = [np.ones((kinds.max() + 1, len(_TILTS))) for kinds in self._kinds]
        self._learned[-1] = self._learned[-1][:, :1]
        self._set_factors(misses[used], boosts[offered])

    def _set_factors(self, misses: Floats, boosts: Floats) -> None:
        """A step's factor if it is missed, and an option's chance in proportion, over its unit's rate."""
        self._misses, self._boosts, arcs = misses, boosts, self._arcs.astype(np.int64)
        self._masses = _masses(misses, self._steps, self._rates * boosts)
        after = _sums(arcs, self._masses, backwards=True)
        self._totals, self.usable = after[0], after[0] > 0
        self._onward = Choices(arcs[:, _TAIL], self._masses[arcs[:, _STEP]] * after[arcs[:, _HEAD]])
        self._outcomes = Choices(
            np.append(self._steps, np.arange(len(misses))), np.vstack([self._rates * boosts, misses])
        )

    def plant(self, rng: np.random.Generator, recipes: Ints) -> Hits:
        shots, nodes, found = np.arange(len(recipes)), np.zeros(len(recipes), dtype=np.int64), []
        while len(shots):
            _, nodes, steps = self._arcs[self._onward.draw(rng, nodes, recipes[shots])].astype(np.int64).T
            outcomes = self._outcomes.draw(rng, steps, recipes[shots])
            is_hit = outcomes < len(self._units)
            found.append(Hits(shots[is_hit], self._units[outcomes[is_hit]]))
            shots, nodes = (array[nodes < self._arcs[-1, _HEAD]] for array in (shots, nodes))
        return Hits.joined(*found)

    def ratios(self, shots: Lists, counts: Floats) -> Floats:
        from ftps_stim.sampling.kernels.route_sums import path_sums

        if not self.usable.any():
            return np.zeros((len(shots), len(_TILTS)))
        options = self._first_options, self._steps, self._boosts
        return ratio(path_sums((shots.starts, shots.items, counts), options, self._arcs, self._misses), self._totals)

    def refit(self, shots: Lists, credits: Floats) -> "Walks":
        """One step of expectation-maximisation towards some shots, each of which a recipe should make so many times.

        A factor grows if those shots use its outcome more often than the recipe does. Most outcomes are seldom seen,
        so they move in ever finer kinds, each held back towards where it began.
        """
        from ftps_stim.sampling.kernels.route_sums import outcome_uses

        if not self.usable.any():
            return self
        arcs, options = self._arcs.astype(np.int64), (self._first_options, self._steps, self._boosts)
        hits = shots.starts, shots.items, np.ones(len(shots.items))
        seen = np.vstack(outcome_uses(hits, options, self._arcs, self._misses, np.ascontiguousarray(credits)))
        passes = _by_row(arcs[:, _STEP], _flows(arcs, self._masses), len(self._misses)) * credits.sum(axis=0)
        passes = ratio(passes, self._masses)
        expected = np.vstack([passes[self._steps] * self._rates * self._boosts, passes * self._misses])
        change, refitted = np.ones_like(seen), copy.copy(self)
        refitted._learned = []
        for kinds, learned in zip(self._kinds, self._learned, strict=True):
            unaided = _by_row(kinds, expected * change / learned[kinds])
            due = _due_factors(_by_row(kinds, seen), unaided, is_shared=learned.shape[1] == 1)
            # A path has many factors, which all move at once.
            step = (due / learned).clip(1 / 4, 4) ** 0.7
            change *= step[kinds]
            refitted._learned.append(learned * step)
        refitted._set_factors(self._misses * change[len(self._units) :], self._boosts * change[: len(self._units)])
        return refitted


def _joined(parts: Parts, routes: list[Routes]) -> tuple[Ints, Ints, Ints, Ints]:
    """All routes in one graph: its arcs in order, each step's part or `FREE`, and the options with their steps."""
    entries = np.cumsum([0, *(own.entries for own in routes)])
    free, firsts = entries[-1], np.cumsum([1, *(own.heads.max(initial=1) + 1 for own in routes)])
    step_parts, option_steps, arcs = [np.full(free + 1, routing.FREE)], [], []
    for index, own in enumerate(routes):
        used, first = np.unique(own.parts[own.parts >= 0]), sum(map(len, step_parts))
        steps, ways = np.where(own.parts >= 0, first + np.searchsorted(used, own.parts), free), np.arange(own.entries)
        arcs += [np.column_stack([0 * ways, firsts[index] + ways, entries[index] + ways])]
        arcs += [np.array([[firsts[index + 1] - 1, firsts[-1], free]])]
        arcs += [np.column_stack([own.tails + firsts[index], own.heads + firsts[index], steps])]
        step_parts.append(used)
        option_steps.append(first + np.searchsorted(used, parts.targets[own.options]))
    joined, options = np.vstack(arcs), np.concatenate([own.options for own in routes])
    order = np.lexsort((joined[:, _HEAD], joined[:, _TAIL]))
    return joined[order], np.concatenate(step_parts), options, np.concatenate(option_steps)


def _first_factors(parts: Parts, step_parts: Ints, options: Ints, rates: Floats) -> tuple[Floats, Floats]:
    """(steps, recipes) and (options, recipes): the factors of the misses, and the boosts, before any learning."""
    scale = min(1, _HEAVIEST / usual(parts.lengths))
    # Where few parts meet, a route has few ways to wander, and the longer routes can be given more.
    detectors = parts.effects.detectors
    degrees = summed(detectors.items, np.exp((usual(parts.lengths) - parts.lengths[detectors.rows()]) / 2))
    lift = max(1, _USUAL_DEGREE * degrees.sum() / (degrees @ degrees or 1))

    misses, real = np.ones((len(step_parts), len(_TILTS))), step_parts[step_parts != routing.FREE]
    costs = np.outer(parts.weights[real], _TILTS) + np.outer(parts.lengths[real], _DAMPINGS)
    misses[step_parts != routing.FREE] = lift * np.exp(-scale * costs)

    roles, targets = parts.roles[options, None], parts.targets[options]
    plain, hinted = (np.exp(-scale * _TILTS * w[:, None]) for w in (parts.weights[targets], parts.hinted[options]))
    with np.errstate(divide="ignore"):
        tilted = np.select(
            [roles == HIT, roles == ERASED], [_TOLLS / plain, _TOLLS**0.5], _DECOYS * _TOLLS * (hinted - plain)
        )
    rarities = np.where(roles == HIT, parts.weights[targets, None], -np.log(rates[parts.units[options], None]))
    return misses, lift * tilted * np.exp((1 - scale) * rarities - scale * _DAMPINGS * parts.lengths[targets, None])


def _kinds(
    parts: Parts, routes: list[Routes], step_parts: Ints, options: Ints, steps: Ints, rates: Floats
) -> list[Ints]:
    """Ever finer ways to sort the outcomes, which are the options and then the misses. The last is by place."""

    def rounded(weights: Floats) -> Ints:
        return np.asarray(np.rint(4 * np.minimum(weights, 700)), dtype=np.int64)

    is_free = step_parts == routing.FREE
    is_level = np.isin(step_parts, np.concatenate([own.level for own in routes]))
    # An entry is of a kind by itself, and the step that costs nothing has none to move with.
    step_roles = np.where(is_free, 2 + np.arange(len(step_parts)), is_level)
    step_weights = np.where(is_free, 0, rounded(parts.weights[step_parts]))
    is_hinted = parts.hinted[options] < parts.weights[parts.targets[options]]
    traits = [
        np.append(hashed(step_roles[steps]) ^ 4 + 2 * parts.roles[options] + is_hinted, hashed(step_roles)),
        np.append(step_weights[steps], step_weights),
        np.append(hashed(rounded(-np.log(rates))) ^ rounded(parts.hinted[options]), 0 * step_weights),
    ]
    kinds, keys = [], 0 * traits[0]
    for trait in traits:
        keys = hashed(keys ^ trait)
        kinds.append(np.unique(keys, return_inverse=True)[1])
    places = np.append(2 * steps + (parts.roles[options] != DECOY), 2 * np.arange(len(step_parts)))
    return [*kinds, places]


def _due_factors(seen: Floats, expected: Floats, *, is_shared: bool) -> Floats:
    """Their ratio, held back towards 1. A shared one is held only as far as chance explains the differences."""
    if not is_shared:
        return (seen + _PRIOR_USES) / (expected + _PRIOR_USES)
    seen, expected = seen.sum(axis=1, keepdims=True), expected.sum(axis=1, keepdims=True)
    counts = 1 / (expected + 1)
    spread = np.sum(counts * ((seen - expected) ** 2 - _REPEATS * seen)) / (np.sum(counts * expected**2) or 1)
    prior = _REPEATS / float(np.clip(spread, 1e-6, 4))
    factors: Floats = (seen + prior) / (expected + prior)
    return factors


def _by_row(rows: Ints, values: Floats, count: int = 0) -> Floats:
    return np.column_stack([summed(rows, column, count) for column in values.T])


def _masses(misses: Floats, steps: Ints, option_masses: Floats) -> Floats:
    """(steps, recipes): the sum over each step's outcomes."""
    return misses + _by_row(steps, option_masses, len(misses))


def _flows(arcs: Ints, masses: Floats) -> Floats:
    """(arcs, recipes): the chance that a walk takes each."""
    before, after = _sums(arcs, masses, backwards=False), _sums(arcs, masses, backwards=True)
    return ratio(before[arcs[:, _TAIL]] * masses[arcs[:, _STEP]] * after[arcs[:, _HEAD]], after[0])


def _sums(arcs: Ints, factors: Floats, *, backwards: bool) -> Floats:
    """(nodes, recipes): the sum over the paths from the first node to each, or from each to the last."""
    from ftps_stim.sampling.kernels.route_sums import sweep

    sums = np.zeros((arcs[:, _HEAD].max() + 1, len(_TILTS)))
    sums[-1 if backwards else 0] = 1
    sweep(
        np.ascontiguousarray(arcs[::-1, [_HEAD, _TAIL, _STEP]] if backwards else arcs, dtype=np.uint32), factors, sums
    )
    return sums
