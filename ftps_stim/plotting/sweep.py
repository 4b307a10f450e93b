"""Error rate against any metadata, at a fixed discard rate."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
import sinter

from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.failure_units import FailureUnit, PerTask
from ftps_stim.analysis.metadata import (
    LARGEST,
    by_metadata,
    describe,
    fields,
    is_published,
    naming_keys,
    spell_value,
    told_apart,
)
from ftps_stim.analysis.scatter import SETTLED_ERRORS
from ftps_stim.analysis.summary import Cut, Summary
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.plotting.curves import error_rate_label
from ftps_stim.plotting.figure import TARGET, UNSETTLED, Axes, Style, draw_levels, finish, note, plot_bounds
from ftps_stim.plotting.styles import Grouping, draw_key, styles
from ftps_stim.plotting.text import plain

_MOST_TICKS = 12


@dataclasses.dataclass(frozen=True, kw_only=True)
class Swept:
    """What a sweep is drawn against.

    Attributes:
        value: A number or a word for each task.
        keys: Those of the metadata that it is made from. Tasks that differ only in these lie on one line.
    """

    name: str
    value: Callable[[Statistics], Any]
    keys: Collection[str]

    @classmethod
    def of(cls, statistics: Sequence[Statistics], key: str | None) -> Swept:
        """A key of the metadata: by default the noise if that varies, and else the first key that does."""
        keys = naming_keys([one.metadata for one in statistics]) if key is None else [key]
        if not keys:
            raise ValueError("The statistics are of one task, so nothing is swept. Collect several, or give --x_func.")
        name = next((usual for usual in ("p_error", "p", "distance", "d") if usual in keys), keys[0])
        return cls(name=name, value=lambda one: fields(one.metadata).get(name), keys=[name])


def plot_sweep(
    ax: Axes,
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    against: str | Swept | None = None,
    discard: float = 0,
    group_func: Grouping | None = None,
    target: float | None = None,
    confidence: float = 0.95,
    failure_units_per_shot_func: PerTask | None = None,
    failure_values_func: PerTask | None = None,
    failure_unit_name: str | None = None,
) -> None:
    """Draws error rate against a key of the metadata, with a line for each rule and each family of tasks.

    The key `against` is by default the noise if that varies, and else the distance. A `discard` rate of 0 means the
    hard discards alone. The other arguments are those of `plot_discard`.
    """
    statistics = as_statistics(statistics)
    against = against if isinstance(against, Swept) else Swept.of(statistics, against)
    unit = FailureUnit(failure_units_per_shot_func, failure_values_func, failure_unit_name)
    labelled = told_apart(statistics)
    values = {id(one): _checked(against, own) for one, own in zip(labelled, statistics, strict=True)}
    places, words = _places(values)
    lines = _lines(labelled, against.keys, places)
    groups = {id(sample): _group(members, group_func, against.name) for sample, members in lines if group_func}
    looks = styles([sample for sample, _ in lines], group_func and (lambda sample: groups[id(sample)]))
    keep, absent = Cut.several(discard=[discard])[0].keep, 0
    for (_, members), style in zip(lines, looks, strict=True):
        rows = [(places[id(one)], *_point(one, keep, confidence, unit)) for one in members]
        absent += sum(math.isnan(row[1]) for row in rows)
        _draw_line(ax, np.array(sorted(rows)), style)
    if absent == len(labelled):
        least = min(1 - Curve.of(one).largest_keep for one in labelled)
        raise ValueError(f"Hard post-selection alone discards {least:.2%} or more of each task. Raise --discard.")
    draw_key(ax, looks)
    if absent:
        ax.plot([], [], " ", label=f"{absent} with more hard discards")
    draw_levels(ax, TARGET, [target] if target else [])
    ax.set_yscale("log")
    _x_axis(ax, sorted(set(places.values())), words)
    rate = error_rate_label(labelled, unit) + f", {100 * discard:.10g}% discarded" * bool(discard)
    finish(ax, x=plain(against.name), y=rate, legend="best")


def _checked(against: Swept, statistics: Statistics) -> Any:
    value = against.value(statistics)
    if value is None or (isinstance(value, int | float) and not abs(value) <= LARGEST):
        shown = f"beyond {LARGEST:g}" if isinstance(value, int) else value
        raise ValueError(
            f"{against.name} is {shown} for the task [{describe(statistics.metadata)}]. Give --x_func one of its "
            f"keys, as in m.p, or leave the task out with --where."
        )
    return value


def _group(members: Sequence[Statistics], group_func: Grouping, name: str) -> Any:
    first, *rest = map(group_func, members)
    for other in rest:
        if other != first:
            raise ValueError(
                f"The groups {first!r} and {other!r} lie on one line against {name}. Give an --x_func that "
                f"--group_func does not read."
            )
    return first


def _places(values: dict[int, Any]) -> tuple[dict[int, float], list[str]]:
    """Numbers are their own places. Anything else makes them all words, in order."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values.values()):
        return {key: float(value) for key, value in values.items()}, []
    spelled = {key: spell_value(value if isinstance(value, float) else str(value)) for key, value in values.items()}
    words = sorted(set(spelled.values()))
    return {key: words.index(word) for key, word in spelled.items()}, words


