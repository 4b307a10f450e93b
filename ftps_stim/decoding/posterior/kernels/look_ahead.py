"""The layout of a pruned sum, and each shot's guess at how dearly its open detectors will be explained.

An open detector has a slot, which is a bit of a partial explanation. Indices are unsigned, which spares Numba a test
for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Bools, Floats
from ftps_stim.compiled import inner

# Each `first` and `last` bound a range of errors, of touches, of legs or of users.
STEP = np.dtype(
    [(name, np.uint32) for name in ("first", "last", "first_touch", "last_touch")]
    + [("slot", np.int32), ("herald", np.int32), ("stay", np.float64)],
    align=True,
)
ERROR = np.dtype(
    [("weight", np.float64), ("hash", np.uint64), ("mask", np.uint64), ("first", np.uint32), ("last", np.uint32)],
    align=True,
)
TOUCH = np.dtype(
    [(name, np.uint32) for name in ("detector", "slot", "first", "last")]
    + [(name, np.bool_) for name in ("opens", "closes", "hidden")],
    align=True,
)

_LEAST = 1e-8
_MOST = 1e8
_PAIRED = 0.03


class Layout(NamedTuple):
    """A sweep for the kernels. A touch is a detector that a step's errors flip, and those errors are its users.

    Attributes:
        detectors, slots: For each leg, which is one flip by one error.
        quiet: (detectors,) the summed odds of the errors at each, when no herald fires.
    """

    steps: NDArray[np.void]
    errors: NDArray[np.void]
    touches: NDArray[np.void]
    users: NDArray[np.uint32]
    detectors: NDArray[np.uint32]
    slots: NDArray[np.uint32]
    quiet: Floats


class Outlook(NamedTuple):
    """What one shot's events make of a layout.

    Attributes:
        ahead: (touches,) the factor, at most 1, for leaving the detector unexplained after the step.
        again: (errors,) the same for the detector being closed, after that error.
        odds, sums, pulls: Room for a number for each error, and two for each detector.
    """

    ahead: Floats
    again: Floats
    odds: Floats
    sums: Floats
    pulls: Floats


@inner
def look_ahead(layout: Layout, fired: Bools, rounds: int, outlook: Outlook) -> None:
    """Mean-field belief propagation: a fired detector raises the odds of its errors, and a quiet one lowers them.

    The roots temper it. Detectors are charged one by one although one error explains several, so full strength prunes
    the truth far more often. The factors only rank the partial explanations, and cancel from every sum.
    """
    steps, errors, touches, users, detectors, _, quiet = layout
    ahead, again, odds, sums, pulls = outlook
    for detector in range(len(quiet)):
        sums[detector] = quiet[detector]
    for step in steps:
        if step.herald >= 0 and fired[step.herald]:
            for error in range(step.first, step.last):
                for leg in range(errors[error].first, errors[error].last):
                    sums[detectors[leg]] += errors[error].weight
    for _ in range(rounds):
        for detector in range(len(quiet)):
            root = np.sqrt(min(1.0, sums[detector] + _LEAST))
            pulls[detector], sums[detector] = 1 / root if fired[detector] else root, 0.0
        for index in range(len(steps)):
            step = steps[len(steps) - 1 - index]
            is_on = step.herald < 0 or fired[step.herald]
            for error in range(step.first, step.last):
                pulled = errors[error].weight * is_on
                for leg in range(errors[error].first, errors[error].last):
                    pulled *= pulls[detectors[leg]]
                odds[error] = min(_MOST, pulled)
            for place in range(step.first_touch, step.last_touch):
                touch = touches[place]
                share, total = 1 / pulls[touch.detector], 0.0
                if touch.closes:
                    for back in range(step.last - step.first):
                        error = step.last - np.uint64(1) - np.uint64(back)
                        again[error] = total * share
                        total += odds[error]
                else:
                    for user in range(touch.first, touch.last):
                        total += odds[users[user]]
                # The first error of a pair is judged alone, so the step's other errors must count for something.
                ahead[place] = 1.0 if touch.closes or touch.hidden else sums[touch.detector] + _PAIRED * total * share
                sums[touch.detector] += 1.0 if touch.hidden else total * share
    _temper(ahead)
    _temper(again)


@inner
def _temper(factors: Floats) -> None:
    for index in range(len(factors)):
        factor = min(1.0, factors[index] + _LEAST)
        factors[index] = np.sqrt(factor * np.sqrt(factor))
