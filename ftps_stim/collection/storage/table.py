"""A file in sinter's CSV format, as programs, people and spreadsheets save it."""

import contextlib
import csv
import dataclasses
import decimal
import json
import math
import os
import re
from typing import Any

from ftps_stim.collection.storage import pieces
from ftps_stim.collection.storage.rows import COLUMNS, HEADER, SPREADSHEET_CELL, Row, damaged
from ftps_stim.files.text import read_text

_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'\u2019\s])\d{3}(\1\d{3})*")
# An index that pandas wrote has no name, and gets this one if the file goes through pandas again.
_UNNAMED = re.compile(r"unnamed:_[\d.]+")
# What precedes a header on its line is either the names of more columns, or the end of another file.
_MORE_COLUMNS = re.compile(r"(?! *\d)[^{]*,")
# pandas saves null as an empty cell, and both it and spreadsheets put true and false in capitals.
_RESPELLED = {"": None, "true": True, "false": False}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Table:
    """The contents of one file.

    Attributes:
        rows: Its whole rows.
        torn: The places of rows that were cut off as they were written: the last of the file, or of a file in it.
        remarks: The place of a title, comment or column that is no part of the format, if there is one.
    """

    rows: list[Row]
    torn: list[str]
    remarks: str | None


class _CutOffError(ValueError):
    """A row that ends too soon."""


def read_table(path: str | os.PathLike[str]) -> Table:
    """Reads a file. Damage is refused with its place, except for a last row that was cut off."""
    lines = read_text(path).split("\n")
    if len(lines) == 1 and HEADER.startswith(lines[0].rstrip("\0")):
        return Table(rows=[], torn=[], remarks=None)
    rows: list[Row] = []
    columns: list[str] = []
    torn: list[str] = []
    last_rows: list[Row] = []
    delimiter, remarks = ",", None
    for number, whole_line in enumerate(lines, start=1):
        place = f"{path}, line {number}"
        # A file without its final newline leaves the next file's header on the same line when they are joined.
        before = whole_line.removesuffix(HEADER)
        is_joined = before != whole_line and not _MORE_COLUMNS.fullmatch(before)
        for line in [before, HEADER] if is_joined else [whole_line]:
            if not line.strip(' \t\r,;|"\x1a\xa0'):
                continue
            if header := _header(line, place):
                delimiter, columns = header
                last_rows += rows[-1:]
                remarks = remarks or (place if set(columns) - {*COLUMNS, ""} else None)
            elif not columns and line.count(",") >= len(COLUMNS) - 2 and '"{' in line:
                raise ValueError(f"{place}: this row has no header above it. Put this line first:\n{HEADER}")
            elif not columns or line.lstrip().startswith(("#", "```")):
                remarks = remarks or (None if line.startswith("sep=") else place)
            else:
                is_open = is_joined or number == len(lines)
                try:
                    rows.append(_row(line, delimiter, columns, place, is_open=is_open))
                except ValueError as error:
                    if not (is_open and isinstance(error, _CutOffError)):
                        raise damaged(place, str(error)) from None
                    torn.append(place)
    if not columns and remarks:
        raise ValueError(f"{path} is not a file of statistics: no line names the columns {', '.join(COLUMNS)}.")
    whole, unfinished = pieces.join(rows, last_rows=last_rows + rows[-1:])
    return Table(rows=whole, torn=torn + unfinished, remarks=remarks)


def _header(line: str, place: str) -> tuple[str, list[str]] | None:
    if "{" in line or "shots" not in line.lower():
        return None
    for delimiter in ",;\t|":
        names = [re.sub(r"[ -]", "_", name.strip().strip('"').strip().lower()) for name in line.split(delimiter)]
        if {"shots", "errors"} <= set(names):
            if "error_rate" in names and "custom_counts" not in names:
                raise ValueError(f"{place}: this is a report. Give the statistics that it was made from.")
            for name in COLUMNS:
                if names.count(name) > 1 or (name not in names and name != "custom_counts"):
                    raise ValueError(
                        f"{place}: the header has {names.count(name)} columns named {name}. "
                        f"It needs one each of {', '.join(COLUMNS)}."
                    )
            return delimiter, ["" if _UNNAMED.fullmatch(name) else name for name in names]
    return None


def _row(line: str, delimiter: str, columns: list[str], place: str, *, is_open: bool) -> Row:
    """Parses a line; `is_open` says that no newline follows it."""
    # `sinter combine` can write a field longer than the csv module reads by default.
    limit = csv.field_size_limit(len(line) + 1)
    try:
        fields = next(csv.reader([line.rstrip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise _CutOffError("the row is cut off or has a stray quote") from None
    finally:
        csv.field_size_limit(limit)
    if any(fields[len(columns) :]):
        raise ValueError(f"the row has {len(fields)} fields, but the header has {len(columns)}")
    cells = {name: field.strip() for name, field in zip(columns, fields, strict=False)}
    missing = [name for name in COLUMNS if name in columns and name not in cells]
    if missing and (is_open or missing != ["custom_counts"]):
        raise _CutOffError(f"the row ends before its {missing[0]}")
    if is_open and not cells.get("custom_counts") and cells["decoder"].startswith("ftps-"):
        raise _CutOffError("the row ends before its custom_counts")

    counts = _parse_json(cells, "custom_counts") if cells.get("custom_counts") else {}
    if not isinstance(counts, dict) or not all(type(count) is int for count in counts.values()):
        raise ValueError("custom_counts is not a JSON object of whole numbers")
    shots, errors, discards = (_whole_number(cells, name) for name in ("shots", "errors", "discards"))
    if errors + discards > shots:
        raise ValueError(f"its {errors:,} errors and {discards:,} discards are more than its {shots:,} shots")
    if not cells["strong_id"] or re.fullmatch(r"\d([.,]\d+)?E\+\d+", cells["strong_id"]):
        raise ValueError(f"the strong_id is {cells['strong_id']!r}, so the row's task is unknown")
    return Row(
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=_seconds(cells["seconds"]),
        decoder=cells["decoder"],
        strong_id=cells["strong_id"],
        metadata=_parse_json(cells, "json_metadata"),
        counts=counts,
        place=place,
    )


def _parse_json(cells: dict[str, str], name: str) -> Any:
    if (word := cells[name].lower()) in _RESPELLED:
        return _RESPELLED[word]
    try:
        return json.loads(cells[name])
    except (ValueError, RecursionError):
        if SPREADSHEET_CELL - 10 <= len(cells[name]) <= SPREADSHEET_CELL:
            raise _CutOffError(f"{name} stops at the {SPREADSHEET_CELL:,} characters of a spreadsheet's cell") from None
        # A cut between the two quotes that stand for one leaves a field that looks closed.
        raise _CutOffError(f"{name} is not JSON: it begins {cells[name][:40]!r}") from None


def _whole_number(cells: dict[str, str], name: str) -> int:
    """A count in any spelling. One that is misread or rounded is caught when the histogram does not add up to it."""
    text = cells[name]
    with contextlib.suppress(decimal.InvalidOperation):
        number = decimal.Decimal(re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else _with_decimal_point(text))
        if 0 <= number < 2**63 and number == int(number):
            return int(number)
    raise ValueError(f"{name} is {text!r}, which is not a count")


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (seconds := float(_with_decimal_point(text))) < math.inf:
            return seconds
    raise ValueError(f"seconds is {text!r}, which is not a time")


def _with_decimal_point(text: str) -> str:
    """Takes the last point or comma as the decimal mark, and drops the marks that group digits."""
    return re.sub(r"['\u2019\s]|[.,](?=.*[.,])", "", text).replace(",", ".")
