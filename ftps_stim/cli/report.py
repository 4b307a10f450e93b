"""`ftps report`: error rates and breakeven overheads from statistics."""

import argparse
from typing import Any

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.summary import Summary, json_fields
from ftps_stim.cli.analysis_options import add_analysis_arguments, add_keep_argument
from ftps_stim.cli.report_tables import report_text
from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics

EXAMPLE = """\
  ftps report study/stats.csv
  ftps report stats.csv --where distance=8 --keep 0.9 0.5 --json
  ftps report published.csv --gap-unit dB --show-gaps-in dB --target 1e-4"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print a list with one object for each task and rule")
    add_keep_argument(parser)
    add_analysis_arguments(parser)
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    statistics = chosen_statistics(args)
    judged = {"target": args.target, "confidence": args.confidence}
    if args.json:
        print(strict_json.dumps([_to_json(Summary.of(one, **judged), args.keep) for one in statistics]))
    else:
        print(report_text(statistics, keeps=args.keep, gap_unit=args.show_gaps_in, **judged))


def _to_json(summary: Summary, keeps: list[float]) -> dict[str, Any]:
    kept = [{"keep": keep, **json_fields("eer", summary.error_rate(keep))} for keep in keeps]
    return summary.to_json() | ({"kept": kept} if kept else {})
