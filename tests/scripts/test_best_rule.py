import sys

import best_rule

import ftps_stim as ft


def test_the_quick_study_writes_its_tables_and_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["best_rule.py", "--quick", "--workers", "1", "--out", str(tmp_path)])
    best_rule.main()
    assert (tmp_path / "tables.md").read_text().count("| 6-ring, L = ") == 3
    assert (tmp_path / "best.png").read_bytes().startswith(b"\x89PNG")
    assert {one.rule for one in ft.read_statistics(tmp_path / "stats.csv")} == set(best_rule.RULES)
