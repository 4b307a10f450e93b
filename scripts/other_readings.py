"""Tries other fair readings of the paper's text at its headline point, and saves what each one gives.

Nothing here goes through the package's rules: scores are worked out afresh from the block's outcomes, so the first
reading also checks them.
"""

import argparse
import dataclasses
import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pymatching
import stim
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csgraph
from support.paper_points import HEADLINE, PAPER_OVERHEADS, PAPER_SHOTS, PAULI, RESULTS

import ftps_stim as ft
from ftps_stim import tags
from ftps_stim.analysis.curve import Curve
from ftps_stim.analysis.summary import Estimate, json_fields
from ftps_stim.arrays import Bools, Floats, Ints
from ftps_stim.blocks.fusion_network import FusionNetwork
from ftps_stim.files.text import write_atomically
from ftps_stim.rules.bins import SCORE_BINS

P = PAULI.block(HEADLINE * PAULI.threshold, distance=8).p_error
WEIGHT = math.log((1 - P) / P)
ALPHAS = (0, 0.1, 0.5, 1, 2, 3, 4)
BATCH = 25_000
OURS = "Ours"
DECIDERS = {
    "plain": OURS,
    "pymatching": "PyMatching's own choice on a zero gap",
    "radial": "The radial matching decides",
    "merged": "Matching on merged edges decides",
}

Row = dict[str, Any]


class Block:
    """A block's syndrome graphs, with the outcomes that one reading makes noisy."""

    def __init__(self, *, distance: int = 8, noisy_output: bool = True, parallel: bool = True) -> None:
        network = FusionNetwork.build(distance=distance, depth=distance, memory=False)
        self.cutoff = math.ceil(3 * distance / 4)
        self.point = np.array(network.point)
        self.cubes = np.array(list(network.checks))
        self.graphs = self.cubes.sum(axis=1) % 2
        number = {cube: index for index, cube in enumerate(network.checks)}
        membranes = [set(membrane) for membrane in network.membranes]
        self.adjacency = np.zeros((len(number), len(number)))
        self.edges: list[tuple[str, Sequence[float]]] = []
        for index, outcome in enumerate(network.outcomes):
            ends = [number[cube] for cube in outcome.cubes if cube in number]
            flips = [f"D{end}" for end in sorted(ends)] + [f"L{k}" for k in (0, 1) if index in membranes[k]]
            if ends and (noisy_output or not outcome.on_port):
                self.edges.append((" ".join(flips), outcome.position))
                self.adjacency[ends[0], ends[-1]] = 1
        if not parallel:
            self.edges = list(dict(reversed(self.edges)).items())

    def model(self, alpha: float = 0) -> stim.DetectorErrorModel:
        """The model whose edges have the radial rule's weights."""
        lines = []
        for index, (flips, position) in enumerate(self.edges):
            radius = max(1, math.ceil(np.abs(np.subtract(position, self.point)).max()))
            weight = WEIGHT / min(radius, self.cutoff) ** alpha
            lines.append(f"error[{tags.outcome_tag(index, position)}]({1 / (1 + math.exp(weight))!r}) {flips}")
        return stim.DetectorErrorModel("\n".join([*lines, f"detector D{len(self.cubes) - 1}"]))

    def annular_weights(self) -> dict[str, Floats]:
        """For each reading of the annular rule, the weight of each check at each alpha: (checks, alphas)."""
        offsets = np.abs(self.cubes - self.point)
        ours = np.ceil(offsets.max(axis=1))
        steps = csgraph.dijkstra(self.adjacency, directed=False, indices=np.flatnonzero(ours == 1), min_only=True)

        def decay(radii: Floats, cutoff: float = self.cutoff) -> Floats:
            return np.minimum(radii, cutoff)[:, None] ** -np.array(ALPHAS, dtype=np.float64)

        def share(radii: Floats, apart: bool = True) -> Floats:
            _, annulus, sizes = np.unique(2 * radii + apart * self.graphs, return_inverse=True, return_counts=True)
            return 1 / sizes[annulus, None].astype(np.float64)

        def by(radii: Floats) -> Floats:
            return share(np.maximum(radii, 1)) * decay(np.maximum(radii, 1))

        balls = np.zeros((len(ours), len(ALPHAS)))
        for radius in np.unique(ours):
            inside = ours <= radius
            balls[inside] += decay(np.array([radius])) / np.bincount(self.graphs[inside])[self.graphs[inside], None]
        return {
            OURS: by(ours),
            "Radius rounded down": by(np.floor(offsets.max(axis=1))),
            "Radius from the nearest cube": by(np.abs(self.cubes - np.floor(self.point)).max(axis=1)),
            "Radius as steps in the syndrome graph": by(steps + 1),
            "Euclidean radius": by(np.ceil(np.linalg.norm(offsets, axis=1))),
            "Manhattan radius": by(np.ceil(offsets.sum(axis=1))),
            "No cutoff on the radius": share(ours) * decay(ours, math.inf),
            "Annuli that hold both graphs": share(ours, apart=False) * decay(ours),
            "Balls in place of annuli": balls,
            "Counts not divided by the annulus's size": decay(ours),
        }


