"""What `explain` finds."""

import dataclasses
from typing import Any

from ftps_stim.collection.statistics import Statistics
from ftps_stim.rules.cutoff import Cutoff

Record = dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explanation:
    """The error budget of a circuit at one cutoff, and the sets of faults that cause the most failures.

    Attributes:
        by: The grouping that `budget` has.
        budgets: The budget by each of "channel", "tag", "round" and "qubit", all from the same shots.
        total: The record of all the noise together. Its sensitivity is the slope of the error rate on log axes.
        causes: Least sets of faults that fail and are kept, the heaviest first. Each record has its `faults`, and the
            `share` of the kept failures that hold them all, with `share_low` and `share_high`.
        covered, covered_interval: The share of the kept failures that hold any of the causes. None if there is none.
        cutoff: The scores that are kept.
        discard, discard_interval: The share of the attempts that it discards, hard discards included.
        error_rate, error_interval: Of the kept shots.
        effective_errors: How many equal failures would give as precise an error rate.
        why_unsettled: Empty, or why the error rate and all that rests on it cannot be relied on.
        notes: Sentences on noise that is in no budget.
        statistics: Those of the shots, as `collect` gives them.
    """

    by: str
    budgets: dict[str, list[Record]]
    total: Record
    causes: list[Record]
    covered: float | None
    covered_interval: tuple[float, float] | None
    cutoff: Cutoff
    discard: float
    discard_interval: tuple[float, float]
    error_rate: float
    error_interval: tuple[float, float]
    effective_errors: float
    why_unsettled: str
    confidence: float
    notes: tuple[str, ...]
    statistics: Statistics

    @property
    def budget(self) -> list[Record]:
        """A record for each source, the most sensitive first, as `pandas.DataFrame` takes them.

        `sensitivity` is d ln(error rate) / d ln(the source's noise), and None if no kept shot failed. `discard_cost` is
        d ln(attempts for each shot kept) / d ln(its noise). Each has its `_low` and `_high`. There are also `source`
        and `unsettled`, a round's `first_tick`, `last_tick` and `qubits`, and a qubit's `coordinates`.
        """
        return self.budgets[self.by]

    @property
    def fewest_faults(self) -> int | None:
        """The fewest that were seen to fail and be kept. This is an upper bound: a smaller set may have been missed."""
        return min((len(cause["faults"]) for cause in self.causes), default=None)

    @property
    def unsettled(self) -> bool:
        return bool(self.why_unsettled)

    @property
    def is_approximate(self) -> bool:
        """Whether `statistics.approximations` has anything to say."""
        return bool(self.statistics.approximations)

    def to_json(self) -> Record:
        """The object that `ftps explain --json` prints."""
        one = self.statistics
        return {
            "rule": one.rule,
            "metadata": one.metadata,
            "shots": one.shots,
            "discard": self.discard,
            "discard_interval": list(self.discard_interval),
            "error_rate": self.error_rate,
            "error_rate_interval": list(self.error_interval),
            "effective_errors": self.effective_errors,
            "unsettled": self.unsettled,
            "reason": self.why_unsettled or None,
            "confidence": self.confidence,
            "approximations": list(one.approximations),
            "ties": one.ties or None,
            "t_gates": one.t_gates,
            "notes": list(self.notes),
            "by": self.by,
            "budget": self.budget,
            "total": self.total,
            "budgets": self.budgets,
            "causes": self.causes,
            "covered": self.covered,
            "covered_interval": self.covered_interval and list(self.covered_interval),
            "fewest_faults_upper_bound": self.fewest_faults,
        }

    def __repr__(self) -> str:
        first = self.budget[0]
        most = "" if first["sensitivity"] is None else f", most sensitive to the {self.by} {first['source']!r}"
        marks = " (unsettled)" * self.unsettled + " (approximate)" * self.is_approximate
        return f"<Explanation of {self.error_rate:.3g}{marks} at a discard rate of {self.discard:.4g}{most}>"
