"""The sum with a bounded table. It lays a sweep out for the kernels, and sets how hard they try."""

import functools
import heapq
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ftps_stim.arrays import Bools, Floats, Ints, Words
from ftps_stim.decoding.posterior.exact import Basis
from ftps_stim.decoding.posterior.sweep import Sweep
from ftps_stim.model import events
from ftps_stim.model.events import Lists
from ftps_stim.pace import Pace

if TYPE_CHECKING:
    from ftps_stim.decoding.posterior.kernels.look_ahead import Layout

# The effort at a limit of 4,096, which was fitted on colour and bicycle codes. `Effort` explains each number.
_FITTED_LIMIT, _LEAST, _FLOOR, _PRICE = 4096, 20, 2e-5, 1.3e-8
# A window and the margin after it close so many detectors for each that can be open at once.
_WINDOW, _MARGIN = 8, 2
_MOST_WORDS = 25_000_000
_SPELL = 1 << 22
"""The words of rows that are made between pauses."""


class PrunedSum:
    """Keeps at most `limit` partial explanations, or fewer if the tables would take over about 200 MB."""

    def __init__(self, sweep: Sweep, limit: int, detectors: int, observables: int) -> None:
        self._layout, self._slots = _lay_out(sweep, detectors)
        self._width, self._observables = self._layout.flips.shape[1], observables
        self._limit = max(1, min(limit, _MOST_WORDS // (90 + 13 * self._width + 4 * observables)))
        more = max(1.0, limit / _FITTED_LIMIT)
        least, price = min(self._limit, int(_LEAST * more)), _PRICE * math.sqrt(_FITTED_LIMIT / limit)
        self._effort = least, _FLOOR / more, price, 1 if least <= _LEAST else 3
        self._sweep, self._pace = sweep, Pace("The posterior")

    def sum(self, words: Words) -> tuple[Ints, Floats, Bools]:
        """As `Basis.sum`, but it ends with whether the search found no explanation at all."""
        classes, found, lost, _ = self._search(words)
        # A guess is wrong in half of the observables. A lost class is one of the others.
        guess = np.append(1 - 0.5**self._observables, np.full(self._observables, 0.5))
        unknown = 1 / (1 + guess[0] / np.maximum(lost, 1e-300))
        return classes, found + unknown[:, None] * (guess - found), np.isinf(lost)

    def leftovers(self, words: Words, detectors: Ints) -> tuple[Bools, Bools]:
        """The likeliest flips, (shots, detectors), of some that the sweep never closes, and where it found none."""
        _, _, lost, left = self._search(words)
        slots = self._slots[detectors]
        return events.unpack(left, 64 * self._width)[:, slots] & (slots >= 0), np.isinf(lost)

    def unexplained(self, words: Words, stuck: Bools) -> Ints:
        """A detector that nothing explains in each shot that was `stuck`, or -1 if its explanations were pruned."""
        detectors = np.full(len(words), -1)
        for shot in np.flatnonzero(stuck):
            detectors[shot] = self._span.unexplained(self._sweep, events.unpack(words[shot], len(self._slots)))
        return detectors

    @functools.cached_property
    def _span(self) -> Basis:
        basis = Basis.of(self._sweep, math.inf)
        assert basis is not None
        return basis

    def _search(self, words: Words) -> tuple[Ints, Floats, Floats, Words]:
        """Each shot's class, the shares of the rivals found, the odds of those pruned, and the events left."""
        from ftps_stim.decoding.posterior.kernels import pruned_table as table
        from ftps_stim.decoding.posterior.kernels.pruned_sum import Effort, Memory, pruned_sums

        memory, parts = Memory.of(self._layout, self._limit, self._observables), table.EVENTS + self._width
        rows, values = last = table.Table.empty(len(words), parts + self._observables)
        effort = Effort(*self._effort)
        self._pace.run(lambda: pruned_sums(self._layout, words, effort, memory, last, _SPELL), len(words))
        found = values[:, [table.OTHER]] * np.column_stack([np.ones(len(rows)), values[:, parts:]])
        left = np.ascontiguousarray(rows[:, table.EVENTS : parts])
        return rows[:, table.CLASS].view(np.int64), found, values[:, table.DOUBT], left


def _lay_out(sweep: Sweep, detectors: int) -> tuple["Layout", Ints]:
    """The sweep in the kernel's form, and the slot of each detector, or -1."""
    from ftps_stim.decoding.posterior.kernels.look_ahead import ERROR, STEP, TOUCH, WINDOW, Layout

    flips, closing = sweep.errors.detectors, np.flatnonzero(sweep.closes >= 0)
    owners = np.repeat(np.arange(len(sweep)), np.diff(sweep.starts))[flips.rows()]
    pairs = np.append(owners, closing) << 32 | np.append(flips.items, sweep.closes[closing])
    keys, touch_of = np.unique(pairs, return_inverse=True)
    step_of, touched = keys >> 32, keys & (1 << 32) - 1
    users = Lists.grouped(touch_of[: len(owners)], flips.rows(), len(keys))
    opens = np.isin(np.arange(len(keys)), np.unique(touched, return_index=True)[1])
    slots = _slots(Lists.grouped(step_of[opens], touched[opens], len(sweep)), sweep.closes, detectors)
    # Rows are told apart by the sum of these random words, which two of them share by chance once in 2**64.
    sums = np.append(np.uint64(0), np.bitwise_xor.accumulate(np.random.PCG64(0).random_raw(detectors)[flips.items]))
    hashes, bounds = sums[flips.starts[1:]] ^ sums[flips.starts[:-1]], np.searchsorted(step_of, range(len(sweep) + 1))

    def records(kind: np.dtype[np.void], *columns: NDArray[Any]) -> NDArray[np.void]:
        return np.rec.fromarrays(list(columns), dtype=kind).view(kind, np.ndarray)

    is_closed, is_hidden = touched == sweep.closes[step_of], ~np.isin(touched, sweep.closes)
    ranges = sweep.starts[:-1], sweep.starts[1:], bounds[:-1], bounds[1:]
    quiet = np.bincount(flips.items, sweep.weights[flips.rows()] * (sweep.heralds[owners] < 0), detectors).astype(float)
    legs, width = slots[flips.items], int(slots.max(initial=0)) + 1
    words = np.zeros((len(flips), -(-width // 64)), dtype=np.uint64)
    np.bitwise_or.at(words, (flips.rows(), legs >> 6), np.uint64(1) << (legs & 63).astype(np.uint64))
    return Layout(
        windows=records(WINDOW, *_windows(closing, len(sweep), width)),
        steps=records(STEP, *ranges, sweep.closes, np.append(slots, -1)[sweep.closes], sweep.heralds, sweep.stays),
        errors=records(ERROR, sweep.weights, hashes, sweep.errors.masks, flips.starts[:-1], flips.starts[1:]),
        touches=records(
            TOUCH, touched, slots[touched], users.starts[:-1], users.starts[1:], opens, is_closed, is_hidden
        ),
        users=users.items.astype(np.uint32),
        detectors=flips.items.astype(np.uint32),
        slots=legs.astype(np.uint32),
        flips=words,
        quiet=quiet,
    ), slots


def _windows(closing: Ints, steps: int, width: int) -> list[Ints]:
    """The columns of WINDOW. Their lengths count the `closing` steps, in units of the most detectors that are open."""
    length, margin = _WINDOW * width, _MARGIN * width
    firsts = np.arange(0, max(1, len(closing) - 2 * margin), length)
    lasts = np.append(firsts[1:], len(closing))
    starts = np.concatenate([[0], closing[:-1] + 1, [steps] * (2 * margin + 1)])
    return [starts[firsts], *(starts[np.maximum(1, lasts + margins * margin)] for margins in range(3))]


def _slots(opened: Lists, closes: Ints, detectors: int) -> Ints:
    """Each detector takes the lowest free slot when it opens, and frees it when it closes."""
    slots, free = np.full(detectors, -1), list(range(detectors))
    for step, closed in enumerate(closes.tolist()):
        for detector in opened[step].tolist():
            slots[detector] = heapq.heappop(free)
        if closed >= 0:
            heapq.heappush(free, int(slots[closed]))
    return slots
