"""The distributions of scores and signed gaps, and how well scores foretell failure."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.analysis.failure_units import PER_SHOT, FailureUnit
from ftps_stim.analysis.metadata import family, is_preparation, rule_label
from ftps_stim.analysis.rates import Rates
from ftps_stim.analysis.reliability import Reliability
from ftps_stim.analysis.units import per_nat
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics
from ftps_stim.plotting.figure import Axes, finish, plot_rates
from ftps_stim.plotting.styles import PALETTE, draw_key, styles
from ftps_stim.plotting.text import plain
from ftps_stim.rules.bins import score_bins

_MOST_STEMS = 300
_EXPONENTIAL_SCORES = ("gap", "nested", "radial", "distance", "best", "correlated", "correlated-gap")


def plot_scores(ax: Axes, statistics: Statistics, *, log: bool | None = None) -> None:
    """Draws the share of shots at each score, or in each of 60 bins if there are many. Of two levels, the first."""
    (style,) = styles([statistics])
    histogram = statistics.histogram
    scores, edges = _score_axis(ax, statistics, 60, log)
    shares = histogram.shots / max(statistics.shots, 1)
    distinct, place = np.unique(scores, return_inverse=True)
    if len(distinct) <= _MOST_STEMS:
        heights = np.bincount(place, shares)
        ax.vlines(distinct, 0, heights, color=style.colour, linewidth=1.2)
        ax.plot(distinct, heights, "o", color=style.colour, markersize=3.5)
    else:
        # Stored bins are cut in proportion, or their uneven number in each bar would show as ripples.
        stored = score_bins(histogram.levels)[0]
        below = np.cumsum(np.bincount(histogram.bins[:, 0], shares, minlength=len(stored)))
        inner = np.interp(edges[1:-1], stored.edges, below[:-1])
        ax.stairs(np.diff(inner, prepend=0, append=below[-1]), edges, fill=True, color=style.colour, linewidth=0)
    ax.set_ylim(bottom=0)
    finish(ax, x=f"score of {plain(rule_label(statistics))}", y="share of shots", legend=None)


def plot_score_errors(
    ax: Axes,
    statistics: Statistics,
    *,
    confidence: float = 0.95,
    log: bool | None = None,
    unit: FailureUnit = PER_SHOT,
) -> None:
    """Draws the error rate of the shots at each score, below the line at 1/2 of a coin toss."""
    (style,) = styles([statistics])
    histogram = statistics.histogram
    scores, edges = _score_axis(ax, statistics, 40, log)
    groups = np.searchsorted(edges[1:-1], scores, side="right")
    total, shots = (np.bincount(groups, column, len(edges)) for column in (histogram.shots * scores, histogram.shots))
    rates = Rates.of(histogram, groups, len(edges))
    # The few shots of an outlying score would draw a bar across the whole panel, and say nothing.
    seen = rates.shots >= min(20, max(1, rates.shots.max()))
    if statistics.weighted:
        seen &= (rates.errors > 0) | (not rates.errors.any())
    style = dataclasses.replace(style, label="")
    x = total[seen] / shots[seen]
    plot_rates(ax, x, rates[seen], style=style, confidence=confidence, conversions=[unit.of(statistics)] * len(x))
    ax.axhline(0.5, color="0.35", linewidth=0.8)
    ax.set_yscale("log")
    ax.set_ylim(min(ax.get_ylim()[0], 0.05), 1.2)
    finish(ax, x=f"score of {plain(rule_label(statistics))}", y=f"error rate{plain(unit.words)}", legend="lower right")


def spans_decades(statistics: Statistics) -> bool:
    """Whether the scores need a logarithmic axis."""
    scores, shots = statistics.histogram.scores[:, 0], statistics.histogram.shots
    if not (positive := scores > 0).any():
        return False
    low, high = np.quantile(scores[positive], [0.01, 0.99], weights=shots[positive], method="inverted_cdf")
    return bool(high > (3 if family(statistics.rule) in _EXPONENTIAL_SCORES else 1000) * low)


def _score_axis(ax: Axes, statistics: Statistics, count: int, log: bool | None) -> tuple[Floats, Floats]:
    """Sets the scale, by default one that suits the scores. Returns their places, and the edges of even bins."""
    scores = statistics.histogram.scores[:, 0]
    if (spans_decades(statistics) if log is None else log) and scores.any():
        # A score of zero has no place on this axis, so it joins the lowest.
        scores = np.maximum(scores, scores[scores > 0][0])
        ax.set_xscale("log")
        return scores, np.geomspace(scores[0] / 1.1, scores[-1] * 1.1, count + 1)
    return scores, np.linspace(0, 1.01 * (scores.max(initial=0) or 1), count + 1)


def plot_signed_gaps(ax: Axes, statistics: Statistics, *, unit: str = "nats") -> None:
    """Draws each membrane's distribution of signed gaps, in "nats" or "dB". A negative gap is a failure."""
    scale = per_nat(unit)
    if (signed := statistics.signed_gaps) is None:
        raise ValueError(f"The statistics of the rule {statistics.rule} hold no signed gaps. Collect the rule gap.")
    finite = np.isfinite(signed.gaps)
    # Where edges weigh the same the gap takes a few values, which have shares but no density.
    discrete = finite.sum() <= 20
    gaps, widths = scale * signed.gaps[finite], 1 if discrete else scale * signed.widths[finite]
    noun = "membrane" if is_preparation(statistics.metadata) else "observable"
    for membrane, counts in enumerate(signed.counts):
        shares, seen = counts / max(counts.sum(), 1), counts[finite] > 0
        infinite = shares[~finite].sum()
        label = f"{noun} {membrane}" + (f" (infinite in {infinite:.2%} of shots)" if infinite else "")
        marker, colour, heights = "osD^"[membrane % 4], PALETTE[membrane], shares[finite] / widths
        ax.plot(gaps[seen], heights[seen], marker, color=colour, markersize=4, fillstyle="none", label=label)
    ax.axvline(0, color="0.3", linewidth=0.8)
    if finite.any():
        ax.set_yscale("log")
    x = f"signed gap ({unit}{', approximate' * bool(statistics.approximations)})"
    y = f"share of {'unplanted ' * statistics.weighted}shots" + ("" if discrete else f" per {unit.removesuffix('s')}")
    finish(ax, x=x, y=y, legend="best")


