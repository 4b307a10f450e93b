"""Measures the collection pipeline: where a study's time goes, how it scales, and what a worker and a coordinator cost.

With --circuits, it also times whole attempts of the cultivation circuits in that folder against Stim's sampling alone.
Run it on an idle machine with two or more cores. It needs the `dev` and `dask` extras, and Linux for peak memory.
"""

import argparse
import concurrent.futures
import cProfile
import importlib
import logging
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import sinter
import stim

import ftps_stim as ft
from ftps_stim import cli
from ftps_stim.collection.running.coordinator import REQUEST_SECONDS, SAVE_SECONDS
from ftps_stim.collection.running.experiment import CompiledExperiment
from ftps_stim.sampling.gates import largest_batch

P_ERROR = 0.00648
ATTEMPTS_SECONDS = 30

# The detectors that each protocol post-selects, by a word in its file's name. Any other circuit has them tagged.
PREDICATES = {"graft": "len(coords) <= 4 or coords[4] in (-9, 0, 4)", "rp2": "len(coords) > 3", "": "False"}

# Each stage is the time inside one function, found by the end of its file's name and its own name.
STAGES = {
    "all": ("coordinator.py", "run"),
    "judging": ("scorer.py", "judge"),
    "decoding": ("solver.py", "solve"),
    "batch": ("experiment.py", "count"),
    "counting": ("histogram.py", "count"),
}


def task(distance: int) -> sinter.Task:
    return sinter.Task(circuit=ft.six_ring_preparation(distance=distance, p_error=P_ERROR))


def run(shots: int, *, distance: int = 8, **options: Any) -> tuple[float, float, float]:
    """The wall time, this process's processor time, and the workers' time, for one job."""
    with tempfile.TemporaryDirectory() as directory:
        tasks = [task(distance)]
        options.setdefault("rules", ft.PAPER_RULES)
        wall, processor = time.perf_counter(), time.process_time()
        counted = ft.collect(tasks, shots=shots, seed=1, path=Path(directory) / "stats.csv", **options)
        return time.perf_counter() - wall, time.process_time() - processor, sum(one.seconds for one in counted)


def stages(shots: int) -> None:
    print("Share of the loop's time at the headline point, in one process")
    for name, rules in [("the paper's rules", ft.PAPER_RULES), ("gap alone", ("gap",))]:
        with cProfile.Profile() as profile:
            run(shots, rules=rules, workers=1)
        entries = [(entry.code, entry.totaltime) for entry in profile.getstats() if not isinstance(entry.code, str)]
        spent = {
            stage: sum(total for code, total in entries if code.co_filename.endswith(file) and code.co_name == function)
            for stage, (file, function) in STAGES.items()
        }
        if not all(spent.values()):
            raise RuntimeError(f"A function in STAGES has been renamed: {spent}")
        shares = {
            "decoding": spent["decoding"],
            "sampling": spent["batch"] - spent["judging"] - spent["counting"],
            "scoring": spent["judging"] - spent["decoding"],
            "counting": spent["counting"],
            "adding and writing": spent["all"] - spent["batch"],
        }
        listed = ", ".join(f"{stage} {seconds / spent['all']:.1%}" for stage, seconds in shares.items())
        print(f"  {name}: {spent['all'] / shots * 1e6:.1f} microseconds a shot; {listed}")


def dask_cluster() -> Any:
    """Two workers, and a scheduler that runs in this process, as dask-jobqueue's does."""
    return importlib.import_module("distributed").LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=logging.ERROR
    )


def scaling(shots: int) -> None:
    print(f"Speed with two workers over one, for {shots:,} shots, start-up included")
    one, _, work_alone = run(shots, workers=1)

    def compare(name: str, **options: Any) -> None:
        two, _, work = run(shots, **options)
        print(
            f"  {name}: {one / two:.2f} times ({one:.1f} s, {two:.1f} s); the workers are idle for "
            f"{two - work / 2:.1f} s, and a shot takes them {work / work_alone:.2f} times as long"
        )

    compare("local", workers=2)
    with dask_cluster() as cluster:
        compare("Dask", scheduler=cluster.scheduler_address)


def coordinator(shots: int) -> None:
    print("The coordinator's processor time for one batch of the paper's rules")
    cost_per_batch("local", shots, workers=2)
    with dask_cluster() as cluster, cluster.get_client() as client:
        # With two real workers, Dask's idle chatter would outweigh the batches.
        client.run(answer_at_once)
        for seconds in (REQUEST_SECONDS, SAVE_SECONDS):
            with mock.patch("ftps_stim.collection.running.coordinator.REQUEST_SECONDS", seconds):
                name = f"Dask and its scheduler, with requests of {seconds} s"
                cost_per_batch(name, 20 * shots, scheduler=cluster.scheduler_address)


