"""The edges do not depend on how the noise is spelled, or on who split it."""

import itertools
import math

import numpy as np
import oracles
import pymatching
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import ftps_stim as ft

PAIRS = list(itertools.product("IXYZ", repeat=2))[1:]


def generated(code, distance, rounds, **noise):
    return stim.Circuit.generated(code, distance=distance, rounds=rounds, **noise).flattened()


def as_chain(cases):
    lines, left = [], 1.0
    for p, paulis in cases:
        lines.append(f"{'ELSE_CORRELATED_ERROR' if lines else 'E'}({p / left!r}) {paulis}")
        left -= p
    return lines


def spellings(instruction):
    """Ways to write one depolarizing instruction, with the same distribution."""
    (p,), qubits = instruction.gate_args_copy(), [target.value for target in instruction.targets_copy()]
    targets = " ".join(map(str, qubits))
    if instruction.name == "DEPOLARIZE1":
        each = (1 - math.sqrt(1 - 4 * p / 3)) / 2
        return {
            "lone": [f"{pauli}_ERROR({each!r}) {targets}" for pauli in "XYZ"],
            "independent": [f"E({each!r}) {pauli}{q}" for q in qubits for pauli in "XYZ"],
            "chain": [line for q in qubits for line in as_chain((p / 3, f"{pauli}{q}") for pauli in "XYZ")],
        }
    products = [
        [" ".join(f"{pauli}{q}" for pauli, q in zip(case, pair, strict=True) if pauli != "I") for case in PAIRS]
        for pair in zip(qubits[::2], qubits[1::2], strict=True)
    ]
    return {"chain": [line for cases in products for line in as_chain((p / 15, case) for case in cases)]}


def respell(circuit, choose):
    lines = []
    for instruction in circuit:
        ways = spellings(instruction) if instruction.name.startswith("DEPOLARIZE") else {}
        lines += ways.get(choose(list(ways)) if ways else None, [str(instruction)])
    return stim.Circuit("\n".join(lines))


def assert_alike(circuit, other, tolerance):
    shots = circuit.compile_detector_sampler(seed=1).sample(300)
    decoders = ft.GapDecoder.from_circuit(circuit), ft.GapDecoder.from_circuit(other)
    assert decoders[1].approximations == ()
    first, second = (one.decode_batch(shots).signed_gaps(np.zeros((300, one.num_observables))) for one in decoders)
    np.testing.assert_allclose(second, first, atol=tolerance)


@settings(max_examples=25)
@given(
    st.sampled_from(["surface_code:rotated_memory_x", "surface_code:unrotated_memory_z", "repetition_code:memory"]),
    st.integers(3, 4),
    st.integers(2, 3),
    st.randoms(use_true_random=False),
)
def test_respelling_the_noise_keeps_the_gaps(code, distance, rounds, random):
    noise = {"before_round_data_depolarization": 0.01, "before_measure_flip_probability": 0.01}
    circuit = generated(code, distance, rounds, after_clifford_depolarization=random.choice([0, 0.002]), **noise)
    # Stim reads disjoint cases as independent errors, which moves a weight by about their probability.
    assert_alike(circuit, respell(circuit, random.choice), tolerance=0.05)


@pytest.mark.parametrize("spelling", ["lone", "chain"])
@pytest.mark.parametrize("distance", [3, 5])
def test_a_lone_y_does_not_join_the_graphs(distance, spelling):
    circuit = generated("surface_code:rotated_memory_z", distance, 4, before_round_data_depolarization=0.03)
    other = respell(circuit, lambda _: spelling)
    assert_alike(circuit, other, tolerance=0.1)
    assert not any(len(part.conditioned) for part in ft.GapDecoder.from_circuit(other)._model.forcing.components)


def test_noise_of_y_alone_is_split_by_basis():
    text = str(generated("surface_code:rotated_memory_x", 3, 2, before_round_data_depolarization=0.05))
    spelled = (text.replace("DEPOLARIZE1(0.05)", name) for name in ["PAULI_CHANNEL_1(0, 0.05, 0)", "Y_ERROR(0.05)"])
    assert_alike(*map(stim.Circuit, spelled), tolerance=1e-5)


