import numpy as np
import pytest

import ftps_stim as ft
from ftps_stim.analysis.curve import Curve


def test_binning_moves_a_breakeven_overhead_by_under_one_percent():
    p, shots = 0.00648, 40_000
    circuit = ft.six_ring_preparation(distance=8, p_error=p)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(shots, bit_packed=True, separate_observables=True)
    scorer = ft.Scorer(circuit, ["gap", "nested", "radial:0.1"])
    for verdict in scorer.judge(events, flips, bit_packed=True, rng=np.random.default_rng(0)).values():
        failed = verdict.wrong.any(axis=1)
        # In single precision, scores that differ only by the rounding of edge weights mostly tie, as they should.
        _, rank = np.unique(verdict.scores.astype(np.float32), axis=0, return_inverse=True)
        unbinned = Curve(shots=np.bincount(rank.ravel()), errors=np.bincount(rank.ravel(), failed).astype(int))
        histogram = ft.Histogram.count(verdict.scores, failed)
        binned = Curve(shots=histogram.shots, errors=histogram.errors)
        assert binned.breakeven(p).overhead == pytest.approx(unbinned.breakeven(p).overhead, rel=0.01)