def answer_at_once() -> None:
    """Makes a worker repeat real counts, with their timing, so that two send as much as a large cluster would."""
    count = CompiledExperiment.count
    answers: dict[str, Any] = {}

    def repeat(self: CompiledExperiment, rng: Any, shots: int, **options: Any) -> Any:
        if (key := repr((shots, options))) not in answers:
            answers[key] = count(self, rng, shots, **options)
        return answers[key]

    CompiledExperiment.count = repeat  # type: ignore[method-assign]


def cost_per_batch(name: str, shots: int, **options: Any) -> None:
    # A short job has the same start-up, so the difference is the cost of the batches.
    short, long = run(shots // 20, **options), run(shots, **options)
    batches = (shots - shots // 20) / largest_batch(task(8).circuit.num_detectors)
    cost, work = (long[1] - short[1]) / batches, (long[2] - short[2]) / batches
    print(f"  {name}: {cost * 1e3:.2f} ms against a worker's {work * 1e3:.0f} ms, so one can feed {work / cost:.0f}")


def memory(shots: int) -> None:
    print("Peak memory of a worker at L = 16")
    psutil = importlib.import_module("psutil")
    for count in (shots // 10, shots):
        peak = 0
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            job = thread.submit(run, count, distance=16, workers=2)
            while not concurrent.futures.wait([job], timeout=0.1).done:
                for child in psutil.Process().children():
                    peak = max(peak, peak_kilobytes(child.pid))
            job.result()
        print(f"  {count:,} shots: {peak / 1024:.0f} MB")


def peak_kilobytes(pid: int) -> int:
    try:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    except OSError:
        return 0
    return int(found[1]) if found else 0


def stock_sinter(shots: int) -> None:
    ours = run(shots, rules=["gap"], workers=1, sampler="errors")[0]
    began = time.perf_counter()
    sinter.collect(
        num_workers=1, tasks=[task(8)], decoders=["ftps-gap"], custom_decoders=ft.sinter_samplers(), max_shots=shots
    )
    print(f"Stock sinter's time over ours, for the gap rule on one worker: {(time.perf_counter() - began) / ours:.2f}")


def attempts(shots: int, folder: Path) -> None:
    print("An attempt through `ftps collect --approximate --rules gap`: sampled, decoded, counted and saved")
    for path in sorted(folder.glob("*.stim")):
        circuit = stim.Circuit.from_file(path)
        predicate = next(text for name, text in PREDICATES.items() if name in path.name)
        pilot = 1 << 16
        command_seconds(path, predicate, pilot)
        short, sampling = command_seconds(path, predicate, pilot)
        # The short job has the same start-up, so the difference is the cost of the attempts.
        more = min(shots, round(pilot * ATTEMPTS_SECONDS / sampling))
        whole = (command_seconds(path, predicate, pilot + more)[0] - short) / more
        batch, sampler = largest_batch(circuit.num_detectors), circuit.compile_detector_sampler()
        began = time.process_time()
        for _ in range(rounds := 1 + shots // 100 // batch):
            sampler.sample(batch, bit_packed=True, separate_observables=True)
        alone = (time.process_time() - began) / (rounds * batch)
        print(
            f"  {path.name}: {whole * 1e6:.2f} microseconds, {whole / alone:.2f} of Stim's {alone * 1e6:.2f}; "
            f"start-up {short - sampling:.1f} s"
        )


def command_seconds(circuit: Path, predicate: str, shots: int) -> tuple[float, float]:
    """The processor time of the whole command, and the time that its file says the shots took."""
    with tempfile.TemporaryDirectory() as directory:
        flags: list[object] = ["--circuit", circuit, "--postselected-detectors-predicate", predicate, "--approximate"]
        flags += ["--rules", "gap", "--shots", shots, "--seed", 1, "--workers", 1, "--quiet"]
        began = time.process_time()
        if cli.main(["collect", *map(str, flags), "--out", f"{directory}/stats.csv"]):
            raise RuntimeError(f"{circuit} was refused.")
        return time.process_time() - began, ft.read_statistics(f"{directory}/stats.csv")[0].seconds


def main() -> None:
    parts: dict[str, tuple[Callable[[int], None], int]] = {
        "stages": (stages, 200_000),
        "scaling": (scaling, 3_000_000),
        "coordinator": (coordinator, 300_000),
        "memory": (memory, 30_000),
        "sinter": (stock_sinter, 600_000),
        "attempts": (lambda shots: attempts(shots, args.circuits), 20_000_000),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, help="the measurements to make")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    parser.add_argument("--circuits", type=Path, metavar="FOLDER", help="the cultivation circuits, for `attempts`")
    args = parser.parse_args()
    chosen = args.only or [name for name in parts if name != "attempts" or args.circuits]
    if "attempts" in chosen and not (args.circuits and any(args.circuits.glob("*.stim"))):
        parser.error("`attempts` needs --circuits FOLDER, with .stim files in it.")
    # Numba compiles on first use, which is no part of any measurement.
    run(1000, workers=1)
    for name in chosen:
        measure, shots = parts[name]
        measure(max(1000, round(shots * args.scale)))


if __name__ == "__main__":
    main()
