"""Recognising recorded shots: by their content if chance could not repeat it, and else by where they came from."""

import collections
import hashlib
import math
import os
import secrets
from collections.abc import Iterable

import numpy as np

from ftps_stim.arrays import Bytes, Ints
from ftps_stim.collection.storage.spans import Span, join, seed_for, without
from ftps_stim.files.text import PathLike

_OPENING_CHANGES = 32
"""Two runs never agree until this many shots have differed from the one before, however quiet they are."""

_LEAST_ORDERS = 10**9
"""Every order of a run's shots is as likely, so another run repeats it by a chance below one over their number."""


class Fingerprint:
    """Names a run of shots, and finds which of them some stored spans already count.

    The name is `SERIES.DIGEST.SHOTS`. The digest covers every event and observable, so it tells a file that has
    grown. Only runs of one series can share shots. The series stands for the user's name for the recording, if there
    is one, and else for its first events. For a run that another could equal by chance, it stands for its file as
    last written, or for nothing that can come again.
    """

    def __init__(self, stored: Iterable[Span], *, recording: str | None, file: PathLike | None) -> None:
        if recording is not None and not (isinstance(recording, str) and recording):
            raise ValueError(f"The recording's name is {recording!r}. Give some text, such as 'run 7'.")
        self.shots = 0
        self._recording = recording
        self._origin = secrets.token_hex() if file is None else (os.path.realpath(file), os.stat(file).st_mtime_ns)
        self._whole, self._opening, self._changes_left = hashlib.sha256(), hashlib.sha256(), _OPENING_CHANGES
        self._last: Bytes | None = None
        self._kinds: collections.Counter[bytes] = collections.Counter()
        self._is_distinctive = False
        self._digests = {int(_fields(span)[2]): "" for span in stored}

    def add(self, events: Bytes, observables: Bytes) -> None:
        """Takes in the next shots, bit-packed. Where batches are cut makes no difference."""
        rows, done = np.hstack([events, observables]), 0
        for end in sorted(end for end in self._digests if self.shots < end <= self.shots + len(rows)):
            self._whole.update(rows[done : end - self.shots].tobytes())
            self._digests[end], done = self._whole.hexdigest()[:16], end - self.shots
        self._whole.update(rows[done:].tobytes())
        self.shots += len(rows)
        if self._changes_left:
            changes = _changes(events, self._last)[: self._changes_left]
            self._changes_left, self._last = self._changes_left - len(changes), events[-1:]
            self._opening.update(events[: None if self._changes_left else changes[-1] + 1].tobytes())
        if not self._is_distinctive:
            starts = [0, *_changes(rows, None).tolist()]
            for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
                self._kinds[rows[start].tobytes()] += stop - start
            orders = math.lgamma(self.shots + 1) - sum(math.lgamma(count + 1) for count in self._kinds.values())
            self._is_distinctive = orders > math.log(_LEAST_ORDERS)

    @property
    def opening(self) -> str:
        """A digest of the first events, or of everything if those are too alike to tell runs apart."""
        return (self._whole if self._changes_left else self._opening).hexdigest()[:12]

    @property
    def span(self) -> Span:
        """All the shots so far."""
        return Span(seed_for("recorded", f"{self._series}.{self._whole.hexdigest()[:16]}.{self.shots}"), 0, self.shots)

    def missing(self, stored: Iterable[Span], *, name: str) -> list[Span]:
        """The shots that `stored` lacks. `name` is theirs, for a refusal."""
        whole, series = self.span, self._series
        related = [span for span in stored if _fields(span)[0] == series]
        same = list(filter(self._starts_with, related))
        missing = without(whole, join((span._replace(seed=whole.seed) for span in same), may_overlap=True))
        if missing and len(same) < len(related):
            if self._recording is None:
                clash, remedy = f"The first events of {name} are those", "collect it into another file"
            else:
                clash, remedy = f"The name {self._recording!r} of {name} is that", "give it a name of its own"
            raise ValueError(
                f"{clash} of a recording that the statistics already count, but it is "
                f"neither that recording nor a continuation of it: it is a part, or an edited copy, or has other "
                f"observables. Nothing was added. If this one is right, {remedy}."
            )
        return missing

    def lookalike(self, stored: Iterable[Span]) -> int:
        """How many of the first shots equal a stored recording that is taken for another run."""
        if self._recording is not None and not self._is_distinctive:
            return 0
        series = self._series
        others = (span for span in stored if _fields(span)[0] != series and self._starts_with(span))
        return max((int(_fields(span)[2]) for span in others), default=0)

    @property
    def _series(self) -> str:
        if self._recording is None and self._is_distinctive:
            return self.opening
        return hashlib.sha256(ascii(self._recording or (self._origin, self.opening)).encode()).hexdigest()[:12]

    def _starts_with(self, span: Span) -> bool:
        _, digest, shots = _fields(span)
        return self._digests.get(int(shots)) == digest


def _changes(rows: Bytes, before: Bytes | None) -> Ints:
    """The rows that differ from the one before."""
    return np.flatnonzero((rows != np.vstack([rows[:1] if before is None else before, rows[:-1]])).any(axis=1))


def _fields(span: Span) -> list[str]:
    fields = str(span.seed).partition(":")[2].split(".")
    if len(fields) != 3 or not fields[2].isdecimal():
        raise ValueError(f"The statistics hold shots of {span.seed}, which names no recording. Restore their file.")
    return fields
