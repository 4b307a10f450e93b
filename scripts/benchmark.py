"""Times exact gaps against plain matching and against the usual method, on one core and the same shots.

    python scripts/benchmark.py [--only TEXT] [--cultivation FOLDER] [--quick] [--equal | --correlated]

Times are processor time. The methods take turns in one process, and their gaps are checked against each other. Set-up
and peak memory are each measured in a fresh process.
"""

import argparse
import concurrent.futures
import functools
import itertools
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
import sinter
import stim
from cultivation import STUDIES
from support.benchmark_works import AnyWork, Cultivation, Staged, Work, Yoked
from support.markdown_tables import header, row
from support.plain_matching import PlainMatching

import ftps_stim as ft
from ftps_stim.arrays import Bytes
from ftps_stim.decoding.engines.auto import MAX_TABLE_NODES
from ftps_stim.decoding.graph.matchable import Matchable

# A graph that can have a table sees this many shots before it is timed, so that `auto` has settled.
WARM_UP = 20_000


WORKS: list[AnyWork] = [
    *(Work("6-ring", size, 0.00648) for size in (4, 8, 12, 16, 20, 24, 32)),
    *(Work("memory", size, 0.001) for size in (5, 11, 16, 24, 27, 35)),
    *(Work("memory", size, 0.001, rounds=rounds) for size, rounds in [(13, 150), (5, 500), (5, 5000)]),
    *(Work("6-ring", size, 0.0058, 0.0058) for size in (8, 16)),
    *(Work("6-ring", size, 0.0033, 0.03) for size in (8, 16)),
    *(Yoked(patches, Work("memory", size, 0.002, rounds=10)) for size in (3, 5) for patches in (8, 24, 62)),
    *(Staged(stages, Work("memory", 13, 0.001, rounds=150)) for stages in (3, 12)),
    Work("memory", 3, 0.001),
    Work("memory", 27, 0.0001),
    Work("repetition", 101, 0.001),
]

CORRELATED = [Yoked(patches, Work("memory", size, 0.002, rounds=10)) for size in (3, 5) for patches in (8, 24)]
JOB_SHOTS = 1_000_000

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


def prepared(work: AnyWork, detectors: float) -> tuple[Matchable, Bytes]:
    """The graph, and enough kept shots to hold that many of its detectors."""
    source, hard = work.source(), work.postselected() if isinstance(work, Cultivation) else ()
    is_circuit = isinstance(source, stim.Circuit)
    model = Matchable.of(source, postselected=hard, approximate=bool(hard)) if is_circuit else Matchable.of(dem=source)
    wanted = min(20_000, math.ceil(detectors / (model.graph.num_detectors - len(model.graph.heralds))))
    sampler, batches = (
        (source.compile_detector_sampler if is_circuit else source.compile_sampler)(seed=1),
        list[Bytes](),
    )
    while sum(map(len, batches)) < wanted:
        shots = sampler.sample(wanted) if is_circuit else sampler.sample(wanted)[0]
        batches.append(
            np.packbits(shots[~shots[:, list(model.model.postselected)].any(axis=1)], axis=1, bitorder="little")
        )
    return model, np.vstack(batches)[:wanted]


