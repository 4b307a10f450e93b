"""Which shots of a seed's stream a count holds, so that none is sampled or merged twice."""

from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    """Shots `start` to `stop - 1` of the stream that a seed gives for one task."""

    seed: int
    start: int
    stop: int

    @property
    def shots(self) -> int:
        return self.stop - self.start


def join(spans: Iterable[Span], *, may_overlap: bool = False) -> tuple[Span, ...]:
    """The same shots as the fewest spans, in order. Unless `may_overlap`, a shot that comes twice is refused.

    >>> join([Span(7, 10, 30), Span(7, 0, 10)])
    (Span(seed=7, start=0, stop=30),)
    """
    joined: list[Span] = []
    for span in sorted(spans):
        if not joined or span.seed != joined[-1].seed or span.start > joined[-1].stop:
            joined.append(span)
        elif span.start < joined[-1].stop and not may_overlap:
            raise repeated(span._replace(stop=min(span.stop, joined[-1].stop)))
        else:
            joined[-1] = joined[-1]._replace(stop=max(span.stop, joined[-1].stop))
    return tuple(joined)


def without(span: Span, held: Iterable[Span]) -> list[Span]:
    """The parts of `span` that are in none of the `held` spans.

    >>> without(Span(7, 0, 30), [Span(7, 10, 20), Span(8, 0, 30)])
    [Span(seed=7, start=0, stop=10), Span(seed=7, start=20, stop=30)]
    """
    parts, start = [], span.start
    for other in sorted(held):
        if other.seed == span.seed:
            parts.append(Span(span.seed, start, min(other.start, span.stop)))
            start = max(start, other.stop)
    parts.append(Span(span.seed, start, span.stop))
    return [part for part in parts if part.shots > 0]


def repeated(span: Span) -> ValueError:
    """The refusal of shots that would be counted more than once."""
    return ValueError(
        f"Shots {span.start:,} to {span.stop - 1:,} of seed {span.seed} are there twice, which would overstate the "
        f"evidence. Leave out one copy, and give each job that you will merge a seed of its own."
    )
