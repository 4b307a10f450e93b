"""Where the walks start: from the model alone, as suits matching.

A decoder fails with gap g when the hits outweigh the misses by g. So a hit of weight w is favoured by exp(s w) and a
miss by exp(-s w), where a tilt s of 1/2 aims at a gap of zero, and a larger one at confident failures.
"""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.sampling.rare import paths
from ftps_stim.sampling.rare import routes as routing
from ftps_stim.sampling.rare.draws import ratio, summed
from ftps_stim.sampling.rare.forks import from_forks
from ftps_stim.sampling.rare.parts import DECOY, ERASED, HIT, Parts, usual
from ftps_stim.sampling.rare.routes import Routes
from ftps_stim.sampling.rare.units import Units
from ftps_stim.sampling.rare.walks import Outcomes, Walks

# The last is for the floor alone, which the others would seldom reach.
_TILTS = np.array([0.53, 0.56, 0.6, 0.65, 0.72, 0.81, 0.92, 1.0])
# A decoder finds a way round a chain that wanders. So each hit pays a toll, and each part costs exp(-damping w).
_TOLLS, _DAMPINGS = 0.14 / _TILTS**2.4, _TILTS - 0.56
_DECOYS = 0.1  # of the chance that a decoder which reads every correlation would give them
_USUAL_DEGREE = 8.0
_HEAVIEST = 6.0
"""Rarer faults are planted as if they had this usual weight. A true tilt would make every shot hit the same number."""

_FORKS = np.tile([0.7, 1.3], 4)  # powers of a fork's rate. A common one can afford a longer chain.
_LEAST_FLOW = 1e-8  # an arc that no recipe takes this often is dropped
_LEAST_FORKED_FLOW = 0.01  # the same for the walks from forks, as a share of those from one detector


def first_walks(units: Units) -> list[Walks]:
    """Those along whole logical operators, and then any from forks."""
    parts = Parts.of(units)
    detected = routing.detected(parts, units.num_observables)
    forked = [own for routes in detected if (own := from_forks(routes, parts, units.places))]
    whole = _whole(units, parts, [*detected, routing.floor(parts)])
    return [whole, _forked(units, parts, forked)] if forked else [whole]


def _whole(units: Units, parts: Parts, routes: list[Routes]) -> Walks:
    arcs, outcomes, totals = _draft(units, parts, routes)
    # The last entry leads to the floor. The rarer entries get far more than their due, since a short operator cannot
    # fail with a large gap.
    totals[-1, :-1] = totals[:-1, -1] = 0
    outcomes.misses[: len(totals)] = ratio(1.0, np.cbrt(totals) ** 2)
    return Walks(units, arcs, outcomes, _LEAST_FLOW)


def _forked(units: Units, parts: Parts, routes: list[Routes]) -> Walks:
    """A walk first plants a fork. Any of its detectors is as likely a start, and either boundary as likely an end."""
    arcs, outcomes, totals = _draft(units, parts, routes)
    outcomes.misses[: len(totals)] = ratio(1.0, totals)
    firsts = np.cumsum([0, *(own.entries // 2 for own in routes)])
    pairs = np.concatenate([first + own.forks.shots for first, own in zip(firsts, routes, strict=False)])
    forks, count = np.concatenate([own.forks.faults for own in routes]), firsts[-1]
    # A new node comes before each pair of entries, by a new step that is never missed.
    steps = len(outcomes.misses) + np.arange(count)
    arcs[:, : paths.STEP] += count
    arcs[: len(totals), paths.TAIL] = 1 + np.arange(len(totals)) // 2
    arcs = np.vstack([np.column_stack([0 * steps, 1 + np.arange(count), steps]), arcs])
    rates = np.maximum(units.rates[forks], 1e-300)
    added = Outcomes(
        units=forks,
        steps=steps[pairs],
        boosts=(rates[:, None] / rates.max()) ** _FORKS / (rates * np.bincount(forks)[forks])[:, None],
        misses=np.zeros((count, len(_TILTS))),
        option_traits=np.column_stack([0 * forks, 0 * forks, _rounded(-np.log(rates)), 2 * steps[pairs]]),
        miss_traits=np.zeros((count, 4), dtype=np.int64),
    )
    outcomes = Outcomes._make(map(np.concatenate, zip(outcomes, added, strict=True)))
    return Walks(units, arcs, outcomes, _LEAST_FORKED_FLOW / count)


def _draft(units: Units, parts: Parts, routes: list[Routes]) -> tuple[Ints, Outcomes, Floats]:
    """The arcs and their outcomes, and the sum over the paths from each entry. The first steps each lead to one."""
    arcs, step_parts, options, steps = _joined(parts, routes)
    rates = units.rates[parts.units[options]]
    misses, boosts = _first_factors(parts, step_parts, options, units.rates)
    outcomes = Outcomes(
        parts.units[options], steps, boosts, misses, *_traits(parts, routes, step_parts, options, steps, rates)
    )
    after = paths.sums(arcs, misses + paths.by_row(steps, rates[:, None] * boosts, len(misses)), backwards=True)
    return arcs, outcomes, after[arcs[: sum(own.entries for own in routes), paths.HEAD]]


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
    order = np.lexsort((joined[:, paths.HEAD], joined[:, paths.TAIL]))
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


def _traits(
    parts: Parts, routes: list[Routes], step_parts: Ints, options: Ints, steps: Ints, rates: Floats
) -> tuple[Ints, Ints]:
    """Of the options, and of the misses: the role, the part's weight, the unit's own weights, and the place."""
    is_free = step_parts == routing.FREE
    is_level = np.isin(step_parts, np.concatenate([own.level for own in routes]))
    # An entry is of a kind by itself, and the step that costs nothing has none to move with.
    roles = hashed(np.where(is_free, 2 + np.arange(len(step_parts)), is_level))
    weights = _rounded(np.append(parts.weights, 0)[step_parts])
    is_hinted = parts.hinted[options] < parts.weights[parts.targets[options]]
    of_options = [
        roles[steps] ^ 4 + 2 * parts.roles[options] + is_hinted,
        weights[steps],
        hashed(_rounded(-np.log(rates))) ^ _rounded(parts.hinted[options]),
        2 * steps + (parts.roles[options] != DECOY),
    ]
    return np.column_stack(of_options), np.column_stack([roles, weights, 0 * roles, 2 * np.arange(len(roles))])


def _rounded(weights: Floats) -> Ints:
    return np.asarray(np.rint(4 * np.minimum(weights, 700)), dtype=np.int64)
