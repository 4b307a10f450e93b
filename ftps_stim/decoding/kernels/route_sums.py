"""The kernels that sum products over all the paths of an acyclic graph, for several recipes at once."""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.kernels.compiled import kernel

RECIPES = 8
"""A constant, so that the innermost loops become vector instructions."""


@kernel
def sweep(arcs: NDArray[np.uint32], factors: Floats, sums: Floats) -> None:
    """Adds each arc's tail, times its step's factor, to its head. `arcs` has rows of those three, in order."""
    for arc in range(len(arcs)):
        tail, head, step = arcs[arc, 0], arcs[arc, 1], arcs[arc, 2]
        # Reading all before writing any tells the compiler that the rows cannot overlap.
        row = (
            sums[head, 0] + sums[tail, 0] * factors[step, 0],
            sums[head, 1] + sums[tail, 1] * factors[step, 1],
            sums[head, 2] + sums[tail, 2] * factors[step, 2],
            sums[head, 3] + sums[tail, 3] * factors[step, 3],
            sums[head, 4] + sums[tail, 4] * factors[step, 4],
            sums[head, 5] + sums[tail, 5] * factors[step, 5],
            sums[head, 6] + sums[tail, 6] * factors[step, 6],
            sums[head, 7] + sums[tail, 7] * factors[step, 7],
        )
        for recipe in range(RECIPES):
            sums[head, recipe] = row[recipe]


@kernel
def path_sums(
    hits: tuple[Ints, Ints, Floats], options: tuple[Ints, Ints, Floats], arcs: NDArray[np.uint32], misses: Floats
) -> Floats:
    """(shots, recipes): the sum over paths from the first node to the last, once each hit has raised its steps.

    `hits` lists the units of each shot with their counts, and `options` the steps of each unit with their boosts.
    """
    starts, units, counts = hits
    option_starts, steps, boosts = options
    factors, sums = misses.copy(), np.empty((arcs[-1, 1] + 1, RECIPES))
    totals = np.empty((len(starts) - 1, RECIPES))
    for shot in range(len(totals)):
        for hit in range(starts[shot], starts[shot + 1]):
            for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
                for recipe in range(RECIPES):
                    factors[steps[option], recipe] += counts[hit] * boosts[option, recipe]
        for node in range(len(sums)):
            for recipe in range(RECIPES):
                sums[node, recipe] = node == 0
        sweep(arcs, factors, sums)
        for recipe in range(RECIPES):
            totals[shot, recipe] = sums[-1, recipe]
        for hit in range(starts[shot], starts[shot + 1]):
            for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
                for recipe in range(RECIPES):
                    factors[steps[option], recipe] = misses[steps[option], recipe]
    return totals
