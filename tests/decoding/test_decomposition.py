import collections

import pytest
import stim

import ftps_stim as ft
from ftps_stim.decoding.graph.decomposition import decomposed_model


def parts(model):
    return [error.target_groups() for error in model.flattened() if error.type == "error"]


def distribution(model):
    """The chance of each tag and set of symptoms, however its errors are split or repeated."""
    chances = collections.defaultdict(float)
    for error in model.flattened():
        if error.type == "error":
            counts = collections.Counter(str(target) for part in error.target_groups() for target in part)
            key = error.tag, frozenset(target for target, count in counts.items() if count % 2)
            chances[key] += error.args_copy()[0] * (1 - 2 * chances[key])
    return chances


def two_bell_pairs(channel):
    return stim.Circuit(f"""
        RX 2 3
        CX 2 0 3 1
        {channel} 0 1
        MPP X0*X2 X1*X3 Z1*Z3
        OBSERVABLE_INCLUDE(0) rec[-3]
        DETECTOR(1, 2) rec[-2]
        DETECTOR[kept](3, 4) rec[-1]
    """)


@pytest.mark.parametrize(
    "circuit",
    [
        two_bell_pairs("DEPOLARIZE2(0.01)"),
        two_bell_pairs("DEPOLARIZE2[a (tag) ^ L0](0.01)"),
        two_bell_pairs("PAULI_CHANNEL_2(0.01, 0, 0.01, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.02, 0)"),
        ft.planar_preparation(distance=3, noise="si1000", p_error=0.001),
        ft.planar_preparation(distance=4, noise="uniform", p_error=0.001, injection="corner"),
        ft.planar_preparation(distance=2, noise="uniform", p_error=0.001, p_erasure=0.01),
    ],
)
def test_the_decomposed_model_has_the_errors_of_the_whole_one(circuit):
    model = decomposed_model(circuit)
    whole = circuit.detector_error_model(approximate_disjoint_errors=True)
    assert distribution(model) == pytest.approx(distribution(whole))
    assert model.get_detector_coordinates() == whole.get_detector_coordinates()
    assert all(sum(target.is_relative_detector_id() for target in part) <= 2 for each in parts(model) for part in each)


def test_a_sound_model_is_left_as_stim_made_it():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=20, after_clifford_depolarization=0.001
    )
    assert decomposed_model(circuit) == circuit.detector_error_model(decompose_errors=True)


@pytest.mark.parametrize("injection", ["centre", "corner"])
@pytest.mark.parametrize("distance", [3, 4, 5])
def test_no_edge_of_the_planar_block_joins_the_graphs_or_flips_an_observable_in_the_bulk(distance, injection):
    model = decomposed_model(
        ft.planar_preparation(distance=distance, noise="uniform", p_error=0.001, injection=injection)
    )
    graphs = {detector: (x + y) % 2 for detector, (x, y, _) in model.get_detector_coordinates().items()}
    for part in (part for each in parts(model) for part in each):
        ends = [graphs[target.val] for target in part if target.is_relative_detector_id()]
        assert len(ends) < 2 or (ends[0] == ends[1] and len(part) == 2)
