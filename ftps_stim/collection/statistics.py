"""The statistics of one task and rule, and the rows of sinter's CSV that store them."""

import collections
import dataclasses
import json
import logging
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.storage import keys
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.rows import Row, damaged, read_table
from ftps_stim.collection.storage.spans import Span, join, repeated

FORMAT_VERSION = 1

DECODER_PREFIX = "ftps-"
"""A rule's name in sinter's `decoder` column is its own name after this."""

_NATS_PER_UNIT = {"db": math.log(10) / 10, "nats": 1.0}
_LONGEST_LABEL = 1000
_SPAN = re.compile(r"(\d+):(\d+)-(\d+)")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Statistics:
    """What was counted for one task under one rule. Statistics of the same task and rule add with `+`.

    Attributes:
        rule: The rule's name, such as "radial:0.1".
        metadata: The task's JSON metadata.
        shots: All shots, discards included.
        errors: The failures among the shots that were not discarded, before the rule drops any.
        discards: The shots lost to hard post-selection.
        seconds: The time that workers spent. Equality ignores it.
        histogram: The scores of the shots that were not discarded.
        signed_gaps: The signed gaps of those shots, if there are any.
        strong_id: sinter's identifier of the task and rule.
        circuit_id: The circuit's fingerprint, if it was recorded.
        model_id: The fingerprint of the detector error model, if the task brought one that is not its circuit's.
        postselection: The `.detectors` and `.observables` that were post-selected, if they were recorded.
        decoder: The name in sinter's `decoder` column.
        spans: The (seed, start, stop) of the shots that can be sampled again.
        platforms: The shots by the Stim version and processor type that sampled them.
    """

    rule: str
    metadata: Any = None
    shots: int
    errors: int
    discards: int = 0
    seconds: float = dataclasses.field(default=0.0, compare=False)
    histogram: Histogram = dataclasses.field(repr=False)
    signed_gaps: GapHistogram | None = dataclasses.field(default=None, repr=False)
    strong_id: str = ""
    circuit_id: str | None = None
    model_id: str | None = None
    postselection: Postselection | None = None
    decoder: str = ""
    spans: tuple[Span, ...] = ()
    platforms: Mapping[str, int] = dataclasses.field(default_factory=dict)

    def __add__(self, other: "Statistics") -> "Statistics":
        return total([self, other])


def total(parts: Sequence[Statistics]) -> Statistics:
    """The sum of one or more statistics of the same task and rule, with no seeded shot twice."""
    first = parts[0]
    for name in ("rule", "strong_id", "decoder", "circuit_id", "model_id", "metadata"):
        for part in parts[1:]:
            mine, theirs = getattr(first, name), getattr(part, name)
            # Through JSON, a tuple equals the list that it is read back as, and NaN equals itself.
            if mine != theirs and json.dumps(mine, sort_keys=True) != json.dumps(theirs, sort_keys=True):
                raise ValueError(
                    f"Statistics whose {name} is {mine!r} and {theirs!r} cannot be added. "
                    f"Keep them apart: only those of one task and rule merge."
                )
    gaps = [part.signed_gaps for part in parts if part.signed_gaps is not None]
    platforms: collections.Counter[str] = collections.Counter()
    for part in parts:
        platforms.update(part.platforms)
    return dataclasses.replace(
        first,
        shots=sum(part.shots for part in parts),
        errors=sum(part.errors for part in parts),
        discards=sum(part.discards for part in parts),
        seconds=sum(part.seconds for part in parts),
        histogram=Histogram.total([part.histogram for part in parts]),
        signed_gaps=GapHistogram.total(gaps) if gaps else None,
        spans=join(span for part in parts for span in part.spans),
        platforms=dict(platforms),
    )


