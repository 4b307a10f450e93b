"""Pictures of the blocks, drawn from the objects that their circuits are written from."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import stim

from ftps_stim import tags
from ftps_stim.blocks import lattice
from ftps_stim.blocks.fusion_network import FusionNetwork, Outcome
from ftps_stim.blocks.patch import Patch
from ftps_stim.blocks.six_ring import SixRingBlock
from ftps_stim.plotting.figure import Axes
from ftps_stim.plotting.projection import TIME_DOWNWARDS, TIME_INTO_PAGE, View, face

GRAPH_COLOURS = ("#2166ac", "#c5282f")
GRAPH_NAMES = ("primal", "dual")
TINTS = ("#9cc3e6", "#f2a9a0")
BASIS_COLOURS = {"X": "#7b3294", "Z": "#1b9e4b"}
STAR: dict[str, Any] = {"marker": "*", "color": "#ffc61a", "edgecolors": "black", "linewidths": 0.6, "zorder": 9}
FLAT = View(steps=((1, 0), (0, 1), (0, 0)), near=(1, 1, 0))


def draw_initial_states(ax: Axes, patch: Patch) -> None:
    """Draws the planar block's initial states. Plaquettes that they leave random are hatched."""
    draw_plaquettes(ax, patch, patch.starts_known)
    for basis, state in [("X", "+"), ("Z", "0")]:
        sites = [(*site, 0) for site in patch.data if patch.initial_basis(site) == basis]
        FLAT.dots(ax, sites, color=BASIS_COLOURS[basis], s=qubit_area(patch), label=rf"$|{state}\rangle$", zorder=5)
    FLAT.dots(ax, (*patch.magic_site, 0), s=3 * qubit_area(patch), label=r"$|T\rangle$", **STAR)
    add_key(ax, "first outcome random", facecolor="white", edgecolor="0.5", hatch="////")
    finish_panel(ax, "Initial states of the planar block", columns=4)


def draw_boundaries(ax: Axes, network: FusionNetwork) -> None:
    """Draws the faces on which each graph ends."""
    _draw_boundary_faces(ax, network, TIME_INTO_PAGE, alpha=1)
    for tint, name in zip(TINTS, GRAPH_NAMES, strict=True):
        add_key(ax, name, facecolor=tint)
    draw_frame(ax, network, TIME_INTO_PAGE)
    finish_panel(ax, "Boundaries")


def draw_measurements(ax: Axes, network: FusionNetwork) -> None:
    """Draws the rings on the faces in view, their fusions, and the basis in which each free qubit is measured."""
    view, low, high = TIME_INTO_PAGE, np.full(3, 0.5), np.array(network.shape) - 0.5
    scale = min(1.0, 6 / max(network.shape))
    walls = [(high if near else low)[axis] for axis, near in enumerate(view.near)]
    view.polygons(ax, [face(low, high, axis, walls[axis]) for axis in range(3)], facecolors=["0.9", "0.94", "0.98"])
    fusions, stubs = [], {basis: list[Any]() for basis in BASIS_COLOURS}
    for outcome in network.outcomes:
        position, step = np.array(outcome.position), np.eye(3)[outcome.axis] / 2
        if low[outcome.axis] < position[outcome.axis] < high[outcome.axis]:
            if any(position == walls):
                fusions.append([position - step, position + step])
        elif not outcome.on_port and view.sees(outcome.axis, position[outcome.axis]):
            stubs[outcome.pauli].append([np.clip(position, low, high), position])
    view.lines(ax, fusions, colors="0.62", linewidths=0.8 * scale, label="fusion: $XX$, $ZZ$", zorder=2)
    for basis, lines in stubs.items():
        view.lines(ax, lines, colors=BASIS_COLOURS[basis], linewidths=2.6 * scale, label=f"${basis}$", zorder=3)
    view.dots(ax, np.unique(np.reshape(fusions, (-1, 3)), axis=0), color="0.2", s=13 * scale, label="6-ring", zorder=4)
    if network.point:
        view.lines(
            ax, [np.array([network.point, np.clip(network.point, low, high)])], colors="black", linewidths=2 * scale
        )
        view.dots(ax, network.point, s=150 * scale, label=r"$(X+Y)/\sqrt{2}$", **STAR)
    finish_panel(ax, "Measurement pattern of the 6-ring block", columns=5)


