"""The rules that use correlations: their failures, their distance from maximum likelihood, and their cost.

    python scripts/correlated_rules.py [--out DIR] [--quick]

Every row compares its methods on the same shots. Times are processor time on one core.
"""

import argparse
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pymatching
import sinter
import stim
from support.markdown_tables import header, row, spell

import ftps_stim as ft
from ftps_stim.analysis.summary import Summary
from ftps_stim.arrays import Bools, Bytes
from ftps_stim.files.text import write_atomically

RESULTS = Path(__file__).parents[1] / "results/correlated"
RULES = ("gap", "best", "correlated-gap", "correlated")
DISCARDS = (0, 0.01, 0.03)
SEED = 2


def memory(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def sample(circuit: stim.Circuit, shots: int) -> tuple[Bytes, Bytes]:
    events, flips = circuit.compile_detector_sampler(seed=SEED).sample(
        shots, bit_packed=True, separate_observables=True
    )
    return events, flips


def correlated_matching(circuit: stim.Circuit) -> Callable[[Bytes], Bools]:
    dem = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    return lambda events: matching.decode_batch(events, bit_packed_shots=True, enable_correlations=True)


def failures(distances: list[int], shots: int) -> Iterator[str]:
    yield f"## Failures left in {shots:,} shots of the memory at p = 0.004\n"
    yield from header("d", "method", *(f"{share:.0%} discarded" for share in DISCARDS), "predicted, all kept")
    for distance in distances:
        circuit = memory(distance, 0.004)
        events, flips = sample(circuit, shots)
        yield row(distance, "PyMatching, correlated", (correlated_matching(circuit)(events) != flips).sum(), "", "", "")
        verdicts = ft.Scorer(circuit, RULES).judge(events, flips, bit_packed=True, rng=np.random.default_rng(SEED))
        for rule, verdict in verdicts.items():
            ranked = verdict.wrong[np.argsort(verdict.scores[:, 0], kind="stable"), 0]
            left = (ranked[: round(shots * (1 - share))].sum() for share in DISCARDS)
            yield row(distance, f"`{rule}`", *left, "" if rule.endswith("gap") else f"{verdict.scores.sum():.0f}")


def likelihood(rounds: int, shots: int) -> Iterator[str]:
    yield f"## Against exact maximum likelihood, in {shots:,} shots at d = 3\n"
    yield "Expected failures are summed from each shot's exact probabilities, so they share their sampling error.\n"
    names = (f"expected, {share:.0%} discarded" for share in DISCARDS)
    yield from header("p", "method", *names, "observed", "predicted")
    for p in (0.001, 0.004):
        circuit = memory(3, p, rounds)
        events, flips = sample(circuit, shots)
        decided = ft.Scorer(circuit, ["posterior", *RULES]).decide(events, bit_packed=True)
        least, exact = decided.pop("posterior")
        chances = np.where(exact.predictions, 1 - least, least)[:, 0]
        methods = {"maximum likelihood": (least[:, 0], exact.predictions[:, 0])}
        methods |= {f"`{rule}`": (scores[:, 0], result.predictions[:, 0]) for rule, (scores, result) in decided.items()}
        for name, (scores, predictions) in methods.items():
            ranked = np.where(predictions, 1 - chances, chances)[np.argsort(scores, kind="stable")]
            expected = (f"{ranked[: round(shots * (1 - share))].sum():.1f}" for share in DISCARDS)
            predicted = "" if name.endswith("gap`") else f"{scores.sum():.0f}"
            yield row(p, name, *expected, (predictions != flips[:, 0]).sum(), predicted)


def costs(distances: list[int], work: int) -> Iterator[str]:
    yield "## Cost, in PyMatching's correlated decodes\n"
    yield from header("d", "p", "PyMatching, µs", "`correlated-gap`", "`correlated`", "`correlated:inf`")
    for p, distance in itertools.product((0.001, 0.004), distances):
        circuit = memory(distance, p)
        events, _ = sample(circuit, work // distance**3)
        scorers = (ft.Scorer(circuit, rule) for rule in ("correlated-gap", "correlated", "correlated:inf"))
        theirs = seconds(correlated_matching(circuit), events)
        ours = (seconds(functools.partial(scorer.scores, bit_packed=True), events) for scorer in scorers)
        yield row(distance, p, f"{1e6 * theirs / len(events):.1f}", *(f"{each / theirs:.2f}" for each in ours))


def seconds(decode: Callable[[Bytes], object], events: Bytes) -> float:
    """The best of three passes."""
    times = [time.process_time()]
    for _ in range(3):
        decode(events)
        times.append(time.process_time())
    return float(np.diff(times).min())


def planar(distances: list[int], shots: int) -> Iterator[str]:
    yield f"## The planar block under uniform noise, in {shots:,} shots\n"
    yield from header("L", "p", "rule", "error rate / p, all kept", "90% kept", "overhead at twice the floor")
    for p, distance in itertools.product((0.001, 0.003), distances):
        task = sinter.Task(circuit=ft.planar_preparation(distance=distance, noise="uniform", p_error=p))
        for one in ft.collect([task], rules=RULES, shots=shots, seed=SEED, workers=1, progress=False):
            summary = Summary.of(one, target=2 * (one.floor or 0))
            rates = (spell(summary.error_rate(keep), 2, unit=p) for keep in (1, 0.9))
            yield row(distance, p, f"`{one.rule}`", *rates, spell(summary.overhead, 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, metavar="DIR", help="for tables.md (default: results/correlated)")
    parser.add_argument("--quick", action="store_true", help="small circuits and few shots, as a test")
    args = parser.parse_args()
    if args.quick and not args.out:
        parser.error("--quick needs --out, so that it leaves the real results alone.")
    tables = [failures([5, 7], 10**6), likelihood(3, 10**6), planar([5, 7], 400_000), costs([5, 7, 11, 15], 3 * 10**6)]
    if args.quick:
        tables = [failures([3], 500), likelihood(1, 500), planar([3], 500), costs([3], 2000)]
    lines = [
        "# Results of the rules that use correlations\n",
        "Made by `python scripts/correlated_rules.py`; [the notes](README.md) explain them. Intervals are 95%.",
    ]
    for table in tables:
        lines += ["", *table]
    out = args.out or RESULTS
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(out / "tables.md", "\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
