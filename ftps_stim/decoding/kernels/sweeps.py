"""Shortest paths from several sources at once, in a small graph whose weights change with the shot.

Bellman and Ford's sweeps do more work than Dijkstra's search, but have no branches, so one vector serves all sources.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ftps_stim.arrays import Ints
from ftps_stim.decoding.kernels.compiled import inner
from ftps_stim.decoding.kernels.gather import NO_PATH

LANES = 16
Distances = NDArray[np.uint32]


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _relax(_: Any, distances: Any, one: Any, other: Any, weight: Any) -> Any:
    """Lets two rows of distances use the edge between them. Returns a bit for each lane that changed.

    Numba makes no vectors of a loop this short.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        vector = ir.VectorType(word, LANES)
        rows = builder.bitcast(context.make_array(distances)(context, builder, arguments[0]).data, vector.as_pointer())
        places = [builder.gep(rows, [row]) for row in arguments[1:3]]
        old = [builder.load(place, align=4) for place in places]
        step = builder.insert_element(vector(None), builder.trunc(arguments[3], word), word(0))
        step = builder.shuffle_vector(step, step, vector(None))
        lowered = []
        for place, own, far in zip(places, old, reversed(old), strict=True):
            through = builder.add(far, step)
            lowered.append(builder.icmp_unsigned("<", through, own))
            builder.store(builder.select(lowered[-1], through, own), place, align=4)
        return builder.zext(builder.bitcast(builder.or_(*lowered), ir.IntType(LANES)), ir.IntType(64))

    return numba.int64(distances, numba.int64, numba.int64, numba.int64), generate


@inner
def sweep(ends: Ints, weights: Ints, sources: Ints, distances: Distances) -> None:
    """Fills in the (2 * nodes, LANES) distances from up to LANES sources, by paths of each parity.

    Node n is rows 2n and 2n + 1, for even and odd paths. An edge's `ends` are two rows that it joins, and it also
    joins their partners. No weight exceeds NO_PATH.
    """
    for row in range(len(distances)):
        for lane in range(LANES):
            distances[row, lane] = NO_PATH
    for lane in range(len(sources)):
        distances[2 * sources[lane], lane] = 0
    changed, backwards = 1, False
    while changed:
        changed = 0
        for k in range(len(ends)):
            edge = np.uint64(len(ends) - 1 - k if backwards else k)
            one, other, weight = ends[edge, 0], ends[edge, 1], weights[edge]
            changed |= _relax(distances, one, other, weight) | _relax(distances, one ^ 1, other ^ 1, weight)
        backwards = not backwards
