"""The ways to turn one source's errors into edges, in order of preference."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
import stim

from ftps_stim import limits
from ftps_stim.arrays import Bools
from ftps_stim.decoding.graph.conditioning import Groups
from ftps_stim.decoding.graph.decomposition import decomposed_model
from ftps_stim.decoding.graph.heralds import HeraldProbe
from ftps_stim.decoding.graph.respelling import has_lone_errors, respelled
from ftps_stim.decoding.graph.splitting import Splitter, graph_labels, rejoined
from ftps_stim.decoding.model.errors import Errors


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """Errors whose parts are all edges, the errors that it lacks, and whether it lacks some groups of them too."""

    errors: Errors
    lost: Errors = dataclasses.field(default_factory=lambda: Errors.listed([]))
    pruned: bool = False


class Candidates:
    """Makes each candidate only when it is asked for, since most models need no more than the first.

    Attributes:
        model: Stim's decomposed model of a circuit, or the undecomposed one if that fails, or else the given model.
        given: Its errors.
        probe: That of the circuit's heralds.
    """

    def __init__(self, source: stim.Circuit | stim.DetectorErrorModel, postselected: Sequence[int]) -> None:
        self.postselected, self._detectors = postselected, source.num_detectors
        self._circuit, self.probe, self.model = None, None, source
        if isinstance(source, stim.Circuit):
            self.probe = HeraldProbe.of(source)
            self._circuit = self.probe.circuit if self.probe else source
            self.model = _model_of(self._circuit)
            limits.check_size(self.model)
        self.given = Errors.of(self.model)

    @property
    def as_given(self) -> Candidate | None:
        """The split that Stim or the user made, if it is complete."""
        return Candidate(self.given) if self.given.widths.max(initial=0) <= 2 else None

    def whole(self, candidate: Candidate) -> Candidate:
        """The candidate without its needless splits, or the very same object if it has none."""
        errors = rejoined(candidate.errors, self._detectors, self.probe.channels if self.probe else ())
        return candidate if errors is candidate.errors else dataclasses.replace(candidate, errors=errors)

    @functools.cached_property
    def by_basis(self) -> Candidate | None:
        """Stim's split of the circuit once its noise is written as channels."""
        if self._circuit is not None:
            with contextlib.suppress(ValueError):
                return Candidate(Errors.of(decomposed_model(respelled(self._circuit))))
        return None

    @property
    def spelling_joins_graphs(self) -> bool:
        """Whether a lone error that Stim left whole joins two graphs which a channel would have kept apart."""
        if self._circuit is None or len(self.given.masks) == len(self.given) or not has_lone_errors(self._circuit):
            return False
        if self.given.whole().widths.max() <= 2 or self.by_basis is None:
            return False
        labels = graph_labels(self.by_basis.errors, self._detectors)
        ends = labels[self.given.detectors.take(np.flatnonzero(self.given.widths == 2)).items].reshape(-1, 2)
        return bool((ends[:, 0] != ends[:, 1]).any())

    @functools.cached_property
    def by_edges(self) -> Candidate:
        """The split into the edges that the model's errors make by themselves."""
        return Candidate(*Splitter(self.given.whole()).split())

    @functools.cached_property
    def by_parts(self) -> Candidate | None:
        """The given split, taken further where a part is no edge or joins two graphs. None if nothing was split."""
        return Candidate(*Splitter(self.given).split()) if len(self.given.masks) > len(self.given) else None

    def conditioned(self, *, prune: bool) -> Iterator[Candidate]:
        """The errors of the shots in which no post-selected detector fires, if hyperedges lie on any."""
        whole = self.given.whole()
        touching = np.bincount(
            whole.detectors.rows(), np.isin(whole.detectors.items, self.postselected), len(whole)
        ).astype(np.bool_)
        if not (whole.widths[touching] > 2).any():
            return
        possible = ~self._never_erased(touching)
        groups = Groups.of(whole.take(np.flatnonzero(touching & possible)), self.postselected, prune=prune)
        if groups is None:
            return
        rest = np.flatnonzero(~touching)
        for joining in [False] if prune else [True, False]:
            splitter = Splitter(whole.take(rest))
            pieces = zip(splitter.split(), groups.as_errors(splitter, joining=joining), strict=True)
            errors, lost = map(Errors.joined, pieces)
            yield Candidate(errors, lost, prune)

    def _never_erased(self, touching: Bools) -> Bools:
        """The erasures on post-selected detectors. Their heralds must be post-selected too."""
        erasures = np.zeros(len(touching), dtype=np.bool_)
        for error in np.flatnonzero(touching).tolist() if self.probe else []:
            if self.probe and (channel := self.probe.channels.get(self.given.tags[error])):
                if not set(channel.detectors) & set(self.postselected):
                    raise ValueError(
                        f"The herald D{channel.detectors[0]} erases an error on a post-selected detector, and "
                        f"hyperedges lie on such detectors too. Conditioning cannot change with the shot: post-select "
                        f"that herald as well, or drop its DETECTOR to make it plain noise."
                    )
                erasures[error] = True
        return erasures


def _model_of(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    with contextlib.suppress(ValueError):
        return decomposed_model(circuit)
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    except ValueError as error:
        raise ValueError(f"Stim cannot make a detector error model of the circuit: {error}") from None
