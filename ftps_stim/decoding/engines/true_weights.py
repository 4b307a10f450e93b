"""Weighs candidate corrections of one component in the undecomposed model."""

from collections.abc import Sequence

import numpy as np

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.decoding.engines.odds import UNIT
from ftps_stim.decoding.engines.reweighting import Changes, Reweighting, lightest_edges
from ftps_stim.decoding.engines.sparse import Matchers
from ftps_stim.decoding.graph.correlations import Correlations
from ftps_stim.decoding.graph.forcing import Component
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph
from ftps_stim.model import events
from ftps_stim.model.events import Lists

# An edge that never comes alone is given this share of its odds alone, so that a poor candidate is not impossible.
_LEAST_SHARE = 1e-3


class TrueWeights:
    """Completes each of a component's candidates in the other graphs, and groups the edges into likely errors."""

    def __init__(self, graph: SyndromeGraph, correlations: Correlations, reweighting: Reweighting) -> None:
        self._reweighting, self._width, self._edges = reweighting, graph.num_detectors, correlations.edges
        alone, shared = np.maximum(correlations.alone(), _LEAST_SHARE * correlations.totals), correlations.probabilities
        with np.errstate(divide="ignore"):
            self._alone: Floats = (np.log1p(-alone) - np.log(alone)) / UNIT
        owners = self._edges.rows()
        apart = np.bincount(owners, self._alone[self._edges.items], len(shared)) * UNIT
        self._gains: Floats = np.logaddexp(0, apart + np.log(shared) - np.log1p(-shared)) / UNIT
        order = np.argsort(-self._gains[owners], kind="stable")
        self._errors = Lists.grouped(self._edges.items[order], owners[order], len(alone))

    def __call__(
        self, part: Component, matchers: Matchers, residual: Words, patterns: Ints, weightings: Sequence[Changes]
    ) -> Floats:
        """For the (n, shots) patterns, the least true weight among their lightest corrections under each weighting."""
        from ftps_stim.decoding.kernels.corrections import true_weights

        fired, erased = part.fired(residual), self._reweighting.erased(residual)
        elsewhere = residual & ~events.indicator(part.detectors, self._width)
        found = np.empty((len(weightings), *patterns.shape))
        waiting = np.zeros(len(self._alone), dtype=np.int64)
        errors = self._errors.arrays, self._edges.arrays
        for changes, weights in zip(weightings, found, strict=True):
            changed = changes(part.edges)
            for pattern, result in zip(patterns, weights, strict=True):
                own = lightest_edges(matchers, part.edges, fired, *changed, pattern)
                rest = self._reweighting.lightest(elsewhere, self._reweighting.given(own, erased))
                used = Lists.grouped(np.append(own.rows(), rest.rows()), np.append(own.items, rest.items), len(own))
                true_weights(used.arrays, erased.arrays, *errors, self._alone, self._gains, waiting, result)
        lightest: Floats = found.min(axis=0)
        return lightest
