"""The kernel that finds the listed sets within each shot, and sums how much likelier planting them makes it."""

from typing import NamedTuple

import numpy as np

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.compiled import inner, kernel
from ftps_stim.sampling.kernels.tables import Table, find

KEY_BITS = 2**63 - 1


class Catalogue(NamedTuple):
    """The listed sets, and their beginnings when their units are in order of rank.

    Attributes:
        ranks, hashes: Of each unit. A set's key is the sum of its units' hashes.
        goes_on: Whether each entry is the beginning of a longer one.
        boosts: (entries, lists) the chance of planting it from each list, over the product of its rates.
    """

    ranks: Ints
    hashes: Ints
    table: Table
    goes_on: Bools
    boosts: Floats


class Vicinity(NamedTuple):
    """How extra units are drawn around a set: by way of one of its detectors, or of one a step further.

    Attributes:
        starts, places: The detectors of each unit.
        pulls: For each of those, the chance of drawing the unit there, over its rate.
        step_starts, steps, step_chances: For each detector, those a step away. They include itself.
    """

    starts: Ints
    places: Ints
    pulls: Floats
    step_starts: Ints
    steps: Ints
    step_chances: Floats


class Extras(NamedTuple):
    """For each recipe: its list, its mean numbers of near and of far extra units, and the chance of neither."""

    lists: Ints
    near: Floats
    far: Floats
    quiet: Floats


class _Shot(NamedTuple):
    """Room for one shot's hits, in order of rank. A leg is one detector of one hit.

    Attributes:
        first_legs, next_legs: The legs on each detector, as linked lists that end in -1.
        near, far: Each hit's pull from the set in hand, by its own detectors and by those a step away.
        pulled: The hits that have any.
    """

    units: Ints
    counts: Floats
    first_legs: Ints
    next_legs: Ints
    leg_hits: Ints
    leg_pulls: Floats
    is_member: Bools
    near: Floats
    far: Floats
    pulled: Ints


@kernel
def listed_sums(hits: tuple[Ints, Ints, Floats], catalogue: Catalogue, vicinity: Vicinity, recipes: Extras) -> Floats:
    """(shots, recipes): R. `hits` has where each shot starts, and the unit and the count of each hit."""
    starts, units, counts = hits
    most = most_legs = 1
    for index in range(len(starts) - 1):
        legs = 0
        for hit in range(starts[index], starts[index + 1]):
            legs += vicinity.starts[units[hit] + 1] - vicinity.starts[units[hit]]
        most, most_legs = max(most, starts[index + 1] - starts[index] + 1), max(most_legs, legs)
    shot = _Shot(
        np.empty(most, np.int64), np.empty(most), np.full(len(vicinity.step_starts), -1), np.empty(most_legs, np.int64),
        np.empty(most_legs, np.int64), np.empty(most_legs), np.zeros(most, np.bool_), np.zeros(most), np.zeros(most),
        np.empty(most, np.int64),
    )  # fmt: skip
    members, keys, totals = (
        np.empty(most, np.int64),
        np.zeros(most, np.int64),
        np.zeros((len(starts) - 1, len(recipes.lists))),
    )
    for index in range(len(totals)):
        _load(
            shot,
            units[starts[index] :],
            counts[starts[index] :],
            starts[index + 1] - starts[index],
            catalogue.ranks,
            vicinity,
        )
        _add_sets(totals[index], shot, starts[index + 1] - starts[index], members, keys, catalogue, vicinity, recipes)
    return totals


@inner
def _add_sets(
    totals: Floats, shot: _Shot, size: int, members: Ints, keys: Ints, catalogue: Catalogue, vicinity: Vicinity,
    recipes: Extras,
) -> None:  # fmt: skip
    """Depth first: `members` is a beginning of some listed set, and `hit` is the next to try after it."""
    depth = hit = 0
    while hit < size or depth:
        if hit == size:
            depth -= 1
            hit = members[depth] + 1
            continue
        key = (keys[depth] + catalogue.hashes[shot.units[hit]]) & KEY_BITS
        entry = find(catalogue.table, key)
        if entry >= 0:
            members[depth] = hit
            _add_set(totals, shot, members[: depth + 1], catalogue.boosts[entry], vicinity, recipes)
            if catalogue.goes_on[entry]:
                depth += 1
                keys[depth] = key
        hit += 1
    for hit in range(size):
        for leg in range(vicinity.starts[shot.units[hit]], vicinity.starts[shot.units[hit] + 1]):
            shot.first_legs[vicinity.places[leg]] = -1


@inner
def _load(shot: _Shot, units: Ints, counts: Floats, size: int, ranks: Ints, vicinity: Vicinity) -> None:
    """Sorts the hits by insertion, and files their legs by detector."""
    for hit in range(size):
        place = hit
        while place and ranks[shot.units[place - 1]] > ranks[units[hit]]:
            shot.units[place], shot.counts[place] = shot.units[place - 1], shot.counts[place - 1]
            place -= 1
        shot.units[place], shot.counts[place] = units[hit], counts[hit]
    legs = 0
    for hit in range(size):
        for leg in range(vicinity.starts[shot.units[hit]], vicinity.starts[shot.units[hit] + 1]):
            detector = vicinity.places[leg]
            shot.next_legs[legs], shot.first_legs[detector] = shot.first_legs[detector], legs
            shot.leg_hits[legs], shot.leg_pulls[legs] = hit, shot.counts[hit] * vicinity.pulls[leg]
            legs += 1


@inner
def _add_set(totals: Floats, shot: _Shot, members: Ints, boosts: Floats, vicinity: Vicinity, recipes: Extras) -> None:
    """Adds one set's term to each recipe's R. Every other hit may have been an extra, or may have come by itself."""
    count, width, is_listed = 1.0, 0, False
    for boost in boosts:
        is_listed |= boost > 0
    if not is_listed:
        return
    for hit in members:
        count, shot.is_member[hit] = count * shot.counts[hit], True
        width += vicinity.starts[shot.units[hit] + 1] - vicinity.starts[shot.units[hit]]
    pulled = _gather_pulls(shot, members, vicinity)
    for recipe in range(len(totals)):
        term = count * boosts[recipes.lists[recipe]]
        if term > 0 and width:
            near, far = recipes.near[recipe] / width, recipes.far[recipe] / width
            term *= recipes.quiet[recipe]
            for hit in shot.pulled[:pulled]:
                term *= 1 + near * shot.near[hit] + far * shot.far[hit]
        totals[recipe] += term
    for hit in shot.pulled[:pulled]:
        shot.near[hit] = shot.far[hit] = 0.0
    for hit in members:
        shot.is_member[hit] = False


@inner
def _gather_pulls(shot: _Shot, members: Ints, vicinity: Vicinity) -> int:
    """Fills `near`, `far` and `pulled`, and returns the length of the last."""
    pulled = 0
    for member in members:
        for own in range(vicinity.starts[shot.units[member]], vicinity.starts[shot.units[member] + 1]):
            detector = vicinity.places[own]
            for step in range(vicinity.step_starts[detector], vicinity.step_starts[detector + 1]):
                leg = shot.first_legs[vicinity.steps[step]]
                while leg >= 0:
                    hit, pull = shot.leg_hits[leg], shot.leg_pulls[leg] * vicinity.step_chances[step]
                    if pull > 0 and not shot.is_member[hit]:
                        if shot.far[hit] == 0:
                            shot.pulled[pulled] = hit
                            pulled += 1
                        shot.far[hit] += pull
                        shot.near[hit] += shot.leg_pulls[leg] * (vicinity.steps[step] == detector)
                    leg = shot.next_legs[leg]
    return pulled
