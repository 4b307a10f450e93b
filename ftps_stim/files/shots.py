"""Recorded shots, streamed from a file or a pipe in bounded memory. Shots are numbered from 0."""

import contextlib
import dataclasses
import functools
import io
import itertools
import logging
import os
import re
import sys
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
import stim

from ftps_stim.arrays import Bools, Bytes
from ftps_stim.files.formats import PARSERS, Record, check_length
from ftps_stim.files.text import PathLike, text_encoding

FORMATS = tuple(PARSERS)

WRITABLE_FORMATS = tuple(format for format in FORMATS if format != "ptb64")
"""ptb64 holds only multiples of 64 shots."""

_CHUNK_BYTES = 2**18
# Text read as a binary format can have a fitting length, and would then decode as nonsense.
_TEXT = re.compile(rb"(?:\xef\xbb\xbf)?(?:(?=.{24})(?:[0-9,]*\r?\n)+[0-9,]*\r?\Z|[01]{24}|shot[ \r\n])", re.DOTALL)
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class ShotFile:
    """Where shots are, and in which of Stim's formats, as `flag` says. A path of None is standard input."""

    path: PathLike | None
    format: str = "01"
    flag: str = "--in_format"

    @property
    def name(self) -> str:
        return "standard input" if self.path is None else os.fspath(self.path)

    @property
    def is_rereadable(self) -> bool:
        """Whether it is a regular file, and not a pipe."""
        return self.path is not None and os.path.isfile(self.path)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Shots:
    """Consecutive shots of a stream.

    Attributes:
        first: The number of the first of them in the whole stream.
        events: Detection events, bit-packed, shape (shots, ceil(detectors / 8)).
        observables: The actual flips, shape (shots, observables), if they were recorded.
    """

    first: int
    events: Bytes
    observables: Bools | None


def read_shots(
    events: ShotFile,
    *,
    num_detectors: int,
    num_observables: int,
    num_measurements: int = 0,
    appended: bool = False,
    observables: ShotFile | None = None,
) -> Iterator[Shots]:
    """Reads shots in batches, each as soon as it has arrived.

    Args:
        events: The detection events.
        num_detectors: The detectors in each shot.
        num_observables: The observables of the model, whether or not they were recorded.
        num_measurements: The circuit's measurements, if known, by which they are recognised when given as events.
        appended: Whether each shot in `events` ends with its observables.
        observables: A separate file of observables.
    """
    if appended and observables is not None:
        raise ValueError("Give --obs_in or --in_includes_appended_observables, not both.")
    remedy = (
        "drop --in_includes_appended_observables if no observables follow."
        if appended
        else "add --in_includes_appended_observables if observables follow."
    )
    raw = f"The circuit has {num_measurements} measurements: if these are raw records, give them with --measurements."
    lookalikes = {num_measurements: raw} if num_measurements else {}
    other = num_detectors + num_observables * (not appended)
    lookalikes[other] = f"Check the circuit, and {remedy} {lookalikes.get(other, '')}".strip()
    record = Record(
        name=events.name,
        detectors=num_detectors,
        observables=num_observables * appended,
        advice=f"Check the format and the circuit, and {remedy}"
        + " For raw records, use --measurements." * (num_measurements > 0 and events.format != "01"),
        lookalikes=lookalikes,
    )
    for first, bits, flips in read_together((events, record), flips_of(observables, num_observables)):
        actual = bits[:, num_detectors:] if appended else flips
        packed = np.packbits(bits[:, :num_detectors], axis=1, bitorder="little")
        yield Shots(first=first, events=packed, observables=None if actual is None else actual.astype(np.bool_))


def flips_of(observables: ShotFile | None, count: int) -> tuple[ShotFile, Record] | None:
    """A file of observables alone, as `read_together` takes it."""
    if observables is None:
        return None
    advice = "Check --obs_in_format and the circuit."
    return observables, Record(name=observables.name, detectors=0, observables=count, advice=advice)


