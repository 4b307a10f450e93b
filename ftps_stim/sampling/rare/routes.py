"""Logical operators as the paths of acyclic graphs, over which sums are quick and exact."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.effects import hashed
from ftps_stim.model.errors import odd_items
from ftps_stim.model.events import Lists
from ftps_stim.model.graphs import adjacency, forest_frames, label_components
from ftps_stim.sampling.rare.draws import Hits
from ftps_stim.sampling.rare.groups import Groups
from ftps_stim.sampling.rare.parts import Parts, usual

FREE = -1
"""The part of an arc that only joins two nodes."""

_LISTED = 30_000  # operators that are drawn from a search


class Stations(NamedTuple):
    """The detectors on some chains, rising, with the region of each and the nodes at which a chain comes and goes."""

    detectors: Ints
    regions: Ints
    enter: Ints
    leave: Ints


@dataclasses.dataclass(frozen=True, eq=False)
class Routes:
    """Arcs, each from a lower node to a higher. The parts along a path from an entry to the last node make an operator.

    Attributes:
        entries: The number of first nodes, one for each length of operator.
        options: Those of `Parts` that may be planted here.
        level: The parts that take a chain sideways, and no nearer to its end.
        stations: If they are chains from boundary to boundary.
        forks: Pairs of entries, each with a unit that a chain from there may start with.
    """

    entries: int
    tails: Ints
    heads: Ints
    parts: Ints
    options: Ints
    level: Ints = dataclasses.field(default_factory=lambda: np.empty(0, dtype=np.int64))
    stations: Stations | None = None
    forks: Hits = dataclasses.field(default_factory=Hits.joined)


def floor(parts: Parts) -> Routes:
    """The parts that flip no detector, each a route by itself."""
    is_hidden = (parts.effects.widths == 0) & (parts.effects.masks != 0)
    hidden, same = np.flatnonzero(is_hidden), np.zeros(len(is_hidden), dtype=np.int64)
    return Routes(1, same[hidden], same[hidden] + 1, hidden, parts.options(is_hidden - 1, same))


def detected(parts: Parts, observables: int) -> list[Routes]:
    """Chains from boundary to boundary for each observable, and a search for the operators that they leave out."""
    widths, masks = parts.effects.widths, parts.effects.masks
    is_edge = (widths > 0) & (widths <= 2) & (parts.sectors >= 0)
    # A sector can matter only if it flips an observable, or some part joins it to another.
    matters = (widths > 0) & (np.isin(parts.sectors, parts.sectors[masks != 0]) | (parts.sectors < 0).any())
    found, is_left = [], matters & ~is_edge
    for observable in range(observables):
        flips = masks >> observable & 1
        edges = np.flatnonzero(is_edge & np.isin(parts.sectors, parts.sectors[flips == 1]))
        if len(edges):
            routes, seam = _chains(parts, edges, flips[edges])
            found.append(routes)
            is_left[seam] = True
    if is_left.any():
        found += _searched(parts, np.flatnonzero(matters), is_left[matters])
    return [routes for routes in found if routes.entries]


def _chains(parts: Parts, edges: Ints, flips: Ints) -> tuple[Routes, Ints]:
    """The chains that flip an observable and never turn back. Then the seam: edges that close loops which flip it.

    The detectors lie in layers between the two boundaries. A chain may also move within a layer, in rising or in
    falling order. So each detector has four nodes: to enter, to rise, to fall and to leave.
    """
    ends = parts.effects.detectors.take(edges)
    detectors, items = np.unique(ends.items, return_inverse=True)
    one, other, count = items[ends.starts[:-1]], items[ends.starts[1:] - 1], len(detectors)
    lengths, is_bulk = parts.lengths[edges], one != other
    likeliest = np.flatnonzero(is_bulk)[np.argsort(lengths[is_bulk], kind="stable")]
    sides = forest_frames(count, np.column_stack([one, other])[likeliest], flips[likeliest])
    is_seam = is_bulk & (sides[one] ^ sides[other] != flips)
    # The boundaries are the two nodes after the detectors.
    other = np.where(is_bulk, other, count + (sides[one] ^ flips))

    is_inner = is_bulk & ~is_seam
    regions = label_components(count, np.column_stack([one, other])[is_inner])
    # No arc leads into a boundary, so no path passes through one.
    hops = np.maximum(1, np.round(np.append(lengths[~is_seam], lengths[is_inner]) / usual(lengths)))
    graph = _lightest(
        np.append(other[~is_seam], one[is_inner]), np.append(one[~is_seam], other[is_inner]), hops, count + 2
    )
    near, far = sparse.csgraph.dijkstra(graph, indices=[count, count + 1])[:, :count]
    is_reached = np.isfinite(near + far)
    layers = (np.where(is_reached, near, 0) - np.where(is_reached, far, 0)).astype(np.int64)

    stages, places = np.divmod(np.arange(4 * count), count)
    order = np.lexsort((np.where(stages == 2, -places, places), stages, layers[places]))
    is_used = is_reached[one] & ~is_seam
    inner = np.flatnonzero(is_used & is_bulk)
    climb = layers[other[inner]] - layers[one[inner]]
    level, onward = inner[climb == 0], inner[climb != 0]
    low = np.where(climb[climb != 0] > 0, one[onward], other[onward])
    first, last = (np.flatnonzero(is_used & (other == count + side)) for side in (0, 1))
    spans, entries = np.unique(far[one[first]], return_inverse=True)
    enter, rise, fall, leave = (len(spans) + np.argsort(order)).reshape(4, count)
    reached = np.flatnonzero(is_reached)
    free = np.full(len(reached), FREE)
    arcs = [
        (entries, enter[one[first]], edges[first]),
        (leave[low], enter[one[onward] + other[onward] - low], edges[onward]),
        (leave[one[last]], np.full(len(last), len(spans) + 4 * count), edges[last]),
        (rise[one[level]], rise[other[level]], edges[level]),
        (enter[other[level]], fall[one[level]], edges[level]),
        (fall[other[level]], fall[one[level]], edges[level]),
        (enter[reached], rise[reached], free),
        (rise[reached], leave[reached], free),
        (fall[reached], leave[reached], free),
    ]
    part_regions, cuts = np.full(len(parts.sectors), -1), np.arange(len(parts.sectors)) + 2
    part_regions[edges[is_used]] = regions[one[is_used]]
    cuts[edges[first]], cuts[edges[last]] = 0, 1
    cuts[edges[onward]] = len(cuts) + 2 + layers[low] - layers.min()
    tails, heads, steps = (np.concatenate(column) for column in zip(*arcs, strict=True))
    stations = Stations(detectors[reached], regions[reached], enter[reached], leave[reached])
    options = parts.options(part_regions, cuts)
    return Routes(len(spans), tails, heads, steps, options, edges[level], stations), edges[is_seam]


def _lightest(one: Ints, other: Ints, lengths: Floats, count: int) -> sparse.csr_array:
    """The graph of the lightest arc from each node to each other."""
    order = np.argsort(lengths, kind="stable")
    kept = order[np.unique((one * count + other)[order], return_index=True)[1]]
    return adjacency(count, np.column_stack([one, other])[kept], lengths[kept])


def _searched(parts: Parts, chosen: Ints, is_left: Bools) -> list[Routes]:
    """Likely operators that hold a part which no chain has. They are the groups that cancel on every detector."""
    effects = parts.effects.take(chosen)
    rates = np.exp(-parts.lengths[chosen] / 2)  # since half of an operator's faults make a failure
    crowding = np.bincount(effects.detectors.items, rates[effects.detectors.rows()])
    # At any noise, each further part should make an operator a few times rarer.
    rates *= 0.3 * crowding.sum() / (crowding @ crowding)
    roots = min(effects.masks != 0, is_left, key=np.count_nonzero)
    groups = Groups(effects, rates, np.ones(len(crowding), dtype=np.bool_), roots)
    if not groups.totals.any():
        return []
    rng, shares = np.random.default_rng(0), np.sqrt(groups.totals)
    drawn = groups.draw(rng, rng.choice(len(groups.totals), _LISTED, p=shares / shares.sum()))
    # Each operator's parts are ordered by their first detectors.
    firsts = effects.detectors.items[effects.detectors.starts[:-1]]
    order = np.argsort(firsts, kind="stable")
    operators = odd_items(drawn.rows(), np.argsort(order)[drawn.items], _LISTED)
    chosen, firsts, rows = chosen[order], firsts[order], operators.rows()
    sectors = parts.sectors[chosen[operators.items]]
    is_new = np.bincount(rows, is_left[order][operators.items], _LISTED) > 0
    is_mixed = np.bincount(rows, (sectors < 0) | (sectors != sectors[operators.starts[rows]]), _LISTED) > 0
    return [
        _trellis(parts, chosen, firsts, operators.take(np.flatnonzero(is_new & (is_mixed == mixed))), mixed=mixed)
        for mixed in (False, True)
    ]


def _trellis(parts: Parts, chosen: Ints, firsts: Ints, operators: Lists, *, mixed: bool) -> Routes:
    """Joins operators wherever their beginnings have the same effect, so that each may end as any of the others."""
    ranks, rows = operators.items, operators.rows()
    steps, is_last = chosen[ranks], np.diff(rows, append=-1) != 0
    regions = np.full(len(parts.sectors), -1)
    regions[steps] = 0 if mixed else parts.sectors[steps]
    running = np.append(0, np.bitwise_xor.accumulate(parts.effects.keys[steps]))
    # A node knows the lowest rank that may follow it, so no path takes a part twice.
    least = np.maximum(ranks + 1, np.searchsorted(firsts, firsts[np.roll(ranks, -1)]))
    keys = running[1:] ^ running[operators.starts[rows]] ^ hashed(hashed(least) ^ regions[steps])
    nodes = np.column_stack([np.where(is_last, len(chosen) + 1, least), keys * ~is_last])
    sizes, entries = np.unique(np.diff(operators.starts), return_inverse=True)
    heads = len(sizes) + np.unique(nodes, axis=0, return_inverse=True)[1].ravel()
    tails = np.where(np.roll(is_last, 1), entries[rows], np.roll(heads, 1))
    tails, heads, steps = np.unique(np.column_stack([tails, heads, steps]), axis=0).T
    return Routes(len(sizes), tails, heads, steps, parts.options(regions, np.arange(len(regions))))
