"""The base of every post-selection rule."""

from __future__ import annotations

import abc
import copy
import dataclasses
import math
import numbers
from typing import ClassVar, Self

import numpy as np

from ftps_stim.arrays import Floats
from ftps_stim.decoding.result import GapResult
from ftps_stim.rules.decodings import CompiledBlock, Decodings
from ftps_stim.rules.shots import Shots


@dataclasses.dataclass(frozen=True, kw_only=True)
class Labels:
    """How one rule decodes a circuit. It depends neither on the other rules nor on the shots.

    Attributes:
        approximations: Sentences that say what is not exact.
        edges, digest: The revision and the fingerprint of the graph, or 1 and None for a rule that has none.
    """

    approximations: tuple[str, ...] = ()
    edges: int = 1
    digest: str | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rule(abc.ABC):
    """Ranks shots by soft information Q and a score S. A policy then keeps the shots whose score is low enough.

    A subclass gives `soft_information`, and `score` unless the sum of a_i exp(-Q_i) suits it:

    >>> class WorstGap(Rule):
    ...     def soft_information(self, shots):
    ...         return shots.gaps().min(axis=1, keepdims=True)
    >>> WorstGap(decision_round=3).name
    'worstgap@3'

    Attributes:
        weights: The a_i, one for each membrane. All are 1 by default.
        decision_round: If given, the rule sees only the detectors measured in that many rounds.
        label: The start of the name: by default the class's name in lower case.
        levels: 1, or 2 for a score whose second column breaks ties in its first.
        matches: Whether the rule needs a matchable graph.
    """

    weights: tuple[float, ...] | None = None
    decision_round: int | None = None

    label: ClassVar[str] = ""
    levels: ClassVar[int] = 1
    matches: ClassVar[bool] = True
    _is_compressed: ClassVar[bool] = False
    """Whether its scores are fitted into the bins, as jobs and their policies do for a user's rule."""

    def __post_init__(self) -> None:
        if self.weights is not None:
            weights = tuple(map(float, self.weights))
            if not any(weights) or not all(0 <= weight < math.inf for weight in weights):
                raise ValueError(f"The weights {weights} must be finite, not negative, and not all zero.")
            object.__setattr__(self, "weights", weights)
        round_ = self.decision_round
        if round_ is not None and (isinstance(round_, bool) or not isinstance(round_, numbers.Integral) or round_ < 1):
            raise ValueError(f"The decision round {round_!r} must be a whole number of rounds, at least 1.")

    @property
    def name(self) -> str:
        """The rule with all its parameters. Statistics are stored under it, so one name must mean one thing."""
        parts = [self.label or type(self).__name__.lower(), *map(_spell, self._parameters())]
        if self.weights is not None:
            parts.append("a=" + "/".join(map(_spell, self.weights)))
        return ":".join(parts) + ("" if self.decision_round is None else f"@{self.decision_round}")

    @abc.abstractmethod
    def soft_information(self, shots: Shots) -> Floats:
        """Q: (shots, q) numbers drawn from the visible information."""

    def score(self, soft_information: Floats) -> Floats:
        """S: (shots,) or (shots, levels) numbers, not negative, and lower for the shots to keep."""
        return self.weighted_sum(np.exp(-soft_information))

    def weighted_sum(self, terms: Floats) -> Floats:
        """The sum over i of a_i times column i. A column beyond the membranes has weight 1."""
        total = np.zeros(len(terms))
        for i, term in enumerate(terms.T):
            total += term * (self.weights[i] if self.weights is not None and i < len(self.weights) else 1)
        return total

    def _log_score(self, soft_information: Floats, scores: Floats) -> Floats:
        """The logarithm of `scores`. That of the usual score is right even where exp has overflowed."""
        if type(self).score is not Rule.score:
            return np.log(scores)
        weights = np.ones(soft_information.shape[1])
        weights[: len(self.weights or ())] = (self.weights or ())[: len(weights)]
        logs: Floats = np.logaddexp.reduce(np.log(weights) - soft_information, axis=1, keepdims=True)
        return logs

    def _parameters(self) -> list[object]:
        return [v for k, v in vars(self).items() if k not in ("weights", "decision_round") and not k.startswith("_")]

    def _with(self, **fields: object) -> Self:
        # A user's rule may have a constructor of its own, which `dataclasses.replace` could not call.
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        Rule.__post_init__(changed)
        return changed

    def _digest(self, block: CompiledBlock) -> str | None:
        """For a rule with no graph, what sets its decoder apart from others that have gone by its name."""
        return None

    def _decode(self, history: Decodings) -> GapResult:
        """The decoding that decides success: the plain matching, whichever rule ranks the shot."""
        return history.matching()


def _spell(value: object) -> str:
    return repr(float(value) + 0.0).removesuffix(".0") if isinstance(value, float) else str(value)
