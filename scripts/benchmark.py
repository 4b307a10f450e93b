"""Times exact gaps against plain matching and against the usual method, on one core and the same shots.

    python scripts/benchmark.py [--only TEXT] [--cultivation FOLDER] [--quick] [--equal]

Times are processor time. The methods take turns in one process, and their gaps are checked against each other. Set-up
and peak memory are each measured in a fresh process.
"""

import argparse
import concurrent.futures
import dataclasses
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pymatching
import stim
from cultivation import PROTOCOLS
from support.markdown_tables import header, row
from support.plain_matching import PlainMatching

import ftps_stim as ft
from ftps_stim.arrays import Bytes
from ftps_stim.cli.decoder_options import postselection_of
from ftps_stim.decoding.engines.auto import MAX_TABLE_NODES
from ftps_stim.decoding.graph.matchable import Matchable

# A graph that can have a table sees this many shots before it is timed, so that `auto` has settled.
WARM_UP = 20_000


@dataclasses.dataclass(frozen=True)
class Work:
    kind: str
    size: int
    p_error: float
    p_erasure: float = 0
    rounds: int | None = None

    def __str__(self) -> str:
        rounds = f", {self.rounds:,} rounds" if self.rounds else ""
        erasure = f", erasure {self.p_erasure}" if self.p_erasure else ""
        return (
            f"{self.kind}, {'L' if self.kind == '6-ring' else 'd'} = {self.size}{rounds}, p = {self.p_error}{erasure}"
        )

    def circuit(self) -> stim.Circuit:
        if self.kind == "6-ring":
            return ft.six_ring_preparation(distance=self.size, p_error=self.p_error, p_erasure=self.p_erasure)
        return stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=self.size,
            rounds=self.rounds or self.size,
            after_clifford_depolarization=self.p_error,
            before_round_data_depolarization=self.p_error,
            before_measure_flip_probability=self.p_error,
            after_reset_flip_probability=self.p_error,
        )

    def postselected(self, circuit: stim.Circuit) -> tuple[int, ...]:
        return ()


@dataclasses.dataclass(frozen=True)
class Cultivation:
    path: Path
    predicate: str

    def __str__(self) -> str:
        return "cultivation, " + self.path.stem.removeprefix("c=").replace(",", ", ").replace("=", " = ")

    def circuit(self) -> stim.Circuit:
        return stim.Circuit.from_file(self.path)

    def postselected(self, circuit: stim.Circuit) -> tuple[int, ...]:
        flags = argparse.Namespace(
            postselected_detectors_predicate=self.predicate, postselected_observables_predicate=None
        )
        return postselection_of(flags, circuit).detectors


WORKS = [
    *(Work("6-ring", size, 0.00648) for size in (4, 8, 12, 16, 20, 24, 32)),
    *(Work("memory", size, 0.001) for size in (5, 11, 16, 24, 27, 35)),
    *(Work("memory", size, 0.001, rounds=rounds) for size, rounds in [(13, 150), (5, 500), (5, 5000)]),
    *(Work("6-ring", size, 0.0058, 0.0058) for size in (8, 16)),
    *(Work("6-ring", size, 0.0033, 0.03) for size in (8, 16)),
]

EQUAL_SHOTS = {
    Work("6-ring", 4, 0.01, 0.02): 200_000,
    Work("6-ring", 8, 0.00648): 200_000,
    Work("6-ring", 8, 0.0033, 0.03): 50_000,
    Work("6-ring", 16, 0.01): 5_000,
    Work("memory", 3, 0.01, rounds=30): 140_000,
    Work("memory", 5, 0.004): 300_000,
    Work("memory", 7, 0.006): 100_000,
    Work("memory", 15, 0.003): 5_000,
}


def prepared(work: Work | Cultivation, detectors: float) -> tuple[Matchable, Bytes]:
    """The graph, and enough kept shots to hold that many of its detectors."""
    circuit = work.circuit()
    model = Matchable.of(circuit, postselected=work.postselected(circuit), approximate=isinstance(work, Cultivation))
    wanted = min(20_000, math.ceil(detectors / (model.graph.num_detectors - len(model.graph.heralds))))
    sampler, batches = circuit.compile_detector_sampler(seed=1), list[Bytes]()
    while sum(map(len, batches)) < wanted:
        shots = sampler.sample(wanted)
        batches.append(np.packbits(shots[~shots[:, list(model.postselected)].any(axis=1)], axis=1, bitorder="little"))
    return model, np.vstack(batches)[:wanted]


