"""What a worker does with a request, whether it is this process, a child of it or a node of a cluster."""

import dataclasses
import threading
import zlib
from concurrent.futures import Future
from typing import Protocol

import cloudpickle  # type: ignore[import-untyped, unused-ignore]

from ftps_stim.collection.running.batches import Batch
from ftps_stim.collection.running.experiment import CompiledExperiment, Experiment, no_warnings
from ftps_stim.collection.running.interruption import unless_stopped
from ftps_stim.collection.statistics import Statistics
from ftps_stim.pace import planning

Reply = list[list[Statistics]] | None
"""Each batch's counts under its rules, or None from a worker that needs the request again with its experiment."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """Batches of one task.

    Attributes:
        job: Tells apart the jobs that share a worker.
        task: The task's place in its job. Tasks are begun in order.
        unfinished: The earlier tasks that may have more batches. The decoders of the others can go.
        experiment: From `pack`, or as it is for this process. It is left out once the workers are likely to have it.
    """

    job: str
    task: int
    batches: tuple[Batch, ...]
    unfinished: frozenset[int] = frozenset()
    experiment: bytes | Experiment | None = dataclasses.field(default=None, repr=False)


class Workers(Protocol):
    """Somewhere to send requests."""

    @property
    def slots(self) -> int:
        """How many requests to keep in flight."""

    def submit(self, request: Request) -> Future[Reply]:
        """Starts a request."""


class ThisProcess:
    """Serves each request at once."""

    slots = 1

    def submit(self, request: Request) -> Future[Reply]:
        future: Future[Reply] = Future()
        future.set_result(unless_stopped(lambda: serve(request)))
        return future


_MOST_JOBS = 4
"""A job that is killed cannot tell a cluster to forget it, so only the latest jobs keep their decoders."""

_compiled: dict[str, dict[int, CompiledExperiment]] = {}
# A decoder is not safe to share between the threads of a Dask worker, and holds the GIL anyway.
_lock = threading.Lock()


def pack(experiment: Experiment) -> bytes:
    """The experiment as bytes, with the code of any rule that was defined in a script or a notebook."""
    return zlib.compress(cloudpickle.dumps(experiment), level=1)


def serve(request: Request) -> Reply:
    """Samples and counts the batches, building the task's decoder only the first time."""
    with _lock, planning(None):
        known = _compiled.pop(request.job, {})
        known = _compiled[request.job] = {
            task: compiled for task, compiled in known.items() if task >= request.task or task in request.unfinished
        }
        for job in list(_compiled)[:-_MOST_JOBS]:
            del _compiled[job]
        if request.task not in known:
            if (experiment := request.experiment) is None:
                return None
            if isinstance(experiment, bytes):
                experiment = cloudpickle.loads(zlib.decompress(experiment))
            # The coordinator has built it too, and has given any warning.
            with no_warnings():
                known[request.task] = CompiledExperiment(experiment)
        return [batch.counted_by(known[request.task]) for batch in request.batches]


def remember(job: str, task: int, compiled: CompiledExperiment) -> None:
    """Keeps a decoder that this process has built already."""
    with _lock:
        _compiled.setdefault(job, {})[task] = compiled


def forget(job: str) -> None:
    """Frees a job's decoders."""
    with _lock:
        _compiled.pop(job, None)
