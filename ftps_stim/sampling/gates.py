"""Shots from Stim, which simulates every gate."""

from collections.abc import Sequence

import numpy as np
import stim

from ftps_stim.arrays import Bytes
from ftps_stim.model.events import mask
from ftps_stim.sampling.sampler import Passed


def largest_batch(detectors: int) -> int:
    """The most shots that Stim samples at once: enough to hide the cost of a call, and few enough to bound memory.

    >>> largest_batch(24), largest_batch(535), largest_batch(10**6)
    (16384, 4096, 256)
    """
    return 1 << min(14, max(8, 22 - detectors.bit_length()))


def passing(events: Bytes, observables: Bytes, watched: Bytes | None) -> Passed:
    """The packed shots that fire none of the detectors in the mask `watched`."""
    if watched is None:
        return Passed(np.arange(len(events)), events, observables)
    places = np.flatnonzero(~(events & watched).any(axis=1))
    return Passed(places, events[places], observables[places])


class GateSampler:
    """A `Sampler` for any circuit."""

    approximations: tuple[str, ...] = ()

    def __init__(self, circuit: stim.Circuit, postselected: Sequence[int]) -> None:
        self._circuit, self._watched = circuit, mask(tuple(postselected), circuit.num_detectors)
        self.largest_batch = largest_batch(circuit.num_detectors)

    def sample(self, rng: np.random.Generator, shots: int) -> Passed:
        sampler = self._circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
        events, observables = sampler.sample(shots, bit_packed=True, separate_observables=True)
        return passing(events, observables, self._watched)
