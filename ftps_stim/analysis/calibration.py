"""Finding the cutoff that meets a keep fraction or an error rate."""

from __future__ import annotations

import sinter

from ftps_stim.analysis.ceiling import ceiling_of, check_settled, unsettled
from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.analysis.intervals import tail_probability
from ftps_stim.analysis.policy import Policy
from ftps_stim.analysis.promise import Promise
from ftps_stim.collection.histogram import Histogram
from ftps_stim.collection.statistics import Statistics, as_statistics
from ftps_stim.rules.bins import score_bins
from ftps_stim.rules.cutoff import Cutoff


def calibrate(
    statistics: Statistics | sinter.TaskStats,
    *,
    keep: float | None = None,
    error_rate: float | None = None,
    confidence: float = 0.95,
) -> Policy:
    """The policy that meets one target, which is either `keep` or `error_rate`.

    Args:
        statistics: Those of one task and rule, as a `Statistics` or a `sinter.TaskStats`.
        keep: The fraction of all shots to keep, hard discards included.
        error_rate: The highest error rate of the kept shots. The policy keeps the most for which the statistics
            establish this at the given confidence, so its measured error rate is somewhat lower.
        confidence: That of the promise's intervals.

    Raises:
        ValueError: The shots do not establish the error rate, or are weighted and leave it unsettled.
    """
    if not isinstance(statistics, Statistics | sinter.TaskStats):
        raise ValueError(f"A {type(statistics).__name__} is not one task and rule. Give one Statistics object.")
    (statistics,) = as_statistics(statistics)
    if (keep is None) == (error_rate is None):
        raise ValueError("Give either a keep fraction or an error rate, not both or neither.")
    tail_probability(confidence)
    detectors = _postselected_detectors(statistics)
    curve = Curve.of(statistics)
    if not curve.largest_keep:
        raise ValueError("A policy cannot be fitted to no shots. Collect some that are not discarded.")
    if error_rate is not None:
        keep = _largest_keep(statistics, error_rate, confidence)
    if keep is None or not 0 < keep <= 1:
        raise ValueError(f"The keep fraction {keep} must be above 0 and at most 1, such as 0.56.")
    if keep > curve.largest_keep * (1 + 1e-12):
        raise ValueError(
            f"A fraction {keep} cannot be kept, since hard post-selection leaves only {curve.largest_keep!r} of the "
            f"shots. Ask for at most that."
        )
    if not curve.is_settled(keep):
        raise unsettled(statistics, curve, keep)
    fewest, most = curve.keep_interval(keep, confidence)
    if keep == 1 and detectors == ():
        fewest = 1.0
    low, high = curve.error_interval(keep, confidence)
    if error_rate is not None:
        # This cutoff was picked for its few errors, so only the bound that picked it holds.
        high = min(error_rate, float(ceiling_of(statistics, confidence=confidence).error_rate(keep)[0]))
    measured = curve.error_rate(keep)
    return Policy(
        rule=statistics.rule,
        cutoff=cutoff_for(statistics.histogram, curve, keep),
        promise=Promise(
            keep=float(keep),
            keep_interval=(min(fewest, keep), max(most, keep)),
            error_rate=measured,
            error_interval=(min(low, measured), max(high, measured)),
            confidence=confidence,
            shots=statistics.shots,
        ),
        failure_probability=FailureProbability.fit(statistics.histogram),
        circuit_id=statistics.circuit_id,
        model_id=statistics.model_id,
        postselected_detectors=detectors,
        metadata=statistics.metadata,
        approximations=statistics.approximations,
        edges=statistics.edges,
        digest=statistics.digest,
        ties=statistics.ties,
    )


def _postselected_detectors(statistics: Statistics) -> tuple[int, ...] | None:
    if statistics.postselection is None:
        return None if statistics.discards else ()
    if observables := statistics.postselection.observables:
        raise ValueError(
            f"The statistics discard the shots in which L{observables[0]} was predicted wrongly, which a policy "
            f"cannot see. Collect them without post-selected observables, or declare that one as a detector."
        )
    return statistics.postselection.detectors


def _largest_keep(statistics: Statistics, error_rate: float, confidence: float) -> float:
    if not 0 < error_rate < 1:
        raise ValueError(f"The error rate {error_rate} must lie strictly between 0 and 1, such as 0.001.")
    check_settled([statistics])
    ceiling = ceiling_of(statistics, confidence=confidence)
    keep = ceiling.largest_keep(error_rate)
    if keep is None:
        bounds = ceiling.error_rate(ceiling.keep_fractions)
        raise ValueError(
            f"The {statistics.shots:,} shots do not establish an error rate of {error_rate:g} under {statistics.rule} "
            f"at any cutoff. The lowest that they support is {bounds.min():.3g}, keeping "
            f"{ceiling.keep_fractions[bounds.argmin()]:.3g}. That is stricter than a report's bound, since it holds "
            f"at every cutoff at once. Ask for more than that, or collect more shots."
        )
    return keep


def cutoff_for(histogram: Histogram, curve: Curve, keep: float) -> Cutoff:
    """The cutoff that keeps this fraction on average."""
    if (last := curve._last_kept(keep)) is None:
        # Keeping all includes the scores that are worse than any seen so far.
        return Cutoff(bins=tuple(len(bins) - 1 for bins in score_bins(histogram.levels)), share=1.0)
    return Cutoff(bins=tuple(histogram.bins[last[0]].tolist()), share=last[1])