def microseconds(work: Work | Cultivation, detectors: float) -> dict[str, float]:
    """Each method's time for a shot, the best of five turns. The slow methods take only the first shots."""
    model, shots = prepared(work, detectors)
    few = shots[: len(shots) // 50 + 1]
    matching, ours = PlainMatching(model.graph), ft.GapDecoder(model)
    methods: dict[str, tuple[Callable[[], Any], int]] = {
        "plain": (matching.plain(shots), len(shots)),
        "ours": (lambda: ours.decode_batch(shots, bit_packed=True).gaps, len(shots)),
    }
    if isinstance(work, Work):
        twice = ft.GapDecoder(model, engine="twice")
        methods["usual"] = matching.usual(few), len(few)
        methods["twice"] = lambda: twice.decode_batch(few, bit_packed=True).gaps, len(few)
    if max(part.nodes for part in model.forcing.components) <= MAX_TABLE_NODES:
        for _ in range(min(100, WARM_UP // len(shots))):
            methods["ours"][0]()
    times, gaps = dict.fromkeys(methods, math.inf), {}
    for _ in range(5):
        for name, (run, count) in methods.items():
            start = time.process_time()
            gaps[name] = run()
            times[name] = min(times[name], 1e6 * (time.process_time() - start) / count)
    if isinstance(work, Work):
        np.testing.assert_array_equal(gaps["ours"][: len(few)], gaps["twice"])
        np.testing.assert_allclose(gaps["ours"][: len(few)], gaps["usual"], atol=1e-3)
    return times


def set_up(text: str, postselected: tuple[int, ...], shot: Bytes, plain: bool) -> tuple[float, float]:
    """The seconds from a circuit to its first decoded shot, and the process's peak megabytes."""
    circuit, start = stim.Circuit(text), time.process_time()
    if plain:
        model = circuit.detector_error_model(
            decompose_errors=True, approximate_disjoint_errors=True, ignore_decomposition_failures=True
        )
        pymatching.Matching(model).decode_batch(shot, bit_packed_shots=True)
    else:
        decoder = ft.GapDecoder.from_circuit(circuit, postselected=postselected, approximate=bool(postselected))
        decoder.decode_batch(shot, bit_packed=True)
    return time.process_time() - start, peak_megabytes()


def peak_megabytes() -> float:
    # On Linux, `ru_maxrss` starts from the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(work: Work | Cultivation, detectors: float) -> str:
    """One row of the table. Timing comes first, so that Numba's one compilation is no part of the set-up."""
    times, circuit = apart(microseconds, work, detectors), work.circuit()
    first = str(circuit), work.postselected(circuit), np.zeros((1, -(-circuit.num_detectors // 8)), dtype=np.uint8)
    plain, ours = (apart(set_up, *first, is_plain) for is_plain in (True, False))
    return row(
        work,
        *(f"{times[name]:,.1f}" if name in times else "-" for name in ("plain", "usual", "twice", "ours")),
        f"**{times['ours'] / times['plain']:.2f}**",
        f"{times['usual'] / times['ours']:,.0f}" if "usual" in times else "-",
        f"{plain[0]:.1f} / {ours[0]:.1f}",
        f"{plain[1]:.0f} / {ours[1]:.0f}",
    )


def check_equal(work: Work, shots: int) -> None:
    """Fails unless every engine gives the bits that "twice" does."""
    circuit = work.circuit()
    events = circuit.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    twice, *others = (
        ft.GapDecoder.from_circuit(circuit, engine=engine).decode_batch(events, bit_packed=True)
        for engine in ("twice", "sparse", "table")
    )
    for other in others:
        np.testing.assert_array_equal(other.gaps, twice.gaps)
        np.testing.assert_array_equal(other.predictions, twice.predictions)
    print(f"{work}: equal on {shots:,} shots", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a tenth of the shots")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the rows whose name holds this text")
    parser.add_argument("--cultivation", type=Path, metavar="FOLDER", help="add the circuits of cultivation.py")
    parser.add_argument("--equal", action="store_true", help="only compare the engines, on a million shots")
    args = parser.parse_args()
    share = 10 if args.quick else 1
    if args.equal:
        for work, shots in EQUAL_SHOTS.items():
            if args.only in str(work):
                check_equal(work, shots // share)
        return
    circuits = [
        Cultivation(path, protocol.predicate)
        for name, protocol in (PROTOCOLS.items() if args.cultivation else [])
        for path in sorted(args.cultivation.glob(f"c={name},*.stim"))
    ]
    if args.cultivation and not circuits:
        parser.error(f"{args.cultivation} holds no circuit c=graft,*.stim or c=rp2,*.stim.")
    times = [f"{name}, µs" for name in ("Plain", "Usual", "Twice", "Ours")]
    columns = "Work", *times, "Ours / plain", "Usual / ours", "Set-up, s: plain / ours", "Peak MB: plain / ours"
    print(*header(*columns), sep="\n")
    everything: list[Work | Cultivation] = [*WORKS, *circuits]
    for each in everything:
        if args.only in str(each):
            print(compare(each, 6e6 / share), flush=True)


if __name__ == "__main__":
    main()
