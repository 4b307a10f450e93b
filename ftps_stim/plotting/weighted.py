"""Curves from weighted shots, and plain shots as points over them."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ftps_stim.analysis.curve import Curve
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics
from ftps_stim.plotting.figure import PLAIN, UNSETTLED, Style, note, plot_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 12
# With fewer errors, a bar would reach down through the whole figure.
_FEWEST_ERRORS = 3
_DOTTED: dict[str, Any] = {"linestyle": (0, (0.5, 2.2)), "linewidth": 1.1, "dash_capstyle": "round"}
# An unsettled stretch can plunge through decades that nothing supports.
_ROOM_BELOW = 10


def paired(statistics: Sequence[Statistics]) -> tuple[list[Statistics], list[Curve | None]]:
    """The statistics that get a curve, and for each the plain shots that go over it."""

    def task(one: Statistics) -> tuple[object, ...]:
        named = json.dumps(one.metadata, sort_keys=True)
        return named, one.rule, one.circuit_id, one.model_id, one.postselection, one.edges, one.digest

    weighted = {task(one) for one in statistics if one.weighted}
    plain = {task(one): one for one in statistics if not one.weighted and task(one) in weighted}
    own = [one for one in statistics if plain.get(task(one)) is not one]
    return own, [Curve.of(plain[task(one)]) if one.weighted and task(one) in plain else None for one in own]


def draw_weighted(
    ax: "Axes", curve: Curve, keeps: Floats, *, style: Style, confidence: float, discard: bool, marked: bool
) -> list[float]:
    """Draws a curve and its band where it is settled, and dots it elsewhere. Returns the rates to show."""
    x, rates, settled = 1 - keeps if discard else keeps, curve.error_rate(keeps), curve.is_settled(keeps)
    markers: dict[str, Any] = {"marker": style.marker, "markersize": 4, "markevery": 0.12}
    is_lone = len(keeps) == 1 or len(curve.keep_fractions) == 1
    ax.plot(
        x,
        np.where(settled, rates, np.nan),
        **style.line(),
        **(markers if (marked or is_lone) and settled.any() else {}),
    )
    low, high = curve.error_interval(keeps, confidence)
    ax.fill_between(x, low, high, where=settled.tolist(), color=style.colour, alpha=0.16, linewidth=0)
    if not rates.any():
        plot_bounds(ax, x[-1:], high[-1:], style, join=True)
        return [high[-1]]
    if (~settled & (rates > 0)).any():
        beside = np.convolve(~settled, np.ones(3))[1:-1] > 0
        ax.plot(x, np.where(beside & (rates > 0), rates, np.nan), color=style.colour, **_DOTTED)
        note(ax, UNSETTLED, **_DOTTED)
    least = (rates[settled] if settled.any() else rates[rates > 0][-1:]).min() / _ROOM_BELOW
    return [rates.max(), max(least, rates[rates > 0].min())]


def draw_points(
    ax: "Axes", curve: Curve, keeps: Floats, *, style: Style, confidence: float, discard: bool
) -> list[float]:
    """Draws plain shots at some of `keeps`, as far as a few errors are left. Returns the rates to show."""
    keeps = keeps[keeps <= curve.largest_keep]
    if not curve.effective_errors(keeps).any():
        bounds = curve.error_interval(keeps[-1:], confidence)[1]
        plot_bounds(ax, 1 - keeps[-1:] if discard else keeps[-1:], bounds, style)
        return list(bounds)
    keeps = np.union1d(keeps[curve.effective_errors(keeps) >= _FEWEST_ERRORS], keeps[-1:])
    # Even steps along the curve, whether it runs across the axes or down them.
    places = np.log([np.maximum(1 - keeps, 1e-15) / keeps if discard else np.exp(keeps), curve.error_rate(keeps)])
    steps = np.diff(places) / np.maximum(np.ptp(places, axis=1, keepdims=True), 1e-9)
    along = np.append(0, np.cumsum(np.hypot(*steps)))
    keeps = keeps[np.unique(np.searchsorted(along, np.linspace(0, along[-1], _POINTS)))]
    rates, (low, high) = curve.error_rate(keeps), curve.error_interval(keeps, confidence)
    ax.errorbar(1 - keeps if discard else keeps, rates, np.abs([rates - low, high - rates]), **style.points(label=""))
    note(ax, PLAIN, marker="o", markersize=3.5, linestyle="none")
    return list(rates)
