"""The table that `ftps report` and `ftps study` print."""

import collections
import enum
import functools
import itertools
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence

from ftps_stim.analysis.cost import cost_note
from ftps_stim.analysis.failure_units import PER_SHOT, FailureUnit
from ftps_stim.analysis.metadata import (
    approximation_note,
    describe,
    fields,
    in_order,
    naming_keys,
    outdated_notes,
    rule_label,
    shared_fields,
    spell_value,
    tie_notes,
)
from ftps_stim.analysis.scatter import SETTLED_ERRORS
from ftps_stim.analysis.summary import Cut, Estimate, Summary
from ftps_stim.collection.doubts import doubts
from ftps_stim.collection.statistics import Statistics, task_name
from ftps_stim.rules.names import split_decision_round

Column = Callable[[Summary], str]
Cells = tuple[str, list[str]]

WIDTH = 120


class _Detail(enum.Enum):
    """How estimates are written, widest first, with the note that explains it."""

    INTERVAL = "Intervals are at {}% confidence. Where too few failures are left, < gives the upper end."
    PER_CENT = "+- reaches the farther end of the {}% interval, and < or > is one end of it. --csv gives both ends."


def report_text(
    statistics: Sequence[Statistics],
    *,
    target: float | None,
    confidence: float,
    gap_unit: str,
    cuts: Sequence[Cut],
    extra: Mapping[str, Column] | None = None,
    failure_unit: FailureUnit = PER_SHOT,
) -> str:
    """A row for each task and rule, in as much detail as fits, with notes on how to read them."""
    rows = [
        Summary.of(one, target=target, confidence=confidence, failure_unit=failure_unit) for one in in_order(statistics)
    ]
    costs = [(f"qubit-rounds, {_place(cut)}", functools.partial(_cost, cut)) for cut in cuts]
    if not cuts and all(row.target is None for row in rows):
        cuts = Cut.several(keep=[0.9, 0.5])
    names = name_cells([row.statistics for row in rows])
    for detail in _Detail:
        groups = [_filled(group, rows) for group in _columns(rows, cuts, gap_unit, detail, extra or {})]
        if _fits([*names, *itertools.chain(*groups)], tight=True):
            break
    # No interval gives way to the costs, which can have a table of their own.
    spent = _filled(costs, rows)
    if spent and len({_rounds(row) for row in rows}) > 1:
        spent += _filled([("rounds counted", _rounds)], rows)
    tables = tables_of(names, groups, [spent[k : k + 6] for k in range(0, len(spent), 6)])
    notes = [detail.value.format(f"{100 * confidence:g}"), *_notes(rows, cuts, [name for name, _ in names])]
    if any(name.startswith("qubit-rounds") for name, _ in itertools.chain(*groups, spent)):
        notes.append(cost_note(cost for row in rows for cost in row.costs))
    if target is not None and len(rows) > 1 and not failure_unit.words and any(row.cost for row in rows):
        notes.append("`ftps cheapest` ranks these by their qubit-rounds at the target.")
    above, below = ([textwrap.fill(text, WIDTH) for text in texts if text] for texts in (_title(rows), notes))
    return "\n".join([*above, *(line for table in tables for line in [*table, ""]), *below])


def _filled(columns: Sequence[tuple[str, Column]], rows: Sequence[Summary]) -> list[Cells]:
    """A column that is empty in all rows is not shown."""
    return [(name, texts) for name, column in columns if any(texts := list(map(column, rows)))]


def tables_of(names: list[Cells], groups: Sequence[list[Cells]], more: Sequence[list[Cells]]) -> list[list[str]]:
    """As many tables as it takes to fit the groups of columns, each of which starts with the names of the rows.

    No heading is folded to make room for `more`.
    """
    tables, tight = [names], not _fits([*names, *itertools.chain(*groups)], tight=False)
    for group in filter(None, [*groups, *more]):
        if tables[-1] != names and not _fits([*tables[-1], *group], tight=tight):
            tables.append(names)
        tables[-1] = [*tables[-1], *group]
    return [_lines(table, tight=not _fits(table, tight=False)) for table in tables]


def _fits(cells: Sequence[Cells], *, tight: bool) -> bool:
    return max(map(len, _lines(cells, tight=tight))) <= WIDTH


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


def spell_estimate(estimate: Estimate | None, detail: _Detail = _Detail.INTERVAL, *, is_rate: bool = False) -> str:
    if estimate is None:
        return ""
    value, (low, high), mark = estimate.value, estimate.interval, "" if estimate.settled else " ?"
    if is_rate and estimate.is_only_a_bound:
        return f"<{high:.1e}{mark}"
    if detail is _Detail.INTERVAL:
        return spell(estimate) + mark
    if not value:
        return "none" + mark
    if high == math.inf:
        return f">{_number(low, 3)}{mark}"
    text = f"{value:.2e}" if value < 0.01 else _number(value, 4 if value >= 1 else 3)
    up, down = 100 * (high - value) / value, 100 * (value - low) / value
    if (per_cent := max(up, down)) > 20 + min(up, down):
        return f"{text} +{up:.0f}-{down:.0f}%{mark}"
    per_cent = round(per_cent, 10)  # any less is the rounding of an exact value
    return f"{text} +-{per_cent:{'.1g' if per_cent < 1 else '.0f'}}%{mark}"


