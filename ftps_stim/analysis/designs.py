"""Which circuit, rule and cutoff reach a target error rate in the fewest qubit-rounds."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable
from typing import Any

import sinter

from ftps_stim.analysis.cost import cost_note, cost_of, no_cost
from ftps_stim.analysis.metadata import (
    approximation_note,
    describe,
    experiment_key,
    in_order,
    outdated_notes,
    rule_label,
    sampler_label,
    tie_notes,
)
from ftps_stim.analysis.summary import Estimate, Summary, json_fields
from ftps_stim.analysis.tasks import STAND_IN, noise_note, without_replaced
from ftps_stim.analysis.units import per_nat
from ftps_stim.collection.statistics import Statistics, as_statistics

_COST_DOUBT = 1.02
"""An attempt that may stop early has its cost counted in shots, so those of two circuits can be this factor off."""

_DISAGREE = "Two sets of shots of this task and rule give costs that do not overlap. `ftps report` shows both."
_NOT_SHOWN = "The shots neither show nor rule out that it reaches the target. Collect more{}."


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """One task under one rule, at the cutoff that keeps the most shots while it meets the target.

    Attributes:
        statistics: Its shots. Their metadata gains a key where it takes that to tell two tasks apart.
        qubit_rounds: The expected cost of a kept state, as `.value`, `.interval` and `.settled`; None if unknown.
        keep: The keep fraction, hard discards included, or None if the shots show no such cutoff.
        least_gap: The cutoff in nats, if the rule ranks by a gap and discards any.
        error_rate: At the cutoff. It is below the target where the rule need not discard.
        left_out: Why it is not ranked; empty if it is.
        may_be_cheaper: Whether the shots allow that it costs less than the best, as they do if its cost is unknown.
    """

    statistics: Statistics
    qubit_rounds: Estimate | None
    keep: float | None
    least_gap: float | None
    error_rate: Estimate | None
    left_out: str
    may_be_cheaper: bool = False

    @property
    def metadata(self) -> Any:
        return self.statistics.metadata

    @property
    def rule(self) -> str:
        return self.statistics.rule

    def __repr__(self) -> str:
        name = f"{describe(self.metadata)} {rule_label(self.statistics)}".strip()
        if self.left_out or self.qubit_rounds is None:
            return f"<Design {name}: {self.left_out}>"
        cost = f"{self.qubit_rounds.value:.4g}{'?' * (not self.qubit_rounds.settled)}"
        return f"<Design {name}: keeps {self.keep:.4g}, at {cost} qubit-rounds a state>"

    def to_json(self, unit: str = "nats") -> dict[str, Any]:
        one = self.statistics
        return {
            "metadata": one.metadata,
            "rule": one.rule,
            "sampler": sampler_label(one),
            **json_fields("qubit_rounds", self.qubit_rounds, may_be_unsettled=True),
            "keep": self.keep,
            f"least_gap_{unit}": self.least_gap and self.least_gap * per_nat(unit),
            **json_fields("error_rate", self.error_rate, may_be_unsettled=True),
            "may_be_cheaper": self.may_be_cheaper,
            "left_out": self.left_out or None,
            "approximations": list(one.approximations),
            "t_gates": one.t_gates,
        }


@dataclasses.dataclass(frozen=True, kw_only=True)
class Ranking:
    """What `cheapest` found.

    Attributes:
        best: The cheapest design that is shown to reach the target, or None if there is none.
        runners_up: The others that are, cheapest first.
        unranked: The rest. Each says why.
        notes: What is approximate, what the costs assume, and what makes the comparison unfair.
    """

    target: float
    best: Design | None
    runners_up: tuple[Design, ...]
    unranked: tuple[Design, ...]
    notes: tuple[str, ...]

    def to_json(self, unit: str = "nats") -> dict[str, Any]:
        """The object that `ftps cheapest --json` prints."""
        return {
            "target": self.target,
            "best": self.best and self.best.to_json(unit),
            "runners_up": [design.to_json(unit) for design in self.runners_up],
            "unranked": [design.to_json(unit) for design in self.unranked],
            "notes": list(self.notes),
        }


def cheapest(
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    target: float,
    confidence: float = 0.95,
) -> Ranking:
    """Ranks tasks and rules by the expected qubit-rounds for each state kept at a target error rate.

    A design is ranked only if its shots establish that some cutoff reaches the target. An unsettled cost counts as the
    upper end of its interval, which rests on a settled cutoff.

    Args:
        statistics: Ours or sinter's. Of plain and weighted shots of one task and rule, the more precise are used.
        target: The highest error rate allowed of a kept state.
        confidence: Of the intervals.
    """
    if isinstance(target, bool) or not isinstance(target, int | float) or not 0 < target < 1:
        raise ValueError(f"The target error rate {target!r} must lie strictly between 0 and 1, such as 1e-9.")
    if not (given := as_statistics(statistics)):
        raise ValueError("There are no statistics. Give those of one or more tasks.")
    any_t_gates = any(one.t_gates for one in given)
    alike: dict[object, list[Design]] = {}
    for one in in_order(without_replaced(given)):
        design = _design(Summary.of(one, target=target, confidence=confidence), any_t_gates)
        alike.setdefault(experiment_key(one), []).append(design)
    designs = list(map(_most_precise, alike.values()))
    ranked = sorted((design for design in designs if not design.left_out), key=_place)
    unranked = sorted((design for design in designs if design.left_out), key=lambda design: _ends(design)[0])
    best = ranked[0] if ranked else None
    used = [design.statistics for design in designs]
    notes = [noise_note(used), approximation_note(used), *tie_notes(used), *outdated_notes(used)]
    notes.append(cost_note(cost_of(one, 1) for one in used))
    return Ranking(
        target=target,
        best=best,
        runners_up=tuple(_against(design, best) for design in ranked[1:]),
        unranked=tuple(_against(design, best) for design in unranked),
        notes=tuple(filter(None, notes)),
    )


def _design(row: Summary, any_t_gates: bool) -> Design:
    assert row.breakeven is not None and row.overhead is not None
    keep, is_stand_in = row.breakeven.keep, any_t_gates and not row.statistics.t_gates
    is_comparable = not (is_stand_in or row.noiseless)
    lacks_cost = is_comparable and row.attempt_cost is None and row.overhead.interval[0] < math.inf
    return Design(
        statistics=row.statistics,
        qubit_rounds=row.overhead.as_cost(row.attempt_cost) if is_comparable else None,
        keep=keep,
        least_gap=row.least_gap(keep) if keep and keep < row.curve.largest_keep else None,
        error_rate=row.error_rate(keep) if keep else None,
        left_out=STAND_IN if is_stand_in else _obstacle(row, row.overhead),
        may_be_cheaper=lacks_cost and keep is not None,
    )


def _obstacle(row: Summary, overhead: Estimate) -> str:
    one, (low, high) = row.statistics, overhead.interval
    if row.noiseless:
        return "The circuit seems to have no noise."
    if not row.curve.largest_keep:
        return "None of its shots passed hard post-selection."
    if row.below_floor:
        return "The target is below its floor, so no rule can reach it."
    if low == math.inf:
        return "Even its best shots fail too often."
    if row.attempt_cost is None:
        return no_cost(one)
    if high == math.inf:
        return overhead.doubt or _NOT_SHOWN.format(", with --sampler rare" * (not one.weighted))
    return ""


def _ends(design: Design) -> tuple[float, float]:
    return design.qubit_rounds.interval if design.qubit_rounds else (math.inf, math.inf)


def _place(design: Design) -> tuple[float, float]:
    """Of designs that cost the same, as when none need discard, the one that fails least comes first."""
    cost, rate = design.qubit_rounds, design.error_rate
    assert cost and cost.value and rate
    return cost.value if cost.settled else cost.interval[1], rate.interval[1]


def _most_precise(alike: list[Design]) -> Design:
    """One of several measurements of a design. To take the cheapest would be to take the luckiest."""

    def vagueness(design: Design) -> tuple[float, float]:
        low, high = _ends(design)
        return 1 if low == high else high / low, -low

    # That a target is out of reach must not hide other shots that reach it.
    chosen = min([design for design in alike if not design.left_out] or alike, key=vagueness)
    ends = [_ends(design) for design in alike if design.qubit_rounds]
    if chosen.qubit_rounds and any(low > _COST_DOUBT * high for (low, _), (_, high) in itertools.permutations(ends, 2)):
        lows, highs = zip(*ends, strict=True)
        cost = dataclasses.replace(chosen.qubit_rounds, interval=(min(lows), max(highs)), doubt=_DISAGREE)
        return dataclasses.replace(chosen, qubit_rounds=cost, left_out=_DISAGREE * (max(highs) == math.inf))
    return chosen


def _against(design: Design, best: Design | None) -> Design:
    if best is None or design.qubit_rounds is None:
        return design
    pair = design.statistics, best.statistics
    is_counted = pair[0].circuit_id != pair[1].circuit_id and any(map(_may_stop_early, pair))
    return dataclasses.replace(design, may_be_cheaper=_ends(design)[0] < _ends(best)[1] * _COST_DOUBT**is_counted)


def _may_stop_early(statistics: Statistics) -> bool:
    return bool(statistics.postselection and statistics.postselection.detectors)
