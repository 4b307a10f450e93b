"""The kernel of belief propagation between the detectors, the edges, and the errors that flip several edges.

Every message is a ratio of likelihoods. The last axis of each array runs over shots, so that the processor works on
many at once, and no shot's result depends on the others.
"""

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Ints
from ftps_stim.compiled import inner, kernel

Ratios = NDArray[np.float32]

_ONE, _TWO = np.float32(1), np.float32(2)
# These keep products of messages within single precision.
_TINY, _HUGE = np.float32(1e-10), np.float32(1e6)


@inner
def _hear_detector(ends: Ints, fired: Ratios, odds: Ratios, heard: Ratios, work: Ratios) -> None:
    """Tells each edge of a detector how likely it is that the other edges leave it to make up the parity."""
    lanes = range(len(fired))
    running = work[0]
    running[:] = 0
    for k in range(len(ends)):
        prior, far, before, chance = odds[ends[k] >> 1], heard[ends[k] ^ 1], work[2 * k + 1], work[2 * k + 2]
        for s in lanes:
            ratio = min(prior[s] * far[s], _HUGE)
            chance[s], before[s] = ratio / (_ONE + ratio), running[s]
        for s in lanes:
            running[s] += chance[s] * (_ONE - _TWO * running[s])
    running[:] = 0
    for k in range(len(ends) - 1, -1, -1):
        message, before, chance = heard[ends[k]], work[2 * k + 1], work[2 * k + 2]
        for s in lanes:
            others = before[s] + running[s] * (_ONE - _TWO * before[s])
            odd, even = max(others, _TINY), max(_ONE - others, _ONE / _HUGE)
            message[s] = (even if fired[s] else odd) / (odd if fired[s] else even)
        for s in lanes:
            running[s] += chance[s] * (_ONE - _TWO * running[s])


@inner
def _hear_error(
    edges: Ints, own: float, alone: Ratios, odds: Ratios, heard: Ratios, said: Ratios, work: Ratios
) -> None:
    """Replaces what an error adds to the odds of each of its edges by its odds given the other edges."""
    lanes = range(odds.shape[1])
    product = work[0]
    product[:] = own
    for k in range(len(edges)):
        total, least, old, ratio = odds[edges[k]], alone[edges[k]], said[k], work[k + 1]
        near, far = heard[2 * edges[k]], heard[2 * edges[k] + 1]
        for s in lanes:
            total[s] = max(total[s] - old[s], least[s])
        for s in lanes:
            evidence = near[s] * far[s]
            ratio[s] = min(max((evidence + total[s]) / (_ONE + evidence * total[s]), _TINY), _HUGE)
        for s in lanes:
            product[s] = max(product[s] * ratio[s], _TINY * _TINY)
    for k in range(len(edges)):
        total, new, ratio = odds[edges[k]], said[k], work[k + 1]
        for s in lanes:
            new[s] = min(product[s] / ratio[s], _TWO)
        for s in lanes:
            total[s] += new[s]


@kernel
def propagate(
    sweeps: int,
    end_starts: Ints,
    ends: Ints,
    edge_starts: Ints,
    edges: Ints,
    error_odds: Ratios,
    fired: Ratios,
    alone: Ratios,
    odds: Ratios,
    heard: Ratios,
    said: Ratios,
    work: Ratios,
) -> None:
    """Fills in each edge's `odds` given what the detectors say of the edges that it shares errors with.

    What an edge's own detectors say of it is left out, since the matching that follows takes account of that.

    Args:
        sweeps: How often every message is renewed.
        end_starts, ends: The ends at each detector, as twice their edge plus 0 or 1.
        edge_starts, edges: The edges of each error.
        error_odds: (errors,).
        fired: (detectors, shots), 0 or 1.
        alone: (edges, shots): the odds of an edge without those errors.
        odds: (edges, shots), which starts as `alone`.
        heard: (2 * edges, shots): what the detector at each end says. It starts at 1.
        said: (len(edges), shots): what each error adds to each of its edges. It starts at 0.
        work: Room for one more than twice the most edges of a detector or an error.
    """
    for sweep in range(sweeps + 1):
        for error in range(len(error_odds)):
            first, last = edge_starts[error], edge_starts[error + 1]
            _hear_error(edges[first:last], error_odds[error], alone, odds, heard, said[first:last], work)
        for detector in range(len(fired) if sweep < sweeps else 0):
            _hear_detector(ends[end_starts[detector] : end_starts[detector + 1]], fired[detector], odds, heard, work)
