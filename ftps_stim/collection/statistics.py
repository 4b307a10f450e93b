"""The statistics of one task and rule, and how they add, in memory and across rows."""

# This keeps the signatures that help() prints short.
from __future__ import annotations

import collections
import dataclasses
import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sinter

from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.storage import contents, pieces
from ftps_stim.collection.storage.contents import DECODER_PREFIX as DECODER_PREFIX
from ftps_stim.collection.storage.identity import is_of_t_gates
from ftps_stim.collection.storage.kinds import Kind
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.rows import Row
from ftps_stim.collection.storage.spans import Span, join
from ftps_stim.collection.storage.table import read_table
from ftps_stim.collection.weighted import WeightedHistogram
from ftps_stim.rules import scale
from ftps_stim.rules.names import is_built_in

APPROXIMATE_PREFIX = DECODER_PREFIX + "approximate-"
"""What a rule's name follows in sinter's `decoder` column if it was allowed to approximate, even with no need."""

T_MARK = "t/"
"""What stands before the rule's name there if the circuit has real T gates. So no strong id is that of a stand-in."""

NO_CONFIDENCE = "The decoder gives no confidence. Its shots tie, unless it flags them, so discarding gains nothing."

_EARLIER_PRUNING = "partial explanations, and estimates"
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
        digest: A fingerprint of the decoder's graph, unless its edges are Stim's or the errors themselves. It
            also marks one of sinter's decoders, and scores that were compressed to fit the bins.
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

    @property
    def t_gates(self) -> bool:
        """Whether the circuit had real T gates."""
        return is_of_t_gates(self.circuit_id)

    @property
    def ties(self) -> str:
        """Says if many shots share a bin though their scores may differ, and gives the remedy. Else it is empty."""
        if (self.digest or "").startswith("sinter."):
            return NO_CONFIDENCE
        counted = self.histogram
        return scale.ties(counted.bins, counted.shots, counted.errors, is_built_in=is_built_in(self.rule))

    @property
    def outdated(self) -> str:
        """Why a job would not add to these shots, if they show a cause by themselves. Else it is empty."""
        if self.weighted and not kind_of(self).is_learned:
            return "They are from an earlier weighted sampler, which could miss failures and not say so."
        if any(_EARLIER_PRUNING in sentence for sentence in self.approximations):
            return "An earlier release pruned their posterior in another way."
        is_own = self.histogram.levels == 1 and not is_built_in(self.rule) and self.ties != NO_CONFIDENCE
        if is_own and self.ties and not scale.is_compressed(self.digest) and not as_compressed(self):
            return "Their scores were not compressed, and did not fit the bins."
        return ""

    @property
    def json_metadata(self) -> Any:
        """sinter's name for `metadata`, so that a function of a `sinter.TaskStats` takes this too."""
        return self.metadata

    def __repr__(self) -> str:
        metadata = "" if self.metadata is None else f" of {_shortened(self.metadata)}"
        discards = f", {self.discards:,} discards" if self.discards else ""
        counts = f"shots, {self.errors:,} errors{discards}"
        if isinstance(self.histogram, WeightedHistogram):
            counts = f"weighted shots, {self.histogram.effective_errors:,.0f} effective errors"
        marks = ", real T gates" * self.t_gates + ", approximate" * bool(self.approximations)
        return f"<Statistics {self.rule!r}{metadata}: {self.shots:,} {counts}{marks}>"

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
    if any(scale.is_compressed(part.digest) for part in parts):
        parts = [as_compressed(part) or part for part in parts]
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
        if difference := kind_of(first).difference(kind_of(part)):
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
        attempt_cost=AttemptCost.best(part.attempt_cost for part in parts),
    )


def as_compressed(statistics: Statistics) -> Statistics | None:
    """The same shots marked as compressed, if they are not and that would have changed none of their bins."""
    if scale.is_compressed(statistics.digest) or not scale.is_unchanged_by_compression(statistics.histogram.bins):
        return None
    return dataclasses.replace(statistics, digest=scale.compressed_digest(statistics.digest))


def kind_of(statistics: Statistics) -> Kind:
    is_learned = isinstance(statistics.histogram, WeightedHistogram) and statistics.histogram.is_learned
    return Kind(statistics.strong_id, statistics.edges, statistics.digest, statistics.approximations, is_learned)


def to_row(statistics: Statistics) -> Row:
    return contents.spell(vars(statistics))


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
    rows, _ = pieces.join(rows)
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
    """Leaves a strong id to the latest kind that shares it."""
    kinds = list(map(kind_of, merged))
    by_age = sorted(
        kinds, key=lambda kind: (kind.is_learned, kind.renewed_id in filed, kind.digest is not None, kind.edges)
    )
    latest = {kind.strong_id: kind for kind in by_age}
    found = []
    for one, kind in zip(merged, kinds, strict=True):
        if difference := kind.difference(latest[kind.strong_id]):
            _log.warning(
                "The rows of %s with strong id %.8s were decoded %s. They are kept apart, the older as %.8s.",
                *(one.decoder, one.strong_id, difference, kind.older_id),
            )
            one = dataclasses.replace(one, strong_id=kind.older_id)
        found.append(one)
    return found


def merge_rows(rows: Sequence[Row], *, gap_unit: str = "dB") -> tuple[list[Statistics], list[Row]]:
    """The statistics of each kind, in order, and the rows that hold no histogram."""
    groups: dict[Kind, list[tuple[Row, Statistics]]] = collections.defaultdict(list)
    others = []
    for row, fields in zip(rows, contents.parse(rows, gap_unit=gap_unit), strict=True):
        if fields is None:
            others.append(row)
        else:
            part = Statistics(**fields)
            groups[kind_of(part)].append((row, part))
    for kind in list(groups):
        twin = kind._replace(digest=scale.compressed_digest(kind.digest))
        if twin in groups and as_compressed(_merge(groups[kind])):
            groups[twin] += [(row, dataclasses.replace(part, digest=twin.digest)) for row, part in groups.pop(kind)]
    return list(map(_merge, groups.values())), others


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
