"""Slow decoding, done in spells so that Ctrl-C can come between them and its length can be told early."""

import contextlib
import contextvars
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from tqdm import tqdm

LONG_SECONDS = 30.0
"""Work that will take longer than this says so."""

SPELL_SECONDS = 1.0
"""About the longest that Ctrl-C should wait."""

_BRIEF_SECONDS, _TIMED_SECONDS = 0.01, 2.0
_FEW_SHOTS = 16
_Answer = TypeVar("_Answer")
_planned: contextvars.ContextVar[int | None] = contextvars.ContextVar("planned", default=0)
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def planning(shots: int | None) -> Iterator[None]:
    """Says that the batches in this block are part of so many shots, or with None that their time has been told."""
    token = _planned.set(shots)
    try:
        yield
    finally:
        _planned.reset(token)


class Pace:
    """Times one decoder, and warns once if its shots will take long."""

    def __init__(self, subject: str) -> None:
        self._subject, self._has_warned = subject, False
        self._seconds = self._shots = self._last_seconds = self._last_shots = 0.0
        self._quickest = math.inf

    def run(self, spell: Callable[[], float], shots: int) -> None:
        """Calls `spell`, which says how many it has done so far, until it has done all the `shots`."""
        done = 0.0
        while done < shots:
            began, before, done = time.perf_counter(), done, spell()
            self._record(time.perf_counter() - began, done - before, batch=shots)

    def sliced(self, decode: Callable[[slice], _Answer], shots: int) -> list[_Answer]:
        """The answers of a decoder that cannot pause: for the whole batch if that is quick, and else for slices."""

        def timed(start: int, count: int) -> _Answer:
            began, answer = time.perf_counter(), decode(slice(start, start + count))
            self._record(time.perf_counter() - began, count, batch=shots)
            return answer

        # These answers are dropped, since those of a quick decoder may rest on its batch being whole.
        while self._slice() < shots and self._last_seconds < _BRIEF_SECONDS:
            timed(0, min(shots, max(1, _FEW_SHOTS * int(self._last_shots))))
        answers, done = [], 0
        while done < shots:
            count = min(shots - done, self._slice())
            answers.append(timed(done, count))
            done += count
        return answers

    def _slice(self) -> int:
        """The shots that fit a spell. That is longer for a decoder whose every call is slow, if only to start."""
        if not self._last_shots:
            return _FEW_SHOTS
        return max(1, int(self._last_shots * max(SPELL_SECONDS, 2 * self._quickest) / max(self._last_seconds, 1e-9)))

    def _record(self, seconds: float, shots: float, *, batch: int) -> None:
        # The first spell is left out of the forecast, since it may have had to compile.
        if self._quickest < math.inf:
            self._seconds, self._shots = self._seconds + seconds, self._shots + shots
        self._last_seconds, self._last_shots, self._quickest = seconds, shots, min(self._quickest, seconds)
        planned = _planned.get()
        if self._seconds > _TIMED_SECONDS and self._shots > 0 and not self._has_warned and planned is not None:
            each, count = self._seconds / self._shots, max(batch, planned)
            if each * count > LONG_SECONDS:
                self._has_warned = True
                _log.warning(
                    "%s takes about %.3g s a shot, so %s shots take about %s on one core.",
                    *(self._subject, float(f"{each:.2g}"), f"{count:,}", tqdm.format_interval(round(each * count))),
                )