def _number(value: float, digits: int) -> str:
    if value == 0 or value >= 10 ** (digits - 1) - 0.05:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value >= 1e-3 else f"{value:.2e}"


def _title(rows: Sequence[Summary]) -> list[str]:
    tasks = [row.statistics.metadata for row in rows]
    title = describe(shared_fields(tasks)) if any(map(fields, tasks)) else "(no metadata)"
    targets = {row.target for row in rows if row.target is not None}
    per = rows[0].failure_unit.words
    if len(targets) > 1:
        return [title, f"breakeven at an error rate{per and ' per shot'} of each task's p_error, or else its p"]
    return [title, *(f"breakeven at an error rate{per} of {target:g}" for target in targets)]


def name_cells(statistics: Sequence[Statistics]) -> list[Cells]:
    """The columns that name each row: the metadata that varies, and the rule."""
    tasks = [fields(one.metadata) for one in statistics]
    keys = [
        (spell_value(key), [spell_value(task[key]) if key in task else "-" for task in tasks])
        for key in naming_keys(tasks)
    ]
    return [*keys, ("rule", [rule_label(one, mark="~") for one in statistics])]


def _columns(
    rows: Sequence[Summary], cuts: Sequence[Cut], unit: str, detail: _Detail, extra: Mapping[str, Column]
) -> list[list[tuple[str, Column]]]:
    """The columns of figures, in groups that stay together."""
    wide, per = detail is _Detail.INTERVAL, rows[0].failure_unit.words

    def rate(cut: Cut, row: Summary) -> str:
        return spell_estimate(row.error_rate(cut.keep), detail, is_rate=True) or ("too many discarded" if wide else "-")

    def gap(cut: Cut | None, row: Summary) -> str:
        keep = cut.keep if cut else row.breakeven.keep if row.breakeven and row.membranes == 1 else None
        least = None if keep is None else row.least_gap(keep, unit)
        return "" if least is None else f"{least:.1f}"

    whole: dict[str, Column] = {
        "shots": lambda row: f"{row.statistics.shots:,}",
        "discarded": lambda row: _discards(row, wide),
        f"error rate{per}, all kept": lambda row: spell_estimate(row.eer, detail, is_rate=True) or "no shot kept",
        f"floor{per}": lambda row: "" if row.floor is None else f"{'>' * row.floor_is_bound}{row.floor:.2e}",
    }
    breakeven: dict[str, Column] = {"breakeven overhead": lambda row: _overhead(row, detail)}
    if not cuts:
        breakeven[f"least gap kept ({unit})"] = functools.partial(gap, None)
    depths_matter = "depth" in naming_keys([row.statistics.metadata for row in rows])
    if depths_matter or any(split_decision_round(row.statistics.rule)[1] is not None for row in rows):
        breakeven["qubit-rounds per kept state"] = lambda row: spell_estimate(row.cost, detail)
    groups = [list(whole.items()), [*breakeven.items(), *extra.items()]]
    for cut in cuts:
        columns = {f"error rate{per}, {_place(cut)}": rate, f"least gap ({unit})": gap}
        groups.append([(name, functools.partial(column, cut)) for name, column in columns.items()])
    return groups


def _place(cut: Cut) -> str:
    return f"{cut.keep:.12g} kept" if cut.word == "keep" else f"{100 * cut.fraction:.10g}% discarded"


def _cost(cut: Cut, row: Summary) -> str:
    spent = row.qubit_rounds(cut.keep)
    return "" if spent is None else _number(float(f"{spent:.3g}"), 3)


def _rounds(row: Summary) -> str:
    return f"{row.attempt_cost.rounds:,g}" if row.attempt_cost and row.attempt_cost.rounds else ""


def _lines(cells: Sequence[Cells], *, tight: bool) -> list[str]:
    """The headings and rows. In a tight table, a heading is folded to the width of its column."""
    headings = [
        textwrap.wrap(name, max(map(len, [*texts, *name.replace("-", "- ").split()]))) if tight else [name]
        for name, texts in cells
    ]
    height = max(map(len, headings))
    columns = [[""] * (height - len(lines)) + lines + texts for lines, (_, texts) in zip(headings, cells, strict=True)]
    padded = [[cell.ljust(width) for cell in column] for column in columns for width in [max(map(len, column))]]
    return [("  " + ("  " if tight else "   ").join(row)).rstrip() for row in zip(*padded, strict=True)]


