"""The seeded stream of a task's shots, and the batches of it that a job still needs.

A stream is cut into batches at places that depend on the circuit alone, and each batch has its own random numbers.
Any process can therefore sample any batch, at any time, and get the same shots.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ftps_stim.collection.running.experiment import CompiledExperiment
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.spans import Seed, Span
from ftps_stim.sampling.names import SAMPLERS

_FIRST_BATCH = 256


@dataclasses.dataclass(frozen=True, kw_only=True)
class Batch:
    """Shots that are sampled together.

    Attributes:
        stream: The task's stream.
        whole: The shots to sample.
        wanted: Those of them to count. They are fewer where a job, or an earlier one, ends inside the batch.
        rules: The rules that lack them.
        optional: Whether a task with enough errors stops before this batch. It does so only between whole batches,
            and only once its rules are level, so that where it stops does not depend on interruptions.
    """

    stream: int
    whole: Span
    wanted: Span
    rules: tuple[str, ...]
    optional: bool

    def rng(self) -> np.random.Generator:
        """The source of this batch's noise and coin tosses."""
        entropy = self.stream << 128 | self.whole.number << 64 | self.whole.start
        # Under one seed, the samplers' shots are independent, and may be added.
        return np.random.Generator(np.random.PCG64(SAMPLERS.index(self.whole.source) << 256 | entropy))

    def counted_by(self, task: CompiledExperiment) -> list[Statistics]:
        """The wanted shots under each of the rules."""
        whole = self.whole
        counted = task.count(
            self.rng(),
            whole.shots,
            part=self.part,
            rules=self.rules,
            sampler=whole.source,
            stream=self.stream << 64 | whole.number,
            start=whole.start,
        )
        return [dataclasses.replace(one, spans=(self.wanted,)) for one in counted]

    @property
    def part(self) -> slice:
        """Where the wanted shots lie in the whole batch."""
        return slice(self.wanted.start - self.whole.start, self.wanted.stop - self.whole.start)


def batch_around(seed: Seed, shot: int, *, largest: int) -> Span:
    """The batch that holds a shot. Batches double up to `largest`, so that a short job samples few shots in vain.

    >>> [batch_around(7, shot, largest=1024)[1:] for shot in (0, 300, 1000, 5000)]
    [(0, 256), (256, 512), (512, 1024), (4096, 5120)]
    """
    size = min(largest, max(_FIRST_BATCH, 1 << shot.bit_length() >> 1))
    start = shot - shot % size
    return Span(seed, start, start + size)


def missing_batches(
    sources: Sequence[Span],
    *,
    held: Mapping[str, Sequence[Span]],
    lacking: Mapping[str, int],
    stream: int,
    largest: Callable[[str], int],
) -> Iterator[Batch]:
    """Walks through `sources` in order, giving each rule the first `lacking[rule]` shots that it has not `held`.

    `largest` gives the largest batch of a sampler.
    """
    left = dict(lacking)
    for source in sources:
        seed, shot, end = source
        spans = {rule: [span for span in held[rule] if span.seed == seed] for rule in left}
        edges = {edge for own in spans.values() for span in own for edge in (span.start, span.stop) if edge < end}
        reached = max((span.stop for own in spans.values() for span in own), default=0)
        for edge in sorted({*edges, end}):
            absent = [rule for rule in left if not any(span.start <= shot < span.stop for span in spans[rule])]
            while shot < edge and (rules := tuple(rule for rule in absent if left[rule] > 0)):
                whole = batch_around(seed, shot, largest=largest(source.source))
                wanted = Span(seed, shot, min(edge, whole.stop, *(shot + left[rule] for rule in rules)))
                yield Batch(
                    stream=stream, whole=whole, wanted=wanted, rules=rules, optional=reached <= shot == whole.start
                )
                left |= {rule: left[rule] - wanted.shots for rule in rules}
                shot = wanted.stop
            shot = max(shot, edge)
