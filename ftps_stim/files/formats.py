"""Parsers for Stim's result formats that take a stream in pieces and know which shot they are at.

Stim's own readers take a whole named file, and their errors do not say where the fault is.
"""

import dataclasses
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from ftps_stim.arrays import Bools, Bytes, Ints
from ftps_stim.files.text import decode_text

_BATCH_SHOTS = 4096
_BATCH_BITS = 2**23
_CONVINCING_EVENTS = 30
"""Chance does not leave a set of places empty where this many events were due."""
_NEWLINE = ord("\n")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
    """What each shot of a stream must hold: its detectors, then its observables.

    Attributes:
        name: The stream's name, for messages.
        advice: What to try if the shots are of another width.
        lookalikes: Better advice for some widths, which are those of other records of the same circuit.
        kind: What stands in the place of detectors, such as "measurement".
        flag: The one that gives the stream's format.
    """

    name: str
    detectors: int
    observables: int
    advice: str
    lookalikes: Mapping[int, str] = dataclasses.field(default_factory=dict)
    kind: str = "detector"
    flag: str = "--in_format"

    @property
    def bits(self) -> int:
        return self.detectors + self.observables

    @property
    def batch(self) -> int:
        """The most shots to hold at once."""
        return max(1, min(_BATCH_SHOTS, _BATCH_BITS // self.bits))

    def fault(self, shot: int, place: str, cause: str) -> ValueError:
        return ValueError(f"{self.name}, shot {shot} ({place}): {cause}")

    def misfit(self, shot: int, place: str, cause: str, *, width: int = 0) -> ValueError:
        counts = {self.kind: self.detectors, "observable": self.observables}
        held = " and ".join(f"{count} {kind}{'s' * (count != 1)}" for kind, count in counts.items() if count)
        advice = self.lookalikes.get(width, self.advice)
        return self.fault(shot, place, f"{cause} Each shot should hold {held}. {advice}")


Parser = Callable[[Iterable[bytes], Record], Iterator[Bytes]]
"""Turns chunks of a stream, cut anywhere, into batches of shots with one byte, 0 or 1, for each bit."""


def check_length(length: int, format: str, record: Record) -> None:
    """Refuses a whole stream of `length` bytes that cannot be a whole number of shots."""
    if format in ("b8", "ptb64"):
        size, shots = _unit(format, record)
        whole, left = divmod(length, size)
        if left:
            unit = "this shot" if shots == 1 else "this group of 64 shots"
            cause = f"the data ends after {left} of the {size} bytes of {unit}, so it is cut off or of another width."
            raise record.misfit(whole * shots, f"byte {whole * size}", cause)


def _unit(format: str, record: Record) -> tuple[int, int]:
    """The bytes and the shots in one unit of a fixed-width format."""
    return ((record.bits + 7) // 8, 1) if format == "b8" else (record.bits * 8, 64)


def _units(chunks: Iterable[bytes], format: str, record: Record) -> Iterator[Bytes]:
    size, shots = _unit(format, record)
    step = max(1, record.batch // shots)
    held, length = b"", 0
    for chunk in chunks:
        length += len(chunk)
        held += chunk
        whole = len(held) // size
        units = np.frombuffer(held, np.uint8, whole * size).reshape(whole, size)
        for start in range(0, whole, step):
            yield units[start : start + step]
        held = held[whole * size :]
    check_length(length, format, record)


class _Framing:
    """Notices b8 data of a lookalike's width, whose padding then leaves regular gaps among the events."""

    def __init__(self, record: Record) -> None:
        self._record, self._seen = record, 0
        self._expected = {width: 0.0 for width in record.lookalikes if width % 8}

    def watch(self, bits: Bytes) -> None:
        for width in list(self._expected):
            period = width + -width % 8
            ends = np.arange(period - self._seen % period, bits.size + 1, period)
            padding = ends[:, None] + np.arange(width - period, 0)
            self._expected[width] += float(bits.mean(axis=0)[padding % bits.shape[1]].sum())
            if bits.ravel()[padding].any() or self._seen > 2**24:
                del self._expected[width]
            elif self._expected[width] > _CONVINCING_EVENTS:
                _log.warning(
                    "%s has the padding of shots of %d bits, not %d, so it is probably misread. %s",
                    self._record.name,
                    width,
                    self._record.bits,
                    self._record.lookalikes[width],
                )
                del self._expected[width]
        self._seen += bits.size


def _b8(chunks: Iterable[bytes], record: Record) -> Iterator[Bytes]:
    done, framing = 0, _Framing(record)
    for rows in _units(chunks, "b8", record):
        bits = np.unpackbits(rows, axis=1, bitorder="little")
        if bits[:, record.bits :].any():
            row, bit = np.argwhere(bits[:, record.bits :])[0]
            place = f"byte {(done + row + 1) * rows.shape[1] - 1}"
            raise record.misfit(done + row, place, f"bit {record.bits + bit} is set, but it is padding.")
        done += len(rows)
        framing.watch(bits)
        yield bits[:, : record.bits]


def _ptb64(chunks: Iterable[bytes], record: Record) -> Iterator[Bytes]:
    for groups in _units(chunks, "ptb64", record):
        bits = np.unpackbits(groups, axis=1, bitorder="little").reshape(len(groups), record.bits, 64)
        yield bits.transpose(0, 2, 1).reshape(-1, record.bits)


def _r8(chunks: Iterable[bytes], record: Record) -> Iterator[Bytes]:
    # A byte is a run of zeros and then a one, except that 255 has no one. Each shot ends with an extra one.
    span = record.bits + 1
    held, done, offset = b"", 0, 0
    for chunk in chunks:
        held += chunk
        runs = np.frombuffer(held, np.uint8)
        is_one = runs != 255
        reached = np.cumsum(runs.astype(np.int64) + is_one)
        shot, bit = np.divmod(reached - 1, span)
        ends = is_one & (bit == record.bits)
        finished = np.cumsum(ends)
        overrun = np.flatnonzero(reached // span != finished)
        if len(overrun):
            first = overrun[0]
            raise record.misfit(done + finished[first], f"byte {offset + first}", "a run of zeros passes its end.")
        whole = int(ends.sum())
        events = is_one & ~ends
        yield from _scatter(shot[events], bit[events], whole, record)
        used = int(np.searchsorted(finished, whole)) + 1 if whole else 0
        held, done, offset = held[used:], done + whole, offset + used
    if held:
        raise record.misfit(done, f"byte {offset}", "the data ends inside this shot, so it is cut off or too narrow.")


def _scatter(shot: Ints, bit: Ints, shots: int, record: Record) -> Iterator[Bytes]:
    """The first `shots` shots in batches, from the places of their ones in order of shot."""
    for start in range(0, shots, record.batch):
        bits = np.zeros((min(record.batch, shots - start), record.bits), np.uint8)
        low, high = np.searchsorted(shot, [start, start + len(bits)])
        bits[shot[low:high] - start, bit[low:high]] = 1
        yield bits


def _lines(chunks: Iterable[bytes], record: Record) -> Iterator[bytes]:
    """Runs of whole lines as UTF-8, then any last line that has no ending, or the start of an impossibly long one."""
    held = b""
    for text in decode_text(chunks, name=record.name):
        held += text.replace("\xa0", " ").encode()
        lines, ending, held = held.rpartition(b"\n")
        if ending:
            yield lines + ending
        if len(held) > 32 * record.bits + 4096:
            break
    if held.strip():
        yield held


def _01(chunks: Iterable[bytes], record: Record) -> Iterator[Bytes]:
    done, line = 0, 1
    for lines in _lines(chunks, record):
        # Tables of bits, as NumPy or a spreadsheet saves them, mean the same as Stim's unbroken lines.
        text = lines.translate(None, b' \t,;"').removesuffix(b"\n") + b"\n"
        codes = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(codes == _NEWLINE)
        widths = np.diff(ends, prepend=-1) - 1
        strange = text.translate(None, b"01\n")
        first_strange = np.searchsorted(ends, text.find(strange[:1])) if strange else len(ends)
        row = int(np.flatnonzero((widths != 0) & (widths != record.bits)).min(initial=first_strange))
        if row < len(ends):
            shot, place = done + int(np.count_nonzero(widths[:row])), f"line {line + row}"
            if row == first_strange:
                raise record.fault(shot, place, _not_format(lines.split(b"\n")[row], "01", b"0010", record.flag))
            cut = "" if lines.endswith(b"\n") or widths[row] > record.bits else ", so it may be cut off"
            raise record.misfit(shot, place, f"the line has {widths[row]} bits{cut}.", width=int(widths[row]))
        bits = np.frombuffer(text.replace(b"\n", b""), np.uint8).reshape(-1, record.bits) & np.uint8(1)
        for start in range(0, len(bits), record.batch):
            yield bits[start : start + record.batch]
        done, line = done + len(bits), line + len(ends)


_SEPARATORS = bytes.maketrans(b'\t,;"', b"    ")
_SWAP_LETTERS = bytes.maketrans(b"MD", b"DM")
_ONLY_DIGITS = bytes(code if chr(code) in "0123456789" else ord(" ") for code in range(256))
_GOOD_LINES = {
    "hits": re.compile(rb"(?: *+(?:\d{1,18}+(?!\d) *+)*+\n)*+"),
    "dets": re.compile(rb"(?: *+(?:shot(?: ++[DL]\d{1,18}+)*+ *+)?+\n)*+"),
}
_EXAMPLES = {"hits": b"2,17", "dets": b"shot D2 D17"}


def _sparse(chunks: Iterable[bytes], record: Record, format: str) -> Iterator[Bytes]:
    done, line = 0, 1
    # Stim writes M, not D, before any bit that is no detector or observable.
    letters = None if record.kind == "detector" else _SWAP_LETTERS
    for lines in _lines(chunks, record):
        text = lines.translate(_SEPARATORS).translate(letters)
        good = match.end() if (match := _GOOD_LINES[format].match(text)) else 0
        codes = np.frombuffer(b"\n" + text[:good], np.uint8)
        line_starts = np.flatnonzero(codes == _NEWLINE)
        # An empty line is a shot without events in hits, and nothing in dets.
        starts = line_starts[:-1] if format == "hits" else np.flatnonzero(codes == ord("s"))
        is_digit = (codes >= ord("0")) & (codes <= ord("9"))
        before = np.flatnonzero(is_digit[1:] & ~is_digit[:-1])
        index = np.fromstring(text[:good].translate(_ONLY_DIGITS), np.int64, sep=" ") if len(before) else before
        shot = np.searchsorted(starts, before, side="right") - 1
        is_observable = codes[before] == ord("L")
        limit = record.bits if format == "hits" else np.where(is_observable, record.observables, record.detectors)
        bit = index + is_observable * record.detectors
        outside = index >= limit
        faulty = np.flatnonzero(outside | _repeated(np.where(outside, -1, shot * record.bits + bit)))
        if len(faulty):
            first = faulty[0]
            entry = f"{chr(lines[before[first] - 1]) if format == 'dets' else 'bit '}{index[first]}"
            place = f"line {line - 1 + np.searchsorted(line_starts, before[first], side='right')}"
            if outside[first]:
                raise record.misfit(done + shot[first], place, f"there is no {entry}.")
            raise record.fault(done + shot[first], place, f"{entry} is listed twice. List it once, or not at all.")
        yield from _scatter(shot, bit, len(starts), record)
        done, line = done + len(starts), line + len(line_starts) - 1
        if good < len(text):
            if not text.endswith(b"\n") and _GOOD_LINES[format].fullmatch(text.rstrip(b"DL") + b"\n"):
                cause = "the line has no ending, so it may be cut off. If it is whole, end it with a line break."
            else:
                cause = _not_format(
                    lines[good:].partition(b"\n")[0], format, _EXAMPLES[format].translate(letters), record.flag
                )
            raise record.fault(done, f"line {line}", cause)


def _repeated(keys: Ints) -> Bools:
    repeated = np.zeros(len(keys), np.bool_)
    order = np.argsort(keys, kind="stable")
    repeated[order[1:]] = np.diff(keys[order]) == 0
    return repeated


def _not_format(line: bytes, format: str, example: bytes, flag: str) -> str:
    shown = line.decode(errors="replace").strip()
    if re.fullmatch(r"\d(\.\d+)?E\+\d+", shown, re.IGNORECASE):
        return f"{shown!r} is a line that a spreadsheet has rounded as a number. Use the file from before that."
    if re.match(r"shot\b.* M\d", shown) and b"M" not in example:
        return "the line lists measurements. Give them with --measurements, or turn them into events with `stim m2d`."
    odd = re.search(r"[^01 ,;\t]", shown) if format == "01" else None
    start = max(0, odd.start() - 20) if odd else 0
    excerpt = f"{'...' * (start > 0)}{shown[start : start + 40]}{'...' * (len(shown) > start + 40)}"
    return (
        f"{excerpt!r} is not in the {format} format, whose lines look like {example.decode()!r}. "
        f"Mend it, or name its format with {flag}."
    )


PARSERS: dict[str, Parser] = {
    "01": _01,
    "b8": _b8,
    "r8": _r8,
    "hits": lambda chunks, record: _sparse(chunks, record, "hits"),
    "dets": lambda chunks, record: _sparse(chunks, record, "dets"),
    "ptb64": _ptb64,
}