def read_statistics(*paths: str | os.PathLike[str], gap_unit: str = "dB") -> list[Statistics]:
    """Reads files in sinter's CSV format, and merges their rows by task and rule.

    A last row that was cut off, and the rows of decoders that keep no histogram, are left out with a logged warning.

    Args:
        paths: Files from `ftps collect`, `sinter collect` or `sinter combine`, or published gap statistics.
        gap_unit: The unit, "dB" or "nats", of the n in published `C<n>` and `E<n>` counts. Such rows become the
            rule "gap", with scores exp(-gap).

    Raises:
        ValueError: A row is damaged or does not add up, or the same seeded shots are there twice.
    """
    if gap_unit.lower() not in _NATS_PER_UNIT:
        raise ValueError(f"The gap unit {gap_unit!r} is unknown. Use 'dB' or 'nats'.")
    if not paths:
        raise ValueError("No file was given. Name at least one file of statistics.")
    rows: list[Row] = []
    for index, path in enumerate(paths):
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"{path!r} is not a file name. For a list of files, write read_statistics(*files).")
        table = read_table(path)
        if any(os.path.samefile(path, earlier) for earlier in paths[:index]):
            raise ValueError(f"{path} is given twice, which would count its shots twice. Name each file once.")
        for place in table.torn:
            _log.warning("%s: the last row is cut off, and is not counted.", place)
        rows += table.rows
    merged, others = merge_rows(rows, gap_unit=gap_unit)
    decoders = ", ".join(sorted({row.decoder for row in others}))
    if not merged:
        cause = f"the rows of {decoders} have no histogram of scores" if others else "there is no whole row"
        raise ValueError(f"{', '.join(map(str, paths))}: {cause}. Collect statistics with `ftps collect`.")
    if others:
        _log.warning("The rows of %s have no histogram of scores, and are left out.", decoders)
    return merged


def merge_rows(rows: Iterable[Row], *, gap_unit: str = "dB") -> tuple[list[Statistics], list[Row]]:
    """The statistics of each task and rule, in order of appearance, and the rows that hold no histogram."""
    groups: dict[str, list[tuple[Row, Statistics]]] = collections.defaultdict(list)
    others = []
    for row in rows:
        if is_ours(row):
            groups[row.strong_id].append((row, _from_our_row(row)))
        elif keys.is_published(row.counts):
            groups[row.strong_id].append((row, _from_published_row(row, _NATS_PER_UNIT[gap_unit.lower()])))
        else:
            others.append(row)
    for row in others:
        if row.strong_id in groups:
            if row.discards < row.shots:
                raise damaged(row.place, "the row has no histogram, unlike the others of its task")
            # A published row whose shots were all discarded has no counts by which to know it.
            empty = Histogram.count([], [])
            groups[row.strong_id].append((row, _statistics(row, rule="gap", histogram=empty)))
    return [_merge(group) for group in groups.values()], [row for row in others if row.strong_id not in groups]


def is_ours(row: Row) -> bool:
    """Whether a row claims to be in this package's format, of any version."""
    return row.decoder.startswith(DECODER_PREFIX) or any(key.startswith("ftps=") for key in row.counts)


def to_row(statistics: Statistics) -> Row:
    """The row that stores statistics which this package counted."""
    labels = {
        "ftps": FORMAT_VERSION,
        "rule": statistics.rule,
        "bins": keys.bins_label(statistics.histogram.levels),
        "circuit": statistics.circuit_id,
        "model": statistics.model_id,
        "postselect": statistics.postselection if len(str(statistics.postselection)) <= _LONGEST_LABEL else None,
    }
    counts = {f"{name}={value}": statistics.shots for name, value in labels.items() if value is not None}
    counts |= {f"stim={platform}": shots for platform, shots in statistics.platforms.items()}
    counts |= {f"seed={span.seed}:{span.start}-{span.stop}": span.shots for span in statistics.spans}
    return Row(
        shots=statistics.shots,
        errors=statistics.errors,
        discards=statistics.discards,
        seconds=statistics.seconds,
        decoder=statistics.decoder or DECODER_PREFIX + statistics.rule,
        strong_id=statistics.strong_id,
        metadata=statistics.metadata,
        counts=counts | keys.spell(statistics.histogram, statistics.signed_gaps),
    )


def _merge(group: list[tuple[Row, Statistics]]) -> Statistics:
    parts = [part for _, part in group]
    try:
        return total(parts)
    except ValueError as error:
        cause = error
    # The shortest run of rows that cannot be added ends with the row to blame.
    good, bad = 1, len(parts)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            total(parts[:middle])
            good = middle
        except ValueError as error:
            bad, cause = middle, error
    raise ValueError(f"{group[bad - 1][0].place} does not merge with the rows from {group[0][0].place} on. {cause}")


