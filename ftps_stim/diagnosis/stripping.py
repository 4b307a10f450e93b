"""The least part of a kept failure that is still a kept failure.

A fault that flips a post-selected detector can go only with others that cancel it there. So a set is cut into pieces
that each pass by themselves, and whole pieces are taken out.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.model.events import Lists

_FIRST_CHUNKS = 4
_PATIENCE = 4
"""Passes that must all fail to take out a piece. A verdict may rest on a coin, and the pieces on their order."""

Trial = Callable[[Lists], Floats]
"""For each set: 0 unless it passes and fails this time, and then the chance that it is kept."""


def stripped(rng: np.random.Generator, trial: Trial, sets: Lists, kept: Floats, alarms: Ints) -> Lists:
    """Takes pieces out of each set for as long as it fails, and has at least its chance of being `kept`.

    Each pass deals a set's pieces into chunks, and tries to take out each of those in turn. The chunks get smaller.
    The rows of `alarms` take turns to cut the pieces.
    """
    quiet, chunks, rows = np.zeros(len(sets), dtype=np.int64), _FIRST_CHUNKS, itertools.cycle(alarms)
    while len(going := np.flatnonzero((quiet < _PATIENCE) & (sets.sizes > 0))):
        own = sets.take(going)
        pieces = _pieces(rng, own, next(rows))
        stays = _pass(trial, own, pieces % chunks, kept[going])
        was_thorough = own.sums(pieces >= chunks) == 0
        quiet[going] = np.where(own.sums(~stays) > 0, 0, quiet[going] + was_thorough)
        everywhere = np.ones(len(sets.items), dtype=np.bool_)
        everywhere[np.isin(sets.rows(), going)] = stays
        sets, chunks = sets.keeping(everywhere), min(2 * chunks, alarms.shape[1])
    return sets


def _pass(trial: Trial, sets: Lists, chunks: Ints, kept: Floats) -> Bools:
    """Which faults are left."""
    stays, rows = np.ones(len(chunks), dtype=np.bool_), sets.rows()
    for chunk in np.unique(chunks):
        tried = np.unique(rows[chunks == chunk])
        holds = trial(sets.keeping(stays & (chunks != chunk)).take(tried)) >= kept[tried]
        stays[(chunks == chunk) & np.isin(rows, tried[holds])] = False
    return stays


def _pieces(rng: np.random.Generator, sets: Lists, alarms: Ints) -> Ints:
    """For each fault, the number of its piece within its set. The pieces come in a random order."""
    rows = sets.rows()
    order = np.argsort(rows + rng.random(len(rows)) / 2)
    own, leaders = alarms[sets.items[order]], np.arange(len(rows))
    watched = np.flatnonzero(own)
    for places in np.split(watched, np.flatnonzero(np.diff(rows[watched])) + 1):
        leaders[places] = places[_cancelling(own[places].tolist())]
    counts = np.append(0, np.cumsum(leaders == np.arange(len(rows))))
    pieces = np.empty(len(rows), dtype=np.int64)
    pieces[order] = counts[leaders] - counts[sets.starts[rows]]
    return pieces


def _cancelling(alarms: list[int]) -> list[int]:
    """Cuts hashes into least groups whose XOR is 0, and gives each one member of its group. Any others stay alone.

    >>> _cancelling([5, 3, 8, 6, 8])
    [3, 3, 4, 3, 4]
    """
    leaders, left = list(range(len(alarms))), list(range(len(alarms)))
    while group := _first_group({place: alarms[place] for place in left}):
        for place in group:
            leaders[place] = group[-1]
            left.remove(place)
    return leaders


def _first_group(alarms: dict[int, int]) -> list[int]:
    """By Gaussian elimination: the first hash that is a sum of earlier ones, after those."""
    basis: dict[int, tuple[int, set[int]]] = {}
    for place, alarm in alarms.items():
        members = {place}
        while alarm.bit_length() in basis:
            other, its_members = basis[alarm.bit_length()]
            alarm, members = alarm ^ other, members ^ its_members
        if not alarm:
            return sorted(members)
        basis[alarm.bit_length()] = alarm, members
    return []
