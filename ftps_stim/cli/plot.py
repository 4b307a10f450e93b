"""`ftps plot`: a figure from statistics."""

import argparse
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.metadata import by_metadata, describe, family, shared_fields
from ftps_stim.analysis.sweeps import threshold_sweeps
from ftps_stim.arrays import Floats
from ftps_stim.cli.analysis_options import add_analysis_arguments
from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics, statistics_files
from ftps_stim.collection.statistics import Statistics, read_statistics
from ftps_stim.collection.storage.spans import join
from ftps_stim.files.text import check_not_an_input
from ftps_stim.plotting.curves import KEEP_SCALES, plot_error_rate, plot_overhead
from ftps_stim.plotting.figure import figure_format, plain, save_figure
from ftps_stim.plotting.scores import plot_reliability, plot_score_errors, plot_scores, plot_signed_gaps
from ftps_stim.plotting.sheets import rule_sheet, sheet, task_sheet
from ftps_stim.plotting.threshold import plot_threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EXAMPLE = """\
  ftps plot study/stats.csv --out error_rate.png
  ftps plot sweep.csv --kind overhead --where distance=8 --out overhead.pdf
  ftps plot published.csv --kind gaps --show-gaps-in dB --out gaps.png
  ftps plot fresh.csv --kind reliability --calibration earlier.csv --out reliability.png"""

_KINDS = {
    "error-rate": "error rate against keep fraction",
    "scores": "the distribution of scores",
    "score-errors": "error rate against score",
    "gaps": "the distribution of signed gaps",
    "overhead": "breakeven overhead against noise",
    "threshold": "error rate against noise for each distance, and the crossing",
    "reliability": "observed against predicted failure probability",
}
# The flags that only some kinds use: each one's default, and those kinds.
_SPECIAL_FLAGS = {
    "target": (None, ("error-rate", "overhead")),
    "keep_scale": ("auto", ("error-rate",)),
    "show_gaps_in": ("nats", ("gaps",)),
    "calibration": (None, ("reliability",)),
    "confidence": (0.95, ("error-rate", "score-errors", "overhead", "threshold", "reliability")),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="plot.png", metavar="FILE", help="a .png, .pdf or .svg (default: %(default)s)")
    parser.add_argument(
        "--kind",
        "--type",
        type=lambda word: word.replace("_", "-"),
        choices=_KINDS,
        default="error-rate",
        metavar="KIND",
        help="; ".join(f"{kind}: {meaning}" for kind, meaning in _KINDS.items()) + " (default: %(default)s)",
    )
    parser.add_argument("--title", help="in place of the metadata that all panels share")
    parser.add_argument("--dpi", type=float, default=150, help="dots per inch of a PNG (default: %(default)s)")
    parser.add_argument(
        "--keep-scale",
        choices=KEEP_SCALES,
        default="auto",
        help="of the keep fraction's axis; log shows large overheads and logit small ones",
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="other shots of the same tasks, from which a rule's failure probabilities are fitted "
        "(default: use the score of `best`, which is one)",
    )
    add_analysis_arguments(parser)
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    for name, (default, kinds) in _SPECIAL_FLAGS.items():
        if getattr(args, name) != default and args.kind not in kinds:
            flag = "--" + name.replace("_", "-")
            raise ValueError(f"{flag} does nothing to --kind {args.kind}. Use it with --kind {' or '.join(kinds)}.")
    if not 10 <= args.dpi <= 600:
        raise ValueError(f"--dpi {args.dpi:g} is not from 10 to 600. For finer print, write a .pdf.")
    figure_format(args.out)
    check_not_an_input(args.out, [*statistics_files(args), args.calibration])
    figure = _figure(chosen_statistics(args), args)
    if args.title is not None:
        figure.suptitle(plain(args.title))
    Path(args.out).parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, args.out, dpi=args.dpi)
    print(f"Wrote {args.out}")


def _figure(statistics: list[Statistics], args: argparse.Namespace) -> "Figure":
    judged = {"target": args.target, "confidence": args.confidence}
    match args.kind:
        case "error-rate":
            return task_sheet(statistics, functools.partial(plot_error_rate, keep_scale=args.keep_scale, **judged))
        case "scores":
            return rule_sheet(statistics, plot_scores)
        case "score-errors":
            return rule_sheet(statistics, functools.partial(plot_score_errors, confidence=args.confidence))
        case "gaps":
            return rule_sheet(_distinct_gaps(statistics), functools.partial(plot_signed_gaps, unit=args.show_gaps_in))
        case "overhead":
            common = shared_fields([one.metadata for one in statistics])
            return sheet([statistics], functools.partial(plot_overhead, **judged), metadata=[common])
        case "threshold":
            sweeps = threshold_sweeps(statistics)
            metadata = [sweep.metadata | {"rule": sweep.rule} for sweep in sweeps]
            return sheet(sweeps, functools.partial(plot_threshold, confidence=args.confidence), metadata=metadata)
    return _reliability(statistics, args)


def _distinct_gaps(statistics: Sequence[Statistics]) -> list[Statistics]:
    """The rules of a task that leave success to one decoder hold the same signed gaps, which are drawn once."""
    distinct = []
    for task in by_metadata(statistics):
        seen: list[object] = [None]
        for one in sorted(task, key=lambda one: one.rule != "gap"):
            if one.signed_gaps not in seen:
                seen.append(one.signed_gaps)
                distinct.append(one)
    if not distinct:
        raise ValueError("These statistics hold no signed gaps. Collect some with --rules gap.")
    return distinct


def _reliability(statistics: list[Statistics], args: argparse.Namespace) -> "Figure":
    predict: Callable[[Statistics], Floats] | None = None
    if args.calibration is not None:
        predict = functools.partial(_calibrated, read_statistics(args.calibration, gap_unit=args.gap_unit or "dB"))
    elif not (statistics := [one for one in statistics if family(one.rule) == "best"]):
        raise ValueError(
            "Only the score of the rule best is a failure probability. For other rules, give --calibration FILE with "
            "other shots of the same tasks."
        )

    def draw(ax: "Axes", task: list[Statistics]) -> None:
        predicted = None if predict is None else list(map(predict, task))
        plot_reliability(ax, task, predicted=predicted, confidence=args.confidence)

    return task_sheet(statistics, draw)


def _calibrated(earlier: Sequence[Statistics], fresh: Statistics) -> Floats:
    task = f"the rule {fresh.rule} on [{describe(fresh.metadata)}]"
    match = next((one for one in earlier if one.strong_id == fresh.strong_id), None)
    if match is None:
        raise ValueError(
            f"--calibration has no shots of {task}. Collect them, or choose others with --where or --rules."
        )
    try:
        join([*match.spans, *fresh.spans])
        shared = match == fresh
    except ValueError:
        shared = True
    if shared:
        raise ValueError(
            f"--calibration holds the same shots of {task}, which would flatter it. Collect it with another --seed."
        )
    return FailureProbability.fit(match.histogram).of_bins(fresh.histogram.bins)
