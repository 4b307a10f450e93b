"""The decoder on the paper's blocks and on Stim's, against brute force and against a graph rebuilt for each shot."""

import concurrent.futures

import numpy as np
import oracles
import pymatching
import pytest
import stim

import ftps_stim as ft
from ftps_stim.decoding.graph.decomposition import decomposed_model
from ftps_stim.decoding.graph.matchable import Matchable


def sample(circuit, shots):
    return circuit.compile_detector_sampler(seed=3).sample(shots, separate_observables=True)


@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize(
    "circuit",
    [
        ft.six_ring_preparation(distance=2, depth=2, p_error=0.05),
        ft.six_ring_preparation(distance=3, depth=1, p_error=0.05),
        ft.planar_preparation(distance=3, depth=1, p_error=0.05),
        ft.planar_preparation(distance=3, depth=1, noise="uniform", p_error=0.01),
        ft.planar_preparation(distance=2, depth=3, noise="si1000", p_error=0.01, injection="corner"),
    ],
)
def test_small_blocks_match_brute_force(circuit, merge):
    errors, tags = oracles.errors_of(decomposed_model(circuit))
    costs = oracles.class_costs(oracles.merged(errors) if merge or not any(tags) else errors, circuit.num_detectors, 2)
    shots, _ = sample(circuit, 300)
    result = ft.GapDecoder.from_circuit(circuit, merge=merge).decode_batch(shots)
    oracles.assert_matches(result, costs[:, shots @ (1 << np.arange(circuit.num_detectors))])


def erased_by_heralds(circuit):
    """For each herald, the effects that Stim's own model of the heralded channel gives it."""
    dem = circuit.detector_error_model(approximate_disjoint_errors=True)
    heralds = {i.targets_copy()[0].val for i in dem.flattened() if i.type == "detector" and i.tag == "herald"}
    plain, erased = [], {herald: set() for herald in heralds}
    for p, detectors, mask in oracles.errors_of(dem)[0]:
        effect = tuple(d for d in detectors if d not in heralds), mask
        if len(effect[0]) == len(detectors):
            plain.append((p, *effect))
        elif effect != ((), 0):
            erased[(set(detectors) & heralds).pop()].add(effect)
    return oracles.merged(plain), erased


@pytest.mark.parametrize("engine", ["table", "twice"])
def test_erasure_matches_a_rebuilt_graph(engine):
    circuit = ft.six_ring_preparation(distance=5, p_error=0.01, p_erasure=0.05)
    errors, erased = erased_by_heralds(circuit)
    shots, _ = sample(circuit, 25)
    gaps = ft.GapDecoder.from_circuit(circuit, engine=engine).decode_batch(shots).gaps
    checks = [d for d in range(circuit.num_detectors) if d not in erased]
    for shot, (primal, dual) in zip(shots, gaps, strict=True):
        free = set().union(*(erased[herald] for herald in erased if shot[herald]))
        matching = pymatching.Matching()
        for p, detectors, mask in errors:
            ends = [checks.index(d) for d in detectors] + [len(checks) + k for k in range(2) if mask >> k & 1]
            weight = 0 if (detectors, mask) in free else np.log((1 - p) / p)
            (matching.add_edge if len(ends) == 2 else matching.add_boundary_edge)(*ends, weight=weight)
        base, first, second = (
            matching.decode([*shot[checks], *forced], return_weight=True)[1] for forced in [(0, 0), (1, 0), (0, 1)]
        )
        assert (primal, dual) == pytest.approx((abs(first - base), abs(second - base)), abs=1e-3)


@pytest.mark.parametrize(
    "circuit",
    [
        ft.six_ring_preparation(distance=8, p_error=0.0108),
        ft.six_ring_preparation(distance=6, p_error=0.005, p_erasure=0.06),
        ft.six_ring_preparation(distance=4, p_error=0, p_erasure=0.1),
        ft.six_ring_memory(distance=6, p_error=0.02),
        ft.planar_preparation(distance=5, noise="si1000", p_error=0.003, p_erasure=0.003),
    ],
)
def test_the_engine_never_changes_a_seeded_result(circuit):
    rules = ["gap", "radial:0.1", "radial:1", "gap@2"]
    table, twice = (
        ft.Scorer(circuit, rules, engine=engine).judge(*sample(circuit, 200), rng=np.random.default_rng(0))
        for engine in ["table", "twice"]
    )
    for rule in rules:
        assert np.array_equal(table[rule].scores, twice[rule].scores)
        assert np.array_equal(table[rule].wrong, twice[rule].wrong)