@dataclasses.dataclass(frozen=True)
class Sample:
    """Shots of one block, each array with a row for each shot."""

    gaps: dict[str, Floats]
    wrong: dict[str, Bools]
    annular: dict[str, NDArray[np.int16]]
    fired: Ints

    @classmethod
    def take(cls, block: Block, shots: int, *, every_reading: bool) -> "Sample":
        model = block.model()
        decoders = {
            "plain": ft.GapDecoder.from_dem(model, merge=False),
            "radial": ft.GapDecoder.from_dem(block.model(0.1), merge=False),
        }
        weights = block.annular_weights()
        if every_reading:
            decoders["merged"] = ft.GapDecoder.from_dem(model)
            distinct = dict.fromkeys(flips for flips, _ in block.edges)
            matching = pymatching.Matching(stim.DetectorErrorModel("\n".join(f"error({P}) {e}" for e in distinct)))
        else:
            weights = {OURS: weights[OURS]}
        sampler, rng = model.compile_sampler(seed=1), np.random.default_rng(1)
        batches = []
        for start in range(0, shots, BATCH):
            events, flips, _ = sampler.sample(min(BATCH, shots - start))
            results = {name: decoder.decode_batch(events) for name, decoder in decoders.items()}
            coins = rng.random(flips.shape) < 0.5
            wrong = {name: np.where(one.gaps < 1e-4, coins, one.predictions != flips) for name, one in results.items()}
            if every_reading:
                wrong["pymatching"] = matching.decode_batch(events) != flips
            lit = events.astype(np.float32)
            annular = {
                name: SCORE_BINS.index(lit @ w.astype(np.float32)).astype(np.int16) for name, w in weights.items()
            }
            batches.append(cls({name: one.gaps for name, one in results.items()}, wrong, annular, events.sum(axis=1)))

        def joined(field: str) -> dict[str, Any]:
            parts = [getattr(batch, field) for batch in batches]
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        return cls(joined("gaps"), joined("wrong"), joined("annular"), np.concatenate([one.fired for one in batches]))

    def gap_ranks(self, decoder: str = "plain") -> Ints:
        return SCORE_BINS.index(np.exp(-self.gaps[decoder]).sum(axis=1))


def curve(ranks: ArrayLike, failed: Bools) -> Curve:
    """The curve of shots kept by rising rank. `failed` has a column for each trial that a shot counts as."""
    order = np.asarray(ranks)
    return Curve(shots=failed.shape[1] * np.bincount(order), errors=np.bincount(order, failed.sum(axis=1)))


def either(wrong: Bools) -> Bools:
    return np.asarray(wrong.any(axis=1, keepdims=True))


def overhead(ranks: ArrayLike, failed: Bools, target: float = P) -> Estimate:
    """The breakeven overhead; none if it lies beyond the paper's sampling limit."""
    found = curve(ranks, failed).breakeven(target)
    return Estimate(value=found.overhead if found.shots * target >= 1 else None, interval=found.overhead_interval)


def best_annular(ranks: NDArray[np.int16], failed: Bools, target: float = P) -> Row:
    each = {alpha: overhead(column, failed, target) for alpha, column in zip(ALPHAS, ranks.T, strict=True)}
    alpha = min(each, key=lambda alpha: each[alpha].value or math.inf)
    return {"alpha": alpha, **json_fields("annular", each[alpha])}


def all_rules(reading: str, sample: Sample, failed: Bools, target: float = P) -> Row:
    return {
        "reading": reading,
        "suppression": failed.mean() / target,
        **json_fields("gap", overhead(sample.gap_ranks(), failed, target)),
        **json_fields("radial", overhead(sample.gap_ranks("radial"), failed, target)),
        **best_annular(sample.annular[OURS], failed, target),
    }


def readings_of_failure(sample: Sample) -> Iterator[Row]:
    for decoder, reading in DECIDERS.items():
        yield all_rules(reading, sample, either(sample.wrong[decoder]))
    yield all_rules("The two membranes' rates summed", sample, sample.wrong["plain"], P / 2)
    yield all_rules("The rate of one membrane", sample, sample.wrong["plain"])


