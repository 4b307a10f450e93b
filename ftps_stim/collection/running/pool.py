"""Worker processes on this machine.

`multiprocessing` would run the user's script again in each worker, cannot carry a rule that was defined in a notebook,
and leaves its workers behind when the parent is killed. These workers are plain child processes on a pair of pipes.
"""

import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

from ftps_stim.collection.running.worker import Reply, Request, serve

_ATTEMPTS = 3
_START = "import sys; sys.path[:] = sys.argv[1:]; from ftps_stim.collection.running.pool import work; work()"
_READY = b"ftps worker ready\n"
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def available_cores() -> int:
    """The cores that this process may use, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Child processes, each replaced if it dies. They end with `close`, or with this process."""

    def __init__(self, workers: int) -> None:
        # A second request for each worker keeps it busy while the coordinator counts the first.
        self.slots = 2 * workers
        self._threads = ThreadPoolExecutor(workers)
        self._lock = threading.Lock()
        self._is_closed = False
        self._processes: list[subprocess.Popen[bytes]] = []
        self._ready: set[subprocess.Popen[bytes]] = set()
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        for _ in range(workers):
            self._idle.put(self._start())

    def submit(self, request: Request) -> Future[Reply]:
        return self._threads.submit(self._ask, request)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for process in self._processes:
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes:
            _reap(process)

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise ChildProcessError("The job has ended.")
            self._processes.append(
                subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=_ONE_THREAD | dict(os.environ),
                    # Ctrl-C then reaches only the coordinator, which saves before it ends the workers.
                    start_new_session=True,
                )
            )
            return self._processes[-1]

    def _ask(self, request: Request) -> Reply:
        process = self._idle.get()
        try:
            for attempt in range(1, _ATTEMPTS + 1):
                assert process.stdin and process.stdout
                try:
                    if process not in self._ready:
                        _await_ready(process.stdout)
                        self._ready.add(process)
                    _send(process.stdin, request)
                    reply: Reply | Exception = pickle.load(process.stdout)
                    break
                except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                    _reap(process)
                    if attempt == _ATTEMPTS:
                        raise ChildProcessError(
                            f"{_ATTEMPTS} workers died on the same shots, the last with status {process.returncode}. "
                            f"If memory ran out, use fewer workers; the same command continues."
                        ) from None
                    process = self._start()
        finally:
            self._idle.put(process)
        if isinstance(reply, Exception):
            raise reply
        return reply


def work() -> None:
    """The life of a worker."""
    replies = os.fdopen(os.dup(1), "wb")
    # What a user's rule prints must not fall among the replies.
    os.dup2(2, 1)
    replies.write(_READY)
    replies.flush()
    requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    # This is slow, and is best done while the coordinator is still checking the tasks.
    for library in ("numba", "pymatching"):
        importlib.import_module(library)
    with contextlib.suppress(BrokenPipeError):
        while True:
            reply: Reply | Exception
            try:
                reply = serve(requests.get())
            except Exception as error:
                reply = _portable(error)
            sys.stdout.flush()
            _send(replies, reply)
    os._exit(0)


def _await_ready(pipe: IO[bytes]) -> None:
    """Passes on what a worker printed while Python started, as a sitecustomize may."""
    printed = b""
    while not printed.endswith(_READY) and (line := pipe.readline()):
        printed += line
    # One write, so that two workers' lines do not mix.
    if text := printed.removesuffix(_READY).decode(errors="replace").rstrip():
        sys.stderr.write(text + "\n")
    if not printed.endswith(_READY):
        raise EOFError


def _listen(requests: queue.SimpleQueue[Request]) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        # The pipe closes however the parent ends, and nobody is left to want the batch in hand.
        os._exit(0)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()


def _portable(error: Exception) -> Exception:
    """The error in a form that survives a pickle, with the worker's traceback."""
    portable: Exception
    try:
        portable = pickle.loads(pickle.dumps(error))
    except Exception:
        portable = ValueError(str(error)) if isinstance(error, ValueError) else RuntimeError(repr(error))
    portable.add_note("In a worker:\n" + "".join(traceback.format_exception(error)))
    return portable
