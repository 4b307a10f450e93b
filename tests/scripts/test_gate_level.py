import lzma
import runpy
import sys
from pathlib import Path

import pytest

import ftps_stim as ft
from ftps_stim.decoding.graph.matchable import Matchable

SCRIPT = str(Path(__file__).parents[2] / "scripts/gate_level.py")
DRAWN = {"curves.png", "overheads.png", "depths.png", "tables.md"}


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(SCRIPT)


@pytest.fixture
def run(script, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT, *map(str, arguments)])
        script["main"]()

    return run


def counts(script, archive):
    return [(one.statistics.rule, one.statistics.shots, one.statistics.errors) for one in script["read"](archive)]


def test_the_quick_study_is_collected_and_redrawn(run, tmp_path):
    run("--quick", "--workers", 1, "--out", tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == DRAWN | {"sweep.csv.xz", "depths.csv.xz"}
    tables = (tmp_path / "tables.md").read_text()
    assert "| si1000 | centre | 0.001 | 3 | 0.667 |" in tables
    for name in DRAWN:
        (tmp_path / name).unlink()
    run("--quick", "--redraw", "--out", tmp_path)
    assert (tmp_path / "tables.md").read_text() == tables
    assert all((tmp_path / name).exists() for name in DRAWN)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_continued_collection_equals_an_unbroken_one(script, tmp_path, interrupted):
    jobs, continued, unbroken = script["QUICK"].sweep_jobs()[:1], tmp_path / "a.csv.xz", tmp_path / "b.csv.xz"
    script["collect"](jobs, continued, errors=5, workers=1)
    if interrupted:
        (tmp_path / "a.csv").write_bytes(lzma.decompress(continued.read_bytes()))
        continued.unlink()
    for archive in (continued, unbroken):
        script["collect"](jobs, archive, errors=10, workers=1)
    assert counts(script, continued) == counts(script, unbroken)


@pytest.mark.parametrize(("noise", "injection"), [("uniform", "corner"), ("si1000", "centre")])
def test_the_floor_is_that_of_the_whole_block(script, noise, injection):
    circuit = ft.planar_preparation(distance=5, noise=noise, p_error=0.002, injection=injection)
    whole = Matchable.of(circuit).model.floor
    assert script["floor"](noise, injection, 5, 0.002) == pytest.approx(whole)


def test_missing_statistics_and_a_quick_run_over_the_results_are_refused(run, tmp_path, capsys):
    for arguments, message in [(["--redraw", "--out", tmp_path], "sweep.csv.xz"), (["--quick"], "needs --out")]:
        with pytest.raises(SystemExit, match="2"):
            run(*arguments)
        assert message in capsys.readouterr().err
