"""Redraws the paper's figures 1 to 13, the thresholds and the headline from the statistics in results/."""

import argparse
import functools
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import KDTree
from support.block_figures import draw_errors_figure, draw_preparation_figure
from support.buffer_schematic import draw_buffer
from support.paper_points import (
    ANNULAR,
    EQUAL,
    FINER_FRACTIONS,
    FRACTIONS,
    HEADLINE,
    LOSSY,
    PAULI,
    RADIAL,
    RAYS,
    RESULTS,
    Ray,
    Results,
)

import ftps_stim as ft
from ftps_stim.files.text import write_atomically
from ftps_stim.plotting.curves import plot_error_rate, plot_overhead
from ftps_stim.plotting.figure import FORMATS, legend_entries, panels, save_figure
from ftps_stim.plotting.scores import plot_score_errors, plot_scores
from ftps_stim.plotting.styles import styles
from ftps_stim.plotting.threshold import plot_threshold

STANDARD_ERROR = 0.6827
"""The confidence of the paper's error bands."""

_NAMES = {"annular": "annular syndrome", "gap": "logical gap", "nested": "nested gap", "radial": "radial gap"}
_SCORES = {"annular": r"$S_\mathrm{S}$", "gap": r"$S_\mathrm{G}$", "radial": r"$S_\mathrm{RG}$"}
_EER = r"$p_\mathrm{enc}$"

ScorePlot = Callable[[Axes, ft.Statistics], None]
_score_errors = functools.partial(plot_score_errors, confidence=STANDARD_ERROR)


def blocks(draw: Callable[[Figure], None], size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure)
    return figure


def headline(results: Results) -> Figure:
    figure, (ax,) = panels(1, size=(7.2, 4.6))
    statistics = results.point(PAULI, HEADLINE, ["annular:1", "gap", "nested", "radial:0.1"])
    p = statistics[0].metadata["p_error"]
    plot_error_rate(ax, statistics)
    entries = legend_entries(ax)
    handles, labels = list(entries.values()), list(map(_name, entries))
    for index, (one, style) in enumerate(zip(statistics, styles(statistics), strict=True)):
        found = ft.Curve.of(one).breakeven(p)
        if found.keep and found.overhead_interval[1] < 2 * found.overhead_interval[0]:
            ax.plot(found.keep, p, "o", color=style.colour, markeredgecolor="white", markersize=7, zorder=5)
            labels[index] += f": overhead {found.overhead:.2f}"
    ax.legend(handles, labels, loc="lower right", fontsize="small", framealpha=0.9)
    ax.set_title(f"6-ring preparation block, $L = L_d = 8$, $p = {p}$, {statistics[0].shots:,} shots", size="medium")
    return figure


def rule_performance(results: Results) -> Figure:
    figure = Figure(figsize=(13.5, 5.6), layout="constrained")
    axes = figure.subplot_mosaic("abcd;aefg", width_ratios=(2.3, 1, 1, 1))
    plot_error_rate(axes["a"], results.point(PAULI, HEADLINE, ft.PAPER_RULES), confidence=STANDARD_ERROR)
    # Far enough down to show the sampling limit, which a million shots put well below the curves.
    axes["a"].set_ylim(bottom=8e-6)
    _rename_legend(axes["a"], "lower right")
    axes["a"].set_title(f"(a) $L = L_d = 8$, {_noise(PAULI, HEADLINE)}", loc="left", size="medium")
    shown = results.point(PAULI, HEADLINE, ["annular:1", "gap", "radial:0.1"])
    for top, bottom, one in zip("bcd", "efg", shown, strict=True):
        _score_panel(axes[top], one, plot_scores)
        _score_panel(axes[bottom], one, _score_errors)
        axes[bottom].sharex(axes[top])
        for letter in (top, bottom):
            axes[letter].set_title(f"({letter}) {_name(one.rule)}", loc="left", size="medium")
    return figure


