import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.cli import plot


@pytest.fixture
def draw(ftps, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, path, dpi: figures.append(figure))

    def run(rows, *flags):
        result = ftps("plot", save(tmp_path / "stats.csv", *rows), "--kind", "sweep", *flags)
        return result.stderr if result.returncode else figures[-1]

    return run


def one(errors, **task):
    """Discarding a tenth leaves `errors` in 900,000."""
    return statistics_of([900_000, 50_000, 50_000], [errors, 0, 5000], rule=task.pop("rule", "gap"), metadata=task)


def lines(ax):
    named = (line for line in ax.lines if len(line.get_xdata()) and line.get_linestyle() != "None")
    return {line.get_label().lstrip("_"): line.get_xydata().tolist() for line in named}


GRID = [one(90 * d * k, d=d, r=3 * d, p=k / 1000) for d, k in itertools.product((3, 5), (4, 1, 2))]


@pytest.mark.parametrize("flags", [[], ["--x_func", "m.p"], ["--x_func", "metadata['p']"]])
def test_a_line_for_each_distance_at_the_discard_rate(draw, flags):
    (ax,) = draw(GRID, "--discard", 0.1, *flags).axes
    assert lines(ax) == {f"d={d}": [pytest.approx([k / 1000, d * k * 1e-4]) for k in (1, 2, 4)] for d in (3, 5)}
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("p", "log", "log")
    assert "10% discarded" in ax.get_ylabel()


def test_rounds_that_follow_the_distance_break_no_line(draw):
    (ax,) = draw(GRID, "--x_func", "m.d**2", "--group_func", "f'at {m.p}'").axes
    expected = {f"at {k / 1000}": [pytest.approx([d * d, 0.005 + 9e-5 * d * k]) for d in (3, 5)] for k in (1, 2, 4)}
    assert lines(ax) == expected


def test_words_and_keys_that_move_together(draw):
    (ax,) = draw([one(900, noise="$b$"), one(90, noise="a")], "--discard", 0.1).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"\$b\$", "a"]
    (ax,) = draw([one(90 * k, p=k / 100, p_erasure=k / 10) for k in (1, 2)], "--x_func", "m.p").axes
    assert [len(points) for points in lines(ax).values()] == [2]


def test_few_failures_are_hollow_or_only_a_bound(draw):
    (ax,) = draw([one(errors, d=d) for d, errors in [(3, 900), (5, 6), (7, 1), (9, 0)]], "--discard", 0.2).axes
    assert np.isnan(lines(ax)["gap"])[:, 1].tolist() == [False, True, True, True]
    marks = {line.get_markerfacecolor(): line.get_xydata() for line in ax.lines if len(line.get_xdata())}
    assert marks["white"].tolist() == [pytest.approx([5, 6 / 9e5])]
    assert marks["none"][:, 0].tolist() == [7, 9] and (marks["none"][:, 1] > 3.6 / 9e5).all()


def test_a_panel_for_each_discard_rate(draw):
    assert [ax.get_ylabel() for ax in draw(GRID, "--discard", 0, 0.1).axes] == [
        "logical error rate",
        "logical error rate, 10% discarded",
    ]


def test_refusals(draw):
    assert "q is None for the task [d=3" in draw(GRID, "--x_func", "m.q")
    assert "on one line against p" in draw(GRID, "--group_func", "m.p")
    assert "nothing is swept" in draw(GRID[:1])
    late = [statistics_of([500], [50], discards=500, metadata={"d": d}) for d in (3, 5)]
    assert "alone discards 50.00%" in draw(late, "--discard", 0.1)


def test_an_axis_takes_a_typed_label(draw):
    (ax,) = draw(GRID, "--x_func", "m.d", "--xaxis", "[log]$d$").axes
    assert (ax.get_xlabel(), ax.get_xscale()) == ("$d$", "log")


def test_python_sweeps_any_key_of_the_metadata():
    statistics = [statistics_of([1000], [errors], metadata={"n": n, "p": 0.1}) for n, errors in [(2, 300), (4, 100)]]
    for against in (None, "n"):
        ax = Figure().add_subplot()
        ft.plot_sweep(ax, iter(statistics), against=against)
        assert ax.get_xlabel() == "n"
        assert ax.lines[0].get_xydata().tolist() == [[2, 0.3], [4, 0.1]]
