"""Whole figures, with a titled panel for each task or sweep, shared axes, and a legend clear of the data."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ftps_stim.analysis.failure_units import PER_SHOT, FailureUnit
from ftps_stim.analysis.metadata import (
    by_metadata,
    describe,
    fields,
    in_order,
    is_preparation,
    is_published,
    naming_keys,
    shared_fields,
    spell_value,
    told_apart,
)
from ftps_stim.collection.statistics import Statistics
from ftps_stim.plotting.curves import choose_keep_scale, plot_error_rate
from ftps_stim.plotting.figure import NOTES, Axes, Figure, legend_entries, panels
from ftps_stim.plotting.text import plain, typed

Item = TypeVar("Item")
_FONT_SIZE, _SMALL_FONT_SIZE = 10, 8
# Keys beside the metadata, whose values a title gives as they are.
_PHRASES = _RULE, _SHOTS, _GATES = "(rule)", "(shots)", "(gates)"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sheet:
    """Makes figures.

    Attributes:
        size: The width and height of the whole figure in inches. By default it grows with the panels.
        title: By default the metadata that all panels share.
    """

    size: tuple[float, float] | None = None
    title: str | None = None

    def of(self, items: Sequence[Item], draw: Callable[[Axes, Item], None], *, metadata: Sequence[Any]) -> Figure:
        """Draws each item in a panel. The metadata that all share heads the figure, and the rest each panel."""
        import matplotlib

        columns = min(len(items), 2 if len(items) == 4 else 3 if len(items) <= 18 else 6)
        rows = math.ceil(len(items) / columns)
        width, height = self.size or ((7.6, 4.8) if len(items) == 1 else (4.2 * columns, 3.1 * rows + 0.9))
        font = _FONT_SIZE if width / columns >= 4 else _SMALL_FONT_SIZE
        # Roughly the characters that fit across the figure.
        room = int(width * 72 / (0.6 * font))
        with matplotlib.rc_context({"font.size": font}):
            figure, axes = panels(len(items), columns=columns, size=(width / columns, height / rows))
            keys = naming_keys(metadata)
            for ax, item, own in zip(axes, items, map(fields, metadata), strict=True):
                draw(ax, item)
                name = _heading({key: own[key] for key in keys if key in own})
                ax.set_title(plain(name, width=max(10, room // columns - 6)), fontsize="medium")
            title, shown = (_heading(shared_fields(metadata)), plain) if self.title is None else (self.title, typed)
            if title:
                figure.suptitle("\n".join(shown(line, width=room) for line in title.splitlines()), fontsize="medium")
            _share_axes(axes, columns)
            _move_legends(figure, axes, room=room, columns=columns)
        return figure

    def together(self, statistics: list[Statistics], draw: Callable[[Axes, list[Statistics]], None]) -> Figure:
        """One panel for all tasks and rules."""
        return self.of([statistics], draw, metadata=[shared_name(statistics)])

    def by_task(self, statistics: Sequence[Statistics], draw: Callable[[Axes, list[Statistics]], None]) -> Figure:
        """A panel for each task, with all its rules."""
        tasks = by_metadata(told_apart(statistics))
        return self.of(tasks, draw, metadata=[task[0].metadata for task in tasks])

    def by_rule(self, statistics: Sequence[Statistics], draw: Callable[[Axes, Statistics], None]) -> Figure:
        """A panel for each task and rule."""
        items = in_order(statistics)
        return self.of(items, draw, metadata=list(map(_with_rule, items)))

    def error_rates(
        self,
        statistics: Sequence[Statistics],
        *,
        target: float | None,
        confidence: float,
        keep_scale: str = "auto",
        unit: FailureUnit = PER_SHOT,
    ) -> Figure:
        """Error rate against keep fraction for each task."""
        scale = choose_keep_scale(keep_scale, statistics)

        def draw(ax: Axes, task: list[Statistics]) -> None:
            # sinter's users name the noise of any circuit p, without meaning that it should break even there.
            meant = bool(target) or is_preparation(task[0].metadata) or "p_error" in fields(task[0].metadata)
            plot_error_rate(
                ax, task, target=target, confidence=confidence, keep_scale=scale, breakeven=meant, **vars(unit)
            )

        return self.by_task(statistics, draw)


def under_rule(metadata: Any, rule: str) -> dict[str, Any]:
    """Metadata with a rule, for a title."""
    return fields(metadata) | {_RULE: f"rule {rule}"}


def _with_rule(statistics: Statistics) -> dict[str, Any]:
    named = under_rule(statistics.metadata, statistics.rule)
    phrases = {
        _RULE: f"published {statistics.decoder}" * is_published(statistics),
        _SHOTS: "weighted shots" * statistics.weighted,
        _GATES: "real T gates" * statistics.t_gates,
    }
    return named | {key: phrase for key, phrase in phrases.items() if phrase}


def _heading(named: dict[str, Any]) -> str:
    phrases = [spell_value(named[key]) for key in _PHRASES if key in named]
    return ", ".join(filter(None, [describe(named, without=_PHRASES), *phrases]))


def shared_name(statistics: Sequence[Statistics]) -> dict[str, Any]:
    """The metadata and the rule, as far as all have the same."""
    return shared_fields(list(map(_with_rule, statistics)))


def _share_axes(axes: Sequence[Axes], columns: int) -> None:
    """Gives the panels that show the same quantities the same axes, and labels those only at the figure's edge."""
    groups: dict[tuple[str, str], list[Axes]] = {}
    for ax in axes:
        groups.setdefault((ax.get_xlabel(), ax.get_ylabel()), []).append(ax)
    for group, name in itertools.product((group for group in groups.values() if len(group) > 1), "xy"):
        others = [ax for ax in group if getattr(ax, f"get_{name}scale")() != "log"]
        for ax in others if len(others) < len(group) else []:
            ax.set(**{f"{name}scale": "log"})
            ax.autoscale(axis=name)  # type: ignore[arg-type]
        ends = [end for ax in group for end in getattr(ax, f"get_{name}lim")()]
        for ax in group[1:]:
            getattr(ax, f"share{name}")(group[0])
        group[0].set(**{f"{name}lim": (min(ends), max(ends))})
    if len(groups) == 1:
        for index, ax in enumerate(axes):
            ax.xaxis.label.set_visible(index + columns >= len(axes))
            ax.yaxis.label.set_visible(index % columns == 0)


