"""A real Dask scheduler and workers, all on the loopback interface."""

import json
import os
import pickle
import pickletools
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from collection_helpers import SLOW_JOB, block_task, saved_shots, slow_job_counts, wait_until

import ftps_stim as ft
from ftps_stim.collection.running import cluster

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    def __init__(self, directory):
        self.directory, self.processes = directory, []

    def start(self, *arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        self.processes.append(subprocess.Popen([sys.executable, *arguments], cwd=self.directory, **options))
        return self.processes[-1]

    def start_scheduler(self):
        file = self.directory / "scheduler.json"
        self.scheduler = self.start("-m", "dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, **environment):
        flags = ["--nthreads", "1", "--no-nanny", "--local-directory", self.directory]
        return self.start("-m", "dask", "worker", self.address, *LOOPBACK, *flags, env=os.environ | environment)

    def start_job(self):
        (self.directory / "job.py").write_text(SLOW_JOB)
        return self.start("job.py", "stats.csv", self.address, stderr=subprocess.PIPE, text=True)


@pytest.fixture
def dask(tmp_path):
    started = Dask(tmp_path)
    try:
        started.start_scheduler()
        yield started
    finally:
        for process in started.processes:
            process.kill()
            process.communicate()


def test_counts_equal_the_local_ones_though_a_worker_is_killed(dask, tmp_path):
    workers = [dask.start_worker(), dask.start_worker()]
    (tmp_path / "slow").touch()
    (log := tmp_path / "batches.log").touch()
    job = dask.start_job()
    wait_until(lambda: len({line.split()[0] for line in log.read_text().splitlines()}) == 2)
    workers[0].kill()
    assert saved_shots(tmp_path / "stats.csv") < 200_000
    (tmp_path / "slow").unlink()
    assert job.wait() == 0, job.stderr.read()
    assert ft.read_statistics(tmp_path / "stats.csv") == slow_job_counts()
    assert sorted(int(line.split()[0]) for line in set(log.read_text().splitlines())) == sorted(w.pid for w in workers)

    sweep = {"tasks": [block_task(p_error=p) for p in (0.02, 0.005)], "rules": "gap", "shots": 10**9, "seed": 2}
    for sampler in ("stim", "errors", "rare"):
        job = sweep | {"max_errors": 2000, "sampler": sampler}
        assert ft.collect(**job, scheduler=dask.address) == ft.collect(**job, workers=1)


def test_a_worker_with_another_version_is_refused_early_or_late(dask, tmp_path):
    (other := tmp_path / "other" / "ftps_stim-0.0.1.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: ftps-stim\nVersion: 0.0.1\n")
    job = dask.start_job()
    assert "has no workers. Waiting" in job.stderr.readline()
    dask.start_worker(PYTHONPATH=str(other.parent))
    assert "has ftps-stim 0.0.1, but this job has" in job.stderr.read()
    with pytest.raises(ValueError, match=r"has ftps-stim 0\.0\.1, but this job has"):
        ft.collect([block_task()], rules="gap", shots=100, scheduler=dask.address, path=tmp_path / "early.csv")
    assert not (tmp_path / "early.csv").exists()


def test_a_scheduler_that_dies_ends_the_job_with_its_shots_saved(dask, tmp_path):
    dask.start_worker()
    (tmp_path / "slow").touch()
    job = dask.start_job()
    wait_until(lambda: saved_shots(tmp_path / "stats.csv"))
    dask.scheduler.kill()
    assert "has gone. The shots so far are kept" in job.stderr.read()
    assert 0 < saved_shots(tmp_path / "stats.csv") < 200_000


def test_an_unreachable_scheduler_is_named(ftps, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = ftps("collect", "--distance", 3, "--scheduler", address, "--out", tmp_path / "stats.csv")
    assert result.returncode == 2
    assert result.stderr.startswith(f"No Dask scheduler answers at {address}")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"ftps-stim\[dask\]"):
        ft.collect([block_task()], rules="gap", shots=100, scheduler="tcp://127.0.0.1:1")


def test_every_request_checks_its_python_and_carries_no_bytecode():
    sent = pickle.dumps(cluster._checked_call(None))
    assert pickle.loads(sent)() == b""
    assert {text for _, text, _ in pickletools.genops(sent)} >= {"functools", "partial", "builtins", "eval"}
    other = "import pickle, sys; call = pickle.load(sys.stdin.buffer); sys.version_info = (3, 99); call()"
    worker = subprocess.run([sys.executable, "-I", "-c", other], input=sent, capture_output=True)
    assert b"has Python 3.99, but this job has 3." in worker.stderr


def test_the_sources_in_every_subfolder_count_as_the_version(tmp_path, monkeypatch):
    copy = shutil.copytree(Path(ft.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cluster, "__file__", copy / "collection" / "running" / "cluster.py")
    seen = [cluster.versions.__wrapped__()["ftps-stim source"]]
    for folder in ["decoding/graph", "decoding/engines", "decoding/kernels", "rules", "collection/storage"]:
        (copy / folder / "__init__.py").write_text("# changed")
        seen.append(cluster.versions.__wrapped__()["ftps-stim source"])
    assert len(set(seen)) == len(seen)
