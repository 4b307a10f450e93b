import sys

import posterior_rule


def test_the_quick_study_writes_its_tables_and_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["posterior_rule.py", "--quick", "--workers", "1", "--out", str(tmp_path)])
    posterior_rule.main()
    text = (tmp_path / "tables.md").read_text()
    assert (text.count("\n## "), text.count("| `posterior` |")) == (4, 1)
    assert (tmp_path / "posterior.png").read_bytes().startswith(b"\x89PNG")
