"""`ftps report`: error rates, gap cutoffs, costs and breakeven overheads from statistics."""

import argparse
import contextlib
import csv
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.records import report
from ftps_stim.analysis.summary import Cut, Summary
from ftps_stim.cli.analysis_options import add_analysis_arguments, add_cut_arguments
from ftps_stim.cli.report_tables import report_text
from ftps_stim.cli.statistics_options import (
    add_failure_unit_arguments,
    add_statistics_arguments,
    chosen_statistics,
    failure_unit,
    statistics_files,
)
from ftps_stim.files.text import check_not_an_input, write_atomically
from ftps_stim.plotting.figure import FORMATS

EXAMPLE = """\
  ftps report study
  ftps report stats.csv --discard 0.01 0.1 --out table.csv
  ftps report stats.csv --where distance=8 --keep 0.9 0.5 --json
  ftps report memory.csv --failure_units_per_shot_func m.r
  ftps report published.csv --published-unit dB --show-gaps-in dB --target 1e-4"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print a list with one object for each task and rule")
    form.add_argument("--csv", action="store_true", help="print the table as CSV, with all metadata and digits")
    parser.add_argument("--out", metavar="FILE", help="write it there; the ending .csv or .json chooses the form")
    add_cut_arguments(parser)
    add_analysis_arguments(parser)
    add_failure_unit_arguments(parser)
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.out not in (None, "-"):
        _check_out(args)
    statistics, unit = chosen_statistics(args), failure_unit(args)
    judged = {"target": args.target, "confidence": args.confidence}
    cuts = Cut.several(keep=args.keep, discard=args.discard)
    form = "json" if args.json else "csv" if args.csv else Path(args.out or "").suffix.lower()[1:]
    if form == "json":
        rows = [Summary.of(one, failure_unit=unit, **judged) for one in statistics]
        text = strict_json.dumps([row.to_json(cuts, args.show_gaps_in) for row in rows])
    elif form == "csv":
        shown = {"keep": args.keep, "discard": args.discard, "show_gaps_in": args.show_gaps_in}
        text = _csv(report(statistics, **shown, **judged, **vars(unit)))
        # This is a file for other programs, so it must not depend on the terminal's encoding.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    else:
        text = report_text(statistics, cuts=cuts, gap_unit=args.show_gaps_in, failure_unit=unit, **judged)
    if args.out in (None, "-"):
        print(text)
        return
    Path(args.out).parent.mkdir(parents=True, exist_ok=True)
    write_atomically(args.out, f"{text}\n".encode(errors="backslashreplace"))
    print(f"Wrote {args.out}")


def _check_out(args: argparse.Namespace) -> None:
    """In `ftps collect`, --out names statistics. Those must not be lost to a slip."""
    check_not_an_input(args.out, statistics_files(args))
    suffix = Path(args.out).suffix.lower()[1:]
    if suffix in FORMATS:
        raise ValueError(f"--out {args.out} names a figure. Use `ftps plot`, or end the name in .csv, .json or .txt.")
    if (args.json and suffix == "csv") or (args.csv and suffix == "json"):
        raise ValueError(f"--out {args.out} and --{'json' if args.json else 'csv'} disagree. Leave the flag out.")
    with contextlib.suppress(OSError), open(args.out, "rb") as file:
        if b"custom_counts" in file.read(1000).replace(b"\0", b""):
            raise ValueError(f"--out {args.out} holds statistics, which the report would replace. Name another file.")


def _csv(records: Sequence[dict[str, Any]]) -> str:
    lines = []
    for row in [list(records[0]), *(list(record.values()) for record in records)]:
        # The writer may quote only the characters that end its own lines, so those must include a carriage return.
        line = io.StringIO()
        csv.writer(line, lineterminator="\r\n").writerow(map(_cell, row))
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return strict_json.dumps(value, indent=None)
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value
