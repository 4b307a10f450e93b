"""Plain shots of a circuit with real T gates."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.arrays import Bytes
from ftps_stim.model.events import mask
from ftps_stim.model.t_gates.gates import TGates
from ftps_stim.model.t_gates.law import Law
from ftps_stim.sampling.gates import GateSampler, passing
from ftps_stim.sampling.sampler import Passed, Sampler


class TSampler:
    """A `Sampler` in which another draws the faults, from the frame circuit. Their outcome is then drawn exactly.

    Attributes:
        is_faster: As for `ErrorSampler`, if the other is one.
    """

    def __init__(
        self, circuit: stim.Circuit, postselected: Sequence[int], kind: Callable[[stim.Circuit, Sequence[int]], Sampler]
    ) -> None:
        gates = TGates.of(circuit)
        self._law, self._watched = Law(gates), mask(tuple(postselected), circuit.num_detectors)
        # What no inverted gate can flip is known from the faults alone.
        self._faults = kind(gates.frame_circuit, sorted(set(postselected).difference(self._law.rows.items.tolist())))
        self.largest_batch, self.approximations = self._faults.largest_batch, self._faults.approximations
        self.is_faster: bool = getattr(self._faults, "is_faster", False)

    def sample(self, rng: np.random.Generator, shots: int) -> Passed:
        frames = self._faults.sample(rng, shots)
        passed = passing(*self._law.draw(rng, frames.events, frames.observables), self._watched)
        return passed._replace(places=frames.places[passed.places])


def usual_events(circuit: stim.Circuit) -> Callable[[int], Bytes]:
    """A function that gives so many shots' packed detection events, of any circuit. It repeats from run to run."""
    if not tags.has_t_gates(circuit):
        return functools.partial(circuit.compile_detector_sampler(seed=0).sample, bit_packed=True)
    sampler, rng = TSampler(circuit, (), GateSampler), np.random.default_rng(0)
    return lambda shots: np.ascontiguousarray(sampler.sample(rng, shots).events)
