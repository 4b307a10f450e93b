"""The rows of a file in sinter's CSV format, as programs, people and spreadsheets save it."""

import csv
import dataclasses
import decimal
import json
import math
import os
import re
from typing import Any

from ftps_stim.files.text import read_text

COLUMNS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
HEADER = "     shots,    errors,  discards, seconds,decoder,strong_id,json_metadata,custom_counts"

_SPREADSHEET_CELL = 32_767
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'\u2019\s])\d{3}(\1\d{3})*")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Row:
    """One row, with the meaning of its custom counts left open. `place` names its file and line."""

    shots: int
    errors: int
    discards: int
    seconds: float
    decoder: str
    strong_id: str
    metadata: Any
    counts: dict[str, int]
    place: str = ""

    @classmethod
    def of(cls, stats: Any, *, place: str) -> "Row":
        """The row of a `sinter.TaskStats`."""
        return cls(
            shots=int(stats.shots),
            errors=int(stats.errors),
            discards=int(stats.discards),
            seconds=float(stats.seconds),
            decoder=stats.decoder,
            strong_id=stats.strong_id,
            metadata=stats.json_metadata,
            counts={key: int(count) for key, count in stats.custom_counts.items()},
            place=place,
        )

    def line(self) -> str:
        """The row as sinter writes it, with its newline."""
        texts = [self.decoder, self.strong_id, _json(self.metadata), _json(self.counts) if self.counts else ""]
        quoted = ('"' + text.replace('"', '""') + '"' if re.search('[",]', text) else text for text in texts)
        return f"{self.shots:10},{self.errors:10},{self.discards:10},{self.seconds:8.3f},{','.join(quoted)}\n"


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
    delimiter, remarks = ",", None
    for number, whole_line in enumerate(lines, start=1):
        place = f"{path}, line {number}"
        # A file without its final newline leaves the next file's header on the same line when they are joined.
        is_joined = whole_line.endswith(HEADER)
        for line in [whole_line.removesuffix(HEADER), HEADER] if is_joined else [whole_line]:
            if not line.strip(' \t\r,;|"\x1a\xa0'):
                continue
            if header := _header(line, place):
                delimiter, columns = header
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
    return Table(rows=rows, torn=torn, remarks=remarks)


def damaged(place: str, cause: str) -> ValueError:
    """The refusal of a row that cannot be trusted."""
    return ValueError(f"{place}: {cause}. Restore the file, or delete that line; a job then samples its shots again.")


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
            return delimiter, names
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
    try:
        return json.loads(cells[name])
    except (ValueError, RecursionError):
        if _SPREADSHEET_CELL - 10 <= len(cells[name]) <= _SPREADSHEET_CELL:
            raise _CutOffError(
                f"{name} stops at the {_SPREADSHEET_CELL:,} characters of a spreadsheet's cell"
            ) from None
        # A cut between the two quotes that stand for one leaves a field that looks closed.
        raise _CutOffError(f"{name} is not JSON: it begins {cells[name][:40]!r}") from None


def _whole_number(cells: dict[str, str], name: str) -> int:
    """A count in any spelling. One that is misread or rounded is caught when the histogram does not add up to it."""
    text = cells[name]
    try:
        number = decimal.Decimal(re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else _with_decimal_point(text))
        if 0 <= number < 2**63 and number == int(number):
            return int(number)
    except decimal.InvalidOperation:
        pass
    raise ValueError(f"{name} is {text!r}, which is not a count")


def _seconds(text: str) -> float:
    try:
        if 0 <= (seconds := float(_with_decimal_point(text))) < math.inf:
            return seconds
    except ValueError:
        pass
    raise ValueError(f"seconds is {text!r}, which is not a time")


def _with_decimal_point(text: str) -> str:
    """Takes the last point or comma as the decimal mark, and drops the marks that group digits."""
    return re.sub(r"['\u2019\s]|[.,](?=.*[.,])", "", text).replace(",", ".")


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=True)
