"""Times exact gaps against plain matching and against the usual method, on one core and the same shots.

    python scripts/benchmark.py [--quick] [--only TEXT]

Each method runs in a fresh process, one after another, so that its set-up time and peak memory are its own. Times are
processor time. The gaps of every method are checked against ours.
"""

import argparse
import concurrent.futures
import dataclasses
import functools
import itertools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable

import numpy as np
import pymatching
import stim
from scipy.sparse import csc_matrix

import ftps_stim as ft
from ftps_stim.arrays import Bytes, Floats
from ftps_stim.decoding.graph.syndrome_graph import SyndromeGraph

Decode = Callable[[Bytes], Floats | None]


@dataclasses.dataclass(frozen=True)
class Work:
    kind: str
    size: int
    p_error: float
    p_erasure: float = 0

    def __str__(self) -> str:
        erasure = f", erasure {self.p_erasure}" if self.p_erasure else ""
        return f"{self.kind}, {'L' if self.kind == '6-ring' else 'd'} = {self.size}, p = {self.p_error}{erasure}"

    def circuit(self) -> stim.Circuit:
        if self.kind == "6-ring":
            return ft.six_ring_preparation(distance=self.size, p_error=self.p_error, p_erasure=self.p_erasure)
        return stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=self.size,
            rounds=self.size,
            after_clifford_depolarization=self.p_error,
            before_round_data_depolarization=self.p_error,
            before_measure_flip_probability=self.p_error,
            after_reset_flip_probability=self.p_error,
        )


WORKS = [
    *(Work("6-ring", size, 0.00648) for size in (4, 8, 12, 16, 20, 24)),
    *(Work("memory", size, 0.001) for size in (5, 11, 16, 24)),
    *(Work("6-ring", size, 0.0058, 0.0058) for size in (8, 16)),
    *(Work("6-ring", size, 0.0033, 0.03) for size in (8, 16)),
]


def with_pymatching(circuit: stim.Circuit, *, forced: bool) -> Decode:
    """Plain matching, or the whole graph once for each class with observables as detectors. Erasure rebuilds it."""
    graph = SyndromeGraph.from_circuit(circuit)
    weights = graph.weights(merge=True)
    flips = graph.masks >> np.arange(graph.num_observables)[:, None] & 1
    checks = np.unique(graph.ends[graph.ends >= 0])
    edges, sides = np.nonzero(graph.ends >= 0)
    rows = np.searchsorted(checks, graph.ends[edges, sides])
    if forced:
        observables, flipping = np.nonzero(flips)
        rows, edges = np.append(rows, len(checks) + observables), np.append(edges, flipping)
    matrix = csc_matrix((np.ones(len(rows), dtype=np.uint8), (rows, edges)))
    classes = np.array(list(itertools.product([0, 1], repeat=graph.num_observables)), dtype=np.uint8)
    build = functools.partial(
        pymatching.Matching.from_check_matrix, matrix, faults_matrix=csc_matrix(flips), use_virtual_boundary_node=True
    )

    def gaps(totals: Floats) -> Floats:
        return np.column_stack([abs(totals[:, k == 0].min(axis=1) - totals[:, k == 1].min(axis=1)) for k in classes.T])

    def decode(matching: pymatching.Matching, packed: Bytes) -> Floats:
        if not forced:
            matching.decode_batch(packed, bit_packed_shots=True)
            return np.zeros((len(packed), len(classes)))
        padded = np.pad(packed, [(0, 0), (0, -(-matrix.shape[0] // 8) - packed.shape[1])])
        fired = np.packbits(np.pad(classes, [(0, 0), (len(checks), 0)]), axis=1, bitorder="little")
        results = (matching.decode_batch(padded | row, bit_packed_shots=True, return_weights=True) for row in fired)
        return np.column_stack([total for _, total in results])

    def rebuilt(packed: Bytes) -> Floats:
        shot = np.unpackbits(packed, bitorder="little").view(np.bool_)
        erased = weights.copy()
        erased[graph.erasures[shot[graph.erasures[:, 0]], 1]] = 0
        return decode(build(weights=erased), np.packbits(shot[checks], bitorder="little")[None])

    fixed = build(weights=weights)

    def run(shots: Bytes) -> Floats | None:
        totals = np.vstack([rebuilt(shot) for shot in shots]) if len(graph.heralds) else decode(fixed, shots)
        return gaps(totals) if forced else None

    def run_plain_with_erasure(shots: Bytes) -> None:
        """The limit ignores heralds, as plain PyMatching does."""
        bits = np.unpackbits(shots, axis=1, bitorder="little")
        decode(fixed, np.packbits(bits[:, checks], axis=1, bitorder="little"))

    return run_plain_with_erasure if len(graph.heralds) and not forced else run


def with_ftps(circuit: stim.Circuit, *, engine: str) -> Decode:
    decoder = ft.GapDecoder.from_circuit(circuit, engine=engine)
    return lambda shots: decoder.decode_batch(shots, bit_packed=True).gaps


METHODS: dict[str, Callable[[stim.Circuit], Decode]] = {
    "ours": functools.partial(with_ftps, engine="auto"),
    "plain": functools.partial(with_pymatching, forced=False),
    "usual": functools.partial(with_pymatching, forced=True),
    "twice": functools.partial(with_ftps, engine="twice"),
}


@dataclasses.dataclass(frozen=True)
class Measurement:
    set_up: float
    microseconds: float
    megabytes: float
    gaps: Floats | None


def measure(work: Work, method: str, shots: int) -> Measurement:
    """The best of three passes. Set-up is building the block and the decoder, plus what the first pass took extra."""
    start = time.process_time()
    circuit = work.circuit()
    decode = METHODS[method](circuit)
    built = time.process_time() - start
    events = circuit.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    if method == "usual" and work.p_erasure:
        # Rebuilding is so slow that a tenth of the shots time it well.
        events = events[: shots // 10 + 1]
    passes = []
    for _ in range(3):
        start = time.process_time()
        gaps = decode(events)
        passes.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Measurement(built + passes[0] - min(passes), 1e6 * min(passes) / len(events), peak, gaps)


def measure_apart(work: Work, method: str, shots: int) -> Measurement:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, work, method, shots).result()


def compare(work: Work, shots: int) -> str:
    """One row of the table."""
    ours, plain, usual, twice = (measure_apart(work, method, shots) for method in METHODS)
    for other in (usual, twice):
        assert ours.gaps is not None and other.gaps is not None
        np.testing.assert_allclose(ours.gaps[: len(other.gaps)], other.gaps, atol=1e-3)
    cells = [
        str(work),
        *(f"{result.microseconds:,.1f}" for result in (plain, usual, twice, ours)),
        f"**{usual.microseconds / ours.microseconds:.1f}**",
        f"{ours.microseconds / plain.microseconds:.2f}",
        f"{usual.set_up:.1f} / {ours.set_up:.1f}",
        f"{usual.megabytes:.0f} / {ours.megabytes:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a tenth of the shots")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the rows whose name holds this text")
    args = parser.parse_args()
    # Numba's one compilation after installing is no part of any row.
    measure_apart(Work("6-ring", 3, 0.01, 0.01), "ours", 10)
    print("| Work | Plain, µs | Usual, µs | Twice, µs | Ours, µs | Usual / ours | Ours / plain ", end="")
    print("| Set-up, s: usual / ours | Peak MB: usual / ours |\n|" + " --- |" * 9)
    for work in WORKS:
        if args.only in str(work):
            shots = min(20_000, 3_000_000 // work.size**3) // (10 if args.quick else 1)
            print(compare(work, shots), flush=True)


if __name__ == "__main__":
    main()
