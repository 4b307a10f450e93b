import dataclasses
import itertools
import re

import numpy as np
import pytest
from matplotlib.text import Text
from synthetic import save, statistics_of
from tilted import Tilted

from ftps_stim.analysis.failure import FailureProbability
from ftps_stim.cli import plot
from ftps_stim.collection.histogram import GapHistogram
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.statistics import read_statistics
from ftps_stim.collection.storage.spans import Span

GAPS = GapHistogram.count(np.repeat([[-1.0], [2.0], [np.inf]], [100, 800, 100], axis=0))
COST = AttemptCost(100, 0)


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        statistics_of(
            [900, 100], [1, errors], rule="best", metadata={"d": d, "p": p}, signed_gaps=GAPS, attempt_cost=COST
        )
        for d, p, errors in [(3, 0.01, 30), (3, 0.02, 60), (5, 0.01, 10), (5, 0.02, 90)]
    ]
    return save(tmp_path / "sweep.csv", *rows)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would have been saved."""
    figures = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, path, dpi: figures.append(figure))
    return figures


@pytest.mark.parametrize(
    ("kind", "panels", "x"),
    [
        ("error-rate", 4, "keep fraction"),
        ("discard", 1, "discard rate"),
        ("cost", 1, "qubit-rounds"),
        ("sweep", 1, "p"),
        ("scores", 4, "score of best"),
        ("score-errors", 4, "score of best"),
        ("gaps", 4, "signed gap (nats)"),
        ("overhead", 1, "p"),
        ("threshold", 1, "p"),
        ("reliability", 4, "predicted"),
    ],
)
def test_each_kind_has_its_panels(ftps, sweep, drawn, kind, panels, x):
    result = ftps("plot", sweep, "--kind", kind)
    assert result.returncode == 0, result.stderr
    assert [ax.get_xlabel().startswith(x) for ax in drawn[0].axes] == [True] * panels
    assert len({(ax.axis(), ax.get_xscale(), ax.get_yscale()) for ax in drawn[0].axes}) == 1
    texts = [text.get_text() for text in drawn[0].findobj(Text)]
    assert not [text for text in texts if re.search("encoding|kappa|membrane|^breakeven$|approximate", text)]


@pytest.mark.parametrize("kind", plot._KINDS)
def test_every_kind_says_when_statistics_are_approximate(ftps, sweep, drawn, kind):
    rows = [dataclasses.replace(one, approximations=("Pruned.",)) for one in read_statistics(sweep)]
    assert ftps("plot", save(sweep, *rows[::2] if kind != "threshold" else rows), "--kind", kind).returncode == 0
    assert any("approximate" in text.get_text() for text in drawn[0].findobj(Text) if text.get_visible())


@pytest.mark.parametrize("flags", ["--kind overhead", "--kind discard --size 3.4x3.5", "--kind discard --size 9 5"])
def test_the_legend_of_a_large_sweep_is_on_the_page_and_clear_of_the_data(ftps, tmp_path, drawn, flags):
    grid = itertools.product((3, 5, 7), ("si1000", "uniform"), (0.01, 0.02, 0.03))
    tasks = [{"distance": d, "depth": d, "qubits": d * d, "noise": noise, "p_error": p} for d, noise, p in grid]
    path = save(tmp_path / "stats.csv", *(statistics_of([9000, 1000], [9, 400], metadata=task) for task in tasks))
    assert ftps("plot", *flags.split(), path).returncode == 0
    (figure,) = drawn
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4
    assert not box.overlaps(figure.axes[0].get_tightbbox())
    assert not [text for text in figure.legends[0].texts if re.search("depth|qubits", text.get_text())]
    assert figure.get_figwidth() == {"overhead": 7.6, "3.4x3.5": 3.4, "5": 9}[flags.split()[-1]]


def test_group_func_names_the_curves(ftps, sweep, drawn):
    assert (
        ftps("plot", sweep, "--kind", "discard", "--group_func", "f'{rule} {m.d}'", "--where", "p=0.01").returncode == 0
    )
    assert [text.get_text() for text in drawn[0].legends[0].texts][:2] == ["best 3", "best 5"]


def test_the_rule_correlated_predicts_its_own_failures(ftps, tmp_path, drawn):
    path = save(tmp_path / "stats.csv", statistics_of([900, 100], [1, 30], rule="correlated:30"))
    assert ftps("plot", path, "--kind", "reliability").returncode == 0
    assert "correlated:30" in [text.get_text() for text in drawn[0].legends[0].texts]


@pytest.mark.parametrize(("name", "start"), [("a/b.png", b"\x89PNG"), ("b.PDF", b"%PDF"), ("b.svg", b"<?xml")])
def test_the_name_gives_the_format(ftps, sweep, tmp_path, name, start):
    assert ftps("plot", "--in", sweep, "--kind", "threshold", "--out", name, "--dpi", 30).returncode == 0
    assert (tmp_path / name).read_bytes().startswith(start)
    assert b"/Type3" not in (tmp_path / name).read_bytes()


def test_users_text_stays_text(ftps, tmp_path):
    text = r"$\nonsense{$ 5$"
    row = statistics_of([900, 100], [1, 30], rule="_mine$^$", metadata={"name": text})
    path = save(tmp_path / "stats.csv", row)
    assert ftps("plot", path, "--out", tmp_path / "plot.svg").returncode == 0
    svg = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert "_mine" in svg
    assert "nonsense" in svg
    assert ftps("plot", path, "--kind", "scores", "--title", text, "--out", tmp_path / "plot.svg").returncode == 0


@pytest.mark.parametrize(
    ("title", "shown"), [("$p^2$ at $5", r"$p^2$ at \$5"), ("$5 to $6", r"\$5 to \$6"), (r"$\no$", r"\$\no\$")]
)
def test_a_title_can_be_mathematics(ftps, sweep, drawn, title, shown):
    assert ftps("plot", sweep, "--kind", "discard", "--title", title).returncode == 0
    assert drawn[0].get_suptitle() == shown


@pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("title", ["表面", "$p$ 表面"])
def test_missing_glyphs_get_one_plain_warning(ftps, sweep, caplog, title):
    assert ftps("plot", sweep, "--kind", "discard", "--title", title, "--dpi", 30).returncode == 0
    assert ["lacks the characters '表面'" in message for message in caplog.messages] == [True]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["error-rate", "discard", "cost", "scores", "score-errors", "overhead", "reliability"])
@pytest.mark.parametrize(("shots", "errors"), [([], []), ([10], [0]), ([1], [1])])
def test_statistics_with_next_to_nothing_are_drawn(ftps, tmp_path, drawn, kind, shots, errors):
    row = statistics_of(shots, errors, rule="best", discards=5, metadata={"p": 0.01, "qubits": 9, "depth": 3})
    result = ftps("plot", save(tmp_path / "stats.csv", row), "--kind", kind)
    assert result.returncode == 0, result.stderr
    assert np.isfinite(drawn[0].axes[0].axis()).all()


def test_a_calibration_predicts_fresh_shots(ftps, tmp_path, drawn):
    earlier = statistics_of([9999, 9999], [99, 4999], spans=(Span(1, 0, 19_998),))
    fresh = statistics_of([1000, 1000], [20, 400], spans=(Span(2, 0, 2000),))
    overlapping = dataclasses.replace(fresh, spans=(Span(1, 0, 2000),))
    flags = ["--kind", "reliability", "--calibration", save(tmp_path / "earlier.csv", earlier)]
    assert ftps("plot", save(tmp_path / "fresh.csv", fresh), *flags).returncode == 0
    points = drawn[0].axes[0].containers[0].lines[0].get_xydata()
    assert points == pytest.approx(np.array([[0.00995, 0.02], [0.49995, 0.4]]))
    for stale in (earlier, overlapping):
        assert "same shots" in ftps("plot", save(tmp_path / "stale.csv", stale), *flags).stderr
    assert "--calibration FILE" in ftps("plot", tmp_path / "fresh.csv", "--kind", "reliability").stderr


def test_weighted_and_plain_shots_calibrate_each_other(ftps, tmp_path, drawn):
    weighted = Tilted(5, 0.1).statistics(1, 3000)
    ordinary = weighted.histogram.ordinary
    plain = dataclasses.replace(weighted, histogram=ordinary, spans=())
    files = [save(tmp_path / "weighted.csv", weighted), save(tmp_path / "plain.csv", plain)]
    files[1].write_text(files[1].read_text().replace("0" * 64, "1" * 64))
    for fresh, earlier in (files, files[::-1]):
        flags = ["--kind", "reliability", "--calibration", earlier, "--out", tmp_path / "plot.png"]
        assert ftps("plot", fresh, *flags).returncode == 0
    predicted = drawn[1].axes[0].containers[0].lines[0].get_xdata()
    expected = FailureProbability.fit(weighted.histogram).of_bins(ordinary.bins)
    assert expected.min() * 0.999 <= min(predicted) <= max(predicted) <= expected.max() * 1.001


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "plot.doc"], ".png, .pdf or .svg"),
        (["--out", "sweep.csv"], ".png, .pdf or .svg"),
        (["--kind", "scores", "--target", 0.1], "--target does nothing"),
        (["--show-gaps-in", "dB"], "--kind gaps"),
        (["--size", 800, 600], "--size 800 600 is not"),
        (["--size", "wide"], "--size wide is not"),
        (["--group_func", "m.d"], "--kind discard"),
        (["--kind", "discard", "--group_func", "1 +"], "--group_func '1 +' fails"),
        (["--kind", "discard", "--group_func", "{'colour': 1}"], "keys from label, color"),
        (["--dpi", 1e6], "--dpi 1e+06"),
        (["--kind", "sweep", "--x_func", "10**400"], "10**400 is beyond 1e+100"),
        (["--kind", "sweep", "--x_func", "m.p * 1e308"], "is 1e+306 for the task"),
        (["--kind", "sweep", "--xmin", 1e300, "--xmax", 1e308], "below 1e+100"),
        (["--kind", "cost", "--ymax", 1e308], "below 1e+100"),
        (["--fig_size", 10**400, 600], "is not a width and a height"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(ftps, sweep, tmp_path, flags, message):
    before = sweep.read_bytes()
    result = ftps("plot", sweep, *flags)
    assert result.returncode == 2
    assert message in result.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
