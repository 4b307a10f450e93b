"""Error rate against noise for blocks of several sizes, and where the curves cross."""

import itertools
import math

import numpy as np

from ftps_stim.analysis.failure_units import PER_SHOT, FailureUnit
from ftps_stim.analysis.rates import Rates
from ftps_stim.analysis.sweeps import Sweep
from ftps_stim.analysis.threshold import NoCrossingError
from ftps_stim.plotting.figure import Axes, Style, finish, plot_rates
from ftps_stim.plotting.styles import colours
from ftps_stim.plotting.text import plain


def plot_threshold(ax: Axes, sweep: Sweep, *, confidence: float = 0.95, unit: FailureUnit = PER_SHOT) -> None:
    """Draws a curve for each size of a sweep from `threshold_sweeps`, and their crossing with its interval.

    The crossing is always that of the rates for a whole shot.
    """
    sizes, noise = np.array(sweep.sizes), np.array(sweep.noise)
    each = [Rates.of(one.histogram, np.zeros(len(one.histogram.bins), np.int64), 1) for one in sweep.statistics]
    rates = Rates(**{name: np.concatenate([vars(one)[name] for one in each]) for name in vars(each[0])})
    distinct = np.unique(sizes)
    mark = " (rare)" * sweep.sample.weighted + " (approximate)" * bool(sweep.sample.approximations)
    for index, (size, colour) in enumerate(zip(distinct, colours(len(distinct)), strict=True)):
        style = Style(label=f"distance {size:g}{mark}", colour=colour, marker="osD^PX"[index % 6])
        here = sizes == size
        own = list(map(unit.of, itertools.compress(sweep.statistics, here)))
        plot_rates(ax, noise[here], rates[here], style=style, confidence=confidence, conversions=own, join=True)
    shown = [unit.of(one)(rate) for one, rate in zip(sweep.statistics, rates.errors / rates.shots, strict=True)]
    if min(shown) < 0.02 and rates.errors.any():
        ax.set_yscale("log")
    crossing = "crossing per shot" if unit.words else "crossing"
    try:
        found = sweep.threshold(confidence)
    except NoCrossingError:
        ax.plot([], [], " ", label=f"no {crossing}")
    else:
        low, high = found.interval
        ends = (f"{end:#.4g}" if 0 < end < math.inf else "unknown" for end in found.interval)
        ax.axvspan(max(low, noise.min()), min(high, noise.max()), color="0.5", alpha=0.25, linewidth=0)
        ax.axvline(found.value, color="0.2", linewidth=1, label=f"{crossing} {found.value:#.4g} ({' to '.join(ends)})")
    ax.locator_params(axis="x", nbins=5)
    finish(ax, x=sweep.key, y=f"logical error rate{plain(unit.words)}", legend="upper left")
