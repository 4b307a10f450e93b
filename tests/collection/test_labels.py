"""Formats 2 and 3, and keeping apart what a strong id does not."""

import dataclasses
from pathlib import Path

import pytest
import sinter
from sinter._command._main import main as sinter_main

from ftps_stim import read_statistics
from ftps_stim.collection.statistics import as_statistics, to_row
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.rows import HEADER
from ftps_stim.collection.storage.spans import Span
from ftps_stim.collection.storage.store import open_store

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"format_{version}.csv") for version in (1, 2))
OLD = dataclasses.replace(read_statistics(FORMAT_1)[0], spans=())
LONG = Postselection(detectors=tuple(range(0, 10**6, 7)))


def write(path, *statistics):
    path.write_text(HEADER + "\n" + "".join(to_row(one).line() for one in statistics))
    return path


def combine(path, capsys):
    sinter_main(command_line_args=["combine", str(path)])
    path.write_text(capsys.readouterr().out)
    return path


def test_format_2_opens():
    mended, approximate, recorded = read_statistics(FORMAT_2)
    assert (mended.shots, mended.edges, mended.approximations, mended.floor) == (20, 2, (), 0.002)
    assert [(span.source, span.number, span.shots) for span in mended.spans] == [("stim", 7, 10), ("errors", 7, 10)]
    assert approximate.approximations == ("Some errors, such as D1 D2 D3, are left out.", "A gap is an upper bound.")
    assert approximate.postselection == Postselection(detectors=tuple(range(0, 3000, 3)), observables=(1,))
    assert repr(approximate) == "<Statistics 'gap' of d=3: 10 shots, 1 errors, 7 discards, approximate>"
    assert (recorded.spans, recorded.circuit_id) == ((("recorded:0a1b", 0, 10),), None)


@pytest.mark.parametrize(
    ("change", "version"),
    [
        ({"floor": 0.25}, 1),
        ({"edges": 2}, 2),
        ({"approximations": ('Pruned, "a=b".',)}, 2),
        ({"spans": (Span("errors:7", 0, 2010),)}, 2),
        ({"postselection": LONG}, 2),
        ({"edges": 2, "digest": "0a1b"}, 3),
    ],
)
def test_a_row_has_the_earliest_format_that_holds_it(change, version, tmp_path, capsys):
    changed = dataclasses.replace(OLD, **change)
    assert f"ftps={version}" in to_row(changed).counts
    assert read_statistics(combine(write(tmp_path / "stats.csv", changed), capsys)) == [changed]


def test_a_long_postselection_adds_to_rows_that_left_it_out(tmp_path, capsys):
    path = write(tmp_path / "stats.csv", *(dataclasses.replace(OLD, postselection=p) for p in (None, LONG)))
    assert read_statistics(path)[0].postselection == LONG == read_statistics(combine(path, capsys))[0].postselection


CHANGES = [
    ({}, {"edges": 2}),
    ({}, {"approximations": ("Pruned.",)}),
    ({"edges": 2}, {"edges": 2, "digest": "0a1b"}),
    ({"edges": 2, "digest": "ffff"}, {"edges": 2, "digest": "0a1b"}),
]


@pytest.mark.parametrize("changes", CHANGES)
def test_shots_that_were_decoded_differently_never_add(changes, tmp_path, capsys, caplog):
    old, new = (dataclasses.replace(OLD, **change) for change in changes)
    with pytest.raises(ValueError, match="cannot be added"):
        old + new
    # Stock sinter files both under one strong id.
    path = write(tmp_path / "stats.csv", old, new, new)
    first, second = read_statistics(path)
    assert (first.shots, first.strong_id[:3], second) == (OLD.shots, "old", new + new)
    assert "kept apart" in caplog.text
    with open_store(path) as store:
        store.add([dataclasses.replace(OLD, strong_id="other")])
        store.tidy()
    assert read_statistics(path)[:2] == [first, second]
    with pytest.raises(ValueError, match="decoded in different ways have been added up"):
        read_statistics(combine(path, capsys))


@pytest.mark.parametrize("changes", [*CHANGES, CHANGES[0][::-1]])
@pytest.mark.parametrize("mixed", [False, True])
def test_a_store_files_new_shots_where_sinter_cannot_add_them_to_older_ones(changes, mixed, tmp_path, capsys, caplog):
    old, new = (dataclasses.replace(OLD, **change) for change in changes)
    path = write(tmp_path / "stats.csv", old, *[new] * mixed)
    for _ in range(2):
        with open_store(path) as store:
            store.check([new])
            store.add([new])
            store.tidy()
    assert caplog.text.count("holds older shots under gap") == 2
    assert to_row(old).line() in path.read_text()
    expected = new + new + new if mixed else new + new
    assert store.statistics == {new.strong_id: expected}
    for _ in range(2):
        first, second = sorted(read_statistics(path), key=lambda one: one.shots)
        assert (dataclasses.replace(first, strong_id=old.strong_id), second) == (old, expected)
        combine(path, capsys)


def test_recorded_shots_are_counted_once_and_apart():
    recorded = dataclasses.replace(OLD, spans=(Span("recorded:0a", 0, OLD.shots),))
    with pytest.raises(ValueError, match="of one recorded file are there twice"):
        recorded + recorded
    with pytest.raises(ValueError, match="Recorded shots and simulated"):
        recorded + OLD


def test_sinters_statistics_become_ours():
    theirs, ours = sinter.read_stats_from_csv_files(FORMAT_2), read_statistics(FORMAT_2)
    assert as_statistics(theirs) == as_statistics(iter(ours)) == ours
    assert as_statistics(theirs[1]) == as_statistics(ours[1]) == ours[1:2]
    with pytest.raises(ValueError, match="A str is not statistics"):
        as_statistics("stats.csv")
    with pytest.raises(ValueError, match="pymatching have no histogram"):
        as_statistics(sinter.TaskStats(strong_id="a", decoder="pymatching", json_metadata=None, shots=1))
