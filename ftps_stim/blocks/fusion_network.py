"""The outcomes, checks and membranes of a block of fused 6-rings."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ftps_stim.blocks import lattice
from ftps_stim.blocks.lattice import Position

Cube = tuple[int, int, int]

# A cube's check takes Z X Z or X X X from the ring at each corner. Along each axis, this is the Pauli that it takes on
# the two edges that lie on the main diagonal of its cross-section, and then on the other two.
_EDGE_PAULIS = ("ZX", "XZ", "ZX")


class Outcome(NamedTuple):
    """One bit that noise can flip: an edge of a syndrome graph.

    Attributes:
        position: The middle of the fusion, or the free qubit's place on a face of the block.
        axis: The axis that its qubits point along.
        pauli: "X" or "Z": the operator on each of its qubits.
        cubes: The two diagonally opposite cubes that it joins.
        on_port: Whether its qubit belongs to a surface code that is read without noise, and is not measured alone.
    """

    position: Position
    axis: int
    pauli: str
    cubes: tuple[Cube, Cube]
    on_port: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class FusionNetwork:
    """An L x L x L_d block of rings. Checks and membranes are lists of indices into `outcomes`.

    Attributes:
        shape: (L, L, L_d).
        point: The magic qubit's position, or None in a memory block.
        outcomes: Every outcome, in order of time.
        checks: The cubes that have all their outcomes, in order of time.
        membranes: The primal and the dual membrane.
    """

    shape: tuple[int, int, int]
    point: Position | None
    outcomes: list[Outcome]
    checks: dict[Cube, list[int]]
    membranes: tuple[list[int], list[int]]

    @classmethod
    def build(cls, *, distance: int, depth: int, memory: bool) -> "FusionNetwork":
        """Lays out a preparation block, or a memory block, whose input face is a port like its output face."""
        shape = (distance, distance, depth)
        centre = lattice.centre(distance)
        outcomes, boundaries = [], set[Cube]()
        for position, axis, diagonals in _edges(shape):
            on_face = position[axis] in (0, shape[axis])
            on_port = on_face and axis == 2 and (memory or position[2] == depth)
            for pauli, cubes in zip(_EDGE_PAULIS[axis], diagonals, strict=True):
                if not on_face or on_port or lattice.graph_of(cubes[0]) == _measured_graph(position, axis, centre):
                    outcomes.append(Outcome(position, axis, pauli, cubes, on_port))
                else:
                    boundaries.update(cubes)

        checks: dict[Cube, list[int]] = {}
        membranes: tuple[list[int], list[int]] = ([], [])
        low_side = {cube for cube in boundaries if lattice.is_before(cube, centre)}
        for index, outcome in enumerate(outcomes):
            first, second = outcome.cubes
            for cube in outcome.cubes:
                if cube not in boundaries:
                    checks.setdefault(cube, []).append(index)
            if (first in low_side) != (second in low_side):
                membranes[lattice.graph_of(first)].append(index)
        return cls(
            shape=shape,
            point=None if memory else (*centre, 0),
            outcomes=outcomes,
            checks={cube: checks[cube] for cube in sorted(checks, key=lambda cube: cube[::-1])},
            membranes=membranes,
        )


def _measured_graph(position: Position, axis: int, centre: Position) -> int | None:
    """The graph that gets the one outcome of a qubit with no partner; None for the magic qubit."""
    if axis < 2:
        return 1 - axis
    return None if position[:2] == centre else lattice.input_graph(position, centre)


def _edges(shape: tuple[int, int, int]) -> Iterator[tuple[Position, int, tuple[tuple[Cube, Cube], ...]]]:
    """Each fusion or free qubit: its position, its axis, and the two diagonals of the four cubes around it."""
    width, height, depth = shape
    for k in range(depth + 1):
        for j, i in itertools.product(range(height), range(width)):
            yield (i + 0.5, j + 0.5, k), 2, (((i, j, k), (i + 1, j + 1, k)), ((i + 1, j, k), (i, j + 1, k)))
        if k == depth:
            return
        for j, i in itertools.product(range(height), range(width + 1)):
            yield (i, j + 0.5, k + 0.5), 0, (((i, j, k), (i, j + 1, k + 1)), ((i, j + 1, k), (i, j, k + 1)))
        for j, i in itertools.product(range(height + 1), range(width)):
            yield (i + 0.5, j, k + 0.5), 1, (((i, j, k), (i + 1, j, k + 1)), ((i + 1, j, k), (i, j, k + 1)))