def read_together(
    leader: tuple[ShotFile, Record], *followers: tuple[ShotFile, Record] | None
) -> Iterator[tuple[Any, ...]]:
    """Batches from files of the same shots: the first shot's number, then each file's bits, or None for no file."""
    with contextlib.ExitStack() as stack:
        batches = stack.enter_context(contextlib.closing(_batches(*leader)))
        others = [None if follower is None else _Follower(stack, *follower, leader[0]) for follower in followers]
        # Editors add and trim empty lines, which in hits are shots. A file of any other format settles their number.
        is_uncertain = all(file[0].format == "hits" for file in (leader, *followers) if file)
        first = empty = last_busy = 0
        for bits in batches:
            files = [bits, *(None if other is None else other.take(first, len(bits)) for other in others)]
            if is_uncertain:
                busy = np.flatnonzero(np.any([one.any(axis=1) for one in files if one is not None], axis=0))
                empty, last_busy = empty + len(bits) - len(busy), first + int(busy[-1]) + 1 if len(busy) else last_busy
            yield first, *files
            first += len(bits)
        for other in filter(None, others):
            other.check_end(first)
    if empty:
        _log.warning(
            "Read %s shots from %s, counting its empty lines (%s, with %s at the end) as shots without events. "
            "Check that the run had that many, since editors add and trim such lines.",
            *(f"{first:,}", leader[0].name, f"{empty:,}", f"{first - last_busy:,}"),
        )


class _Follower:
    """A file whose shots are handed out in the batches of another."""

    def __init__(self, stack: contextlib.ExitStack, source: ShotFile, record: Record, leader: ShotFile) -> None:
        self._source, self._leader = source, leader
        self._batches = stack.enter_context(contextlib.closing(_batches(source, record)))
        self._held = np.zeros((0, record.bits), np.uint8)

    def take(self, first: int, shots: int) -> Bytes:
        while len(self._held) < shots:
            if (more := next(self._batches, None)) is None:
                raise _unequal(self._source, self._leader, first + len(self._held))
            self._held = np.concatenate([self._held, more])
        taken, self._held = self._held[:shots], self._held[shots:]
        return taken

    def check_end(self, shots: int) -> None:
        if len(self._held) or next(self._batches, None) is not None:
            raise _unequal(self._leader, self._source, shots)


def _unequal(shorter: ShotFile, longer: ShotFile, shots: int) -> ValueError:
    blank = " In the hits format an empty line is a shot." if "hits" in (shorter.format, longer.format) else ""
    return ValueError(
        f"{shorter.name} ends after {shots} shots, but {longer.name} has more. "
        f"Give files of the same run, whole, and check both formats.{blank}"
    )


def _batches(source: ShotFile, record: Record) -> Generator[Bytes, None, None]:
    if source.format not in PARSERS:
        raise ValueError(f"{source.format!r} is not a format of shots. Use one of {', '.join(FORMATS)}.")
    if record.bits == 0:
        raise ValueError(f"The model has no {record.kind}s, so {source.name} can hold none. Declare them in it.")
    with contextlib.nullcontext(sys.stdin.buffer) if source.path is None else open(source.path, "rb") as stream:
        chunks = iter(functools.partial(cast(io.BufferedReader, stream).read1, _CHUNK_BYTES), b"")
        head = next(chunks, b"")
        if source.format not in ("b8", "r8", "ptb64"):
            if _is_binary(head[:4096]):
                raise ValueError(
                    f"{source.name} is not text, but its format is given as {source.format}. "
                    f"Try b8, r8 or ptb64 with {source.flag}."
                )
        elif _TEXT.match(head[:4096]):
            if source.format != "r8":
                raise ValueError(
                    f"{source.name} is text, but its format is given as {source.format}. "
                    f"Try 01, hits or dets with {source.flag}."
                )
            # A quiet shot of r8 is one byte, its width, which may be a digit. Real text soon overruns a shot.
            record = dataclasses.replace(
                record, advice=f"{record.advice} The file looks like text: try 01, hits or dets."
            )
        if source.is_rereadable:
            check_length(os.fstat(stream.fileno()).st_size, source.format, record)
        yield from PARSERS[source.format](
            itertools.chain([head], chunks), dataclasses.replace(record, flag=source.flag)
        )


def _is_binary(head: bytes) -> bool:
    """Whether the bytes hold control characters, however they are read as text."""
    readings = (head.decode(encoding, errors="ignore") for encoding in ("utf-8", text_encoding(head)))
    return len(head) >= 4 and all(re.search(r"[\x00-\x08\x0e-\x19]", text) for text in readings)


def format_flips(flips: Bools, format: str) -> bytes:
    """Observable flips, shape (shots, observables), in one of Stim's formats.

    >>> format_flips(np.array([[False, True], [False, False]]), "dets")
    b'shot L1\\nshot\\n'
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flips")
        stim.write_shot_data_file(data=flips, path=path, format=format, num_observables=flips.shape[1])
        return path.read_bytes()
