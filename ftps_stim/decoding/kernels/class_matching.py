"""The kernel that tries every pairing of a few events, by paths of every class. It is exact on any graph."""

import numpy as np

from ftps_stim.arrays import Floats, Ints
from ftps_stim.decoding.kernels.compiled import inner, kernel, leading_zeros, trailing_zeros
from ftps_stim.decoding.kernels.gather import NO_PATH, Table


@inner
def _extend(paths: Floats, rest: Floats, lightest: Floats) -> None:
    for one in range(len(paths)):
        for other in range(len(paths)):
            lightest[one ^ other] = min(lightest[one ^ other], paths[one] + rest[other])


@kernel
def pattern_weights(
    table: Table,
    subset_starts: Ints,
    subsets: Ints,
    fired_starts: Ints,
    fired: Ints,
    paths: Floats,
    lightest: Floats,
    result: Floats,
) -> None:
    """Fills in (shots, patterns) weights.

    Args:
        table: (nodes, patterns, nodes): the shortest path that flips each pattern. The last node is the boundary.
        subset_starts: With `subsets`, the sets of events that a pairing of k events passes through, for each k.
        subsets: See `subset_starts`.
        fired_starts: With `fired`, each shot's events.
        fired: See `fired_starts`.
        paths: (events, events, patterns) room. The diagonal is for paths to the boundary.
        lightest: (2**events, patterns) room, whose first row holds the lightest closed loops of each pattern.
        result: Receives the weights.
    """
    for shot in range(len(result)):
        first, count = fired_starts[shot], fired_starts[shot + 1] - fired_starts[shot]
        for u in range(count):
            for v in range(u + 1):
                for pattern in range(result.shape[1]):
                    length = table[fired[first + u], pattern, fired[first + v] if v < u else len(table) - 1]
                    paths[u, v, pattern] = np.inf if length == NO_PATH else length
        for subset in subsets[subset_starts[count] : subset_starts[count + 1]]:
            u = 63 - leading_zeros(subset)
            others = rest = subset ^ 1 << u
            for pattern in range(result.shape[1]):
                lightest[subset, pattern] = np.inf
            _extend(paths[u, u], lightest[rest], lightest[subset])
            while others:
                v = trailing_zeros(others)
                others &= others - 1
                _extend(paths[u, v], lightest[rest ^ 1 << v], lightest[subset])
        for pattern in range(result.shape[1]):
            result[shot, pattern] = lightest[(1 << count) - 1, pattern]
