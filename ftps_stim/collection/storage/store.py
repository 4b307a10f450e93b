"""The file that a job resumes from and saves into."""

import collections
import contextlib
import dataclasses
import itertools
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ftps_stim.collection.statistics import Statistics, as_compressed, kind_of, merge_rows, task_name, to_row
from ftps_stim.collection.storage import pieces
from ftps_stim.collection.storage.contents import is_ours
from ftps_stim.collection.storage.identity import with_t_as_s
from ftps_stim.collection.storage.kinds import Kind
from ftps_stim.collection.storage.lock import locked
from ftps_stim.collection.storage.rows import HEADER, Row
from ftps_stim.collection.storage.table import Table, read_table
from ftps_stim.files.text import PathLike, write_atomically

_MOST_ROWS = 32
"""A task's rows for one rule are merged when there are this many, which bounds the file and `sinter combine`'s keys."""

_PLAIN_ROW = re.compile(rb" *\d+, *\d+, *\d+, *\d+(\.\d+)?,[ -~]*\r?")
_log = logging.getLogger(__name__)


class Store:
    """The statistics of a job, in memory only. It starts with `rows`, which came from `name`.

    Attributes:
        statistics: By strong id. After `check`, they are those that new shots add to.
    """

    def __init__(self, rows: Iterable[Row] = (), *, name: str = "") -> None:
        self._name, ours = name, list(filter(is_ours, rows))
        self._kinds = {kind_of(one): one for one in merge_rows(ours)[0]}
        filed = {row.strong_id for row in ours}
        self._renewed = {kind for kind in self._kinds if kind.renewed_id in filed}
        self.statistics = {one.strong_id: one for one in self._kinds.values()}

    def check(self, fresh: Iterable[Statistics], *others: "Store") -> None:
        """Sets apart, here and in `others`, the shots that were not decoded like those of the `fresh` samples."""
        notes: dict[tuple[str, str, str], list[str]] = collections.defaultdict(list)
        for one, store in itertools.product(fresh, (self, *others)):
            store.statistics.pop(one.strong_id, None)
            if one.t_gates and any(_took_t_for_s(old, one) for old in store._kinds.values()):
                notes[store._name, task_name(one.metadata), "with T taken for S and with real T"].append(one.rule)
            for old in [old for old in store._kinds.values() if old.strong_id == one.strong_id]:
                if (marked := as_compressed(old)) and kind_of(marked) == kind_of(one):
                    self._renewed.add(kind_of(one))
                    del store._kinds[kind_of(old)]
                    old = store._kinds[kind_of(one)] = marked
                if difference := kind_of(old).difference(kind_of(one)):
                    self._renewed.add(kind_of(one))
                    notes[store._name, task_name(one.metadata), difference].append(one.rule)
                else:
                    cost = one.attempt_cost or old.attempt_cost
                    store.statistics[one.strong_id] = dataclasses.replace(old, floor=one.floor, attempt_cost=cost)
        for (name, task, difference), rules in notes.items():
            _log.warning(
                "%s: %s holds older shots under %s. They and this job's are decoded %s, so they are kept apart, "
                "and do not count towards this job.",
                *(task, name, ", ".join(rules), difference),
            )

    def begin(self) -> None:
        """Gets ready for `add`, mending a torn last row. Until then, nothing is changed."""

    def add(self, added: Sequence[Statistics]) -> None:
        """Adds new shots."""
        for one in added:
            old = self._kinds.get(kind := kind_of(one))
            self.statistics[one.strong_id] = self._kinds[kind] = one if old is None else old + one

    def tidy(self) -> None:
        """Leaves one row for each task and rule."""


def _took_t_for_s(old: Statistics, new: Statistics) -> bool:
    return (old.circuit_id, old.rule, old.metadata) == (with_t_as_s(new.circuit_id), new.rule, new.metadata)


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
        self._foreign_lines = [row.line() for row in table.rows if not is_ours(row)]
        self._lines: dict[Kind, str] = {}
        self._rows = len(table.rows) - len(self._foreign_lines)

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
            self._lines.pop(kind_of(one), None)
        self._rows += len(added)
        data = "".join(map(self._line, added)).encode()
        try:
            self._append(data)
        except OSError as error:
            raise OSError(
                error.errno,
                f"{self._path} cannot be written: {error.strerror}. What it holds is intact; "
                f"once that is put right, the same command continues.",
            ) from None
        self._size += len(data)
        if self._rows >= len(self._kinds) + _MOST_ROWS * len(added):
            self.tidy()

    def tidy(self) -> None:
        if self._rows > len(self._kinds):
            # Every shot is saved already, so a disk with no room for a second copy need not stop the job.
            with contextlib.suppress(OSError):
                self._rewrite()

    def _line(self, one: Statistics) -> str:
        row, kind = to_row(one), kind_of(one)
        if kind in self._renewed:
            row = dataclasses.replace(row, strong_id=kind.renewed_id)
        return "".join(piece.line() for piece in pieces.split(row))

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
        for kind in self._kinds.keys() - self._lines.keys():
            self._lines[kind] = self._line(self._kinds[kind])
        data = "".join([HEADER, "\n", *self._foreign_lines, *map(self._lines.__getitem__, self._kinds)]).encode()
        # Stock sinter takes no lock, so it shows only by rows that we did not write.
        if self._size != (self._path.stat().st_size if self._path.exists() else 0) or not self._is_locked():
            return False
        write_atomically(self._path, data)
        self._size, self._is_plain, self._rows = len(data), True, len(self._kinds)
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
