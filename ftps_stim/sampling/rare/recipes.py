"""The ways of planting units in a shot, and how much likelier they make it.

If extra hits X are drawn with probability g(X), a shot becomes R times likelier, where R is the sum of
g(X) / (the product of X's rates) over the subsets X of its hits. Its weight is 1 over the mean of R among the recipes,
whichever of them made it. One recipe plants nothing and has R = 1, so weights are bounded and no shot is out of reach.

Most recipes walk along a route, and hit or miss each of its parts. A decoder fails with gap g when the hits outweigh
the misses by g, so a hit of weight w is favoured by exp(s w) and a miss by exp(-s w). A tilt s of 1/2 aims at a gap of
zero, and a larger one at confident failures. g is a product along the route, so R is a sum over paths.
"""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.background import Hits
from ftps_stim.sampling.rare.effects import summed
from ftps_stim.sampling.rare.parts import ERASED, HIT, Parts, usual
from ftps_stim.sampling.rare.routes import Routes

# A row for each recipe that walks. The last is for the floor alone, which the others would seldom reach.
# - A decoder finds a way round a chain that wanders. So each hit pays a toll, and each part costs exp(-damping w).
# - The trust is how often a decoder is taken to read a correlation rightly. With none, a recipe aims at plain matching.
# The constants were fitted on rotated memories. They set the precision, and cannot bias a result.
_TILTS, _TOLLS, _TRUST = np.array(
    [
        (0.55, 0.65, 0.0),
        (0.63, 0.38, 0.0),
        (0.92, 0.16, 0.0),
        (0.55, 0.80, 0.7),
        (0.62, 0.55, 0.7),
        (0.68, 0.38, 0.7),
        (0.75, 0.26, 0.7),
        (1.00, 1.00, 0.0),
    ]
).T
_DAMPINGS = _TILTS - 0.56
_USUAL_DEGREE = 8.0
_HEAVIEST = 6.0
"""Rarer faults are planted as if they had this usual weight. A true tilt would make every shot hit the same number."""

ORDINARY, _LONE, _SCATTERED, _WALKS = range(4)
ORDINARY_SHARE, _LONE_SHARE, _SCATTERED_SHARE, _FLOOR_SHARE = 1 / 8, 1 / 12, 1 / 16, 1 / 24
_SCATTERED_HITS, _FLATTENING = 3.0, 0.2
_LEAST_FLOW = 1e-8  # an arc that no recipe takes this often is dropped


