import itertools

import numpy as np
import pytest
import stim

import ftps_stim as ft
from ftps_stim.decoding import revealed
from ftps_stim.decoding.revealed import revealed_observables, warn_if_revealed
from ftps_stim.model.error_model import ErrorModel


def memory(task, **noise):
    return stim.Circuit.generated(task, distance=5, rounds=3, **noise or {"after_clifford_depolarization": 0.01})


def with_detector(circuit, *others):
    """The circuit with a detector on its observable's measurements, and on those of some of its last detectors."""
    targets = [target for line in (-1, *others) for target in circuit[line].targets_copy()]
    return circuit + stim.Circuit("DETECTOR " + " ".join(f"rec[{target.value}]" for target in targets))


@pytest.mark.parametrize("rounds", [0, 1, 20])
def test_random_models_against_every_sum_of_detectors(monkeypatch, rounds):
    monkeypatch.setattr(revealed, "_ROUNDS", rounds)
    rng, found = np.random.default_rng(rounds), 0
    sums = np.array(list(itertools.product([0, 1], repeat=7)))
    names = np.array([*(f"D{index}" for index in range(7)), "L0", "L1", "L2"])
    for _ in range(150):
        bits = rng.random((rng.integers(1, 12), 10)) < rng.uniform(0.15, 0.6)
        text = "\n".join(f"error(0.1) {' '.join(names[row])}" for row in bits)
        fired = sums @ bits[:, :7].T % 2
        expected = [k for k, flips in enumerate(bits[:, 7:].T) if flips.any() and (fired == flips).all(axis=1).any()]
        assert revealed_observables(ErrorModel.of(dem=stim.DetectorErrorModel(text))) == expected, text
        found += bool(expected)
    assert 30 < found < 130


@pytest.mark.parametrize("task", ["repetition_code:memory", "surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_a_memory_is_warned_of_only_with_a_detector_that_gives_its_observable_away(task, caplog):
    warn_if_revealed(ErrorModel.of(memory(task)))
    warn_if_revealed(ErrorModel.of(memory(task, after_clifford_depolarization=0)))
    assert not caplog.messages
    for others in [(), (-2, -4)]:
        warn_if_revealed(ErrorModel.of(with_detector(memory(task), *others)), "d=5")
    assert caplog.text.count("d=5: A detector, or a sum of detectors, equals the observable L0 ") == 2


def test_erasure_alone_can_fail():
    assert revealed_observables(ErrorModel.of(ft.six_ring_memory(distance=4, p_error=0, p_erasure=0.05))) == []


def test_nothing_is_claimed_of_a_search_that_was_cut_short(monkeypatch):
    monkeypatch.setattr(revealed, "_ROUNDS", 0)
    monkeypatch.setattr(revealed, "_MOST_WORK", 0)
    assert revealed_observables(ErrorModel.of(memory("repetition_code:memory"))) == []
