"""`ftps plot`: a figure from statistics."""

import argparse
import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.failure_units import FailureUnit
from ftps_stim.analysis.metadata import LARGEST, by_metadata, describe, experiment_key, family, told_apart
from ftps_stim.analysis.sweeps import threshold_sweeps
from ftps_stim.arrays import Floats
from ftps_stim.cli.analysis_options import ValuesThenFiles, add_analysis_arguments, fraction
from ftps_stim.cli.decoder_options import spellings
from ftps_stim.cli.statistics_options import (
    add_failure_unit_arguments,
    add_statistics_arguments,
    chosen_statistics,
    evaluate,
    failure_unit,
    function_of,
    published_unit,
    statistics_files,
)
from ftps_stim.collection.statistics import Statistics, read_statistics
from ftps_stim.collection.storage.spans import join
from ftps_stim.files.text import check_not_an_input
from ftps_stim.plotting.curves import KEEP_SCALES, plot_overhead
from ftps_stim.plotting.discard import plot_cost, plot_discard
from ftps_stim.plotting.figure import Axes, Figure, figure_format, save_figure
from ftps_stim.plotting.scores import plot_reliability, plot_score_errors, plot_scores, plot_signed_gaps, spans_decades
from ftps_stim.plotting.sheets import Sheet, shared_name, under_rule
from ftps_stim.plotting.sweep import Swept, plot_sweep
from ftps_stim.plotting.text import typed
from ftps_stim.plotting.threshold import plot_threshold

EXAMPLE = """\
  ftps plot study/stats.csv --out error_rate.png
  ftps plot sweep.csv --kind discard --size 3.4 3 --out discard.pdf
  ftps plot sweep.csv --kind sweep --x_func m.p --discard 0.01 --out sweep.pdf
  ftps plot cultivation.csv --kind cost --out cost.pdf
  ftps plot sweep.csv --kind overhead --where distance=8 --out overhead.pdf
  ftps plot published.csv --kind gaps --show-gaps-in dB --out gaps.png
  ftps plot fresh.csv --kind reliability --calibration earlier.csv --out reliability.png"""