class Recipes:
    """The recipes that plant nothing, one unit anywhere, or a few anywhere, and those that walk.

    Units are planted anywhere for the failures that no route leads to, such as a hyperedge that a decoder misreads.

    Attributes:
        shares: The share of the shots that each makes.
        walks: Whether there is any route.
    """

    def __init__(self, parts: Parts, routes: list[Routes], floor: Routes, rates: Floats) -> None:
        self._anywhere = _ratio(rates**_FLATTENING, float(np.sum(rates**_FLATTENING)))
        self._anywhere_boosts = _ratio(self._anywhere, rates)

        routes = [*routes, floor]
        arcs, misses, (units, steps, boosts) = _joined(parts, routes, rates)
        masses = misses.copy()
        np.add.at(masses, steps, rates[units, None] * boosts)
        # The first steps each lead to one entry, and the last of them to the floor. The rarer entries get far more
        # than their due, since a short operator cannot fail with a large gap.
        entries = sum(own.entries for own in routes)
        totals = _sums(arcs, masses, backwards=True)[arcs[:entries, 1]]
        totals[-1, :-1] = totals[:-1, -1] = 0
        misses[:entries] = masses[:entries] = _ratio(1.0, np.cbrt(totals) ** 2)
        before, after = _sums(arcs, masses, backwards=False), _sums(arcs, masses, backwards=True)
        flows = _ratio(before[arcs[:, 0]] * masses[arcs[:, 2]] * after[arcs[:, 1]], after[0])
        is_kept = flows.max(axis=1) > _LEAST_FLOW
        self.walks = bool(is_kept.any())
        if not self.walks:
            return
        arcs = arcs[is_kept]
        arcs[:, :2] = np.unique(arcs[:, :2], return_inverse=True)[1].reshape(-1, 2)
        used, arcs[:, 2] = np.unique(arcs[:, 2], return_inverse=True)
        offered = np.flatnonzero(np.isin(steps, used))
        units, steps, boosts = units[offered], np.searchsorted(used, steps[offered]), boosts[offered]
        self._arcs, self._misses, masses = arcs.astype(np.uint32), misses[used], masses[used]

        after = _sums(arcs, masses, backwards=True)
        self._totals = after[0]
        self._onward = _Choices(arcs[:, 0], masses[arcs[:, 2]] * after[arcs[:, 1]])
        self._outcomes = np.append(units, np.full(len(used), -1))
        self._plant = _Choices(
            np.append(steps, np.arange(len(used))), np.vstack([rates[units, None] * boosts, self._misses])
        )
        by_unit = Lists.grouped(units, np.arange(len(units)), len(rates))
        self._options = by_unit.starts, steps[by_unit.items], boosts[by_unit.items]

        shares = (self._totals > 0) * np.append(np.full(len(_TILTS) - 1, 1 / len(_TILTS)), _FLOOR_SHARE)
        fixed = [ORDINARY_SHARE, _LONE_SHARE, _SCATTERED_SHARE]
        self.shares: Floats = np.append(fixed, (1 - sum(fixed)) * shares / shares.sum())

    def plant(self, rng: np.random.Generator, recipes: Ints) -> Hits:
        """The extra units of shots with the given recipes."""
        counts = (recipes == _LONE) + rng.poisson(_SCATTERED_HITS * (recipes == _SCATTERED))
        shots = np.repeat(np.arange(len(recipes)), counts)
        found = [Hits(shots, rng.choice(len(self._anywhere), len(shots), p=self._anywhere))]
        shots = np.flatnonzero(recipes >= _WALKS)
        nodes = np.zeros(len(shots), dtype=np.int64)
        while len(shots):
            _, nodes, steps = self._arcs[self._onward.draw(rng, nodes, recipes[shots] - _WALKS)].astype(np.int64).T
            units = self._outcomes[self._plant.draw(rng, steps, recipes[shots] - _WALKS)]
            found.append(Hits(shots[units >= 0], units[units >= 0]))
            shots, nodes = (array[nodes < self._arcs[-1, 1]] for array in (shots, nodes))
        return Hits(*(np.concatenate(column) for column in zip(*found, strict=True)))

    def ratios(self, shots: int, hits: Hits, counts: Floats) -> Floats:
        """(shots, recipes): R, for shots that hold each of these hits a number of times."""
        from ftps_stim.sampling.kernels.route_sums import path_sums

        order = Lists.grouped(hits.shots, np.arange(len(counts)), shots)
        listed = order.starts, hits.faults[order.items], counts[order.items]
        boosts = counts * self._anywhere_boosts[hits.faults]
        lone, scattered = (summed(hits.shots, terms, shots) for terms in (boosts, np.log1p(_SCATTERED_HITS * boosts)))
        with np.errstate(over="ignore"):
            walked = _ratio(path_sums(listed, self._options, self._arcs, self._misses), self._totals)
            ratios = np.column_stack([np.ones(shots), lone, np.exp(scattered - _SCATTERED_HITS), walked])
        # Only an overflow gives NaN.
        return np.asarray(np.nan_to_num(ratios, nan=1e300, posinf=1e300))


