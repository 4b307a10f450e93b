import math

import numpy as np
import oracles
import pymatching
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import ftps_stim as ft

ENGINES = ["sparse", "table", "twice"]
CHAIN = "error(0.1) D0 L0; error(0.1) D0 D1; error(0.1) D1"


def w(p):
    return math.log((1 - p) / p)


def assert_identical(results):
    for result in results[1:]:
        assert np.array_equal(result.gaps, results[0].gaps)
        assert np.array_equal(result.predictions, results[0].predictions)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("model", "fired", "predictions", "gaps"),
    [
        (CHAIN, [], [0], [3 * w(0.1)]),
        (CHAIN, [0], [1], [w(0.1)]),
        ("error(0.1) D0; error(0.1) D0 D1 L0; error(0.1) D1", [0, 1], [1], [w(0.1)]),
        ("error(0.001) D0; error(0.3) D0 L0", [0], [1], [w(0.001) - w(0.3)]),
        ("error(0.3) D0 L0; error(0.001) D0", [0], [1], [w(0.001) - w(0.3)]),
        (CHAIN + "; error(0.01) L0", [], [0], [w(0.01)]),
        ("error(0.9) D0 L0; error(0.2) D0", [], [1], [w(0.1) - w(0.2)]),
        ("error(0.1) D0 L0", [0], [1], [math.inf]),
        ("error(0.1) D0 L0; error(0.01) D0; error(0.2) D1 L0; error(0.1) D1", [0, 1], [0], [w(0.1) - w(0.2)]),
        (
            "error(0.1) D0 L0; error(0.05) D0 D1; error(0.2) D1 L1; error(0.02) D1; error(0.03) D0 L0 L1",
            [0],
            [1, 0],
            [w(0.05) + w(0.2) - w(0.1), w(0.03) - w(0.1)],
        ),
        ("error(0.1) D0 D1 L0; error(0.1) D1 D2; error(0.1) D2 D0", [], [0], [3 * w(0.1)]),
        ("error(1) D0 L0", [0], [1], [math.inf]),
        ("error(0.5) D0 L0; error(0.5) D0", [0], [0], [0]),
        ("error(0) D0; error(0.1) D0 L0; detector D70", [0], [1], [math.inf]),
        ("error(0.1) D0 L0; repeat 4 {; error(0.1) D0 D1; shift_detectors 1; }; error(0.1) D0", [1], [1], [2 * w(0.1)]),
        (CHAIN + "; error(0.4) D0 D0 D1 L0 ^ D1 L0", [], [0], [3 * w(0.1)]),
        ("error[a\\C(0.3) D5](0.1) D0 L0; error[b](0.1) D0 L0; error(0.1) D0", [0], [1], [w(0.1) - w(0.18)]),
        ("error(0.1) L61; error(0.1) D0", [0], [0] * 62, [math.inf] * 61 + [w(0.1)]),
        ("error(0.1) L0", [], [0], [w(0.1)]),
        ("logical_observable L0", [], [0], [math.inf]),
    ],
)
def test_closed_forms(model, fired, predictions, gaps, engine):
    dem = stim.DetectorErrorModel(model.replace(";", "\n"))
    result = ft.GapDecoder.from_dem(dem, engine=engine).decode_batch([np.isin(range(dem.num_detectors), fired)])
    assert result.predictions[0].tolist() == predictions
    assert result.gaps[0] == pytest.approx(gaps, abs=1e-5)


@st.composite
def models(draw):
    detectors, observables = draw(st.integers(1, 7)), draw(st.integers(1, 3))
    error = st.tuples(
        st.sampled_from([0, 0.1, 0.1, 0.1, 0.5, 0.9, 1]) | st.floats(1e-6, 1 - 1e-6),
        st.lists(st.integers(0, detectors - 1), max_size=2, unique=True),
        st.just(0) | st.integers(0, 2**observables - 1),
    )
    return draw(st.lists(error, min_size=draw(st.integers(1, 10)), max_size=13)), detectors, observables


