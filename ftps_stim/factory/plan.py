"""The task, rule, keep fraction, distillation and buffer that spend the least on preparation blocks."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sinter

from ftps_stim.analysis.ceiling import ceiling_of, check_settled
from ftps_stim.analysis.cost import cost_of, no_cost
from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.analysis.metadata import describe
from ftps_stim.analysis.tasks import STAND_IN, by_task
from ftps_stim.arrays import Floats, Ints
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.factory.buffer import MAX_ATTEMPTS, Buffer, check_count, check_p_flush, size_buffer
from ftps_stim.factory.protocols import MAX_FAULTY_INPUTS, PROTOCOLS, Protocol, parse_protocol
from ftps_stim.factory.search import Choice, cheapest

MAX_LEVELS = 6
MEASURES = ("blocks", "qubit-rounds")

ASSUMPTIONS = (
    "p_prep = p_init (1 - p_enc) + (1 - p_init) p_enc: the magic state and its encoding fail independently.",
    "A protocol's output error rate is c p^k, to first order in p (3 to 22% too low at p = 0.01 for the published "
    "ones), and its Clifford operations make no errors.",
    "Factories are uncorrelated. Deciding, routing and waiting in the buffer are free and add no errors.",
    "Only preparation blocks are counted, not the space and time of distillation itself.",
    "One buffer holds the inputs of every level together, and is flushed whole if it does not fill in time. "
    "With no distillation there is none.",
    f"Beyond the paper: a protocol is not used where an average run has over {MAX_FAULTY_INPUTS} faulty inputs.",
    "Beyond the paper: a run is rejected if any input is faulty, and rejected runs are paid for on average.",
    "Beyond the paper: p_enc is an upper confidence bound that holds for all tasks, rules and cutoffs at once. "
    "The keep fraction is taken as measured. Of weighted shots, only settled estimates are used.",
)

_KEEP_STEP = 0.001


@dataclasses.dataclass(frozen=True, kw_only=True)
class Level:
    """One level of distillation, with the error rates of its inputs and outputs and the share of runs that pass."""

    protocol: Protocol
    p_in: float
    p_out: float
    acceptance: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """A way to make magic states.

    Attributes:
        rule: The rule that ranks the blocks.
        keep: The keep fraction, hard discards included.
        p_enc: The upper bound on the encoding error rate that the plan relies on.
        p_enc_measured: The encoding error rate that the shots showed.
        p_prep: The error rate of a kept block.
        buffer: The buffer, which holds the product of the levels' inputs.
        levels: The levels of distillation, first to last. There are none if kept blocks are good enough.
        error_rate: The error rate of each distilled state.
        blocks: The preparation blocks spent, on average, on each distilled state. With no levels the buffer plays no
            part, and this is 1 / keep.
        approximations: What is not exact in the gaps behind the rule's statistics.
        qubit_rounds: What those blocks cost, if the statistics say.
        rounds_counted: The rounds of one block in that cost.
        metadata: That of its task, with any key that it takes to tell several apart.
        weighted: Whether it rests on weighted shots.
        t_gates: Whether its circuit has real T gates.
    """

    rule: str
    keep: float
    p_enc: float
    p_enc_measured: float
    p_prep: float
    buffer: Buffer
    levels: tuple[Level, ...]
    error_rate: float
    blocks: float
    approximations: tuple[str, ...] = ()
    qubit_rounds: float | None = None
    rounds_counted: float | None = None
    metadata: Any = None
    weighted: bool = False
    t_gates: bool = False

    def __repr__(self) -> str:
        rule = self.rule + " (approximate)" * bool(self.approximations)
        levels = " then ".join(level.protocol.name for level in self.levels) or "no distillation"
        return f"<Plan: {rule} keeping {self.keep:.4g}, {levels}; {self.blocks:.4g} blocks for {self.error_rate:.3g}>"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plans:
    """The cheapest plans for a target. Each is None if no plan reaches it.

    Attributes:
        target: The highest error rate allowed of a distilled state.
        best: The cheapest plan of all.
        baseline: The cheapest in which the rule drops nothing. Hard discards, if any, remain.
        lowest_p_prep: The lowest error rate of a kept block that the shots support.
        tasks: How many tasks there were to choose from.
        runners_up: The best plan of each other task that has one, cheapest first.
        left_out: A sentence for each task that has none, or for a rule with no cost, if there are several tasks.
    """

    target: float
    best: Plan | None
    baseline: Plan | None
    lowest_p_prep: float
    tasks: int = 1
    runners_up: tuple[Plan, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def saving(self) -> float | None:
        """How many times more blocks the baseline needs, or qubit-rounds if there are several tasks."""
        if self.best is None or self.baseline is None:
            return None
        price = _qubit_rounds if self.tasks > 1 else lambda plan: plan.blocks
        return price(self.baseline) / price(self.best)


def plan_distillation(
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    p_init: float,
    target: float | None = None,
    t_count: float | None = None,
    qubits: float | None = None,
    protocols: Iterable[str | Protocol] = PROTOCOLS,
    max_levels: int = 4,
    max_buffer: int = MAX_ATTEMPTS,
    p_flush: float = 1e-3,
    confidence: float = 0.95,
    minimize: str = "blocks",
) -> Plans:
    """Chooses the task, rule, keep fraction, protocols and buffer together, for the cheapest distilled state.

    Args:
        statistics: Those of one or more tasks, each under one or more rules.
        p_init: The error rate of the magic state before it is encoded.
        target: The highest error rate allowed of a distilled state.
        t_count: With `qubits`, an algorithm's size, which sets the target to 1 / (t_count * qubits).
        qubits: The algorithm's logical qubits.
        protocols: Those to choose from at each level, as objects or by name, such as "15-to-1".
        max_levels: The most levels of distillation.
        max_buffer: The most blocks that the buffer can hold.
        p_flush: The highest probability allowed that the buffer does not fill.
        confidence: The probability that the encoding error rate is no higher than the plan assumes.
        minimize: "blocks", or their "qubit-rounds", by which an attempt that stops early is cheaper. The blocks of
            several tasks differ in size, so those are always compared in qubit-rounds.
    """
    rules = as_statistics(statistics)
    goal = _target(target, t_count, qubits)
    given = [protocols] if isinstance(protocols, str | Protocol) else protocols
    menu = tuple(dict.fromkeys(map(parse_protocol, given)))
    if not menu:
        raise ValueError("There are no protocols to choose from. Give at least one, such as '15-to-1'.")
    if not 0 <= p_init < 0.5:
        raise ValueError(f"p_init is {p_init}, but must be at least 0 and below 0.5. Give one such as 0.001.")
    if max_levels not in range(MAX_LEVELS + 1):
        raise ValueError(f"The most levels, {max_levels}, must be a whole number from 0 to {MAX_LEVELS}.")
    if minimize not in MEASURES:
        raise ValueError(f"A plan cannot minimize {minimize!r}. Choose {' or '.join(MEASURES)}.")
    check_count("largest buffer", max_buffer)
    check_p_flush(p_flush)
    tasks = by_task(rules)
    # The choice among tasks and rules is one more chance to be lucky, so they share the risk.
    risk = 2 * tail_probability(confidence) / max(1, sum(len(item.histogram.bins) > 0 for item in rules))
    search = functools.partial(
        cheapest, target=goal, protocols=menu, max_levels=int(max_levels), max_buffer=max_buffer, p_flush=p_flush
    )
    planner = functools.partial(
        _plans_of_task, search=search, target=goal, p_init=p_init, p_flush=p_flush, confidence=1 - risk
    )
    if len(tasks) == 1:
        return planner(tasks[0], minimize=minimize)
    return _best_task(tasks, functools.partial(planner, minimize="qubit-rounds"))


def _best_task(tasks: Sequence[Sequence[Statistics]], planner: Callable[[Sequence[Statistics]], Plans]) -> Plans:
    """A task that cannot be planned on its own is left out, unless that is so of all."""
    any_t_gates = any(item.t_gates for task in tasks for item in task)
    found, left_out = [], []
    for task in tasks:
        name = f"[{describe(task[0].metadata)}]"
        if any_t_gates and not task[0].t_gates:
            left_out.append(f"{name}: {STAND_IN}")
            continue
        left_out += [no_cost(item) for item in task if cost_of(item, 1) is None]
        if not (priced := [item for item in task if cost_of(item, 1)]):
            continue
        try:
            found.append(planner(priced))
        except ValueError as error:
            left_out.append(f"{name}: {error}")
            continue
        if found[-1].best is None:
            left_out.append(f"{name}: No plan reaches the target. Its lowest p_prep is {found[-1].lowest_p_prep:.3g}.")
    if not found:
        raise ValueError("\n".join(["None of the tasks can be planned.", *left_out]))
    ranked = sorted(filter(None, (plans.best for plans in found)), key=_qubit_rounds)
    return Plans(
        target=found[0].target,
        best=ranked[0] if ranked else None,
        baseline=min(filter(None, (plans.baseline for plans in found)), key=_qubit_rounds, default=None),
        lowest_p_prep=min(plans.lowest_p_prep for plans in found),
        tasks=len(tasks),
        runners_up=tuple(ranked[1:]),
        left_out=tuple(left_out),
    )


def _qubit_rounds(plan: Plan) -> float:
    return plan.qubit_rounds or math.inf


def _plans_of_task(
    task: Sequence[Statistics],
    *,
    search: Callable[[Floats, Floats, Floats], Choice | None],
    target: float,
    p_init: float,
    p_flush: float,
    confidence: float,
    minimize: str,
) -> Plans:
    rules = [item for item in task if len(item.histogram.bins)]
    if not rules:
        raise ValueError("The statistics hold no shot that was not discarded. Collect more shots.")
    check_settled(rules)
    costs = [cost_of(item, Curve.of(item).largest_keep) for item in rules]
    if minimize != "blocks" and None in costs:
        raise ValueError(no_cost(rules[costs.index(None)]))
    prices = [cost if cost and minimize != "blocks" else AttemptCost(1, 0) for cost in costs]
    ceilings = [ceiling_of(item, confidence=confidence) for item in rules]

    def plan(keeps: Sequence[Floats]) -> tuple[Plan | None, float]:
        owner = np.repeat(np.arange(len(rules)), list(map(len, keeps)))
        keep = np.concatenate(keeps)
        p_enc = np.concatenate([ceiling.error_rate(some) for ceiling, some in zip(ceilings, keeps, strict=True)])
        price = np.concatenate([own.per_attempt(some) for own, some in zip(prices, keeps, strict=True)])
        front = _undominated(keep, p_enc, np.array(list(map(prices.index, prices)))[owner])
        p_prep = p_init * (1 - p_enc[front]) + (1 - p_init) * p_enc[front]
        choice = search(keep[front], p_prep, price[front])
        if choice is None:
            return None, float(p_prep.min())
        index = front[choice.candidate]
        levels = _levels(float(p_prep[choice.candidate]), choice.protocols)
        inputs = math.prod(protocol.inputs for protocol in choice.protocols)
        blocks, cost, own = choice.cost / float(price[index]), costs[owner[index]], rules[owner[index]]
        found = Plan(
            rule=own.rule,
            keep=float(keep[index]),
            p_enc=float(p_enc[index]),
            p_enc_measured=Curve.of(own).error_rate(float(keep[index])),
            p_prep=float(p_prep[choice.candidate]),
            buffer=size_buffer(inputs=inputs, keep=float(keep[index]), p_flush=p_flush),
            levels=levels,
            error_rate=levels[-1].p_out if levels else float(p_prep[choice.candidate]),
            blocks=blocks,
            approximations=own.approximations,
            qubit_rounds=cost and blocks * cost.per_attempt(float(keep[index])),
            rounds_counted=cost and cost.rounds,
            metadata=own.metadata,
            weighted=own.weighted,
            t_gates=own.t_gates,
        )
        return found, float(p_prep.min())

    best, lowest_p_prep = plan([_keep_fractions(ceiling.keep_fractions) for ceiling in ceilings])
    baseline, _ = plan([ceiling.keep_fractions[-1:] for ceiling in ceilings])
    return Plans(target=target, best=best, baseline=baseline, lowest_p_prep=lowest_p_prep)


def _target(target: float | None, t_count: float | None, qubits: float | None) -> float:
    if target is None and t_count is not None and qubits is not None:
        if not (1 <= t_count < math.inf and 1 <= qubits < math.inf):
            raise ValueError(f"The T count {t_count:g} and the qubits {qubits:g} must each be at least 1, and finite.")
        target = 1 / (t_count * qubits)
    elif target is None or t_count is not None or qubits is not None:
        raise ValueError("Give either a target error rate (--target), or a T count and qubits (--t-count, --qubits).")
    if not 0 < target < 1:
        raise ValueError(f"The target error rate {target} must lie strictly between 0 and 1, such as 1e-10.")
    return target


def _keep_fractions(corners: Floats) -> Floats:
    """Every corner, and small steps between them."""
    steps = math.ceil(math.log(corners[-1] / corners[0]) / _KEEP_STEP)
    return np.union1d(corners, np.geomspace(corners[0], corners[-1], steps + 1)[1:-1])


def _undominated(keep: Floats, p_enc: Floats, prices: Ints) -> Ints:
    """The candidates with a lower error rate than every other that keeps as much and is priced alike."""
    order, fronts = np.lexsort((p_enc, -keep)), []
    for alike in (order[prices[order] == price] for price in np.unique(prices)):
        fronts.append(alike[p_enc[alike] < np.minimum.accumulate(np.append(np.inf, p_enc[alike][:-1]))])
    return np.concatenate(fronts)


def _levels(p: float, protocols: Sequence[Protocol]) -> tuple[Level, ...]:
    levels = []
    for protocol in protocols:
        p_out, acceptance = float(protocol.error_rate(np.array(p))), float(protocol.acceptance(np.array(p)))
        levels.append(Level(protocol=protocol, p_in=p, p_out=p_out, acceptance=acceptance))
        p = p_out
    return tuple(levels)
