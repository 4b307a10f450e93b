"""Weighted shots against exact sums. Every test is seeded, and allows five standard errors unless it says otherwise."""

import itertools
import math
import pickle

import numpy as np
import oracles
import pytest
import rare_failures
import stim
from support.rare_references import circuit_of, distribution, exact_curve
from support.weighted_jobs import Jobs

import ftps_stim as ft
from ftps_stim.model.error_model import ErrorModel
from ftps_stim.sampling.rare.planter import Planter


def numbers(bits):
    return bits @ (1 << np.arange(bits.shape[1]))


def assert_mean(values, truth, within):
    """The estimate is near the truth, and precise enough for that to mean something."""
    error = values.std() / len(values) ** 0.5
    assert error <= within * truth and abs(values.mean() - truth) <= 5 * error + 1e-9 * truth


def assert_unbiased(circuit, exact, postselected=(), shots=10_000, within=0.1):
    """Checks the passing shots, the failures of maximum likelihood, and the undetected failures."""
    events, flips, weights = ft.RareSampler(circuit, postselected=postselected, seed=1).sample(shots)
    syndromes, classes = numbers(events), numbers(flips)
    assert not events[:, list(postselected)].any() and exact[classes, syndromes].all()
    assert_mean(weights, exact.sum(), within)
    assert_mean(weights * (classes != exact.argmax(axis=0)[syndromes]), np.sort(exact, axis=0)[:-1].sum(), within)
    assert_mean(weights * (syndromes == 0) * (classes > 0), exact[1:, 0].sum(), within)


@pytest.mark.parametrize("seed", range(12))
def test_random_hyperedges_with_post_selection_are_unbiased(seed):
    rng, p = np.random.default_rng(seed), [0.05, 1e-3, 1e-6][seed % 3]
    errors = [(p, [k for k in (j - 1, j) if 0 <= k < 8], 3 * (j == 0)) for j in range(9)]
    for _ in range(7):
        errors.append((p * rng.uniform(0.1, 2), rng.choice(8, rng.integers(2, 5), replace=False), rng.integers(4)))
    circuit, postselected = circuit_of(errors), rng.choice(8, [0, 2, 5, 8][seed % 4], replace=False)
    assert_unbiased(circuit, distribution(circuit, postselected), postselected, within=0.2)


def test_every_outcome_is_unbiased_where_groups_often_touch():
    pairs = [(0.12, pair, int(0 in pair)) for pair in itertools.combinations(range(5), 2)]
    circuit = circuit_of([*pairs, *((0.1, [k], k % 2) for k in range(5)), (0.9, [4], 1), (0.5, [3], 0)])
    exact = distribution(circuit, [0, 1, 2])
    events, flips, weights = ft.RareSampler(circuit, postselected=[0, 1, 2], seed=1).sample(100_000)
    assert (weights == 0).any()
    for flipped, syndrome in np.argwhere(exact):
        assert_mean(weights * (numbers(events) == syndrome) * (flips[:, 0] == flipped), exact[flipped, syndrome], 0.03)


def test_a_gate_level_memory_with_correlations_is_unbiased():
    flags = {"after_clifford_depolarization": 1e-4, "before_measure_flip_probability": 1e-4}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=2, **flags)
    assert_unbiased(circuit, distribution(circuit))


def test_loops_on_a_torus_are_planted():
    circuit = circuit_of(oracles.torus(3, 1e-5))
    assert_unbiased(circuit, distribution(circuit))


def test_a_floor_far_below_the_other_failures_is_found():
    errors = [(1e-3, [k for k in (j - 1, j) if 0 <= k < 8], int(j == 0)) for j in range(9)]
    circuit = circuit_of([*errors, (1e-22, [], 1)])
    assert_unbiased(circuit, distribution(circuit))


def test_attempts_that_almost_never_pass_are_thinned_without_bias():
    triangles = [(0.03, [2 * k + j for j in own], 0) for k in range(300) for own in ([0], [0, 1], [1])]
    triangles[0] = 0.03, [0], 1
    _, flips, weights = ft.RareSampler(circuit_of(triangles), postselected=range(600), seed=1).sample(4000)
    passing = (0.97**3 + 0.03**3) ** 300
    # The batch shares one count of attempts, whose error of 1.6% no variance of its weights shows.
    assert passing < 1e-11 and weights.mean() == pytest.approx(passing, rel=0.25)
    assert np.mean(weights * flips[:, 0]) == pytest.approx(passing * 0.03**3 / (0.97**3 + 0.03**3), rel=0.15)


@pytest.mark.parametrize(("p", "postselected"), [(1e-5, []), (0, []), (1e-5, [4])])
def test_erasure_is_sampled_by_its_exclusive_cases(p, postselected):
    r, qubits = 0.002, "0 1 2 3 4"
    circuit = stim.Circuit(f"HERALDED_ERASE({r}) {qubits}\nX_ERROR({p}) {qubits}\nM {qubits}")
    circuit += stim.Circuit("\n".join(f"DETECTOR rec[{k - 5}] rec[{k - 4}]" for k in range(4)))
    circuit += stim.Circuit("\n".join(f"DETECTOR rec[{k - 10}]" for k in range(5)) + "\nOBSERVABLE_INCLUDE(0) rec[-5]")
    exact, chances = np.zeros((2, 512)), np.array([[(1 - r) * (1 - p), (1 - r) * p], [r / 2, r / 2]])
    for erased, flipped in itertools.product(oracles.bits(range(32), 5).astype(int), repeat=2):
        events = np.append(flipped[:-1] ^ flipped[1:], erased)
        exact[flipped[0], numbers(events[None])[0]] += chances[erased, flipped].prod() * ~events[postselected].any()
    events, flips, weights = ft.RareSampler(circuit, postselected=postselected, seed=1).sample(20_000)
    assert exact[numbers(flips), numbers(events)].all()
    assert_mean(weights, exact.sum(), 0.03)
    assert_mean(weights * (flips[:, 0] != exact.argmax(axis=0)[numbers(events)]), exact.min(axis=0).sum(), 0.15)


