"""What the decoder accepts, and how it refuses the rest."""

import math
import pickle

import numpy as np
import oracles
import pytest
import stim

import ftps_stim as ft

CHAIN = "error(0.1) D0 L0; error(0.1) D0 D1; error(0.1) D1"


def decoder_of(text, **options):
    return ft.GapDecoder.from_dem(stim.DetectorErrorModel(text.replace(";", "\n")), **options)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("error(0.1) D0 D1 D2 L0; error(0.05) D0", r"error\(0.1\) D0 D1 D2 L0.*Decompose"),
        (oracles.model_text(oracles.torus(20, 0.1)), "torus.*approximate"),
        ("error(0.1) D0", "no observable"),
        ("repeat 1000000000000 {; error(0.1) D0 L0; shift_detectors 1; }", "limit"),
        ("error(0.1) D1000000000000 L0", "limit"),
        ("error(0.1) D0 L1000000", "limit"),
    ],
    ids=range(6),
)
def test_models_without_an_exact_gap_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        decoder_of(model)


def test_a_small_torus_is_conditioned_on():
    errors = oracles.torus(3, 0.1)
    even = [syndrome for syndrome in range(2**9) if syndrome.bit_count() % 2 == 0]
    result = decoder_of(oracles.model_text(errors)).decode_batch(oracles.bits(even, 9))
    oracles.assert_matches(result, oracles.class_costs(errors, 9, 2)[:, even])


@pytest.mark.parametrize("engine", ["table", "twice"])
@pytest.mark.parametrize(("fired", "detector"), [([0], 0), ([1, 2], 1), ([3], 3)])
def test_an_unexplained_shot_is_named(engine, fired, detector):
    shots = np.zeros((5, 4), dtype=bool)
    shots[3, fired] = True
    with pytest.raises(ft.UnexplainedShotError, match=f"D{detector} in shot 3") as caught:
        decoder_of("error(0.1) D0 D1; error(0.1) D2 L0; error(0.1) D2; detector D3", engine=engine).decode_batch(shots)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("shots", "packed", "message"),
    [
        ([0, 1], False, "shape"),
        ([[0, 1, 0]], False, "shape"),
        ([[0, 2]], False, "other than 0 and 1"),
        ([[0, math.nan]], False, "other than 0 and 1"),
        (np.array([[0], [4]], dtype=np.uint8), True, "Shot 1.*padding"),
        (np.array([[True]]), True, "uint8"),
    ],
)
def test_malformed_shots_are_refused(shots, packed, message):
    with pytest.raises(ValueError, match=message):
        decoder_of(CHAIN).decode_batch(shots, bit_packed=packed)


def test_every_layout_of_the_same_shots_reads_alike():
    circuit = ft.six_ring_preparation(distance=5, p_error=0.02)
    decoder, shots = ft.GapDecoder.from_circuit(circuit), circuit.compile_detector_sampler(seed=0).sample(50)
    gaps = decoder.decode_batch(shots).gaps
    packed = np.packbits(shots, axis=1, bitorder="little")
    assert np.array_equal(decoder.decode_batch(np.asfortranarray(packed), bit_packed=True).gaps, gaps)
    assert np.array_equal(decoder.decode_batch(np.asfortranarray(shots.astype(int))[::-1]).gaps, gaps[::-1])
    assert decoder.decode_batch(shots[:0]).gaps.shape == (0, 2)


def test_signed_gaps_are_negative_where_the_prediction_is_wrong():
    result = decoder_of(CHAIN).decode_batch([[0, 0], [1, 0]])
    assert result.signed_gaps([[1], [1]]).ravel() == pytest.approx([-3 * math.log(9), math.log(9)])
    with pytest.raises(ValueError, match="1 shots"):
        result.signed_gaps([[1]])


@pytest.mark.parametrize("engine", ["table", "twice"])
def test_a_very_long_chain_overflows_nothing(engine):
    errors = [(0.1, (0,), 1), *((0.1, (i, i + 1), 0) for i in range(1999)), (0.1, (1999,), 0)]
    gaps = decoder_of(oracles.model_text(errors), engine=engine).decode_batch(np.zeros((1, 2000))).gaps
    assert gaps[0, 0] == pytest.approx(2001 * math.log(9), rel=1e-5)


def test_impossible_engines_are_refused():
    errors = [(0.1, (0,), 1), *((0.1, (i, i + 1), 0) for i in range(16_000)), (0.1, (1,), 0)]
    with pytest.raises(ValueError, match="too large for a table"):
        decoder_of(oracles.model_text(errors), engine="table")
    with pytest.raises(ValueError, match="no engine 'fast'"):
        decoder_of(CHAIN, engine="fast")


def heralded(channel, detectors="DETECTOR rec[-3]"):
    return stim.Circuit(
        f"X_ERROR(0.1) 0 1 \n {channel} 0 \n M 0 1 \n DETECTOR rec[-1] rec[-2] \n {detectors} \n"
        "OBSERVABLE_INCLUDE(0) rec[-1]"
    )


@pytest.mark.parametrize(
    ("channel", "erased_edges"),
    [
        ("HERALDED_ERASE(0.2)", 1),
        ("HERALDED_PAULI_CHANNEL_1(0.1, 0, 0.1, 0)", 1),
        ("HERALDED_PAULI_CHANNEL_1(0, 0.1, 0, 0.1)", 1),
        ("HERALDED_PAULI_CHANNEL_1(0.1, 0, 0, 0.1)", 0),
        ("HERALDED_PAULI_CHANNEL_1(0.1, 0, 0, 0)", 0),
    ],
)
def test_heralded_channels(channel, erased_edges):
    gaps = ft.GapDecoder.from_circuit(heralded(channel)).decode_batch([[0, 0], [0, 1]]).gaps
    assert gaps.ravel() / math.log(9) == pytest.approx([2, 2 - erased_edges])


def test_a_herald_without_a_detector_is_plain_noise():
    gaps = ft.GapDecoder.from_circuit(heralded("HERALDED_ERASE(0.2)", "")).decode_batch([[0]]).gaps
    assert gaps[0, 0] == pytest.approx(math.log(9) + math.log(0.82 / 0.18), abs=1e-4)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (heralded("HERALDED_PAULI_CHANNEL_1(0, 0.1, 0, 0)"), "not an erasure"),
        (heralded("HERALDED_ERASE(0.1)", "DETECTOR rec[-3] rec[-1]"), "D1 combines a herald"),
        (heralded("HERALDED_ERASE(0.1)", "CX rec[-3] 2"), "combines a herald"),
        (stim.Circuit("X_ERROR(0.1) 0 \n M 0" + "\n DETECTOR rec[-1]" * 3), "hyperedges"),
        (stim.Circuit("H 0 \n M 0 \n OBSERVABLE_INCLUDE(0) rec[-1]"), "non-deterministic"),
        (stim.Circuit("REPEAT 1000000000000 {\n M(0.1) 0 \n DETECTOR rec[-1] \n}"), "limit"),
        (stim.Circuit("M(0.1) 16000000 \n OBSERVABLE_INCLUDE(0) rec[-1]"), "qubits; the limit"),
        (stim.DetectorErrorModel(), "from_dem"),
    ],
)
def test_circuits_without_an_exact_gap_are_refused(circuit, message):
    with pytest.raises(ValueError, match=message):
        ft.GapDecoder.from_circuit(circuit)


def test_the_model_of_a_block_with_erasure_is_refused():
    circuit = ft.six_ring_preparation(distance=3, p_error=0.01, p_erasure=0.01)
    with pytest.raises(ValueError, match="Give the circuit"):
        ft.GapDecoder.from_dem(circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=True))
