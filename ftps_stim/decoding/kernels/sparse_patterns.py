"""The kernel of the sparse engine: weighs each shot under every pattern of switches."""

import numpy as np

from ftps_stim.arrays import Floats, Ints, Rows
from ftps_stim.compiled import inner, kernel
from ftps_stim.decoding.kernels.rows import row
from ftps_stim.decoding.kernels.sparse_matching import fired_sides, reweigh, solve, weigh_sides
from ftps_stim.decoding.kernels.workspace import NEVER, Matcher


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
            result[first + (lightest ^ change)] = np.inf if forced == NEVER else forced


@kernel
def pattern_weights(
    m: Matcher, toggles: Rows, fired: Rows, changed: Rows, weights: Rows, room: Ints, result: Floats
) -> None:
    """Fills in the (shots, patterns) weights, where each shot gives its `changed` edges new `weights`."""
    for shot in range(len(result)):
        reweigh(m, row(changed, shot), row(weights, shot))
        weigh_patterns(m, row(fired, shot), toggles[0], toggles[1], room, result[shot])
