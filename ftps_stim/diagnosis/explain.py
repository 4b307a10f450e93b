"""`explain`: from a circuit to its error budget and its causes."""

# This keeps the signatures that help() prints short.
from __future__ import annotations

import dataclasses

import numpy as np
import sinter
import stim

from ftps_stim.analysis.calibration import cutoff_for
from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.analysis.policy import Policy
from ftps_stim.analysis.summary import Cut, Estimate
from ftps_stim.collection.running.experiment import Experiment
from ftps_stim.collection.running.options import Options, checked_count, checked_rules
from ftps_stim.collection.running.progress import in_notebook
from ftps_stim.collection.running.tasks import checked_tasks
from ftps_stim.collection.statistics import Statistics
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.decoding.revealed import warn_if_revealed
from ftps_stim.diagnosis.budget import budgets, check_grouping
from ftps_stim.diagnosis.causes import Inquiry
from ftps_stim.diagnosis.channels import Sites
from ftps_stim.diagnosis.evidence import Witness
from ftps_stim.diagnosis.explanation import Explanation
from ftps_stim.diagnosis.origins import Origins
from ftps_stim.pace import planning
from ftps_stim.rules.cutoff import Cutoff, rank
from ftps_stim.rules.names import CustomDecoders
from ftps_stim.rules.rule import Rule
from ftps_stim.rules.scorer import Scorer

MOST_CAUSES = 1000


def explain(
    circuit: stim.Circuit | sinter.Task,
    *,
    rule: str | Rule | None = None,
    discard: float | None = None,
    policy: Policy | None = None,
    by: str = "channel",
    shots: int = 100_000,
    causes: int = 10,
    seed: int | None = None,
    confidence: float = 0.95,
    approximate: bool = False,
    custom_decoders: CustomDecoders | None = None,
    progress: bool | None = None,
) -> Explanation:
    """Says which noise causes the failures that a cutoff keeps, from one run of weighted shots in this process.

    The decoder and the cutoff stay fixed: a sensitivity says what more noise would do if nobody were told of it.

    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=3, rounds=1, before_round_data_depolarization=0.001
    ... )
    >>> found = explain(circuit, shots=2000, seed=1)
    >>> found.budget[0]["source"], round(found.budget[0]["sensitivity"], 1), found.fewest_faults
    ('DEPOLARIZE1', 2.0, 2)

    Args:
        circuit: A noisy circuit, or a task with its masks, its metadata and perhaps a model to decode with.
        rule: One name or `Rule`, as for `collect`. By default it is "gap", or the policy's.
        discard: The share of the attempts to discard, hard discards included. By default, or at 0, the rule drops none.
        policy: Gives the rule, the cutoff and the post-selected detectors, in place of `discard`.
        by: How `budget` groups the noise: "channel", "tag", "round" or "qubit".
        shots: How many weighted shots to take.
        causes: How many sets of faults to list.
        seed: Makes the result repeat. The shots are those that `collect` takes with this seed and the sampler "rare".
        confidence: Of the intervals.
        approximate, custom_decoders, progress: As for `collect`.
    """
    check_grouping(by)
    tail_probability(confidence)
    causes, keep = checked_count("causes", causes, most=MOST_CAUSES), _keep(discard, policy)
    options = Options(
        rules=_one_rule(rule, policy, custom_decoders),
        shots=shots,
        seed=seed,
        approximate=approximate or bool(policy and policy.approximations),
        sampler="rare",
        progress=in_notebook() if progress is None else progress,
    )
    given = _as_task(circuit)
    (task,), scorer = checked_tasks([given], options), None
    if policy is not None:
        experiment, scorer = _under(policy, task.experiment, given.circuit)
        task = dataclasses.replace(task, experiment=experiment)
    sites = Sites(task.experiment.circuit if given.circuit is None else given.circuit)
    if not any(visit.channel.chances.any() for visit in sites.visits):
        raise ValueError("The circuit has no noise, so there is nothing to explain. Add channels such as DEPOLARIZE2.")

    with planning(task.options.shots):
        witness = Witness(task.experiment, scorer)
        warn_if_revealed(witness.scorer.model, "")
        origins = Origins(sites, witness.planter)
        statistics = witness.run(task, keep)
    curve = Curve.of(statistics)
    cutoffs, keep = _cutoffs(statistics, curve, keep, policy, confidence)
    rate = Estimate(
        value=curve.error_rate(keep),
        interval=curve.error_interval(keep, confidence)
        if keep < curve.largest_keep
        else curve.uncut_interval(confidence),
        doubt=curve.why_unsettled(keep),
    )
    fewest, most = curve.keep_interval(keep, confidence)
    with planning(None):
        rng = np.random.default_rng(options.seed)
        found = budgets(rng, witness, origins, cutoffs, confidence)
        sets = Inquiry(witness, origins, cutoffs[0], rng).causes(causes, rate, keep, confidence)
    for record in (record for records in found.values() for record in records):
        record["unsettled"] = not rate.settled
    return Explanation(
        by=by,
        total=found.pop("all")[0],
        budgets=found,
        causes=sets.records,
        covered=sets.covered and sets.covered[0],
        covered_interval=sets.covered and sets.covered[1:],
        cutoff=cutoffs[0],
        discard=max(0.0, round(1 - keep, 15)),
        discard_interval=(max(0.0, 1 - most), max(0.0, 1 - fewest)),
        error_rate=curve.error_rate(keep),
        error_interval=rate.interval,
        effective_errors=curve.effective_errors(keep),
        why_unsettled=rate.doubt,
        confidence=confidence,
        notes=tuple(f"No budget counts {name} where it always acts, or is a fair coin." for name in origins.left_out),
        statistics=statistics,
    )


