"""The figures that a report gives for one task and rule."""

import dataclasses
import decimal
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from ftps_stim.analysis.cost import cost_note, cost_of, stated_cost
from ftps_stim.analysis.curve import Breakeven, Curve
from ftps_stim.analysis.failure_units import PER_SHOT, Conversion, FailureUnit
from ftps_stim.analysis.floor import floor_of
from ftps_stim.analysis.metadata import breakeven_target, number, sampler_label
from ftps_stim.analysis.units import per_nat
from ftps_stim.collection.doubts import doubts
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.statistics import Statistics
from ftps_stim.rules.names import split_decision_round

GAP_RULES = ("gap", "correlated-gap")
FEWEST_ERRORS = 3
"""With fewer, an interval spans over a factor of 10, and only its upper end is worth showing."""


@dataclasses.dataclass(frozen=True)
class Cut:
    """A place on a curve, as it was asked for: a `fraction` of all shots to "keep" or to "discard"."""

    word: str
    fraction: float

    @classmethod
    def several(cls, *, keep: Iterable[float] = (), discard: Iterable[float] = ()) -> list["Cut"]:
        """The distinct cuts, checked."""
        cuts = [cls("keep", one) for one in keep] + [cls("discard", one) for one in discard]
        for cut in cuts:
            if not isinstance(cut.fraction, int | float) or not 0 < cut.keep <= 1:
                raise ValueError(f"Cannot {cut.word} {cut.fraction!r} of the shots. Give a fraction such as 0.1.")
        return list(dict.fromkeys(cuts))

    @property
    def name(self) -> str:
        """How the keys of a report end."""
        return f"{self.word}_{self.fraction:.12g}"

    @property
    def keep(self) -> float:
        """The keep fraction. Decimal arithmetic makes a discard rate of 0.9 the very same as keeping 0.1."""
        return self.fraction if self.word == "keep" else float(1 - decimal.Decimal(str(self.fraction)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimate:
    """A measured value, or None if there is none, and its interval, whose ends may be infinite.

    An unsettled one has a `doubt`, which says why. An error rate `is_only_a_bound` if just its upper end says much.
    """

    value: float | None
    interval: tuple[float, float]
    doubt: str = ""
    is_only_a_bound: bool = False

    @property
    def settled(self) -> bool:
        return not self.doubt

    def as_cost(self, cost: AttemptCost | None) -> "Estimate | None":
        """An overhead as the qubit-rounds for each state kept."""
        if cost is None:
            return None
        low, high = (cost.before * overhead + cost.after for overhead in self.interval)
        return dataclasses.replace(self, value=self.value and cost.per_state(1 / self.value), interval=(low, high))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Summary:
    """One row of a report. A field is None where the statistics or their metadata lack what it needs.

    Attributes:
        failure_unit: What its error rates, target and floor are for. The curve's are always for a shot.
        target: The error rate that counts as breaking even.
        eer: The error rate with no shot dropped by the rule.
        floor: The error rate that no rule can lower.
        cost: The expected qubit-rounds for each state kept at breakeven.
    """

    statistics: Statistics
    curve: Curve
    confidence: float
    failure_unit: FailureUnit
    target: float | None
    eer: Estimate | None
    floor: float | None
    breakeven: Breakeven | None
    cost: Estimate | None

    @classmethod
    def of(
        cls,
        statistics: Statistics,
        *,
        target: float | None = None,
        confidence: float = 0.95,
        failure_unit: FailureUnit = PER_SHOT,
    ) -> "Summary":
        """Summarises statistics. The default target is the `p_error` or `p` of their metadata, which is a shot's."""
        curve, convert = Curve.of(statistics), failure_unit.of(statistics)
        if target is None:
            shot_target = breakeven_target(statistics.metadata)
            target = shot_target and convert(shot_target)
        else:
            # Curve refuses a target that is no probability. One that is must not round up to 1.
            shot_target = min(convert.to_shot(target), math.nextafter(1, 0)) if 0 < target < 1 else target
        breakeven = None if shot_target is None else curve.breakeven(shot_target, confidence)
        floor = floor_of(statistics)
        if shot_target is not None and floor is not None and shot_target < floor:
            # Whatever breakeven the shots show is luck.
            breakeven = Breakeven(keep=None, shots=0.0, overhead_interval=(math.inf, math.inf))
        eer = None
        if most := curve.largest_keep:
            eer = _error_rate(curve, most, curve.uncut_interval(confidence), convert)
        attempt = stated_cost(statistics) or cost_of(statistics, curve.largest_keep)
        return cls(
            statistics=statistics,
            curve=curve,
            confidence=confidence,
            failure_unit=failure_unit,
            target=target,
            eer=eer,
            floor=floor and convert(floor),
            breakeven=breakeven,
            cost=None if breakeven is None else _overhead(curve, breakeven).as_cost(attempt),
        )

    @property
    def overhead(self) -> Estimate | None:
        """The breakeven overhead."""
        return None if self.breakeven is None else _overhead(self.curve, self.breakeven)

    @property
    def discards(self) -> int:
        """The shots lost to hard post-selection. For weighted shots, it is what as many attempts would lose."""
        return (
            round(self.statistics.shots * (1 - self.curve.largest_keep))
            if self.curve.weighted
            else self.statistics.discards
        )

    @property
    def floor_is_bound(self) -> bool:
        """Whether the true floor may be higher. Not every group that cancels on post-selected detectors is counted."""
        hard = self.statistics.postselection
        return self.floor is not None and (hard is None or bool(hard.detectors))

    @property
    def below_floor(self) -> bool:
        """Whether the target is one that no rule can reach."""
        return self.target is not None and self.floor is not None and self.target < self.floor

    @property
    def membranes(self) -> int | None:
        """How many membranes have their signed gaps stored."""
        return None if self.statistics.signed_gaps is None else len(self.statistics.signed_gaps.counts)

    @property
    def noiseless(self) -> bool:
        """Whether the circuit seems to have no noise."""
        return is_noiseless(self.statistics)

    def least_gap(self, keep: float, unit: str = "nats") -> float | None:
        """The cutoff that gives a keep fraction, as a gap. None unless the rule's score is the sum of exp(-gap)."""
        if split_decision_round(self.statistics.rule)[0] not in GAP_RULES or math.isnan(self.curve.error_rate(keep)):
            return None
        last, _ = self.curve._last_kept(keep) or (-1, 1.0)
        score = self.statistics.histogram.scores[last, 0]
        return max(0.0, -math.log(score)) * per_nat(unit) if score else math.inf

    def error_rate(self, keep: float) -> Estimate | None:
        """The error rate at a keep fraction, or None if the discards leave less than that."""
        if math.isnan(self.curve.error_rate(keep)):
            return None
        interval = self.curve.error_interval(keep, self.confidence)
        return _error_rate(self.curve, keep, interval, self.failure_unit.of(self.statistics))

    @property
    def attempt_cost(self) -> AttemptCost | None:
        return cost_of(self.statistics, self.curve.largest_keep)

    @property
    def costs(self) -> list[AttemptCost | None]:
        """All that the row rests on. The cost at breakeven is the stated one, if there is one."""
        return [self.attempt_cost, stated_cost(self.statistics) if self.cost else None]

    @property
    def cost_fields(self) -> dict[str, Any]:
        cost = self.attempt_cost
        return {"rounds_counted": cost and cost.rounds, "cost_note": cost_note(self.costs) or None}

    def qubit_rounds(self, keep: float) -> float | None:
        """The expected cost of a kept state, or None if it is not known or the discards leave less than `keep`."""
        cost = self.attempt_cost
        return None if cost is None or math.isnan(self.curve.error_rate(keep)) else cost.per_state(keep)

    def to_json(self, cuts: Sequence[Cut] = (), unit: str = "nats") -> dict[str, Any]:
        """The object that `ftps report --json` prints."""
        one, key = self.statistics, self.failure_unit.key
        spelled = functools.partial(json_fields, may_be_unsettled=one.weighted)
        kept = [
            {"keep": keep, **spelled(key("eer"), self.error_rate(keep))}
            | {f"least_gap_{unit}": self.least_gap(keep, unit), "qubit_rounds": self.qubit_rounds(keep)}
            for keep in (cut.keep for cut in cuts)
        ]
        return {
            "rule": one.rule,
            "metadata": one.metadata,
            "shots": one.shots,
            "discards": self.discards,
            **spelled(key("eer"), self.eer),
            key("target"): self.target,
            **spelled("breakeven_overhead", self.overhead),
            **spelled("qubit_rounds", self.cost),
            key("floor"): self.floor,
            **self.cost_fields,
            "noiseless": self.noiseless,
            "approximations": list(one.approximations),
            "ties": one.ties or None,
            "outdated": one.outdated or None,
            "edges": one.edges,
            **({"floor_is_bound": True} if self.floor_is_bound else {}),
            **({"t_gates": True} if one.t_gates else {}),
            **({} if one.digest is None else {"digest": one.digest}),
            **({"sampler": sampler_label(one), "doubts": doubts(one)} if one.weighted else {}),
            **({"kept": kept} if kept else {}),
        }


def is_noiseless(statistics: Statistics) -> bool:
    """Whether every gap is infinite, with no erasure to explain it, as in a circuit that has no noise."""
    if statistics.signed_gaps is None or statistics.histogram.errors.any() or number(statistics.metadata, "p_erasure"):
        return False
    return bool(statistics.signed_gaps.gaps.tolist() == [math.inf])


def json_fields(name: str, estimate: Estimate | None, *, may_be_unsettled: bool = False) -> dict[str, Any]:
    """An estimate as `name`, `name_interval`, `name_unsettled` and `name_reason`, with null for what JSON lacks."""
    keys = [name, f"{name}_interval", *[f"{name}_unsettled", f"{name}_reason"] * may_be_unsettled]
    if estimate is None:
        return dict.fromkeys(keys)
    interval = [end if end < math.inf else None for end in estimate.interval]
    return dict(zip(keys, (estimate.value, interval, not estimate.settled, estimate.doubt or None), strict=False))


def _error_rate(curve: Curve, keep: float, interval: tuple[float, float], convert: Conversion) -> Estimate:
    rate, (low, high), settled = curve.error_rate(keep), interval, curve.is_settled(keep)
    # On a cliff the uncertain cutoff widens an interval that rests on many failures, and its value still holds.
    is_weak = not settled or curve.effective_errors(keep) < FEWEST_ERRORS
    return Estimate(
        value=convert(rate),
        interval=(convert(low), convert(high)),
        doubt=curve.why_unsettled(keep),
        is_only_a_bound=is_weak and high > 3 * rate,
    )


def _overhead(curve: Curve, breakeven: Breakeven) -> Estimate:
    doubt = "" if breakeven.keep is None else curve.why_unsettled(breakeven.keep)
    return Estimate(value=breakeven.overhead, interval=breakeven.overhead_interval, doubt=doubt)
