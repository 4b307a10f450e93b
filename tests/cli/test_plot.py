import dataclasses

import numpy as np
import pytest
from synthetic import save, statistics_of

from ftps_stim.cli import plot
from ftps_stim.collection.histogram import GapHistogram
from ftps_stim.collection.storage.spans import Span

GAPS = GapHistogram.count(np.repeat([[-1.0], [2.0], [np.inf]], [100, 800, 100], axis=0))


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [
        statistics_of([900, 100], [1, errors], rule="best", metadata={"d": d, "p": p}, signed_gaps=GAPS)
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


@pytest.mark.parametrize(("name", "start"), [("a/b.png", b"\x89PNG"), ("b.PDF", b"%PDF"), ("b.svg", b"<?xml")])
def test_the_name_gives_the_format(ftps, sweep, tmp_path, name, start):
    assert ftps("plot", "--in", sweep, "--kind", "threshold", "--out", name, "--dpi", 30).returncode == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_users_text_stays_text(ftps, tmp_path):
    text = r"$\nonsense{$ 5$"
    row = statistics_of([900, 100], [1, 30], rule="_mine$^$", metadata={"name": text})
    path = save(tmp_path / "stats.csv", row)
    assert ftps("plot", path, "--out", tmp_path / "plot.svg").returncode == 0
    svg = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert "_mine" in svg
    assert "nonsense" in svg
    assert ftps("plot", path, "--kind", "scores", "--title", text, "--out", tmp_path / "plot.svg").returncode == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["error-rate", "scores", "score-errors", "overhead", "reliability"])
@pytest.mark.parametrize(("shots", "errors"), [([], []), ([10], [0]), ([1], [1])])
def test_statistics_with_next_to_nothing_are_drawn(ftps, tmp_path, drawn, kind, shots, errors):
    row = statistics_of(shots, errors, rule="best", discards=5, metadata={"p": 0.01})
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


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "plot.doc"], ".png, .pdf or .svg"),
        (["--out", "sweep.csv"], ".png, .pdf or .svg"),
        (["--kind", "scores", "--target", 0.1], "--target does nothing"),
        (["--show-gaps-in", "dB"], "--kind gaps"),
        (["--dpi", 1e6], "--dpi 1e+06"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(ftps, sweep, tmp_path, flags, message):
    before = sweep.read_bytes()
    result = ftps("plot", sweep, *flags)
    assert result.returncode == 2
    assert message in result.stderr
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
