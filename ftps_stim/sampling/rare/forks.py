"""Chains that start at a fork: a unit which flips detectors of some routes, and is none of their parts.

A decoder that matches has to read a fork as several edges. If it picks the wrong ones, the fork does the work of half a
logical operator, however long the true operators through it are. The other half runs from one of its detectors to a
boundary.
"""

import numpy as np

from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.draws import Hits, find
from ftps_stim.sampling.rare.parts import Parts
from ftps_stim.sampling.rare.routes import FREE, Routes


def from_forks(routes: Routes, parts: Parts, places: Lists) -> Routes | None:
    """Two entries for each detector that has a fork, one to either boundary. `places` has each unit's detectors."""
    if routes.stations is None:
        return None
    detectors, regions, enter, leave = routes.stations
    stations = find(detectors, places.items)
    forks, stations = places.rows()[stations >= 0], stations[stations >= 0]
    # No route may offer a unit twice.
    ends = parts.effects.detectors
    offers = regions[find(detectors, ends.items[ends.starts[parts.targets[routes.options]]])]
    is_fork = ~np.isin(forks << 32 | regions[stations], parts.units[routes.options] << 32 | offers)
    if not is_fork.any():
        return None
    used, pairs = np.unique(stations[is_fork], return_inverse=True)
    # The nodes are laid out twice: in their order, and then mirrored. Both lead to one last node.
    count, first, last = 2 * len(used), routes.entries, routes.heads.max()
    nodes, inner = np.arange(last + 1), last - first
    end = count + 2 * inner
    ahead, back = np.where(nodes < last, count + nodes - first, end), np.minimum(end - 1 - (nodes - first), end)
    goes, returns = routes.tails >= first, routes.heads < last
    starts = np.column_stack([ahead[enter[used]], back[leave[used]]]).ravel()
    return Routes(
        entries=count,
        tails=np.concatenate([np.arange(count), ahead[routes.tails[goes]], back[routes.heads[returns]]]),
        heads=np.concatenate([starts, ahead[routes.heads[goes]], back[routes.tails[returns]]]),
        parts=np.concatenate([np.full(count, FREE), routes.parts[goes], routes.parts[returns]]),
        options=routes.options,
        level=routes.level,
        forks=Hits(pairs, forks[is_fork]),
    )
