"""Weighted shots, in most of which a likely cause of failure is planted."""

from collections.abc import Sequence

import numpy as np
import stim

from ftps_stim.sampling.rare.planter import Planter
from ftps_stim.sampling.sampler import Passed, Weights


class PlantedSampler:
    """A `Sampler` whose shots all pass post-selection. Their weights allow for that too."""

    def __init__(self, circuit: stim.Circuit, postselected: Sequence[int], *, approximate: bool) -> None:
        self._planter = Planter(circuit, postselected=postselected, approximate=approximate)
        self.largest_batch: int = self._planter.largest_batch
        self.approximations: tuple[str, ...] = self._planter.approximations

    def sample(self, rng: np.random.Generator, shots: int) -> Passed:
        batch = self._planter.sample(rng, shots)
        weights = Weights(
            values=batch.weights,
            ordinary=batch.ordinary,
            dither=rng.random(shots),
            pass_rate=batch.pass_rate,
            attempts_per_shot=max(batch.attempts, 1) / shots,
        )
        return Passed(np.arange(shots), batch.events, batch.observables, weights)