def draw_checks(ax: Axes, network: FusionNetwork) -> None:
    """Draws each check as its cube, cut off at the faces of the block. Boundary cubes are left out."""
    from matplotlib.colors import to_rgb

    view = TIME_DOWNWARDS
    towards = 2 * np.array(view.near) - 1
    faces, colours = [], []
    for cube in sorted(network.checks, key=lambda cube: int(towards @ cube)):
        low, high = np.clip([np.array(cube) - 0.5, np.array(cube) + 0.5], 0, network.shape)
        if min(*cube, *np.subtract(network.shape, cube)) < 2:
            for axis, shade in enumerate([0.78, 0.9, 1.0]):
                faces.append(face(low, high, axis, (high if view.near[axis] else low)[axis]))
                colours.append(shade * np.array(to_rgb(TINTS[lattice.graph_of(cube)])))
    view.polygons(ax, faces, facecolors=colours, edgecolors="0.2", linewidths=0.4)
    for graph, name in enumerate(GRAPH_NAMES):
        add_key(ax, f"{name} check", facecolor=TINTS[graph])
    draw_frame(ax, network, view, outline=False)
    finish_panel(ax, "Checks")


def draw_logical_errors(ax: Axes, block: SixRingBlock) -> None:
    """Draws each graph's lightest logical error, and its lightest far from the input, as Stim's search finds them."""
    view, network = TIME_DOWNWARDS, block.network()
    _draw_boundary_faces(ax, network, view, alpha=0.3)
    for graph, start in itertools.product(lattice.GRAPHS, [0, 0.6 * block.depth]):
        chain = lightest_logical_error(network, graph=graph, start=start)
        style = {"linewidths": 1.8, "linestyles": (0, (2, 1.6))} if start else {"linewidths": 3}
        label = f"{GRAPH_NAMES[graph]}, weight {len(chain)}"
        edges = [outcome.cubes for outcome in chain]
        view.lines(ax, edges, colors=GRAPH_COLOURS[graph], label=label, zorder=5, **style)
        checks = [cube for edge in edges for cube in edge if cube in network.checks]
        view.dots(ax, checks, color="white", edgecolors=GRAPH_COLOURS[graph], linewidths=1.2, s=22, zorder=6)
    draw_frame(ax, network, view)
    finish_panel(ax, "Logical errors", columns=2)


def lightest_logical_error(network: FusionNetwork, *, graph: int, start: float = 0) -> list[Outcome]:
    """The fewest outcomes, none before time `start`, that flip a graph's membrane and no check."""
    detectors = {cube: f"D{index}" for index, cube in enumerate(network.checks)}
    membrane = set(network.membranes[graph])
    outcomes = {}
    for index, outcome in enumerate(network.outcomes):
        if lattice.graph_of(outcome.cubes[0]) == graph and outcome.position[2] >= start:
            targets = [detectors[cube] for cube in outcome.cubes if cube in detectors] + ["L0"] * (index in membrane)
            outcomes[frozenset(targets)] = outcome
    model = stim.DetectorErrorModel("\n".join(f"error(0.1) {' '.join(sorted(targets))}" for targets in outcomes))
    return [outcomes[frozenset(map(str, error.targets_copy()))] for error in model.shortest_graphlike_error()]


def draw_syndrome_graph(ax: Axes, model: stim.DetectorErrorModel, layout: tags.Layout) -> None:
    """Draws any decomposed model at its detectors' coordinates, the last of which is time."""
    view = TIME_DOWNWARDS
    parts = {tuple(part) for error in model.flattened() if error.type == "error" for part in error.target_groups()}
    edges = [
        ([t.val for t in part if t.is_relative_detector_id()], [t.val for t in part if t.is_logical_observable_id()])
        for part in sorted(parts, key=str)
    ]
    coordinates = model.get_detector_coordinates()
    used = sorted({detector for detectors, _ in edges for detector in detectors})
    if not used or not all(coordinates[detector] for detector in used):
        raise ValueError(
            "Only a circuit with noise and with coordinates on its detectors can be drawn as a syndrome graph. "
            "For its gates, use `stim diagram --type timeline-svg`."
        )
    places = {detector: _in_space(coordinates[detector]) for detector in used}
    bulk = [[places[detector] for detector in detectors] for detectors, _ in edges if len(detectors) == 2]
    view.lines(ax, bulk, colors="0.7", linewidths=0.3, label="edge")
    view.dots(ax, list(places.values()), color="0.3", s=5, label="detector", zorder=3)
    for observable in sorted({observable for _, observables in edges for observable in observables}):
        colour = GRAPH_COLOURS[observable] if observable < 2 else f"C{observable}"
        flips = [[places[detector] for detector in ends] for ends, flipped in edges if observable in flipped]
        view.lines(ax, [ends for ends in flips if len(ends) == 2], colors=colour, linewidths=1, zorder=4)
        view.dots(ax, [ends for ends in flips if len(ends) == 1], color=colour, s=20, label=f"flips L{observable}")
    if layout.point:
        view.dots(ax, _in_space(layout.point), s=150, label="preparation point", **STAR)
    finish_panel(ax, "Syndrome graph, with time downwards")


