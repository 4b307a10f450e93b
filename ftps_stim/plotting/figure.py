"""What all figures share: their panels, marks and text, and how they are saved."""

import dataclasses
import io
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ftps_stim.analysis.failure_units import Conversion
from ftps_stim.analysis.intervals import binomial_interval
from ftps_stim.analysis.rates import Rates
from ftps_stim.arrays import Floats
from ftps_stim.files.text import PathLike, write_atomically
from ftps_stim.plotting.text import one_warning_of_missing_glyphs

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    # matplotlib takes half a second to import, so annotations must do without it.
    Axes = Figure = Any

MOST_PANELS = 36
FORMATS = ("png", "pdf", "svg")

# The entries of a legend that name no curve, and look the same in every panel.
NOTES = BREAKEVEN, TARGET, FLOOR, LIMIT, BOUND, UNSETTLED, PLAIN = (
    "breakeven",
    "target",
    "floor",
    "sampling limit",
    "upper bound",
    "unsettled",
    "plain shots",
)
_LEVELS: dict[str, dict[str, Any]] = {
    BREAKEVEN: {"color": "magenta", "linewidth": 1},
    TARGET: {"color": "0.3", "linewidth": 0.9},
    FLOOR: {"color": "0.35", "linewidth": 1, "linestyle": "-."},
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Style:
    """How one line is drawn and named.

    Attributes:
        key: The entries that explain it in a legend, each with its place, if its own label is hidden.
    """

    label: str
    colour: str
    dashes: Any = "-"
    marker: str = "o"
    key: tuple[tuple[int, "Style"], ...] = ()

    def line(self) -> dict[str, Any]:
        """The arguments of `Axes.plot` for a line without markers."""
        return {"label": self.label, "color": self.colour, "linestyle": self.dashes, "linewidth": 1.5}

    def points(self, **changes: Any) -> dict[str, Any]:
        """The arguments of `Axes.errorbar` for markers without a line."""
        sizes = {"markersize": 3.5, "elinewidth": 0.8, "linewidth": 1.2}
        return {"label": self.label, "color": self.colour, "marker": self.marker, "linestyle": "none"} | sizes | changes


def plot_rates(
    ax: Axes,
    x: Floats,
    rates: Rates,
    *,
    style: Style,
    confidence: float,
    conversions: Sequence[Conversion],
    join: bool = False,
) -> None:
    """Draws rates with their intervals: hollow where they are unsettled, and only a bound where there are no errors."""
    points = np.transpose([rates.errors / rates.shots, *binomial_interval(rates.errors, rates.shots, confidence)])
    converted = [convert(point) for convert, point in zip(conversions, points, strict=True)]
    rate, low, high = np.reshape(converted, (-1, 3)).T
    firm, loose = (rate > 0) & rates.settled, (rate > 0) & ~rates.settled
    bars = np.abs([rate - low, high - rate])
    ax.errorbar(x[firm], rate[firm], bars[:, firm], **style.points(linestyle="-" if join else "none"))
    if loose.any():
        ax.errorbar(x[loose], rate[loose], bars[:, loose], **style.points(label="", markerfacecolor="white", alpha=0.5))
        note(ax, UNSETTLED, marker="o", markersize=3.5, markerfacecolor="white", linestyle="none")
    plot_bounds(ax, x[rate == 0], high[rate == 0], style)


def note(ax: Axes, label: str, **looks: Any) -> None:
    """Explains a kind of mark in the legend, once."""
    if all(line.get_label() != label for line in ax.lines):
        ax.plot([], [], color="0.25", label=label, **looks)


def plot_bounds(ax: Axes, x: Floats, bounds: Floats, style: Style, *, marks: list[int] | float | None = None) -> None:
    """Draws upper bounds as hollow triangles. With `marks`, they are a thin line with triangles at those places."""
    if len(x):
        looks: dict[str, Any] = {"linewidth": 0.6, "markevery": marks if len(x) > 1 else None, "markersize": 6}
        if marks is None:
            looks = {"linestyle": "none", "markersize": 5, "markeredgewidth": 0.7}
        ax.plot(x, bounds, marker="v", color=style.colour, markerfacecolor="none", label="_bound", **looks)
        note(ax, BOUND, marker="v", markerfacecolor="none", markersize=5, linestyle="none")


def draw_levels(ax: Axes, label: str, rates: Iterable[float]) -> None:
    """Draws the breakevens, targets or floors across the axes, under one label."""
    for index, rate in enumerate(rates):
        ax.axhline(rate, label=None if index else label, **_LEVELS[label])


def panels(count: int, *, columns: int = 3, size: tuple[float, float] = (6.4, 4.6)) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in rows, each `size` inches. It needs no display."""
    from matplotlib.figure import Figure

    if count > MOST_PANELS:
        raise ValueError(
            f"{count} panels are more than the {MOST_PANELS} that fit a figure. Choose fewer with --where or --rules."
        )
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def finish(ax: Axes, *, x: str, y: str, legend: Any) -> None:
    """Labels the axes, and adds a grid and, at the place named unless that is None, a legend."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(color="0.88", linewidth=0.5)
    ax.set_axisbelow(True)
    if legend and (entries := legend_entries(ax)):
        looks: dict[str, Any] = {"fontsize": "small", "ncols": 1 + len(entries) // 13, "framealpha": 0.85}
        ax.legend(entries.values(), entries, loc=legend, **looks).set_in_layout(False)


def legend_entries(*axes: Axes) -> dict[str, Any]:
    """The handle of each label: first those of curves, and then the notes."""
    entries = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    return dict(sorted(entries.items(), key=lambda entry: entry[0] in NOTES))


def figure_format(path: PathLike) -> str:
    """The format that a figure's file name asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise ValueError(f"The name {os.fspath(path)} gives no format of figures. End it in .png, .pdf or .svg.")
    return suffix


def save_figure(figure: Figure, path: PathLike, *, dpi: float = 150) -> None:
    """Writes a figure whole or not at all, in the format of its suffix."""
    import matplotlib

    image = io.BytesIO()
    # Journals refuse matplotlib's default, Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), one_warning_of_missing_glyphs():
        figure.savefig(image, format=figure_format(path), dpi=dpi)
    write_atomically(path, image.getvalue())
