"""Jobs as real processes, killed in every way."""

import signal
import subprocess
import sys

import psutil
import pytest
import sinter
from collection_helpers import SLOW_JOB, block_task, saved_shots, slow_job_counts, wait_until

import ftps_stim as ft

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals and limits")


@pytest.fixture
def start(tmp_path):
    (tmp_path / "job.py").write_text(SLOW_JOB)
    jobs = []

    def start(workers, **options):
        command = [sys.executable, "job.py", "stats.csv", str(workers)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        jobs.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes, **options))
        return jobs[-1]

    yield start
    for job in jobs:
        job.kill()
        job.communicate()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_job_survives_every_signal_and_its_workers_die_with_it(start, tmp_path):
    path = tmp_path / "stats.csv"
    (tmp_path / "slow").touch()
    for number, workers in [(signal.SIGINT, 1), (signal.SIGTERM, 2), (signal.SIGKILL, 2)]:
        before = saved_shots(path)
        # A shell that runs the tests in the background would have the job ignore Ctrl-C.
        job = start(workers, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_until(lambda before=before: saved_shots(path) > before)
        children = psutil.Process(job.pid).children()
        assert len(children) == (0 if workers == 1 else workers)
        job.send_signal(number)
        assert job.wait() == -number
        wait_until(lambda children=children: all(map(has_ended, children)))
        assert before < saved_shots(path) < 200_000
    assert slow_job_counts(path) == slow_job_counts()


def test_a_dead_worker_is_replaced_and_a_second_job_is_kept_out(start, tmp_path):
    path = tmp_path / "stats.csv"
    (tmp_path / "slow").touch()
    job = start(2)
    wait_until(lambda: saved_shots(path))
    psutil.Process(job.pid).children()[0].kill()
    with pytest.raises(ValueError, match="Another job is writing"):
        ft.collect([block_task()], rules="gap", shots=10, path=path)
    (tmp_path / "slow").unlink()
    assert job.communicate() == ("the script ran\n", "")
    assert ft.read_statistics(path) == slow_job_counts()
    decoders = set((tmp_path / "batches.log").read_text().splitlines())
    assert len(decoders) == len({line.split()[0] for line in decoders}) <= 3


def test_a_full_disk_loses_nothing(start, tmp_path):
    import resource

    (tmp_path / "slow").touch()
    job = start(1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2500, 2500)))
    assert "What it holds is intact" in job.communicate()[1]
    assert 0 < sinter.read_stats_from_csv_files(tmp_path / "stats.csv")[0].shots < 200_000
    assert slow_job_counts(tmp_path / "stats.csv") == slow_job_counts()


def test_stopping_on_errors_is_the_same_with_more_workers():
    tasks = [block_task(p_error=p) for p in (0.02, 0.005)]
    one, two = (ft.collect(tasks, rules="gap", shots=10**9, max_errors=3000, seed=2, workers=n) for n in (1, 2))
    assert one == two


def test_a_fault_in_a_worker_ends_the_job():
    class Fussy(ft.Rule):
        def soft_information(self, shots):
            if len(shots) > 100:
                print("chatter that must not reach the pipe")
                raise ZeroDivisionError("too many")
            return shots.gaps()

    with pytest.raises(ZeroDivisionError, match="too many"):
        ft.collect([block_task()], rules=[Fussy()], shots=10**6, workers=2)
    assert not [child for child in psutil.Process().children() if "collection.running.pool" in str(child.cmdline())]


def test_shots_that_kill_every_worker_end_the_job():
    class Fatal(ft.Rule):
        def soft_information(self, shots):
            if len(shots) == 512:
                signal.raise_signal(signal.SIGKILL)
            return shots.gaps()

    with pytest.raises(ChildProcessError, match="3 workers died on the same shots"):
        ft.collect([block_task()], rules=[Fatal()], shots=10**5, workers=2)


def test_what_python_prints_as_it_starts_stays_out_of_the_pipe(tmp_path, monkeypatch, capfd):
    (tmp_path / "sitecustomize.py").write_text("print('site ready', flush=True); print('and', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    two, one = (ft.collect([block_task()], rules="gap", shots=40_000, seed=2, workers=n) for n in (2, 1))
    assert two == one
    out, err = capfd.readouterr()
    assert (out, "site ready\nand\n" in err) == ("", True)
