"""What every sampler offers."""

import dataclasses
from typing import NamedTuple, Protocol

import numpy as np

from ftps_stim.arrays import Bools, Bytes, Floats, Ints


@dataclasses.dataclass(frozen=True, kw_only=True)
class Weights:
    """What a batch of weighted shots stands for.

    Attributes:
        values: The mean of weight times f estimates the mean of f over all attempts, with 0 for a hard discard.
        ordinary: Where nothing was planted. Without their weights, these are plain shots that passed.
        dither: A uniform random number for each shot, by which its weight is rounded.
        pass_rate: An estimate of the share of attempts that pass post-selection, and the expected weight.
        attempts_per_shot: The plain attempts that would give as precise a `pass_rate`, for each shot of the batch.
        credit: What each of these shots counts for, at most 1, among those of other batches.
        missed: (2, cells): at each cutoff, the share of the failures that the search, and the walkers, say that
            shots like these miss. None if nobody has looked.
    """

    values: Floats
    ordinary: Bools
    dither: Floats
    pass_rate: float = 1.0
    attempts_per_shot: float = 1.0
    credit: float = 1.0
    missed: Floats | None = None

    def __getitem__(self, part: slice) -> "Weights":
        return dataclasses.replace(
            self, values=self.values[part], ordinary=self.ordinary[part], dither=self.dither[part]
        )


class Passed(NamedTuple):
    """The shots of a batch in which no post-selected detector fired: their places in it, and their packed bits."""

    places: Ints
    events: Bytes
    observables: Bytes
    weights: Weights | None = None

    def before(self, place: int) -> "Passed":
        count = np.searchsorted(self.places, place)
        return Passed(self.places[:count], self.events[:count], self.observables[:count], self.weights)


class Sampler(Protocol):
    """Draws from a circuit's own noise, whichever model the shots are decoded with.

    Attributes:
        largest_batch: The most shots to sample at once. Seeded shots are defined batch by batch, so a change in it,
            or in the order of the draws, needs a new name for the stream.
        approximations: Sentences that say how its shots differ from the circuit's.
    """

    largest_batch: int
    approximations: tuple[str, ...]

    def sample(self, rng: np.random.Generator, shots: int) -> Passed:
        """Draws one batch."""
