import csv
import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
import sinter
from collection_helpers import block_task
from sinter._command._main import main as sinter_main

import ftps_stim as ft
from ftps_stim.collection.statistics import as_statistics, to_row
from ftps_stim.collection.storage import pieces
from ftps_stim.collection.storage.rows import HEADER
from ftps_stim.collection.storage.store import open_store

FORMAT_4 = Path(__file__).with_name("format_4.csv")
PIECES = FORMAT_4.read_text().splitlines(keepends=True)[1:]
OTHER = Path(__file__).with_name("format_1.csv").read_text().splitlines(keepends=True)[1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stats.csv"


def read(path, *lines):
    path.write_text("".join([HEADER, "\n", *lines]))
    return ft.read_statistics(path)


def combined(path, capsys):
    sinter_main(command_line_args=["combine", str(path)])
    return capsys.readouterr().out.splitlines(keepends=True)[1:]


def test_format_4_opens_in_any_order(path):
    (whole,) = ft.read_statistics(FORMAT_4)
    assert (whole.shots, whole.errors, whole.discards, whole.seconds) == (10, 2, 1, 0.5)
    assert (whole.histogram.shots.tolist(), whole.signed_gaps.counts.tolist()) == ([7, 2], [[2, 7]])
    for order in itertools.permutations([*PIECES, OTHER]):
        assert whole in read(path, *order)


@pytest.mark.parametrize("held", [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2, 2), (0, 0, 1, 2)])
def test_a_lost_or_repeated_piece_is_refused_even_after_sinter_has_added_the_rest(held, path, capsys):
    with pytest.raises(ValueError, match=r"line 2: this is part of a long row.* delete what is left"):
        read(path, *(PIECES[index] for index in held), OTHER)
    with pytest.raises(ValueError, match="part of a long row"):
        as_statistics(sinter.read_stats_from_csv_files(path))
    with pytest.raises(ValueError, match="part of a long row"):
        read(path, *sorted(combined(path, capsys), key=lambda line: "piece=" not in line))


def test_a_crash_at_any_byte_leaves_the_earlier_rows(path, caplog):
    earlier, text = read(path, OTHER), "".join(PIECES)
    for cut in range(1, len(text) - 1):
        assert read(path, OTHER, text[:cut]) == earlier
    assert read(path, *PIECES[:2], HEADER + "\n", OTHER) == earlier
    assert "line 2: the last row is cut off" in caplog.text


def test_a_full_histogram_fits_spreadsheet_cells_and_adds_up_in_sinter(path, capsys):
    cells = np.arange(2259)
    histogram = ft.Histogram.of_cells(cells, 10**9 + cells, 10**8 + cells, levels=1)
    counts = {"shots": int(histogram.shots.sum()), "errors": int(histogram.errors.sum())}
    full = ft.Statistics(rule="gap", decoder="ftps-gap", strong_id="a", histogram=histogram, **counts)
    with open_store(path) as store:
        store.begin()
        store.add([full])
        store.add([full])
    rows = list(csv.reader(path.read_text().splitlines()))
    assert len(rows) == 1 + 2 * 3
    assert max(len(cell) for row in rows for cell in row) <= 32_767
    assert ft.read_statistics(path) == as_statistics(sinter.read_stats_from_csv_files(path)) == [full + full]
    assert read(path, *combined(path, capsys)) == [full + full]


def test_any_keys_are_split_whole():
    keys = {f'note="é{index}': index + 1 for index in range(5000)}
    row = dataclasses.replace(to_row(ft.read_statistics(FORMAT_4)[0]), counts=keys)
    parts = pieces.split(row)
    assert max(len(next(csv.reader([part.line()]))[-1]) for part in parts) <= 32_767
    (joined,), _ = pieces.join(parts)
    assert {key: count for key, count in joined.counts.items() if not key.startswith("piece=")} == keys


def test_a_job_resumes_from_a_crash_between_pieces(path, monkeypatch):
    def collect(path):
        return ft.collect([block_task(2, 0.05)], rules=["gap", "annular:1"], shots=300, seed=1, workers=1, path=path)

    monkeypatch.setattr(pieces, "_ROOM", 300)
    expected, lines = collect(path), path.read_text().splitlines(keepends=True)
    assert len(lines) > 5
    for count in range(1, len(lines)):
        path.write_text("".join(lines[:count]))
        assert collect(path) == ft.read_statistics(path) == expected
