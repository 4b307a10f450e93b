"""The paper's figures 1 and 2, from the package's pictures of blocks and three panels of their own."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftps_stim.blocks import lattice
from ftps_stim.blocks.fusion_network import FusionNetwork
from ftps_stim.blocks.patch import Patch
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.plotting.blocks import (
    BASIS_COLOURS,
    FLAT,
    GRAPH_COLOURS,
    GRAPH_NAMES,
    STAR,
    TINTS,
    add_key,
    draw_boundaries,
    draw_checks,
    draw_frame,
    draw_initial_states,
    draw_logical_errors,
    draw_measurements,
    draw_plaquettes,
    finish_panel,
    qubit_area,
)
from ftps_stim.plotting.projection import TIME_DOWNWARDS, TIME_INTO_PAGE, face


def draw_preparation_figure(figure: Figure, *, distance: int = 5) -> None:
    """Fills a figure of about 10 by 8 inches with the paper's figure 1: the block, as fusions and as a circuit."""
    network = FusionNetwork.build(distance=distance, depth=distance, memory=False)
    patch = Patch.build(distance=distance, injection="centre")
    rows = figure.add_gridspec(2, 1, height_ratios=(0.7, 1), hspace=0.06)
    top, bottom = rows[0].subgridspec(1, 3, width_ratios=(1.2, 1, 1)), rows[1].subgridspec(1, 2)
    axes = [figure.add_subplot(cell) for cell in (top[0], top[1], top[2], bottom[0], bottom[1])]
    draw_encoding(axes[0], patch)
    draw_boundaries(axes[1], network)
    draw_membranes(axes[2], network)
    draw_measurements(axes[3], network)
    draw_initial_states(axes[4], patch)
    _letter(axes)


def draw_errors_figure(figure: Figure, *, distance: int = 5) -> None:
    """Fills a figure of about 12 by 4.6 inches with the paper's figure 2: checks, and logical errors."""
    block = SixRingBlock.of(distance=distance, p_error=0.01)
    axes = figure.subplots(1, 3, width_ratios=(1, 0.62, 1))
    draw_checks(axes[0], block.network())
    draw_check_operator(axes[1])
    draw_logical_errors(axes[2], block)
    _letter(axes)


def draw_encoding(ax: Axes, patch: Patch) -> None:
    """Draws the channel from one qubit to a surface code, with the logical operators that its X and Z become."""
    draw_plaquettes(ax, patch, lambda plaquette: True)
    FLAT.dots(ax, [(*site, 0) for site in patch.data], color="0.2", s=qubit_area(patch) / 3, zorder=5)
    for graph, colour in enumerate(GRAPH_COLOURS):
        ax.plot(*np.transpose(list(patch.logical(graph))), color=colour, linewidth=4, label=_mapping(graph))
    side = math.isqrt(len(patch.data))
    ax.scatter(-0.5 * side, side / 2, s=260, label="magic qubit", **STAR)
    ax.annotate("", (-0.05 * side, side / 2), (-0.4 * side, side / 2), arrowprops={"arrowstyle": "-|>", "color": "k"})
    ax.text(-0.23 * side, 0.54 * side, r"$\mathcal{E}$", ha="center", fontsize="x-large")
    finish_panel(ax, f"Encoding, from distance 1 to {side}")


def draw_membranes(ax: Axes, network: FusionNetwork) -> None:
    """Draws the membranes that lead from the input to the output, moved by checks to the middle of the block."""
    view, middle = TIME_INTO_PAGE, lattice.centre(network.shape[0])
    halves = [((0, 0, 0), (*middle, network.shape[2])), ((*middle, 0), network.shape)]
    for (low, high), graph in itertools.product(halves, lattice.GRAPHS):
        sheet = face(low, high, graph, middle[graph])
        view.polygons(ax, [sheet], facecolors=TINTS[graph], alpha=0.85, zorder=2)
        view.lines(ax, [[*sheet, sheet[0]]], colors=GRAPH_COLOURS[graph], linewidths=0.5, zorder=2)
        view.lines(ax, [sheet[sheet[:, 2] > 0]], colors=GRAPH_COLOURS[graph], linewidths=3, zorder=2)
    for graph, name in enumerate(GRAPH_NAMES):
        add_key(ax, f"{name}: {_mapping(graph)}", facecolor=TINTS[graph])
    draw_frame(ax, network, view)
    finish_panel(ax, "Membranes")


def draw_check_operator(ax: Axes) -> None:
    """Draws the twelve fusion outcomes whose product is one check of the bulk."""
    view, cube = TIME_DOWNWARDS, (1, 1, 1)
    network = FusionNetwork.build(distance=2, depth=2, memory=True)
    outcomes = [network.outcomes[index] for index in network.checks[cube]]
    walls = [face([0.5] * 3, [1.5] * 3, axis, 0.5 + view.near[axis]) for axis in range(3)]
    view.polygons(ax, walls, facecolors=TINTS[lattice.graph_of(cube)], alpha=0.3)
    for basis, colour in BASIS_COLOURS.items():
        edges = [
            np.add(outcome.position, np.outer([-0.5, 0.5], np.eye(3)[outcome.axis]))
            for outcome in outcomes
            if outcome.pauli == basis
        ]
        view.lines(ax, edges, colors=colour, linewidths=2.6, label=f"${basis}{basis}$", zorder=2)
    view.dots(ax, list(itertools.product([0.5, 1.5], repeat=3)), color="0.2", s=70, label="6-ring", zorder=4)
    ax.margins(0.2)
    finish_panel(ax, "One check")


def _mapping(graph: int) -> str:
    pauli = lattice.MAGIC_PAULIS[graph]
    return rf"${pauli} \mapsto \overline{{{pauli}}}$"


def _letter(axes: Any) -> None:
    for letter, ax in zip("abcde", axes, strict=False):
        ax.set_title(f"({letter}) {ax.get_title()}", fontsize="medium")