@settings(max_examples=250)
@given(models())
def test_random_models_match_brute_force(model):
    errors, detectors, observables = model
    text = f"{oracles.model_text(errors)}\ndetector D{detectors - 1}\nlogical_observable L{observables - 1}"
    costs = oracles.class_costs(oracles.merged(errors), detectors, observables)
    possible = np.isfinite(costs).any(axis=0)
    results = []
    for engine in ENGINES:
        decoder = ft.GapDecoder.from_dem(stim.DetectorErrorModel(text), engine=engine)
        results.append(decoder.decode_batch(oracles.bits(np.flatnonzero(possible), detectors)))
        oracles.assert_matches(results[-1], costs[:, possible])
        for syndrome in np.flatnonzero(~possible)[:3]:
            with pytest.raises(ft.UnexplainedShotError):
                decoder.decode_batch(oracles.bits([syndrome], detectors))
    assert_identical(results)


@settings(max_examples=150)
@given(models(), st.data())
def test_random_erasure_matches_brute_force(model, data):
    errors, detectors, observables = model
    heralds = data.draw(st.lists(st.integers(0, len(errors) - 1), min_size=1, max_size=10))
    fired = np.array([data.draw(st.booleans()) for _ in heralds])
    erased = [(0.5, *errors[q][1:]) for q in np.array(heralds)[fired]]
    costs = oracles.class_costs(oracles.merged(errors + erased), detectors, observables)
    possible = np.isfinite(costs).any(axis=0)
    shots = np.hstack([oracles.bits(range(2**detectors), detectors), np.tile(fired, (2**detectors, 1))])
    for engine in ENGINES:
        decoder = ft.GapDecoder.from_circuit(oracles.circuit_of(errors, heralds, detectors, observables), engine=engine)
        oracles.assert_matches(decoder.decode_batch(shots[possible][:24]), costs[:, possible][:, :24])
        for shot in shots[~possible][:3]:
            with pytest.raises(ft.UnexplainedShotError):
                decoder.decode_batch([shot])


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([[0.1], [0.01, 0.1, 0.5], None]), st.booleans())
def test_engines_agree_on_crowded_random_graphs(seed, probabilities, erasure):
    """Many events on a sparse graph make nested blossoms, and few distinct weights make ties."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(10, 90))
    ends = [(i, int(rng.integers(max(0, i - 6), i))) for i in range(1, nodes)]
    ends += [tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(rng.integers(nodes))]
    effects = [(pair, 0) for pair in ends] + [((int(rng.integers(nodes)),), mask) for mask in (0, 0, 1, 2, 3)]
    effects.append((ends[3], 1))
    errors = [(float(rng.choice(probabilities or rng.uniform(1e-3, 0.4, 1))), *effect) for effect in effects]
    heralds = list(range(len(errors))) if erasure else []
    circuit = oracles.circuit_of(errors, heralds, nodes, 2)
    shots = rng.random((60, circuit.num_detectors)) < rng.random((60, 1)) * np.repeat([1, 0.3], [nodes, len(heralds)])
    assert_identical([ft.GapDecoder.from_circuit(circuit, engine=engine).decode_batch(shots) for engine in ENGINES])


def test_observable_in_the_bulk_predicts_as_plain_matching_does():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=5, after_clifford_depolarization=0.008
    )
    dem = circuit.detector_error_model(decompose_errors=True)
    # Multiplying the observable by detectors drags it through the bulk.
    dragged = set(np.random.default_rng(1).choice(dem.num_detectors, 40, replace=False).tolist())
    errors = [(p, ends, mask ^ len(dragged & set(ends)) % 2) for p, ends, mask in oracles.errors_of(dem)[0]]
    moved = stim.DetectorErrorModel(oracles.model_text(errors))
    shots = circuit.compile_detector_sampler(seed=1).sample(1000)
    result = ft.GapDecoder.from_dem(moved).decode_batch(shots)
    plain = pymatching.Matching(moved).decode_batch(shots)
    assert (result.predictions == plain)[result.gaps > 1e-4].all()
    np.testing.assert_allclose(result.gaps, ft.GapDecoder.from_dem(dem).decode_batch(shots).gaps, atol=1e-4)
