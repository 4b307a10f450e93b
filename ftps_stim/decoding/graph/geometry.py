"""Where a circuit's checks and outcomes lie, relative to its preparation point."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
import stim

from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.decoding.graph.syndrome_graph import BOUNDARY, SyndromeGraph
from ftps_stim.model.rounds import Rounds
from ftps_stim.tags import Layout

# The correlation with the order of measurement above which a coordinate is clearly time.
_RISING = 0.8


def positions(coordinates: Mapping[int, list[float]], checks: Iterable[int]) -> Floats:
    """Each detector's first three coordinates, or as many as all the checks have, with time last. NaN if missing."""
    dimensions = min([3, *(len(coordinates[check]) for check in checks)])
    padded = [(coordinates[detector] + [np.nan] * dimensions)[:dimensions] for detector in range(len(coordinates))]
    return np.array(padded).reshape(-1, dimensions)


class Timeline:
    """Which detectors a decision round sees. A cost counts the rounds up to the last of them.

    Attributes:
        checks: The detectors that some error flips.
    """

    def __init__(self, checks: Ints, heralds: Ints, dem: stim.DetectorErrorModel, circuit: stim.Circuit | None) -> None:
        self.checks, self._heralds, self._dem, self._circuit = checks, heralds, dem, circuit
        self._layout = Layout() if circuit is None else Layout.of(circuit)

    def measured_by(self, decision_round: int) -> Bools:
        """The detectors known after that many rounds: those whose time is less, since the first round is time 0."""
        self._require_coordinates(self._heralds, "Herald", self._dimensions)
        places = self._positions[self.checks]
        is_repeated = 2 * len(np.unique(places, axis=0)) <= len(places)
        if self._dimensions < 3 and is_repeated and (np.diff(places[:, -1]) < 0).any():
            raise ValueError(
                "The detectors' coordinates repeat from round to round, so the last one is not time, and a decision "
                "round needs that. Write them as DETECTOR(x, y, t)."
            )
        if self._layout.depth is None:
            self._check_time()
        times = self._positions[:, -1]
        first, last = times[self.checks].min(), times[self.checks].max()
        if not first < decision_round <= last:
            raise ValueError(
                f"Decision round {decision_round} sees {'no' if decision_round <= first else 'every'} detector, since "
                f"their times run from {first:g} to {last:g}. Choose a round above {first:g} and at most {last:g}, "
                f"or none to decide on the whole history."
            )
        return times < decision_round

    def _check_time(self) -> None:
        """Refuses coordinates of which another rises with the measurements far better than the one taken for time."""
        order = self.checks if self._circuit is None else Rounds.of(self._circuit).detectors[self.checks]
        columns = np.array(list(zip(*(self._coordinates[check] for check in self.checks.tolist()), strict=False)))
        with np.errstate(divide="ignore", invalid="ignore"):
            rises = np.nan_to_num(np.corrcoef(order, columns)[0, 1:]) if len(order) > 1 else np.zeros(len(columns))
        if rises.max() > _RISING and rises[self._dimensions - 1] < rises.max() / 2:
            raise ValueError(
                f"A decision round takes coordinate {self._dimensions} of each detector for time, but it is coordinate "
                f"{rises.argmax() + 1} that rises with the {'detectors' if self._circuit is None else 'measurements'}. "
                f"Write them as DETECTOR(x, y, t)."
            )

    @functools.cached_property
    def _coordinates(self) -> dict[int, list[float]]:
        coordinates: dict[int, list[float]] = self._dem.get_detector_coordinates()
        return coordinates

    @property
    def _dimensions(self) -> int:
        return int(self._positions.shape[1])

    def _require_coordinates(self, detectors: Ints, kind: str, dimensions: int) -> None:
        for detector in detectors.tolist():
            if len(self._coordinates[detector]) < dimensions:
                raise ValueError(
                    f"{kind} D{detector} has no coordinates, or too few, and radii and decision rounds need them. "
                    f"Write it as DETECTOR(x, y, t), or use the gap rule with no decision round, which needs none."
                )

    @functools.cached_property
    def _positions(self) -> Floats:
        if not len(self.checks):
            raise ValueError(
                "No error flips any detector, so there are no radii or rounds. "
                "Add noise to the circuit, or use the gap rule with no decision round."
            )
        self._require_coordinates(self.checks, "Detector", 1)
        return positions(self._coordinates, self.checks.tolist())


class Geometry(Timeline):
    """The radii of a graph's checks and outcomes."""

    def __init__(self, graph: SyndromeGraph, circuit: stim.Circuit | None) -> None:
        super().__init__(np.unique(graph.ends[graph.ends != BOUNDARY]), graph.heralds, graph.model, circuit)
        self._graph = graph

    @functools.cached_property
    def sectors(self) -> Ints:
        """For each check, the first observable that its syndrome graph carries, or one past the last if it has none."""
        graph, labels = self._graph, self._graph.labels
        sector_of_label = np.full(graph.num_detectors, graph.num_observables)
        for k in reversed(range(graph.num_observables)):
            sector_of_label[labels[graph.ends[(graph.masks >> k & 1 == 1) & (graph.ends[:, 0] != BOUNDARY), 0]]] = k
        return sector_of_label[labels[self.checks]]

    @property
    def distance(self) -> float:
        """L, or for a circuit that does not state it, the checks' widest extent in space."""
        return self._layout.distance or max(1.0, float(self._extent[:-1].max(initial=0)))

    @property
    def depth(self) -> float:
        """L_d, or for a circuit that does not state it, the checks' extent in time."""
        return self._layout.depth or max(1.0, float(self._extent[-1]))

    @functools.cached_property
    def check_radii(self) -> Ints:
        return self._radii(self._positions[self.checks])

    @functools.cached_property
    def outcome_radii(self) -> Ints:
        """An outcome without a position lies midway between its detectors, or at the point if it has none."""
        first, second = self._graph.ends[self._graph.outcome_edges].T
        known = np.vstack([self._positions, self._point])
        places = (known[first] + known[np.where(second == BOUNDARY, first, second)]) / 2
        for outcome, position in self._graph.outcome_positions.items():
            if len(position) != len(self._point):
                raise ValueError(f"The outcome at {position} needs {len(self._point)} coordinates, like the detectors.")
            places[outcome] = position
        return self._radii(places)

    @property
    def _extent(self) -> Floats:
        extent: Floats = np.ptp(self._positions[self.checks], axis=0)
        return extent

    @functools.cached_property
    def _point(self) -> Floats:
        """The stated preparation point, or else the middle of the earliest face of the checks' bounding box."""
        corner: Floats = self._positions[self.checks].min(axis=0)
        if self._layout.point is None:
            corner[:-1] += self._extent[:-1] / 2
            return corner
        if len(self._layout.point) != len(corner):
            raise ValueError(
                f"The preparation point {self._layout.point} has {len(self._layout.point)} coordinates, but the "
                f"detectors' positions have {len(corner)}. Give {len(corner)}, with time last."
            )
        return np.array(self._layout.point)

    def _radii(self, places: Floats) -> Ints:
        """L-infinity distances from the point, rounded up, and at least 1."""
        radii: Ints = np.maximum(1, np.ceil(np.abs(places - self._point).max(axis=1) - 1e-9)).astype(np.int64)
        return radii
