"""The text that `ftps explain` prints."""

import math
import textwrap
from collections.abc import Sequence

from ftps_stim.analysis.metadata import approximation_note, describe, rule_label, spell_value, tie_notes
from ftps_stim.analysis.summary import Estimate, Summary
from ftps_stim.cli.report_tables import spell
from ftps_stim.diagnosis.budget import source_name
from ftps_stim.diagnosis.explanation import Explanation, Record

_WIDTH, _BAR, _CELL = 120, 20, 36
_MOST_SOURCES, _MOST_ROUNDS, _MOST_COSTLY = 15, 60, 3
_ROUNDING = 1e-12
_FIGURES = {"sensitivity": "sensitivity", "cost in discards": "discard_cost"}


def heading(found: Explanation, gap_unit: str) -> str:
    """What was explained, on two lines."""
    one = found.statistics
    gap = Summary.of(one).least_gap(1 - found.discard, gap_unit) if math.isfinite(found.cutoff.scores[0][1]) else None
    cut = f"{_share(found.discard, *found.discard_interval, digits=4)} discarded" if found.discard else "none discarded"
    cut += f", least gap {gap:.1f} {gap_unit}" if gap and math.isfinite(gap) else ""
    rate = spell(Estimate(value=found.error_rate, interval=found.error_interval), digits=3) + " ?" * found.unsettled
    shots = f"{one.shots:,} shot{'s' * (one.shots > 1)}"
    return f"{describe(one.metadata)} under {rule_label(one)}, {shots}\n{cut}: error rate {rate}".strip()


def explanation_text(found: Explanation, groupings: Sequence[str], gap_unit: str) -> str:
    """The heading, a table for each grouping, the causes, and notes on how to read them."""
    blocks = [[heading(found, gap_unit)], *(_budget(found, by) for by in groupings), _causes(found)]
    blocks.append([textwrap.fill(note, _WIDTH) for note in _notes(found) if note])
    return "\n\n".join("\n".join(lines) for lines in blocks)


def _budget(found: Explanation, by: str) -> list[str]:
    records = found.budgets[by]
    # A source that the decoder distrusts may cause many discards and few failures.
    dearest = sorted(records, key=lambda record: -record["discard_cost"])[: _MOST_COSTLY * (found.discard > 0)]
    is_whole = by == "round" and len(records) <= _MOST_ROUNDS
    names = {record["source"] for record in (records if is_whole else records[:_MOST_SOURCES] + dearest)}
    shown, rest = ([record for record in records if (record["source"] in names) == is_in] for is_in in (True, False))
    largest = records[0]["sensitivity"] or 0
    if is_whole:
        shown.sort(key=lambda record: record["source"])
    rows = []
    for record in shown:
        figures, bar = _figures(found, record), round(_BAR * record["sensitivity"] / largest) if largest > 0 else 0
        row = {by: _text(source_name(record["source"], by)), **_where(record)}
        rows.append(row | {"sensitivity": figures["sensitivity"], "": "#" * bar} | figures)
    if rest:
        sums = {name: sum(record[key] or 0 for record in rest) for name, key in _FIGURES.items() if name in rows[0]}
        rows.append({by: f"{len(rest):,} more"} | {name: f"{total:.2g}" for name, total in sums.items()})
    return _table([*rows, {by: "all", **_figures(found, found.total)}])


def _figures(found: Explanation, record: Record) -> dict[str, str]:
    cells = {}
    for name, key in list(_FIGURES.items())[: 1 + (found.discard > 0)]:
        value, low, high = (record[key + end] for end in ("", "_low", "_high"))
        if value is None:
            cells[name] = "unknown"
            continue
        # The interval is symmetric, and two of its digits are shown.
        places = max(0, 1 - math.floor(math.log10(high - low) - math.log10(2))) if high - low > _ROUNDING else 0
        cells[name] = f"{value:z.{places}f} +-{(high - low) / 2:.{places}f}" + " ?" * found.unsettled
    return cells


def _where(record: Record) -> dict[str, str]:
    if record.get("qubits"):
        return {
            "ticks": f"{record['first_tick']}-{record['last_tick']}" * bool(record["last_tick"]),
            "qubits": str(record["qubits"]),
        }
    return {"at": ", ".join(f"{number:g}" for number in record.get("coordinates") or ())}


def _causes(found: Explanation) -> list[str]:
    if found.covered is None or found.covered_interval is None:
        return ["No kept shot failed, so there is no cause to name."]
    rows = []
    for cause in found.causes:
        share = _share(cause["share"], cause["share_low"], cause["share_high"]) + " ?" * found.unsettled
        for place, fault in enumerate(cause["faults"] or [None]):
            rows.append({"share of failures": "" if place else share} | (_fault(fault) if fault else {"fault": "none"}))
    covered = _share(found.covered, *found.covered_interval) + " ?" * found.unsettled
    sets = "This least set is" if len(found.causes) == 1 else f"These {len(found.causes)} least sets are"
    return [
        *_table(rows),
        "",
        f"{sets} the heaviest found, and in {covered} of the kept failures.",
        f"The fewest faults seen to fail at this cutoff: {found.fewest_faults}. That is an upper bound.",
    ]


def _fault(fault: Record) -> dict[str, str]:
    steps = [
        f"iteration {frame['iteration_index']} " * bool(depth) + f"#{frame['instruction_offset'] + 1}"
        for depth, frame in enumerate(fault["stack_frames"])
    ]
    name, _, rest = fault["instruction"].partition("(")
    arguments, _, targets = rest.partition(")")
    return {
        "fault": _text(fault["fault"]),
        "of": _text(f"{name}({'...' if ',' in arguments else arguments}){targets}"),
        "tag": _text(fault["tag"]),
        "round": str(fault["round"]),
        "tick": str(fault["tick"]),
        "instruction": ", ".join(steps),
        "equivalents": str(fault["equivalents"] or ""),
    }


def _notes(found: Explanation) -> list[str]:
    return [
        f"With 1% more of a source's noise, the error rate rises by its sensitivity, in per cent"
        f"{', and the attempts for a kept shot by its cost in discards' * (found.discard > 0)}. The decoder and the "
        f"cutoff stay fixed. Intervals are at {100 * found.confidence:g}% confidence, on "
        f"{found.effective_errors:,.0f} effective errors.",
        "A fault stands for its equivalents too, which flip the same. Rounds count from 0, and instructions from 1, as "
        "in Stim's messages." * bool(found.causes),
        f"? Unsettled. {found.why_unsettled}" * found.unsettled,
        approximation_note([found.statistics]),
        *tie_notes([found.statistics]),
        *found.notes,
    ]


def _table(rows: list[dict[str, str]]) -> list[str]:
    """A column that is empty in all rows is not shown."""
    fullest = max(rows, key=len)
    order = [name for name in fullest if any(row.get(name) for row in rows)]
    columns = [[name, *(row.get(name, "") for row in rows)] for name in order]
    widths = [max(map(len, column)) for column in columns]
    return [("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in zip(*columns, strict=True)]


def _text(text: str) -> str:
    text = spell_value(text) if text and not text.isprintable() else text
    return text if len(text) <= _CELL else f"{text:.{_CELL - 3}}..."


def _share(*shares: float, digits: int = 2) -> str:
    """A share and its interval, in per cent."""
    return "{:g}% ({:g} to {:g})".format(*(float(f"{100 * share:.{digits}g}") for share in shares))
