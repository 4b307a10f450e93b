import sys

import correlated_rules
import cultivation
import pytest
import stim

import ftps_stim as ft


def test_the_quick_study_of_correlations_has_every_table(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["correlated_rules.py", "--quick", "--out", str(tmp_path)])
    correlated_rules.main()
    text = (tmp_path / "tables.md").read_text()
    assert (text.count("\n## "), text.count("| `correlated` |")) == (4, 6)


def test_the_cultivation_study_runs_on_a_folder(tmp_path, monkeypatch):
    circuit = stim.Circuit("""
        X_ERROR(0.05) 0 1 2
        E(0.1) X0 X3 X4 X5
        M 3 4 5 0 1 2
        DETECTOR(0, 0, 0) rec[-3] rec[-2]
        DETECTOR(1, 0, 0) rec[-2] rec[-1]
        DETECTOR(2, 0, 0, 1) rec[-4]
        DETECTOR(3, 0, 0, 1) rec[-5]
        DETECTOR(4, 0, 0, 1) rec[-6]
        DETECTOR(5, 0, 0, 1) rec[-6]
        OBSERVABLE_INCLUDE(0) rec[-3]
    """)
    circuit.to_file(tmp_path / "c=rp2,d1=3,p=0.001.stim")
    job = [tmp_path, "--out", tmp_path / "out", "--share", 0.01, "--workers", 1]
    monkeypatch.setattr(sys, "argv", ["cultivation.py", *map(str, job)])
    cultivation.main()
    gap, *others = ft.read_statistics(tmp_path / "out/stats.csv")
    # Two or three of the three bits flip; five standard deviations.
    expected = (gap.shots - gap.discards) * (3 * 0.05**2 - 2 * 0.05**3)
    assert len(others) == 3 and abs(gap.errors - expected) < 5 * expected**0.5
    weighted = ft.Curve.of(others[1])
    assert weighted.error_rate(weighted.largest_keep) == pytest.approx(expected / (gap.shots - gap.discards), rel=0.25)
    assert "## rp2, d1 = 3" in (tmp_path / "out/tables.md").read_text()
    assert (tmp_path / "out/cultivation.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_marks_what_a_report_calls_unsettled():
    weighted = [one for one in ft.read_statistics(cultivation.RESULTS / "stats.csv") if one.weighted]
    cells = {}
    for one in (one for one in weighted if one.metadata["d1"] == 5):
        if (cell := cultivation.attempts(one, 2e-9)) != "not shown":
            cells[one.rule] = "?" in cell
            assert cells[one.rule] == ft.report(one, target=2e-9)[0]["breakeven_overhead_unsettled"]
    assert cells
