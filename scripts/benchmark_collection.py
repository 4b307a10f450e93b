"""Measures the collection pipeline: where a study's time goes, how it scales, and what a worker and a coordinator cost.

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
from pathlib import Path
from typing import Any
from unittest import mock

import sinter

import ftps_stim as ft
from ftps_stim.collection.running.coordinator import REQUEST_SECONDS, SAVE_SECONDS
from ftps_stim.collection.running.experiment import CompiledExperiment, largest_batch

P_ERROR = 0.00648

# Each stage is the time inside one function, found by the end of its file's name and its own name.
STAGES = {
    "all": ("coordinator.py", "run"),
    "judging": ("scorer.py", "judge"),
    "decoding": ("shots.py", "_solved"),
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
        # The decoders are built inside `_solved`, but before the loop starts.
        spent["decoding"] -= sum(total for code, total in entries if code.co_name == "matching_solver")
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
    ours = run(shots, rules=["gap"], workers=1)[0]
    began = time.perf_counter()
    sinter.collect(
        num_workers=1, tasks=[task(8)], decoders=["ftps-gap"], custom_decoders=ft.sinter_samplers(), max_shots=shots
    )
    print(f"Stock sinter's time over ours, for the gap rule on one worker: {(time.perf_counter() - began) / ours:.2f}")


def main() -> None:
    parts = {
        "stages": (stages, 200_000),
        "scaling": (scaling, 3_000_000),
        "coordinator": (coordinator, 300_000),
        "memory": (memory, 30_000),
        "sinter": (stock_sinter, 600_000),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts), help="the measurements to make")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    args = parser.parse_args()
    # Numba compiles on first use, which is no part of any measurement.
    run(1000, workers=1)
    for name in args.only:
        measure, shots = parts[name]
        measure(max(1000, round(shots * args.scale)))


if __name__ == "__main__":
    main()
