"""The statistics of one task and rule, and the rows of sinter's CSV that store them."""

# This keeps the signatures that help() prints short.
from __future__ import annotations

import collections
import dataclasses
import hashlib
import json
import logging
import math
import os
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sinter

from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.storage import keys, labels
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.rows import Row, damaged, read_table
from ftps_stim.collection.storage.spans import Span, join
from ftps_stim.collection.weighted import WeightedHistogram

DECODER_PREFIX = "ftps-"
"""A rule's name in sinter's `decoder` column is its own name after this."""

APPROXIMATE_PREFIX = "ftps-approximate-"
"""The same where the decoder was allowed to approximate, whether or not it had to."""

_NATS_PER_UNIT = {"db": math.log(10) / 10, "nats": 1.0}
_RENEWED = re.compile(r"-new[0-9a-f]{8}$")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Statistics:
    """What was counted for one task under one rule. Statistics of the same task and rule add with `+`.

    Of `weighted` shots, only the histogram is weighted. The planted ones count as discards, so that `errors` and
    `signed_gaps` are those of plain shots.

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
        spans: The (seed, start, stop) of the shots that can be had again. Each has a `.source`: "stim", "errors",
            "rare" or "recorded".
        platforms: The shots by the Stim version, processor type and sampler that drew them.
        approximations: Sentences that say what the decoder or sampler did not do exactly. Empty if it was exact.
        edges: The revision of the way errors became edges: 2 where that gave another graph than revision 1.
        digest: A fingerprint of the decoder's graph, unless its edges are Stim's or the errors themselves.
        floor: The chance that faults flip an observable and no detector, if it is above zero and was recorded.
        attempt_cost: The expected qubit-rounds of an attempt `.before` the rule's decision and `.after` it, if known.
    """

    rule: str
    metadata: Any = None
    shots: int
    errors: int
    discards: int = 0
    seconds: float = dataclasses.field(default=0.0, compare=False)
    histogram: Histogram
    signed_gaps: GapHistogram | None = None
    strong_id: str = ""
    circuit_id: str | None = None
    model_id: str | None = None
    postselection: Postselection | None = None
    decoder: str = ""
    spans: tuple[Span, ...] = ()
    platforms: Mapping[str, int] = dataclasses.field(default_factory=dict)
    approximations: tuple[str, ...] = ()
    edges: int = 1
    digest: str | None = None
    floor: float | None = dataclasses.field(default=None, compare=False)
    attempt_cost: AttemptCost | None = dataclasses.field(default=None, compare=False)

    @property
    def weighted(self) -> bool:
        """Whether the shots are from the sampler "rare"."""
        return isinstance(self.histogram, WeightedHistogram)

    def __repr__(self) -> str:
        metadata = "" if self.metadata is None else f" of {_shortened(self.metadata)}"
        discards = f", {self.discards:,} discards" if self.discards else ""
        counts = f"shots, {self.errors:,} errors{discards}"
        if isinstance(self.histogram, WeightedHistogram):
            counts = f"weighted shots, {self.histogram.effective_errors:,.0f} effective errors"
        approximate = ", approximate" if self.approximations else ""
        return f"<Statistics {self.rule!r}{metadata}: {self.shots:,} {counts}{approximate}>"

    def __add__(self, other: Statistics) -> Statistics:
        return total([self, other])


def task_name(metadata: Any) -> str:
    """Metadata as a message gives it."""
    if metadata is None:
        return "The task"
    text = ",".join(f"{key}={value}" for key, value in metadata.items()) if isinstance(metadata, dict) else metadata
    return str(text) or "{}"


def _shortened(metadata: Any) -> str:
    return f"{text:.77}..." if len(text := task_name(metadata)) > 80 else text


