"""What a row holds: the fields of a `Statistics`, checked against each other."""

import math
from collections.abc import Sequence
from typing import Any

from ftps_stim.collection.histogram import GapHistogram, Histogram
from ftps_stim.collection.storage import keys, labels
from ftps_stim.collection.storage.kinds import original_id
from ftps_stim.collection.storage.rows import Row, damaged
from ftps_stim.collection.weighted import WeightedHistogram

DECODER_PREFIX = "ftps-"
"""A rule's name in sinter's `decoder` column is its own name after this."""

_NATS_PER_UNIT = {"db": math.log(10) / 10, "nats": 1.0}

Fields = dict[str, Any]


def is_ours(row: Row) -> bool:
    """Whether a row claims to be in this package's format, of any version."""
    return row.decoder.startswith(DECODER_PREFIX) or any(key.startswith("ftps=") for key in row.counts)


def spell(fields: Fields) -> Row:
    """The row of statistics that this package counted."""
    return Row(
        **{name: fields[name] for name in ("shots", "errors", "discards", "seconds", "strong_id", "metadata")},
        decoder=fields["decoder"] or DECODER_PREFIX + fields["rule"],
        counts=labels.spell(fields) | keys.spell(fields["histogram"], fields["signed_gaps"]),
    )


def parse(rows: Sequence[Row], *, gap_unit: str) -> list[Fields | None]:
    """The fields of each row, ours or published, or None if its task has no histogram."""
    if gap_unit.lower() not in _NATS_PER_UNIT:
        raise ValueError(f"The gap unit {gap_unit!r} is unknown. Use 'dB' or 'nats'.")
    with_histograms = {row.strong_id for row in rows if is_ours(row) or keys.is_published(row.counts)}
    nats_per_unit = _NATS_PER_UNIT[gap_unit.lower()]
    return [_fields(row, nats_per_unit) if row.strong_id in with_histograms else None for row in rows]


def _fields(row: Row, nats_per_unit: float) -> Fields:
    for key, count in row.counts.items():
        if not 0 <= count < 2**63:
            raise damaged(row.place, f"the key {key} has the impossible count {count}")
    fields: Fields = {"rule": "gap"}
    if is_ours(row):
        fields, levels, is_weighted = labels.parse(row)
        parse_keys = keys.parse_weighted if is_weighted else keys.parse
        try:
            histogram, gaps = parse_keys({key: n for key, n in row.counts.items() if "=" not in key}, levels=levels)
        except ValueError as error:
            raise damaged(row.place, str(error)) from None
    elif keys.is_published(row.counts):
        histogram, gaps = keys.parse_published(row.counts, nats_per_unit=nats_per_unit)
    elif row.discards == row.shots:
        # A published row whose shots were all discarded has no counts by which to know it.
        histogram, gaps = Histogram.count([], []), None
    else:
        raise damaged(row.place, "the row has no histogram, unlike the others of its task")
    _check_sums(row, histogram, gaps)
    columns = {name: getattr(row, name) for name in ("shots", "errors", "discards", "seconds", "decoder", "metadata")}
    return fields | columns | {"strong_id": original_id(row.strong_id), "histogram": histogram, "signed_gaps": gaps}


def _check_sums(row: Row, histogram: Histogram, signed_gaps: GapHistogram | None) -> None:
    if isinstance(histogram, WeightedHistogram):
        if histogram.passes > row.shots:
            raise damaged(row.place, "the weights stand for more passes than shots")
        histogram = histogram.ordinary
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