def _keep(discard: float | None, policy: Policy | None) -> float | None:
    """The keep fraction, or None if no discard rate sets it."""
    if not isinstance(policy, Policy | None):
        raise ValueError(f"The policy is a {type(policy).__name__}. Give an ft.Policy, as from Policy.load(path).")
    if discard is None:
        return None
    if policy is not None:
        raise ValueError("A policy has its own cutoff, and a discard rate would set another. Give only one of them.")
    (cut,) = Cut.several(discard=[discard.item() if isinstance(discard, np.generic) else discard])
    return cut.keep if discard else None


def _one_rule(rule: str | Rule | None, policy: Policy | None, custom: CustomDecoders | None) -> tuple[Rule, ...]:
    rules = checked_rules(rule if rule is not None else "gap" if policy is None else policy.rule, custom)
    if len(rules) > 1:
        raise ValueError(f"One rule is explained at a time. Choose from {', '.join(one.name for one in rules)}.")
    return rules


def _as_task(circuit: stim.Circuit | sinter.Task) -> sinter.Task:
    if not isinstance(circuit, stim.Circuit | sinter.Task):
        raise ValueError(
            f"A {type(circuit).__name__} cannot be explained, since faults are named by their place in a circuit. "
            f"Give one stim.Circuit, as from ft.read_circuit(path), or one sinter.Task."
        )
    return circuit if isinstance(circuit, sinter.Task) else sinter.Task(circuit=circuit)


def _under(policy: Policy, experiment: Experiment, circuit: stim.Circuit | None) -> tuple[Experiment, Scorer]:
    """The experiment with a policy's post-selection, and the policy's own scorer."""
    circuit = experiment.circuit if circuit is None else circuit
    scorer = policy.compile(circuit, rule=experiment.rules[0], dem=experiment.dem)._scorer
    asked = experiment.postselection
    if asked.observables or not set(asked.detectors) <= set(scorer.postselected):
        raise ValueError(
            f"The policy does not post-select all of {asked}. It brings its own detectors: give no others."
        )
    return dataclasses.replace(experiment, postselection=Postselection(detectors=scorer.postselected)), scorer


def _cutoffs(
    statistics: Statistics, curve: Curve, keep: float | None, policy: Policy | None, confidence: float
) -> tuple[list[Cutoff], float]:
    """The cutoff, followed by those that other shots might have given. Then the fraction that it keeps."""
    histogram = statistics.histogram
    if policy is None:
        keep = min(keep or 1, curve.largest_keep)
    else:
        tied = rank(np.array([policy.cutoff.bins]))[0]
        place = np.searchsorted(histogram.cells, tied) + policy.cutoff.share * (tied in histogram.cells)
        keep = float(np.interp(place, np.arange(len(histogram.cells) + 1), np.append(0, curve.keep_fractions)))
    if not keep:
        raise ValueError(f"None of the {statistics.shots:,} shots is kept. Take more, or discard fewer.")
    if policy is not None:
        return [policy.cutoff], keep
    ends = curve.keep_interval(keep, confidence) if keep < curve.largest_keep else ()
    return [cutoff_for(histogram, curve, fraction) for fraction in (keep, *ends)], keep
