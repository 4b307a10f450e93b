"""Error rate against keep fraction, and breakeven overhead against noise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sinter

from ftps_stim.analysis.curve import Breakeven, Curve
from ftps_stim.analysis.failure_units import Conversion, FailureUnit, PerTask
from ftps_stim.analysis.floor import floor_of
from ftps_stim.analysis.metadata import breakeven_target, describe, fields, is_preparation, told_apart
from ftps_stim.analysis.summary import Summary, is_noiseless
from ftps_stim.analysis.sweeps import noise_sweeps
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.plotting.figure import BREAKEVEN, FLOOR, LIMIT, Axes, Style, draw_levels, finish
from ftps_stim.plotting.lines import draw_curve, paired
from ftps_stim.plotting.styles import draw_key, styles
from ftps_stim.plotting.text import plain

KEEP_SCALES = ("auto", "linear", "log", "logit")
_ARROW = 1.6


def plot_error_rate(
    ax: Axes,
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    target: float | None = None,
    confidence: float = 0.95,
    keep_scale: str = "auto",
    breakeven: bool = True,
    failure_units_per_shot_func: PerTask | None = None,
    failure_values_func: PerTask | None = None,
    failure_unit_name: str | None = None,
) -> None:
    """Draws error rate against keep fraction, with error bands, the breakeven line, the floor and the sampling limit.

    Args:
        ax: Where to draw.
        statistics: One or many, ours or sinter's, with a curve for each.
        target: The height of the breakeven line. By default it is the `p_error` or `p` of the metadata, unless the
            task is the 6-ring memory, has no noise, or has its floor above that.
        confidence: Of the bands. 0.68 gives one standard error.
        keep_scale: "linear"; "log", which shows large overheads; or "logit", which shows small ones. "auto" is linear
            unless discarding 5% of the shots removes nearly all errors.
        breakeven: Whether to draw the breakeven line at all.
        failure_units_per_shot_func: With the next two, gives rates for each round, as in `report`.
    """
    unit = FailureUnit(failure_units_per_shot_func, failure_values_func, failure_unit_name)
    listed, checks = paired(told_apart(as_statistics(statistics)))
    looks = styles(listed)
    curves = [Curve.of(one) for one in listed]
    shots = max(1, *(curve.shots for curve in curves))
    scale = choose_keep_scale(keep_scale, listed)
    # Weighted shots resolve discard rates down to their error rate, however few they are.
    uncut = [curve.error_rate(curve.largest_keep) for curve in curves if curve.weighted and curve.largest_keep]
    reach = max([shots, *(min(1e12, 1 / one) for one in uncut if one)])
    even = _even_keeps(scale, shots, reach)
    targets = sorted({rate for one in listed if breakeven and (rate := target or _own_target(one, unit.of(one)))})
    floors = sorted({unit.of(one)(floor) for one in listed if (floor := floor_of(one))})
    shown = [*targets, *floors]
    ax.set(xlim=(0 if scale == "linear" else even[0], even[-1]), xscale=scale)
    for one, curve, check, style in zip(listed, curves, checks, looks, strict=True):
        how: dict[str, Any] = {"style": style, "confidence": confidence, "check": check, "convert": unit.of(one)}
        how["marked"] = bool(style.key)
        shown += draw_curve(ax, curve, _with_corners(even, curve), lambda keeps: keeps, **how).rates
    draw_key(ax, looks)
    draw_levels(ax, BREAKEVEN, targets)
    draw_levels(ax, FLOOR, floors)
    convert = min(map(unit.of, listed), key=lambda convert: convert(1 / shots))
    one_failure = convert(1 / shots)
    bottom, top = min(shown, default=one_failure), max(shown, default=100 * one_failure)
    if any(curve.weighted for curve in curves):
        ax.set_ylim(bottom / 2.5, min(1, 2 * top))
    else:
        limit = convert(np.minimum(1 / (shots * even), 1))
        ax.fill_between(even, 0, limit, color="0.6", alpha=0.35, linewidth=0, label=LIMIT)
        ax.set_ylim(min(bottom / 2.5, max(0.7 * one_failure, bottom / 5)), min(1, max(2 * top, 10 * one_failure)))
    ax.set_yscale("log")
    if scale == "logit":
        ax.locator_params(axis="x", nbins=5)
    papers = all(is_preparation(one.metadata) for one in listed)
    y = error_rate_label(listed, unit) + r" $p_\mathrm{enc}$" * (papers and not unit.words)
    finish(ax, x="keep fraction" + r" $\kappa$" * papers, y=y, legend="best")


def error_rate_label(statistics: Iterable[Statistics], unit: FailureUnit) -> str:
    """The paper's word for a preparation block, and the field's for any other circuit."""
    kind = "encoding" if all(is_preparation(one.metadata) for one in statistics) else "logical"
    return f"{kind} error rate{plain(unit.words)}"


def check_scale(scale: str) -> None:
    if scale not in KEEP_SCALES:
        raise ValueError(f"There is no scale {scale!r}. Choose from {', '.join(KEEP_SCALES)}.")


def choose_keep_scale(scale: str, statistics: Iterable[Statistics]) -> str:
    """The scale that was asked for, or for "auto" the one that suits all the statistics."""
    check_scale(scale)
    if scale != "auto":
        return scale
    steep = all(curve.error_rate(0.95) < curve.error_rate(1.0) / 10 for curve in map(Curve.of, statistics))
    return "logit" if steep else "linear"


def _own_target(statistics: Statistics, convert: Conversion) -> float | None:
    target = breakeven_target(statistics.metadata)
    if fields(statistics.metadata).get("block") == "six-ring-memory" or is_noiseless(statistics):
        return None
    return convert(target) if target and target >= (floor_of(statistics) or 0) else None


def _even_keeps(scale: str, shots: int, reach: float) -> Floats:
    """Keep fractions that span an axis evenly."""
    least = max(1e-3, min(0.1, 10 / shots))
    if scale == "log":
        return np.geomspace(least, 1, 200)
    if scale == "logit":
        return 1 / (1 + np.geomspace(9, 0.5 / reach, 200))
    return np.append(np.geomspace(least, 0.02, 12), np.linspace(0.02, 1, 200))


def _with_corners(even: Floats, curve: Curve) -> Floats:
    """Keep fractions at which to draw a curve, with the corners that end its larger steps."""
    corners = curve.keep_fractions
    steps = np.diff(corners, prepend=0, append=2)
    keeps = np.union1d(even, corners[np.maximum(steps[:-1], steps[1:]) > 0.002])
    return keeps[keeps <= min(curve.largest_keep, even[-1])]


def plot_overhead(
    ax: Axes,
    statistics: Sequence[Statistics],
    *,
    target: float | None = None,
    confidence: float = 0.95,
    threshold: float | None = None,
) -> None:
    """Draws breakeven overhead against the `p_error` or `p` of the metadata, with a line for each rule and block.

    An overhead that the shots do not establish is a hollow marker, with an arrow for its open interval. One that
    rests on too few shots to show a single error is left out.

    Args:
        ax: Where to draw.
        statistics: A sweep of the noise strength.
        target: The error rate that counts as breaking even; by default each task's own noise strength.
        confidence: Of the error bars.
        threshold: If given, the noise is shown as a fraction of it.
    """
    from matplotlib import ticker

    sweeps = noise_sweeps(statistics)
    looks = styles([sweep.sample for sweep in sweeps])
    unbounded, absent = False, 0
    for sweep, style in zip(sweeps, looks, strict=True):
        points = []
        for noise, one in zip(sweep.noise, sweep.statistics, strict=True):
            summary = Summary.of(one, target=target, confidence=confidence)
            if (rate := summary.target) is None or (found := summary.breakeven) is None:
                raise ValueError(
                    f"The task [{describe(one.metadata)}] has no p_error or p to break even at. Give a target."
                )
            is_shown = found.shots * rate >= 1 or (one.weighted and found.keep)
            points.append((noise / (threshold or 1), found if is_shown else None))
        unbounded |= _overhead_line(ax, points, style)
        absent += sum(found is None for _, found in points)
    if absent == sum(len(sweep.statistics) for sweep in sweeps):
        ax.set_ylim(1, 3)
    draw_key(ax, looks)
    ax.set_yscale("log")
    top = max(ax.get_ylim()[1], 3)
    ax.set_ylim(0.95, top)
    if unbounded:
        ax.plot([], [], "o", color="0.3", markersize=4.5, markerfacecolor="white", label="not established")
    if absent:
        ax.plot([], [], " ", label=f"{absent} with no breakeven")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if top < 12 else (1, 2, 5)))
    ax.yaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    ax.locator_params(axis="x", nbins=6)
    keys = " or ".join(dict.fromkeys(sweep.key for sweep in sweeps))
    finish(ax, x=keys + (" / threshold" if threshold else ""), y="breakeven overhead", legend="upper left")


def _overhead_line(ax: Axes, points: list[tuple[float, Breakeven | None]], style: Style) -> bool:
    """Draws one rule's overheads, and returns whether any has no upper bound."""
    from matplotlib.markers import CARETUP

    rows = [(x, found.overhead, *found.overhead_interval) if found else (x, *[math.nan] * 3) for x, found in points]
    x, overhead, low, high = np.array(rows, dtype=np.float64).reshape(-1, 4).T
    firm, loose = np.isfinite(high), np.isinf(high)
    ax.plot(x, np.where(firm, overhead, np.nan), **style.line(), marker=style.marker, markersize=4.5)
    ax.vlines(x[firm], low[firm], high[firm], color=style.colour, linewidth=0.9)
    if style.key:
        ax.plot(x, overhead, color=style.colour, linestyle=style.dashes, linewidth=0.7)
    tips = _ARROW * overhead[loose]
    ax.vlines(x[loose], low[loose], tips, color=style.colour, linewidth=0.9)
    ax.plot(x[loose], tips, linestyle="none", marker=CARETUP, color=style.colour, markersize=4)
    ax.plot(x[loose], overhead[loose], style.marker, color=style.colour, markersize=4.5, markerfacecolor="white")
    return bool(loose.any())
