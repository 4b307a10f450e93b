"""What the metadata of a task says, and how it names the task in tables and figures."""

import dataclasses
import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from ftps_stim.collection.statistics import DECODER_PREFIX, Statistics

LARGEST = 1e100
"""No number beyond this is taken as a quantity, since the margins and ticks of its axis would overflow."""

_PREPARATION_BLOCKS = ("six-ring", "planar")
_SIZE = re.compile(r"(distance|d|L)\d*")
_DEPTH = re.compile(r"(depth|rounds|r)\d*")
_QUBITS = ("qubits", "q")
_MARKS: dict[str, Callable[[Statistics], Any]] = {
    "approximate": lambda one: bool(one.approximations),
    "t_gates": lambda one: one.t_gates,
    "edges": lambda one: one.edges,
    "digest": lambda one: one.digest or "none",
}
_NEVER_HIDDEN = ("p", "p_error", "recorded", "post_selected", *_MARKS)


def fields(metadata: Any) -> dict[str, Any]:
    """Metadata as named values. sinter allows any JSON there."""
    if isinstance(metadata, dict):
        return metadata
    return {} if metadata is None else {"metadata": metadata}


def number(metadata: Any, *keys: str) -> float | None:
    """The value of the first of `keys` that the metadata has, if that is a positive number.

    >>> number({"p": 0.001}, "p_error", "p"), number({"p_error": 0}, "p_error", "p")
    (0.001, None)
    """
    value = next((fields(metadata)[key] for key in keys if key in fields(metadata)), None)
    try:
        return float(value) if value is not None and value is not True and 0 < float(value) <= LARGEST else None
    except (TypeError, ValueError, OverflowError):
        return None


def breakeven_target(metadata: Any) -> float | None:
    """The error rate at which a task breaks even: its `p_error`, or else its `p`."""
    target = number(metadata, "p_error", "p")
    return target if target is not None and target < 1 else None


def is_preparation(metadata: Any) -> bool:
    """Whether a task is one of our magic state blocks, to which the paper's words apply."""
    return fields(metadata).get("block") in _PREPARATION_BLOCKS


def is_size(key: str) -> bool:
    """Whether a key names a code distance."""
    return bool(_SIZE.fullmatch(key))


def describe(metadata: Any, *, without: Collection[str] = ()) -> str:
    """Metadata on one line, in the order in which sinter's files store it.

    >>> describe({"block": "six-ring", "distance": 8, "p_erasure": 0.0}, without=["distance"])
    'block=six-ring p_erasure=0'
    """
    return " ".join(
        f"{spell_value(key)}={spell_value(fields(metadata)[key])}"
        for key in sorted(fields(metadata).keys() - set(without))
    )


def rule_label(statistics: Statistics, *, mark: str = "(approximate)", name: str | None = None) -> str:
    """The rule's name or another, marked for real T gates, weighted shots, many ties and gaps that are not exact.

    Published rows are all read as the rule gap, so they go by the name of their decoder.
    """
    if name is None:
        name = f"published {spell_value(statistics.decoder)}" if is_published(statistics) else statistics.rule
    marks = " (real T)" * statistics.t_gates + " (rare)" * statistics.weighted + " (ties)" * bool(statistics.ties)
    marks += f" {mark}" * bool(statistics.approximations)
    return name + marks.replace(") (", ", ")


def is_published(statistics: Statistics) -> bool:
    """Whether the statistics are another tool's."""
    return bool(statistics.decoder) and not statistics.decoder.startswith(DECODER_PREFIX)


def experiment_key(statistics: Statistics) -> tuple[object, ...]:
    """What statistics share if they score the same task in the same way, whichever sampler drew their shots."""
    task = json.dumps(statistics.metadata, sort_keys=True), statistics.circuit_id, statistics.postselection
    rule = statistics.decoder if is_published(statistics) else statistics.rule
    return *task, rule, statistics.model_id, statistics.edges, statistics.digest


def sampler_label(statistics: Statistics) -> str:
    """How tables and --where tell weighted shots from the others."""
    return "rare" if statistics.weighted else "plain"


def approximation_note(statistics: Sequence[Statistics]) -> str:
    """What is not exact in any of the statistics; empty if all is."""
    # The tasks of a sweep give the same sentence with other numbers, and one example of it is enough.
    kinds: dict[str, list[str]] = {}
    for sentence in dict.fromkeys(sentence for one in statistics for sentence in one.approximations):
        kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", sentence), []).append(sentence)
    sentences = [first + " (Its numbers differ by task.)" * bool(others) for first, *others in kinds.values()]
    subject = "gaps or the shots" if any(one.weighted and one.approximations for one in statistics) else "gaps"
    if all(family(one.rule) == "posterior" for one in statistics if one.approximations):
        subject = subject.replace("gaps", "scores")
    return f"The {subject} are approximate. {' '.join(sentences)}" if sentences else ""


def tie_notes(statistics: Sequence[Statistics]) -> list[str]:
    """For each rule whose shots the bins could not rank, what its first such task says."""
    first = {one.rule: one.ties for one in reversed(statistics) if one.ties}
    return [f"(ties) {rule}: {first[rule]}" for rule in sorted(first)]


def outdated_notes(statistics: Sequence[Statistics]) -> list[str]:
    """Which of the statistics a job would collect afresh, for each cause."""
    causes: dict[str, list[Statistics]] = {}
    for one in statistics:
        causes.setdefault(one.outdated, []).append(one)
    return [
        f"Outdated: {len(own)} of {len(statistics)} rows, under {', '.join(dict.fromkeys(map(rule_label, own)))}. "
        f"{cause} A job keeps them in its file, but starts again from zero."
        for cause, own in causes.items()
        if cause
    ]


