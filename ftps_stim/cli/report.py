"""`ftps report`: error rates, gap cutoffs and breakeven overheads from statistics."""

import argparse
import csv
import io
import sys
from collections.abc import Sequence
from typing import Any

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.records import report
from ftps_stim.analysis.summary import Cut, Summary
from ftps_stim.cli.analysis_options import add_analysis_arguments, add_cut_arguments
from ftps_stim.cli.report_tables import report_text
from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics

EXAMPLE = """\
  ftps report study
  ftps report stats.csv --discard 0.01 0.1 --csv > table.csv
  ftps report stats.csv --where distance=8 --keep 0.9 0.5 --json
  ftps report published.csv --gap-unit dB --show-gaps-in dB --target 1e-4"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print a list with one object for each task and rule")
    form.add_argument("--csv", action="store_true", help="print the table as CSV, with all metadata and digits")
    add_cut_arguments(parser)
    add_analysis_arguments(parser)
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    statistics = chosen_statistics(args)
    judged = {"target": args.target, "confidence": args.confidence}
    cuts = Cut.several(keep=args.keep, discard=args.discard)
    if args.json:
        print(strict_json.dumps([Summary.of(one, **judged).to_json(cuts, args.show_gaps_in) for one in statistics]))
    elif args.csv:
        _print_csv(report(statistics, keep=args.keep, discard=args.discard, show_gaps_in=args.show_gaps_in, **judged))
    else:
        print(report_text(statistics, cuts=cuts, gap_unit=args.show_gaps_in, **judged))


def _print_csv(records: Sequence[dict[str, Any]]) -> None:
    # This is a file for other programs, so it must not depend on the terminal's encoding.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    rows = [list(records[0]), *(list(record.values()) for record in records)]
    for row in rows:
        # The writer may quote only the characters that end its own lines, so those must include a carriage return.
        line = io.StringIO()
        csv.writer(line, lineterminator="\r\n").writerow(map(_cell, row))
        print(line.getvalue().removesuffix("\r\n"))


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return strict_json.dumps(value, indent=None)
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value
