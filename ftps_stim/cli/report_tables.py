"""The tables that `ftps report` and `ftps study` print."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ftps_stim.analysis.metadata import by_metadata, describe, number, told_apart
from ftps_stim.analysis.summary import Estimate, Summary
from ftps_stim.analysis.units import per_nat
from ftps_stim.collection.statistics import Statistics
from ftps_stim.rules.names import split_decision_round

Column = Callable[[Summary], str]


def report_text(
    statistics: Sequence[Statistics],
    *,
    target: float | None,
    confidence: float,
    gap_unit: str,
    keeps: Sequence[float],
    extra: Mapping[str, Column] | None = None,
) -> str:
    """A table for each task, with notes on how to read them. A column that is empty for a task is left out."""
    tasks = [
        [Summary.of(one, target=target, confidence=confidence) for one in task]
        for task in by_metadata(told_apart(statistics))
    ]
    rows = [summary for task in tasks for summary in task]
    columns: dict[str, Column] = {
        "rule": lambda row: row.statistics.rule,
        "shots": lambda row: f"{row.statistics.shots:,}",
        "discarded": lambda row: f"{row.statistics.discards:,}" if row.statistics.discards else "",
        "error rate, all kept": lambda row: spell(row.eer) if row.eer else "no shot kept",
        "breakeven overhead": _overhead,
        f"least gap kept ({gap_unit})": lambda row: _least_gap(row, gap_unit),
    }
    depths = {number(row.statistics.metadata, "depth") for row in rows}
    if len(depths) > 1 or any(split_decision_round(row.statistics.rule)[1] is not None for row in rows):
        columns["qubit-rounds per kept state"] = lambda row: spell(row.cost)
    for keep in keeps or ([0.9, 0.5] if all(row.target is None for row in rows) else []):
        columns[f"error rate, {keep:g} kept"] = _error_rate_column(keep)
    columns |= extra or {}

    notes = [f"Intervals are at {100 * confidence:g}% confidence."]
    if any(_unsettled(row) for row in rows):
        notes.append("? These shots do not settle whether there is a breakeven. Take more.")
    if any(row.target is None for row in rows):
        notes.append("A breakeven needs a target: give --target, or a p_error or p above 0 in the metadata.")
    return "\n\n".join([*(_table(task, columns) for task in tasks), "\n".join(notes)])


def spell(estimate: Estimate | None, *, digits: int = 4) -> str:
    """A value and its interval.

    >>> spell(Estimate(value=2.3104, interval=(2.27, math.inf)))
    '2.310 (2.270 to inf)'
    """
    if estimate is None:
        return ""
    low, high = (_number(end, digits) for end in estimate.interval)
    if estimate.value is None:
        return "none" if low == "inf" else f"none (or {low} and up)"
    return f"{_number(estimate.value, digits)} ({low} to {high})"


def _number(value: float, digits: int) -> str:
    if value == 0 or value >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value >= 1e-3 else f"{value:.2e}"


def _table(task: Sequence[Summary], columns: Mapping[str, Column]) -> str:
    cells = [[name, *map(column, task)] for name, column in columns.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells if any(column[1:])]
    title = describe(task[0].statistics.metadata) or "(no metadata)"
    if task[0].target is not None:
        title += f"\nbreakeven at an error rate of {task[0].target:g}"
    return "\n".join([title, *("  " + "   ".join(row).rstrip() for row in zip(*padded, strict=True))])


def _error_rate_column(keep: float) -> Column:
    return lambda row: spell(row.error_rate(keep)) or "too many discarded"


def _unsettled(row: Summary) -> bool:
    return (
        row.breakeven is not None
        and row.breakeven.overhead_interval[0] < row.breakeven.overhead_interval[1] == math.inf
    )


def _overhead(row: Summary) -> str:
    if row.breakeven is None or not _unsettled(row):
        return spell(row.overhead)
    return f"{spell(row.overhead)} ?" + (f" on {row.breakeven.shots:,.0f} kept" if row.breakeven.keep else "")


def _least_gap(row: Summary, unit: str) -> str:
    """The cutoff at breakeven as a gap, which a score is only for the gap rule on one membrane."""
    statistics, signed = row.statistics, row.statistics.signed_gaps
    if statistics.rule != "gap" or signed is None or len(signed.counts) != 1:
        return ""
    if row.breakeven is None or row.breakeven.keep is None:
        return ""
    last = np.searchsorted(row.curve.keep_fractions, row.breakeven.keep)
    score = statistics.histogram.scores[last, 0]
    return f"{max(0.0, -math.log(score)) * per_nat(unit):.1f}" if score else "inf"