def _from_our_row(row: Row) -> Statistics:
    labels: dict[str, dict[str, int]] = collections.defaultdict(dict)
    for key, count in row.counts.items():
        name, equals, value = key.partition("=")
        if equals:
            labels[name][value] = count
    if not labels["ftps"] or not row.shots:
        raise damaged(row.place, "the row has lost its histogram, as after `sinter combine --strip_custom_counts`")
    if later := sorted(set(labels["ftps"]) - {str(FORMAT_VERSION)}):
        raise ValueError(
            f"{row.place}: the row has statistics format {later[0]}, and this release reads format {FORMAT_VERSION}. "
            f"Upgrade ftps-stim, and keep each format in a file of its own."
        )
    for name in ("ftps", "rule", "bins", "circuit", "model", "postselect"):
        if len(labels[name]) > 1:
            raise damaged(row.place, f"the row mixes counts with {name} {' and '.join(labels[name])}")
        if (counted := sum(labels[name].values())) != row.shots and (labels[name] or name in ("rule", "bins")):
            raise damaged(row.place, f"the row has {row.shots:,} shots, but its {name}= key counts {counted:,}")
    (rule,), (bins,) = labels["rule"], labels["bins"]
    levels = bins.count("x") + 1
    if bins != keys.bins_label(levels):
        raise damaged(row.place, f"the row has {bins} bins where format {FORMAT_VERSION} has {keys.bins_label(levels)}")

    _check_counts(row)
    try:
        histogram, gaps = keys.parse({key: n for key, n in row.counts.items() if "=" not in key}, levels=levels)
        postselection = next(map(Postselection.parse, labels["postselect"]), None)
    except ValueError as error:
        raise damaged(row.place, str(error)) from None
    return _statistics(
        row,
        rule=rule,
        histogram=histogram,
        signed_gaps=gaps,
        circuit_id=next(iter(labels["circuit"]), None),
        model_id=next(iter(labels["model"]), None),
        postselection=postselection,
        spans=_spans(row, labels["seed"]),
        platforms=labels["stim"],
    )


def _spans(row: Row, counts: Mapping[str, int]) -> tuple[Span, ...]:
    spans = []
    for text, count in counts.items():
        span = Span(*map(int, match.groups())) if (match := _SPAN.fullmatch(text)) else None
        if span is None or span.shots < 1 or count % span.shots or sum(counts.values()) > row.shots:
            raise damaged(row.place, f"the count of the key seed={text} does not fit the row")
        if count > span.shots:
            raise ValueError(f"{row.place}: {repeated(span)}")
        spans.append(span)
    try:
        return join(spans)
    except ValueError as error:
        raise ValueError(f"{row.place}: {error}") from None


def _from_published_row(row: Row, nats_per_unit: float) -> Statistics:
    _check_counts(row)
    histogram, gaps = keys.parse_published(row.counts, nats_per_unit=nats_per_unit)
    return _statistics(row, rule="gap", histogram=histogram, signed_gaps=gaps)


def _check_counts(row: Row) -> None:
    for key, count in row.counts.items():
        if not 0 <= count < 2**63:
            raise damaged(row.place, f"the key {key} has the impossible count {count}")


def _statistics(
    row: Row, *, histogram: Histogram, signed_gaps: GapHistogram | None = None, **fields: Any
) -> Statistics:
    kept = row.shots - row.discards
    sums = [("shots", int(histogram.shots.sum()), kept), ("errors", int(histogram.errors.sum()), row.errors)]
    if signed_gaps is not None:
        sums += [("signed gaps", int(counts.sum()), kept) for counts in signed_gaps.counts]
    for name, counted, stated in sums:
        if counted != stated:
            raise damaged(
                row.place,
                f"the histogram does not add up: it holds {counted:,} {name} where the row's columns give {stated:,} "
                f"(a spreadsheet may have rounded them)",
            )
    return Statistics(
        metadata=row.metadata,
        shots=row.shots,
        errors=row.errors,
        discards=row.discards,
        seconds=row.seconds,
        histogram=histogram,
        signed_gaps=signed_gaps,
        strong_id=row.strong_id,
        decoder=row.decoder,
        **fields,
    )
