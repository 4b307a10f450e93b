"""`ftps explain`: the error budget of a circuit at one cutoff, and the faults that cause its failures."""

import argparse
import os
from pathlib import Path
from typing import Any

from ftps_stim.analysis import strict_json
from ftps_stim.analysis.policy import Policy
from ftps_stim.cli.analysis_options import add_gap_unit, fraction
from ftps_stim.cli.decoder_options import (
    add_approximate_argument,
    add_custom_decoders_argument,
    add_postselection_arguments,
)
from ftps_stim.cli.explain_tables import explanation_text, heading
from ftps_stim.cli.job_options import count, job_rules, task_of
from ftps_stim.cli.sources import add_source_arguments, sources
from ftps_stim.diagnosis.budget import GROUPINGS
from ftps_stim.diagnosis.explain import MOST_CAUSES, explain
from ftps_stim.files.text import check_not_an_input, write_atomically
from ftps_stim.plotting.budget import budget_figure
from ftps_stim.plotting.figure import FORMATS, save_figure

EXAMPLE = """\
  ftps explain --circuit mine.stim --discard 0.01 --by channel
  ftps explain --circuit mine.stim --rule correlated-gap --by round qubit --out budget.png budget.json
  ftps explain --circuit mine.stim --policy policy.json --by tag --shots 1e6 --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cutoff = parser.add_mutually_exclusive_group()
    cutoff.add_argument(
        "--discard",
        type=fraction(from_zero=True),
        metavar="RATE",
        help="the share of the attempts to discard, hard discards included (default: the rule drops none)",
    )
    cutoff.add_argument("--keep", type=fraction(up_to_one=True), metavar="FRACTION", help="or the share to keep")
    cutoff.add_argument("--policy", metavar="FILE", help="or take the rule and the cutoff of this policy")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--by", choices=GROUPINGS, help="how to group the noise (default: channel)", **several)
    parser.add_argument(
        "--causes", type=count(most=MOST_CAUSES), default=10, metavar="N", help="sets of faults to list (default: 10)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with every grouping, in place of the table")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="also write a figure (.png, .pdf, .svg), JSON (.json) or the table (.txt)",
        **several,
    )
    parser.add_argument("--confidence", type=fraction(), default=0.95, metavar="C", help="(default: %(default)s)")
    add_gap_unit(parser, "--show-gaps-in", default="nats", help="the unit of the least gap kept (default: nats)")
    add_source_arguments(parser, sweep=False)
    job = parser.add_argument_group("weighted shots")
    job.add_argument(
        "--rule", "--rules", "--decoders", dest="rules", metavar="RULE", help="as for collect (default: gap)", **several
    )
    add_custom_decoders_argument(job)
    job.add_argument("--decision-round", type=int, metavar="K", help="the rule sees only the first K rounds")
    job.add_argument("--shots", "--max_shots", type=count(), default=100_000, metavar="N", help="(default: 100,000)")
    job.add_argument("--seed", type=count(least=0, most=2**64 - 1), metavar="S", help="makes the result repeat")
    add_approximate_argument(job)
    job.add_argument("--quiet", action="store_true", help="show no progress")
    add_postselection_arguments(parser)
    parser.set_defaults(metadata_func=None)


def run(args: argparse.Namespace) -> None:
    for path in args.out or ():
        _check_out(Path(path), [*(args.circuits or ()), args.policy])
    policy = None if args.policy is None else Policy.load(args.policy)
    args.rules = args.rules or ["gap" if policy is None else policy.rule]
    rules, groupings = job_rules(args), list(dict.fromkeys(args.by or ["channel"]))
    (source,) = sources(args, needs_noise=False)
    found = explain(
        task_of(source, args),
        rule=rules,  # type: ignore[arg-type]
        discard=args.discard if args.keep is None else round(1 - args.keep, 15),
        policy=policy,
        by=groupings[0],
        shots=args.shots,
        causes=args.causes,
        seed=args.seed,
        confidence=args.confidence,
        approximate=args.approximate,
        progress=not args.quiet,
    )
    texts = {"json": strict_json.dumps(found.to_json()), "txt": explanation_text(found, groupings, args.show_gaps_in)}
    for path in args.out or ():
        if form := texts.get(_form(Path(path))):
            write_atomically(path, f"{form}\n".encode(errors="backslashreplace"))
        else:
            save_figure(budget_figure(found, groupings, heading(found, args.show_gaps_in)), path)
    print(texts["json" if args.json else "txt"])


def _form(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _check_out(path: Path, inputs: list[str | None]) -> None:
    """Before the shots, which a slip would lose."""
    check_not_an_input(path, inputs)
    if _form(path) not in (*FORMATS, "json", "txt"):
        raise ValueError(f"--out {path} names no form of output. End it in .png, .pdf, .svg, .json or .txt.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"--out {path} cannot be written. Name a file in a folder of your own.")
