"""Applying a policy to shots, from their visible information alone."""

from __future__ import annotations

import dataclasses
import numbers

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.promise import Audit, Promise
from ftps_stim.arrays import Bools, Floats
from ftps_stim.decoding.result import UnexplainedShotError
from ftps_stim.model import events
from ftps_stim.rules.cutoff import Cutoff
from ftps_stim.rules.scorer import Scorer


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Selection:
    """What a policy made of a batch of shots.

    A shot that fires a post-selected detector is not decoded: its predictions are False and its numbers are NaN.

    Attributes:
        keep: bool (shots,).
        predictions: bool (shots, observables): the flips to correct, on which the promised error rate rests.
        failure_probabilities: float (shots,): the calibrated chance that any of a shot's predictions is wrong.
        scores: float (shots, levels).
    """

    keep: Bools
    predictions: Bools
    failure_probabilities: Floats
    scores: Floats

    def __repr__(self) -> str:
        return f"<Selection: {self.keep.sum():,} of {len(self.keep):,} shots kept>"


class CompiledPolicy:
    """A policy with its circuit's decoders. `Policy.compile` makes one, and `select` applies it.

    Attributes:
        num_detectors: The width of a shot, heralds included.
        num_observables: The width of a prediction.
        approximations: Sentences that say what is not exact; empty if all is.
    """

    def __init__(
        self,
        scorer: Scorer,
        *,
        cutoff: Cutoff,
        failure_probability: FailureProbability,
        promise: Promise,
        seed: int | None,
    ) -> None:
        """Use `Policy.compile`."""
        if seed is not None and not (isinstance(seed, numbers.Integral) and seed >= 0):
            raise ValueError(f"The seed {seed!r} must be a whole number, at least 0.")
        self.num_detectors, self.num_observables = scorer.num_detectors, scorer.num_observables
        self.approximations = scorer.approximations
        self._scorer, self._cutoff, self._failure_probability = scorer, cutoff, failure_probability
        self._postselected = events.pack(np.isin(np.arange(self.num_detectors), scorer.postselected))
        self._audit = Audit(promise, has_hard_discards=bool(len(scorer.postselected)))
        # With a stream of its own for each kind of coin, a shot's coins do not depend on where batches are cut.
        self._share_coins, self._gap_coins = np.random.default_rng(seed).spawn(2)

    def __repr__(self) -> str:
        return (
            f"<CompiledPolicy {self._scorer.rules[0].name}{' (approximate)' * bool(self.approximations)} on "
            f"{self.num_detectors:,} detectors: {self._audit.kept:,} of {self._audit.shots:,} shots kept so far>"
        )

    def select(
        self,
        detection_events: ArrayLike,
        *,
        bit_packed: bool = False,
        observables: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Selection:
        """Decides on the next shots. With a seed, the answers do not depend on how the shots are split into batches.

        A warning is logged once the shots so far show that the policy misses its promise.

        Args:
            detection_events: (shots, detectors) bits, heralds included.
            bit_packed: Whether the arrays are instead packed into bytes along their rows, as Stim packs them.
            observables: (shots, observables) actual flips. They check the promised error rate, and change no answer.
            weights: (shots,) those of `RareSampler.sample`, for checking the promise. They change no answer.
        """
        words = events.to_words(detection_events, self.num_detectors, bit_packed=bit_packed)
        actual, weights = None, None if weights is None else _checked_weights(weights, len(words))
        if observables is not None:
            flips = events.to_words(observables, self.num_observables, bit_packed=bit_packed, what="observables")
            if len(actual := events.unpack(flips, self.num_observables)) != len(words):
                raise ValueError(f"There are observables for {len(actual)} shots, but events for {len(words)}.")
        passed = np.flatnonzero(~(words & self._postselected).any(axis=1))
        rows = words[passed].view(np.uint8)[:, : -(-self.num_detectors // 8)]
        # The statistics tossed a coin on each zero gap, so these predictions must too. Judged against no flips at
        # all, a prediction is wrong exactly where it is a flip.
        no_flips = np.zeros((len(passed), -(-self.num_observables // 8)), dtype=np.uint8)
        try:
            (verdict,) = self._scorer.judge(rows, no_flips, bit_packed=True, rng=self._gap_coins).values()
        except UnexplainedShotError as error:
            raise UnexplainedShotError(int(passed[error.shot]), error.detector) from None
        selection = Selection(
            keep=np.zeros(len(words), dtype=np.bool_),
            predictions=np.zeros((len(words), self.num_observables), dtype=np.bool_),
            failure_probabilities=np.full(len(words), np.nan),
            scores=np.full((len(words), len(self._cutoff.bins)), np.nan),
        )
        selection.keep[passed] = self._cutoff.keeps(verdict.scores, self._share_coins.random(len(passed)))
        selection.predictions[passed] = verdict.wrong
        selection.failure_probabilities[passed] = self._failure_probability.of_scores(verdict.scores)
        selection.scores[passed] = verdict.scores
        failed = None if actual is None else np.any(selection.predictions != actual, axis=1)
        self._audit.add(selection.keep, failed, weights)
        return selection


def _checked_weights(weights: ArrayLike, shots: int) -> Floats:
    remedy = "Give those of RareSampler.sample, one for each shot."
    try:
        values = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"The weights are not numbers. {remedy}") from None
    if values.shape != (shots,):
        raise ValueError(f"The weights have the shape {values.shape}, but there are {shots} shots. {remedy}")
    if (unfit := ~(np.isfinite(values) & (values >= 0))).any():
        raise ValueError(f"The weight {values[unfit][0]} is negative or not finite. {remedy}")
    return values
