"""The kernels that sum products over all the paths of an acyclic graph, for several recipes at once."""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Floats, Ints
from ftps_stim.compiled import FLOAT_LANES, add_product, inner, kernel

RECIPES = FLOAT_LANES
"""The length of a row, which is one vector for the processor."""

Hits = tuple[Ints, Ints, Floats]
"""Where each shot starts, and the unit and the count of each hit."""

Options = tuple[Ints, Ints, Floats]
"""Where each unit's options start, and the step and the boosts of each."""


@kernel
def sweep(arcs: NDArray[np.uint32], factors: Floats, sums: Floats) -> None:
    """Adds each arc's tail, times its step's factor, to its head. `arcs` has rows of those three, in order."""
    _sweep(arcs, factors, sums)


@inner
def _sweep(arcs: NDArray[np.uint32], factors: Floats, sums: Floats) -> None:
    for arc in range(len(arcs)):
        add_product(sums, arcs[arc, 1], arcs[arc, 0], factors, arcs[arc, 2])


@kernel
def add_rows(sums: Floats, rows: Ints, values: Floats, table: Floats, chosen: Ints) -> None:
    """Adds each row of values, times its chosen row of the table, to its row of the sums."""
    for index in range(len(rows)):
        for recipe in range(RECIPES):
            sums[rows[index], recipe] += values[index, recipe] * table[chosen[index], recipe]


@kernel
def path_sums(hits: Hits, options: Options, arcs: NDArray[np.uint32], misses: Floats) -> Floats:
    """(shots, recipes): the sum over paths from the first node to the last, once each hit has raised its steps."""
    factors, sums = _aligned(len(misses)), _aligned(arcs[-1, 1] + 1)
    _copy(factors.reshape(-1), misses.reshape(-1))
    totals, cells = np.empty((len(hits[0]) - 1, RECIPES)), sums.reshape(-1)
    for shot in range(len(totals)):
        _raise(factors, hits, shot, options)
        _start(cells, 0)
        _sweep(arcs, factors, sums)
        for recipe in range(RECIPES):
            totals[shot, recipe] = sums[-1, recipe]
        _lower(factors, hits, shot, options, misses)
    return totals


@kernel
def outcome_uses(
    hits: Hits, options: Options, arcs: NDArray[np.uint32], misses: Floats, credits: Floats
) -> tuple[Floats, Floats]:
    """How often each option was planted, and each step missed, if each recipe made each shot so many times."""
    starts, units, counts = hits
    option_starts, steps, boosts = options
    factors, before = misses.copy(), np.empty((arcs[-1, 1] + 1, RECIPES))
    after, through = before.copy(), misses.copy()
    planted, missed = np.zeros(boosts.shape), np.zeros(misses.shape)
    for shot in range(len(credits)):
        _raise(factors, hits, shot, options)
        _start(before.reshape(-1), 0)
        sweep(arcs, factors, before)
        _start(after.reshape(-1), len(after) - 1)
        for recipe in range(RECIPES):
            is_made = 0 < before[-1, recipe] < np.inf
            after[-1, recipe] = credits[shot, recipe] / before[-1, recipe] if is_made else 0.0
        # The sum over the paths through each step, with that step's own factor left out.
        _start(through.reshape(-1), len(through))
        for arc in range(len(arcs) - 1, -1, -1):
            tail, head, step = arcs[arc, 0], arcs[arc, 1], arcs[arc, 2]
            add_product(after, tail, head, factors, step)
            for recipe in range(RECIPES):
                through[step, recipe] += before[tail, recipe] * after[head, recipe]
        for step in range(len(misses)):
            for recipe in range(RECIPES):
                missed[step, recipe] += through[step, recipe] * misses[step, recipe]
        for hit in range(starts[shot], starts[shot + 1]):
            for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
                for recipe in range(RECIPES):
                    planted[option, recipe] += through[steps[option], recipe] * counts[hit] * boosts[option, recipe]
        _lower(factors, hits, shot, options, misses)
    return planted, missed


@kernel
def _aligned(rows: int) -> Floats:
    """Rows that each fill one line of the processor's cache. One that straddles two takes far longer to add to."""
    cells = np.empty((rows + 1) * RECIPES)
    skip = -np.int64(cells.ctypes.data // 8) % RECIPES
    return cells[skip : skip + rows * RECIPES].reshape(rows, RECIPES)


@inner
def _copy(cells: Floats, source: Floats) -> None:
    for cell in range(len(cells)):
        cells[cell] = source[cell]


@inner
def _start(cells: Floats, node: int) -> None:
    """Sets the sums at one node to 1, and the rest to 0."""
    for cell in range(len(cells)):
        cells[cell] = 0.0
    for cell in range(node * RECIPES, min(len(cells), (node + 1) * RECIPES)):
        cells[cell] = 1.0


@inner
def _raise(factors: Floats, hits: Hits, shot: int, options: Options) -> None:
    starts, units, counts = hits
    option_starts, steps, boosts = options
    for hit in range(starts[shot], starts[shot + 1]):
        for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
            for recipe in range(RECIPES):
                factors[steps[option], recipe] += counts[hit] * boosts[option, recipe]


@inner
def _lower(factors: Floats, hits: Hits, shot: int, options: Options, misses: Floats) -> None:
    starts, units, _ = hits
    option_starts, steps, _ = options
    for hit in range(starts[shot], starts[shot + 1]):
        for option in range(option_starts[units[hit]], option_starts[units[hit] + 1]):
            for recipe in range(RECIPES):
                factors[steps[option], recipe] = misses[steps[option], recipe]
