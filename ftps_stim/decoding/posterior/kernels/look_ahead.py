"""The layout of a pruned sum, and each shot's guess at how dearly its open detectors will be explained.

An open detector has a slot, which is a bit of a partial explanation. Indices are unsigned, which spares Numba a test
for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Bools, Floats, Words
from ftps_stim.compiled import inner

# Each `first` and `last` bound a range of errors, of touches, of legs or of users.
STEP = np.dtype(
    [(name, np.uint32) for name in ("first", "last", "first_touch", "last_touch")]
    + [("closes", np.int32), ("slot", np.int32), ("herald", np.int32), ("stay", np.float64)],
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
WINDOW = np.dtype([(name, np.int64) for name in ("first", "last", "judged", "seen")])
"""A range of steps, the later step at which it is judged, and the still later one from which it is looked ahead."""

_LEAST = 1e-8
_MOST = 1e8
_PAIRED = 0.03


class Layout(NamedTuple):
    """A sweep for the kernels. A touch is a detector that a step's errors flip, and those errors are its users.

    Attributes:
        detectors, slots: For each leg, which is one flip by one error.
        flips: (errors, words) the slots of each.
        quiet: (detectors,) the summed odds of the errors at each, when no herald fires.
    """

    windows: NDArray[np.void]
    steps: NDArray[np.void]
    errors: NDArray[np.void]
    touches: NDArray[np.void]
    users: NDArray[np.uint32]
    detectors: NDArray[np.uint32]
    slots: NDArray[np.uint32]
    flips: Words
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
def begin_outlook(layout: Layout, fired: Bools, outlook: Outlook) -> None:
    """Sums the odds of the errors at each detector, given the heralds."""
    for detector in range(len(layout.quiet)):
        outlook.sums[detector], outlook.pulls[detector] = layout.quiet[detector], 1.0
    for step in layout.steps:
        if step.herald >= 0 and fired[step.herald]:
            for error in range(step.first, step.last):
                for leg in range(layout.errors[error].first, layout.errors[error].last):
                    outlook.sums[layout.detectors[leg]] += layout.errors[error].weight


@inner
def look_ahead(layout: Layout, fired: Bools, first: int, last: int, outlook: Outlook) -> None:
    """A pass of mean-field belief propagation, backwards over a range of steps.

    A fired detector raises the odds of its errors, and a quiet one lowers them. The roots temper it: detectors are
    charged one by one although one error explains several, so full strength prunes the truth far more often. The
    factors only rank the partial explanations, and cancel from every sum.
    """
    errors, touches, users, detectors = layout.errors, layout.touches, layout.users, layout.detectors
    ahead, again, odds, sums, pulls = outlook
    for index in range(last - 1, first - 1, -1):
        step = layout.steps[index]
        if step.closes >= 0:
            root = np.sqrt(min(1.0, sums[step.closes] + _LEAST))
            pulls[step.closes], sums[step.closes] = 1 / root if fired[step.closes] else root, 0.0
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
            sums[touch.detector] += total * share
    if first < last:
        _temper(ahead, layout.steps[first].first_touch, layout.steps[last - 1].last_touch)
        _temper(again, layout.steps[first].first, layout.steps[last - 1].last)


@inner
def _temper(factors: Floats, first: int, last: int) -> None:
    for index in range(np.uint64(first), np.uint64(last)):
        factor = min(1.0, factors[index] + _LEAST)
        factors[index] = np.sqrt(factor * np.sqrt(factor))
