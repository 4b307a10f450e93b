import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import ftps_stim as ft
from ftps_stim.collection.storage.identity import circuit_id

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def script():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "scripts")
        yield importlib.import_module


@pytest.fixture(scope="module")
def results(script):
    return script("support.paper_points").Results(ROOT / "results")


@pytest.fixture(scope="module")
def readings():
    return json.loads((ROOT / "results" / "readings.json").read_text(encoding="utf-8"))


def test_a_quick_collection_resumes_and_can_be_drawn(script, tmp_path):
    def collect():
        script("collect_results").main(["--quick", "--out", str(tmp_path)])
        return {path.name: path.read_bytes() for path in tmp_path.glob("*.csv")}

    first = collect()
    assert first.keys() == {
        path.name for kind in ("memory", "preparation") for path in ROOT.glob(f"results/{kind}_*.csv")
    }
    torn = tmp_path / "memory_pauli.csv"
    whole = ft.read_statistics(torn)
    torn.write_bytes(first[torn.name][:-20])
    again = collect()
    assert ft.read_statistics(torn) == whole
    assert again | {torn.name: b""} == first | {torn.name: b""}

    # One figure from each function that draws statistics; the others differ only in their rule or ray.
    chosen = ["3", "4", "7", "12", "thresholds", "headline"]
    out = tmp_path / "figures"
    script("make_figures").main(["--results", str(tmp_path), "--out", str(out), "--dpi", "30", "--only", *chosen])
    assert [np.asarray(Image.open(path).convert("L")).std() > 5 for path in out.iterdir()] == [True] * len(chosen)


def test_every_figure_is_committed_and_its_statistics_are_there(script, results):
    points = script("support.paper_points")
    assert {path.stem for path in ROOT.glob("results/figures/*.png")} >= set(script("make_figures").FIGURES)
    for ray, distance, rules in [
        (points.PAULI, 8, points.ALL_RULES),
        (points.PAULI, 4, ft.PAPER_RULES),
        (points.EQUAL, 8, ft.PAPER_RULES),
        (points.LOSSY, 8, ft.PAPER_RULES),
    ]:
        for fraction in points.FRACTIONS:
            found = results.point(ray, fraction, rules, distance=distance)
            assert [one.shots >= 100_000 for one in found] == [True] * len(rules)


def test_the_results_are_of_todays_block(script, results):
    points = script("support.paper_points")
    for ray in (points.PAULI, points.EQUAL, points.LOSSY):
        (stored,) = results.point(ray, 0.6, ["gap"])
        assert stored.circuit_id == circuit_id(ray.block(0.6 * ray.threshold, distance=8).circuit())


def test_the_page_is_current(script, results):
    committed = (ROOT / "results" / "paper.md").read_text(encoding="utf-8")
    assert script("make_paper_page").page(results) == committed, "Run scripts/make_paper_page.py."


def test_the_results_agree_with_a_separate_calculation(script, results):
    """Its overheads near 2 are good to 0.03."""
    points = script("support.paper_points")

    def overhead(ray, fraction, rule, distance=8):
        (one,) = results.point(ray, fraction, [rule], distance=distance)
        return ft.Curve.of(one).breakeven(one.metadata["p_error"]).overhead

    assert overhead(points.PAULI, 0.6, "gap") == pytest.approx(2.31, abs=0.06)
    assert overhead(points.PAULI, 0.6, "radial:0.1") == pytest.approx(1.79, abs=0.06)
    assert 75 < min(overhead(points.PAULI, 0.6, rule) for rule in points.ANNULAR) < 400
    assert overhead(points.PAULI, 1, "gap") is None
    assert overhead(points.PAULI, 1, "radial:0.1") == pytest.approx(16, rel=0.25)
    assert overhead(points.PAULI, 1, "gap", distance=4) == pytest.approx(6.3, abs=0.2)
    assert 5 < overhead(points.PAULI, 1, "radial:0.1", distance=4) < 7
    assert overhead(points.EQUAL, 0.6, "gap") == pytest.approx(2.49, abs=0.15)
    assert overhead(points.EQUAL, 0.6, "radial:0.1") == pytest.approx(1.85, abs=0.15)


def test_the_thresholds_are_as_near_the_published_ones_as_the_page_says(script, results):
    for ray in script("support.paper_points").RAYS:
        found = results.memory(ray).threshold()
        assert found.value == pytest.approx(ray.threshold, rel=0.015)
        assert (found.interval[0] < ray.threshold < found.interval[1]) == ray.name.endswith("_to_1")


def test_the_readings_say_what_the_page_concludes(readings):
    def allows(row, rule, value):
        low, high = row[f"{rule}_interval"]
        return low - 0.005 <= value <= (high or np.inf) + 0.005

    matching = [row["reading"] for row in readings["gap"] if allows(row, "gap", 2.08)]
    assert [("nested" in name, "linear" in name) for name in matching] == [(True, False), (False, True)]
    assert all(row["annular_interval"][0] > 82 for row in readings["annular"])
    for row in readings["failure"] + readings["block"]:
        assert not (allows(row, "radial", 1.78) and (row["annular"] < 60 or allows(row, "gap", 2.08)))
    assert [row["reached"] for row in readings["spread"] if row["rule"] == "gap"] == [0]


def test_the_readings_script_agrees_with_the_packages_rules(script):
    readings = script("other_readings")
    block, circuit = readings.Block(distance=4), ft.six_ring_preparation(distance=4, p_error=readings.P)
    events = circuit.compile_detector_sampler(seed=1).sample(300)
    scores = ft.Scorer(circuit, ["annular:1", "radial:0.1"]).scores(events)
    weights = block.annular_weights()[readings.OURS][:, readings.ALPHAS.index(1)]
    assert events @ weights == pytest.approx(scores["annular:1"][:, 0])
    gaps = ft.GapDecoder.from_dem(block.model(0.1), merge=False).decode_batch(events).gaps
    assert np.exp(-gaps).sum(axis=1) == pytest.approx(scores["radial:0.1"][:, 0], rel=1e-4)


def test_the_readings_script_runs(script, tmp_path, readings):
    script("other_readings").main(["--out", str(tmp_path / "readings.json"), "--shots", "300", "--runs", "1"])
    fresh = json.loads((tmp_path / "readings.json").read_text(encoding="utf-8"))
    for table in ("failure", "gap", "annular", "spread", "block"):
        assert [row["reading"] for row in fresh[table]] == [row["reading"] for row in readings[table]]
