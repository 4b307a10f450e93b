import numpy as np
import pytest
import stim

import ftps_stim as ft
from ftps_stim.collection.mismatch import evidence, watched
from ftps_stim.files.shots import Shots


def memory(p):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=p
    )


def sample(circuit, shots=20_000):
    return circuit.compile_detector_sampler(seed=1).sample(shots)


def watch(events, model, *, may_be_quiet=False):
    """Passes the shots through in batches that grow from one shot."""
    parts = np.split(np.packbits(events, axis=1, bitorder="little"), 2 ** np.arange(14))
    batches = [Shots(first=0, events=part, observables=None) for part in parts]
    assert list(watched(batches, model, name="a", may_be_quiet=may_be_quiet)) == batches


def test_chance_exceeds_the_evidence_no_more_often_than_stated():
    rng = np.random.default_rng(0)
    for rate in [0.001, 0.02, 0.4]:
        found = evidence(rng.binomial(500, 2 * rate, 50_000), 500, rng.binomial(3000, rate, 50_000), 3000, factor=2)
        assert all((found > x).mean() < np.exp(-x) for x in (1, 3, 6))


@pytest.mark.parametrize(("true", "stated"), [(1e-5, 1e-5), (0.005, 0.005), (0.006, 0.005), (0.004, 0.005)])
def test_shots_near_the_model_pass(caplog, true, stated):
    watch(sample(memory(true)), memory(stated))
    watch(sample(memory(true)), memory(stated).detector_error_model())
    assert not caplog.messages


def test_heavy_erasure_passes(caplog):
    circuit = ft.six_ring_preparation(distance=3, p_error=0.001, p_erasure=0.45)
    watch(sample(circuit), circuit)
    assert not caplog.messages


@pytest.mark.parametrize(("true", "may_be_quiet", "warned"), [(0.008, True, 1), (0.003, False, 1), (0.003, True, 0)])
def test_other_noise_is_pointed_out_once(caplog, true, may_be_quiet, warned):
    watch(sample(memory(true)), memory(0.005), may_be_quiet=may_be_quiet)
    assert caplog.text.count("detectors fire at a rate of") == len(caplog.messages) == warned


@pytest.mark.parametrize("rate", [0, 0.2])
def test_one_dead_or_hot_detector_is_named(caplog, rate):
    events = sample(memory(0.005))
    events[:, 5] = np.random.default_rng(0).random(len(events)) < rate
    watch(events, memory(0.005))
    assert "D5 fires" in caplog.text


@pytest.mark.parametrize(("shift", "warned"), [(0, False), (1, True)])
def test_observables_of_other_shots_are_pointed_out(caplog, shift, warned):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=9, after_clifford_depolarization=0.008
    )
    events, flips = circuit.compile_detector_sampler(seed=1).sample(5000, separate_observables=True)
    ft.collect_recorded(events, np.roll(flips, shift), circuit=circuit, rules="gap")
    assert ("belong to these events" in caplog.text) == warned
