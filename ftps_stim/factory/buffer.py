"""The buffer between preparation factories and distillation.

Each of n_fac factories makes one block a cycle, and a block is kept with probability kappa. A buffer that does not
hold m_in blocks after n_cycles is flushed, which happens with probability F(m_in - 1; n_cycles n_fac, kappa), where F
is the binomial distribution function.
"""

from __future__ import annotations

import dataclasses
import numbers

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Floats, Ints

MAX_ATTEMPTS = 10**15
"""Whole numbers up to here are exact in floating point."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Buffer:
    """A buffer, and the attempts that fill it.

    Attributes:
        inputs: The blocks that it must hold, m_in.
        keep: The keep fraction, kappa.
        attempts: Factories times cycles.
        p_flush: The probability that these attempts do not fill it.
    """

    inputs: int
    keep: float
    attempts: int
    p_flush: float

    def factories(self, cycles: int) -> int:
        """The fewest factories that make the attempts within `cycles` cycles."""
        check_count("number of cycles", cycles)
        return -(-self.attempts // cycles)

    def cycles(self, factories: int) -> int:
        """The fewest cycles in which `factories` factories make the attempts."""
        check_count("number of factories", factories)
        return -(-self.attempts // factories)

    def trade(self) -> list[tuple[int, int]]:
        """Pairs (factories, cycles) that suffice and in which neither can be lowered, from one cycle to one factory.

        Up to 100 attempts these are all such pairs. Beyond that, they are those near each power of two.

        >>> size_buffer(inputs=6, keep=1, p_flush=0.01).trade()
        [(6, 1), (3, 2), (2, 3), (1, 6)]
        """
        powers = [2**power for power in range(self.attempts.bit_length() + 1)]
        counts = {self.factories(cycles) for cycles in (range(1, 101) if self.attempts <= 100 else powers)}
        return [(factories, self.cycles(factories)) for factories in sorted(counts, reverse=True)]


def size_buffer(*, inputs: int, keep: float, p_flush: float) -> Buffer:
    """The fewest attempts that keep `inputs` blocks, except with probability at most `p_flush`.

    >>> size_buffer(inputs=15, keep=0.56, p_flush=1e-3).attempts
    45
    """
    check_count("number of inputs", inputs)
    check_p_flush(p_flush)
    if not 0 < keep <= 1:
        raise ValueError(f"The keep fraction {keep} must be above 0 and at most 1, such as 0.56.")
    attempts = int(fewest_attempts(inputs, np.array([keep], dtype=np.float64), p_flush)[0])
    if attempts > MAX_ATTEMPTS:
        raise ValueError(
            f"Keeping {inputs} blocks at a keep fraction of {keep} takes over {MAX_ATTEMPTS:.0e} attempts. "
            f"Keep more, or ask for fewer."
        )
    achieved = float(flush_probability(inputs, attempts, keep))
    return Buffer(inputs=int(inputs), keep=float(keep), attempts=attempts, p_flush=achieved)


def flush_probability(inputs: int, attempts: ArrayLike, keep: ArrayLike) -> Floats:
    """F(inputs - 1; attempts, keep), for attempts of at least `inputs`."""
    from scipy.special import betaincc

    spare = np.asarray(attempts, dtype=np.float64) - inputs
    return np.asarray(betaincc(float(inputs), spare + 1, np.asarray(keep, dtype=np.float64)), dtype=np.float64)


def fewest_attempts(inputs: int, keep: Floats, p_flush: float) -> Ints:
    """The solution for each keep fraction, or `MAX_ATTEMPTS + 1` where it is beyond the limit."""

    def enough(attempts: Ints) -> Bools:
        # The margin lets an exact tie, such as 0.1**3 against 1e-3, count as enough whichever way it rounds.
        return (attempts > MAX_ATTEMPTS) | (flush_probability(inputs, attempts, keep) <= p_flush * (1 + 1e-12))

    low, high = np.full(len(keep), inputs - 1), np.full(len(keep), inputs)
    while not (done := enough(high)).all():
        low, high = np.where(done, low, high), np.where(done, high, np.minimum(2 * high, MAX_ATTEMPTS + 1))
    while (high - low > 1).any():
        middle = (low + high + 1) // 2
        done = enough(middle)
        low, high = np.where(done, low, middle), np.where(done, middle, high)
    return high


def check_count(name: str, value: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= value <= MAX_ATTEMPTS:
        raise ValueError(f"The {name}, {value!r}, must be a whole number from 1 to {MAX_ATTEMPTS:.0e}.")


def check_p_flush(p_flush: float) -> None:
    if not 0 < p_flush < 1:
        raise ValueError(f"The flush probability {p_flush} must lie strictly between 0 and 1, such as 0.001.")
