"""The report as flat records, for pandas and for CSV."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import sinter
from numpy.typing import ArrayLike

from ftps_stim.analysis.failure_units import FailureUnit, PerTask
from ftps_stim.analysis.metadata import fields, in_order, sampler_label
from ftps_stim.analysis.summary import Cut, Estimate, Summary
from ftps_stim.analysis.units import per_nat
from ftps_stim.collection.doubts import doubts
from ftps_stim.collection.statistics import Statistics, as_statistics


def report(
    statistics: Statistics | sinter.TaskStats | Iterable[Statistics | sinter.TaskStats],
    *,
    discard: ArrayLike = (),
    keep: ArrayLike = (),
    target: float | None = None,
    confidence: float = 0.95,
    show_gaps_in: str = "nats",
    failure_units_per_shot_func: PerTask | None = None,
    failure_values_func: PerTask | None = None,
    failure_unit_name: str | None = None,
) -> list[dict[str, Any]]:
    """The table of `ftps report --csv`: a dict for each task and rule, as `pandas.DataFrame` takes them.

    All have the same keys: the metadata, the counts, and each estimate with its `_low` and `_high`. A value that does
    not exist is None. If any shots are weighted, there are also `sampler`, `doubts`, and each estimate's `_unsettled`
    and `_reason`.

    Args:
        statistics: One or many, ours or sinter's.
        discard: Discard rates, hard discards included, at which to give the error rate, the gap cutoff and the
            qubit-rounds for a kept state.
        keep: Keep fractions at which to give the same.
        target: The error rate that counts as breaking even; by default the `p_error` or `p` of the metadata.
        confidence: Of the intervals.
        show_gaps_in: "nats" or "dB".
        failure_units_per_shot_func: Gives a `Statistics` its number of rounds, as in sinter. Error rates, the floor and
            `target` are then for one round, under keys such as `error_rate_per_round`.
        failure_values_func: Gives its number of observables that fail independently; by default 1.
        failure_unit_name: The word in place of "round".
    """
    per_nat(show_gaps_in)
    unit = FailureUnit(failure_units_per_shot_func, failure_values_func, failure_unit_name)
    cuts = Cut.several(keep=np.ravel(keep).tolist(), discard=np.ravel(discard).tolist())
    rows = [
        Summary.of(one, target=target, confidence=confidence, failure_unit=unit)
        for one in in_order(as_statistics(statistics))
    ]
    keys = sorted({key for row in rows for key in fields(row.statistics.metadata)})
    records, any_weighted = [], any(row.statistics.weighted for row in rows)
    for row in rows:
        figures, task = _figures(row, cuts, show_gaps_in, any_weighted), fields(row.statistics.metadata)
        records.append({f"metadata.{key}" if key in figures else key: task.get(key) for key in keys} | figures)
    return records


def _figures(row: Summary, cuts: list[Cut], unit: str, any_weighted: bool) -> dict[str, Any]:
    reasons: dict[str, str | None] = {}

    def flat(name: str, estimate: Estimate | None) -> dict[str, Any]:
        reasons[f"{name}_reason"] = (estimate and estimate.doubt) or None
        keys = [name, f"{name}_low", f"{name}_high", *[f"{name}_unsettled"] * any_weighted]
        values = [None] * 4 if estimate is None else [estimate.value, *estimate.interval, not estimate.settled]
        return dict(zip(keys, values, strict=False))

    one, key = row.statistics, row.failure_unit.key
    # No count of weighted shots' failures would give their error rate.
    figures: dict[str, Any] = {
        "rule": one.rule,
        "shots": one.shots,
        "discards": row.discards,
        "errors": None if one.weighted else one.errors,
    }
    figures |= flat(key("error_rate"), row.eer) | {key("floor"): row.floor, key("target"): row.target}
    figures |= flat("breakeven_overhead", row.overhead) | flat("qubit_rounds", row.cost)
    for cut in cuts:
        figures |= flat(f"{key('error_rate')}_{cut.name}", row.error_rate(cut.keep))
        figures[f"least_gap_{unit}_{cut.name}"] = row.least_gap(cut.keep, unit)
    figures |= {"noiseless": row.noiseless, "approximations": " ".join(one.approximations)}
    figures |= {f"qubit_rounds_{cut.name}": row.qubit_rounds(cut.keep) for cut in cuts}
    figures |= {"sampler": sampler_label(one), "doubts": " ".join(doubts(one))} if any_weighted else {}
    return (
        figures | row.cost_fields | {"ties": one.ties} | (reasons if any_weighted else {}) | {"outdated": one.outdated}
    )
