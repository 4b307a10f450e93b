"""Solids drawn on a flat Axes, which keeps figures sharp as vectors and their faces in the right order."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftps_stim.plotting.figure import Axes

Points = NDArray[np.float64]


@dataclasses.dataclass(frozen=True, kw_only=True)
class View:
    """A parallel projection of (x, y, t).

    Attributes:
        steps: Where a unit step along each axis goes on the page.
        near: For each axis, 1 if a box's high face is the one seen, and 0 if its low face is.
    """

    steps: tuple[tuple[float, float], ...]
    near: tuple[int, int, int]

    def __call__(self, points: ArrayLike) -> Points:
        """Points (..., 3) as places on the page (..., 2)."""
        return np.asarray(np.matmul(points, self.steps), dtype=float)

    def sees(self, axis: int, value: float) -> bool:
        """Whether the face of a block at this coordinate, 0 or its size, is turned to the viewer."""
        return (value > 0) == self.near[axis]

    def polygons(self, ax: Axes, polygons: ArrayLike, **style: Any) -> None:
        """Fills polygons (n, corners, 3), later ones over earlier ones."""
        from matplotlib.collections import PolyCollection

        ax.add_collection(PolyCollection(list(self(polygons)), **{"linewidths": 0, **style}))

    def lines(self, ax: Axes, lines: ArrayLike, **style: Any) -> None:
        """Draws lines (n, points, 3)."""
        from matplotlib.collections import LineCollection

        if np.size(lines):
            ax.add_collection(LineCollection(list(self(lines)), capstyle="round", **style))

    def dots(self, ax: Axes, points: ArrayLike, **style: Any) -> None:
        """Marks points (n, 3)."""
        ax.scatter(*self(np.reshape(points, (-1, 3))).T, **{"linewidths": 0, **style})

    def outline(self, ax: Axes, shape: ArrayLike) -> None:
        """Draws the edges of a block, the hidden ones dotted."""
        for axis in range(3):
            for start in face((0, 0, 0), (1, 1, 1), axis, 0):
                hidden = all(start[other] != self.near[other] for other in range(3) if other != axis)
                edge = np.array([start, start + np.eye(3)[axis]]) * np.asarray(shape)
                self.lines(ax, [edge], colors="0.25", linewidths=0.7, linestyles=":" if hidden else "-", zorder=3)


TIME_INTO_PAGE = View(steps=((1, 0), (0, 1), (0.46, 0.33)), near=(1, 1, 0))
TIME_DOWNWARDS = View(steps=((0.9, -0.2), (0.52, 0.36), (0, -0.92)), near=(1, 0, 0))


def face(low: ArrayLike, high: ArrayLike, axis: int, value: float) -> Points:
    """The four corners of the cross-section of a box where `axis` has `value`."""
    is_high = np.roll([[0, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]], axis, axis=1)
    corners = np.where(is_high, high, low).astype(float)
    corners[:, axis] = value
    return corners
