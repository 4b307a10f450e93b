"""Small jobs and process tools for the tests of collection."""

import functools
import time

import sinter
import stim

import ftps_stim as ft

RULES = ["gap", "nested", "radial:0.1"]


def block_task(distance=3, p_error=0.02, **options):
    circuit = ft.six_ring_preparation(distance=distance, p_error=p_error)
    return sinter.Task(circuit=circuit, **{"json_metadata": {"distance": distance, "p_error": p_error}} | options)


def two_repetition_codes(p):
    """Two independent three-bit codes, with detectors 0, 1 and observable 0, and detectors 2, 3 and observable 1."""
    return stim.Circuit(f"""
        X_ERROR({p}) 0 1 2 3 4 5
        M 0 1 2 3 4 5
        DETECTOR(0, 0, 0, 1) rec[-6] rec[-5]
        DETECTOR(1, 0, 0, 1) rec[-5] rec[-4]
        DETECTOR(0, 1, 0, 0) rec[-3] rec[-2]
        DETECTOR(1, 1, 0) rec[-2] rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-6]
        OBSERVABLE_INCLUDE(1) rec[-3]
    """)


def near(hits, shots, probability):
    """Whether a count is within five standard deviations of its binomial mean."""
    return abs(hits - shots * probability) <= 5 * (shots * probability * (1 - probability)) ** 0.5


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "Waited in vain."
        time.sleep(0.02)
    return result


def saved_shots(path):
    """The shots of the first rule in a file that a job may be writing."""
    try:
        return ft.read_statistics(path)[0].shots
    except (FileNotFoundError, ValueError):
        return 0


SLOW_JOB = """
import os, sys, time
import sinter
import ftps_stim as ft
from ftps_stim.collection.running import coordinator

coordinator.SAVE_SECONDS = coordinator.REQUEST_SECONDS = 0.05

class Gate(ft.Rule):
    def soft_information(self, shots):
        if len(shots) > 100:
            with open("batches.log", "a") as log:
                print(os.getpid(), id(shots._block), file=log)
            time.sleep(0.3 if os.path.exists("slow") else 0)
        return shots.gaps()

print("the script ran")
circuit = ft.six_ring_preparation(distance=3, p_error=0.02)
where = {"scheduler": sys.argv[2]} if ":" in sys.argv[2] else {"workers": int(sys.argv[2])}
ft.collect([sinter.Task(circuit=circuit)], rules=["gap", Gate()], shots=200_000, seed=5, path=sys.argv[1], **where)
"""
"""A user's script with a rule of its own and no __main__ guard. It crawls while a file named `slow` exists."""


@functools.cache
def slow_job_counts(path=None):
    """What SLOW_JOB must end with, from an unbroken run in this process or one that resumes `path`."""

    class Gate(ft.Rule):
        def soft_information(self, shots):
            return shots.gaps()

    task = block_task(json_metadata=None)
    return ft.collect([task], rules=["gap", Gate()], shots=200_000, seed=5, workers=1, path=path)