@pytest.mark.parametrize("road", ["circuit", "decomposed"])
def test_a_true_edge_is_not_split(road):
    circuit = stim.Circuit(f"""
        X_ERROR(0.002) 0 1 2
        PAULI_CHANNEL_2(0.2{", 0" * 14}) 0 1
        M 0 1 2
        DETECTOR rec[-3] rec[-2]
        DETECTOR rec[-2] rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-3]
    """)
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    assert "^" in str(model)
    decoder = ft.GapDecoder.from_circuit(circuit) if road == "circuit" else ft.GapDecoder.from_dem(model)
    errors = oracles.merged([(0.002, (0,), 1), (0.002, (0, 1), 0), (0.002, (1,), 0), (0.2, (0, 1), 0)])
    oracles.assert_matches(decoder.decode_batch(oracles.bits(range(4), 2)), oracles.class_costs(errors, 2, 1))


def test_the_repetition_code_is_decoded_whole():
    circuit = generated("repetition_code:memory", 3, 3, after_clifford_depolarization=0.03)
    errors, _ = oracles.errors_of(circuit.detector_error_model())
    result = ft.GapDecoder.from_circuit(circuit).decode_batch(oracles.bits(range(256), 8))
    oracles.assert_matches(result, oracles.class_costs(oracles.merged(errors), 8, 1))
    assert (ft.Scorer(circuit, "gap").edges, ft.Scorer(circuit, "gap", edges=1).edges) == (2, 1)


SOUND = [
    generated("surface_code:rotated_memory_z", 3, 3, after_clifford_depolarization=0.02),
    generated("surface_code:unrotated_memory_x", 3, 3, after_clifford_depolarization=0.02),
    ft.planar_preparation(distance=3, noise="uniform", p_error=0.003, injection="corner"),
    ft.planar_preparation(distance=4, noise="si1000", p_error=0.003),
]


@pytest.mark.parametrize("circuit", SOUND, ids=range(4))
def test_an_undecomposed_model_decodes_as_well_as_stims_split(circuit):
    assert ft.Scorer(circuit, "gap").edges == 1
    shots, flips = circuit.compile_detector_sampler(seed=2).sample(20_000, separate_observables=True)
    bare = ft.GapDecoder.from_dem(circuit.detector_error_model())
    ours, stims = (
        (decoder.decode_batch(shots).predictions != flips).any(axis=1)
        for decoder in (bare, ft.GapDecoder.from_circuit(circuit))
    )
    assert bare.approximations == ()
    # Four standard deviations of the difference on the same shots.
    assert ours.sum() < stims.sum() + 4 * math.sqrt((ours != stims).sum() + 1)


def test_a_model_that_stim_left_joined_is_split():
    circuit = generated("surface_code:rotated_memory_z", 5, 8, before_round_data_depolarization=0.03)
    shots = circuit.compile_detector_sampler(seed=1).sample(500)
    joined = respell(circuit, lambda _: "lone").detector_error_model(decompose_errors=True)
    result = ft.GapDecoder.from_dem(joined).decode_batch(shots)
    plain = pymatching.Matching(circuit.detector_error_model(decompose_errors=True)).decode_batch(shots)
    assert (result.predictions == plain)[result.gaps > 0.5].all()


def test_a_hyperedge_is_left_out_only_with_consent_and_its_shots_still_decode():
    model = stim.DetectorErrorModel("error(0.1) D0 L0 \n error(0.2) D0 \n error(0.03) D1 D2 D3 L0")
    with pytest.raises(ValueError, match=r"left out.*0\.03.*D1 D2 D3 L0.*--approximate"):
        ft.GapDecoder.from_dem(model)
    decoder = ft.GapDecoder.from_dem(model, approximate=True)
    assert "left out" in decoder.approximations[0] and "approximate" in repr(decoder)
    gaps = decoder.decode_batch([[0, 0, 0, 0], [0, 1, 1, 1]]).gaps.ravel()
    assert gaps == pytest.approx([math.log(36), 0], abs=1e-4)


def test_the_floor_counts_only_errors_that_flip_no_detector():
    model = stim.DetectorErrorModel("error(0.1) D0 D1 ^ D2 ^ L0 \n error(0.1) D0 \n error(0.01) L0")
    assert ft.Scorer(None, "gap", dem=model).floor == pytest.approx(0.01)
