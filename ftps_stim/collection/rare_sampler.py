"""`RareSampler`: weighted shots in hand."""

import logging
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from ftps_stim.arrays import Floats
from ftps_stim.collection.judges import RuleJudge
from ftps_stim.collection.running.options import checked_rules
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer
from ftps_stim.sampling.learning.checks import MOST_MISSED
from ftps_stim.sampling.learning.course import FIRST_LESSON, Course
from ftps_stim.sampling.rare.planter import Planter
from ftps_stim.sampling.rare.recipes import Recipes

_log = logging.getLogger(__name__)


class RareSampler:
    """Samples a circuit's failures far more often than they happen, and weighs each shot to make up for it.

    The mean of `weights * f`, for any f of a shot, is an unbiased estimate of f's mean over attempts, with 0 for an
    attempt that fires a post-selected detector. An error rate is `weights[kept & wrong].sum() / weights[kept].sum()`.

    Give it the `rules` that will judge the shots, and it learns how they fail. Without them it is aimed at plain
    matching only: under another decoder, most runs can be far too low and yet look precise. `collect` also gives
    intervals, and says which estimates are settled.

    >>> import pymatching
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=9, rounds=1, before_round_data_depolarization=0.0015
    ... )
    >>> events, flips, weights = RareSampler(circuit, rules="pymatching", seed=1).sample(20_000)
    >>> wrong = (pymatching.Matching(circuit.detector_error_model()).decode_batch(events) != flips).any(axis=1)
    >>> print(f"{np.mean(weights * wrong):.0e}")
    1e-13

    Args:
        circuit: Its own noise is sampled, with no error split into edges.
        rules: Names or `Rule` objects to learn from. Each is asked about one or two shots for each that is sampled.
        postselected: Detectors that no shot may fire, besides the tagged ones.
        approximate: Whether to accept noise that is not independent errors and erasures, and rules that are not exact.
        seed: The same seed and calls give the same shots, on the same versions of ftps-stim and NumPy.

    Attributes:
        postselected: All the detectors that no shot fires.
        approximations: Sentences that say how the shots differ from the circuit's.
    """

    def __init__(
        self,
        circuit: stim.Circuit,
        *,
        rules: Iterable[str | Rule] | str | Rule = (),
        postselected: Iterable[int] = (),
        approximate: bool = False,
        seed: int | None = None,
    ) -> None:
        self._rng = np.random.default_rng(None if seed is None else _natural("seed", seed))
        self._planter = Planter(ErrorModel.of(circuit, postselected=postselected), approximate=approximate)
        self.postselected, self.approximations = self._planter.postselected, self._planter.approximations
        self._courses: dict[str, Course] = {}
        self._sampled = 0
        if rules := [rules] if isinstance(rules, str | Rule) else list(rules):
            scorer = Scorer(circuit, checked_rules(rules), postselected=self.postselected, approximate=approximate)
            for name in scorer.labels:
                self._courses[name] = Course(self._planter, RuleJudge(scorer, name), [int(self._rng.integers(2**63))])
        elif not self._planter.walks[0].usable.any():
            raise ValueError(
                "The sampler 'rare' found no faults that flip an observable and no detector, so it has no failure to "
                "plant. There are none, or they are too rare or too many for its search. Give it rules to learn from."
            )

    def sample(self, shots: int, *, bit_packed: bool = False) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """Detection events (shots, detectors), observable flips (shots, observables) and weights (shots,).

        The first two are booleans, or with `bit_packed` bytes as Stim packs them.
        """
        shots, most = _natural("number of shots", shots), self._planter.largest_batch
        sizes = [most] * (shots // most) + [shots % most]
        self._sampled += shots
        recipes = self._learned() if self._courses and shots else None
        batches = [self._planter.sample(self._rng, size, recipes) for size in sizes]
        events, flips = (
            np.concatenate([one.events for one in batches]),
            np.concatenate([one.observables for one in batches]),
        )
        weights = np.concatenate([one.weights.values for one in batches if one.weights is not None])
        if bit_packed:
            return events, flips, weights
        units = self._planter.units
        return _unpacked(events, units.num_detectors), _unpacked(flips, units.num_observables), weights

    def _learned(self) -> Recipes:
        """The recipes that a job of as many shots would end with, for each rule."""
        stages = {name: course.at(max(FIRST_LESSON, self._sampled - 1)) for name, course in self._courses.items()}
        for name, (_, missed) in stages.items():
            if missed[:, -1].max() > MOST_MISSED:
                _log.warning("%s shots may miss many of the failures of %s. Take more.", f"{self._sampled:,}", name)
        return Recipes.blend([recipes for recipes, _ in stages.values()])


def _unpacked(rows: NDArray[np.uint8], width: int) -> NDArray[np.bool_]:
    return np.unpackbits(rows, axis=1, count=width, bitorder="little").view(np.bool_)


def _natural(name: str, value: float) -> int:
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < 0:
        raise ValueError(f"The {name} is {value!r}. Give a whole number, at least 0.")
    return int(value)