def overhead_and_buffer(results: Results) -> Figure:
    figure = Figure(figsize=(12.5, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(0.75, 1))
    fractions = results.fractions(PAULI, [*FRACTIONS, *FINER_FRACTIONS])
    statistics = [one for f in fractions for one in results.point(PAULI, f, [*ANNULAR[1:], "gap", "radial:0.1"])]
    plot_overhead(left, statistics, threshold=PAULI.threshold)
    left.set(xlabel=r"$p_\mathrm{error} / p^*_\mathrm{error}$", ylabel="breakeven overhead $O^*$", xlim=(0.05, 1.05))
    _rename_legend(left, "upper left")
    draw_buffer(right)
    return figure


def error_rates(results: Results, ray: Ray, distances: Sequence[int], *, columns: int) -> Figure:
    """Error rate against keep fraction, for each size at each fraction of the threshold."""
    points = [(distance, fraction) for distance in distances for fraction in results.fractions(ray)]
    figure, axes = panels(
        len(points), columns=min(columns, len(results.fractions(ray))), size=(3 if columns == 5 else 4, 3.3)
    )
    for ax, (distance, fraction) in zip(axes, points, strict=True):
        plot_error_rate(ax, results.point(ray, fraction, ft.PAPER_RULES, distance=distance), confidence=STANDARD_ERROR)
        ax.set_title(f"$L = L_d = {distance}$, {_noise(ray, fraction)}", size="medium")
        ax.set_ylabel(_EER if (spec := ax.get_subplotspec()) and spec.is_first_col() else "")
        if legend := ax.get_legend():
            legend.remove()
    limits = [end for ax in axes for end in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))
    entries = legend_entries(*axes)
    handles, labels = list(entries.values()), list(entries)
    if len(points) > columns and len(points) % columns:
        figure.legend(
            handles,
            map(_name, labels),
            loc="center",
            bbox_to_anchor=(0.85, 0.26),
            title=f"{ray.title}\n$x^* = {ray.threshold}$",
        )
    else:
        figure.legend(handles, map(_name, labels), loc="outside lower center", ncols=min(5, 1 + len(points)))
    return figure


def scores(results: Results, rules: Sequence[str], draw: ScorePlot) -> Figure:
    """A row for each rule and a column for each fraction of the threshold."""
    fractions = results.fractions(PAULI)
    figure, axes = panels(len(rules) * len(fractions), columns=len(fractions), size=(2.8, 2.3 if rules[1:] else 2.7))
    points = [(rule, fraction) for rule in rules for fraction in fractions]
    for ax, (rule, fraction) in zip(axes, points, strict=True):
        _score_panel(ax, results.point(PAULI, fraction, [rule])[0], draw)
        ax.set_ylabel(f"{_name(rule)}\n{ax.get_ylabel()}" if fraction == fractions[0] else "")
        if rule == rules[0]:
            ax.set_title(_noise(PAULI, fraction), size="medium")
    return figure


