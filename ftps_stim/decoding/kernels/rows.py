"""Reads the `arrays` of a `Lists`, which has a row for each shot, edge or error."""

from ftps_stim.arrays import Ints, Rows
from ftps_stim.compiled import kernel


@kernel
def row(rows: Rows, index: int) -> Ints:
    """The items of one row. Only a `kernel` may call this, since an `inner` function does not count references."""
    starts, items = rows
    return items[starts[index] : starts[index + 1]]


@kernel
def row_count(rows: Rows) -> int:
    return len(rows[0]) - 1
