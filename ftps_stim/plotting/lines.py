"""One curve on a pair of axes, drawn no more firmly than its failures allow."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.failure_units import Conversion
from ftps_stim.analysis.metadata import experiment_key
from ftps_stim.analysis.scatter import SETTLED_ERRORS
from ftps_stim.analysis.summary import FEWEST_ERRORS
from ftps_stim.arrays import Bools, Floats
from ftps_stim.collection.statistics import Statistics
from ftps_stim.plotting.figure import PLAIN, UNSETTLED, Axes, Style, note, plot_bounds

Place = Callable[[Floats], Floats]
"""Where keep fractions lie on the x axis."""

_POINTS = 12
_DOTTED: dict[str, Any] = {"linestyle": (0, (0.5, 2.2)), "linewidth": 1.1, "dash_capstyle": "round"}
_HOLLOW: dict[str, Any] = {"markerfacecolor": "white", "markersize": 4.5}
# An unsettled stretch can plunge through decades that nothing supports.
_ROOM_BELOW = 10
# The few shots at the very start of a curve say too little to set the range of an axis.
_LEAST_SHARE = 0.02
# An upper bound that is within this factor of its lowest has stopped falling.
_LEVEL = 1.1


class Drawn(NamedTuple):
    """What the axes must show of a curve: some error rates, and the x at which discarding more stops showing a gain."""

    rates: list[float]
    ends: list[float]


def paired(statistics: Sequence[Statistics]) -> tuple[list[Statistics], list[Curve | None]]:
    """The statistics that get a curve, and for each the plain shots that go over it."""
    weighted = {experiment_key(one) for one in statistics if one.weighted}
    plain = {experiment_key(one): one for one in statistics if not one.weighted and experiment_key(one) in weighted}
    own = [one for one in statistics if plain.get(experiment_key(one)) is not one]
    checks = (plain.get(experiment_key(one)) if one.weighted else None for one in own)
    return own, [None if check is None else Curve.of(check) for check in checks]


def draw_curve(
    ax: Axes,
    curve: Curve,
    keeps: Floats,
    place: Place,
    *,
    style: Style,
    confidence: float,
    convert: Conversion,
    marked: bool = False,
    faint: bool = False,
    check: Curve | None = None,
) -> Drawn:
    """Draws a line where it is settled and dots beyond, with a band, and last an upper bound.

    The bound ends where it stops falling. `keeps` rise, and `check` has plain shots of the same task and rule, which
    are drawn as hollow points.
    """
    keeps = _with_thresholds(curve, keeps)
    x, (rates, low, high) = place(keeps), _rates(curve, keeps, confidence, convert)
    errors, is_shown = _errors(curve, keeps), keeps >= min(_LEAST_SHARE * curve.largest_keep, keeps.max(initial=0))
    firm = (errors >= SETTLED_ERRORS - 1e-6) & curve.is_settled(keeps)
    markers: dict[str, Any] = {"marker": style.marker, "markersize": 4, "markevery": 0.12}
    is_marked = marked or len(keeps) == 1 or len(curve.keep_fractions) == 1
    ax.plot(x, np.where(firm, rates, np.nan), **style.line(), **(markers if is_marked and firm.any() else {}))
    if not len(keeps):
        return Drawn([], [])

    end = np.flatnonzero(is_shown & (high <= _LEVEL * high[is_shown].min()))[-1]
    is_early = np.arange(len(keeps)) >= end
    # One heavy weight can leave a long stretch with few effective errors, and it must still show.
    loose = ~firm & (rates > 0 if curve.weighted else errors >= FEWEST_ERRORS - 1e-6)
    # An unsettled weighted interval can span many decades, and its band would hide every other curve.
    banded = firm if curve.weighted else firm | loose
    ax.fill_between(x, low, high, where=banded.tolist(), color=style.colour, alpha=0.07 if faint else 0.16, linewidth=0)
    if loose.any():
        ax.plot(x, np.where(_widened(loose) & (firm | loose), rates, np.nan), color=style.colour, **_DOTTED)
        note(ax, UNSETTLED, **_DOTTED)

    shown = list(rates[firm & is_shown])
    shown += list(rates[loose & is_shown].clip(min(shown, default=rates[-1]) / _ROOM_BELOW))
    if not (firm | loose)[end]:
        # With no line at all, the bound stands in for one.
        bounded = _widened(is_early & ~firm & ~loose) & is_early if shown else is_early | (high <= 2 * high[end])
        plot_bounds(ax, x[bounded], high[bounded], style, marks=[0] if shown else 0.12)
        shown += [high[end]] if shown else [high[end], high[bounded].max()]
    if check is not None:
        shown += _draw_points(ax, check, keeps, place, style=style, confidence=confidence, convert=convert)
    return Drawn(shown, [x[end] if curve.error_rate(curve.largest_keep) else x[is_shown][0]])


def _rates(curve: Curve, keeps: Floats, confidence: float, convert: Conversion) -> Floats:
    """The error rates as they are shown, and the two ends of their intervals."""
    return convert(np.array([curve.error_rate(keeps), *curve.error_interval(keeps, confidence)]))


def _errors(curve: Curve, keeps: Floats) -> Floats:
    """Any share of the best score has the error rate of all of it, and rests on all its failures."""
    return curve.effective_errors(np.maximum(keeps, curve.keep_fractions[:1])) if len(keeps) else keeps


def _with_thresholds(curve: Curve, keeps: Floats) -> Floats:
    """Adds the keep fractions at which a line of plain shots changes its look."""
    if curve.weighted or not len(keeps):
        return keeps
    corners = curve.keep_fractions
    errors = np.rint(curve.effective_errors(corners))
    for count in FEWEST_ERRORS, SETTLED_ERRORS:
        if 0 < (first := int(np.searchsorted(errors, count))) < len(corners):
            keep = np.interp(count, errors[first - 1 : first + 1], corners[first - 1 : first + 1])
            keeps = np.union1d(keeps, np.clip(keep, keeps[0], keeps[-1]))
    return keeps


def _widened(chosen: Bools) -> Bools:
    """With a neighbour on each side, so that one stretch of a line meets the next."""
    return np.convolve(chosen, np.ones(3))[1:-1] > 0


def _draw_points(
    ax: Axes, curve: Curve, keeps: Floats, place: Place, *, style: Style, confidence: float, convert: Conversion
) -> list[float]:
    """Draws plain shots at some of `keeps`, as far as a few errors are left. Returns the rates to show."""
    keeps = keeps[keeps <= curve.largest_keep]
    # On a cliff, the uncertain cutoff leaves no lower end.
    enough = (_errors(curve, keeps) >= FEWEST_ERRORS) & (curve.error_interval(keeps, confidence)[0] > 0)
    if not enough.any():
        *_, bounds = _rates(curve, keeps[-1:], confidence, convert)
        plot_bounds(ax, place(keeps[-1:]), bounds, style)
        return list(bounds)
    keeps = keeps[enough]
    # Even steps along the curve, whether it runs across the axes or down them.
    places = np.array([ax.xaxis.get_transform().transform(place(keeps)), np.log(curve.error_rate(keeps))])
    steps = np.diff(places) / np.maximum(np.ptp(places, axis=1, keepdims=True), 1e-9)
    along = np.append(0, np.cumsum(np.hypot(*steps)))
    keeps = keeps[np.unique(np.searchsorted(along, np.linspace(0, along[-1], _POINTS)))]
    rates, low, high = _rates(curve, keeps, confidence, convert)
    ax.errorbar(place(keeps), rates, np.abs([rates - low, high - rates]), **style.points(label="", **_HOLLOW))
    note(ax, PLAIN, marker="o", linestyle="none", **_HOLLOW)
    return list(rates)
