"""The one place that decodes text, and the one way that whole files are written."""

import codecs
import contextlib
import errno
import itertools
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_ENCODINGS = ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"]
_MARK = "\ufeff"
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)")


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with no byte-order marks and every line ending as `\\n`."""
    return "".join(decode_text([Path(path).read_bytes()], name=os.fspath(path)))


def decode_text(chunks: Iterable[bytes], *, name: str) -> Iterator[str]:
    """Decodes a stream as `read_text` does a file. The chunks may be cut anywhere; `name` is for messages.

    >>> "".join(decode_text([b"\\xef\\xbb", b"\\xbf01\\r", b"\\n10"], name="shots.01"))
    '01\\n10'
    """
    rest, head = iter(chunks), b""
    while len(head) < 4 and (more := next(rest, None)) is not None:
        head += more
    encoding = text_encoding(head)
    decoder = codecs.getincrementaldecoder(encoding)()
    line, held = 1, ""
    for chunk in itertools.chain([head], rest, [None]):
        try:
            text = held + decoder.decode(chunk or b"", final=chunk is None)
        except UnicodeDecodeError as error:
            line += _plain(held + error.object[: error.start].decode(encoding)).count("\n")
            raise ValueError(
                f"{name}, line {line}: the byte 0x{error.object[error.start]:02x} is not {encoding.upper()} text. "
                f"If this is a whole, uncompressed text file, save it as UTF-8."
            ) from None
        # A carriage return at the end of a chunk may be half of a line ending.
        whole = text if chunk is None else text.rstrip("\r")
        held, text = text[len(whole) :], _plain(whole)
        line += text.count("\n")
        yield text


def text_encoding(head: bytes) -> str:
    """The encoding of text that opens with `head`, from its byte-order mark or the zeros in its first character."""
    for encoding in _ENCODINGS:
        if head.startswith(_MARK.encode(encoding)):
            return encoding
    for encoding in _ENCODINGS:
        pattern = [byte == 0 for byte in "a".encode(encoding)]
        if [byte == 0 for byte in head[: len(pattern)]] == pattern:
            return encoding
    return "utf-8"


def _plain(text: str) -> str:
    # Joining files leaves marks in the middle, and writing CRLF through a text-mode file doubles the CR.
    text = text.replace(_MARK, "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Replaces a file with `data` (text as UTF-8), or leaves it as it was."""
    with open_atomically(path) as file:
        file.write(data.encode() if isinstance(data, str) else data)


@contextlib.contextmanager
def open_atomically(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends without an error.

    A link is followed, and a pipe, a device or an open descriptor is written directly, never replaced.
    """
    if _DESCRIPTOR.fullmatch(os.fspath(path)) or (os.path.exists(path) and not os.path.isfile(path)):
        with open(path, "ab") as file:
            yield file
        return
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_not_an_input(output: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuses to write over a file that is being read, under whatever name."""
    for source in filter(None, inputs) if os.path.isfile(output) else ():
        if os.path.exists(source) and os.path.samefile(output, source):
            raise ValueError(
                f"Writing {os.fspath(output)} would replace the input {os.fspath(source)}. Choose another name."
            )