def test_a_long_chain_meets_its_closed_form():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=41, rounds=1, before_round_data_depolarization=0.015
    )
    events, flips, weights = ft.RareSampler(circuit, seed=1).sample(10_000)
    wrong = ft.GapDecoder.from_circuit(circuit).decode_batch(events).predictions != flips
    assert_mean(weights * wrong[:, 0], sum(math.comb(41, k) * 0.01**k * 0.99 ** (41 - k) for k in range(21, 42)), 0.1)


@pytest.mark.parametrize("model", [0, 4])
def test_intervals_hold_the_exact_curve(model):
    """The quick form of the study of coverage. At a true 95%, fewer than 16 of 20 has a chance of 0.3%."""
    _, circuit, hard, discards = list(rare_failures.small_models())[model]
    exact, passing = exact_curve(circuit, "gap", hard), distribution(circuit, hard).sum()
    jobs = Jobs(circuit, "gap", hard)
    curves = [ft.Curve.of(jobs(2000, seed)) for seed in range(20)]
    for keep in 1 - np.array(discards[1:]):
        low, high = np.array([curve.error_interval(keep * curve.largest_keep) for curve in curves]).T
        truth = exact(keep * passing)
        assert np.sum((low <= truth) & (truth <= high)) >= 16
    assert np.median(low) > truth / 2


def test_a_seed_repeats_and_a_pickled_planter_is_the_same():
    circuit = rare_failures.memory(3, 0.002)
    packed, plain = (ft.RareSampler(circuit, postselected=[0], seed=5).sample(300, bit_packed=b) for b in (True, False))
    copy = pickle.loads(pickle.dumps(Planter(ErrorModel.of(circuit, postselected=[0]), approximate=False))).sample(
        np.random.default_rng(5), 300
    )
    assert plain[0].dtype == np.bool_ and plain[1].shape == (300, 1) and packed[2].max() <= 8
    np.testing.assert_array_equal(np.packbits(plain[0], axis=1, bitorder="little"), packed[0])
    for ours, theirs in zip(packed, (copy.events, copy.observables, copy.weights.values), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert [array.shape for array in ft.RareSampler(circuit).sample(0)] == [(0, 24), (0, 1), (0,)]


READ = "M 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"


def test_cases_that_exclude_each_other_are_labelled():
    circuit = stim.Circuit(f"E(0.1) X0\nELSE_CORRELATED_ERROR(0.1) X1\n{READ}")
    with pytest.raises(ValueError, match=r"ELSE_CORRELATED_ERROR exclude each other.*approximate=True"):
        ft.RareSampler(circuit)
    assert len(ft.RareSampler(circuit, approximate=True).approximations) == 1
    assert ft.RareSampler(stim.Circuit(f"PAULI_CHANNEL_1(0.01, 0.02, 0.03) 0 1\n{READ}")).approximations == ()


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (READ, {}, "no failure to plant"),
        (f"X_ERROR(0.1) 1\n{READ}", {}, "no failure to plant"),
        ("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]", {}, "no failure to plant"),
        (f"X_ERROR(0.8) 0 1\n{READ}", {"postselected": [0]}, "at most 1/2"),
        (f"HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]\n{READ}", {"postselected": [1]}, "post-select its herald"),
        ("REPEAT 40 {\nX_ERROR(0.5) 0\nMR 0\nDETECTOR rec[-1]\n}", {"postselected": range(40)}, "Too few attempts"),
        (f"X_ERROR(0.1) 0 1\n{READ}", {"postselected": [1]}, "not an index"),
        (f"X_ERROR(0.1) 0 1\n{READ}", {"seed": -1}, "seed is -1"),
    ],
)
def test_what_it_cannot_take_is_refused_with_the_cause(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        ft.RareSampler(stim.Circuit(text), **options)


@pytest.mark.parametrize("shots", [-1, 2.5, "3", True, math.inf])
def test_the_number_of_shots_is_checked(shots):
    with pytest.raises(ValueError, match="whole number"):
        ft.RareSampler(stim.Circuit(f"X_ERROR(0.1) 0 1\n{READ}")).sample(shots)


def test_pairs_that_flip_many_detectors_are_all_planted(monkeypatch):
    """Any two of 40 faults cancel on one detector. Of the beam that favours narrow groups, nothing is left here."""
    monkeypatch.setattr("ftps_stim.sampling.rare.groups._WORK", 400)
    circuit = circuit_of([(1e-4, [0, *range(1 + 3 * k, 4 + 3 * k)], k % 2) for k in range(40)])
    groups = Planter(ErrorModel.of(circuit, postselected=[0]), approximate=False).units.groups
    assert groups.unlisted < 1e-9 and groups.rates.sum() == pytest.approx(math.comb(40, 2) * 1e-8, rel=0.01)
    monkeypatch.setattr("ftps_stim.sampling.rare.groups._LIKELIEST", 780)
    assert 0.2 < Planter(ErrorModel.of(circuit, postselected=[0]), approximate=False).units.groups.unlisted < 0.5