def plot_reliability(
    ax: Axes,
    statistics: Sequence[Statistics],
    *,
    predicted: Sequence[ArrayLike] | None = None,
    confidence: float = 0.95,
    unit: FailureUnit = PER_SHOT,
) -> None:
    """Draws the observed failure rate against the predicted one. Honest predictions lie on the diagonal.

    Args:
        ax: Where to draw.
        statistics: Shots that had no part in making the predictions.
        predicted: For each of the statistics, the failure probability of each bin of its histogram. By default it is
            the score itself, as those of `best` and `correlated` are meant to be.
        confidence: Of the error bars.
        unit: What both axes are for.
    """
    if predicted is None:
        predicted = [np.minimum(one.histogram.scores[:, 0], 1) for one in statistics]
    least, looks = 0.1, styles(statistics)
    for one, chances, style in zip(statistics, predicted, looks, strict=True):
        groups = Reliability.of(one.histogram, chances)
        if one.weighted:
            # A bound says nothing where it is only that no failure was planted.
            shown = (groups.rates.errors > 0) & (groups.predicted > 0)
            x, rates = groups.predicted[shown], groups.rates[shown]
        else:
            x, rates = np.maximum(groups.predicted, 0.1 / max(one.shots, 1)), groups.rates
        convert = unit.of(one)
        x = convert(x)
        plot_rates(ax, x, rates, style=style, confidence=confidence, conversions=[convert] * len(x))
        least = x.min(initial=least)
    ax.plot([least / 3, 1], [least / 3, 1], color="0.3", linewidth=0.8, label="as predicted")
    draw_key(ax, looks)
    ax.set(xscale="log", yscale="log", xlim=(least / 3, 1), ylim=(least / 3, 1))
    per = plain(unit.words)
    finish(ax, x=f"predicted failure probability{per}", y=f"observed failure rate{per}", legend="upper left")