def finish_panel(ax: Axes, title: str, *, columns: int = 3) -> None:
    """Fits the Axes to what is drawn, hides its frame, and puts the key below."""
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.set_title(title, fontsize="medium")
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handlelength=1.6,
    )


def _in_space(coordinates: Sequence[float]) -> tuple[float, ...]:
    return tuple(coordinates[:3]) if len(coordinates) >= 3 else (*[*coordinates[:-1], 0, 0][:2], coordinates[-1])


def _draw_boundary_faces(ax: Axes, network: FusionNetwork, view: View, *, alpha: float) -> None:
    """A lone measurement serves one graph, so the square around its qubit is a boundary of the other."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    squares: tuple[list[Path], list[Path]] = ([], [])
    for outcome in network.outcomes:
        position, axis = np.array(outcome.position), outcome.axis
        if position[axis] == network.shape[axis] * view.near[axis] and not outcome.on_port:
            corners = view(face(position - 0.5, position + 0.5, axis, position[axis]))
            squares[1 - lattice.graph_of(outcome.cubes[0])].append(Path([*corners, corners[0]], closed=True))
    for tint, paths in zip(TINTS, squares, strict=True):
        # As one path, the squares show no seams.
        ax.add_patch(PathPatch(Path.make_compound_path(*paths), facecolor=tint, linewidth=0, alpha=alpha, zorder=2.5))


def draw_frame(ax: Axes, network: FusionNetwork, view: View, *, outline: bool = True) -> None:
    width, _, depth = network.shape
    if outline:
        view.outline(ax, network.shape)
    if network.point:
        view.dots(ax, network.point, s=150 * min(1.0, 8 / width), **STAR)
    beside = (1.08 * width, 0) if view is TIME_INTO_PAGE else (-0.07 * width, 0)
    tail, head = view([(*beside, 0.2 * depth), (*beside, 0.75 * depth)])
    ax.annotate("", tuple(head), tuple(tail), arrowprops={"arrowstyle": "-|>", "color": "0.25"}, annotation_clip=False)
    shift = (10, -12) if view is TIME_INTO_PAGE else (-14, 0)
    ax.annotate("time", tuple((head + tail) / 2), shift, textcoords="offset points", ha="center", fontsize="small")
    ax.update_datalim([tail, head])


def draw_plaquettes(ax: Axes, patch: Patch, is_solid: Callable[[tuple[int, int]], bool]) -> None:
    for plaquette in patch.ancillas:
        paulis, graph = patch.stabilizer(plaquette), lattice.graph_of(plaquette)
        corners = [*paulis, plaquette] if len(paulis) == 2 else list(paulis)
        middle = np.mean(corners, axis=0)
        corners.sort(key=lambda corner: math.atan2(*(corner - middle)))
        colour, hatch = (TINTS[graph], None) if is_solid(plaquette) else ("white", "////")
        ax.fill(*np.transpose(corners), facecolor=colour, hatch=hatch, edgecolor=TINTS[graph], linewidth=0)
        ax.fill(*np.transpose(corners), facecolor="none", edgecolor="0.3", linewidth=0.6)
        for site, pauli in paulis.items() if len(paulis) == 4 and len(patch.data) <= 49 else []:
            x, y = (np.array(site) + plaquette) / 2
            ax.text(x, y, pauli, ha="center", va="center", fontsize=6, color="0.2")


def qubit_area(patch: Patch) -> float:
    """The size of a qubit's marker, in square points."""
    return min(110.0, 2700 / len(patch.data))


def add_key(ax: Axes, label: str, **style: Any) -> None:
    ax.fill([], [], label=label, linewidth=0.5, **style)
