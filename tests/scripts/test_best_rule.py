import sys

import best_rule
import numpy as np
import oracles
import pytest
from support.maximum_likelihood import flip_probabilities

import ftps_stim as ft
from ftps_stim.decoding.graph.matchable import Matchable


@pytest.mark.parametrize(
    "circuit",
    [
        ft.six_ring_preparation(distance=3, depth=1, p_error=0.05),
        ft.planar_preparation(distance=3, depth=1, p_error=0.1),
    ],
)
def test_maximum_likelihood_matches_a_sum_over_all_errors(circuit):
    errors, _ = oracles.errors_of(circuit.detector_error_model())
    costs = oracles.class_costs(errors, circuit.num_detectors, 2, lambda a, b: -np.logaddexp(-a, -b))
    shots = circuit.compile_detector_sampler(seed=0).sample(50)
    chances = np.exp(-costs[:, shots @ (1 << np.arange(circuit.num_detectors))])
    expected = np.column_stack([chances[1] + chances[3], chances[2] + chances[3]]) / chances.sum(axis=0)[:, None]
    np.testing.assert_allclose(flip_probabilities(Matchable.of(circuit).graph, shots), expected)


def test_the_quick_study_writes_its_tables_and_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["best_rule.py", "--quick", "--workers", "1", "--out", str(tmp_path)])
    best_rule.main()
    assert (tmp_path / "tables.md").read_text().count("| 6-ring, L = ") == 3
    assert (tmp_path / "best.png").read_bytes().startswith(b"\x89PNG")
    assert {one.rule for one in ft.read_statistics(tmp_path / "stats.csv")} == set(best_rule.RULES)
