"""One task's part in a job: which batches to hand out next, and which results to count."""

import collections
import dataclasses
import math
import secrets
from collections.abc import Mapping, Sequence

from ftps_stim.collection.running.batches import Batch, missing_batches
from ftps_stim.collection.running.experiment import CompiledExperiment
from ftps_stim.collection.running.tasks import CheckedTask
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.spans import Span, join, seed_for
from ftps_stim.collection.weighted import WeightedHistogram
from ftps_stim.sampling.names import PLAIN_SAMPLERS

_DRAWN_SEEDS = 2**63
"""A job that is given no seed draws one from here up."""

_STREAM_END = 2**63

Batches = tuple[Batch, ...]


class Plan:
    """Counts results strictly in the stream's order, however they arrive, so that timing never changes a count."""

    def __init__(self, task: CheckedTask, compiled: CompiledExperiment, stored: Mapping[str, Statistics]) -> None:
        self.task, options = task, task.options
        self._tallies = {rule: _Tally() for rule in task.strong_ids}
        found = [stored[strong_id] for strong_id in task.strong_ids.values() if strong_id in stored]
        for one in found:
            self._tallies[one.rule].add(one)
        lacking = {rule: options.shots - tally.shots for rule, tally in self._tallies.items()}
        self.experiment = dataclasses.replace(
            task.experiment, rules=tuple(rule for rule in options.rules if lacking[rule.name] > 0)
        )
        self.detectors = task.experiment.num_detectors
        self.sampler = _sampler(task, compiled, found, is_needed=bool(self.experiment.rules))
        if options.seed is None:
            identity = task.experiment.labels["circuit_id"], task.metadata
            same = [one for one in stored.values() if (one.circuit_id, one.metadata) == identity]
            usable = PLAIN_SAMPLERS if options.sampler == "auto" else [self.sampler]
            scored = join((span for one in same for span in one.spans if span.source in usable), may_overlap=True)
            sources = _unseeded(self.sampler, scored)
        else:
            sources = [_endless(self.sampler, options.seed)]
        largest = {span.source: compiled.sampler(span.source).largest_batch for span in sources}
        self.largest_batch = largest[self.sampler]
        self._batches = missing_batches(
            sources,
            held=dict.fromkeys(lacking, ()) | {one.rule: one.spans for one in found},
            lacking=lacking,
            stream=task.stream,
            largest=largest.__getitem__,
        )
        self._next = next(self._batches, None)
        self._awaited: collections.deque[Batches] = collections.deque()
        self._early: dict[Span, list[list[Statistics]]] = {}
        self._seconds = 0.0
        self.counted = 0
        """The shots that this run has added."""

    @property
    def has_batches(self) -> bool:
        """Whether `take` has anything to give. The results that are awaited may yet lower the effective errors."""
        return self._next is not None and (bool(self._awaited) or not self._stops_before(self._next))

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
        return self.task.options.shots - min(tally.shots for tally in self._tallies.values())

    @property
    def shots_left(self) -> float:
        """The shots still to be counted; with a limit on errors, an estimate."""
        if self.is_finished:
            return 0
        limit = self.task.options.max_errors or math.inf
        needed = max(limit * (one.shots + 1) / (one.errors + 0.5) - one.shots for one in self._tallies.values())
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
                    self._tallies[one.rule].add(one)
                    self._seconds += one.seconds
                counted += result
        if self._awaited and self._stops_before(self._awaited[0][0]):
            self._stop()
        return counted

    def _stops_before(self, batch: Batch) -> bool:
        limit = self.task.options.max_errors
        return limit is not None and batch.optional and all(self._tallies[rule].errors >= limit for rule in batch.rules)

    def _stop(self) -> None:
        self._next = None
        self._awaited.clear()
        self._early.clear()


class _Tally:
    """A rule's shots so far, and its errors. Weighted errors count as the number that would be as precise."""

    def __init__(self) -> None:
        self.shots, self.errors = 0, 0.0
        self._weights: WeightedHistogram | None = None

    def add(self, one: Statistics) -> None:
        self.shots += one.shots
        if isinstance(added := one.histogram, WeightedHistogram):
            self._weights = added if self._weights is None else added.total([self._weights, added])
            self.errors = self._weights.effective_errors
        else:
            self.errors += one.errors


def _sampler(task: CheckedTask, compiled: CompiledExperiment, found: Sequence[Statistics], *, is_needed: bool) -> str:
    """The one that was asked for. "auto" takes the faster, unless that would change a seed's known counts."""
    options = task.options
    if options.sampler != "auto":
        return options.sampler
    begun = {span.source for one in found for span in one.spans if span.number == options.seed}
    if begun or not is_needed:
        return "errors" if begun == {"errors"} else "stim"
    is_free = options.seed is None or options.approximate or task.is_new(compiled.scorer)
    return compiled.faster_sampler() if is_free else "stim"


def _endless(sampler: str, seed: int) -> Span:
    return Span(seed_for(sampler, seed), 0, _STREAM_END)


def _unseeded(sampler: str, scored: Sequence[Span]) -> list[Span]:
    """Where a job with no seed gets its shots: first those that other rules have scored, then new ones."""
    # Going on with a seed that somebody chose would take shots from the job that it belongs to.
    drawn = [span.number for span in scored if span.source == sampler and span.number >= _DRAWN_SEEDS]
    new = _endless(sampler, drawn[-1] if drawn else _DRAWN_SEEDS + secrets.randbits(63))
    return [*(span for span in scored if span.seed != new.seed), new]
