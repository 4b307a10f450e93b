"""The flags of a collection job, shared by the commands that sample."""

import argparse
import decimal
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import sinter

from ftps_stim.cli.decoder_options import (
    add_approximate_argument,
    add_custom_decoders_argument,
    add_postselection_arguments,
    custom_decoders,
    postselection_of,
    spellings,
)
from ftps_stim.cli.sources import Source
from ftps_stim.collection.collect import collect
from ftps_stim.collection.running.options import MAX_SHOTS, MAX_WORKERS, checked_count
from ftps_stim.collection.statistics import APPROXIMATE_PREFIX, DECODER_PREFIX, T_MARK, Statistics
from ftps_stim.files.text import PathLike
from ftps_stim.model.events import mask
from ftps_stim.rules.names import PAPER_RULES, SPELLINGS, parse_rules
from ftps_stim.rules.rule import Rule
from ftps_stim.sampling.names import SAMPLERS

_METADATA_FLAG = "--metadata-func"


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that `run_job` reads."""
    job = parser.add_argument_group("job")
    job.add_argument(
        "--rules",
        "--decoders",
        nargs="+",
        action="extend",
        metavar="RULE",
        help=f"{SPELLINGS}, or a decoder of sinter's, such as pymatching (default: {' '.join(PAPER_RULES)})",
    )
    add_custom_decoders_argument(job)
    job.add_argument(
        "--decision-round", type=int, metavar="K", help="the rules see only the detectors of the first K rounds"
    )
    job.add_argument(
        "--shots",
        "--max_shots",
        "--max-shots",
        type=count(),
        default=100_000,
        metavar="N",
        help="shots for each circuit, those already saved included, such as 1e6 (default: 100,000)",
    )
    job.add_argument(
        "--max-errors",
        "--max_errors",
        type=count(),
        metavar="N",
        help="stop a circuit sooner, after N errors, or once its weighted errors are as precise as N plain ones",
    )
    job.add_argument(
        "--seed",
        type=count(least=0, most=2**64 - 1),
        metavar="S",
        help="gives the same counts whatever the workers and the interruptions (default: a random one)",
    )
    add_approximate_argument(job)
    job.add_argument(
        "--sampler",
        choices=("auto", *SAMPLERS),
        default="auto",
        help="who draws the shots: stim runs the gates; errors draws the circuit's errors; rare plants failures and "
        "weighs the shots, for very low error rates (default: auto, the faster of the first two, or with a seed "
        "usually stim)",
    )
    job.add_argument(
        *spellings("--existing-data-filepaths"),
        nargs="*",
        action="extend",
        metavar="FILE",
        help="more statistics whose shots count towards --shots and --max-errors; they are only read",
    )
    job.add_argument(
        *spellings(_METADATA_FLAG),
        metavar="EXPRESSION",
        help="the metadata of a circuit file, from its path and circuit: \"{'n': circuit.num_qubits}\" "
        "(default: auto, from a name such as d=5,p=0.001.stim)",
    )
    where = job.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        "--processes",
        type=lambda text: None if text == "auto" else count(most=MAX_WORKERS)(text),
        metavar="N",
        help="processes on this machine (default: auto, one for each core)",
    )
    where.add_argument("--scheduler", metavar="tcp://HOST:PORT", help="run on the workers of this Dask scheduler")
    job.add_argument("--quiet", action="store_true", help="show no progress")
    add_postselection_arguments(parser)


def job_rules(args: argparse.Namespace) -> tuple[Rule, ...]:
    """The rules that the flags ask for. Calling this first refuses a bad name before any circuit is built.

    sinter's names for approximate rules set `args.approximate`.
    """
    given = [name.strip() for word in args.rules or PAPER_RULES for name in word.split(",")]
    if exact := [name for name in given if not name.startswith(APPROXIMATE_PREFIX)]:
        if len(exact) < len(given) and not args.approximate:
            raise ValueError(
                f"{exact[0]} may not approximate, but other rules are named {APPROXIMATE_PREFIX}RULE, and all share "
                f"one decoder. Add --approximate, or run them apart."
            )
    else:
        args.approximate = True
    names = [name.removeprefix(APPROXIMATE_PREFIX).removeprefix(DECODER_PREFIX).removeprefix(T_MARK) for name in given]
    return parse_rules(names, decision_round=args.decision_round, custom_decoders=custom_decoders(args))


def run_job(args: argparse.Namespace, sources: Sequence[Source], path: PathLike | None) -> list[Statistics]:
    """Collects the sources' statistics into `path`, as the flags ask."""
    rules = job_rules(args)
    return collect(
        [task_of(source, args) for source in sources],
        rules=rules,
        shots=args.shots,
        max_errors=args.max_errors,
        seed=args.seed,
        workers=args.workers,
        scheduler=args.scheduler,
        path=path,
        progress=not args.quiet,
        approximate=args.approximate,
        sampler=args.sampler,
        existing=args.existing_data_filepaths or (),
    )


def metadata_of(args: argparse.Namespace, source: Source) -> Any:
    """What a source's statistics are filed under. What other flags record is added to the result of --metadata-func."""
    if (expression := args.metadata_func) in (None, "auto"):
        return source.metadata
    if source.path is None:
        raise ValueError(f"{_METADATA_FLAG} describes a circuit file, but a block has its own metadata. Leave it out.")
    # A script may compare `path` with what it typed, which a Path would tidy.
    path = next((name for name in args.circuits if Path(name) == source.path), source.path)
    try:
        metadata = eval(expression.strip(), {"sinter": sinter, "path": str(path), "circuit": source.circuit})
    except Exception as error:
        raise ValueError(
            f"{_METADATA_FLAG} {expression!r} fails for {path} ({type(error).__name__}: {error}). "
            f"It is a Python expression that may use path, circuit and sinter."
        ) from None
    recorded = {key: source.metadata[key] for key in ("p_error", "preparation_point") if getattr(args, key)}
    if recorded and not isinstance(metadata, dict):
        raise ValueError(
            f"{_METADATA_FLAG} gives {metadata!r}, with no room for {' and '.join(recorded)}. Give a dict."
        )
    return metadata | recorded if recorded else metadata


def task_of(source: Source, args: argparse.Namespace) -> sinter.Task:
    circuit, metadata = source.circuit, metadata_of(args, source)
    chosen = postselection_of(args, circuit, metadata)
    return sinter.Task(
        circuit=circuit,
        json_metadata=metadata,
        postselection_mask=mask(chosen.detectors, circuit.num_detectors),
        postselected_observables_mask=mask(chosen.observables, circuit.num_observables),
    )


def count(*, least: int = 1, most: int = MAX_SHOTS) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            number = decimal.Decimal(text)
            # The bound comes first, since 1e999999999 would take long to write out.
            return checked_count("", number if abs(number) <= most else None, least=least, most=most)
        except (ValueError, ArithmeticError):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number from {least} to {most:,}. Write it like 1000 or 1e3."
            ) from None

    return parse