def thresholds(results: Results) -> Figure:
    figure, axes = panels(len(RAYS), columns=2, size=(5.2, 3.7))
    for ax, ray in zip(axes, RAYS, strict=True):
        sweep = results.memory(ray)
        plot_threshold(ax, sweep)
        ax.axvline(ray.threshold, color="#cc79a7", linestyle="--", linewidth=1, label=f"published {ray.threshold}")
        handles, labels = ax.get_legend_handles_labels()
        ax.legend(handles, [label.replace(" (", "\n(") for label in labels], loc="upper left", fontsize="small")
        ax.set_title(f"6-ring memory block, {ray.title}", size="medium")
        ax.set_xlabel(rf"$p_\mathrm{{{sweep.key.removeprefix('p_')}}}$")
    return figure


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "figure_01_preparation": lambda _: blocks(draw_preparation_figure, (10, 8)),
    "figure_02_logical_errors": lambda _: blocks(draw_errors_figure, (12, 4.6)),
    "figure_03_rule_performance": rule_performance,
    "figure_04_overhead_and_buffer": overhead_and_buffer,
    "figure_05_pauli": lambda results: error_rates(results, PAULI, [4, 8], columns=5),
    "figure_06_annular_scores": lambda results: scores(results, ANNULAR, plot_scores),
    "figure_07_gap_scores": lambda results: scores(results, ["gap"], plot_scores),
    "figure_08_radial_scores": lambda results: scores(results, RADIAL, plot_scores),
    "figure_09_annular_correlation": lambda results: scores(results, ANNULAR, _score_errors),
    "figure_10_gap_correlation": lambda results: scores(results, ["gap"], _score_errors),
    "figure_11_radial_correlation": lambda results: scores(results, RADIAL, _score_errors),
    "figure_12_erasure_1_to_1": lambda results: error_rates(results, EQUAL, [8], columns=3),
    "figure_13_erasure_9_to_1": lambda results: error_rates(results, LOSSY, [8], columns=3),
    "thresholds": thresholds,
    "headline": headline,
}


def _name(label: str) -> str:
    kind, _, alpha = label.partition(":")
    return _NAMES[kind] + (rf", $\alpha = {alpha}$" if alpha else "") if kind in _NAMES else label


def _noise(ray: Ray, fraction: float) -> str:
    times = "" if fraction == 1 else rf"{fraction:g}\,"
    return rf"$p_\mathrm{{error}} = {times}p^*$" if ray is PAULI else f"$x = {times}x^*$"


def _rename_legend(ax: Axes, place: Literal["lower right", "upper left"]) -> None:
    entries = legend_entries(ax)
    ax.legend(entries.values(), map(_name, entries), loc=place, fontsize="small", framealpha=0.9)


def _score_panel(ax: Axes, statistics: ft.Statistics, draw: ScorePlot) -> None:
    draw(ax, statistics)
    ax.set_xlabel(f"score {_SCORES[statistics.rule.partition(':')[0]]}")
    if legend := ax.get_legend():
        legend.remove()
    if draw is _score_errors:
        ax.set_ylabel(_EER)


def _save(figure: Figure, path: Path, dpi: float) -> None:
    if path.suffix != ".png":
        save_figure(figure, path, dpi=dpi)
        return
    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
    _with_palette(Image.open(drawn)).save(small, format="png")
    write_atomically(path, small.getvalue())


def _with_palette(image: Image.Image) -> Image.Image:
    """The image in its 256 commonest colours: a third of the size to commit, with every flat area exact."""
    pixels = np.asarray(image.convert("RGBA")).view(np.uint32)[..., 0]
    values, counts = np.unique(pixels, return_counts=True)
    colours = values.view(np.uint8).reshape(-1, 4)[:, :3]
    palette = colours[np.argsort(-counts)[:256]]
    nearest = np.asarray(KDTree(palette).query(colours)[1], dtype=np.uint8)
    reduced = Image.fromarray(nearest[np.searchsorted(values, pixels)])
    reduced.putpalette(palette.tobytes())
    return reduced


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=RESULTS / "figures", metavar="DIR", help="default: results/figures")
    parser.add_argument("--results", type=Path, default=RESULTS, metavar="DIR", help="default: results")
    parser.add_argument("--format", choices=FORMATS, default="png", help="default: %(default)s")
    parser.add_argument("--dpi", type=int, default=150, help="of a PNG (default: %(default)s)")
    short = {str(int(name.split("_")[1])) if "_" in name else name: name for name in FIGURES}
    parser.add_argument("--only", nargs="+", choices=short, default=short, help="draw only these")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    results = Results(args.results)
    for name in map(short.__getitem__, args.only):
        path = args.out / f"{name}.{args.format}"
        _save(FIGURES[name](results), path, args.dpi)
        print(path, flush=True)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(str(error))
