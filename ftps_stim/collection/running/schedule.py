"""One task's part in a job: which batches to hand out next, and which results to count."""

import collections
import dataclasses
import math
import secrets
from collections.abc import Mapping, Sequence

from ftps_stim.collection.running.batches import Batch, missing_batches
from ftps_stim.collection.running.tasks import CheckedTask
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.spans import Seed, Span, join, seed_for

SAMPLERS = ("stim", "errors")

_DRAWN_SEEDS = 2**63
"""A job that is given no seed draws one from here up."""

_STREAM_END = 2**63

Batches = tuple[Batch, ...]


class Plan:
    """Counts results strictly in the stream's order, however they arrive, so that timing never changes a count."""

    def __init__(
        self, task: CheckedTask, *, seed: int | None, stored: Mapping[str, Statistics], sampler: str = "auto"
    ) -> None:
        self.task, self._seed = task, seed
        found = {rule: stored.get(strong_id) for rule, strong_id in task.strong_ids.items()}
        self._shots = {rule: one.shots if one else 0 for rule, one in found.items()}
        self._errors = {rule: one.errors if one else 0 for rule, one in found.items()}
        self._held = {rule: one.spans if one else () for rule, one in found.items()}
        self.experiment = dataclasses.replace(
            task.experiment, rules=tuple(rule for rule in task.experiment.rules if self._shots[rule.name] < task.shots)
        )
        self.detectors = task.experiment.num_detectors
        identity = task.experiment.labels["circuit_id"], task.metadata
        same = [one for one in stored.values() if (one.circuit_id, one.metadata) == identity]
        usable = SAMPLERS if sampler == "auto" else [sampler]
        self._scored = join((span for one in same for span in one.spans if span.source in usable), may_overlap=True)
        begun = {span.source for spans in self._held.values() for span in spans if span.seed in _streams(seed)}
        self._may_switch = False
        if sampler != "auto":
            self._start(sampler)
        elif begun or not self.experiment.rules:
            self._start("errors" if begun == {"errors"} else "stim")
        elif seed is None or self.experiment.approximate:
            self._start(task.faster_sampler())
        else:
            self._may_switch = True
            self._start("stim")
        self._awaited: collections.deque[Batches] = collections.deque()
        self._early: dict[Span, list[list[Statistics]]] = {}
        self._seconds = 0.0
        self.counted = 0
        """The shots that this run has added."""

    def settle(self, edges: int) -> None:
        """Takes the faster sampler for a seed that had no counts before there were two. `edges` is the decoder's."""
        if self._may_switch and self.task.is_new(edges):
            self._start(self.task.faster_sampler())

    def _start(self, sampler: str) -> None:
        self.sampler = sampler
        self._batches = missing_batches(
            _unseeded(sampler, self._scored) if self._seed is None else [_endless(sampler, self._seed)],
            held=self._held,
            lacking={rule: self.task.shots - shots for rule, shots in self._shots.items()},
            stream=self.task.stream,
            largest=self.task.largest_batch,
        )
        self._next = next(self._batches, None)

    @property
    def largest_batch(self) -> int:
        return self.task.largest_batch(self.sampler)

    @property
    def has_batches(self) -> bool:
        """Whether `take` has anything to give."""
        return self._next is not None and not self._stops_before(self._next)

    @property
    def is_finished(self) -> bool:
        return not self._awaited and not self.has_batches

    @property
    def waiting(self) -> int:
        """The results that are held until an earlier one arrives."""
        return len(self._early)

    @property
    def shots_left_at_most(self) -> int:
        """The shots still to be counted if the limit on errors is never met."""
        return self.task.shots - min(self._shots.values())

    @property
    def shots_left(self) -> float:
        """The shots still to be counted; with a limit on errors, an estimate."""
        if self.is_finished:
            return 0
        limit = self.task.max_errors or math.inf
        needed = max(limit * (shots + 1) / (self._errors[rule] + 0.5) - shots for rule, shots in self._shots.items())
        return max(1, min(needed, self.shots_left_at_most))

    def take(self, *, seconds: float, share: float) -> Batches:
        """The next batches: at least one, and more up to about `seconds` of work or a `share` of the shots left."""
        shots = min(seconds * self.counted / self._seconds if self._seconds else 0, share * self.shots_left)
        taken: list[Batch] = []
        while self._next is not None and (not taken or self._next.wanted.shots <= shots):
            taken.append(self._next)
            shots -= self._next.wanted.shots
            self._next = next(self._batches, None)
        self._awaited.append(tuple(taken))
        return self._awaited[-1]

    def accept(self, batches: Batches, results: list[list[Statistics]]) -> list[Statistics]:
        """Takes each batch's counts under its rules, and returns all that can now be stored."""
        counted: list[Statistics] = []
        if self._awaited:
            self._early[batches[0].wanted] = results
        while self._awaited and self._awaited[0][0].wanted in self._early:
            batches = self._awaited.popleft()
            for batch, result in zip(batches, self._early.pop(batches[0].wanted), strict=True):
                if self._stops_before(batch):
                    self._stop()
                    break
                self.counted += batch.wanted.shots
                for one in result:
                    self._shots[one.rule] += one.shots
                    self._errors[one.rule] += one.errors
                    self._seconds += one.seconds
                counted += result
        if self._awaited and self._stops_before(self._awaited[0][0]):
            self._stop()
        return counted

    def _stops_before(self, batch: Batch) -> bool:
        limit = self.task.max_errors
        return limit is not None and batch.optional and all(self._errors[rule] >= limit for rule in batch.rules)

    def _stop(self) -> None:
        self._next = None
        self._awaited.clear()
        self._early.clear()


def _streams(seed: int | None) -> list[Seed]:
    return [] if seed is None else [seed_for(sampler, seed) for sampler in SAMPLERS]


def _endless(sampler: str, seed: int) -> Span:
    return Span(seed_for(sampler, seed), 0, _STREAM_END)


def _unseeded(sampler: str, scored: Sequence[Span]) -> list[Span]:
    """Where a job with no seed gets its shots: first those that other rules have scored, then new ones."""
    # Going on with a seed that somebody chose would take shots from the job that it belongs to.
    drawn = [span.number for span in scored if span.source == sampler and span.number >= _DRAWN_SEEDS]
    new = _endless(sampler, drawn[-1] if drawn else _DRAWN_SEEDS + secrets.randbits(63))
    return [*(span for span in scored if span.seed != new.seed), new]
