import os

import pytest
import sinter
from collection_helpers import RULES, block_task

import ftps_stim as ft
from ftps_stim.collection.running import coordinator
from ftps_stim.collection.storage import store
from ftps_stim.collection.storage.rows import HEADER

FOREIGN = "         5,         1,         0,   1.000,pymatching,dd44,null,\n"


def collect(path, shots=1000):
    return ft.collect([block_task(2, 0.05)], rules=RULES, shots=shots, seed=1, workers=1, path=path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stats.csv"


@pytest.fixture
def unmerged(path, monkeypatch):
    """The file of a job that was killed just before it merged its rows."""
    with monkeypatch.context() as patch:
        patch.setattr(coordinator, "SAVE_SECONDS", 0)
        patch.setattr(store._FileStore, "tidy", lambda self: None)
        collect(path)
    assert len(path.read_text().splitlines()) > 2 * len(RULES)
    return path.read_bytes()


def test_a_file_cut_anywhere_ends_with_the_counts_of_an_unbroken_run(path, unmerged):
    expected = collect(None)
    ends = [index for index, byte in enumerate(unmerged) if byte == ord("\n")]
    cuts = {0, *(end + step for end in ends for step in (-1, 0, 1)), *range(1, len(unmerged), 499)}
    for cut in sorted(cuts):
        path.write_bytes(unmerged[:cut])
        assert collect(path) == ft.read_statistics(path) == expected
        assert [one.shots for one in sinter.read_stats_from_csv_files(path)] == [1000] * len(RULES)


def test_damage_in_mid_file_is_named_and_deleting_the_line_mends_it(path, unmerged):
    lines = unmerged.splitlines(keepends=True)
    damaged = b"".join([*lines[:4], lines[4][:200] + b"\n", *lines[5:]])
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match=r"stats.csv, line 5: .* delete that line"):
        collect(path, 2000)
    assert path.read_bytes() == damaged
    path.write_bytes(b"".join(lines[:4] + lines[5:]))
    assert collect(path) == collect(None)


@pytest.mark.parametrize("content", ["my notes", "H 0\nM 0\n", f"my title\n{HEADER}\n", f"{HEADER},notes\n"])
def test_what_is_not_ours_is_never_overwritten(content, path):
    path.write_text(content)
    with pytest.raises(ValueError, match=r"not a file of statistics|would be lost"):
        collect(path)
    assert path.read_text() == content


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: f"{HEADER}\n\n{text}".encode(),
        lambda text: (",Unnamed: 0," + "\n0,0,".join(text.splitlines()) + "\n").encode(),
    ],
)
def test_a_job_resumes_from_a_file_as_people_save_it(save, path, monkeypatch):
    collect(path, 300)
    path.write_bytes(save(path.read_text() + FOREIGN))
    monkeypatch.setattr(store._FileStore, "tidy", lambda self: None)
    assert collect(path) == collect(None)
    assert sorted(one.shots for one in sinter.read_stats_from_csv_files(path)) == [5, 1000, 1000, 1000]


def test_rows_are_merged_as_a_long_job_goes(path):
    parts = [ft.collect([block_task()], rules="gap", shots=1, seed=seed)[0] for seed in range(40)]
    with store.open_store(path) as opened:
        opened.begin()
        for part in parts:
            opened.add([part])
            assert len(path.read_text().splitlines()) <= 34
    assert ft.read_statistics(path)[0].shots == 40


def test_rows_that_another_program_appends_are_kept(path):
    first, second = (ft.collect([block_task()], rules="gap", shots=9, seed=seed) for seed in range(2))
    with store.open_store(path) as opened:
        opened.begin()
        opened.add(first)
        with open(path, "a") as other:
            other.write(FOREIGN)
            other.flush()
            opened.add(second)
            opened.tidy()
            other.write(FOREIGN)
    assert sorted(one.shots for one in sinter.read_stats_from_csv_files(path)) == [10, 18]


def test_a_file_removed_under_a_job_is_noticed(path):
    with store.open_store(path) as opened:
        opened.begin()
        path.unlink()
        with pytest.raises(OSError, match="removed"):
            opened.add(collect(None, 10))


def test_a_link_is_followed_and_locked(path, tmp_path):
    (link := tmp_path / "link.csv").symlink_to(path)
    collect(link, 300)
    collect(link)
    assert link.is_symlink()
    assert ft.read_statistics(path) == collect(None)
    with store.open_store(path), pytest.raises(ValueError, match="Another job is writing"):
        collect(link)


def test_a_finished_job_mends_a_torn_row(path):
    collect(path)
    whole = path.read_bytes()
    path.write_bytes(whole + whole.splitlines()[1][:150])
    collect(path)
    assert path.read_bytes() == whole


def test_a_finished_job_leaves_its_file_alone(path):
    collect(path)
    before = os.stat(path)
    collect(path)
    assert (os.stat(path).st_ino, os.stat(path).st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
