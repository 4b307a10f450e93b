"""`ftps calibrate`."""

import argparse
import math
import sys

from ftps_stim.analysis.calibration import calibrate
from ftps_stim.analysis.policy import Policy
from ftps_stim.analysis.summary import GAP_RULES, Cut
from ftps_stim.analysis.tasks import check_one_task
from ftps_stim.analysis.units import per_nat
from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics, statistics_files
from ftps_stim.files.text import check_not_an_input
from ftps_stim.rules.names import split_decision_round

EXAMPLE = """\
  ftps calibrate study/stats.csv --rule radial:0.1 --keep 0.56 --out policy.json
  ftps calibrate study/stats.csv --rule nested --error-rate 0.01 --out policy.json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--keep", type=float, metavar="K", help="the fraction of all shots to keep")
    target.add_argument("--discard", type=float, metavar="RATE", help="or the fraction to discard")
    target.add_argument(
        "--error-rate", type=float, metavar="P", help="keep the most shots whose error rate is surely at most P"
    )
    parser.add_argument("--confidence", type=float, default=0.95, metavar="C", help="(default: %(default)s)")
    parser.add_argument("--out", metavar="FILE", help="where to save the policy (default: standard output)")
    add_statistics_arguments(parser)


def run(args: argparse.Namespace) -> None:
    to_file = args.out not in (None, "-")
    if to_file:
        check_not_an_input(args.out, statistics_files(args))
    statistics = chosen_statistics(args)
    check_one_task(statistics)
    if len(statistics) > 1:
        rules = ", ".join(item.rule for item in statistics)
        raise ValueError(f"A policy has one rule, and the statistics have several. Choose with --rule: {rules}.")
    keep = args.keep if args.discard is None else Cut.several(discard=[args.discard])[0].keep
    policy = calibrate(statistics[0], keep=keep, error_rate=args.error_rate, confidence=args.confidence)
    if to_file:
        policy.save(args.out)
    else:
        print(policy.to_json(), end="")
    gaps = statistics[0].signed_gaps
    print(
        _describe(policy, several_gaps=gaps is not None and len(gaps.counts) > 1),
        file=sys.stdout if to_file else sys.stderr,
    )
    if policy.obstacle is not None:
        print(policy.obstacle, file=sys.stderr)


def _describe(policy: Policy, *, several_gaps: bool) -> str:
    promise, scores = policy.promise, policy.cutoff.scores
    rows = {"rule": policy.rule}
    if split_decision_round(policy.rule)[0] in GAP_RULES:
        rows["gap cutoff"] = (
            _as_gaps(*scores[0]) + "; the observables' gaps combine as -ln(sum of exp(-gap))" * several_gaps
        )
    for name, (low, high) in zip(["cutoff", "second cutoff"], scores, strict=False):
        tied = "0" if high == 0 else f"above {low:.6g}" + (f", up to {high:.6g}" if math.isfinite(high) else "")
        rows[name] = f"tied scores are {tied}; lower ones are kept"
    rows["share"] = f"{policy.cutoff.share:.4g} of the tied shots are kept, at random"
    if policy.cutoff.share == 1 and all(math.isinf(high) for _, high in scores):
        rows = {"rule": policy.rule, "cutoff": "none: every score is kept"}
    if policy.postselected_detectors:
        rows["hard discards"] = f"where any of {len(policy.postselected_detectors)} post-selected detectors fires"
    rows["keep fraction"] = "{:.4g} ({:.4g} to {:.4g})".format(promise.keep, *promise.keep_interval)
    rows["error rate"] = "{:.3g} ({:.3g} to {:.3g})".format(promise.error_rate, *promise.error_interval)
    rows["intervals"] = f"{100 * promise.confidence:g}% confidence, from {promise.shots:,} shots"
    if policy.t_gates:
        rows["circuit"] = "has real T gates"
    if policy.ties:
        rows["ties"] = policy.ties
    lines = [*rows.items(), *(("approximate", sentence) for sentence in policy.approximations)]
    return "\n".join(f"{name:<15}{value}" for name, value in lines)


def _as_gaps(low: float, high: float) -> str:
    """A bin of the scores exp(-gap), as gaps."""

    def gap(score: float) -> str:
        nats = -math.log(score)
        return f"{nats:.4g} nats ({nats * per_nat('dB'):.4g} dB)"

    if low <= 0:
        return "infinite gaps are tied" if high == 0 else f"finite gaps from {gap(high)} are tied"
    if math.isinf(high):
        return f"keep from {gap(low)}; all lower gaps are tied"
    return f"keep from {gap(low)}; tied down to {gap(high)}"
