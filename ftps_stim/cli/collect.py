"""`ftps collect`: sweeps, or recorded shots, into one resumable file."""

import argparse
import sys

from ftps_stim.cli.decoder_options import postselection_of
from ftps_stim.cli.job_options import add_job_arguments, job_rules, metadata_of, run_job
from ftps_stim.cli.shot_input import Model, ShotInput, add_input_arguments, names_shots
from ftps_stim.cli.shot_options import print_approximations
from ftps_stim.cli.sources import add_source_arguments, sources
from ftps_stim.collection.recorded import RecordedJob
from ftps_stim.files.text import check_not_an_input

EXAMPLE = """\
  ftps collect --distance 4 8 --p-error 0.004 0.00648 --rules gap radial:0.1 --shots 1e5 --seed 1 --out stats.csv
  ftps collect --circuits circuits/*.stim --rules gap --shots 1e7 --max-errors 1000 --out stats.csv
  ftps collect --circuit run.stim --in events.b8 --in_format b8 --obs_in flips.01 --rules gap --out lab.csv"""

_SAMPLING_ONLY = ("shots", "max_errors", "scheduler", "sampler", "existing_data_filepaths")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        "--save_resume_filepath",
        default="stats.csv",
        metavar="FILE",
        help="the statistics, in sinter's CSV format; the same command continues an interrupted job "
        "(default: stats.csv)",
    )
    add_source_arguments(parser, sweep=True)
    add_job_arguments(parser)
    add_input_arguments(parser, default="none, and shots are sampled; - is standard input")
    parser.add_argument(
        "--recording",
        metavar="NAME",
        help="names a run of recorded shots; runs with different names all count, even if their shots are equal",
    )
    # With no default of its own, --shots shows whether it was given.
    parser.set_defaults(default_shots=parser.get_default("shots"), shots=None)


def run(args: argparse.Namespace) -> None:
    job_rules(args)
    if args.out == "-":
        raise ValueError("--out - would be a pipe, from which a job cannot resume. Name a file, such as stats.csv.")
    try:
        summary = _count_recorded(args) if names_shots(args) else _sample(args)
    except KeyboardInterrupt:
        print(f"Interrupted. The same command continues from what is in {args.out}.", file=sys.stderr)
        raise
    if not args.quiet:
        print(f"{args.out}: {summary}.")


def _sample(args: argparse.Namespace) -> str:
    if args.recording is not None:
        raise ValueError(
            "--recording names recorded shots, and none are given. Add --in or --measurements, or leave it out."
        )
    if args.dem is not None:
        raise ValueError(
            "--dem decodes recorded shots, and none are given. Add --in or --measurements, or leave it out. "
            "To sample a circuit and decode with another model, give ft.collect a sinter.Task with both."
        )
    check_not_an_input(args.out, args.circuits or [])
    args.shots = args.shots or args.default_shots
    circuits = sources(args)
    statistics = run_job(args, circuits, args.out)
    rules = len(statistics) // len(circuits)
    shots = sum(one.shots for one in statistics[::rules])
    kind = "weighted shots" if statistics[0].weighted else "shots"
    return f"{shots:,} {kind} of {_some(len(circuits), 'circuit')} under {_some(rules, 'rule')}"


def _count_recorded(args: argparse.Namespace) -> str:
    for name in _SAMPLING_ONLY:
        if getattr(args, name) not in (None, [], "auto"):
            raise ValueError(f"--{name} is for sampling, but these shots are recorded. Leave it out.")
    shots = ShotInput(args)
    check_not_an_input(args.out, shots.paths)
    model = Model.of(args)
    if model.circuit is None and args.metadata_func not in (None, "auto"):
        raise ValueError(
            "--metadata-func describes a circuit file. Give --circuit too, or name the model like d=5.dem."
        )
    batches, metadata = shots.read(model), metadata_of(args, model.source)
    job = RecordedJob(
        circuit=model.circuit,
        dem=model.dem,
        rules=job_rules(args),
        postselection=postselection_of(args, model.layout, metadata),
        approximate=args.approximate,
        metadata=metadata,
    )
    if (args.workers or 1) > 1:
        print(f"Recorded shots are decoded by one process, not {args.workers}.", file=sys.stderr)
    statistics = job.count(
        batches,
        name=shots.name,
        file=shots.file,
        recording=args.recording,
        seed=args.seed,
        path=args.out,
        progress=not args.quiet,
    )
    print_approximations(tuple(dict.fromkeys(text for one in statistics for text in one.approximations)))
    return f"{statistics[0].shots:,} recorded shots under {_some(len(statistics), 'rule')}"


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
