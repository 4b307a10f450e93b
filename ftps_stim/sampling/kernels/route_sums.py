"""The kernels that sum products over all the paths of an acyclic graph, for several recipes at once."""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Floats, Ints
from ftps_stim.compiled import FLOAT_LANES, add_product, kernel

RECIPES = FLOAT_LANES
"""The length of a row, which is one vector for the processor."""


@kernel
def sweep(arcs: NDArray[np.uint32], factors: Floats, sums: Floats) -> None:
    """Adds each arc's tail, times its step's factor, to its head. `arcs` has rows of those three, in order."""
    for arc in range(len(arcs)):
        add_product(sums, arcs[arc, 1], arcs[arc, 0], factors, arcs[arc, 2])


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
    cells = sums.reshape(-1)
    totals = np.empty((len(starts) - 1, RECIPES))
    for shot in range(len(totals)):
        for hit in range(starts[shot], starts[shot + 1]):
            for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
                for recipe in range(RECIPES):
                    factors[steps[option], recipe] += counts[hit] * boosts[option, recipe]
        for cell in range(len(cells)):
            cells[cell] = cell < RECIPES
        sweep(arcs, factors, sums)
        for recipe in range(RECIPES):
            totals[shot, recipe] = sums[-1, recipe]
        for hit in range(starts[shot], starts[shot + 1]):
            for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
                for recipe in range(RECIPES):
                    factors[steps[option], recipe] = misses[steps[option], recipe]
    return totals
