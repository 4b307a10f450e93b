"""`ftps select`."""

import argparse
import collections
import json
import sys

import numpy as np

from ftps_stim.analysis.intervals import binomial_interval
from ftps_stim.analysis.policy import Policy
from ftps_stim.analysis.promise import Promise
from ftps_stim.cli.decoder_options import add_custom_decoders_argument, custom_decoders
from ftps_stim.cli.shot_input import Model
from ftps_stim.cli.shot_options import Columns, ShotJob, add_shot_arguments, print_approximations
from ftps_stim.cli.sources import add_source_arguments, names_a_circuit, sources
from ftps_stim.collection.storage.identity import circuit_id
from ftps_stim.files.models import read_dem
from ftps_stim.files.shots import Shots

EXAMPLE = (
    "  ftps select --policy policy.json --circuit block.stim --in events.b8 --in_format b8 --seed 1 --out kept.csv"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--policy", required=True, metavar="FILE", help="a policy from `ftps calibrate`")
    parser.add_argument("--seed", type=int, help="makes the coin tosses on tied scores and zero gaps repeatable")
    add_custom_decoders_argument(parser)
    add_source_arguments(parser, sweep=False)
    add_shot_arguments(parser)


def run(args: argparse.Namespace) -> None:
    job = ShotJob(args, inputs=[args.policy])
    policy = Policy.load(args.policy)
    model = _model(args, policy)
    # A policy for a model alone has no use for the circuit that turns measurements into events.
    circuit = None if args.measurements and policy.circuit_id is None else model.circuit
    compiled = policy.compile(
        circuit, dem=model.dem, seed=args.seed, engine=args.engine, custom_decoders=custom_decoders(args)
    )
    print_approximations(policy.approximations)
    counts: collections.Counter[str] = collections.Counter()

    def answer(shots: Shots) -> Columns:
        flips = None if shots.observables is None else np.packbits(shots.observables, axis=1, bitorder="little")
        selection = compiled.select(shots.events, bit_packed=True, observables=flips)
        counts.update(shots=len(selection.keep), kept=int(selection.keep.sum()))
        columns: Columns = {
            "keep": selection.keep,
            "prediction": selection.predictions,
            "failure_probability": selection.failure_probabilities,
            **dict(zip(["score", "second_score"], selection.scores.T, strict=False)),
        }
        if shots.observables is None:
            return columns
        failed = (selection.predictions != shots.observables).any(axis=1)
        counts.update(failed=int((failed & selection.keep).sum()))
        return {**columns, "failed": failed}

    job.run(answer, model, may_be_quiet=bool(policy.postselected_detectors) or "@" in policy.rule)
    print(_summary(counts, policy.promise), file=sys.stderr)


def _model(args: argparse.Namespace, policy: Policy) -> Model:
    if policy.obstacle is not None:
        raise ValueError(policy.obstacle)
    if names_a_circuit(args) or (policy.circuit_id is None and args.dem is not None):
        return Model.of(args)
    # The default block needs no flag, since the fingerprint shows whether it is meant.
    (default,) = sources(args)
    if circuit_id(default.circuit) == policy.circuit_id:
        return Model(default.circuit, None if args.dem is None else read_dem(args.dem), default)
    wanted = (
        "model is given. Give it with --dem FILE"
        if policy.circuit_id is None
        else "circuit is given. Give it with --circuit FILE, or a block's flags"
    )
    raise ValueError(f"{args.policy} was made for {json.dumps(policy.metadata)}, and no {wanted}.")


def _summary(counts: collections.Counter[str], promise: Promise) -> str:
    def line(hits: int, shots: int, promised: float, interval: tuple[float, float]) -> str:
        low, high = map(float, binomial_interval(hits, shots, promise.confidence))
        return (
            f"{hits:,} of {shots:,}: {hits / shots:.4g} ({low:.4g} to {high:.4g}); "
            f"promised {promised:.4g} ({interval[0]:.4g} to {interval[1]:.4g})."
        )

    lines = ["Kept " + line(counts["kept"], counts["shots"], promise.keep, promise.keep_interval)]
    if "failed" in counts and counts["kept"]:
        lines += ["Failed " + line(counts["failed"], counts["kept"], promise.error_rate, promise.error_interval)]
    return "\n".join(lines)
