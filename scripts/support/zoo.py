"""Decoders that fail in ways of their own, each on a circuit, and their true error rates by counting."""

import dataclasses
import importlib
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pymatching
import stim
from scipy.stats import poisson

import ftps_stim as ft
from ftps_stim.arrays import Floats, Ints
from ftps_stim.collection.running.options import checked_rules
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.rules.bins import SCORE_BINS
from ftps_stim.rules.own_decoder import Decode
from support import peers
from support.rare_references import memory

_CHUNK = 50_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Misled(ft.DecoderRule):
    """The gap on a spoiled graph: each weight is off by a random factor, and a share of the inner edges is missing."""

    spread: float
    missing: float

    def compile(self, dem: stim.DetectorErrorModel, circuit: stim.Circuit) -> Decode:  # type: ignore[override]
        rng, lines = np.random.default_rng(0), []
        for one, other, edge in pymatching.Matching(circuit.detector_error_model(decompose_errors=True)).edges():
            weight = edge["weight"] * np.exp(self.spread * rng.normal())
            # A missing edge is so heavy that only a shot with no other correction takes it.
            weight = 60 if rng.random() < self.missing and other is not None else weight
            targets = [f"D{end}" for end in (one, other) if end is not None] + [f"L{k}" for k in edge["fault_ids"]]
            lines.append(f"error({1 / (1 + np.exp(weight))}) {' '.join(targets)}")
        decoder = ft.GapDecoder.from_dem(stim.DetectorErrorModel("\n".join(lines)))
        return lambda events: ((result := decoder.decode_batch(events)).predictions, result.gaps)


@dataclasses.dataclass(frozen=True)
class Animal:
    """A decoder on a circuit, with the shots for a run and for its truth, and the discard rates to compare at."""

    decoder: str
    code: str
    rule: Callable[[], str | ft.Rule]
    circuit: Callable[[Path], stim.Circuit]
    shots: int
    counted: int
    discards: tuple[float, ...] = (0,)
    seeds: int = 20
    is_unseen: bool = False


def rescaled(name: str, factor: float) -> Callable[[Path], stim.Circuit]:
    """A file of the folder, with all its noise multiplied."""

    def scale(match: re.Match[str]) -> str:
        return f"{match[1]}({float(match[2]) * factor:.6g})"

    noise = re.compile(r"\b(DEPOLARIZE[12]|[XYZ]_ERROR|MR?[XYZ]?|MPP)\(([^)]*)\)")
    return lambda folder: stim.Circuit(noise.sub(scale, (folder / name).read_text()))


def noisy_readout(task: str, rounds: int, p: float) -> stim.Circuit:
    return stim.Circuit.generated(
        task, distance=5, rounds=rounds, after_clifford_depolarization=p, before_measure_flip_probability=10 * p
    )


def by_name(module: str, name: str) -> ft.Rule:
    return ft.parse_rule(name, custom_decoders=importlib.import_module(module).sinter_decoders())


def belief_matching() -> ft.Rule:
    decoder = importlib.import_module("beliefmatching").BeliefMatchingSinterDecoder()
    return ft.parse_rule("belief-matching", custom_decoders={"belief-matching": decoder})


def belief_find() -> ft.Rule:
    library = importlib.import_module("ldpc.sinter_decoders")
    decoder = library.SinterBeliefFindDecoder(max_iter=10, bp_method="ms", ms_scaling_factor=0.625)
    return ft.parse_rule("belief-find", custom_decoders={"belief-find": decoder})


