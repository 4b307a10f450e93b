import shutil
import sys

import pytest
import t_gates
from density_matrix import outcomes
from learned_failures import main
from support.t_circuits import exact_rate
from t_circuits import checked_state

import ftps_stim as ft


def run(monkeypatch, *words):
    monkeypatch.setattr("logging.disable", lambda _: None)
    monkeypatch.setattr(sys, "argv", ["t_gates.py", *map(str, words)])
    main(t_gates.STUDIES, t_gates.RESULTS, t_gates.__doc__)


def test_the_series_gives_the_published_exact_rates():
    rates = [exact_rate(3, 1e-3), exact_rate(3, 5e-3), exact_rate(5, 1e-3), exact_rate(5, 2e-3)]
    assert rates == pytest.approx([8.98279e-7, 8.48926e-5, 3.32843e-9, 5.17510e-8], rel=1e-4)


def test_a_page_comes_from_the_committed_runs(tmp_path, monkeypatch):
    shutil.copy(t_gates.RESULTS / "runs.jsonl", tmp_path)
    run(monkeypatch, "before-escape", "--data", tmp_path, "--out", tmp_path, "--seeds")
    assert (tmp_path / "before-escape.md").read_text() == (t_gates.RESULTS / "before-escape.md").read_text()


def test_a_cost_keeps_its_mark_and_is_drawn(tmp_path):
    found = t_gates.matching(t_gates.RESULTS / "stats.csv", "graft-t", 5, 0.001, ["gap", "gap@22"], weighted=True)
    marks = [ft.report(one, target=3e-8)[0]["breakeven_overhead_unsettled"] for one in found]
    assert [["?" in cell for cell in t_gates.costs(one, 3e-8)] for one in found] == [[mark, mark] for mark in marks]
    t_gates.draw(found[:1], [found[0].floor], tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_a_stopped_job_goes_on_at_the_noise_asked_for(tmp_path):
    (tmp_path / "t_gates").mkdir()
    checked_state(0.001).to_file(tmp_path / "t_gates/c=ungrown,d1=3,p=0.001.stim")
    runs = t_gates.Runs(tmp_path, tmp_path / "runs.jsonl", 1, None)
    for shots in 1000, 3000, 2000:
        (found,) = t_gates.collected(runs, "ungrown", 3, 0.02, "stim", ["posterior"], shots)
    passes = outcomes(checked_state(0.02)).reshape(2, -1)[:, 0].sum()
    assert found.shots == 3000
    assert found.discards == pytest.approx(3000 * (1 - passes), abs=135)  # five standard deviations
