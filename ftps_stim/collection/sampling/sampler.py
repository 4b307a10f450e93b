"""What every sampler offers."""

from typing import NamedTuple, Protocol

import numpy as np

from ftps_stim.arrays import Bytes, Ints
from ftps_stim.collection.weighted import Weights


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
