"""`ftps study`: collect, report and draw, in one go. With no flags, the paper's headline."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ftps_stim.analysis.summary import Cut, Summary
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.cli.analysis_options import add_analysis_arguments, add_cut_arguments
from ftps_stim.cli.job_options import add_job_arguments, job_rules, run_job
from ftps_stim.cli.report_tables import Column, report_text
from ftps_stim.cli.sources import Source, add_source_arguments, sources
from ftps_stim.cli.statistics_options import STUDY_STATISTICS
from ftps_stim.collection.storage.identity import circuit_id
from ftps_stim.files.text import check_not_an_input
from ftps_stim.plotting.figure import MOST_PANELS, save_figure
from ftps_stim.plotting.sheets import Sheet

EXAMPLE = """\
  ftps study
  ftps study --block planar --distance 5 --noise uniform --p-error 1e-3 --rules gap gap@2 no-syndrome --out planar
  ftps study --circuit mine.stim --p-error 1e-3 --rules gap --shots 1e6 --seed 1 --out mine"""

# The breakeven overheads that the paper states, by the size and error rate of its block.
_PAPER = {
    (8, 0.00648): {
        "radial:0.1": "1.78",
        "gap": "2.08",
        "nested": "close to gap",
        "annular": "about 41 at best",
    },
    (8, 0.0108): {"radial:0.1": "about 17", "gap": "none", "annular": "none"},
    (4, 0.0108): {"radial:0.1": "6 to 7", "gap": "6 to 7"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="study",
        metavar="DIR",
        help="where stats.csv and error_rate.png go; shots already there are used again (default: %(default)s)",
    )
    add_cut_arguments(parser)
    add_analysis_arguments(parser)
    add_source_arguments(parser, sweep=True)
    add_job_arguments(parser)


def run(args: argparse.Namespace) -> None:
    job_rules(args)
    table, picture = Path(args.out) / STUDY_STATISTICS, Path(args.out) / "error_rate.png"
    if (Path(args.out).exists() and not Path(args.out).is_dir()) or picture.is_dir():
        raise ValueError(
            f"--out {args.out} cannot hold {table.name} and {picture.name}. Name a directory, such as study."
        )
    for output in (table, picture):
        check_not_an_input(output, args.circuits or [])
    circuits = sources(args)
    if len(circuits) > MOST_PANELS:
        raise ValueError(
            f"{len(circuits)} circuits are more than the {MOST_PANELS} that fit a figure. "
            f"Use `ftps collect`, and then `ftps report` and `ftps plot`."
        )
    try:
        statistics = run_job(args, circuits, table)
    except KeyboardInterrupt:
        print(f"Interrupted. The same command continues from what is in {table}.", file=sys.stderr)
        raise
    judged = {"target": args.target, "confidence": args.confidence}
    post_selected = args.postselected_detectors_predicate or args.postselected_observables_predicate
    extra = {} if post_selected else {"in the paper": _paper_column(circuits)}
    cuts = Cut.several(keep=args.keep, discard=args.discard)
    print(report_text(statistics, cuts=cuts, extra=extra, gap_unit=args.show_gaps_in, **judged), flush=True)
    save_figure(Sheet().error_rates(statistics, **judged), picture)
    print(f"\nThe statistics are in {table}, and the figure is {picture}.")


def _paper_column(circuits: Sequence[Source]) -> Column:
    """The paper's overheads, for the very circuits that it studied, at its own target."""
    stated = {}
    for (size, p), overheads in _PAPER.items():
        if any(source.metadata.get("distance") == size and source.metadata.get("p_error") == p for source in circuits):
            stated[circuit_id(SixRingBlock.of(distance=size, p_error=p).circuit()), p] = overheads

    def column(row: Summary) -> str:
        overheads = stated.get((row.statistics.circuit_id or "", row.target or 0), {})
        rule = row.statistics.rule
        return overheads.get("annular" if re.fullmatch(r"annular:[^:@]+", rule) else rule, "")

    return column
