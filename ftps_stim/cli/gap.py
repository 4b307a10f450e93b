"""`ftps gap`."""

import argparse
import collections
import sys

import numpy as np

from ftps_stim.analysis.units import per_nat
from ftps_stim.arrays import Bools, Bytes, Floats
from ftps_stim.cli.analysis_options import add_gap_unit
from ftps_stim.cli.decoder_options import (
    add_custom_decoders_argument,
    add_postselection_arguments,
    custom_decoders,
    postselection_of,
)
from ftps_stim.cli.shot_input import Model
from ftps_stim.cli.shot_options import Columns, ShotJob, add_shot_arguments, print_approximations
from ftps_stim.cli.sources import add_source_arguments, names_a_circuit
from ftps_stim.decoding.decoder import GapDecoder
from ftps_stim.decoding.graph.matchable import Matchable
from ftps_stim.decoding.result import GapResult, UnexplainedShotError
from ftps_stim.decoding.revealed import warn_if_revealed
from ftps_stim.files.shots import Shots
from ftps_stim.model.events import mask
from ftps_stim.rules.names import parse_rule
from ftps_stim.rules.scorer import Scorer

EXAMPLE = """\
  ftps gap --circuit memory.stim --in events.b8 --in_format b8 --out gaps.csv
  stim detect --in memory.stim --shots 1000 --append_observables |
    ftps gap --circuit memory.stim --in_includes_appended_observables --show-gaps-in dB
  ftps gap --circuit colour.stim --in events.01 --rule posterior --approximate"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser, sweep=False)
    add_shot_arguments(parser)
    add_postselection_arguments(parser)
    decoder = parser.add_mutually_exclusive_group()
    decoder.add_argument(
        "--correlated", action="store_true", help="match once, reweigh the edges that share errors, and give that gap"
    )
    decoder.add_argument(
        "--rule", "--rules", help="decode as this rule does and add its score; posterior serves any code"
    )
    add_custom_decoders_argument(parser)
    add_gap_unit(parser, "--show-gaps-in", "--gap-unit", default="nats", help="the unit of the gaps (default: nats)")


def run(args: argparse.Namespace) -> None:
    job = ShotJob(args)
    if args.preparation_point and args.rule is None:
        raise ValueError("--preparation-point does not change a gap. Leave it out.")
    if args.circuits and args.p_error:
        raise ValueError("--p-error does not change the noise of a file. Leave it out.")
    if args.dem is not None and names_a_circuit(args) and not (args.circuits or args.measurements):
        raise ValueError("--dem is the whole model, so a block's flags do nothing. Leave one out.")
    model = Model.of(args)
    hard = postselection_of(args, model.layout, model.source.metadata)
    decoder = _decoder(args, model, hard.detectors)
    print_approximations(decoder.approximations)
    fatal = mask(decoder.postselected, decoder.num_detectors)
    scale, suffix = per_nat(args.show_gaps_in), "_db" if args.show_gaps_in == "dB" else ""
    counts: collections.Counter[str] = collections.Counter()

    def answer(shots: Shots) -> Columns:
        keep = np.ones(len(shots.events), np.bool_)
        if fatal is not None:
            keep &= ~(shots.events & fatal).any(axis=1)
        result, scores = _decoded(decoder, shots.events, keep)
        columns: Columns = {"prediction": result.predictions, f"gap{suffix}": scale * result.gaps}
        columns = {**columns, **dict(zip(["score", "second_score"], scores.T, strict=False))}
        if shots.observables is not None:
            if result.gaps.shape[1]:
                columns = {**columns, f"signed_gap{suffix}": scale * result.signed_gaps(shots.observables)}
            keep &= (result.predictions == shots.observables)[:, list(hard.observables)].all(axis=1)
        elif hard.observables:
            raise ValueError("Post-selecting an observable needs its actual flips. Give them with --obs_in.")
        counts.update(shots=len(keep), kept=int(keep.sum()))
        return {**columns, "keep": keep} if is_postselected else columns

    is_postselected = (
        fatal is not None or args.postselected_detectors_predicate or args.postselected_observables_predicate
    )
    job.run(answer, model, may_be_quiet=fatal is not None)
    if is_postselected:
        print(f"Post-selection keeps {counts['kept']:,} of {counts['shots']:,} shots.", file=sys.stderr)


def _decoder(args: argparse.Namespace, model: Model, postselected: tuple[int, ...]) -> GapDecoder | Scorer:
    options = {"dem": model.dem, "postselected": postselected, "approximate": args.approximate}
    if args.rule is None:
        graph = Matchable.of(model.circuit, **options)
        decoder = GapDecoder(graph, engine=args.engine, correlated=args.correlated)
        warn_if_revealed(graph.model)
        return decoder
    if "," in args.rule:
        raise ValueError(f"--rule {args.rule} names several rules, but a shot has one row. Give one rule.")
    rule = parse_rule(args.rule, custom_decoders=custom_decoders(args))
    scorer = Scorer(model.circuit, rule, engine=args.engine, **options)
    warn_if_revealed(scorer.model)
    return scorer


def _decoded(decoder: GapDecoder | Scorer, events: Bytes, keep: Bools) -> tuple[GapResult, Floats]:
    """A row for every shot, and a rule's scores. A shot that is not kept has no prediction, and NaN for its numbers."""
    passed, shape = np.flatnonzero(keep), (len(keep), decoder.num_observables)
    try:
        if isinstance(decoder, Scorer):
            ((scored, decoded),) = decoder.decide(events[passed], bit_packed=True).values()
        else:
            scored, decoded = np.empty((len(passed), 0)), decoder.decode_batch(events[passed], bit_packed=True)
    except UnexplainedShotError as error:
        raise UnexplainedShotError(int(passed[error.shot]), error.detector) from None
    result = GapResult(predictions=np.zeros(shape, np.bool_), gaps=np.full((len(keep), decoded.gaps.shape[1]), np.nan))
    scores = np.full((len(keep), scored.shape[1]), np.nan)
    result.predictions[passed], result.gaps[passed], scores[passed] = decoded.predictions, decoded.gaps, scored
    return result, scores
