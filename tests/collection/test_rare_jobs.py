"""Jobs under the sampler "rare", and the commands that read them."""

import csv
import dataclasses
import io
import json

import numpy as np
import pytest
import sinter
import stim
from collection_helpers import block_task, two_repetition_codes
from matplotlib.figure import Figure
from synthetic import save
from tilted import Tilted

import ftps_stim as ft
from ftps_stim.collection.running import experiment
from ftps_stim.sampling.rare.planter import Planter

P = 1e-4
FAILS = 3 * P**2 - 2 * P**3
TASK = sinter.Task(circuit=two_repetition_codes(P), json_metadata={"p": P})


def rare(task=TASK, **options):
    return ft.collect([task], **{"rules": "gap", "shots": 3000, "seed": 1, "workers": 1, "sampler": "rare"} | options)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1] < 2 * interval[0]


def test_a_seed_gives_the_same_weights_however_the_job_is_cut(tmp_path):
    task, path, rules = block_task(p_error=0.002), tmp_path / "stats.csv", ["gap", "nested"]
    whole = rare(task, rules=rules)
    rare(task, shots=300, path=path)
    rare(task, rules=rules, shots=1100, path=path)
    # A kill can tear the last row.
    path.write_bytes(path.read_bytes()[:-500])
    assert rare(task, rules=rules, path=tmp_path / "more.csv", existing=path) == whole
    assert rare(task, rules=rules, path=path) == whole == ft.read_statistics(path)
    with pytest.raises(ValueError, match="of seed 1 are there twice"):
        whole[0] + whole[0]


def test_a_slow_sampler_is_built_once(monkeypatch):
    built, build = [], Planter.__init__
    monkeypatch.setattr(experiment, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(Planter, "__init__", lambda *given, **named: built.append(1) or build(*given, **named))
    tasks = [sinter.Task(circuit=TASK.circuit, json_metadata=index) for index in range(3)]
    assert len(ft.collect(tasks, rules="gap", shots=300, workers=1, sampler="rare")) == len(built) == 3


def test_plain_and_weighted_shots_of_a_task_stay_apart_in_one_file(tmp_path):
    path = tmp_path / "stats.csv"
    (plain,), (weighted,) = rare(sampler="auto", path=path), rare(path=path)
    assert (plain.shots, plain.weighted, weighted.shots, weighted.weighted) == (3000, False, 3000, True)
    assert ft.read_statistics(path) == [plain, weighted]
    assert [one.errors for one in sinter.read_stats_from_csv_files(path)] == [0, 0]
    assert holds(ft.Curve.of(weighted).uncut_interval(0.999), 2 * FAILS)


def test_max_errors_is_the_precision_of_that_many_plain_errors(tmp_path):
    (one,) = rare(shots=10**12, max_errors=400)
    assert 400 <= ft.Curve.of(one).effective_errors(1) < 1000
    rare(shots=one.shots // 3, path=tmp_path / "stats.csv")
    assert rare(shots=10**9, max_errors=400, path=tmp_path / "stats.csv") == [one]
    with pytest.raises(ValueError, match="weighted shots are too many"):
        rare(shots=10**12)


def test_hard_discards_by_detector_and_by_observable():
    circuit = two_repetition_codes(0.1) + stim.Circuit("X_ERROR(0.3) 6 \n M 6 \n DETECTOR rec[-1]")
    masks = {"postselection_mask": np.array([16], np.uint8), "postselected_observables_mask": np.array([2], np.uint8)}
    (one,) = rare(sinter.Task(circuit=circuit, **masks), shots=20_000)
    curve, (row,) = ft.Curve.of(one), ft.report(one)
    assert holds(curve.keep_interval(1, 0.999), 0.7 * (1 - 0.028)) and holds(curve.uncut_interval(0.999), 0.028)
    assert (row["discards"], row["errors"], row["doubts"]) == (round(20_000 * (1 - curve.largest_keep)), None, "")


def test_a_job_warns_of_weights_that_are_wrong(monkeypatch, caplog):
    rare()
    assert not caplog.text
    strike = Planter.strike

    def doubled(*arguments):
        batch = strike(*arguments)
        return batch._replace(weights=dataclasses.replace(batch.weights, values=2 * batch.weights.values))

    monkeypatch.setattr(Planter, "strike", doubled)
    rare()
    assert "p=0.0001 under gap: The mean weight is" in caplog.text


def test_the_commands_take_weighted_shots(ftps, tmp_path):
    path = tmp_path / "stats.csv"
    job = [
        "collect",
        "--distance",
        3,
        "--p-error",
        1e-4,
        "--rules",
        "best",
        "--seed",
        1,
        "--shots",
        4000,
        "--out",
        path,
    ]
    ftps(*job)
    assert "--sampler rare" in ftps("report", path).stdout
    assert "4,000 weighted shots" in ftps(*job, "--sampler", "rare").stdout
    text = ftps("report", path).stdout
    assert "best (rare)" in text and "--sampler rare" not in text
    assert "sampler: plain, rare" in ftps("calibrate", path, "--keep", 1).stderr
    chosen = [path, "--where", "sampler=rare"]
    assert json.loads(ftps("calibrate", *chosen, "--keep", 1).stdout)["rule"] == "best"
    assert "Best plan" in ftps("plan", *chosen, "--p-init", 1e-3, "--target", 1e-6).stdout
    for kind in ("discard", "error-rate", "scores", "score-errors", "gaps", "overhead", "threshold", "reliability"):
        assert ftps("plot", *chosen, "--kind", kind, "--dpi", 10, "--out", tmp_path / "a.png").returncode == 0


def test_an_unsettled_estimate_is_marked_everywhere(ftps, tmp_path):
    one = Tilted(15, 0.02).statistics(1, 4000)
    asked = ["report", save(tmp_path / "stats.csv", one), "--discard", 1e-6, 0.5]
    text = ftps(*asked).stdout
    assert text.count(" ?") == 1 and "? Unsettled" in text
    (row,) = json.loads(ftps(*asked, "--json").stdout)
    assert [row["eer_unsettled"], *(kept["eer_unsettled"] for kept in row["kept"])] == [False, False, True]
    (row,) = csv.DictReader(io.StringIO(ftps(*asked, "--csv").stdout))
    assert [row[f"error_rate_discard_{rate}_unsettled"] for rate in (1e-6, 0.5)] == ["False", "True"]

    ft.plot_discard(ax := Figure().add_subplot(), one)
    solid, dotted = (dict(line.get_xydata()[np.isfinite(line.get_ydata())].tolist()) for line in ax.lines[:2])
    assert ft.Curve.of(one).is_settled(1 - np.array(list(solid))).all() and max(dotted) > max(solid)
    assert "unsettled" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize("plot", [ft.plot_discard, ft.plot_error_rate])
def test_plain_shots_are_points_over_the_weighted_curve(plot):
    task = block_task(p_error=0.01)
    (plain,), (weighted,) = rare(task, sampler="stim"), rare(task)
    plot(ax := Figure().add_subplot(), [plain, weighted])
    ((points, *_),) = ax.containers
    x, rates = points.get_xydata().T
    assert rates == pytest.approx(ft.Curve.of(plain).error_rate(1 - x if plot is ft.plot_discard else x))
    assert [points.get_color()] == [line.get_color() for line in ax.lines if line.get_label() == "gap (rare)"]
    assert {"gap (rare)", "plain shots"} <= set(ax.get_legend_handles_labels()[1])
