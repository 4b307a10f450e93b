"""The `name=value` keys of a row, which say what its shots are and how they were decoded."""

import collections
import math
import re
from collections.abc import Mapping
from typing import Any

from ftps_stim.collection.rounds import ASSUMPTIONS, AttemptCost
from ftps_stim.collection.storage import keys
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.rows import Row, damaged
from ftps_stim.collection.storage.spans import Span, join, repeated
from ftps_stim.collection.weighted import WeightedHistogram

FORMAT_VERSION = 4
"""The latest format. A row has the earliest that can hold it."""

_SPAN = re.compile(r"(?:(\d+)|((?:errors|rare):\d+|recorded:[0-9a-z.]+)):(\d+)-(\d+)")
_COST = re.compile(rf"([^:]+):([^:]+)(?::({'|'.join(ASSUMPTIONS)}):(\d+))?")
_APPROXIMATION = re.compile(r"(\d+):(.*)", re.DOTALL)

_Labels = Mapping[str, Mapping[str, int]]


def spell(fields: Mapping[str, Any]) -> dict[str, int]:
    """The labels of the fields of a `Statistics`, each with the shots that it applies to."""
    postselection, spans, histogram = fields["postselection"], fields["spans"], fields["histogram"]
    cost, is_weighted = fields["attempt_cost"], isinstance(histogram, WeightedHistogram)
    is_learned = is_weighted and histogram.is_learned
    # An earlier format skips labels that it does not know, and would add these shots to others.
    is_format_3 = is_weighted or fields["digest"] is not None
    is_format_2 = (
        fields["edges"] != 1
        or fields["approximations"]
        or any(span.source != "stim" for span in spans)
        or (postselection is not None and postselection.is_long)
    )
    of_all = [
        ("ftps", 4 if is_learned else 3 if is_format_3 else 2 if is_format_2 else 1),
        ("rule", fields["rule"]),
        ("bins", keys.bins_label(histogram.levels)),
        ("weights", "learned" if is_learned else "planted" if is_weighted else None),
        ("circuit", fields["circuit_id"]),
        ("model", fields["model_id"]),
        ("postselect", None if postselection is None else postselection.label),
        ("floor", None if fields["floor"] is None else f"{fields['floor']:.6g}"),
        ("cost", cost and f"{cost.before:.12g}:{cost.after:.12g}"),
        # `sinter combine` may bring in another cost, so this key names its own.
        ("rounds", cost and cost.rounds and f"{cost.before:.12g}:{cost.after:.12g}:{cost.basis}:{cost.rounds}"),
        ("edges", None if fields["edges"] == 1 else fields["edges"]),
        ("digest", fields["digest"]),
        *(("approximation", f"{index}:{sentence}") for index, sentence in enumerate(fields["approximations"])),
    ]
    counts = {f"{name}={value}": fields["shots"] for name, value in of_all if value is not None}
    counts |= {f"stim={platform}": shots for platform, shots in fields["platforms"].items()}
    return counts | {f"seed={span.seed}:{span.start}-{span.stop}": span.shots for span in spans}


def parse(row: Row) -> tuple[dict[str, Any], int, bool]:
    """The inverse of `spell`: the fields that a row's labels give, its score's levels, and whether it has weights."""
    labels: dict[str, dict[str, int]] = collections.defaultdict(dict)
    for key, count in row.counts.items():
        name, equals, value = key.partition("=")
        if equals:
            labels[name][value] = count
    _check_format(row, labels)
    _check_one_decoder(row, labels)
    (rule,), (bins,) = labels["rule"], labels["bins"]
    levels = bins.count("x") + 1
    if bins != keys.bins_label(levels):
        raise damaged(row.place, f"the row has {bins} bins where the format has {keys.bins_label(levels)}")
    spans = _spans(row, labels["seed"])
    try:
        fields = {
            "rule": rule,
            "circuit_id": next(iter(labels["circuit"]), None),
            "model_id": next(iter(labels["model"]), None),
            "postselection": _postselection(row, labels["postselect"]),
            "floor": min(map(_probability, labels["floor"]), default=None),
            "attempt_cost": AttemptCost.best(map(_cost, [*labels["cost"], *labels["rounds"]])),
            "edges": int(next(iter(labels["edges"]), 1)),
            "digest": next(iter(labels["digest"]), None),
            "approximations": tuple(sentence for _, sentence in sorted(map(_numbered, labels["approximation"]))),
            "spans": spans,
            "platforms": labels["stim"],
        }
    except ValueError as error:
        raise damaged(row.place, str(error)) from None
    return fields, levels, bool(labels["weights"])


