"""`RareSampler`: weighted shots for any decoder."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from ftps_stim.arrays import Floats
from ftps_stim.sampling.rare.planter import Planter


class RareSampler:
    """Samples a circuit's failures far more often than they happen, and weighs each shot to make up for it.

    The mean of `weights * f`, for any f of a shot, is an unbiased estimate of f's mean over attempts, with 0 for an
    attempt that fires a post-selected detector. An error rate is `weights[kept & wrong].sum() / weights[kept].sum()`.

    >>> import pymatching
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=9, rounds=1, before_round_data_depolarization=0.0015
    ... )
    >>> events, flips, weights = RareSampler(circuit, seed=1).sample(20_000)
    >>> wrong = (pymatching.Matching(circuit.detector_error_model()).decode_batch(events) != flips).any(axis=1)
    >>> print(f"{np.mean(weights * wrong):.0e}")
    1e-13

    Args:
        circuit: Its own noise is sampled, with no error split into edges.
        postselected: Detectors that no shot may fire, besides the tagged ones.
        approximate: Whether to accept noise that is not a set of independent errors and erasures.
        seed: The same seed and calls give the same shots, on the same versions of ftps-stim and NumPy.

    Attributes:
        postselected: All the detectors that no shot fires.
        approximations: Sentences that say how the shots differ from the circuit's.
    """

    def __init__(
        self,
        circuit: stim.Circuit,
        *,
        postselected: Iterable[int] = (),
        approximate: bool = False,
        seed: int | None = None,
    ) -> None:
        self._rng = np.random.default_rng(None if seed is None else _natural("seed", seed))
        self._planter = Planter(circuit, postselected, approximate)
        self.postselected, self.approximations = self._planter.postselected, self._planter.approximations

    def sample(self, shots: int, *, bit_packed: bool = False) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """Detection events (shots, detectors), observable flips (shots, observables) and weights (shots,).

        The first two are booleans, or with `bit_packed` bytes as Stim packs them.
        """
        shots, most = _natural("number of shots", shots), self._planter.largest_batch
        sizes = [most] * (shots // most) + [shots % most]
        batches = [self._planter.sample(self._rng, size)[:3] for size in sizes]
        events, flips, weights = (np.concatenate(column) for column in zip(*batches, strict=True))
        if bit_packed:
            return events, flips, weights
        return _unpacked(events, self._planter.num_detectors), _unpacked(flips, self._planter.num_observables), weights


def _unpacked(rows: NDArray[np.uint8], width: int) -> NDArray[np.bool_]:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little").view(np.bool_)


def _natural(name: str, value: float) -> int:
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < 0:
        raise ValueError(f"The {name} is {value!r}. Give a whole number, at least 0.")
    return int(value)
