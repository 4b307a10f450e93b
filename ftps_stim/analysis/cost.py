"""What a kept state costs, so that blocks of different depths and decision rounds can be compared."""

import math
from collections.abc import Iterable

from ftps_stim.analysis.metadata import describe, fields, is_published, number, rule_label
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.statistics import Statistics
from ftps_stim.rules.names import split_decision_round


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
    return _constant(qubits, depth, decision_round).per_state(keep)


def cost_of(statistics: Statistics, largest_keep: float) -> AttemptCost | None:
    """As worked out from the circuit, or else as the metadata states it. Its `after` is that of each kept state."""
    if (cost := statistics.attempt_cost) is None or not largest_keep:
        return stated_cost(statistics)
    return AttemptCost(cost.before, cost.after / largest_keep).on(cost.basis, cost.rounds)


def stated_cost(statistics: Statistics) -> AttemptCost | None:
    """That of `qubit_rounds` for the metadata's `qubits` and `depth`. No post-selected detector stops it early."""
    qubits, depth = number(statistics.metadata, "qubits"), number(statistics.metadata, "depth")
    if qubits is None or depth is None:
        return None
    return _constant(qubits, depth, split_decision_round(statistics.rule)[1])


def _constant(qubits: float, depth: float, decision_round: float | None) -> AttemptCost:
    rounds = depth if decision_round is None else min(decision_round, depth)
    return AttemptCost(qubits * rounds, qubits * (depth - rounds)).on("stated", depth)


def cost_note(costs: Iterable[AttemptCost | None]) -> str:
    """The rounds that some costs counted, and what they assume; empty if there is no cost."""
    known = list(filter(None, costs))
    counts = [f"{rounds:,g}" for rounds in sorted({cost.rounds for cost in known if cost.rounds})]
    counted = [f"The cost counts {' or '.join(counts)} round{'s' * (counts != ['1'])}."] * bool(counts)
    return " ".join([*counted, *dict.fromkeys(cost.assumption for cost in known)])


def no_cost(statistics: Statistics) -> str:
    """Why statistics have no cost, and what gives them one."""
    remedy = "Collect a few more shots from the circuit into the same file, or give the task"
    if is_published(statistics) or fields(statistics.metadata).get("recorded"):
        remedy = "To have one, the task needs"
    return (
        f"The statistics of [{describe(statistics.metadata)}] under {rule_label(statistics)} have no cost in "
        f"qubit-rounds. {remedy} the metadata qubits and depth."
    )
