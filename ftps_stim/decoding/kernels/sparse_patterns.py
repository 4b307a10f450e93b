"""The kernel of the sparse engine: weighs each shot under every pattern of switches."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.compiled import inner, kernel
from ftps_stim.decoding.kernels.sparse_matching import fired_sides, reweigh, solve, weigh_sides
from ftps_stim.decoding.kernels.workspace import NEVER, Matcher


@inner
def as_float(weight: int) -> float:
    return np.inf if weight == NEVER else weight


@inner
def weigh_patterns(m: Matcher, fired: Ints, toggle_starts: Ints, toggles: Ints, room: Ints, result: Floats) -> None:
    """Fills in one shot's weight under each pattern. `room` is as long as `fired` and `toggles` together."""
    sides = m.state.boundary - m.state.sides
    for k in range(len(fired)):
        room[k] = fired[k]
    for first in range(0, len(result), 1 << sides):
        count = len(fired)
        for switch in range(sides, len(toggle_starts) - 1):
            for k in range(toggle_starts[switch], toggle_starts[switch + 1] if first >> switch & 1 else 0):
                room[count], count = toggles[k], count + 1
        lightest = weight = 0
        for change in range(1 << sides):
            weight = solve(m, room[:count], NEVER) if change != 1 else weight
            if weight != NEVER and change == 0:
                lightest = fired_sides(m)
            forced = weigh_sides(m, lightest ^ change) if weight != NEVER and change else weight
            result[first + (lightest ^ change)] = as_float(forced)


@kernel
def pattern_weights(
    m: Matcher,
    toggle_starts: Ints,
    toggles: Ints,
    fired_starts: Ints,
    fired: Ints,
    changed_starts: Ints,
    changed: Ints,
    weights: Ints,
    room: Ints,
    result: Floats,
) -> None:
    """Fills in the (shots, patterns) weights, where each shot gives its `changed` edges new `weights`."""
    for shot in range(len(result)):
        reweigh(m, changed, weights, changed_starts[shot], changed_starts[shot + 1])
        nodes = fired[fired_starts[shot] : fired_starts[shot + 1]]
        weigh_patterns(m, nodes, toggle_starts, toggles, room, result[shot])