def microseconds(work: AnyWork, detectors: float) -> dict[str, float]:
    """Each method's time for a shot, the best of five turns. The slow methods take only the first shots."""
    model, shots = prepared(work, detectors)
    few = shots[: len(shots) // 50 + 1]
    matching, ours = PlainMatching(model.graph), ft.GapDecoder(model)
    methods: dict[str, tuple[Callable[[], Any], int]] = {
        "plain": (matching.plain(shots), len(shots)),
        "ours": (lambda: ours.decode_batch(shots, bit_packed=True).gaps, len(shots)),
    }
    if not isinstance(work, Cultivation):
        twice = ft.GapDecoder(model, engine="twice")
        methods["twice"] = lambda: twice.decode_batch(few, bit_packed=True).gaps, len(few)
    if isinstance(work, Work):
        methods["usual"] = matching.usual(few), len(few)
    if max(part.nodes for part in model.forcing.components) <= MAX_TABLE_NODES:
        for _ in range(min(100, WARM_UP // len(shots))):
            methods["ours"][0]()
    times, gaps = in_turns(methods)
    if "twice" in gaps:
        np.testing.assert_array_equal(gaps["ours"][: len(few)], gaps["twice"])
    if "usual" in gaps:
        np.testing.assert_allclose(gaps["ours"][: len(few)], gaps["usual"], atol=1e-3)
    return times


def in_turns(methods: dict[str, tuple[Callable[[], Any], int]]) -> tuple[dict[str, float], dict[str, Any]]:
    """Each method's least microseconds for one of its shots, in five turns, and what it returned."""
    times, results = dict.fromkeys(methods, math.inf), {}
    for _ in range(5):
        for name, (run, count) in methods.items():
            start = time.process_time()
            results[name] = run()
            times[name] = min(times[name], 1e6 * (time.process_time() - start) / count)
    return times, results


def set_up(work: AnyWork, plain: bool) -> tuple[float, float]:
    """The seconds from a circuit or model to its first decoded shot, and the process's peak megabytes."""
    source, hard = work.source(), work.postselected() if isinstance(work, Cultivation) else ()
    shot, start = np.zeros((1, source.num_detectors), dtype=np.bool_), time.process_time()
    if plain:
        if isinstance(source, stim.Circuit):
            source = source.detector_error_model(
                decompose_errors=True, approximate_disjoint_errors=True, ignore_decomposition_failures=True
            )
        pymatching.Matching(source).decode_batch(shot)
    else:
        build = ft.GapDecoder.from_circuit if isinstance(source, stim.Circuit) else ft.GapDecoder.from_dem
        build(source, postselected=hard, approximate=bool(hard)).decode_batch(shot)
    return time.process_time() - start, peak_megabytes()


def peak_megabytes() -> float:
    # On Linux, `ru_maxrss` starts from the parent's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(work: AnyWork, detectors: float) -> str:
    """One row of the table. Timing comes first, so that Numba's one compilation is no part of the set-up."""
    times = apart(microseconds, work, detectors)
    plain, ours = (apart(set_up, work, is_plain) for is_plain in (True, False))
    return row(
        work,
        *(f"{times[name]:,.1f}" if name in times else "-" for name in ("plain", "usual", "twice", "ours")),
        f"**{times['ours'] / times['plain']:.2f}**",
        f"{times['usual'] / times['ours']:,.0f}" if "usual" in times else "-",
        f"{plain[0]:.1f} / {ours[0]:.1f}",
        f"{plain[1]:.0f} / {ours[1]:.0f}",
    )


def compare_correlated(work: Yoked, detectors: float) -> str:
    """One row of the correlated rules against PyMatching with correlations."""
    dem, shots = work.source(), prepared(work, detectors)[1]
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    runs = {"plain": functools.partial(matching.decode_batch, shots, bit_packed_shots=True, enable_correlations=True)}
    for rule in "correlated-gap", "correlated":
        runs[rule] = functools.partial(ft.Scorer(None, rule, dem=dem).scores, shots, bit_packed=True)
    plain, *ours = in_turns({name: (run, len(shots)) for name, run in runs.items()})[0].values()
    return row(work, f"{plain:,.1f}", *(f"{each:,.1f} (**{each / plain:.2f}**)" for each in ours))


def compare_jobs(work: Cultivation, shots: int) -> str:
    """One row of whole jobs, each timed after a small one that loads its kernels."""
    mask = np.packbits(np.isin(range(work.source().num_detectors), work.postselected()), bitorder="little")
    task, seconds = sinter.Task(circuit=work.source(), postselection_mask=mask, json_metadata={}), {}
    for rule, count in itertools.product(["gap", "correlated-gap", "correlated:12"], [1000, shots]):
        start = time.process_time()
        ft.collect([task], rules=[rule], shots=count, workers=1, approximate=True, seed=1)
        seconds[rule] = time.process_time() - start
    gap, *others = seconds.values()
    return row(work, f"{gap:.1f}", *(f"{each:.1f} (**{each / gap:.1f}**)" for each in others))


def check_equal(work: Work, shots: int) -> None:
    """Fails unless every engine gives the bits that "twice" does."""
    circuit = work.source()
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
    parser.add_argument("--correlated", action="store_true", help="only time the correlated rules")
    args = parser.parse_args()
    share = 10 if args.quick else 1
    if args.equal:
        for work, shots in EQUAL_SHOTS.items():
            if args.only in str(work):
                check_equal(work, shots // share)
        return
    circuits = [
        Cultivation(path, study.predicate)
        for study in (STUDIES if args.cultivation else [])
        for path in study.circuits(args.cultivation)
    ]
    if args.cultivation and not circuits:
        parser.error(f"{args.cultivation} holds no circuit c=graft,*.stim or c=rp2,*.stim.")
    if args.correlated:
        print(*header("Work", "PyMatching, µs", "`correlated-gap`, µs", "`correlated`, µs"), sep="\n")
        for yoked in (each for each in CORRELATED if args.only in str(each)):
            print(compare_correlated(yoked, 3e6 / share), flush=True)
        if jobs := [each for each in circuits if args.only in str(each)]:
            print("", *header("Job", "`gap`, s", "`correlated-gap`, s", "`correlated:12`, s"), sep="\n")
            for job in jobs:
                print(compare_jobs(job, JOB_SHOTS // share), flush=True)
        return
    times = [f"{name}, µs" for name in ("Plain", "Usual", "Twice", "Ours")]
    columns = "Work", *times, "Ours / plain", "Usual / ours", "Set-up, s: plain / ours", "Peak MB: plain / ours"
    print(*header(*columns), sep="\n")
    for each in [*WORKS, *circuits]:
        if args.only in str(each):
            print(compare(each, 6e6 / share), flush=True)


if __name__ == "__main__":
    main()
