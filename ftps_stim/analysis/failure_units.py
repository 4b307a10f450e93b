"""Error rates for each round, or any other unit of which a shot has several, as sinter defines them."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ftps_stim.analysis.metadata import LARGEST, describe
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics

PerTask = Callable[[Statistics], float]
Rate = TypeVar("Rate", float, Floats)


@dataclasses.dataclass(frozen=True)
class Conversion:
    """A shot fails if any of its `values` does, and a value fails if an odd number of its `pieces` flip it.

    >>> round(Conversion(pieces=2)(0.18), 12), Conversion(pieces=4)(1e-20)
    (0.1, 2.5e-21)
    """

    pieces: float = 1
    values: float = 1

    def __call__(self, rate: Rate) -> Rate:
        """The error rate of one piece, from that of a shot. It rises with it, so intervals convert end by end."""
        if self.pieces == 1:
            return rate
        one_value = _any_of(rate, 1 / self.values)
        # Twice the chance of a flip is the chance of a coin toss, and a shot has one if any of its pieces does.
        flips = _any_of(2 * np.minimum(one_value, 1 - one_value), 1 / self.pieces) / 2
        converted = _any_of(np.where(one_value > 0.5, 1 - flips, flips), self.values)
        return converted if isinstance(rate, np.ndarray) else float(converted)

    def to_shot(self, rate: float) -> float:
        """The inverse."""
        return Conversion(1 / self.pieces, self.values)(rate)


def _any_of(chance: float | Floats, count: float) -> Floats:
    """1 - (1 - chance)^count, with all its digits however small it is."""
    with np.errstate(divide="ignore"):
        return np.asarray(0 - np.expm1(count * np.log1p(-chance)))


@dataclasses.dataclass(frozen=True)
class FailureUnit:
    """What error rates are given for. The fields are the keywords of `report` and the plots, named as in sinter."""

    failure_units_per_shot_func: PerTask | None = None
    failure_values_func: PerTask | None = None
    failure_unit_name: str | None = None

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            if given is not None and self.failure_units_per_shot_func is None:
                raise ValueError(f"{name} does nothing without failure_units_per_shot_func. Give both, or neither.")
            if given is not None and name.endswith("_func") and not callable(given):
                raise ValueError(f"{name} is {given!r}. Give a function, such as lambda stat: stat.metadata['r'].")
        word = self.failure_unit_name
        if word is not None and not (isinstance(word, str) and word.strip() and word.isprintable()):
            raise ValueError(f"failure_unit_name is {word!r}. Give a word, such as round.")

    @property
    def words(self) -> str:
        """What follows the name of a rate in a heading: " per round", or nothing if it is a shot's."""
        return "" if self.failure_units_per_shot_func is None else f" per {self.failure_unit_name or 'round'}"

    def key(self, name: str) -> str:
        """The same for the name of a column or a JSON key."""
        return name + self.words.replace(" ", "_")

    def of(self, statistics: Statistics) -> Conversion:
        """How the rates of one task convert."""
        counts = []
        for name in ("failure_units_per_shot_func", "failure_values_func"):
            count = 1 if (function := getattr(self, name)) is None else function(statistics)
            if isinstance(count, bool) or not isinstance(count, numbers.Real) or not 1 / LARGEST <= count <= LARGEST:  # type: ignore[operator]
                raise ValueError(
                    f"{name} gives {count!r:.40} for the task [{describe(statistics.metadata)}]. It must give a "
                    f"positive number, as m.r does where the metadata has r rounds."
                )
            counts.append(float(count))
        return Conversion(*counts)


PER_SHOT = FailureUnit()
