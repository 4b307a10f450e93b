"""Shots drawn from a circuit's errors, at a cost that grows with the errors that happen and not with the gates.

An error of probability p is the parity of a Poisson count of mean -ln(1 - 2p) / 2. So one Poisson number gives an
error's hits in a whole batch, each hit lands on a uniformly random shot, and two on one shot cancel as they should.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
import stim

from ftps_stim.arrays import Floats, Ints, Words
from ftps_stim.model.errors import Errors
from ftps_stim.model.events import Lists
from ftps_stim.sampling.sampler import Passed

_HERALDED = re.compile(r"^\s*HERALDED_", re.MULTILINE)

_FAIR_RATE = 20.0
"""Stands for the infinite rate of a fair coin: the parity's bias, exp(-40), is below the precision of a float."""


class InexactModelError(ValueError):
    """A circuit whose noise is not a set of independent errors."""


class ErrorSampler:
    """A `Sampler` with exactly the distribution of Stim's, which finishes only the shots that pass.

    Attributes:
        is_faster: Whether it should beat Stim's sampler. This is counted and not timed, so a seed can rely on it.

    >>> sampler = ErrorSampler(stim.Circuit("X_ERROR(1) 0 \\n M 0 1 \\n DETECTOR rec[-1] \\n DETECTOR rec[-2]"), [0])
    >>> sampler.sample(np.random.default_rng(), 3).events.ravel()
    array([2, 2, 2], dtype=uint8)
    """

    approximations: tuple[str, ...] = ()

    def __init__(self, circuit: stim.Circuit, postselected: Sequence[int]) -> None:
        errors = Errors.of(_exact_model(circuit)).whole()
        self._detectors, self._observables = circuit.num_detectors, circuit.num_observables
        owners, detectors = errors.detectors.rows(), errors.detectors.items
        is_watched = np.isin(detectors, postselected)
        watched = np.searchsorted(np.sort(postselected), detectors[is_watched])
        self._alarms = _Flips(owners[is_watched], watched, len(errors), bits=len(postselected))

        # The observables follow the detectors, from the next whole byte.
        self._split = -(-self._detectors // 8)
        flippers, observables = np.nonzero(errors.masks[:, None] >> np.arange(self._observables) & 1)
        self._effects = _Flips(
            np.append(owners[~is_watched], flippers),
            np.append(detectors[~is_watched], 8 * self._split + observables),
            len(errors),
            bits=8 * self._split + self._observables,
        )
        is_early = self._alarms.sizes > 0
        self._early, self._late = (_Hits(errors.probabilities, np.flatnonzero(is_early == kind)) for kind in (1, 0))

        # Errors that cancel let more shots pass than this, so memory is bounded as if at least a sixteenth did.
        passing = math.exp(-self._early.mean)
        share = max(passing, 1 / 16)
        bits, hits = len(postselected) + share * self._detectors, self._early.mean + share * self._late.mean
        shots = min(2**14 / share, 2**24 / (bits + 1), 2**20 / (hits + 1))
        self.largest_batch: int = 1 << max(8, int(shots).bit_length() - 1)
        # Stim spends about as much on a fault as we do on a hit, and as much again on the gates of 300 errors.
        work = self._early.mean + passing * self._late.mean + len(errors) / self.largest_batch
        self.is_faster = work <= 1.25 * math.fsum(errors.probabilities) + len(errors) / 300

    def sample(self, rng: np.random.Generator, shots: int) -> Passed:
        """Draws the errors that touch post-selected detectors, and the rest only where none of those fired."""
        errors, places = self._early.draw(rng, shots)
        passes = np.bitwise_or.reduce(self._alarms.rows(shots, (errors, places)), axis=1) == 0
        passed = np.flatnonzero(passes)
        cancelled = passes[places]
        early = errors[cancelled], np.searchsorted(passed, places[cancelled])
        rows = self._effects.rows(len(passed), early, self._late.draw(rng, len(passed))).view(np.uint8)
        return Passed(passed, rows[:, : self._split], rows[:, self._split :][:, : -(-self._observables // 8)])


class _Hits:
    """Some of a model's errors, ready to be drawn."""

    def __init__(self, probabilities: Floats, chosen: Ints) -> None:
        self._errors = chosen
        own = probabilities[chosen]
        # An error that is likelier than not happens always, and is then undone with the remaining chance.
        self._certain = chosen[own > 0.5]
        with np.errstate(divide="ignore"):
            self._rates = np.minimum(-np.log1p(-2 * np.minimum(own, 1 - own)) / 2, _FAIR_RATE)
        self.mean = math.fsum(self._rates) + len(self._certain)

    def draw(self, rng: np.random.Generator, shots: int) -> tuple[Ints, Ints]:
        """The error and the shot of each hit."""
        errors = np.repeat(self._errors, rng.poisson(self._rates * shots))
        places = rng.integers(max(shots, 1), size=len(errors))
        if len(self._certain):
            errors = np.append(errors, np.repeat(self._certain, shots))
            places = np.append(places, np.tile(np.arange(shots), len(self._certain)))
        return errors, places


class _Flips:
    """The bits that each error flips, gathered into as few 64-bit words as hold them."""

    def __init__(self, errors: Ints, flipped: Ints, count: int, *, bits: int) -> None:
        self._width = max(1, -(-bits // 64))
        cells, cell = np.unique(errors * self._width + flipped // 64, return_inverse=True)
        self._masks = np.zeros(len(cells), dtype=np.uint64)
        np.bitwise_xor.at(self._masks, cell, np.uint64(1) << (flipped % 64).astype(np.uint64))
        words = Lists.grouped(cells // self._width, cells % self._width, count)
        self._starts, self._words = words.starts, words.items
        self.sizes = np.diff(words.starts)

    def rows(self, shots: int, *hits: tuple[Ints, Ints]) -> Words:
        """(shots, words): the sum of the errors that hit each shot."""
        rows = np.zeros(shots * self._width, dtype=np.uint64)
        for errors, places in hits:
            cells, stops, offsets = self._starts[errors], self._starts[errors + 1], places * self._width
            while len(going := np.flatnonzero(cells < stops)):
                cells, stops, offsets = cells[going], stops[going], offsets[going]
                np.bitwise_xor.at(rows, offsets + self._words[cells], self._masks[cells])
                cells += 1
        return rows.reshape(shots, self._width)


def _exact_model(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    cause = "heralded noise"
    if not _HERALDED.search(str(circuit)):
        try:
            return circuit.detector_error_model()
        except ValueError as error:
            is_random = "non-deterministic" in str(error)
            cause = "random detectors" if is_random else "a channel whose cases exclude each other"
    raise InexactModelError(
        f"The sampler 'errors' is exact only for independent errors, and this circuit has {cause}. "
        f"Use the sampler 'stim' or 'auto'."
    )
