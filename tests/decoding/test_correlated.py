"""The correlated gap, against a plain rebuild of each shot's graph."""

import collections
import itertools
import math
import pickle

import numpy as np
import oracles
import pymatching
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import ftps_stim as ft
from ftps_stim.decoding.graph.matchable import Matchable


def edges_of(dem):
    """Each error's probability and its edges, as (detectors, mask)."""
    parts = iter(oracles.errors_of(dem)[0])
    errors = [error for error in dem.flattened() if error.type == "error"]
    return [(error.args_copy()[0], [next(parts)[1:] for _ in error.target_groups()]) for error in errors]


def rebuilt(errors, shot, erased=()):
    """The edges' probabilities once PyMatching's correction of the shot has raised them."""
    chances, both = collections.defaultdict(float), collections.defaultdict(float)
    for p, edges in errors:
        for table, keys in [(chances, edges), (both, itertools.permutations(edges, 2))]:
            for key in keys:
                table[key] += p * (1 - 2 * table[key])
    raised = chances | dict.fromkeys(erased, 0.5)
    matching = pymatching.Matching()
    for index, ((detectors, _), p) in enumerate(raised.items()):
        if detectors:
            add = matching.add_edge if len(detectors) == 2 else matching.add_boundary_edge
            add(*detectors, {index}, math.log((1 - p) / p), merge_strategy="smallest-weight")
    used = set(itertools.compress(raised, matching.decode(shot[: matching.num_detectors]))) - set(erased)
    for (first, second), p in both.items():
        if first in used:
            raised[second] = max(raised[second], min(p / chances[first], 0.5))
    return [(p, *edge) for edge, p in raised.items()]


def test_a_surface_code_gets_the_exact_gap_of_its_rebuilt_graph():
    noise = {"after_clifford_depolarization": 0.02, "before_measure_flip_probability": 0.01}
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=3, **noise)
    # Unequal probabilities leave no tie for the two first matchings to break differently.
    rng, dem = np.random.default_rng(0), stim.DetectorErrorModel()
    for error in circuit.detector_error_model(decompose_errors=True).flattened():
        if error.type == "error":
            dem.append("error", error.args_copy()[0] * rng.uniform(0.7, 1.3), error.targets_copy())
    shots, errors = circuit.compile_detector_sampler(seed=1).sample(60), edges_of(dem)
    decoder = pickle.loads(pickle.dumps(ft.GapDecoder.from_dem(dem, correlated=True)))
    found = decoder.decode_batch(shots).signed_gaps(np.zeros((60, 1)))
    for shot, signed in zip(shots, found, strict=True):
        plain = ft.GapDecoder.from_dem(
            stim.DetectorErrorModel(oracles.model_text(rebuilt(errors, shot))), engine="twice"
        )
        assert signed == pytest.approx(plain.decode(shot).signed_gaps([0]), abs=1e-4)
    assert np.abs(np.abs(found) - ft.GapDecoder.from_dem(dem).decode_batch(shots).gaps).max() > 1


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_random_models_with_two_observables_match_brute_force(seed):
    rng = np.random.default_rng(seed)

    def graph(nodes):
        pairs = [(pair, 0) for pair in itertools.combinations(nodes, 2)]
        return pairs + [((node,), int(rng.integers(4))) for node in nodes]

    # The last edge of the first graph closes a loop that flips an observable.
    first, second = [*graph((0, 1, 2)), ((0, 1), 1)], graph((3, 4, 5))
    errors = [(float(rng.uniform(0.01, 0.1)), [edge]) for edge in first + second]
    errors += [
        (float(rng.uniform(0.01, 0.1)), [first[i], second[j]]) for i, j in [(0, 0), *rng.integers(6, size=(5, 2))]
    ]
    errors += [(0.03, [first[-1], second[1]]), (0.001, [((), 3)])]
    lines = (
        f"error({p!r}) " + " ^ ".join(oracles.model_text([(p, *edge)]).partition(" ")[2] for edge in edges)
        for p, edges in errors
    )
    decoder = ft.GapDecoder(
        Matchable.of(dem=stim.DetectorErrorModel("\n".join(lines)), edges=1),
        correlated=True,
    )
    for syndrome in rng.integers(64, size=6):
        shot = oracles.bits([syndrome], 6)
        costs = oracles.class_costs(rebuilt(errors, shot[0]), 6, 2)
        oracles.assert_matches(decoder.decode_batch(shot), costs[:, [syndrome]])


def test_an_erased_edge_is_free_and_implies_nothing():
    circuit = stim.Circuit("""
        X_ERROR(0.02) 0 1 2 3 4 5
        E(0.05) X1 X4
        HERALDED_PAULI_CHANNEL_1(0.1, 0.1, 0, 0) 4
        M 0 1 2 3 4 5
        DETECTOR rec[-6] rec[-5]
        DETECTOR rec[-5] rec[-4]
        DETECTOR rec[-3] rec[-2]
        DETECTOR rec[-2] rec[-1]
        DETECTOR rec[-7]
        OBSERVABLE_INCLUDE(0) rec[-6]
    """)
    gaps = ft.GapDecoder.from_circuit(circuit, correlated=True).decode_batch([[0, 0, 1, 1, 0], [0, 0, 1, 1, 1]]).gaps
    merged = 0.02 * 0.95 + 0.05 * 0.98
    assert gaps.ravel() == pytest.approx([2 * math.log(49), 2 * math.log(49) + math.log(1 / merged - 1)], abs=1e-4)


def test_without_correlations_it_is_the_gap():
    circuit = ft.six_ring_preparation(distance=4, p_error=0.01, p_erasure=0.02)
    shots = circuit.compile_detector_sampler(seed=1).sample(300)
    plain, correlated = (ft.GapDecoder.from_circuit(circuit, correlated=c).decode_batch(shots) for c in (False, True))
    assert np.array_equal(plain.gaps, correlated.gaps) and np.array_equal(plain.predictions, correlated.predictions)


def test_refusals():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 ^ D2 D3 L0 \n error(0.1) D2 \n detector D4")
    with pytest.raises(ValueError, match="engine 'table' cannot follow"):
        ft.GapDecoder.from_dem(dem, correlated=True, engine="table")
    with pytest.raises(ft.UnexplainedShotError, match="D0 in shot 1"):
        ft.GapDecoder.from_dem(dem, correlated=True).decode_batch([[0] * 5, [1, 0, 0, 0, 0]])
