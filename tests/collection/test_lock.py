"""A file system with no flock, as some Lustre mounts and Cray's DVS (errno 524) are."""

import errno
import os

import pytest
from collection_helpers import block_task

import ftps_stim as ft
from ftps_stim.collection.storage import lock
from ftps_stim.collection.storage.store import open_store

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, 524, errno.EINVAL])
def lease(request, monkeypatch, tmp_path):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)
    return tmp_path / ".stats.csv.lease"


def job(folder):
    return ft.collect([block_task()], rules="gap", shots=10, path=folder / "stats.csv")


def test_a_live_job_keeps_another_out_and_the_message_names_the_file(lease, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_DEAD_BEATS", 3000)
    with open_store(tmp_path / "stats.csv"), pytest.raises(ValueError, match="Another job is writing") as refusal:
        job(tmp_path)
    assert f"process {os.getpid()} on" in str(refusal.value) and str(lease) in str(refusal.value)
    assert not lease.exists()


def test_the_lease_of_a_job_killed_on_another_host_runs_out(lease, tmp_path, caplog):
    lease.write_text("process 7 on node12 [00000000] 41")
    assert job(tmp_path)[0].shots == 10
    assert f"process 7 on node12 has the lease {lease}" in caplog.text


def test_a_job_that_lost_its_lease_writes_no_more(lease, tmp_path):
    counted = job(tmp_path)
    with open_store(tmp_path / "other.csv") as store:
        store.begin()
        (taken := tmp_path / ".other.csv.lease").unlink()
        taken.write_text("process 7 on node12 [00000000]")
        with pytest.raises(OSError, match="another job took it over"):
            store.add(counted)
    assert taken.exists() and len((tmp_path / "other.csv").read_text().splitlines()) == 1


def test_a_host_with_locks_respects_the_lease_of_a_host_without(lease, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_DEAD_BEATS", 3000)
    with open_store(tmp_path / "stats.csv"):
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        with pytest.raises(ValueError, match="Another job is writing"):
            job(tmp_path)


@pytest.mark.parametrize("lease", [errno.EWOULDBLOCK, errno.EACCES], indirect=True)
def test_a_lock_that_is_taken_is_not_mistaken_for_no_locks(lease, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_WAIT_SECONDS", 0)
    with pytest.raises(ValueError, match="its lock is"):
        job(tmp_path)