def total(parts: Sequence[Statistics]) -> Statistics:
    """The sum of one or more statistics of the same task and rule, with no seeded shot twice."""
    first = parts[0]
    for name in ("rule", "weighted", "strong_id", "decoder", "circuit_id", "model_id", "metadata"):
        for part in parts[1:]:
            mine, theirs = getattr(first, name), getattr(part, name)
            # Through JSON, a tuple equals the list that it is read back as, and NaN equals itself.
            if mine != theirs and json.dumps(mine, sort_keys=True) != json.dumps(theirs, sort_keys=True):
                raise ValueError(
                    f"Statistics whose {name} is {mine!r} and {theirs!r} cannot be added. "
                    f"Keep them apart: only those of one task and rule merge."
                )
    for part in parts[1:]:
        if difference := decoding_difference(first, part):
            raise ValueError(f"Statistics that were decoded {difference} cannot be added. Keep them apart.")
    spans = join(span for part in parts for span in part.spans)
    shots = sum(part.shots for part in parts)
    if 0 < sum(span.shots for span in spans if span.source == "recorded") < shots:
        raise ValueError("Recorded shots and simulated ones cannot be added. Keep them apart.")
    gaps = [part.signed_gaps for part in parts if part.signed_gaps is not None]
    platforms: collections.Counter[str] = collections.Counter()
    for part in parts:
        platforms.update(part.platforms)
    return dataclasses.replace(
        first,
        shots=shots,
        errors=sum(part.errors for part in parts),
        discards=sum(part.discards for part in parts),
        seconds=sum(part.seconds for part in parts),
        histogram=first.histogram.total([part.histogram for part in parts]),
        signed_gaps=GapHistogram.total(gaps) if gaps else None,
        postselection=next((part.postselection for part in parts if part.postselection is not None), None),
        spans=spans,
        platforms=dict(platforms),
        floor=min((part.floor for part in parts if part.floor is not None), default=None),
        attempt_cost=min((part.attempt_cost for part in parts if part.attempt_cost), default=None),
    )


def decoding_difference(first: Statistics, second: Statistics) -> str | None:
    """How the decoders of two statistics differ, in what a strong id does not cover."""
    if first.edges != second.edges:
        return f"with errors split into edges in different ways (revisions {first.edges} and {second.edges})"
    if first.digest != second.digest:
        return f"on different graphs (digests {first.digest or 'none'} and {second.digest or 'none'})"
    if first.approximations != second.approximations:
        odd = min(set(first.approximations) ^ set(second.approximations), default="them in this order")
        return f"with different approximations (only one lists {textwrap.shorten(odd, 60, placeholder='...')!r})"
    return None


def renewed_id(statistics: Statistics) -> str:
    """The strong id of rows that are written beside others of their task, which were decoded in another way.

    It keeps `sinter combine` from adding the two. It is the same for all that were decoded alike, and readers undo it.
    """
    decoding = json.dumps([statistics.edges, statistics.digest, statistics.approximations])
    return f"{statistics.strong_id}-new{hashlib.sha256(decoding.encode()).hexdigest()[:8]}"


def read_statistics(*paths: str | os.PathLike[str], gap_unit: str = "dB") -> list[Statistics]:
    """Reads files in sinter's CSV format, and merges their rows by task and rule.

    A last row that was cut off, and the rows of decoders that keep no histogram, are left out with a logged warning.
    Rows of one task that were decoded in different ways stay apart, also with a warning.

    Args:
        paths: Files from `ftps collect`, `sinter collect` or `sinter combine`, or published gap statistics.
        gap_unit: The unit, "dB" or "nats", of the n in published `C<n>` and `E<n>` counts. Such rows become the
            rule "gap", with scores exp(-gap).

    Raises:
        ValueError: A row is damaged or does not add up, or the same seeded shots are there twice.
    """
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
    return _with_histograms(rows, ", ".join(map(str, paths)), gap_unit)


