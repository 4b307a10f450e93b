"""Error rate against what post-selection costs: the discard rate, or the qubit-rounds of a kept state."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sinter

from ftps_stim.analysis.cost import cost_of, no_cost
from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.failure_units import FailureUnit, PerTask
from ftps_stim.analysis.floor import floor_of
from ftps_stim.analysis.metadata import in_order
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.plotting.curves import check_scale, error_rate_label
from ftps_stim.plotting.figure import FLOOR, TARGET, Axes, draw_levels, finish
from ftps_stim.plotting.lines import Place, draw_curve, paired
from ftps_stim.plotting.styles import Grouping, draw_key, styles

# A curve ends where it keeps this share of the shots that hard post-selection leaves.
_LEAST_SHARE = 0.05
# A curve that starts beyond this discard rate would be a sliver at the end of a logarithmic axis.
_LATE_START = 0.3
# Weighted shots reach lower discard rates than anyone asks about.
_LEAST_DISCARD = 1e-9
# An axis runs on by this share of its width past the last gain, which shows a curve that has levelled off.
_BEYOND = 0.12
_log = logging.getLogger(__name__)


def plot_discard(
    ax: Axes,
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    group_func: Grouping | None = None,
    target: float | None = None,
    confidence: float = 0.95,
    scale: str = "auto",
    failure_units_per_shot_func: PerTask | None = None,
    failure_values_func: PerTask | None = None,
    failure_unit_name: str | None = None,
) -> None:
    """Draws error rate against discard rate, with a curve and a band for each task and rule.

    Hard discards count in the discard rate. A curve is dotted where it is unsettled, and where too few errors are left
    a triangle gives the upper bound. A weighted curve has plain shots of the same task and rule as hollow points.

    Args:
        ax: Where to draw.
        statistics: One or many, ours or sinter's.
        group_func: Takes a `Statistics` and gives its label; curves with one label share a colour. As in sinter, it may
            give a dict with "label", "color", "linestyle", "marker" and "order". By default curves are named by what
            tells them apart. Shots of different tasks are never pooled.
        target: If given, a line marks this error rate.
        confidence: Of the bands and bounds.
        scale: Of the discard rate: "log", "linear", or "logit", which is logarithmic towards 1 too. "auto" is log,
            or logit if hard post-selection discards over 30% of a task's shots, or a curve falls late.
        failure_units_per_shot_func: With the next two, gives rates for each round, as in `report`.
    """
    unit = FailureUnit(failure_units_per_shot_func, failure_values_func, failure_unit_name)
    check_scale(scale)
    ordered = in_order(as_statistics(statistics))
    # With every shot discarded there is no curve, but the axes still need a range.
    curves = map(Curve.of, paired(ordered)[0])
    alive = [curve for curve in curves if curve.largest_keep] or [Curve(shots=[1], errors=[0])]
    if scale == "auto":
        scale = "logit" if any(map(_is_late, alive)) else "log"
    left = 0.0 if scale == "linear" else min(map(_first_discard, alive))
    ax.set_xscale(scale)
    ends = _draw(ax, ordered, lambda *_: lambda keeps: 1 - keeps, left, group_func, target, confidence, unit)
    if scale == "logit":
        _logit_axis(ax, left, max(ends, default=left))
    else:
        ax.set_xlim(0.9 * left if any(1 - curve.largest_keep == left for curve in alive) else left, 1)
    finish(ax, x="discard rate", y=error_rate_label(ordered, unit), legend="best")


def plot_cost(
    ax: Axes,
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    group_func: Grouping | None = None,
    target: float | None = None,
    confidence: float = 0.95,
    failure_units_per_shot_func: PerTask | None = None,
    failure_values_func: PerTask | None = None,
    failure_unit_name: str | None = None,
) -> None:
    """As `plot_discard`, against the expected qubit-rounds for a kept state. Statistics with no cost are left out."""
    unit = FailureUnit(failure_units_per_shot_func, failure_values_func, failure_unit_name)
    ordered = in_order(as_statistics(statistics))
    lacking = [one for one in ordered if cost_of(one, 1) is None]
    if lacking and len(lacking) == len(ordered):
        raise ValueError(no_cost(lacking[0]))
    for one in lacking:
        _log.warning("%s They are left out.", no_cost(one))
    ordered = [one for one in ordered if cost_of(one, 1) is not None]

    def place(one: Statistics, curve: Curve) -> Place:
        cost = cost_of(one, curve.largest_keep)
        assert cost is not None
        return cost.per_state

    ax.set_xscale("log")
    if ends := _draw(ax, ordered, place, 0.0, group_func, target, confidence, unit):
        curves = [(one, curve) for one in ordered if (curve := Curve.of(one)).largest_keep]
        low = min(float(place(one, curve)(np.array(curve.largest_keep))) for one, curve in curves)
        span = max(max(ends) / low, 1.05)
        ax.set_xlim(low / span**0.04, low * span ** (1 + _BEYOND))
        _round_ticks(ax, span)
    finish(ax, x="qubit-rounds for each kept state", y=error_rate_label(ordered, unit), legend="best")


def _draw(
    ax: Axes,
    statistics: Sequence[Statistics],
    place: Callable[[Statistics, Curve], Place],
    left: float,
    group_func: Grouping | None,
    target: float | None,
    confidence: float,
    unit: FailureUnit,
) -> list[float]:
    """Draws all but the x axis, from the discard rate `left` on. Returns where each curve stops showing a gain."""
    own, checks = paired(statistics)
    looks, rates = styles(own, group_func), [target] if target else []
    ends: list[float] = []
    for one, check, style in zip(own, checks, looks, strict=True):
        curve = Curve.of(one)
        how: dict[str, Any] = {"marked": len(own) > 1, "faint": len(own) > 8, "check": check}
        how |= {"style": style, "confidence": confidence, "convert": unit.of(one)}
        drawn = draw_curve(ax, curve, _keeps(curve, left), place(one, curve), **how)
        rates, ends = rates + drawn.rates, ends + drawn.ends
    # Only weighted shots get near enough for the floor to be worth its room.
    floors = sorted({unit.of(one)(floor) for one in own if one.weighted and (floor := floor_of(one))})
    floors = [floor for floor in floors if floor > min(rates, default=0) / 100]
    draw_levels(ax, FLOOR, floors)
    rates += floors
    draw_key(ax, looks)
    draw_levels(ax, TARGET, [target] if target else [])
    ax.set(yscale="log", ylim=(min(rates, default=0.1) / 2.5, min(1.2, 2 * max(rates, default=1))))
    return ends


def _keeps(curve: Curve, left: float) -> Floats:
    """The keep fractions at which to draw a curve: its corners, and even steps of their log odds."""
    most, least = min(curve.largest_keep, 1 - left), _LEAST_SHARE * curve.largest_keep
    if not most:
        return np.empty(0)
    even = 1 / (1 + np.geomspace(max(1 / most - 1, 1e-15), 1 / least - 1, 200))
    return np.unique(np.append(even, curve.keep_fractions).clip(least, most))


def _is_late(curve: Curve) -> bool:
    """Whether a curve starts late, or has much of its fall still to come with half of the shots discarded."""
    most = curve.largest_keep
    return 1 - most > _LATE_START or curve.error_rate(0.5) > max(0.01, curve.error_rate(most) / 5)


def _first_discard(curve: Curve) -> float:
    """Where a curve is worth starting. Discarding far less than the error rate cannot change it."""
    hard = 1 - curve.largest_keep
    rate = curve.error_rate(curve.largest_keep) or 0.1
    idle = min(0.01, max(rate / 10, _LEAST_DISCARD if curve.weighted else 1 / curve.shots))
    return hard if hard > idle else 10.0 ** math.floor(math.log10(idle) + 0.3)


def _round_ticks(ax: Axes, span: float) -> None:
    from matplotlib import ticker

    if span < 100:
        steps = ticker.LogLocator(subs=(1, 2, 5)) if span > 6 else ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
        ax.xaxis.set(major_locator=steps, major_formatter="{x:,.10g}", minor_locator=ticker.NullLocator())


def _logit_axis(ax: Axes, left: float, last: float) -> None:
    from matplotlib import ticker
    from scipy.special import expit, logit

    class RoundRates(ticker.MaxNLocator):
        """Round discard and keep rates, or even steps where the axis is too short to hold three of those."""

        def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
            decades = math.log10(vmax / (1 - vmax) * (1 - vmin) / vmin)
            tails = [step * 10.0**-power for power in range(1, 13) for step in ((1,) if decades > 3.5 else (1, 2, 5))]
            inside = sorted(rate for rate in {0.5, *tails, *(1 - tail for tail in tails)} if vmin <= rate <= vmax)
            return inside if len(inside) >= 3 else [rate for rate in super().tick_values(vmin, vmax) if 0 < rate < 1]

    low, high = logit([left, np.clip(last, left, 1 - 1e-15)])
    span = max(high - low, 0.1)
    ax.set_xlim(*expit([low - 0.03 * span, low + (1 + _BEYOND) * span]))
    ax.xaxis.set(major_locator=RoundRates(6, steps=[1, 2, 5, 10]), minor_locator=ticker.NullLocator())
    ax.xaxis.set_major_formatter(lambda rate, _: f"{100 * rate:.10g}%")