def _joined(parts: Parts, routes: list[Routes], rates: Floats) -> tuple[Ints, Floats, tuple[Ints, Ints, Floats]]:
    """All routes in one graph: its arcs in order, each step's factor if missed, and each option's unit, step and boost.

    An arc is a tail, a head and a step. A step is a part within one set of routes, or else costs nothing.
    """
    entries = np.cumsum([0, *(own.entries for own in routes)])
    free, scale = entries[-1], min(1, _HEAVIEST / usual(parts.lengths))
    # Where few parts meet, a route has few ways to wander, and the longer routes can be given more.
    detectors = parts.effects.detectors
    degrees = summed(detectors.items, np.exp((usual(parts.lengths) - parts.lengths[detectors.rows()]) / 2))
    lift = max(1, _USUAL_DEGREE * degrees.sum() / (degrees @ degrees or 1))
    misses, options, arcs = [np.ones((free + 1, len(_TILTS)))], [], []
    firsts = np.cumsum([1, *(own.heads.max(initial=1) + 1 for own in routes)])
    for index, own in enumerate(routes):
        used, first = np.unique(own.parts[own.parts >= 0]), sum(map(len, misses))
        steps = np.where(own.parts >= 0, first + np.searchsorted(used, own.parts), free)
        ways = np.arange(own.entries)
        arcs += [np.column_stack([0 * ways, firsts[index] + ways, entries[index] + ways])]
        arcs += [np.array([[firsts[index + 1] - 1, firsts[-1], free]])]
        arcs += [np.column_stack([own.tails + firsts[index], own.heads + firsts[index], steps])]
        costs = np.outer(parts.weights[used], _TILTS) + np.outer(parts.lengths[used], _DAMPINGS)
        misses.append(lift * np.exp(-scale * costs))
        steps = first + np.searchsorted(used, parts.targets[own.options])
        options.append((parts.units[own.options], steps, lift * _boosts(parts, own.options, rates, scale)))
    joined = np.vstack(arcs)
    units, steps, boosts = (np.concatenate(column) for column in zip(*options, strict=True))
    return joined[np.lexsort((joined[:, 1], joined[:, 0]))], np.vstack(misses), (units, steps, boosts)


def _boosts(parts: Parts, options: Ints, rates: Floats, scale: float) -> Floats:
    """(options, recipes): the chance of planting each, in proportion, over its unit's rate."""
    roles, targets = parts.roles[options, None], parts.targets[options]
    plain, hinted = (np.exp(-scale * _TILTS * w[:, None]) for w in (parts.weights[targets], parts.hinted[options]))
    with np.errstate(divide="ignore", invalid="ignore"):
        hit = _TOLLS * ((1 - _TRUST) / plain + _TRUST / hinted)
    tilted = np.select([roles == HIT, roles == ERASED], [hit, np.sqrt(_TOLLS)], _TOLLS * _TRUST * (hinted - plain))
    rarities = np.where(roles == HIT, parts.weights[targets, None], -np.log(rates[parts.units[options], None]))
    boosts: Floats = tilted * np.exp((1 - scale) * rarities - scale * _DAMPINGS * parts.lengths[targets, None])
    return boosts


def _sums(arcs: Ints, factors: Floats, *, backwards: bool) -> Floats:
    """(nodes, recipes): the sum over the paths from the first node to each, or from each to the last."""
    from ftps_stim.sampling.kernels.route_sums import sweep

    sums = np.zeros((arcs[:, 1].max() + 1, len(_TILTS)))
    sums[-1 if backwards else 0] = 1
    sweep(np.ascontiguousarray(arcs[::-1, [1, 0, 2]] if backwards else arcs, dtype=np.uint32), factors, sums)
    return sums


def _ratio(top: Floats | float, bottom: Floats | float) -> Floats:
    """Zero where the bottom is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)


class _Choices:
    """Draws one of a row's items, in proportion to their masses under a recipe."""

    def __init__(self, rows: Ints, masses: Floats) -> None:
        self._rows = Lists.grouped(rows, np.arange(len(rows)), 0)
        totals = np.zeros((len(self._rows), masses.shape[1]))
        np.add.at(totals, rows, masses)
        self._running = np.append(0, np.cumsum(_ratio(masses, totals[rows])[self._rows.items].T))

    def draw(self, rng: np.random.Generator, rows: Ints, recipes: Ints) -> Ints:
        offsets = recipes * len(self._rows.items)
        low, high = (self._running[offsets + self._rows.starts[rows + k]] for k in (0, 1))
        points = np.minimum(low + rng.random(len(rows)) * (high - low), np.nextafter(high, 0))
        chosen: Ints = self._rows.items[np.searchsorted(self._running, points, side="right") - 1 - offsets]
        return chosen
