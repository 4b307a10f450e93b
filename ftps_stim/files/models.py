"""Circuits and detector error models from files."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import stim

from ftps_stim import tags
from ftps_stim.files.text import PathLike, decode_text, text_encoding
from ftps_stim.limits import check_gates, check_size
from ftps_stim.model.t_gates.gates import TGates, UncoveredError

_KINDS = {stim.Circuit: "a Stim circuit", stim.DetectorErrorModel: "a detector error model"}
_STIM_ERRORS = (ValueError, IndexError)
_MAX_NESTING = 100
_MAX_DIGITS = 19
_BRACE = re.compile(r"\[[^]\n]*|#.*|(?:(?<!\d)(\d++)\s*+)?([{}])")
# Clifft's probe changes no state and records nothing.
_EXPECTATION = re.compile(r"^[ \t]*EXP_VAL\b.*", re.MULTILINE | re.IGNORECASE)
_TAG_OR_COMMENT = re.compile(rb"(\[[^\]\r\n]*\]?)|#[^\r\n\0]*")


def read_circuit(path: PathLike) -> stim.Circuit:
    """The circuit in a `.stim` file, if it is within the size limits. `T` and `T_DAG` become `S[T]` and `S_DAG[T]`."""
    return _read(path, stim.Circuit, other=stim.DetectorErrorModel)


def read_dem(path: PathLike) -> stim.DetectorErrorModel:
    """The detector error model in a `.dem` file, if it is within the size limits."""
    return _read(path, stim.DetectorErrorModel, other=stim.Circuit)


def _read(path: PathLike, parse: Callable[[str], Any], *, other: Callable[[str], Any]) -> Any:
    name, data = os.fspath(path), Path(path).read_bytes()
    if not data.isascii() and text_encoding(data) == "utf-8":
        # Stim skips a comment unread, so an editor's code page does no harm there.
        data = _TAG_OR_COMMENT.sub(rb"\1", data)
    # Stim's parser never returns from a tag that is still open at the end of its input.
    text = "".join(decode_text([data], name=name)).replace("\xa0", " ") + "\n"
    if "\0" in text:
        raise ValueError(f"{name} holds zero bytes, so it is damaged or is not text. Give {_KINDS[parse]}.")
    _check_blocks(name, text)
    written = text
    if parse is stim.Circuit:
        text = _EXPECTATION.sub("", tags.with_tagged_t_gates(text))
        with _naming(name):
            check_gates(text)
    try:
        model = parse(text)
    except _STIM_ERRORS as error:
        if _parses(other, tags.with_tagged_t_gates(text)):
            raise ValueError(f"{name} is {_KINDS[other]}, but {_KINDS[parse]} is needed here.") from None
        raise ValueError(f"{name}{_faulty_line(parse, text)} is not {_KINDS[parse]}: {error}") from None
    if len(model) == 0:
        raise ValueError(f"{name} holds no instructions. Give {_KINDS[parse]}.")
    with _naming(name):
        check_size(model)
        try:
            if parse is stim.Circuit and tags.has_t_gates(model):
                TGates.of(model)
        except UncoveredError as error:
            raise ValueError(error.in_text(written)) from None
    return model


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _check_blocks(name: str, text: str) -> None:
    """Refuses what Stim's parser mishandles: it overflows its stack on deep blocks, and wraps a count at 2**64."""
    depth = 0
    for count, brace in _BRACE.findall(text) if "{" in text else []:
        depth += (brace == "{") - (brace == "}")
        if depth > _MAX_NESTING:
            raise ValueError(f"{name} nests repeat blocks more than {_MAX_NESTING} deep. Flatten some of them.")
        if len(count.lstrip("0")) > _MAX_DIGITS:
            raise ValueError(f"{name} repeats a block {count[:40]} times, which Stim cannot count. Use fewer rounds.")


def _parses(parse: Callable[[str], Any], text: str) -> bool:
    with contextlib.suppress(*_STIM_ERRORS):
        parse(text)
        return True
    return False


def _faulty_line(parse: Callable[[str], Any], text: str) -> str:
    """The first line that is wrong by itself, which Stim's messages do not give."""
    for number, line in enumerate(text.split("\n"), start=1):
        code = line.partition("#")[0].strip()
        if code != "}" and not _parses(parse, line + ("\n}\n" if code.endswith("{") else "\n")):
            return f", line {number} ({line.strip()[:40]!r}),"
    return ""
