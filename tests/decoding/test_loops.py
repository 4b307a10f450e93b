"""Graphs with too many loop-closing edges for an exact gap."""

import itertools

import numpy as np
import oracles
import pymatching
import pytest
import stim

import ftps_stim as ft
from ftps_stim.decoding.engines import loop_search


def exact_differences(errors, shots, observable):
    """How much more the lightest correction weighs if it leaves an observable alone, from every set of its edges."""
    flipping = [error for error in errors if error[2] >> observable & 1]
    others = [(p, ends, 0) for p, ends, mask in errors if not mask >> observable & 1]
    matching = pymatching.Matching(stim.DetectorErrorModel(oracles.model_text(others)))
    lightest = np.full((2, len(shots)), np.inf)
    for taken in itertools.product([False, True], repeat=len(flipping)):
        rest, weight = shots.copy(), 0
        for p, ends, _ in itertools.compress(flipping, taken):
            rest[:, ends] ^= True
            weight += np.log((1 - p) / p)
        weights = weight + matching.decode_batch(rest, return_weights=True)[1]
        np.minimum(lightest[sum(taken) % 2], weights, out=lightest[sum(taken) % 2])
    return lightest[0] - lightest[1]


@pytest.mark.parametrize("holes", [False, True])
def test_gaps_on_a_torus_are_upper_bounds_and_nearly_always_exact(holes, monkeypatch):
    # Otherwise most shots would be solved by trying every pairing.
    monkeypatch.setattr(loop_search, "_FEW_EVENTS", {4: 6})
    errors = oracles.torus(8, 0.05)
    if holes:
        errors += [(0.05, (9,), 1), (0.05, (36,), 0), (0.05, (54,), 2)]
        errors = [(p, *error[1:]) for p, error in zip(np.linspace(0.02, 0.08, 131).tolist(), errors, strict=True)]
    dem = stim.DetectorErrorModel(oracles.model_text(errors))
    shots = dem.compile_sampler(seed=1).sample(60)[0]
    result = ft.GapDecoder.from_dem(dem, approximate=True).decode_batch(shots)
    exact = np.column_stack([exact_differences(errors, shots, k) for k in (0, 1)])
    assert (result.gaps > abs(exact) - 1e-4).all()
    assert (result.gaps < abs(exact) + 1e-4).all(axis=1).mean() >= 0.95
    assert (result.predictions == (exact > 0))[abs(exact) > 1e-4].all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("erased", [0, 2])
def test_random_graphs_with_erasure_and_boundaries_against_brute_force(seed, erased):
    rng = np.random.default_rng(seed)
    detectors, observables = 9, 1 + seed % 3
    pairs = [(a, b) for a in range(detectors) for b in range(a) for _ in range(2) if rng.random() < 0.8]
    ends = pairs + [(int(d),) for d in rng.integers(detectors, size=seed % 4 * 2)]
    errors = [(float(rng.uniform(0.01, 0.55)), each, int(rng.integers(2**observables))) for each in ends]
    heralds = rng.choice(len(errors), 4, replace=False).tolist()
    decoder = ft.GapDecoder.from_circuit(oracles.circuit_of(errors, heralds, detectors, observables), approximate=True)
    assert "upper bound" in decoder.approximations[0]
    costs = oracles.class_costs(
        oracles.merged(errors + [(0.5, *errors[q][1:]) for q in heralds[:erased]]), 9, observables
    )
    possible = np.flatnonzero(np.isfinite(costs).any(axis=0))[::7]
    fired = np.tile(np.arange(4) < erased, (len(possible), 1))
    result = decoder.decode_batch(np.hstack([oracles.bits(possible, 9), fired]))
    costs = costs[:, possible]
    predicted = result.predictions @ (1 << np.arange(observables))
    np.testing.assert_allclose(costs[predicted, np.arange(len(possible))], costs.min(axis=0), atol=1e-4)
    for k in range(observables):
        flips = np.arange(len(costs)) >> k & 1 == 1
        excess = result.gaps[:, k] - abs(costs[flips].min(axis=0) - costs[~flips].min(axis=0))
        assert excess.min() > -1e-4
        assert excess.max() < (np.inf if observables > (1 if erased else 2) else 1e-4)


def test_a_large_torus_with_no_events_has_the_gap_of_its_shortest_loop():
    dem = stim.DetectorErrorModel(oracles.model_text(oracles.torus(20, 0.05)))
    gaps = ft.GapDecoder.from_dem(dem, approximate=True).decode_batch(np.zeros((1, 400))).gaps
    assert gaps[0] == pytest.approx([20 * np.log(19)] * 2)


def test_rules_work_on_a_torus_or_refuse():
    errors = oracles.torus(7, 0.05)
    circuit = oracles.circuit_of(errors, [0, 14], 49, 2)
    shots = np.zeros((2, 51), dtype=bool)
    shots[1, 49:] = True
    scores = ft.Scorer(circuit, ["gap", "distance:1"], approximate=True).scores(shots)
    assert scores["gap"][0] < scores["gap"][1]
    assert scores["distance:1"][0] < scores["distance:1"][1]
    with pytest.raises(ValueError, match=r"best rule.*torus"):
        ft.Scorer(circuit, ["best"], approximate=True)
    with pytest.raises(ValueError, match=r"'twice'.*torus"):
        ft.GapDecoder.from_circuit(circuit, engine="twice", approximate=True)
    with pytest.raises(ValueError, match=r"upper bound.*approximate"):
        ft.GapDecoder.from_circuit(circuit)
