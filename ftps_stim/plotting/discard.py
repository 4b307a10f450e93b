"""Error rate against discard rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sinter

from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.floor import floor_of
from ftps_stim.analysis.metadata import by_metadata, told_apart
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.plotting.curves import check_scale, draw_curve, draw_floors, error_rate_label
from ftps_stim.plotting.figure import TARGET, finish, note_bounds
from ftps_stim.plotting.styles import Grouping, draw_key, styles
from ftps_stim.plotting.weighted import paired

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.ticker import Locator

# A curve ends where it keeps this share of the shots that hard post-selection leaves.
_LEAST_SHARE = 0.05
# A curve that starts beyond this discard rate would be a sliver at the end of a logarithmic axis.
_LATE_START = 0.3
# Weighted shots reach lower discard rates than anyone asks about.
_LEAST_DISCARD = 1e-9


def plot_discard(
    ax: Axes,
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    group_func: Grouping | None = None,
    target: float | None = None,
    confidence: float = 0.95,
    scale: str = "auto",
) -> None:
    """Draws error rate against discard rate, with a curve and a band for each task and rule.

    Hard discards count in the discard rate. Where no errors are left, a triangle gives the upper bound. A weighted
    curve is dotted where it is unsettled, and has plain shots of the same task and rule as points over it.

    Args:
        ax: Where to draw.
        statistics: One or many, ours or sinter's.
        group_func: Takes a `Statistics` and gives its label; curves with one label share a colour. As in sinter, it may
            give a dict with "label", "color", "linestyle", "marker" and "order". By default curves are named by what
            tells them apart. Shots of different tasks are never pooled.
        target: If given, a line marks this error rate.
        confidence: Of the bands and bounds.
        scale: Of the discard rate: "log", "linear", or "logit", which is logarithmic towards 1 too. "auto" is log,
            or logit if hard post-selection discards over 30% of a task's shots.
    """
    check_scale(scale)
    ordered, checks = paired([one for task in by_metadata(told_apart(as_statistics(statistics))) for one in task])
    looks = styles(ordered, group_func)
    curves = list(map(Curve.of, ordered))
    # With every shot discarded there is no curve, but the axes still need a range.
    alive = [curve for curve in curves if curve.largest_keep] or [Curve(shots=[1], errors=[0])]
    if scale == "auto":
        scale = "logit" if any(1 - curve.largest_keep > _LATE_START for curve in alive) else "log"
    left = 0.0 if scale == "linear" else min(map(_first_discard, alive))
    rates = [target] if target else []
    for curve, check, style in zip(curves, checks, looks, strict=True):
        keeps = _keeps(curve, left)
        rates += draw_curve(ax, curve, keeps, style, confidence, discard=True, faint=len(curves) > 8, check=check)
    # Only weighted shots get near enough for the floor to be worth its room.
    floors = sorted({floor for one in ordered if one.weighted and (floor := floor_of(one))})
    floors = [floor for floor in floors if floor > min(rates, default=0) / 100]
    draw_floors(ax, floors)
    rates += floors
    draw_key(ax, looks)
    note_bounds(ax)
    if target:
        ax.axhline(target, color="0.3", linewidth=0.9, label=TARGET)
    ax.set(yscale="log", ylim=(min(rates, default=0.1) / 2, min(1.2, 2 * max(rates, default=1))))
    _discard_axis(ax, scale, left, alive)
    finish(ax, x="discard rate", y=error_rate_label(ordered), legend="best")


def _keeps(curve: Curve, left: float) -> Floats:
    """The keep fractions at which to draw a curve: its corners, and even steps of their log odds."""
    most, least = min(curve.largest_keep, 1 - left), _LEAST_SHARE * curve.largest_keep
    if not most:
        return np.empty(0)
    even = 1 / (1 + np.geomspace(max(1 / most - 1, 1e-15), 1 / least - 1, 200))
    return np.unique(np.append(even, curve.keep_fractions).clip(least, most))


def _first_discard(curve: Curve) -> float:
    """Where a curve is worth starting. Discarding far less than the error rate cannot change it."""
    hard = 1 - curve.largest_keep
    idle = min(
        0.01, max(curve.error_rate(curve.largest_keep) / 10, _LEAST_DISCARD if curve.weighted else 1 / curve.shots)
    )
    return hard if hard > idle else 10.0 ** math.floor(math.log10(idle) + 0.3)


def _discard_axis(ax: Axes, scale: str, left: float, curves: Sequence[Curve]) -> None:
    from matplotlib import ticker
    from scipy.special import expit, logit

    ax.set_xscale(scale)
    if scale != "logit":
        late = any(1 - curve.largest_keep == left for curve in curves)
        ax.set_xlim(0.9 * left if late else left, 1)
        return
    # Curves that start late may also end early, where their errors run out.
    drawn = [np.max(line.get_xdata(), initial=0) for line in ax.lines if line.get_transform() == ax.transData]
    low, high = logit([left, np.clip(max(drawn, default=0), left, 1 - 1e-15)])
    margin = max(0.025 * (high - low), 0.01)
    ax.set_xlim(*expit([low - margin, high + margin]))
    ax.xaxis.set_major_locator(_logit_locator())
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda rate, _: f"{100 * rate:.10g}%"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _logit_locator() -> Locator:
    from matplotlib import ticker

    class RoundRates(ticker.MaxNLocator):
        """Round discard and keep rates, or even steps where the axis is too short to hold three of those."""

        def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
            decades = math.log10(vmax / (1 - vmax) * (1 - vmin) / vmin)
            tails = [step * 10.0**-power for power in range(1, 13) for step in ((1,) if decades > 3.5 else (1, 2, 5))]
            inside = sorted(rate for rate in {0.5, *tails, *(1 - tail for tail in tails)} if vmin <= rate <= vmax)
            return inside if len(inside) >= 3 else [rate for rate in super().tick_values(vmin, vmax) if 0 < rate < 1]

    return RoundRates(6, steps=[1, 2, 5, 10])