_KINDS = {
    "error-rate": "error rate against keep fraction",
    "discard": "error rate against discard rate, all on one pair of axes",
    "cost": "the same against qubit-rounds for each kept state",
    "sweep": "error rate against --x_func, at the rate --discard",
    "scores": "the distribution of scores",
    "score-errors": "error rate against score",
    "gaps": "the distribution of signed gaps",
    "overhead": "breakeven overhead against noise",
    "threshold": "error rate against noise for each distance, and the crossing",
    "reliability": "observed against predicted failure probability",
}
_LIMITS = ("xmin", "xmax", "ymin", "ymax")
_PROBABILITY_RULES = ("best", "correlated", "posterior")
_GROUPED = ("discard", "cost", "sweep")
_WITH_RATES = ("error-rate", *_GROUPED, "score-errors", "threshold", "reliability")
# The flags that only some kinds use: each one's default, and those kinds.
_SPECIAL_FLAGS: dict[str, tuple[object, tuple[str, ...]]] = {
    "target": (None, ("error-rate", *_GROUPED, "overhead")),
    "keep_scale": ("auto", ("error-rate", "discard")),
    "group_func": (None, _GROUPED),
    "x_func": (None, ("sweep",)),
    "discard": ([], ("sweep",)),
    "show_gaps_in": ("nats", ("gaps",)),
    "calibration": (None, ("reliability",)),
    "confidence": (0.95, (*_WITH_RATES, "overhead")),
    "failure_units_per_shot_func": (None, _WITH_RATES),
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
    parser.add_argument("--title", help="in place of the metadata that all panels share; $...$ is mathematics")
    parser.add_argument(
        *spellings("--group-func"),
        metavar="EXPRESSION",
        help="names and colours the curves of --kind discard, cost and sweep, as in sinter, by a Python expression "
        "like that of --filter-func (default: by what tells them apart)",
    )
    parser.add_argument(
        *spellings("--x-func"),
        metavar="EXPRESSION",
        help="the x of --kind sweep, such as m.p (default: the noise if it varies, and else the distance)",
    )
    parser.add_argument(
        "--discard",
        action=ValuesThenFiles,
        parse=fraction(from_zero=True),
        metavar="RATE",
        help="of --kind sweep, hard discards included, with a panel for each (default: the hard discards alone)",
    )
    for name in "xy":
        parser.add_argument(f"--{name}axis", metavar="LABEL", help="as in sinter; [log] before it sets the scale")
    size = parser.add_mutually_exclusive_group()
    size.add_argument(
        "--size",
        action=ValuesThenFiles,
        parse=_numbers,
        deferred=True,
        metavar="INCHES",
        help="the width and height of the whole figure, such as 3.4 3 for one column of a paper",
    )
    size.add_argument("--fig_size", type=int, nargs=2, metavar="PIXELS", help="the same in pixels, as in sinter")
    for limit in _LIMITS:
        parser.add_argument(f"--{limit}", type=float, metavar="VALUE", help="an end of an axis, as in sinter")
    parser.add_argument("--dpi", type=float, default=150, help="dots per inch of a PNG (default: %(default)s)")
    parser.add_argument(
        "--keep-scale",
        choices=KEEP_SCALES,
        default="auto",
        help="of the axis of keep fractions or discard rates; logit is logarithmic towards both 0 and 1",
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="other shots of the same tasks, from which a rule's failure probabilities are fitted "
        "(default: use the score of `best`, `correlated` or `posterior`, which is one)",
    )
    add_analysis_arguments(parser)
    add_failure_unit_arguments(parser)
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    statistics = chosen_statistics(args)
    for name, (default, kinds) in _SPECIAL_FLAGS.items():
        if getattr(args, name) != default and args.kind not in kinds:
            flag = "--" + name.replace("_", "-")
            raise ValueError(f"{flag} does nothing to --kind {args.kind}. Use it with --kind {' or '.join(kinds)}.")
    if not 10 <= args.dpi <= 600:
        raise ValueError(f"--dpi {args.dpi:g} is not from 10 to 600. For finer print, write a .pdf.")
    figure_format(args.out)
    check_not_an_input(args.out, [*statistics_files(args), args.calibration])
    sheet = Sheet(size=_size(args), title=args.title)
    figure = _figure(sheet, statistics, args)
    _set_axes(figure, args)
    Path(args.out).parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, args.out, dpi=args.dpi)
    print(f"Wrote {args.out}")


def _set_axes(figure: Figure, args: argparse.Namespace) -> None:
    for ax, name in itertools.product(figure.axes, "xy"):
        if (label := getattr(args, f"{name}axis")) is not None:
            ax.set(**{f"{name}label": typed(label.removeprefix("[log]"))})
            if label.startswith("[log]"):
                ax.set(**{f"{name}scale": "log"})
        given = getattr(args, f"{name}min"), getattr(args, f"{name}max")
        if given == (None, None):
            continue
        old, scale = getattr(ax, f"get_{name}lim")(), getattr(ax, f"get_{name}scale")()
        low, high = (usual if end is None else end for end, usual in zip(given, old, strict=True))
        least, most = {"log": (0, LARGEST), "logit": (0, 1)}.get(scale, (-LARGEST, LARGEST))
        if not least < low < high < most:
            raise ValueError(
                f"The {name} axis cannot run from {low:g} to {high:g}. It is {scale}, so --{name}min and --{name}max "
                f"must rise, and lie above {least:g} and below {most:g}."
            )
        ax.set(**{f"{name}lim": (low, high)})


def _numbers(word: str) -> list[float]:
    return [float(part) for part in re.split("[x,]", word.lower()) if part]


def _size(args: argparse.Namespace) -> tuple[float, float] | None:
    """The figure's width and height in inches, if they were given."""
    if not args.size and not args.fig_size:
        return None
    with contextlib.suppress(ValueError, OverflowError):
        width, height = np.divide(args.fig_size, args.dpi) if args.fig_size else _numbers(",".join(args.size))
        if 2 <= width <= 40 and 2 <= height <= 40:
            return width, height
    given = f"--size {' '.join(args.size)}" if args.size else f"--fig_size {args.fig_size} at {args.dpi:g} dpi"
    raise ValueError(f"{given} is not a width and a height, each from 2 to 40 inches. Write it like --size 7 4.5.")


