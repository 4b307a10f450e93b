"""The collection loop, which is the same for every kind of worker."""

import collections
import concurrent.futures
import dataclasses
import time
from collections.abc import Callable, Sequence

from ftps_stim.collection.running.experiment import Experiment
from ftps_stim.collection.running.interruption import Dropped
from ftps_stim.collection.running.progress import Progress
from ftps_stim.collection.running.schedule import Plan
from ftps_stim.collection.running.worker import Reply, Request, ThisProcess, Workers, pack
from ftps_stim.collection.statistics import Statistics, total
from ftps_stim.collection.storage.store import Store

SAVE_SECONDS = 2.0
"""How often the counts are saved."""

REQUEST_SECONDS = 0.5
"""The work that one request aims to hold: long beside a round trip, and short beside the time between saves."""

# With many workers, requests grow up to the time between saves, to keep them below this many a second.
_REQUESTS_PER_SECOND = 100
_POLL_SECONDS = 0.1
_WAITING_PER_SLOT = 8


class Coordinator:
    """Hands out the plans' batches in order, a bounded number at a time, and stores what comes back."""

    def __init__(self, plans: Sequence[Plan], *, job: str, workers: Workers, store: Store) -> None:
        self._plans, self._job, self._workers, self._store = plans, job, workers, store
        self._current = 0
        self._sent_of_current = 0
        self._packed: dict[int, bytes | Experiment] = {}
        self._in_flight: dict[concurrent.futures.Future[Reply], Request] = {}
        self._unsaved: dict[tuple[int, str], list[Statistics]] = collections.defaultdict(list)

    def run(self, *, progress: Progress, should_stop: Callable[[], bool]) -> None:
        """Runs until every plan is finished or `should_stop()`, and saves however it ends."""
        saved = time.monotonic()
        try:
            while not should_stop() and (self._packed or self._current < len(self._plans)):
                self._hand_out()
                self._take_in()
                if time.monotonic() > saved + SAVE_SECONDS:
                    saved = time.monotonic()
                    self._save()
                progress.update()
        except Dropped:
            pass
        finally:
            self._save()

    def _hand_out(self) -> None:
        slots = self._workers.slots
        seconds = min(SAVE_SECONDS, max(REQUEST_SECONDS, slots / _REQUESTS_PER_SECOND))
        while len(self._in_flight) < slots and self._current < len(self._plans):
            task, plan = self._current, self._plans[self._current]
            if not plan.has_batches:
                self._current, self._sent_of_current = task + 1, 0
                continue
            # Results pile up behind a worker that hangs, so the others go only so far ahead of it.
            if plan.waiting > _WAITING_PER_SLOT * slots:
                return
            if task not in self._packed:
                self._packed[task] = (
                    plan.experiment if isinstance(self._workers, ThisProcess) else pack(plan.experiment)
                )
            request = Request(
                job=self._job,
                task=task,
                batches=plan.take(seconds=seconds, share=0.5 / slots),
                unfinished=frozenset(self._packed),
                experiment=self._packed[task] if self._sent_of_current < slots else None,
            )
            self._sent_of_current += 1
            self._submit(request)

    def _submit(self, request: Request) -> None:
        self._in_flight[self._workers.submit(request)] = request

    def _take_in(self) -> None:
        if not self._in_flight and self._current < len(self._plans):
            time.sleep(_POLL_SECONDS)
        done, _ = concurrent.futures.wait(self._in_flight, _POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
        for future in done:
            request = self._in_flight.pop(future)
            plan = self._plans[request.task]
            if plan.is_finished:
                continue
            if (reply := future.result()) is None:
                self._submit(dataclasses.replace(request, experiment=self._packed[request.task]))
                continue
            for counted in plan.accept(request.batches, reply):
                self._unsaved[request.task, counted.rule].append(counted)
            if plan.is_finished:
                del self._packed[request.task]

    def _save(self) -> None:
        # Taken out first: shots lost to a failed write are sampled again, but shots written twice spoil the file.
        unsaved, self._unsaved = self._unsaved, collections.defaultdict(list)
        if unsaved:
            self._store.add([self._plans[task].task.label(total(parts)) for (task, _), parts in unsaved.items()])
