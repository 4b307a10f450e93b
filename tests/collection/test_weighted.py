"""Format 3: sums of weights that stay exact, short and valid under stock sinter."""

import collections
import dataclasses
import functools
import math
import operator
from pathlib import Path

import numpy as np
import pytest
import sinter
from tilted import Tilted, weighted_statistics

import ftps_stim as ft
from ftps_stim.collection.histogram import bin_shape
from ftps_stim.collection.statistics import as_statistics, to_row
from ftps_stim.collection.storage.rows import HEADER
from ftps_stim.collection.sums import Sums
from ftps_stim.rules.bins import score_bins
from ftps_stim.sampling.sampler import Weights

FORMAT_3 = Path(__file__).with_name("format_3.csv")
CODE = Tilted(11, 0.001)


def write(path, *statistics):
    path.write_text(HEADER + "\n" + "".join(to_row(one).line() for one in statistics))
    return path


def test_format_3_opens():
    """The weighted row holds successes of weight 2, 1.5 and 0.5, and failures of 3e-40, 4e-40 and 2e-10."""
    weighted, plain = ft.read_statistics(FORMAT_3)
    assert (plain.weighted, plain.edges, plain.digest) == (False, 2, "0a1b2c3d")
    assert repr(weighted) == "<Statistics 'gap' of d=3: 8 weighted shots, 1 effective errors>"
    assert weighted.spans == (("rare:7", 0, 8),)
    curve = ft.Curve.of(weighted)
    assert curve.keep_fractions == pytest.approx([3.5 / 8, 4 / 8])
    assert curve.error_rate(np.array([0.2, 0.5])) == pytest.approx([7e-40 / 3.5, 2e-10 / 4], rel=1e-9, abs=0)
    assert curve.effective_errors(0.2) == pytest.approx(49 / 25)


def test_learned_shots_of_format_4_open():
    """Two batches, of credit 1/4 and 1/2, whose successes weigh 4 each. Their failures weigh 8e-10 and 2e-10, and the
    walkers say that they miss 80% and 20%.
    """
    (statistics,) = ft.read_statistics(FORMAT_3.with_name("format_4_learned.csv"))
    curve = ft.Curve.of(statistics)
    assert curve.error_rate(1) == pytest.approx((8e-10 / 4 + 2e-10 / 2) / 3, rel=1e-6, abs=0)
    assert statistics.histogram.missed() == pytest.approx(np.array([[0, 0], [0, 0.4]]))
    assert "second method" in curve.why_unsettled(1)


def test_sums_are_precise_at_any_size_and_the_same_in_any_order():
    rng = np.random.default_rng(1)
    places, dither = rng.integers(150, size=20_000), rng.random(20_000)
    terms = 10.0 ** (rng.uniform(-15, 0, len(places)) - places * 0.9)
    whole = Sums.of(places, terms, dither=dither)
    assert whole.dense(150) == pytest.approx(np.bincount(places, terms), rel=0.02, abs=0)
    for _ in range(3):
        parts = [Sums.of(places[own], terms[own], dither=dither[own]) for own in np.split(rng.permutation(20_000), 200)]
        assert functools.reduce(lambda *pair: Sums.total(pair), parts) == Sums.total(parts) == whole


def test_many_light_terms_beside_a_heavy_one_are_not_rounded_away():
    terms = np.append(1.0, np.full(200_000, 2e-6))
    found = Sums.of(np.zeros(len(terms), dtype=int), terms, dither=np.random.default_rng(2).random(len(terms)))
    assert found.dense(1)[0] == pytest.approx(1.4, abs=0.01)


def test_rows_add_in_sinter_as_they_do_here(tmp_path):
    parts = [CODE.statistics(seed, shots) for seed, shots in enumerate([1, 30, 300, 3000])]
    path = write(tmp_path / "stats.csv", *parts)
    (combined,) = sinter.read_stats_from_csv_files(path)
    assert as_statistics(combined) == ft.read_statistics(path) == [functools.reduce(operator.add, parts[::-1])]
    # Half of the shots fail, but sinter sees only those in which nothing was planted.
    assert (combined.shots, combined.errors) == (3331, 0)
    assert 500 < combined.shots - combined.discards < 800


@pytest.mark.parametrize(("levels", "filled"), [(1, 2259), (2, 2000)])
def test_a_row_with_weights_of_every_size_in_thousands_of_bins_fits_sinters_field(levels, filled, tmp_path):
    rng, counts = np.random.default_rng(3), collections.Counter()
    for _ in range(2):
        cells, failed = rng.integers(filled, size=10**5), rng.random(10**5) < 0.5
        bins = np.unravel_index(cells, bin_shape(levels))
        scores = np.transpose([own.centres[index] for own, index in zip(score_bins(levels), bins, strict=True)])
        values = 10 ** (rng.uniform(-3, 0.9, 10**5) - 40 * failed * (1 - cells / filled))
        weights = Weights(values=values, ordinary=~failed, dither=rng.random(10**5))
        counts += to_row(weighted_statistics(scores, failed, weights)).counts
    row = sinter.TaskStats(strong_id="a", decoder="b", json_metadata=None, shots=1, custom_counts=counts)
    (tmp_path / "stats.csv").write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    assert sinter.read_stats_from_csv_files(tmp_path / "stats.csv") == [row]


def test_weighted_and_plain_shots_never_add(tmp_path):
    weighted = CODE.statistics(1, 100)
    plain = dataclasses.replace(weighted, histogram=weighted.histogram.ordinary)
    for first, second in [(weighted, plain), (plain, weighted)]:
        with pytest.raises(ValueError, match="cannot be added"):
            first + second
        with pytest.raises(ValueError, match="Weighted shots and plain ones"):
            first.histogram + second.histogram
        assert first != second
    path = write(tmp_path / "stats.csv", weighted, plain)
    with pytest.raises(ValueError, match="weighted is True and False"):
        ft.read_statistics(path)
    with pytest.raises(ValueError, match="its weights= key counts 100"):
        as_statistics(sinter.read_stats_from_csv_files(path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('""w790a""', '""w9999a""', "names no sum"),
        ('""w790a""', '""w790A""', "names no sum"),
        ('""w790a""', '""w90a""', "not in the same bins"),
        ('""n1a"":800000,', "", "lost the keys of its weights"),
        ('""n0a"":400000', '""n0a"":900000', "more passes than shots"),
        (',""weights=planted"":8', "", "names no bin"),
    ],
)
def test_damaged_weights_are_refused(old, new, message, tmp_path):
    assert old in FORMAT_3.read_text()
    (tmp_path / "stats.csv").write_text(FORMAT_3.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"line 2: .*{message}"):
        ft.read_statistics(tmp_path / "stats.csv")


@pytest.mark.parametrize("weight", [math.nan, math.inf, -1.0])
def test_an_impossible_weight_is_refused(weight):
    weights = Weights(values=np.array([weight]), ordinary=np.array([False]), dither=np.zeros(1))
    with pytest.raises(ValueError, match="its sampler has failed"):
        weighted_statistics([0.5], [True], weights)