ANIMALS = [
    Animal(
        "Chromobius", "superdense colour code, d = 5, p = 0.00003",
        lambda: by_name("chromobius", "chromobius"), rescaled("hypergraphs/c=colour,d=5,p=0.001.stim", 0.03),
        60_000, 2_000_000,
    ),
    Animal(
        "BP-LSD", "memory, d = 5, 2 rounds, p = 0.00003",
        peers.BareBpLsd, lambda _: memory(5, 3e-5, rounds=2), 16_000, 200_000, seeds=3,
    ),
    Animal(
        "BP-LSD", "memory, d = 3, 2 rounds, p = 0.000005",
        peers.BareBpLsd, lambda _: memory(3, 5e-6, rounds=2), 16_000, 200_000,
    ),
    Animal(
        "`posterior:4`", "superdense colour code, d = 5, p = 0.00003",
        lambda: "posterior:4", rescaled("hypergraphs/c=colour,d=5,p=0.001.stim", 0.03), 60_000, 300_000, seeds=3,
    ),
    Animal(
        "`posterior:4`", "XYZ colour code, d = 5, 3 rounds; gates 0.00005, measurements 0.0005",
        lambda: "posterior:4", lambda _: noisy_readout("color_code:memory_xyz", 3, 5e-5), 60_000, 1_000_000,
    ),
    Animal(
        "correlated PyMatching", "memory, d = 5, p = 0.0003",
        lambda: "pymatching-correlated", lambda _: memory(5, 0.0003), 120_000, 10_000_000,
    ),
    Animal(
        "gap, wrong weights", "memory, d = 5, p = 0.0001",
        lambda: Misled(spread=0.35, missing=0), lambda _: memory(5, 0.0001), 120_000, 10_000_000, (0, 0.001),
    ),
    Animal(
        "gap, missing edges", "memory, d = 7, p = 0.0002",
        lambda: Misled(spread=0, missing=0.2), lambda _: memory(7, 0.0002), 400_000, 20_000_000, (0, 0.0001),
    ),
    Animal(
        "BP-OSD", "XYZ colour code, d = 5, 2 rounds; gates 0.00005, measurements 0.0005",
        lambda: by_name("stimbposd", "bposd-minsum"), lambda _: noisy_readout("color_code:memory_xyz", 2, 5e-5),
        12_000, 60_000,
    ),
    Animal(
        "hypergraph union-find", "unrotated memory, d = 5, 3 rounds; gates 0.0002, measurements 0.002",
        lambda: "hypergraph_union_find", lambda _: noisy_readout("surface_code:unrotated_memory_x", 3, 2e-4),
        8_000, 300_000,
    ),
    Animal(
        "belief-matching", "memory, d = 5, 2 rounds; gates 0.0002, measurements 0.002",
        belief_matching, lambda _: noisy_readout("surface_code:rotated_memory_x", 2, 2e-4),
        15_000, 300_000, is_unseen=True,
    ),
    Animal(
        "belief-find", "memory, d = 5, 2 rounds; gates 0.0001, measurements 0.001",
        belief_find, lambda _: noisy_readout("surface_code:rotated_memory_z", 2, 1e-4),
        30_000, 400_000, is_unseen=True,
    ),
]  # fmt: skip


def counted(circuit: stim.Circuit, rule: str | ft.Rule, shots: int, seed: int = 0) -> Floats:
    """(3, bins): the chance of each score, that of a failure with it, and the variance of the latter.

    These are plain shots, sorted by their number of faults so that few are spent on the numbers that seldom fail.
    A first tenth only decides how many of each to take. Every single fault is tried.
    """
    errors, rng = ErrorModel.of(circuit).errors, np.random.default_rng(seed)
    scorer, rates = ft.Scorer(circuit, checked_rules(rule), approximate=True), -np.log1p(-2 * errors.probabilities) / 2
    flipped = errors.masks[:, None] >> np.arange(circuit.num_observables) & 1
    events, flips = (
        np.packbits(bits, 1, bitorder="little") for bits in (errors.detectors.dense(circuit.num_detectors), flipped)
    )

    def tally(faults: Ints, weights: Floats) -> Floats:
        shots = (np.bitwise_xor.reduce(rows[faults], axis=1) for rows in (events, flips))
        (verdict,) = scorer.judge(*shots, bit_packed=True, rng=rng).values()
        bins, failed = SCORE_BINS.index(verdict.scores[:, 0]), verdict.wrong.any(axis=1)
        return np.array(
            [np.bincount(bins, x, len(SCORE_BINS)) for x in (weights, failed * weights, failed * weights**2)]
        )

    def sampled(faults: int, count: int, chance: float) -> Floats:
        sizes = np.diff([*range(0, count, _CHUNK), count])
        drawn = (rng.choice(len(rates), (size, faults), p=rates / rates.sum()) for size in sizes)
        return np.asarray(sum(tally(chosen, np.full(len(chosen), chance / count)) for chosen in drawn))

    quiet = np.exp(-rates.sum())
    found = tally(np.zeros((1, 0), dtype=np.int64), np.array([quiet])) + tally(
        np.arange(len(rates))[:, None], quiet * rates
    )
    found[2] = 0
    numbers = np.arange(2, poisson.isf(1e-11, rates.sum()) + 1, dtype=np.int64)
    chances, trial = poisson.pmf(numbers, rates.sum()), shots // 10 // len(numbers)
    spreads = chances * np.sqrt([sampled(n, trial, 1)[1].sum() + 0.1 / trial for n in numbers.tolist()])
    for faults, chance, share in zip(numbers.tolist(), chances, spreads / spreads.sum(), strict=True):
        found += sampled(faults, 100 + int(0.9 * shots * share), chance)
    return found


def rate_at(truth: Floats, discard: float) -> tuple[float, float]:
    """The error rate at a discard rate, and its standard error at a fixed cutoff."""
    dropped = np.append(0, np.cumsum(truth[0, ::-1]))
    errors, variance = (float(np.interp(discard, dropped, np.append(0, np.cumsum(row))[::-1])) for row in truth[1:])
    return errors / (1 - discard), variance**0.5 / (1 - discard)
