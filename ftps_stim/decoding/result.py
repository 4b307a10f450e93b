"""What decoding gives back."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ftps_stim.arrays import Bools, Floats
from ftps_stim.model import events


class UnexplainedShotError(ValueError):
    """A shot that no set of the model's errors can produce."""

    def __init__(self, shot: int, detector: int) -> None:
        super().__init__(shot, detector)
        self.shot, self.detector = shot, detector

    def __str__(self) -> str:
        return (
            f"No error in the model explains detector D{self.detector} in shot {self.shot} (counting from 0). "
            f"Check that the shots come from this circuit or model, and that its noise covers what happened."
        )


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GapResult:
    """What the decoder made of a batch of shots.

    Attributes:
        predictions: bool (shots, observables): the flips of the lightest correction.
        gaps: float (shots, observables), in nats: the weight of the lightest correction that predicts the observable
            the other way, less the lightest of all. Infinite if there is no such correction.
    """

    predictions: Bools
    gaps: Floats

    def signed_gaps(self, actual_observables: ArrayLike, *, bit_packed: bool = False) -> Floats:
        """The gaps, negative where the prediction differs from `actual_observables`, (shots, observables)."""
        one = self.predictions.ndim == 1
        shots, width = np.atleast_2d(self.predictions).shape
        rows = np.atleast_2d(actual_observables) if one else actual_observables
        actual = events.unpack(events.to_words(rows, width, bit_packed=bit_packed, what="observables"), width)
        if len(actual) != shots:
            raise ValueError(f"There are observables for {len(actual)} shots, but {shots} shots were decoded.")
        return np.where((actual.reshape(self.gaps.shape) != self.predictions) & (self.gaps > 0), -self.gaps, self.gaps)

    def __repr__(self) -> str:
        if self.gaps.ndim == 1:
            return f"GapResult(predictions={self.predictions.tolist()}, gaps={self.gaps.round(3).tolist()})"
        return f"<GapResult: predictions and gaps of shape {self.gaps.shape}>"