def test_erasure_alone_gives_gaps_that_are_zero_or_certain():
    circuit = ft.six_ring_preparation(distance=5, p_error=0, p_erasure=0.1)
    shots, actual = sample(circuit, 2000)
    signed = ft.GapDecoder.from_circuit(circuit).decode_batch(shots).signed_gaps(actual)
    assert set(signed.ravel()) == {0, np.inf}


@pytest.mark.parametrize("rule", ["gap", "best"])
@pytest.mark.parametrize("p_error", [0, 0.01])
def test_a_fully_erased_shot_is_a_fair_coin(rule, p_error):
    circuit = ft.six_ring_preparation(distance=3, p_error=p_error, p_erasure=1)
    shots, _ = sample(circuit, 4000)
    # Even if the membranes happen not to flip, a guess must not always be right. The tolerance is 4 sigma.
    verdict = ft.Scorer(circuit, rule).judge(shots, np.zeros((4000, 2)), rng=np.random.default_rng(0))[rule]
    assert not verdict.signed_gaps.any()
    assert verdict.wrong.mean(axis=0) == pytest.approx([0.5, 0.5], abs=0.032)
    assert verdict.wrong.any(axis=1).mean() == pytest.approx(0.75, abs=0.028)


def test_crowded_shots_go_to_pymatching_among_the_others(monkeypatch):
    monkeypatch.setattr("ftps_stim.decoding.engines.distance_table._MAX_EVENTS", 12)
    circuit = ft.six_ring_preparation(distance=6, p_error=0.005, p_erasure=0.005)
    shots, _ = sample(circuit, 50)
    table, twice = (ft.GapDecoder.from_circuit(circuit, engine=e).decode_batch(shots) for e in ["table", "twice"])
    assert np.array_equal(table.gaps, twice.gaps)


def test_threads_can_share_a_new_decoder():
    circuit = ft.six_ring_preparation(distance=8, p_error=0.01)
    shots, _ = sample(circuit, 400)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        results = list(pool.map(ft.GapDecoder.from_circuit(circuit).decode_batch, np.split(shots, 8)))
    alone = ft.GapDecoder.from_circuit(circuit).decode_batch(shots)
    assert np.array_equal(np.vstack([result.gaps for result in results]), alone.gaps)


def test_a_few_loops_in_a_large_graph_are_found_wherever_the_observable_lies():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=7, rounds=7, after_clifford_depolarization=0.004
    )
    errors = oracles.merged(oracles.errors_of(circuit.detector_error_model(decompose_errors=True))[0])
    rng = np.random.default_rng(2)
    bulk = [ends for _, ends, _ in errors if len(ends) == 2]
    errors += [(0.01, bulk[i], 1) for i in rng.choice(len(bulk), 6)]
    dragged = set(rng.choice(circuit.num_detectors, 150).tolist())
    moved = [(p, ends, mask ^ len(dragged & set(ends)) % 2) for p, ends, mask in errors]
    shots, _ = sample(circuit, 50)
    gaps = [
        ft.GapDecoder.from_dem(stim.DetectorErrorModel(oracles.model_text(model))).decode_batch(shots).gaps
        for model in (errors, moved)
    ]
    assert np.array_equal(*gaps)
    assert gaps[0].max() < 2 * np.log(1 / 0.0002)


def test_the_floor_is_the_chance_of_an_undetected_flip():
    dem = stim.DetectorErrorModel("error(0.1) L0 \n error(0.2) L1 \n error(0.3) L0 L1 \n error(0.4) D0 L0")
    assert Matchable.of(dem=dem).model.floor == pytest.approx(1 - 0.9 * 0.8 * 0.7 - 0.1 * 0.2 * 0.3)
