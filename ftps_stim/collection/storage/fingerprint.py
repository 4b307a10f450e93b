"""Recognising recorded shots by their content, whatever the name or format of their file."""

import hashlib
from collections.abc import Iterable

import numpy as np

from ftps_stim.arrays import Bytes
from ftps_stim.collection.storage.spans import Span, join, seed_for, without

_OPENING_CHANGES = 32
"""Two runs never agree until this many shots have differed from the one before, however quiet they are."""


class Fingerprint:
    """Names a run of shots, and finds which of them some stored spans already count.

    The name is `OPENING.DIGEST.SHOTS`. The digest covers every event and observable, so it tells a file that has
    grown. The opening covers the first events alone, so it tells other copies that could not be counted safely.
    """

    def __init__(self, stored: Iterable[Span]) -> None:
        self.shots = 0
        self._whole, self._opening, self._changes_left = hashlib.sha256(), hashlib.sha256(), _OPENING_CHANGES
        self._last: Bytes | None = None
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
            before = np.vstack([events[:1] if self._last is None else self._last, events[:-1]])
            changes = np.flatnonzero((events != before).any(axis=1))[: self._changes_left]
            self._changes_left, self._last = self._changes_left - len(changes), events[-1:]
            self._opening.update(events[: None if self._changes_left else changes[-1] + 1].tobytes())

    @property
    def opening(self) -> str:
        """A digest of the first events, or of everything if those are too alike to tell runs apart."""
        return (self._whole if self._changes_left else self._opening).hexdigest()[:12]

    @property
    def span(self) -> Span:
        """All the shots so far."""
        return Span(seed_for("recorded", f"{self.opening}.{self._whole.hexdigest()[:16]}.{self.shots}"), 0, self.shots)

    def missing(self, stored: Iterable[Span], *, name: str) -> list[Span]:
        """The shots that `stored` lacks. `name` is theirs, for a refusal."""
        whole = self.span
        related = [span for span in stored if _fields(span)[0] == self.opening]
        same = [span for span in related if self._digests.get(int(_fields(span)[2])) == _fields(span)[1]]
        missing = without(whole, join((span._replace(seed=whole.seed) for span in same), may_overlap=True))
        if missing and len(same) < len(related):
            raise ValueError(
                f"The first events of {name} are those of a recording that the statistics already count, but it is "
                f"neither that recording nor a continuation of it: it is a part, or an edited copy, or has other "
                f"observables. Nothing was added. If this one is right, collect it into another file."
            )
        return missing


def _fields(span: Span) -> list[str]:
    fields = str(span.seed).partition(":")[2].split(".")
    if len(fields) != 3 or not fields[2].isdecimal():
        raise ValueError(f"The statistics hold shots of {span.seed}, which names no recording. Restore their file.")
    return fields
