import csv
import decimal
import io
import json

import numpy as np
import pytest
import sinter
from matplotlib.figure import Figure
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.analysis.failure_units import Conversion
from ftps_stim.cli import plot
from ftps_stim.collection.rounds import AttemptCost

ROUNDS = ["--failure_units_per_shot_func", "m.r"]


def piece(rate, pieces, values=1):
    return sinter.shot_error_rate_to_piece_error_rate(float(rate), pieces=pieces, values=values)


def memory(d, p, errors):
    fields = {"metadata": {"d": d, "r": 3 * d, "p": p}, "floor": 1e-4, "attempt_cost": AttemptCost(100, 0)}
    return statistics_of([9000, 1000], [20, errors], rule="best", **fields)


@pytest.fixture
def sweep(tmp_path):
    points = [(3, 0.01, 300), (3, 0.02, 600), (5, 0.01, 100), (5, 0.02, 900)]
    return save(tmp_path / "sweep.csv", *(memory(*point) for point in points))


@pytest.mark.parametrize("values", [1, 2, 12])
@pytest.mark.parametrize("pieces", [0.5, 1, 2, 33])
def test_rates_convert_as_in_sinter_and_keep_their_digits(pieces, values):
    convert, rates = Conversion(pieces, values), np.array([0, 1e-5, 0.01, 0.3, 0.5, 0.6, 0.99, 1])
    assert convert(rates) == pytest.approx([piece(rate, pieces, values) for rate in rates], rel=1e-8, abs=0)
    assert convert.to_shot(convert(0.01)) == pytest.approx(0.01, rel=1e-12)
    with decimal.localcontext(prec=60):
        for rate in (1e-12, 1e-16, 1e-20):
            one = 1 - (1 - decimal.Decimal(rate)) ** (1 / decimal.Decimal(values))
            exact = 1 - ((1 + (1 - 2 * one) ** (1 / decimal.Decimal(pieces))) / 2) ** values
            assert convert(rate) == pytest.approx(float(exact), rel=1e-13, abs=0)


def test_a_report_converts_every_rate_and_names_the_unit(ftps, sweep):
    flags = ["--failure-units-per-shot-func", "m.r", "--failure_values_func", 2, "--failure-unit-name", "cycle"]
    statistics = ft.read_statistics(sweep)
    rows = list(csv.DictReader(io.StringIO(ftps("report", sweep, "--keep", 0.95, "--csv", *flags).stdout)))
    objects = json.loads(ftps("report", sweep, "--keep", 0.95, "--json", *flags).stdout)
    for shot, row, found in zip(ft.report(statistics, keep=0.95), rows, objects, strict=True):
        for key, value in shot.items():
            if name := next(filter(key.startswith, ["error_rate", "floor", "target"]), None):
                converted = float(row[key.replace(name, f"{name}_per_cycle")])
                assert converted == pytest.approx(piece(value, shot["r"], 2))
            elif isinstance(value, float):
                assert float(row[key]) == value
        assert found["kept"][0]["eer_per_cycle"] == float(row["error_rate_per_cycle_keep_0.95"])
        assert found["floor_per_cycle"] == float(row["floor_per_cycle"])
    text = ftps("report", sweep, "--where", "d=3", "--where", "p=0.01", *ROUNDS).stdout
    assert "error rate per round, all kept" in text
    assert f"{piece(0.032, 9):#.4g}" in text
    assert f"breakeven at an error rate per round of {piece(0.01, 9):g}" in text


def test_a_target_is_in_the_unit_that_is_shown():
    one, target = memory(3, 0.01, 300), piece(0.02, 9)
    (row,) = ft.report(one, target=target, failure_units_per_shot_func=lambda stat: stat.json_metadata["r"])
    assert row["target_per_round"] == target
    assert row["breakeven_overhead"] == pytest.approx(ft.report(one, target=0.02)[0]["breakeven_overhead"])


def heights(ax):
    """Those of all lines, points, bars and bands that stand for a rate."""
    lines = [line.get_ydata() for line in ax.lines if not line.get_label().startswith(("as pre", "cross"))]
    paths = [path.vertices[:, 1] for marks in ax.collections for path in marks.get_paths()]
    return np.concatenate([np.asarray(values, dtype=float) for values in [*lines, *paths]])


@pytest.mark.parametrize("kind", ["error-rate", "discard", "cost", "sweep", "score-errors", "threshold", "reliability"])
def test_each_plot_of_error_rates_converts_all_that_it_draws(kind, ftps, sweep, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, path, dpi: figures.append(figure))
    chosen = [] if kind == "threshold" else ["--where", "d=3"]
    for flags in ([], ["--failure_units_per_shot_func", 9]):
        assert ftps("plot", sweep, "--kind", kind, "--out", tmp_path / "plot.png", *chosen, *flags).returncode == 0
    shots, rounds = (figure.axes[0] for figure in figures)
    assert rounds.get_ylabel() == shots.get_ylabel() + " per round"
    expected = [rate if np.isnan(rate) else piece(rate, 9) for rate in heights(shots)]
    assert len(expected) >= 3
    assert heights(rounds) == pytest.approx(expected, nan_ok=True)


def test_each_curve_has_its_own_rounds():
    ax, statistics = Figure().add_subplot(), [memory(3, 0.01, 300), memory(5, 0.01, 300)]
    ft.plot_discard(ax, statistics, scale="linear", failure_units_per_shot_func=lambda stat: stat.metadata["r"])
    tops = [np.nanmax(line.get_ydata()) for line in ax.lines if line.get_label().startswith("d=")]
    assert tops == pytest.approx([piece(0.032, 9), piece(0.032, 15)])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["report", "--failure_units_per_shot_func", "m.rounds"], "gives None for the task [d=3 p=0.01 r=9]"),
        (["report", "--failure_units_per_shot_func", "0"], "must give a positive number"),
        (["report", "--failure_units_per_shot_func", "10**400"], "must give a positive number"),
        (["report", *ROUNDS, "--failure_values_func", "'2'"], "failure_values_func gives '2'"),
        (["report", "--failure_unit_name", "round"], "does nothing without failure_units_per_shot_func"),
        (["plot", "--kind", "scores", *ROUNDS], "does nothing to --kind scores"),
    ],
)
def test_bad_units_are_refused(flags, message, ftps, sweep):
    result = ftps(flags[0], sweep, *flags[1:])
    assert result.returncode == 2
    assert message in result.stderr
