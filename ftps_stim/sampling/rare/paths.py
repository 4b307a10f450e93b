"""Sums over the paths of an acyclic graph, from its first node to its last, for several recipes at once.

Its arcs are rows of a tail, a head and a step, in order. Arcs with one step share its row of factors.
"""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.sampling.rare.draws import ratio

TAIL, HEAD, STEP = range(3)


def sums(arcs: Ints, factors: Floats, *, backwards: bool) -> Floats:
    """(nodes, recipes): the sum over the paths from the first node to each, or from each to the last."""
    from ftps_stim.sampling.kernels.route_sums import sweep

    found = np.zeros((arcs[:, HEAD].max() + 1, factors.shape[1]))
    found[-1 if backwards else 0] = 1
    sweep(np.ascontiguousarray(arcs[::-1, [HEAD, TAIL, STEP]] if backwards else arcs, dtype=np.uint32), factors, found)
    return found


def flows(arcs: Ints, factors: Floats) -> Floats:
    """(arcs, recipes): the chance that a walk takes each."""
    before, after = sums(arcs, factors, backwards=False), sums(arcs, factors, backwards=True)
    return ratio(before[arcs[:, TAIL]] * factors[arcs[:, STEP]] * after[arcs[:, HEAD]], after[0])


def by_row(rows: Ints, values: Floats, count: int = 0, times: tuple[Floats, Ints] | None = None) -> Floats:
    """(rows, recipes): the sum of the values in each row. Each may be taken `times` a chosen row of a table."""
    from ftps_stim.sampling.kernels.route_sums import add_rows

    found = np.zeros((max(count, rows.max(initial=-1) + 1), values.shape[1]))
    add_rows(found, rows, values, *times or (np.ones((1, values.shape[1])), np.zeros_like(rows)))
    return found