def _notes(rows: Sequence[Summary], cuts: Sequence[Cut], names: Sequence[str]) -> list[str]:
    gaps = itertools.product([row for row in rows if (row.membranes or 1) > 1], cuts)
    any_weighted = any(row.statistics.weighted for row in rows)
    notes = {
        "? These shots do not settle whether there is a breakeven. Take more.": any(map(_unsettled, rows)),
        **{f"? Unsettled{where}. {doubt}": True for doubt, where in _doubted(rows, cuts).items()},
        "(rare): weighted shots.": any_weighted,
        "Some of these error rates rest on a few failures, or none. `ftps collect --sampler rare` reaches far lower "
        "ones.": not any_weighted and any(_runs_out(row, cuts) for row in rows),
        "The floor is the rate of faults that flip an observable and no detector. No rule can go below it, so a target "
        "under it has no breakeven: give a higher --target.": any(row.below_floor for row in rows),
        "A floor with > may be far higher: it leaves out some sets of faults that cancel on post-selected "
        "detectors.": any(row.floor_is_bound for row in rows),
        "no noise: every gap is infinite, so no shot could fail. The circuit seems to have no noise, and --p-error "
        "adds none to a file.": any(row.noiseless for row in rows),
        "With several observables the least gap is -ln(sum of exp(-gap)), and each gap kept is at least that.": any(
            row.least_gap(cut.keep) is not None for row, cut in gaps
        ),
        "edges: 1 is Stim's split of errors into edges, and 2 is the decoder's own.": "edges" in names,
        "-: hard post-selection alone discards more than that.": any(
            row.error_rate(cut.keep) is None for row, cut in itertools.product(rows, cuts)
        ),
        "A breakeven needs a target: give --target, or a p_error or p above 0 in the metadata.": any(
            row.target is None for row in rows
        ),
    }
    approximate = approximation_note([row.statistics for row in rows])
    warnings = [
        f"Warning: {task_name(one.metadata)} under {one.rule}: {doubt}"
        for one in (row.statistics for row in rows)
        for doubt in doubts(one)
    ]
    statistics = [row.statistics for row in rows]
    warnings += tie_notes(statistics) + outdated_notes(statistics)
    return [*(note for note, applies in notes.items() if applies), approximate and f"~ {approximate}", *warnings]


def _doubted(rows: Sequence[Summary], cuts: Sequence[Cut]) -> dict[str, str]:
    """Each reason for a mark in the table, and which marks have it, if that needs saying."""
    places: dict[str, list[str]] = collections.defaultdict(list)
    for number, row in enumerate(rows, start=1):
        estimates = {"all kept": row.eer, "breakeven": row.overhead} | {
            _place(cut): row.error_rate(cut.keep) for cut in cuts
        }
        for place, estimate in estimates.items():
            if estimate and estimate.doubt:
                # A doubt about a whole row has a warning of its own.
                places["See the warning." if doubts(row.statistics) else estimate.doubt].append(
                    f"row {number}, {place}"
                )
    return {doubt: f" ({'; '.join(own)})" if len(places) > 1 else "" for doubt, own in places.items()}


def _discards(row: Summary, wide: bool) -> str:
    if not row.discards:
        return ""
    return f"{row.discards:,}" if wide and not row.curve.weighted else f"{row.discards / row.statistics.shots:.2%}"


def _rates(row: Summary, cuts: Sequence[Cut]) -> list[Estimate]:
    return [rate for rate in [row.eer, *(row.error_rate(cut.keep) for cut in cuts)] if rate is not None]


def _runs_out(row: Summary, cuts: Sequence[Cut]) -> bool:
    """Whether simulated plain shots leave an error rate resting on a few failures, or none."""
    one, most = row.statistics, row.curve.largest_keep
    is_sampled = one.circuit_id is not None and not fields(one.metadata).get("recorded")
    if one.weighted or row.noiseless or not is_sampled or not most:
        return False
    return any(row.curve.effective_errors(keep) < SETTLED_ERRORS for keep in [most, *(cut.keep for cut in cuts)])


def _unsettled(row: Summary) -> bool:
    low, high = row.breakeven.overhead_interval if row.breakeven else (0, 0)
    return low < high == math.inf and not row.noiseless


def _overhead(row: Summary, detail: _Detail) -> str:
    if row.breakeven is None:
        return ""
    if row.noiseless or row.below_floor:
        return "no noise" if row.noiseless else "none: floor"
    text = spell_estimate(row.overhead, detail)
    text += " ?" * (_unsettled(row) and not text.endswith("?"))
    if _unsettled(row) and row.breakeven.keep and detail is _Detail.INTERVAL and not row.curve.weighted:
        text += f" on {row.breakeven.shots:,.0f} kept"
    return text