def _figure(sheet: Sheet, statistics: list[Statistics], args: argparse.Namespace) -> Figure:
    judged = {"target": args.target, "confidence": args.confidence}
    unit = failure_unit(args)
    grouped = {"group_func": function_of(args, "group_func"), **judged, **vars(unit)}
    match args.kind:
        case "error-rate":
            return sheet.error_rates(statistics, keep_scale=args.keep_scale, unit=unit, **judged)
        case "discard":
            return sheet.together(statistics, functools.partial(plot_discard, scale=args.keep_scale, **grouped))
        case "cost":
            return sheet.together(statistics, functools.partial(plot_cost, **grouped))
        case "sweep":
            swept = None if args.x_func is None else _swept(args.x_func)

            def sweep(ax: Axes, discard: float) -> None:
                plot_sweep(ax, statistics, against=swept, discard=discard, **grouped)

            discards = list(dict.fromkeys(args.discard)) or [0]
            return sheet.of(discards, sweep, metadata=[shared_name(statistics)] * len(discards))
        case "scores" | "score-errors":
            wide = {one.rule for one in statistics if spans_decades(one)}
            plot: Callable[..., None] = plot_scores
            if args.kind == "score-errors":
                plot = functools.partial(plot_score_errors, confidence=args.confidence, unit=unit)
            return sheet.by_rule(statistics, lambda ax, one: plot(ax, one, log=one.rule in wide))
        case "gaps":
            distinct = _distinct_gaps(statistics)
            return sheet.by_rule(distinct, functools.partial(plot_signed_gaps, unit=args.show_gaps_in))
        case "overhead":
            return sheet.together(statistics, functools.partial(plot_overhead, **judged))
        case "threshold":
            sweeps = threshold_sweeps(statistics)
            metadata = [under_rule(sweep.metadata, sweep.rule) for sweep in sweeps]
            draw = functools.partial(plot_threshold, confidence=args.confidence, unit=unit)
            return sheet.of(sweeps, draw, metadata=metadata)
    return _reliability(sheet, statistics, args, unit)


def _swept(expression: str) -> Swept:
    """The keys that an expression reads are among its words."""
    name = re.sub(r"\bm\.|\bmetadata\[.(.*?).\]", r"\1", expression)
    words = {*re.findall(r"\w+", name), *re.findall(r"(?<=[\"']).*?(?=[\"'])", expression)}
    return Swept(name=name, value=functools.partial(evaluate, "--x_func", expression), keys=words)


def _distinct_gaps(statistics: Sequence[Statistics]) -> list[Statistics]:
    """The rules of a task that leave success to one decoder hold the same signed gaps, which are drawn once."""
    distinct = []
    for task in by_metadata(told_apart(statistics)):
        seen: list[object] = [None]
        for one in sorted(task, key=lambda one: one.rule != "gap"):
            if one.signed_gaps not in seen:
                seen.append(one.signed_gaps)
                distinct.append(one)
    if not distinct:
        raise ValueError("These statistics hold no signed gaps. Collect plain shots with --rules gap.")
    return distinct


def _reliability(sheet: Sheet, statistics: list[Statistics], args: argparse.Namespace, unit: FailureUnit) -> Figure:
    chances = None
    if args.calibration is not None:
        earlier = read_statistics(args.calibration, gap_unit=published_unit(args))
        chances = {one.strong_id: _calibrated(earlier, one) for one in statistics}
    elif not (statistics := [one for one in statistics if family(one.rule) in _PROBABILITY_RULES]):
        raise ValueError(
            "Only the scores of the rules best, correlated and posterior are failure probabilities. For other rules, "
            "give --calibration FILE with other shots of the same tasks."
        )

    def draw(ax: Axes, task: list[Statistics]) -> None:
        predicted = None if chances is None else [chances[one.strong_id] for one in task]
        plot_reliability(ax, task, predicted=predicted, confidence=args.confidence, unit=unit)

    return sheet.by_task(statistics, draw)


def _calibrated(earlier: Sequence[Statistics], fresh: Statistics) -> Floats:
    task = f"the rule {fresh.rule} on [{describe(fresh.metadata)}]"
    # Weighted shots may list approximations of their sampler's, which change no score.
    alike = [
        one
        for one in earlier
        if experiment_key(one) == experiment_key(fresh)
        and (one.weighted != fresh.weighted or one.approximations == fresh.approximations)
    ]
    match = max(alike, key=lambda one: one.strong_id == fresh.strong_id, default=None)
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
