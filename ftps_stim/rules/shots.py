"""What a rule may look at: a batch of shots' visible information, and what the decoder can make of it."""

from __future__ import annotations

import functools
from typing import Any, TypeVar

import numpy as np

from ftps_stim.arrays import Bools, Floats
from ftps_stim.decoding.engines.surviving import SurvivingDistance
from ftps_stim.model import events
from ftps_stim.model.events import Selector
from ftps_stim.rules.decodings import Decodings, decay

_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])


class Shots:
    """A batch of shots as a rule sees them: with a decision round, nothing measured later has any effect.

    Rules receive this from the `Scorer`. The arrays are shared between rules, and are read-only.
    """

    def __init__(self, decodings: Decodings) -> None:
        self._decodings, self._block, self._memo = decodings, decodings.block, decodings.memo
        self._words, self._visible, self._round = decodings.words, decodings.visible, decodings.decision_round

    def __len__(self) -> int:
        return len(self._words)

    def __repr__(self) -> str:
        until = "" if self._round is None else f", seen until round {self._round}"
        return f"<Shots: {len(self):,} of {len(self._visible):,} detectors{until}>"

    @functools.cached_property
    def detection_events(self) -> Bools:
        """bool (shots, detectors), heralds included. Detectors after the decision round are all False."""
        return _frozen(events.unpack(self._words, len(self._visible)))

    def event_counts(self) -> Floats:
        """(shots,) the number of detectors and heralds that fired."""
        counts: Floats = np.bitwise_count(self._words).sum(axis=1, dtype=np.float64)
        return counts

    def gaps(self, alpha: float = 0.0) -> Floats:
        """(shots, observables) logical gaps, with an outcome at radius r weighing w / min(r, ceil(3 L_d / 4))^alpha."""
        return _frozen(self._decodings.matching(alpha).gaps)

    def log_odds(self) -> Floats:
        """(shots, observables): estimates of ln(odds that a prediction of `best` is right, if those before it are)."""
        return _frozen(self._decodings.path_sum().log_odds)

    def correlated_gaps(self) -> Floats:
        """(shots, observables) gaps on the graph that each shot's lightest correction has reweighted."""
        return _frozen(self._decodings.correlated().gaps)

    def correlated_log_odds(self, limit: float) -> Floats:
        """As `log_odds`, for the predictions of `correlated`, which refines the gaps below `limit` nats."""
        return _frozen(self._decodings.refined(limit).log_odds)

    def annular_syndrome(self, alpha: float) -> Floats:
        """(shots, graphs): the sum over r of the share of checks fired at radius r, over min(r, ceil(3 L / 4))^alpha.

        Graph i is the one that carries observable i. Any checks linked to no observable form one more.
        """
        geometry = self._block.geometry
        seen = self._visible[geometry.checks]
        sectors, radii = geometry.sectors[seen], geometry.check_radii[seen]
        graphs = max(self._block.graph.num_observables, int(geometry.sectors.max()) + 1)

        def shares() -> Floats:
            _, annulus, sizes = np.unique(radii * graphs + sectors, return_inverse=True, return_counts=True)
            return 1 / (sizes[annulus] * decay(radii, geometry.distance, alpha))

        def total() -> Floats:
            selector = self._block.memo(
                ("checks", self._round), lambda: Selector(geometry.checks[seen], np.arange(len(sectors)))
            )
            fired = self._memo("checks", lambda: selector(self._words))
            cells = self._memo("cells", lambda: fired.rows() * graphs + sectors[fired.items])
            weights = self._block.memo(("shares", self._round, alpha), shares)[fired.items]
            return _frozen(np.bincount(cells, weights, len(self) * graphs).astype(np.float64).reshape(-1, graphs))

        return self._memo(("annular", alpha), total)

    def surviving_distances(self) -> tuple[Floats, Floats]:
        """Two (shots, observables) arrays: the fewest unerased outcomes that flip the membrane, in how many ways."""
        graph, forcing = self._block.graph, self._block.forcing
        searches = self._block.memo(
            "surviving", lambda: [SurvivingDistance(graph, forcing, k) for k in range(graph.num_observables)]
        )
        found = self._memo("surviving", lambda: _frozen(np.stack([search(self._words) for search in searches], -1)))
        return found[0], found[1]


def _frozen(array: _Array) -> _Array:
    array.flags.writeable = False
    return array
