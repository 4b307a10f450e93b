"""Post-selected detectors shape the model."""

import math

import numpy as np
import oracles
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import ftps_stim as ft
from ftps_stim.decoding.graph import conditioning


def w(p):
    return math.log((1 - p) / p)


@st.composite
def models(draw):
    """Edges on the first detectors, and errors that may flip any number of the last, which are post-selected."""
    free, hard, observables = draw(st.integers(1, 4)), draw(st.integers(1, 4)), draw(st.integers(1, 2))
    chance, mask = st.floats(0.001, 0.3), st.integers(0, 2**observables - 1)
    ends = st.lists(st.integers(0, free - 1), max_size=2, unique=True)
    flagged = st.lists(st.integers(free, free + hard - 1), min_size=1, max_size=4, unique=True)
    errors = draw(st.lists(st.tuples(chance, ends, mask), min_size=2, max_size=8))
    for p, first, second, flips in draw(st.lists(st.tuples(chance, ends, flagged, mask), min_size=2, max_size=8)):
        errors.append((p, first + second, flips))
    return errors, free, hard, observables


@settings(max_examples=200)
@given(models())
def test_gaps_are_those_of_the_undecomposed_model(model):
    errors, free, hard, observables = model
    text = f"{oracles.model_text(errors)}\ndetector D{free + hard - 1}\nlogical_observable L{observables - 1}"
    decoder = ft.GapDecoder.from_dem(
        stim.DetectorErrorModel(text), postselected=range(free, free + hard), approximate=True
    )
    costs = oracles.class_costs(oracles.merged(errors), free + hard, observables)[:, : 2**free]
    possible = np.flatnonzero(np.isfinite(costs).any(axis=0))
    result = decoder.decode_batch(oracles.bits(possible, free + hard))
    # With more detectors left, a group can itself be a hyperedge, which is split or left out like any other.
    if free <= 2 or (
        np.diff(decoder._model.graph.error_edges.starts).max(initial=0) < 2 and not decoder.approximations
    ):
        assert decoder.approximations == ()
        oracles.assert_matches(result, costs[:, possible])


def flagged(tag=""):
    """A three-bit code, and two faults that each raise the same three flags. Together they flip every bit."""
    return stim.Circuit(f"""
        X_ERROR(0.01) 0 1 2
        E(0.1) X0 X1 X3 X4 X5
        E(0.2) X2 X3 X4 X5
        M 0 1 2 3 4 5
        DETECTOR rec[-6] rec[-5]
        DETECTOR rec[-5] rec[-4]
        DETECTOR{tag} rec[-3]
        DETECTOR{tag} rec[-2]
        DETECTOR{tag} rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-6]
    """)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ft.GapDecoder.from_circuit(flagged(), postselected=np.arange(2, 5)),
        lambda: ft.GapDecoder.from_circuit(flagged("[ftps:postselect]")),
        lambda: ft.GapDecoder.from_dem(flagged("[ftps:postselect]").detector_error_model()),
    ],
)
def test_faults_that_cancel_on_the_flags_cap_the_gap(build):
    decoder = build()
    assert (decoder.postselected, decoder.approximations) == ((2, 3, 4), ())
    assert decoder.decode([0] * 5).gaps == pytest.approx([w(0.1) + w(0.2)], abs=1e-5)
    with pytest.raises(ValueError, match=r"Shot 1.*post-selected detector D3"):
        decoder.decode_batch([[0] * 5, [0, 0, 0, 1, 0]])


def test_pruning_needs_consent_and_adds_equal_groups(monkeypatch):
    monkeypatch.setattr(conditioning, "_MOST_ERRORS", 4)
    pairs = [(0.1, (1, 2, 3), 1), (0.2, (1, 2, 3), 0), (0.02, (0, 1, 2, 3), 1), (0.03, (0, 1, 2, 3), 0)]
    model = stim.DetectorErrorModel(oracles.model_text([*pairs, (1e-5, (1, 2, 3, 4), 0), (0.1, (0,), 0)]))
    with pytest.raises(ValueError, match=r"not be exact.*approximate=True"):
        ft.GapDecoder.from_dem(model, postselected=[1, 2, 3])
    decoder = ft.GapDecoder.from_dem(model, postselected=[1, 2, 3], approximate=True)
    assert "likeliest groups" in decoder.approximations[0]
    odds = math.exp(-w(0.1) - w(0.2)) + math.exp(-w(0.02) - w(0.03))
    assert decoder.decode([0] * 5).gaps == pytest.approx([-math.log(odds)], abs=1e-5)


def test_a_task_that_needs_no_conditioning_keeps_its_gaps():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    )
    shots = circuit.compile_detector_sampler(seed=1).sample(200)
    shots = shots[~shots[:, :6].any(axis=1)]
    scorer = ft.Scorer(circuit, "gap", postselected=range(6), approximate=True)
    assert (scorer.edges, scorer.approximations) == (1, ())
    assert np.array_equal(scorer.scores(shots)["gap"], ft.Scorer(circuit, "gap").scores(shots)["gap"])


def test_erasure_on_a_flag_needs_its_herald_post_selected_too():
    circuit = stim.Circuit("HERALDED_ERASE(0.1) 3") + flagged()
    circuit += stim.Circuit("DETECTOR rec[-7]" + "\n DETECTOR[ftps:postselect] rec[-1]" * 3)
    decoder = ft.GapDecoder.from_circuit(circuit, postselected=[2, 3, 4, 5])
    assert decoder.decode([0] * 9).gaps == pytest.approx([w(0.1) + w(0.2)], abs=1e-5)
    with pytest.raises(ValueError, match=r"herald D5.*post-select that herald"):
        ft.GapDecoder.from_circuit(circuit, postselected=[2, 3, 4])


@pytest.mark.parametrize("detectors", [[5], [-1], [True, False], [0.5], "D2"])
def test_other_things_than_indices_are_refused(detectors):
    with pytest.raises(ValueError, match="not an index from 0 to 4"):
        ft.GapDecoder.from_circuit(flagged(), postselected=detectors)
