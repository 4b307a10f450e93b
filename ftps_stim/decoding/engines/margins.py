"""Weighs each observable's two values without listing the logical classes, whose number doubles with each."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ftps_stim import limits
from ftps_stim.arrays import Floats, Ints

Either = Callable[[Floats, Floats], Floats]
"""The weight of two alternatives together: `np.minimum` for matching, or a sum of their probabilities."""

PARITY = 1 << limits.MAX_OBSERVABLES
"""The bit above the observables. A component's correction takes an even number of options that have it."""


class Choice(NamedTuple):
    """Options, of which a correction takes one: their (options, shots) weights, and the observables that each flips."""

    weights: Floats
    masks: Ints

    @property
    def parities(self) -> Ints:
        return self.masks // PARITY

    def pooled(self, kinds: Ints, count: int, either: Either) -> Floats:
        """(count, shots): the weight of all the options of each kind."""
        pools = np.full((count, self.weights.shape[1]), np.inf)
        seen = set()
        for kind, weights in zip(kinds.tolist(), self.weights, strict=True):
            pools[kind] = either(pools[kind], weights) if kind in seen else weights
            seen.add(kind)
        return pools


def bits_of(mask: int) -> list[int]:
    """The observables in a mask."""
    return [k for k in range(limits.MAX_OBSERVABLES) if mask >> k & 1]


def convolve(one: Floats, other: Floats, either: Either) -> Floats:
    """The weight of each XOR of a row of `one` with a row of `other`, which has no more rows."""
    rows = np.arange(len(one))
    return functools.reduce(either, ((one[rows ^ k] if k else one) + weights for k, weights in enumerate(other)))


def remainders(choices: Sequence[Choice]) -> list[Floats]:
    """For the choices from each one on, the (2, shots) least weights of an even and of an odd parity."""
    found = [np.repeat([[0], [np.inf]], choices[0].weights.shape[1], axis=1)]
    for choice in reversed(choices):
        found.append(convolve(found[-1], choice.pooled(choice.parities, 2, np.minimum), np.minimum))
    return found[::-1]


def margins(components: Sequence[Sequence[Choice]], either: Either) -> Floats:
    """(observables, shots): how much more it weighs to flip each observable that the choices can flip, than not to."""
    found: dict[int, Floats] = {}
    for choices in components:
        for k, weights in _tally(choices, either)[1].items():
            found[k] = convolve(found[k], weights[::2], either) if k in found else weights[::2]
    return np.array([found[k][1] - found[k][0] for k in sorted(found)])


def _tally(choices: Sequence[Choice], either: Either) -> tuple[Floats, dict[int, Floats]]:
    """The weights by parity, and for each observable by parity + 2 * flip. Halving keeps the work near linear."""
    if len(choices) == 1:
        choice = choices[0]
        flips = {k: choice.masks >> k & 1 for k in bits_of(int(np.bitwise_or.reduce(choice.masks)))}
        own = {k: choice.pooled(choice.parities + 2 * flips[k], 4, either) for k in flips}
        return choice.pooled(choice.parities, 2, either), own
    half = len(choices) // 2
    (first, firsts), (second, seconds) = _tally(choices[:half], either), _tally(choices[half:], either)
    both = {k: convolve(weights, seconds.pop(k, second), either) for k, weights in firsts.items()}
    return convolve(first, second, either), both | {k: convolve(each, first, either) for k, each in seconds.items()}


def lead(choices: Sequence[Choice], either: Either) -> Floats:
    """How much more all the other ways to choose weigh, together, than the lightest."""
    lightest, others = np.full((2, 2, choices[0].weights.shape[1]), np.inf)
    lightest[0] = 0
    for choice in choices:
        before, weights = choice.parities[:, None] ^ np.arange(2), choice.weights[:, None]
        ranked = np.sort(lightest[before] + weights, axis=0)
        lightest, others = ranked[0], functools.reduce(either, [*ranked[1:], *(others[before] + weights)])
    difference: Floats = others[0] - lightest[0]
    return difference
