"""A row that is too long for a spreadsheet's cell, as several rows that add up to it.

The first piece has the shots, and the others only more keys, so sinter's sum of them is the row. Each says which piece
of which row it is, and that key survives the sum. So a piece that is lost or repeated always shows.
"""

import collections
import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping, Sequence

from ftps_stim.collection.storage.rows import SPREADSHEET_CELL, Row

FORMAT_VERSION = 4
"""The first format with pieces."""

_PIECE = re.compile(r"piece=([0-9a-f]+):(\d+)/(\d+)")
# This leaves a cell room for its braces and its piece= key.
_ROOM = SPREADSHEET_CELL - 100


def split(row: Row) -> list[Row]:
    """The row itself if it fits, and else its pieces."""
    if len(json.dumps(row.counts, separators=(",", ":"))) <= _ROOM:
        return [row]
    counts = collections.Counter(row.counts)
    for version in range(1, FORMAT_VERSION):
        counts[f"ftps={FORMAT_VERSION}"] += counts.pop(f"ftps={version}", 0)
    shares: list[dict[str, int]] = []
    room = 0
    # Labels come first, so that an earlier release meets the format before anything that it cannot read.
    for key, count in sorted((+counts).items(), key=lambda item: (not item[0].startswith("ftps="), "=" not in item[0])):
        if (length := len(f"{json.dumps(key)}:{count},")) > room:
            shares.append({})
            room = _ROOM
        shares[-1][key] = count
        room -= length
    name = hashlib.sha256(row.line().encode()).hexdigest()[:12]
    later = dataclasses.replace(row, shots=0, errors=0, discards=0, seconds=0.0)
    return [
        dataclasses.replace(row if number == 1 else later, counts=share | {f"piece={name}:{number}/{len(shares)}": 1})
        for number, share in enumerate(shares, start=1)
    ]


def join(rows: Sequence[Row], *, last_rows: Sequence[Row] = ()) -> tuple[list[Row], list[str]]:
    """The whole rows, and the places of those that a crash left unfinished. Any other missing piece is refused.

    A crash leaves the first pieces of a row, and they end at one of `last_rows`, after which its file has nothing.
    """
    groups: dict[object, list[Row]] = collections.defaultdict(list)
    for index, row in enumerate(rows):
        names = _incomplete(row.counts)
        groups[(row.strong_id, names) if names else index].append(row)
    whole, unfinished = [], []
    for group in groups.values():
        row = _sum(group)
        if not _incomplete(row.counts):
            whole.append(row)
        elif group[-1] in last_rows and _are_first_pieces(group):
            unfinished.append(row.place)
        else:
            raise ValueError(
                f"{row.place}: this is part of a long row, one of whose pieces is missing or repeated. Restore the "
                f"file, or delete what is left ({'; '.join(one.place for one in group)}); a job then samples its "
                f"shots again."
            )
    return whole, unfinished


def _pieces(counts: Mapping[str, int]) -> list[re.Match[str]]:
    return [match for key in counts if key.startswith("piece=") and (match := _PIECE.fullmatch(key))]


def _incomplete(counts: Mapping[str, int]) -> frozenset[str]:
    """The names of the long rows of which these counts do not hold each piece equally often."""
    copies: dict[tuple[str, int], list[int]] = collections.defaultdict(list)
    for match in _pieces(counts):
        copies[match[1], int(match[3])].append(counts[match[0]])
    return frozenset(name for (name, needed), held in copies.items() if len(held) != needed or len(set(held)) > 1)


def _are_first_pieces(group: Sequence[Row]) -> bool:
    numbers = [int(match[2]) for row in group for match in _pieces(row.counts)]
    return numbers == list(range(1, len(group) + 1))


def _sum(group: Sequence[Row]) -> Row:
    counts = collections.Counter(group[0].counts)
    for row in group[1:]:
        counts.update(row.counts)
    columns = [(row.shots, row.errors, row.discards, row.seconds) for row in group]
    shots, errors, discards, seconds = map(sum, zip(*columns, strict=True))
    first = max(group, key=lambda row: row.shots)
    return dataclasses.replace(first, shots=shots, errors=errors, discards=discards, seconds=seconds, counts=counts)