def _lines(
    statistics: Sequence[Statistics], swept: Collection[str], places: dict[int, float]
) -> list[tuple[Statistics, list[Statistics]]]:
    """The statistics on each line, after one that is named as the whole line is."""
    tasks = [fields(one.metadata) for one in statistics]
    varying = {key for task in tasks for key in task if any(other.get(key) != task[key] for other in tasks)}
    # Rounds and qubits that follow the distance are no reason to break a line.
    ignored = {*swept, *varying.difference(naming_keys(tasks))}

    def gathered(without: Collection[str]) -> list[tuple[Statistics, list[Statistics]]]:
        found: dict[object, list[Statistics]] = {}
        for index, family in enumerate(by_metadata(statistics, without=without)):
            for one in family:
                found.setdefault((index, one.rule, one.weighted, is_published(one)), []).append(one)
        return [(_named(members, without), members) for members in found.values()]

    lines = gathered(ignored)
    # Nor is anything else that moves with x, such as erasure along a ray, if it would leave only lone points.
    if len(lines) == len(statistics):
        for key in sorted(varying - ignored):
            follows = len({(places[id(one)], repr(task.get(key))) for one, task in zip(statistics, tasks, strict=True)})
            ignored |= {key} if follows == len(set(places.values())) else set()
        lines = gathered(ignored)
    is_sound = all(len({places[id(one)] for one in members}) == len(members) for _, members in lines)
    return lines if is_sound else gathered(())


def _named(members: Sequence[Statistics], without: Collection[str]) -> Statistics:
    metadata = {key: value for key, value in fields(members[0].metadata).items() if key not in without}
    return dataclasses.replace(max(members, key=lambda one: one.approximations), metadata=metadata)


def _point(
    statistics: Statistics, keep: float, confidence: float, unit: FailureUnit
) -> tuple[float, float, float, bool, bool]:
    """The error rate, its interval, whether it is settled, and whether it is only a bound."""
    summary = Summary.of(statistics, confidence=confidence, failure_unit=unit)
    if (found := summary.eer if keep == 1 else summary.error_rate(keep)) is None or found.value is None:
        return math.nan, math.nan, math.nan, False, False
    errors = summary.curve.effective_errors(np.clip(keep, *summary.curve.keep_fractions[[0, -1]]))
    return found.value, *found.interval, found.settled and errors >= SETTLED_ERRORS, found.is_only_a_bound


def _draw_line(ax: Axes, points: np.ndarray, style: Style) -> None:
    x, rate, low, high = points.T[:4]
    is_bound = points[:, 5] == 1
    firm = (points[:, 4] == 1) & ~is_bound
    loose = ~firm & ~is_bound & ~np.isnan(rate)
    ax.plot(x, np.where(firm, rate, np.nan), **style.line(), marker=style.marker, markersize=4.5)
    ax.vlines(x[firm | loose], low[firm | loose], high[firm | loose], color=style.colour, linewidth=0.9)
    if loose.any():
        hollow: dict[str, Any] = {"markersize": 4.5, "markerfacecolor": "white", "linestyle": "none"}
        ax.plot(x[loose], rate[loose], marker=style.marker, color=style.colour, **hollow)
        note(ax, UNSETTLED, marker="o", **hollow)
    plot_bounds(ax, x[is_bound], high[is_bound], style)


def _x_axis(ax: Axes, places: list[float], words: list[str]) -> None:
    """Sizes are whole numbers, and error rates fall exponentially with them. With the noise they go as a power."""
    from matplotlib import ticker

    is_whole = all(float(place).is_integer() for place in places)
    if places[0] > 0 and places[-1] >= places[0] * (30 if is_whole else 3):
        ax.set_xscale("log")
    gaps = np.diff(ax.xaxis.get_transform().transform(places))
    if words or (len(places) <= _MOST_TICKS and gaps.min(initial=np.inf) >= gaps.sum() / (12 if is_whole else 7)):
        ax.set_xticks(places, map(plain, words) if words else [f"{place:.6g}" for place in places])
        ax.xaxis.set_minor_locator(ticker.NullLocator())
