"""The right half of the paper's figure 4: factories, post-selection, the buffer and distillation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Rectangle

_ACCEPTED = (True, False, True, True, False)
_SLOTS = 6
_GREEN, _RED = "#1a8f3c", "#d62728"

Point = tuple[float, float]


def draw_buffer(ax: Axes) -> None:
    """Draws one clock cycle, in which three of five factories' blocks are accepted."""
    rows = np.linspace(4, 0, len(_ACCEPTED))
    slots = np.linspace(3.65, 0.35, _SLOTS)
    free = iter(slots)
    _box(ax, (6.6, 2), (1.0, 4.4), "", "#fdf3d8")
    for y, accepted in zip(rows, _ACCEPTED, strict=True):
        _box(ax, (0.5, y), (0.9, 0.62), r"$\rho_T$", "#dbe7f7")
        _box(ax, (2.2, y), (0.7, 0.62), "$Q$", "0.94")
        _box(ax, (3.4, y), (0.7, 0.62), "$P$", "0.94")
        _arrow(ax, (0.95, y), (1.85, y))
        _arrow(ax, (2.55, y), (3.05, y))
        if accepted:
            slot = next(free)
            _arrow(ax, (3.75, y), (6.1, slot), _GREEN)
            _slot(ax, slot, filled=True)
        else:
            _arrow(ax, (3.75, y), (4.3, y), _RED)
            ax.plot(4.42, y, "x", color=_RED, markersize=8, markeredgewidth=2)
    for slot in free:
        _slot(ax, slot, filled=False)
    _box(ax, (8.9, 2), (1.5, 1.7), r"$m_\mathrm{in} \to m_\mathrm{out}$", "#e8dcf2")
    _arrow(ax, (7.1, 2), (8.15, 2))
    ax.text(7.62, 2.15, "when\nfull", ha="center", va="bottom", fontsize="small")
    _arrow(ax, (9.65, 2), (10.25, 2))
    ax.text(10.3, 2, r"$\tilde\rho_T$", va="center", fontsize="large")
    for x, title, note, colour in [
        (0.5, "preparation\nfactories", r"$n_\mathrm{fac}$ blocks" "\neach cycle", "black"),
        (2.8, "soft information\nand policy", r"a fraction $\kappa$" "\nis accepted", "black"),
        (4.75, "", "the rest are\ndiscarded", _RED),
        (6.6, "buffer", "flushed after\n" r"$n_\mathrm{cycles}$ cycles", "black"),
        (8.9, "distillation", "error rate\n" r"$c\,p_\mathrm{prep}^k$", "black"),
    ]:
        ax.text(x, 4.5, title, ha="center", va="bottom")
        ax.text(x, -0.5, note, ha="center", va="top", fontsize="small", color=colour)
    ax.set(xlim=(-0.4, 10.9), ylim=(-1.3, 5.3), aspect="equal")
    ax.set_axis_off()


def _box(ax: Axes, centre: Point, size: Point, text: str, colour: str) -> None:
    corner = (centre[0] - size[0] / 2, centre[1] - size[1] / 2)
    ax.add_patch(FancyBboxPatch(corner, *size, "round,pad=0,rounding_size=0.1", facecolor=colour, edgecolor="0.25"))
    ax.text(*centre, text, ha="center", va="center")


def _slot(ax: Axes, y: float, *, filled: bool) -> None:
    colour, dashes = ("#cfebd6", "-") if filled else ("white", ":")
    ax.add_patch(Rectangle((6.28, y - 0.26), 0.64, 0.52, facecolor=colour, edgecolor="0.35", linestyle=dashes))
    ax.text(6.6, y, r"$\rho_T'$" if filled else "", ha="center", va="center")


def _arrow(ax: Axes, start: Point, end: Point, colour: str = "0.25") -> None:
    ax.add_patch(FancyArrowPatch(start, end, arrowstyle="-|>", mutation_scale=11, color=colour, shrinkA=1, shrinkB=1))
