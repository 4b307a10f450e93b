"""Asking a decoder about chosen units."""

import dataclasses
from typing import Protocol

import numpy as np

from ftps_stim.arrays import Bools, Bytes, Floats, Ints
from ftps_stim.model.events import Lists
from ftps_stim.sampling.rare.units import Units

_MOST_BITS = 2**24  # of the shots that are judged at once


class Judge(Protocol):
    """A rule with its decoder, as far as sampling needs to know it.

    Attributes:
        cells: How many scores it tells apart.
    """

    cells: int

    def __call__(self, events: Bytes, observables: Bytes, rng: np.random.Generator) -> tuple[Ints, Bools]:
        """For each packed shot: its cell, which is lower for the shots to keep, and whether it fails."""


@dataclasses.dataclass(frozen=True, eq=False)
class Judged:
    """Shots, or parts of shots, with their verdicts. Each stands for a `mass` of probability."""

    units: Lists
    cells: Ints
    failed: Bools
    masses: Floats

    @classmethod
    def joined(cls, *pieces: "Judged") -> "Judged":
        pieces = cls(Lists.of([]), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.bool_), np.empty(0)), *pieces
        columns = zip(*((one.cells, one.failed, one.masses) for one in pieces), strict=True)
        return cls(Lists.joined(*(one.units for one in pieces)), *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.cells)

    def __mul__(self, factors: Floats | float) -> "Judged":
        return self.with_masses(self.masses * factors)

    def with_masses(self, masses: Floats) -> "Judged":
        return Judged(self.units, self.cells, self.failed, masses)

    def take(self, chosen: Ints) -> "Judged":
        return Judged(self.units.take(chosen), self.cells[chosen], self.failed[chosen], self.masses[chosen])

    def where(self, chosen: Bools) -> "Judged":
        return self.take(np.flatnonzero(chosen))

    def replacing(self, places: Ints, others: "Judged") -> "Judged":
        chosen = np.arange(len(self))
        chosen[places] = len(self) + np.arange(len(others))
        return Judged.joined(self, others).take(chosen)

    @property
    def failures(self) -> "Judged":
        return self.where(self.failed)


@dataclasses.dataclass(frozen=True, eq=False)
class Probe:
    """Judges sets of units, each as a shot by itself. Its random numbers serve all of one decoder's learning."""

    units: Units
    judge: Judge
    rng: np.random.Generator

    def __call__(self, sets: Lists) -> Judged:
        """The verdicts, each with a mass of 1."""
        most = max(256, _MOST_BITS // (self.units.num_detectors + 1))
        cells, failed = np.empty(len(sets), dtype=np.int64), np.empty(len(sets), dtype=np.bool_)
        for first in range(0, len(sets), most):
            bounds = sets.starts[first : first + most + 1]
            shots = self.units.flips(self.rng, Lists(bounds - bounds[0], sets.items[bounds[0] : bounds[-1]]))
            cells[first : first + most], failed[first : first + most] = self.judge(*shots, self.rng)
        return Judged(sets, cells, failed, np.ones(len(sets)))

    def affords(self, budget: float, size: float) -> int:
        """How many sets of a size take about as long to judge as `budget` whole shots.

        Effort is counted and never timed, so that a seed repeats.
        """
        return int(budget / max(1 / 8, (1 + size) / (1 + self.units.rates.sum())))
