"""Workers on a Dask cluster."""

import contextlib
import functools
import hashlib
import importlib.metadata
import logging
import pickle
import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, InvalidStateError
from pathlib import Path
from typing import Any

from ftps_stim.collection.running.worker import Reply, Request, forget
from ftps_stim.collection.storage.spans import Span

_CONNECT_SECONDS = 10
_HANDSHAKE = Path(__file__).with_name("handshake.py").read_text(encoding="utf-8")
_log = logging.getLogger(__name__)


@functools.cache
def versions() -> dict[str, str]:
    """What must be the same in every process of a job for its counts to be the same."""
    found = {}
    for name in ("ftps-stim", "stim", "pymatching", "numpy"):
        # A checkout can be run without being installed.
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    # Installs from two commits of the repository can have one version number.
    package = Path(__file__).parents[2]
    parts = ("model", "decoding", "sampling", "rules", "collection")
    sources = [package / "tags.py", *sorted(path for part in parts for path in (package / part).rglob("*.py"))]
    code = hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in sources).encode())
    return found | {"ftps-stim source": code.hexdigest()[:12]}


class Cluster:
    """A connection to a scheduler. Its workers may come and go: Dask runs a lost request again elsewhere."""

    def __init__(self, address: str, *, job: str) -> None:
        try:
            distributed = importlib.import_module("distributed")
        except ImportError:
            raise ValueError("A scheduler needs Dask, which is missing. Run: pip install 'ftps-stim[dask]'") from None
        self._address, self._job = address, job
        try:
            self._client: Any = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise ValueError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler` and give the "
                f"address that it prints, as tcp://HOST:PORT, or leave the scheduler out to run on this machine."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._blamed: set[tuple[int, Span]] = set()
        self._workers = -1
        self._counted_at = -float("inf")
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise

    @property
    def slots(self) -> int:
        if time.monotonic() > self._counted_at + 1:
            try:
                workers = len(self._client.nthreads())
            except Exception as error:
                raise self._lost() from error
            if workers == 0 != self._workers:
                _log.warning("The scheduler at %s has no workers. Waiting for one to join.", self._address)
            self._workers, self._counted_at = workers, time.monotonic()
        # Requests wait at each worker, so that it is never idle for the time of a round trip.
        return 3 * self._workers

    def submit(self, request: Request) -> Future[Reply]:
        try:
            remote = self._executor.submit(_checked_call(pickle.dumps(request)))
        except Exception as error:
            raise self._lost() from error
        future: Future[Reply] = Future()
        remote.add_done_callback(lambda done: self._pass_on(request, done, future))
        return future

    def close(self) -> None:
        # The cluster may be gone, and nothing that is left to do affects the counts.
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._executor.shutdown(wait=False)
                self._client.run(forget, self._job, on_error="ignore", callback_timeout=2)
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)

    def _check_workers(self) -> None:
        for outcome in self._client.run(_checked_call(None), on_error="return").values():
            if isinstance(outcome, ValueError):
                raise outcome

    def _pass_on(self, request: Request, remote: Future[bytes], future: Future[Reply]) -> None:
        from distributed import KilledWorker

        with contextlib.suppress(InvalidStateError):
            try:
                future.set_result(pickle.loads(remote.result()))
            except KilledWorker:
                # When a node goes, Dask blames the request that it moves from one dying worker to the next.
                if (shots := (request.task, request.batches[0].wanted)) not in self._blamed:
                    self._blamed.add(shots)
                    future.set_result(None)
                    return
                message = "Several workers died on the same shots. Give each more memory; the same command continues."
                future.set_exception(ChildProcessError(message))
            except CancelledError:
                future.set_exception(self._lost())
            except Exception as error:
                future.set_exception(error if self._client.status == "running" else self._lost())

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"The scheduler at {self._address} has gone. The shots so far are kept; "
            f"start it again, and the same command continues."
        )


def _checked_call(request: bytes | None) -> Callable[[], bytes]:
    """A call of `serve_checked`, by which every request checks its worker, however late that one joined.

    Pickled by name, it would need ftps-stim on the scheduler. Pickled by value, it would crash another Python.
    """
    scope = {"source": _HANDSHAKE, "arguments": ("{}.{}".format(*sys.version_info), versions(), request)}
    return functools.partial(eval, "exec(source, globals()) or serve_checked(*arguments)", scope)