def readings_of_the_block(shots: int) -> Iterator[Row]:
    for reading, block in [
        ("No noise on the output qubits", Block(noisy_output=False)),
        ("Parallel outcomes as one edge of probability p", Block(parallel=False)),
        ("7 rings a side, which is 8 cubes", Block(distance=7)),
        ("9 rings a side, which is 8 lattice steps", Block(distance=9)),
    ]:
        sample = Sample.take(block, shots, every_reading=False)
        yield all_rules(reading, sample, either(sample.wrong["plain"]))


def readings_of_the_gap_score(sample: Sample) -> Iterator[Row]:
    failed, ranks = either(sample.wrong["plain"]), sample.gap_ranks()
    edges = np.rint(sample.gaps["plain"] / WEIGHT).astype(np.int64)
    sector = np.unique(ranks, return_inverse=True)[1]
    for reading, order in [
        (OURS, ranks),
        ("Five scores: the sum of the two gaps", 4 - edges.sum(axis=1)),
        ("Three scores: the smaller gap", 2 - edges.min(axis=1)),
        ("Gaps on merged edges", sample.gap_ranks("merged")),
        ("Ties broken by the number of checks fired", sector * (sample.fired.max() + 1) + sample.fired),
        (
            "Ties broken by the annular score, alpha 1 (the nested rule)",
            sector * len(SCORE_BINS) + sample.annular[OURS][:, ALPHAS.index(1)],
        ),
    ]:
        yield {"reading": reading, **json_fields("gap", overhead(order, failed))}
    scales: dict[str, Callable[[Any], Any]] = {"linear": np.asarray, "logarithmic": np.log}
    steps = curve(ranks, failed)
    cells = np.bincount(2 * sector + failed[:, 0], minlength=2 * sector.max() + 2)
    draws = np.random.default_rng(1).multinomial(len(ranks), cells / len(ranks), size=400)
    redrawn = [Curve(shots=draw[::2] + draw[1::2], errors=draw[1::2]) for draw in draws]
    for name, scale in scales.items():

        def joined(one: Curve, scale: Callable[[Any], Any] = scale) -> float:
            rates = np.maximum(one.error_rate(one.keep_fractions), 1e-300)
            return 1 / float(np.interp(scale(P), scale(rates), one.keep_fractions))

        low, high = np.quantile(list(map(joined, redrawn)), [0.025, 0.975])
        reading = f"Straight lines between the six scores' points, on a {name} axis"
        yield {"reading": reading, **json_fields("gap", Estimate(value=joined(steps), interval=(low, high)))}


def spread(sample: Sample, runs: int) -> Iterator[Row]:
    """What runs of the paper's size give, drawn from these shots, and how many do as well as the paper."""
    rng = np.random.default_rng(1)
    cases: list[tuple[str, NDArray[np.integer[Any]], str]] = [
        ("gap", sample.gap_ranks()[:, None], "plain"),
        ("radial", sample.gap_ranks("radial")[:, None], "plain"),
        *(("annular", sample.annular[OURS], decoder) for decoder in DECIDERS),
    ]
    for rule, ranks, decoder in cases:
        failed, keeps = either(sample.wrong[decoder]), np.zeros(runs)
        for run in range(runs):
            chosen = rng.integers(len(failed), size=PAPER_SHOTS)
            wrong = failed[chosen]
            keeps[run] = max(curve(column, wrong).breakeven_keep(P) or 1 / PAPER_SHOTS for column in ranks[chosen].T)
        low, median, high = np.quantile(1 / keeps, [0.025, 0.5, 0.975])
        reached = int(np.sum(1 / keeps <= PAPER_OVERHEADS[rule]))
        estimate = Estimate(value=median, interval=(low, high))
        yield {"rule": rule, "reading": DECIDERS[decoder], "reached": reached, **json_fields("overhead", estimate)}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=RESULTS / "readings.json", metavar="FILE")
    parser.add_argument("--shots", type=int, default=1_000_000, help="for each block (default: %(default)s)")
    parser.add_argument("--runs", type=int, default=500, help="runs of the paper's size (default: %(default)s)")
    args = parser.parse_args(argv)
    if min(args.shots, args.runs) < 1:
        parser.error("--shots and --runs must be at least 1.")
    args.out.parent.mkdir(parents=True, exist_ok=True)
    sample = Sample.take(Block(), args.shots, every_reading=True)
    failed = either(sample.wrong["plain"])
    found = {
        "version": 1,
        "shots": args.shots,
        "alphas": ALPHAS,
        "failure": list(readings_of_failure(sample)),
        "gap": list(readings_of_the_gap_score(sample)),
        "annular": [{"reading": name, **best_annular(ranks, failed)} for name, ranks in sample.annular.items()],
        "runs": args.runs,
        "spread": list(spread(sample, args.runs)),
        "block": list(readings_of_the_block(args.shots)),
    }
    write_atomically(args.out, json.dumps(found, indent=1) + "\n")
    print(f"Wrote {args.out}")


if __name__ == "__main__":
    main()
