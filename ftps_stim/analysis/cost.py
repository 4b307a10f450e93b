"""What a kept state costs, so that blocks of different depths and decision rounds can be compared."""

import dataclasses
import math
from typing import TypeVar

from ftps_stim.analysis.metadata import describe, number, rule_label
from ftps_stim.arrays import Floats
from ftps_stim.collection.statistics import Statistics
from ftps_stim.rules.names import split_decision_round

Keep = TypeVar("Keep", float, Floats)


def qubit_rounds(*, qubits: float, depth: float, keep: float, decision_round: float | None = None) -> float:
    """The expected qubit-rounds spent for each state kept.

    Every attempt runs until the decision, and only a kept one runs on to the full depth.

    Args:
        qubits: The physical qubits in use in one round.
        depth: The rounds of the whole block.
        keep: The keep fraction.
        decision_round: The round after which the rule decides. By default it decides after the last.

    >>> qubit_rounds(qubits=49, depth=5, keep=0.5), qubit_rounds(qubits=49, depth=5, keep=0.5, decision_round=2)
    (490.0, 343.0)
    """
    for name, value in {"qubits": qubits, "depth": depth}.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name}={value} must be a positive number.")
    if not 0 < keep <= 1:
        raise ValueError(f"The keep fraction {keep} must be above 0 and at most 1.")
    if decision_round is not None and not decision_round >= 0:
        raise ValueError(f"The decision round {decision_round} must not be negative.")
    rounds = depth if decision_round is None else min(decision_round, depth)
    return qubits * (rounds / keep + depth - rounds)


@dataclasses.dataclass(frozen=True)
class Cost:
    """Qubit-rounds: those of every attempt until its rule decides, and those spent afterwards for each kept state."""

    attempt: float
    kept: float

    @classmethod
    def of(cls, statistics: Statistics, largest_keep: float) -> "Cost | None":
        """As worked out from the circuit, or else as the metadata states it."""
        if (cost := statistics.attempt_cost) is None or not largest_keep:
            return cls.stated(statistics)
        return cls(cost.before, cost.after / largest_keep)

    @classmethod
    def stated(cls, statistics: Statistics) -> "Cost | None":
        """That of `qubit_rounds` for the metadata's `qubits` and `depth`. No post-selected detector stops it early."""
        qubits, depth = number(statistics.metadata, "qubits"), number(statistics.metadata, "depth")
        if qubits is None or depth is None:
            return None
        rounds = min(split_decision_round(statistics.rule)[1] or depth, depth)
        return cls(qubits * rounds, qubits * (depth - rounds))

    def per_state(self, keep: Keep) -> Keep:
        return self.attempt / keep + self.kept

    def per_attempt(self, keep: Keep) -> Keep:
        return self.attempt + self.kept * keep


def no_cost(statistics: Statistics) -> str:
    """Why statistics have no cost, and what gives them one."""
    return (
        f"The statistics of [{describe(statistics.metadata)}] under {rule_label(statistics)} have no cost in "
        f"qubit-rounds. Collect a few more shots from the circuit into the same file, or give the task the metadata "
        f"qubits and depth."
    )
