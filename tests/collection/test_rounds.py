import pytest
import sinter
import stim

import ftps_stim as ft
from ftps_stim.collection.rounds import Rounds

# Rounds of 2, 3, 6 and 6 qubits. In the first, two errors cancel.
GROWING = stim.Circuit("""
    R 0 1\nTICK\nX_ERROR(0.2) 1 1\nDEPOLARIZE1(0.01) 5\nM 1\nDETECTOR[ftps:postselect](0, 0, 0) rec[-1]\nTICK
    R 2\nTICK\nX_ERROR(0.25) 2\nM 2\nTICK
    R 3 4 5\nX_ERROR(0.05) 0 3 4\nTICK\nM 3 4\nDETECTOR(0, 0, 1) rec[-1] rec[-2]\nTICK
    DETECTOR[ftps:postselect](1, 0, 1) rec[-3]
    X_ERROR(0.1) 5\nM 0 5\nDETECTOR(0, 0, 2) rec[-2] rec[-3]\nDETECTOR[ftps:postselect](1, 0, 2) rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-2]
""")
FIRST, SECOND, LAST = 1 - 2 * 0.2 * 0.8, 0.75, 0.9


@pytest.mark.parametrize("sampler", ["stim", "errors", "rare"])
def test_the_cost_follows_its_closed_form_through_a_file(tmp_path, sampler):
    """The share of attempts that go on has a standard error of 0.2%, and the keep fraction one of 0.8%."""
    job = {"rules": ["gap", "gap@2"], "shots": 20_000, "seed": 1, "workers": 1, "sampler": sampler}
    ft.collect([sinter.Task(circuit=GROWING)], path=tmp_path / "stats.csv", **job)
    whole, early = ft.report(ft.read_statistics(tmp_path / "stats.csv"), discard=[0.5, 0.75])
    three_rounds = 2 + 3 * FIRST + 6 * FIRST * SECOND
    assert whole["qubit_rounds_discard_0.75"] == pytest.approx(4 * (three_rounds + 6 * FIRST * SECOND), rel=0.01)
    assert early["qubit_rounds_discard_0.75"] == pytest.approx(4 * three_rounds + 6 / LAST, rel=0.01)
    assert whole["qubit_rounds_discard_0.5"] is None


def test_stock_sinter_and_workers_store_the_same_cost():
    task = sinter.Task(circuit=GROWING, decoder="ftps-gap")
    counted = ft.sinter_samplers()["ftps-gap"].compiled_sampler_for_task(task).sample(10)
    (ours,) = ft.collect([sinter.Task(circuit=GROWING)], rules="gap", shots=10)
    assert counted.custom_counts[f"cost={ours.attempt_cost.before}:0"] == 10


def test_stated_metadata_keeps_the_cost_at_breakeven_and_no_other():
    named, bare = (sinter.Task(circuit=GROWING, json_metadata=one) for one in ({"qubits": 10, "depth": 3}, None))
    for task in named, bare:
        (one,) = ft.collect([task], rules="gap", shots=1000, seed=1)
        (row,) = ft.report(one, keep=0.25, target=0.5)
        assert row["qubit_rounds_keep_0.25"] == 4 * one.attempt_cost.before
        each = 30 if task is named else one.attempt_cost.before
        assert row["qubit_rounds"] == pytest.approx(each * row["breakeven_overhead"])


@pytest.mark.parametrize("flatten", [False, True])
def test_a_memory_has_as_many_rounds_as_stim_was_asked_for(flatten):
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=7)
    assert Rounds.of(circuit.flattened() if flatten else circuit).costs([], [None, 2]) == [(119, 0), (34, 85)]


@pytest.mark.parametrize(
    ("text", "qubits"),
    [
        ("R 0\nM 0\nR 1\nM 1\nMX 2", [1, 3]),
        ("REPEAT 3 {\nMPP Z0*Z1\n}", [2, 2, 2]),
        ("R 0 1\nTICK\nM 0\nH 1\nMX 2\nTICK\nCX rec[-1] 3\nTICK\nM 3\nTICK\nH 4", [3, 4]),
        ("R 0\nTICK\nHERALDED_ERASE(0.1) 0\nTICK\nMPAD 0\nTICK\nI 1\nM 0", [1]),
    ],
)
def test_what_ends_a_round(text, qubits):
    assert Rounds.of(stim.Circuit(text)).qubits.tolist() == qubits


@pytest.mark.parametrize("block", [ft.six_ring_preparation, ft.planar_preparation])
def test_a_block_costs_what_it_states(block):
    task = sinter.Task(circuit=block(distance=3, depth=4, p_error=0.01), json_metadata={"qubits": 9})
    (row,) = ft.report(ft.collect([task], rules="gap@2", shots=100), keep=0.5)
    assert row["qubit_rounds_keep_0.5"] == ft.qubit_rounds(qubits=9, depth=4, keep=0.5, decision_round=2)


def test_there_is_no_cost_where_the_circuit_cannot_tell():
    outcomes = sinter.Task(circuit=ft.six_ring_preparation(distance=3, p_error=0.01))
    events, flips = GROWING.compile_detector_sampler(seed=0).sample(50, separate_observables=True)
    unknown = ft.collect([outcomes], rules="gap", shots=10) + ft.collect_recorded(
        events, flips, circuit=GROWING, rules="gap"
    )
    assert [one.attempt_cost for one in unknown] == [None, None]