def _check_format(row: Row, labels: _Labels) -> None:
    if not labels["ftps"] or not row.shots:
        raise damaged(row.place, "the row has lost its histogram, as after `sinter combine --strip_custom_counts`")
    if later := sorted(set(labels["ftps"]) - {str(version + 1) for version in range(FORMAT_VERSION)}):
        raise ValueError(
            f"{row.place}: the row has statistics format {later[0]}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade ftps-stim."
        )
    for name in ("rule", "bins", "circuit", "model", "edges", "weights"):
        if len(labels[name]) > 1:
            raise damaged(row.place, f"the row mixes counts with {name} {' and '.join(labels[name])}")
    for name in ("ftps", "rule", "bins", "circuit", "model", "weights"):
        if (counted := sum(labels[name].values())) != row.shots and (labels[name] or name in ("rule", "bins")):
            raise damaged(row.place, f"the row has {row.shots:,} shots, but its {name}= key counts {counted:,}")


def _check_one_decoder(row: Row, labels: _Labels) -> None:
    for name in ("edges", "digest", "approximation"):
        for count in set(labels[name].values()) - {row.shots}:
            raise ValueError(
                f"{row.place}: {count:,} of the row's {row.shots:,} shots have the key {name}=, so shots that were "
                f"decoded in different ways have been added up, as `sinter combine` does. Read the files from "
                f"before that, in which they stay apart, or collect into a new file."
            )


def _spans(row: Row, counts: Mapping[str, int]) -> tuple[Span, ...]:
    spans = []
    for text, count in counts.items():
        match = _SPAN.fullmatch(text)
        span = Span(match[2] or int(match[1]), int(match[3]), int(match[4])) if match else None
        if span is None or span.shots < 1 or count % span.shots or sum(counts.values()) > row.shots:
            raise damaged(row.place, f"the count of the key seed={text} does not fit the row")
        if count > span.shots:
            raise ValueError(f"{row.place}: {repeated(span)}")
        spans.append(span)
    try:
        return join(spans)
    except ValueError as error:
        raise ValueError(f"{row.place}: {error}") from None


def _postselection(row: Row, counts: Mapping[str, int]) -> Postselection | None:
    # Two builds of zlib may spell one mask differently.
    found = set(map(Postselection.parse, counts))
    if len(found) > 1:
        raise ValueError(f"the row mixes counts with postselect {' and '.join(counts)}")
    postselection, counted = next(iter(found), None), sum(counts.values())
    # Format 1 left out a long post-selection, and `sinter combine` may have added such shots.
    if postselection is not None and counted != row.shots and not (postselection.is_long and counted < row.shots):
        raise ValueError(f"the row has {row.shots:,} shots, but its postselect= key counts {counted:,}")
    return postselection


def _probability(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise ValueError(f"the floor {text} is not a probability")
    return float(text)


def _cost(text: str) -> AttemptCost:
    match = _COST.fullmatch(text)
    if not (match and 0 < float(match[1]) < math.inf and 0 <= float(match[2]) < math.inf):
        raise ValueError(f"the cost {text} is not two numbers of qubit-rounds")
    cost = AttemptCost(float(match[1]), float(match[2]))
    return cost.on(match[3], int(match[4])) if match[3] else cost


def _numbered(text: str) -> tuple[int, str]:
    if not (match := _APPROXIMATION.fullmatch(text)):
        raise ValueError(f"the approximation {text!r} has lost its number")
    return int(match[1]), match[2]
