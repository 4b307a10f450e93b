"""An error budget: bars, a timeline of the rounds, or a map of the qubits."""

from collections.abc import Sequence

import numpy as np

from ftps_stim.analysis.metadata import spell_value
from ftps_stim.arrays import Floats
from ftps_stim.diagnosis.budget import check_grouping, source_name
from ftps_stim.diagnosis.explanation import Explanation, Record
from ftps_stim.plotting.figure import UNSETTLED, Axes, Figure, finish
from ftps_stim.plotting.styles import PALETTE
from ftps_stim.plotting.text import plain

_LABELS = {
    "sensitivity": "sensitivity, d ln(error rate) / d ln(noise)",
    "discard_cost": "cost in discards, d ln(attempts) / d ln(noise)",
}
_MOST_BARS, _NAME_WIDTH, _PANEL_WIDTH = 15, 30, 5.6
_MOST_WHISKERS = 100  # of a timeline, beyond which its intervals are a band
_DISC = 0.45  # the radius of a qubit, over the usual distance to the nearest


def plot_budget(ax: Axes, found: Explanation, *, by: str | None = None, show: str = "sensitivity") -> None:
    """Draws a budget with its intervals: a timeline for rounds, a map for qubits that have coordinates, and else bars.

    Args:
        ax: Where to draw.
        found: From `explain`.
        by: "channel", "tag", "round" or "qubit"; by default the one that `explain` was given.
        show: "sensitivity" or "discard_cost".
    """
    if not isinstance(found, Explanation):
        raise ValueError(f"A {type(found).__name__} has no budget. Give what ft.explain returns.")
    check_grouping(by := found.by if by is None else by)
    if show not in _LABELS:
        raise ValueError(f"A budget has no {show!r} to show. Choose from {', '.join(_LABELS)}.")
    records, marks = found.budgets[by], [UNSETTLED] * found.unsettled + ["approximate"] * found.is_approximate
    label = _LABELS[show] + f"\n({', '.join(marks)})" * bool(marks)
    colour = PALETTE[list(_LABELS).index(show)]
    looks = {"color": "white", "edgecolor": colour, "hatch": "///"} if found.unsettled else {"color": colour}
    if records[0][show] is None:
        ax.text(0.5, 0.5, "No kept shot failed.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
    elif by == "round":
        _timeline(ax, sorted(records, key=lambda record: record["source"]), show, label, looks)
    elif _has_map(records):
        _map(ax, records, show, label)
    else:
        _bars(ax, records, by, show, label, looks)


def budget_figure(found: Explanation, groupings: Sequence[str], title: str) -> Figure:
    """A row for each grouping: the sensitivities, and beside them the costs in discards if there are any."""
    from matplotlib.figure import Figure

    shown = list(_LABELS)[: 1 + (found.discard > 0)]
    heights = [_height(found.budgets[by], by) for by in groupings]
    figure = Figure(figsize=(_PANEL_WIDTH * len(shown), sum(heights) + 0.6), layout="constrained")
    rows = figure.subfigures(len(groupings), squeeze=False, height_ratios=heights)[:, 0]
    for row, by in zip(rows, groupings, strict=True):
        for place, show in enumerate(shown, start=1):
            plot_budget(row.add_subplot(1, len(shown), place), found, by=by, show=show)
    figure.suptitle("\n".join(plain(line, width=62 * len(shown)) for line in title.split("\n")), fontsize="medium")
    return figure


def _has_map(records: list[Record]) -> bool:
    """Whether the sources have coordinates that differ in both x and y."""
    points = [record["coordinates"][:2] for record in records if len(record.get("coordinates") or ()) > 1]
    return bool(points and np.ptp(points, axis=0).all())


def _height(records: list[Record], by: str) -> float:
    """In inches."""
    return 3.0 if by == "round" else 4.2 if _has_map(records) else 1.2 + 0.25 * min(len(records), _MOST_BARS)


def _bars(ax: Axes, records: list[Record], by: str, show: str, label: str, looks: Record) -> None:
    first = records if len(records) <= _MOST_BARS else sorted(records, key=lambda one: -one[show])[:_MOST_BARS]
    values, reaches = _columns(first, show)
    ax.barh(range(len(first)), values, height=0.65, xerr=reaches, error_kw={"linewidth": 1, "capsize": 2}, **looks)
    names = (spell_value(source_name(record["source"], by)) for record in first)
    ax.set_yticks(
        range(len(first)), [plain(name if len(name) <= _NAME_WIDTH else f"{name:.{_NAME_WIDTH}}...") for name in names]
    )
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=5)
    part = f", the {len(first)} highest of {len(records):,}" * (len(first) < len(records))
    finish(ax, x=label, y=by + part, legend=None)


def _timeline(ax: Axes, records: list[Record], show: str, label: str, looks: Record) -> None:
    rounds, (values, reaches) = [record["source"] for record in records], _columns(records, show)
    if len(rounds) <= _MOST_WHISKERS:
        ax.bar(rounds, values, yerr=reaches, error_kw={"linewidth": 1}, **looks)
    else:
        colour = looks.get("edgecolor", looks["color"])
        ax.plot(rounds, values, color=colour, linewidth=1, drawstyle="steps-mid")
        ax.fill_between(rounds, values - reaches[0], values + reaches[1], step="mid", color=colour, alpha=0.25, lw=0)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    finish(ax, x="round", y=label.replace(", d ", "\nd "), legend=None)


def _map(ax: Axes, records: list[Record], show: str, label: str) -> None:
    """Qubits that share their first two coordinates share a disc, which shows their sum."""
    from matplotlib.collections import EllipseCollection
    from scipy.spatial import KDTree

    placed = [record for record in records if record["coordinates"]]
    points, same = np.unique([[*record["coordinates"], 0.0][:2] for record in placed], axis=0, return_inverse=True)
    values = np.bincount(same.ravel(), _columns(placed, show)[0])
    spacing = float(np.median(KDTree(points).query(points, k=[2])[0]))
    size = 2 * _DISC * spacing
    discs = EllipseCollection(size, size, 0, units="xy", offsets=points, offset_transform=ax.transData)
    discs.set(array=values, cmap="Blues" if show == "sensitivity" else "Oranges", edgecolor="0.6", linewidth=0.4)
    discs.set_clim(min(0, values.min()), values.max() if values.max() > 0 else 1)
    ax.add_collection(discs)
    (left, top), (right, bottom) = points.min(axis=0) - spacing, points.max(axis=0) + spacing
    # Stim draws y downwards.
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="x", ylabel="y")
    ax.set_aspect("equal")
    ax.figure.colorbar(discs, ax=ax, label=label.replace(", d ", "\nd "))
    most = max(records, key=lambda record: record[show])
    value, low, high = (most[show + end] for end in ("", "_low", "_high"))
    notes = [f"highest: qubit {source_name(most['source'], 'qubit')}, {value:.2g} ({low:.2g} to {high:.2g})"]
    if len(placed) < len(records):
        unplaced = sum(record[show] for record in records if not record["coordinates"])
        notes.append(f"{len(records) - len(placed):,} with no coordinates add up to {unplaced:.2g}")
    if len(points) < len(placed):
        notes.append("qubits in one place are added")
    ax.set_title("\n".join(notes), fontsize="small")


def _columns(records: list[Record], show: str) -> tuple[Floats, Floats]:
    """The values, and (2, records) how far their intervals reach down and up."""
    values, low, high = np.array([[record[show + end] for record in records] for end in ("", "_low", "_high")])
    return values, np.array([values - low, high - values])
