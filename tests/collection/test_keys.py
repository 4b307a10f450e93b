import collections
import csv
import dataclasses
import math

import numpy as np
import pytest
import sinter
from sinter._command._main import main as sinter_main

from ftps_stim import GapHistogram, Histogram, Statistics, read_statistics
from ftps_stim.collection.histogram import MAX_MEMBRANES, bin_shape
from ftps_stim.collection.statistics import to_row
from ftps_stim.collection.storage import keys
from ftps_stim.collection.storage.postselection import Postselection
from ftps_stim.collection.storage.rows import HEADER
from ftps_stim.collection.storage.spans import Span
from ftps_stim.rules.bins import GAP_BINS, INNER_BINS, OUTER_BINS, SCORE_BINS

SHOTS = 10**10


def longest_spelling(places):
    """Counts that add up to SHOTS with the most digits. Each digit costs more than the last, so greed is best."""
    base = 10 ** int(math.log10(SHOTS // places))
    counts = np.full(places, base)
    counts[: (SHOTS - counts.sum()) // (9 * base)] *= 10
    counts[0] += SHOTS - counts.sum()
    return counts


@pytest.mark.parametrize("levels", [1, 2])
def test_the_fullest_row_fits_a_field_after_sinter_combine(levels, tmp_path, capsys):
    cells = math.prod(bin_shape(levels))
    successes, failures = longest_spelling(2 * cells).reshape(2, cells)
    seeds = 64
    full = Statistics(
        rule="x" * 200,
        shots=SHOTS,
        errors=int(failures.sum()),
        histogram=Histogram.of_cells(np.arange(cells), successes + failures, failures, levels=levels),
        signed_gaps=GapHistogram.of_bins(np.tile(longest_spelling(len(GAP_BINS)), (MAX_MEMBRANES, 1))),
        strong_id="abc",
        circuit_id="0" * 16,
        model_id="1" * 16,
        postselection=Postselection(detectors=tuple(range(1000, 1332, 2))),
        spans=tuple(Span(2**63 + seed, 10**9, 10**9 + SHOTS // seeds) for seed in range(seeds)),
        platforms={"1.16.0/x86_64/sse2": SHOTS},
    )
    (tmp_path / "full.csv").write_text(f"{HEADER}\n{to_row(full).line()}")
    sinter_main(command_line_args=["combine", str(tmp_path / "full.csv")])
    (tmp_path / "combined.csv").write_text(capsys.readouterr().out)

    assert csv.field_size_limit() == 131_072
    assert sinter.read_stats_from_csv_files(tmp_path / "combined.csv")[0].shots == SHOTS
    assert read_statistics(tmp_path / "combined.csv") == [dataclasses.replace(full, decoder="ftps-" + full.rule)]


def test_our_keys_are_not_published_ones():
    counts = keys.spell(Histogram.count([0, 1], [0, 1]), GapHistogram.count([[1], [-1]]))
    assert collections.Counter(key[0] for key in counts) == {"s": 1, "f": 1, "g": 2}
    assert not keys.is_published(counts)


def test_the_bins_of_format_1_have_not_moved():
    """Rows refer to bins by number, so other edges need another format version."""
    values = [0, 1e-200, 1e-20, 1e-5, 0.01, 0.3, 1, 2, 50]
    assert [len(bins) for bins in (SCORE_BINS, OUTER_BINS, INNER_BINS, GAP_BINS)] == [2259, 65, 48, 383]
    assert SCORE_BINS.index(values).tolist() == [0, 67, 436, 657, 804, 1017, 1381, 1660, 1932]
    assert OUTER_BINS.index(values).tolist() == [0, 1, 4, 18, 42, 55, 60, 63, 64]
    assert INNER_BINS.index(values).tolist() == [0, 1, 1, 1, 7, 30, 38, 43, 47]
    assert GAP_BINS.index([-np.inf, -100, -1, 0, 0.3, 5, 1000, np.inf]).tolist() == [
        0,
        43,
        183,
        191,
        193,
        226,
        381,
        382,
    ]
