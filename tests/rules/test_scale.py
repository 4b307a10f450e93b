import dataclasses
import json

import numpy as np
import pymatching
import pytest
import sinter
import stim
from matplotlib.figure import Figure

import ftps_stim as ft

MEMORY = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=12, after_clifford_depolarization=0.09)
EVENTS, FLIPS = MEMORY.compile_detector_sampler(seed=1).sample(8000, separate_observables=True)
MATCHING = pymatching.Matching(MEMORY.detector_error_model())
PREDICTIONS, WEIGHTS = MATCHING.decode_batch(EVENTS, return_weights=True)
TASKS = [sinter.Task(circuit=MEMORY)]


@dataclasses.dataclass(frozen=True)
class Lightest(ft.DecoderRule):
    scale: float = 1
    shift: float = 0

    def compile(self, dem):
        def decode(events):
            predictions, weights = MATCHING.decode_batch(events, return_weights=True)
            return predictions, self.shift - self.scale * weights

        return decode


class OwnScore(Lightest):
    def score(self, soft_information):
        return np.exp(-soft_information)


class TwoLevels(Lightest):
    levels = 2

    def score(self, soft_information):
        return np.exp(-soft_information * [1, 0])


def counted(rule, **options):
    return ft.collect_recorded(EVENTS, FLIPS, circuit=MEMORY, rules=rule, **options)[0]


@pytest.fixture
def as_released(monkeypatch):
    def run(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr("ftps_stim.collection.running.options.with_compression", lambda rule: rule)
            return function(*arguments, **options)

    return run


@pytest.mark.parametrize(
    "rule", [Lightest(0.05), Lightest(), Lightest(5, 100), Lightest(100), Lightest(100, 2000), OwnScore()], ids=str
)
def test_a_confidence_on_any_scale_is_ranked_as_sorting_ranks_it(rule):
    """The bins' width moves these rates by a few per cent, and keeping shots at random by over 25%."""
    one = counted(rule)
    failed = (PREDICTIONS != FLIPS)[np.argsort(WEIGHTS), 0]
    assert ft.Curve.of(one).error_rate(0.5) == pytest.approx(failed[:4000].mean(), rel=0.06)
    assert failed[:4000].mean() < 0.8 * failed.mean()
    assert not one.ties
    policy = ft.calibrate(one, keep=0.5)
    kept = policy.compile(MEMORY, rule=rule, seed=0).select(EVENTS).keep
    assert kept.mean() == pytest.approx(0.5, abs=0.01)
    assert WEIGHTS[kept].max() < np.quantile(WEIGHTS, 0.6)


@pytest.mark.parametrize(
    "rule",
    [
        *(Lightest(1e-8), Lightest(0.05, 600), Lightest(1, 1e4), Lightest(1, -1e4), Lightest(1e12), Lightest(1, 1e12)),
        *(OwnScore(1, 1e4), OwnScore(1e-8), TwoLevels(), TwoLevels(1, 200), TwoLevels(1e-4)),
    ],
    ids=str,
)
def test_scores_that_the_bins_cannot_rank_are_labelled(rule):
    assert "shift and scale" in counted(rule).ties


def test_quiet_shots_that_truly_tie_are_not_labelled():
    class OwnGap(ft.Rule):
        def soft_information(self, shots):
            return shots.gaps()

    quiet = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.01)
    own, built_in = ft.collect([sinter.Task(circuit=quiet)], rules=[OwnGap(), "gap"], shots=10_000, seed=1)
    assert own.histogram == built_in.histogram
    assert own.histogram.shots.max() > 5000
    assert not own.ties


@pytest.mark.parametrize(("rule", "words"), [(Lightest(), "merge all scores above"), ("pymatching", "no confidence")])
def test_the_label_reaches_every_output(rule, words, as_released, ftps, tmp_path, caplog):
    path = tmp_path / "stats.csv"
    one = as_released(counted, rule, path=path)
    table = " ".join(ftps("report", path).stdout.split())
    assert f"{one.rule} (ties)" in table
    assert words in table
    assert words in json.loads(ftps("report", path, "--json").stdout)[0]["ties"]
    assert words in ftps("report", path, "--csv").stdout
    ft.plot_discard(ax := Figure().subplots(), [one])
    assert any("(ties)" in label for label in ax.get_legend_handles_labels()[1])
    assert words in ftps("calibrate", path, "--keep", 0.5, "--out", tmp_path / "policy.json").stdout
    ft.Policy.load(tmp_path / "policy.json").compile(MEMORY, rule=ft.parse_rule(rule))
    assert words in caplog.text


@pytest.mark.parametrize(("rule", "rows"), [(Lightest(0.05), [600]), (Lightest(0.6), [600]), (Lightest(), [300, 600])])
def test_a_job_goes_on_from_uncompressed_rows_only_if_they_were_ranked(rule, rows, as_released, tmp_path):
    job = {"rules": rule, "seed": 1, "path": tmp_path / "stats.csv"}
    (old,) = as_released(ft.collect, TASKS, shots=300, **job)
    assert bool(old.outdated) == (len(rows) == 2)
    assert not ft.collect(TASKS, shots=600, **job)[0].ties
    assert [one.shots for one in ft.read_statistics(job["path"])] == rows


@pytest.mark.parametrize(("rule", "rows"), [(Lightest(0.05), [600]), (Lightest(0.6), [300, 300])])
def test_uncompressed_rows_add_only_if_compression_would_not_move_them(rule, rows, as_released, tmp_path):
    paths = tmp_path / "old.csv", tmp_path / "new.csv"
    (old,) = as_released(ft.collect, TASKS, rules=rule, shots=300, seed=1, path=paths[0])
    (new,) = ft.collect(TASKS, rules=rule, shots=300, seed=2, path=paths[1])
    assert [one.shots for one in ft.read_statistics(*paths)] == rows
    if len(rows) == 1:
        assert [old + new] == ft.read_statistics(*paths)


def test_recorded_shots_in_uncompressed_rows_are_recognised(as_released, tmp_path):
    rule, path = Lightest(0.05), tmp_path / "stats.csv"
    as_released(ft.collect_recorded, EVENTS[:1000], FLIPS[:1000], circuit=MEMORY, rules=rule, path=path)
    assert [counted(rule, path=path).histogram] == [one.histogram for one in ft.read_statistics(path)]
    assert ft.read_statistics(path)[0].histogram == counted(rule).histogram
