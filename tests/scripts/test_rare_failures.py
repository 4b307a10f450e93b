import sys

import rare_failures
from support.rare_references import idling


def test_a_quick_study_writes_its_page(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["rare_failures.py", "coverage", "--share", "0.01", "--out", str(tmp_path)])
    rare_failures.main()
    text = (tmp_path / "coverage.md").read_text()
    assert text.startswith("# Against exact curves") and text.count("| hyperedges") == 10


def test_the_published_memory_has_its_distance_and_noise_on_every_qubit():
    circuit = idling(3, 2, 0.001)
    assert len(circuit.shortest_graphlike_error()) == 3
    noise = [one for one in circuit.flattened() if one.gate_args_copy() == [0.001]]
    assert sum(len(one.targets_copy()) for one in noise) == 2 * 6 * 17