def as_statistics(
    given: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats], *, gap_unit: str = "dB"
) -> list[Statistics]:
    """One or many `Statistics` or `sinter.TaskStats` as a list of `Statistics`.

    The former come first, as they are. The latter are read as the rows of a file would be.
    """
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    rows = []
    for index, item in enumerate(items):
        if isinstance(item, sinter.TaskStats):
            rows.append(Row.of(item, place=f"The sinter.TaskStats at index {index}"))
        elif not isinstance(item, Statistics):
            raise ValueError(
                f"A {type(item).__name__} is not statistics. Give what ft.collect, ft.read_statistics(path) or "
                f"sinter.collect returns."
            )
    ours = [item for item in items if isinstance(item, Statistics)]
    return ours + (_with_histograms(rows, "sinter.TaskStats", gap_unit, may_be_empty=bool(ours)) if rows else [])


def _with_histograms(rows: list[Row], origin: str, gap_unit: str, *, may_be_empty: bool = False) -> list[Statistics]:
    merged, others = merge_rows(rows, gap_unit=gap_unit)
    decoders = ", ".join(sorted({row.decoder for row in others}))
    if not merged and not may_be_empty:
        cause = f"the rows of {decoders} have no histogram of scores" if others else "there is no whole row"
        raise ValueError(f"{origin}: {cause}. Collect statistics with `ftps collect`.")
    if others:
        _log.warning("The rows of %s have no histogram of scores, and are left out.", decoders)
    return _set_apart(merged, {row.strong_id for row in rows})


def _set_apart(merged: list[Statistics], filed: set[str]) -> list[Statistics]:
    """Leaves a strong id to the latest decoder that shares it, since reports tell tasks apart by their ids."""
    by_age = sorted(merged, key=lambda one: (renewed_id(one) in filed, one.digest is not None, one.edges))
    latest = {one.strong_id: one for one in by_age}
    found = []
    for one in merged:
        if difference := decoding_difference(one, latest[one.strong_id]):
            mark = hashlib.sha256(repr(one.approximations).encode()).hexdigest()[:4] if one.approximations else ""
            strong_id = f"old{one.edges}{mark}{one.digest or ''}-{one.strong_id}"
            _log.warning(
                "The rows of %s with strong id %.8s were decoded %s. They are kept apart, the older as %.8s.",
                *(one.decoder, one.strong_id, difference, strong_id),
            )
            one = dataclasses.replace(one, strong_id=strong_id)
        found.append(one)
    return found


def merge_rows(rows: Iterable[Row], *, gap_unit: str = "dB") -> tuple[list[Statistics], list[Row]]:
    """The statistics of each task, rule and way of decoding, in order, and the rows that hold no histogram."""
    if gap_unit.lower() not in _NATS_PER_UNIT:
        raise ValueError(f"The gap unit {gap_unit!r} is unknown. Use 'dB' or 'nats'.")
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
    alike: dict[str, list[tuple[Row, Statistics]]] = collections.defaultdict(list)
    for group in groups.values():
        for row, part in group:
            alike[renewed_id(part)].append((row, part))
    return [_merge(group) for group in alike.values()], [row for row in others if row.strong_id not in groups]


def is_ours(row: Row) -> bool:
    """Whether a row claims to be in this package's format, of any version."""
    return row.decoder.startswith(DECODER_PREFIX) or any(key.startswith("ftps=") for key in row.counts)


def to_row(statistics: Statistics) -> Row:
    """The row that stores statistics which this package counted."""
    counts = labels.spell(vars(statistics))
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
    fields, levels, is_weighted = labels.parse(row)
    _check_counts(row)
    parse = keys.parse_weighted if is_weighted else keys.parse
    try:
        histogram, gaps = parse({key: n for key, n in row.counts.items() if "=" not in key}, levels=levels)
    except ValueError as error:
        raise damaged(row.place, str(error)) from None
    if isinstance(histogram, WeightedHistogram) and histogram.passes > row.shots:
        raise damaged(row.place, "the weights stand for more passes than shots")
    return _statistics(row, histogram=histogram, signed_gaps=gaps, **fields)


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
    plain = histogram.ordinary if isinstance(histogram, WeightedHistogram) else histogram
    sums = [("shots", int(plain.shots.sum()), kept), ("errors", int(plain.errors.sum()), row.errors)]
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
        strong_id=_RENEWED.sub("", row.strong_id),
        decoder=row.decoder,
        **fields,
    )