def family(rule: str) -> str:
    """A rule's name without its parameters.

    >>> family("radial:0.1@2")
    'radial'
    """
    return re.split("[:@]", rule)[0]


def shared_fields(metadata: Sequence[Any]) -> dict[str, Any]:
    """The keys that have one value in the metadata of all of some tasks, with that value."""
    tasks = list(map(fields, metadata))
    return {key: value for key, value in tasks[0].items() if _count(tasks, [key]) == 1}


def naming_keys(metadata: Sequence[Any]) -> list[str]:
    """The keys by which to name some tasks: those that vary, less those that add nothing to the others.

    Those are the qubits, a depth that follows the distance, and the keys that only some of the tasks have.

    >>> naming_keys([{"d": d, "r": 3 * d, "q": d * d, "p": p, "b": "X"} for d in (3, 5) for p in (0.001, 0.002)])
    ['d', 'p']
    """
    tasks = list(map(fields, metadata))
    keys = [key for key in sorted({key for task in tasks for key in task}) if _count(tasks, [key]) > 1]
    sizes, distinct = list(filter(is_size, keys)), _count(tasks, keys)
    derived = [key for key in filter(_DEPTH.fullmatch, keys) if _count(tasks, [*sizes, key]) == _count(tasks, sizes)]
    partial = [
        key for key in reversed(keys) if key not in (*sizes, *_NEVER_HIDDEN) and any(key not in t for t in tasks)
    ]
    for key in [*_QUBITS, *derived, *partial]:
        rest = [other for other in keys if other != key]
        if _count(tasks, rest) == distinct and all(task.keys() & rest for task in tasks if key in task):
            keys = rest
    return keys


def by_metadata(statistics: Iterable[Statistics], *, without: Collection[str] = ()) -> list[list[Statistics]]:
    """Groups the statistics whose metadata is the same but for the keys `without`, ordered by its values."""
    groups: dict[tuple[Any, ...], list[Statistics]] = {}
    for one in statistics:
        task = sorted((key, _order(value)) for key, value in fields(one.metadata).items() if key not in without)
        groups.setdefault(tuple(task), []).append(one)
    return [groups[key] for key in sorted(groups)]


def told_apart(statistics: Iterable[Statistics]) -> list[Statistics]:
    """The statistics, with more metadata wherever it takes that to tell different tasks apart. For display only."""
    labelled = [_with(one, "post_selected", True) if _is_post_selected(one) else one for one in statistics]
    labelled = _marked(labelled, "circuit_id", lambda one: one.circuit_id or "", length=8, among_rules=True)
    for key, mark in _MARKS.items():
        # All are marked if any need it, so that a sweep falls into whole families.
        if any(new is not old for new, old in zip(_marked(labelled, key, mark), labelled, strict=True)):
            labelled = [_with(one, key, mark(one)) for one in labelled]
    labelled = _marked(labelled, "decoder", lambda one: one.decoder)
    return _marked(labelled, "strong_id", lambda one: one.strong_id, length=8)


def in_order(statistics: Iterable[Statistics]) -> list[Statistics]:
    """The statistics told apart, in the order of their metadata."""
    return [one for task in by_metadata(told_apart(statistics)) for one in task]


def labels_of(statistics: Iterable[Statistics]) -> dict[str, dict[str, Any]]:
    """The keys and values by which a report names each of the statistics, by strong id."""
    labelled = told_apart(statistics)
    if any(one.weighted for one in labelled):
        labelled = [_with(one, "sampler", sampler_label(one)) for one in labelled]
    labels = {one.strong_id: fields(one.metadata) for one in labelled}
    default = {"post_selected": False} if any("post_selected" in label for label in labels.values()) else {}
    return {strong_id: default | label for strong_id, label in labels.items()}


def _is_post_selected(statistics: Statistics) -> bool:
    chosen = statistics.postselection
    return bool(statistics.discards if chosen is None else chosen.detectors or chosen.observables)


def _marked(
    statistics: list[Statistics],
    key: str,
    mark: Callable[[Statistics], Any],
    *,
    length: int = 0,
    among_rules: bool = False,
) -> list[Statistics]:
    """Adds a key to the metadata of those that have the same metadata and rule, but another mark."""
    clashing = {
        id(one)
        for group in by_metadata(statistics)
        for one in group
        for other in group
        if (among_rules or (other.rule, other.weighted) == (one.rule, one.weighted)) and mark(other) != mark(one)
    }
    return [
        _with(one, key, mark(one)[:length] if length else mark(one)) if id(one) in clashing else one
        for one in statistics
    ]


def _count(tasks: Sequence[dict[str, Any]], keys: Sequence[str]) -> int:
    """How many of the tasks the keys tell apart."""
    return len({tuple(_order(task[key]) if key in task else None for key in keys) for task in tasks})


def _with(statistics: Statistics, key: str, value: Any) -> Statistics:
    return dataclasses.replace(statistics, metadata=fields(statistics.metadata) | {key: value})


def _order(value: Any) -> tuple[float, str]:
    if isinstance(value, int | float) and abs(value) < 1e308:
        return (value, "")
    return (math.inf, json.dumps(value, sort_keys=True))


def spell_value(value: Any) -> str:
    """A key or value of metadata, on one line."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) and value and value.isprintable() else json.dumps(value)
