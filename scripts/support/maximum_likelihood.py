"""Exact maximum-likelihood decoding of small circuits, as the yardstick for the rules."""

import numpy as np
import stim

from ftps_stim.arrays import Bools, Bytes, Floats
from ftps_stim.decoding.graph.connectivity import label_components
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.decoding.model.errors import Errors

_SHOTS_AT_ONCE = 32


def flip_probabilities(graph: SyndromeGraph, shots: Bools) -> Floats:
    """(shots, observables): the exact chance that each membrane flipped, in a block with one graph for each."""
    odds = np.tile(np.exp(-graph.weights(merge=True)), (len(shots), 1))
    rows, erased = np.nonzero(shots[:, graph.erasures[:, 0]])
    odds[rows, graph.erasures[erased, 1]] = 1
    labels = label_components(graph.num_detectors, graph.ends[graph.ends[:, 1] != BOUNDARY])
    of_edge = np.append(labels, -1)[graph.ends[:, 0]]
    result = np.empty((len(shots), graph.num_observables))
    for k in range(graph.num_observables):
        edges = np.flatnonzero(np.isin(of_edge, of_edge[graph.masks >> k & 1 == 1]))
        if (graph.masks[edges] & ~(1 << k)).any():
            raise ValueError("The membranes share a graph, so their flips are not independent.")
        for start in range(0, len(shots), _SHOTS_AT_ONCE):
            some = slice(start, start + _SHOTS_AT_ONCE)
            sums = _class_sums(
                graph.ends[edges].tolist(), (graph.masks[edges] != 0).tolist(), odds[some, edges], shots[some]
            )
            result[some, k] = sums[1] / sums.sum(axis=0)
    return result


def _class_sums(ends: list[list[int]], flips: list[bool], odds: Floats, shots: Bools) -> Floats:
    """(2, shots): the summed odds of every set of edges that explains the shot, by whether it flips the membrane.

    The edges are taken in turn. The sums have one axis for the parity of each detector that still has edges to come.
    """
    order = sorted(range(len(ends)), key=lambda edge: ends[edge])
    last_edge = {detector: edge for edge in order for detector in ends[edge]}
    pending: list[int] = []
    sums = np.outer([1.0, 0.0], np.ones(len(shots)))
    for edge in order:
        detectors = [detector for detector in ends[edge] if detector != BOUNDARY]
        for detector in set(detectors) - set(pending):
            pending.insert(0, detector)
            sums = np.stack([sums, np.zeros_like(sums)])
        axes = [pending.index(detector) for detector in detectors] + [len(pending)] * flips[edge]
        sums += odds[:, edge] * np.flip(sums, tuple(axes))
        for detector in detectors:
            if last_edge[detector] == edge:
                silent, fired = np.moveaxis(sums, pending.index(detector), 0)
                sums = np.where(shots[:, detector], fired, silent)
                pending.remove(detector)
    return sums


def undecomposed_flip_probabilities(dem: stim.DetectorErrorModel, events: Bytes) -> Floats:
    """The chance that a model's one observable flipped, in each packed shot. It takes 2**(detectors + 4) bytes.

    The distribution of a sum of independent errors is a product after a Walsh-Hadamard transform.
    """
    errors, top = Errors.of(dem).whole(), 1 << dem.num_detectors
    effects = np.bincount(errors.detectors.rows(), 1 << errors.detectors.items, len(errors)) + top * errors.masks
    logs = np.bincount(effects.astype(np.int64), np.log1p(-2 * errors.probabilities), 2 * top).astype(np.float64)
    chances = _transformed(np.exp((logs.sum() - _transformed(logs)) / 2)).reshape(2, top)
    # Rounding leaves about 1e-16 of the total on every syndrome.
    unflipped, flipped = np.maximum(chances[:, events @ (1 << 8 * np.arange(events.shape[1]))], 1e-300)
    share: Floats = flipped / (unflipped + flipped)
    return share


def _transformed(values: Floats) -> Floats:
    values = values.copy()
    for bit in range(len(values).bit_length() - 1):
        low, high = values.reshape(-1, 2, 1 << bit).transpose(1, 0, 2)
        low[...], high[...] = low + high, low - high
    return values
