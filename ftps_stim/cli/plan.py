"""`ftps plan`."""

import argparse
import dataclasses
import functools
import textwrap
from collections.abc import Sequence

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.cost import cost_note, cost_of
from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.metadata import (
    approximation_note,
    describe,
    fields,
    is_preparation,
    outdated_notes,
    shared_fields,
    tie_notes,
)
from ftps_stim.analysis.tasks import by_task, noise_note
from ftps_stim.cli.analysis_options import ValuesThenFiles
from ftps_stim.cli.buffer import add_p_flush_argument
from ftps_stim.cli.statistics_options import add_statistics_arguments, chosen_statistics
from ftps_stim.collection.statistics import Statistics
from ftps_stim.factory.buffer import MAX_ATTEMPTS
from ftps_stim.factory.plan import ASSUMPTIONS, MEASURES, Plan, Plans, plan_distillation
from ftps_stim.factory.protocols import PROTOCOLS, parse_protocol
from ftps_stim.rules.names import split_decision_round

EXAMPLE = """\
  ftps plan study/stats.csv --p-init 0.00648 --target 1e-10
  ftps plan study/stats.csv --p-init 0.001 --t-count 1e8 --qubits 100 --protocols 15-to-1
  ftps plan cultivation.csv --p-init 0 --target 1e-12 --minimize qubit-rounds
  ftps plan first.csv second.csv --p-init 0 --target 1e-12"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--p-init", type=float, required=True, metavar="P", help="the magic state's error rate before encoding")
    add("--target", "--error-rate", type=float, metavar="P", help="the highest error rate of a distilled state")
    add("--t-count", type=float, metavar="N", help="with --qubits, sets the target to 1 / (T count * qubits)")
    add("--qubits", type=float, metavar="N", help="the algorithm's logical qubits")
    add(
        "--protocols",
        "--protocol",
        action=ValuesThenFiles,
        parse=parse_protocol,
        deferred=True,
        metavar="PROTOCOL",
        help=f"those to choose from, by name or as c=35,k=3,inputs=15,outputs=1; 'published' is the default set: "
        f"{', '.join(protocol.name for protocol in PROTOCOLS)}",
    )
    add("--max-levels", type=int, default=4, metavar="N", help="the most levels of distillation (default: 4)")
    add("--max-buffer", type=int, default=MAX_ATTEMPTS, metavar="M", help="the most blocks that the buffer holds")
    add_p_flush_argument(parser)
    add("--confidence", type=float, default=0.95, metavar="C", help="of the bound on p_enc (default: %(default)s)")
    add("--minimize", choices=MEASURES, help="for each state (default: blocks, or qubit-rounds for several tasks)")
    add("--json", action="store_true", help="print JSON")
    add_statistics_arguments(parser)
    listed = (textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ") for text in ASSUMPTIONS)
    parser.add_argument_group("assumptions", "\n".join(listed))


def run(args: argparse.Namespace) -> None:
    tasks = by_task(chosen_statistics(args))
    statistics, several = [item for task in tasks for item in task], len(tasks) > 1
    if several and args.minimize == "blocks":
        raise ValueError(
            f"The blocks of {len(tasks)} tasks differ in size, so --minimize blocks cannot compare them. "
            f"Leave it out, or choose one task with --where KEY=VALUE."
        )
    args.minimize = args.minimize or ("qubit-rounds" if several else "blocks")
    words = [word for text in args.protocols or ["published"] for word in ([text] if "=" in text else text.split(","))]
    plans = plan_distillation(
        statistics,
        p_init=args.p_init,
        target=args.target,
        t_count=args.t_count,
        qubits=args.qubits,
        protocols=[protocol for word in words for protocol in (PROTOCOLS if word == "published" else [word])],
        max_levels=args.max_levels,
        max_buffer=args.max_buffer,
        p_flush=args.p_flush,
        confidence=args.confidence,
        minimize=args.minimize,
    )
    notes = _notes(plans, statistics, args)
    shared = shared_fields([item.metadata for item in statistics]) if several else statistics[0].metadata
    if args.json:
        metadata = plans.best.metadata if plans.best else shared
        extra = {"saving": plans.saving, "metadata": metadata, "notes": notes, "assumptions": ASSUMPTIONS}
        print(strict_json.dumps(dataclasses.asdict(plans) | extra))
        return
    if several:
        print(f"{len(tasks)} tasks{' with ' * bool(shared)}{describe(shared)}")
    else:
        print(f"Task: {describe(shared) or '(no metadata)'}")
    own = functools.partial(describe, without=fields(shared))
    print(f"Target: an error rate of {plans.target:.3g} for each distilled state, from p_init = {args.p_init:g}.")
    hard = " (but for hard discards)" if any(Curve.of(item).largest_keep < 1 for item in statistics) else ""
    for title, plan in [("Best plan", plans.best), (f"With no post-selection{hard}", plans.baseline)]:
        if plan is not None:
            blocks = f"{plan.blocks:.4g}"
            spent = f"{blocks} block{'s' * (blocks != '1')}"
            if plan.qubit_rounds is not None:
                rounds = _rounds(plan.qubit_rounds)
                spent = f"{spent} ({rounds})" if args.minimize == "blocks" else f"{rounds} ({spent})"
            print(f"\n{title}: {spent} for each {'distilled ' * bool(plan.levels)}state")
            # A rule that drops nothing matters only if it brings a decoder of its own.
            matters = plan is plans.best or len({(item.histogram.errors.sum(), item.shots) for item in statistics}) > 1
            print(_describe(plan, args.confidence, task=own(plan.metadata), show_rule=matters))
    if plans.best is not None and plans.baseline is not None:
        ours, theirs = (getattr(plan, args.minimize.replace("-", "_")) for plan in (plans.best, plans.baseline))
        saving = f"{theirs / ours:.3g} times" if theirs > 1.01 * ours else "under 1%"
        print(f"\nSaving: {saving} fewer {args.minimize} than with no post-selection.")
    if plans.runners_up:
        print("\nThe best plan of each other task:")
    for plan in plans.runners_up:
        levels = " then ".join(level.protocol.name for level in plan.levels) or "no distillation"
        how = f"{own(plan.metadata)} under {_rule(plan)}, keeping {plan.keep:.4g}, {levels}"
        print(f"  {_rounds(plan.qubit_rounds or 0)}: {how}")
    for note in notes:
        print("\n" + textwrap.fill(note, 100))
    print("\nAssumptions: c p^k to first order, and only preparation blocks count. `ftps plan --help` lists them all.")


def _rounds(qubit_rounds: float) -> str:
    return f"{float(f'{qubit_rounds:.3g}'):,.12g} qubit-rounds"


def _rule(plan: Plan) -> str:
    marks = ["real T"] * plan.t_gates + ["rare"] * plan.weighted + ["approximate"] * bool(plan.approximations)
    return plan.rule + f" ({', '.join(marks)})" * bool(marks)


def _describe(plan: Plan, confidence: float, *, task: str, show_rule: bool) -> str:
    buffer = plan.buffer
    rows = ({"task": task} if task else {}) | ({"rule": _rule(plan)} if show_rule else {})
    rows |= {
        "keep fraction": f"{plan.keep:.6g}",
        "p_enc": f"at most {plan.p_enc:.3g} ({100 * confidence:g}% confidence; measured {plan.p_enc_measured:.3g})",
        "p_prep": f"{plan.p_prep:.3g}",
    }
    if plan.levels:
        rows["buffer"] = f"{buffer.inputs:,} kept from {buffer.attempts:,} attempts, p_flush {buffer.p_flush:.2g}"
    for number, level in enumerate(plan.levels, start=1):
        protocol = level.protocol
        rows[f"level {number}"] = (
            f"{protocol.name} ({protocol.c:g} p^{protocol.k:g}): error rate {level.p_out:.3g}, "
            f"{level.acceptance:.1%} of runs pass"
        )
    if not plan.levels:
        rows["distillation"] = "none needed, so no buffer"
    return "\n".join(f"  {name:<15}{value}" for name, value in rows.items())


def _notes(plans: Plans, statistics: Sequence[Statistics], args: argparse.Namespace) -> list[str]:
    notes = [note] if (note := approximation_note(statistics)) else []
    limits = f"--max-levels {args.max_levels}"
    limits += f" and --max-buffer {args.max_buffer}" if args.max_buffer < MAX_ATTEMPTS else ""
    if plans.best is None:
        notes.append(
            f"No plan reaches the target within {limits}. The lowest p_prep that the shots support is "
            f"{plans.lowest_p_prep:.3g}. Allow more levels or protocols, collect more shots, or lower the noise."
        )
    elif plans.baseline is None:
        notes.append(f"Without post-selection, no plan reaches the target within {limits}.")
    for name, plan in [("best plan", plans.best), ("plan with no post-selection", plans.baseline)]:
        if plan is not None and any(level.acceptance < 0.5 for level in plan.levels):
            notes.append(
                f"In the {name}, most runs of a level have a faulty input. "
                f"There c p^k is only a rough guide, and the true error rate is likely to be higher."
            )
    if plans.best is not None and split_decision_round(rule := plans.best.rule)[1] is None:
        timed = [one.rule for one in statistics if split_decision_round(one.rule)[1] is not None]
        ours = is_preparation(plans.best.metadata)
        if ours or timed:
            remedy = f"give --rules {' '.join(timed)}" if timed else f"collect a rule such as {rule}@3"
            notes.append(
                f"The rule {rule} sees every round, {'the' if ours else 'any'} noiseless last one included, which no "
                f"machine has. To decide on noisy rounds only, {remedy}."
            )
    if plans.tasks > 1:
        notes += [f"Left out. {sentence}" for sentence in plans.left_out]
        notes.append("Plans rest on upper bounds, so a task with few shots looks dearer than it is.")
    notes += [noise_note(statistics), *tie_notes(statistics), *outdated_notes(statistics)]
    return list(filter(None, [*notes, cost_note(cost_of(one, 1) for one in statistics)]))
