"""The file that a job resumes from and saves into."""

import collections
import contextlib
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ftps_stim.collection.statistics import Statistics, decoding_difference, is_ours, merge_rows, to_row
from ftps_stim.collection.storage.lock import locked
from ftps_stim.collection.storage.rows import HEADER, Row, Table, read_table
from ftps_stim.files.text import PathLike, write_atomically

_MOST_ROWS = 32
"""A task's rows for one rule are merged when there are this many, which bounds the file and `sinter combine`'s keys."""

_PLAIN_ROW = re.compile(rb" *\d+, *\d+, *\d+, *\d+(\.\d+)?,[ -~]*\r?")
_log = logging.getLogger(__name__)


class Store:
    """The statistics of a job by strong id, in memory only. It starts with `rows`, which came from `name`."""

    def __init__(self, rows: Iterable[Row] = (), *, name: str = "") -> None:
        self._name = name
        merged = merge_rows(filter(is_ours, rows))[0]
        first = {one.strong_id: one for one in reversed(merged)}
        # Stock sinter can put shots that were decoded differently under one strong id.
        differences = ((one.strong_id, decoding_difference(first[one.strong_id], one)) for one in merged)
        self._mixed = {strong_id: difference for strong_id, difference in differences if difference}
        self.statistics = {one.strong_id: one for one in merged if one.strong_id not in self._mixed}

    def check(self, fresh: Iterable[Statistics]) -> None:
        """Refuses a job whose shots, of which `fresh` is a labelled sample, could not be added to those held."""
        for one in fresh:
            old = self.statistics.get(one.strong_id, one)
            if difference := self._mixed.get(one.strong_id) or decoding_difference(old, one):
                raise ValueError(
                    f"{self._name} holds shots of this task under {one.decoder}, but they and the new ones would be "
                    f"decoded {difference}, and cannot be added. The file still opens as it is. "
                    f"Collect into another one."
                )

    def begin(self) -> None:
        """Gets ready for `add`, mending a torn last row. Until then, nothing is changed."""

    def add(self, added: Sequence[Statistics]) -> None:
        """Adds new shots."""
        for one in added:
            old = self.statistics.get(one.strong_id)
            self.statistics[one.strong_id] = one if old is None else old + one

    def tidy(self) -> None:
        """Leaves one row for each task and rule."""


class _FileStore(Store):
    """Appends whole rows, and replaces the file only in one step, so a crash can do no more than tear the last row."""

    def __init__(self, path: Path, is_locked: Callable[[], bool]) -> None:
        self._path, self._is_locked = path, is_locked
        data = path.read_bytes() if path.exists() else b""
        self._size = len(data)
        self._is_plain = _is_plain(data)
        table = read_table(path) if data else Table(rows=[], torn=[], remarks=None)
        super().__init__(table.rows, name=str(path))
        self._remarks, self._torn = table.remarks, table.torn
        self._foreign_lines = [row.line() for row in table.rows if not self._is_merged(row)]
        self._lines: dict[str, str] = {}
        self._rows = collections.Counter(row.strong_id for row in table.rows if self._is_merged(row))

    def begin(self) -> None:
        if self._remarks:
            raise ValueError(
                f"{self._remarks}: this title, comment or extra column would be lost when the job saves. "
                f"Remove it, or collect into another file and read the two together."
            )
        if self._path.exists() and not os.access(self._path, os.W_OK):
            raise ValueError(f"{self._path} is read-only. Make it writable, or collect into another file.")
        if self._torn or not self._is_plain:
            if not self._rewrite():
                raise ValueError(f"Another program is writing {self._path}. Wait for it, or collect into another file.")
            while self._torn:
                _log.warning("%s: the last row was cut off. Its shots are sampled again.", self._torn.pop(0))

    def add(self, added: Sequence[Statistics]) -> None:
        super().add(added)
        for one in added:
            self._lines.pop(one.strong_id, None)
            self._rows[one.strong_id] += 1
        data = "".join(to_row(one).line() for one in added).encode()
        try:
            self._append(data)
        except OSError as error:
            raise OSError(
                error.errno,
                f"{self._path} cannot be written: {error.strerror}. What it holds is intact; "
                f"once that is put right, the same command continues.",
            ) from None
        self._size += len(data)
        if self._rows.total() >= len(self._rows) + _MOST_ROWS * len(added):
            self.tidy()

    def tidy(self) -> None:
        if self._rows.total() > len(self._rows):
            # Every shot is saved already, so a disk with no room for a second copy need not stop the job.
            with contextlib.suppress(OSError):
                self._rewrite()

    def _is_merged(self, row: Row) -> bool:
        return is_ours(row) and row.strong_id not in self._mixed

    def _append(self, data: bytes) -> None:
        with open(self._path, "ab", buffering=0) as file:
            size = file.tell()
            if size < self._size:
                raise OSError(0, "another program removed or shortened it")
            if not self._is_locked():
                raise OSError(0, "another job took it over while this one was stalled")
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size)
                raise

    def _rewrite(self) -> bool:
        for strong_id in self.statistics.keys() - self._lines.keys():
            self._lines[strong_id] = to_row(self.statistics[strong_id]).line()
        data = "".join([HEADER, "\n", *self._foreign_lines, *map(self._lines.__getitem__, self.statistics)]).encode()
        # Stock sinter takes no lock, so it shows only by rows that we did not write.
        if self._size != (self._path.stat().st_size if self._path.exists() else 0) or not self._is_locked():
            return False
        write_atomically(self._path, data)
        self._size, self._is_plain, self._rows = len(data), True, collections.Counter(list(self.statistics))
        return True


@contextlib.contextmanager
def open_store(path: PathLike | None) -> Iterator[Store]:
    """Reads and checks the file at `path`, if any, and keeps other jobs from it until the block ends."""
    if path is None:
        yield Store()
        return
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file. Name a file for the statistics, such as stats.csv.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with locked(target) as is_locked:
        yield _FileStore(Path(path).absolute(), is_locked)


def read_only(paths: Sequence[PathLike], *, besides: PathLike | None) -> Store:
    """The statistics in other files than the job's own, which a pattern such as *.csv may have taken in."""
    files = {Path(path).resolve(): path for path in paths}
    others = [path for target, path in files.items() if besides is None or target != Path(besides).resolve()]
    return Store([row for path in others for row in read_table(path).rows], name=" or ".join(map(str, others)))


def _is_plain(data: bytes) -> bool:
    """Whether rows can be appended to these bytes, and stock sinter can read the result."""
    header, *rows = data.split(b"\n")
    return (
        header.replace(b" ", b"").rstrip(b"\r") == HEADER.replace(" ", "").encode()
        and data.endswith(b"\n")
        and data.count(HEADER.encode()) <= 1
        and all(map(_PLAIN_ROW.fullmatch, rows[:-1]))
    )