def _move_legends(figure: Figure, axes: Sequence[Axes], *, room: int, columns: int) -> None:
    """Puts one legend outside the panels if they all show the same curves, and else each below its own."""
    entries: dict[Axes, dict[str, Any]] = {}
    for ax in axes:
        if legend := ax.get_legend():
            legend.remove()
            entries[ax] = legend_entries(ax)
    look: dict[str, Any] = {"fontsize": "small", "frameon": False, "handlelength": 2.8, "columnspacing": 1.2}
    if len({tuple(label for label in own if label not in NOTES) for own in entries.values()}) > 1:
        from matplotlib.transforms import offset_copy

        for ax, own in entries.items():
            below = offset_copy(ax.transAxes, figure, y=-32 if ax.xaxis.label.get_visible() else -18, units="points")
            place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
            ax.legend(own.values(), own, ncols=_across(own, room // columns), **look | place)
    elif merged := legend_entries(*entries):
        fits = max(map(len, merged)) < room / 3 - 6 and len(merged) < 4 * figure.get_figheight()
        if len(axes) == 1 and figure.get_figwidth() > 5 and fits:
            figure.legend(merged.values(), merged, loc="outside right center", **look)
        else:
            figure.legend(merged.values(), merged, loc="outside lower center", ncols=_across(merged, room), **look)


def _across(labels: dict[str, Any], room: int) -> int:
    """The columns of a legend that fit in the width of `room` larger characters."""
    return max(1, int(1.2 * room / (max(map(len, labels)) + 8)))
