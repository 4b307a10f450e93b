"""Keeping a second job from a file, in a way that never outlives the first."""

import contextlib
import errno
import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_WAIT_SECONDS = 1.0
_BEAT_SECONDS = 1.0
_DEAD_BEATS = 20
"""A lease that has missed this many renewals is taken over."""

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Callable[[], bool]]:
    """Holds the lock of a file, or refuses. Yields a function that says whether it is still held."""
    lock, lease = (path.with_name(f".{path.name}.{kind}") for kind in ("lock", "lease"))
    with contextlib.ExitStack() as held:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        held.callback(os.close, descriptor)
        try:
            _flock(descriptor)
            # A host that mounts the same folder without locks shows only by its lease.
            needs_lease = lease.exists()
        except (ImportError, OSError) as error:
            if _is_taken(error):
                raise _busy(path, f"its lock is {lock}") from None
            # File systems say in many ways that they have no locks, some with numbers of their own.
            needs_lease = True
        yield held.enter_context(contextlib.closing(_Lease(path, lease))).is_held if needs_lease else lambda: True


def _flock(descriptor: int) -> None:
    """The system frees this lock when its holder dies, however it dies."""
    import fcntl

    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if not _is_taken(error) or time.monotonic() > deadline:
                raise
            time.sleep(_WAIT_SECONDS / 20)


def _is_taken(error: Exception) -> bool:
    """Where flock is made from POSIX locks, as on network mounts, a lock that is taken may give EACCES."""
    return isinstance(error, OSError) and error.errno in (errno.EWOULDBLOCK, errno.EACCES)


class _Lease:
    """For a file system with no locks: a file that names its holder, who shows that it is alive by changing it.

    Watching for a change needs neither the holder's processes nor its clock, so it works from any host.
    """

    def __init__(self, path: Path, file: Path) -> None:
        self._file = file
        self._holder = f"process {os.getpid()} on {socket.gethostname()} [{secrets.token_hex(4)}]"
        while not self._take():
            self._outwait(path)
        self._closed = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def is_held(self) -> bool:
        """False once another job has taken over, as it may from one that was suspended."""
        return self._read().startswith(self._holder)

    def close(self) -> None:
        self._closed.set()
        self._renewer.join()
        if self.is_held():
            self._file.unlink(missing_ok=True)

    def _take(self) -> bool:
        with contextlib.suppress(FileExistsError), open(self._file, "x", encoding="utf-8") as file:
            file.write(self._holder)
            return True
        return False

    def _outwait(self, path: Path) -> None:
        seen = self._read()
        _log.warning(
            "%s has the lease %s. If that job is dead, this one starts in %.0f s.",
            *(seen.partition(" [")[0] or "A job", self._file, _DEAD_BEATS * _BEAT_SECONDS),
        )
        for _ in range(_DEAD_BEATS):
            time.sleep(_BEAT_SECONDS)
            if not self._file.exists():
                return
            if (now := self._read()) != seen:
                raise _busy(path, f"{now.partition(' [')[0]} holds {self._file}")
        self._file.unlink(missing_ok=True)

    def _renew(self) -> None:
        beat = 0
        while not self._closed.wait(_BEAT_SECONDS):
            beat += 1
            # Written in place, and after the name, so that a reader never finds the name missing.
            with contextlib.suppress(OSError), open(self._file, "r+b") as file:
                if file.read(len(name := self._holder.encode())) == name:
                    file.write(b" %d" % beat)

    def _read(self) -> str:
        try:
            return self._file.read_text(encoding="utf-8", errors="replace")
        except FileNotFoundError:
            return ""


def _busy(path: Path, evidence: str) -> ValueError:
    return ValueError(
        f"Another job is writing {path}: {evidence}. Wait for it to end, or give each job its own file and seed "
        f"and read the files together."
    )
