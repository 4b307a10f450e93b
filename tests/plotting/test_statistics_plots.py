import math

import numpy as np
import pytest
from synthetic import statistics_of

import ftps_stim as ft
from ftps_stim.plotting.curves import plot_overhead
from ftps_stim.plotting.figure import panels
from ftps_stim.plotting.scores import plot_score_errors, plot_scores, plot_signed_gaps


@pytest.fixture
def ax():
    return panels(1)[1][0]


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def counted(scores, failed, **fields):
    histogram = ft.Histogram.count(scores, failed)
    return ft.Statistics(rule="mine", shots=len(scores), errors=int(np.sum(failed)), histogram=histogram, **fields)


def test_the_error_rate_curve_follows_its_closed_form(ax):
    ft.plot_error_rate(ax, [statistics_of([5000, 5000], [50, 1050], metadata={"p": 0.02})])
    keep, rate = line(ax, "gap").get_data()
    assert 0.5 in keep
    assert rate == pytest.approx(np.where(keep <= 0.5, 0.01, 0.21 - 0.1 / keep))
    assert line(ax, "breakeven").get_ydata() == [0.02, 0.02]
    limit = next(area for area in ax.collections if area.get_label() == "sampling limit").get_paths()[0].vertices
    assert np.prod(limit[limit[:, 1] > 0], axis=1) == pytest.approx(1e-4)


def test_an_overhead_is_solid_hollow_or_absent_as_the_shots_support_it(ax):
    counts = {0.01: [50_000, 50_000], 0.02: [100, 99_900], 0.03: [3, 99_997]}
    plot_overhead(ax, [statistics_of(n, [0, n[1] // 2], metadata={"p": p}) for p, n in counts.items()], threshold=0.1)
    x, overhead = line(ax, "gap").get_data()
    assert x == pytest.approx([0.1, 0.2, 0.3])
    assert overhead == pytest.approx([1.96, math.nan, math.nan], nan_ok=True)
    hollow = [point for one in ax.lines if one.get_markerfacecolor() == "white" for point in one.get_xydata().tolist()]
    assert hollow == [pytest.approx([0.2, 960])]


def test_even_scores_draw_even_bars(ax):
    scores = np.linspace(0, 5, 100_000)
    plot_scores(ax, counted(scores, np.zeros(len(scores))))
    shares, edges, _ = ax.patches[0].get_data()
    assert shares.sum() == pytest.approx(1)
    assert shares[:-2] == pytest.approx(np.diff(edges)[:-2] / 5, rel=0.005)


def test_error_rate_against_score(ax):
    plot_score_errors(ax, counted(np.repeat([0.2, 0.8], 100), np.isin(np.arange(200), [0, *range(150, 200)])))
    assert ax.containers[0].lines[0].get_xydata() == pytest.approx(np.array([[0.2, 0.01], [0.8, 0.5]]), rel=0.005)


@pytest.mark.parametrize(("unit", "per_nat"), [("nats", 1), ("dB", 4.3429)])
def test_signed_gaps_are_a_density_in_the_unit_shown(ax, unit, per_nat):
    gaps = np.linspace(-10, 30, 100_000)
    plot_signed_gaps(ax, counted(gaps**2, gaps < 0, signed_gaps=ft.GapHistogram.count(gaps[:, None])), unit=unit)
    x, density = line(ax, "observable 0").get_data()
    assert x[-1] == pytest.approx(30 * per_nat, rel=0.02)
    assert density[1:-1] == pytest.approx(1 / (40 * per_nat), rel=0.01)


def test_a_curve_that_falls_within_the_last_per_cent_gets_an_axis_that_shows_it(ax):
    ft.plot_error_rate(ax, [statistics_of([10**8, 10**4], [5, 1000])])
    keep, rate = line(ax, "gap").get_data()
    assert ax.get_xscale() == "logit"
    assert np.count_nonzero(keep > 1 - 1e-4) > 50
    assert rate[-1] == pytest.approx(1005e-8, rel=1e-3)


@pytest.mark.parametrize("clean", range(990, 996))
def test_a_curve_is_drawn_however_its_keep_fractions_round(ax, clean):
    ft.plot_discard(ax, statistics_of([clean, 7, 100], [0, 3, 7]))
    discards, rates = ax.lines[1].get_data()
    assert discards[np.isfinite(rates)].max() == pytest.approx(100 / (clean + 107))
