"""Which shots of a stream a count holds, so that none is sampled or merged twice."""

from collections.abc import Iterable
from typing import NamedTuple

Seed = int | str
"""Names a stream: 7 for Stim's sampler, "errors:7" or "rare:7" for ours, or "recorded:" and a file's digest."""


def seed_for(source: str, key: int | str) -> Seed:
    """The stream of a source, "stim", "errors", "rare" or "recorded", that a number or a digest picks out."""
    return int(key) if source == "stim" else f"{source}:{key}"


class Span(NamedTuple):
    """Shots `start` to `stop - 1` of the stream that a seed gives for one task."""

    seed: Seed
    start: int
    stop: int

    @property
    def shots(self) -> int:
        return self.stop - self.start

    @property
    def source(self) -> str:
        """Where the shots came from: "stim", "errors", "rare" or "recorded"."""
        return "stim" if isinstance(self.seed, int) else self.seed.partition(":")[0]

    @property
    def number(self) -> int:
        """The seed that a sampler was given."""
        return int(str(self.seed).rpartition(":")[2])


def join(spans: Iterable[Span], *, may_overlap: bool = False) -> tuple[Span, ...]:
    """The same shots as the fewest spans, in order. Unless `may_overlap`, a shot that comes twice is refused.

    >>> join([Span(7, 10, 30), Span("errors:7", 0, 5), Span(7, 0, 10)])
    (Span(seed=7, start=0, stop=30), Span(seed='errors:7', start=0, stop=5))
    """
    joined: list[Span] = []
    for span in sorted(spans, key=lambda span: (isinstance(span.seed, str), span)):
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
    for other in sorted(other for other in held if other.seed == span.seed):
        parts.append(Span(span.seed, start, min(other.start, span.stop)))
        start = max(start, other.stop)
    parts.append(Span(span.seed, start, span.stop))
    return [part for part in parts if part.shots > 0]


def repeated(span: Span) -> ValueError:
    """The refusal of shots that would be counted more than once."""
    if span.source == "recorded":
        origin, remedy = "one recorded file", ""
    else:
        origin, remedy = f"seed {span.number}", ", and give each job that you will merge a seed of its own"
    return ValueError(
        f"Shots {span.start:,} to {span.stop - 1:,} of {origin} are there twice, which would overstate the "
        f"evidence. Leave out one copy{remedy}."
    )
