import dataclasses
import json
import random

import pytest
import sinter
import stim

import ftps_stim as ft
from ftps_stim.collection.rounds import AttemptCost
from ftps_stim.collection.statistics import to_row
from ftps_stim.collection.storage.rows import HEADER
from ftps_stim.model.rounds import Rounds

# Rounds of 2, 3, 6 and 6 qubits. In the first, two errors cancel.
GROWING = stim.Circuit("""
    R 0 1\nTICK\nX_ERROR(0.2) 1 1\nDEPOLARIZE1(0.01) 5\nM 1\nDETECTOR[ftps:postselect](0, 0, 0) rec[-1]\nTICK
    R 2\nTICK\nX_ERROR(0.25) 2\nM 2\nTICK
    R 3 4 5\nX_ERROR(0.05) 0 3 4\nTICK\nM 3 4\nDETECTOR(0, 0, 1) rec[-1] rec[-2]\nTICK
    DETECTOR[ftps:postselect](1, 0, 1) rec[-3]
    CZ 4 5\nX_ERROR(0.1) 5\nM 0 5\nDETECTOR(0, 0, 2) rec[-2] rec[-3]\nDETECTOR[ftps:postselect](1, 0, 2) rec[-1]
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


def product_memory(rounds):
    """A five-bit repetition code with no ancilla, and each detector after its check."""
    lines = ["R 0 1 2 3 4"]
    for time in range(rounds):
        lines.append("X_ERROR(0.01) 0 1 2 3 4")
        for k in range(4):
            lines += [f"MPP(0.01) Z{k}*Z{k + 1}", f"DETECTOR({k}, {time}) rec[-1]" + " rec[-5]" * (time > 0)]
    lines += ["M 0 1 2 3 4", *(f"DETECTOR({k}, {rounds}) rec[{k - 5}] rec[{k - 4}] rec[{k - 9}]" for k in range(4))]
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


def respelled(circuit, rng):
    """The same operations, split and fused, with other ticks, later detectors and more coordinates."""
    result, waiting, longer = stim.Circuit(), [], rng.randrange(circuit.num_detectors)
    split, tick, wait = (rng.choice([0, 0.5, 1]) for _ in range(3))

    def declare():
        for coordinates, records in waiting:
            more = [0, 7] * (result.num_detectors == longer)
            result.append(
                "DETECTOR", [stim.target_rec(k - result.num_measurements) for k in records], coordinates + more
            )
        waiting.clear()

    for one in circuit.flattened():
        if one.name == "DETECTOR":
            waiting.append((one.gate_args_copy(), [result.num_measurements + t.value for t in one.targets_copy()]))
            if rng.random() >= wait:
                declare()
        elif one.name == "MPP" or (one.name != "TICK" and rng.random() >= split):
            result.append(one)
        elif one.name != "TICK":
            for group in one.target_groups():
                result.append(one.name, group, one.gate_args_copy())
                result += stim.Circuit("TICK") * (rng.random() < tick)
    declare()
    return result


def memory(name, distance, rounds):
    return stim.Circuit.generated(name, distance=distance, rounds=rounds, after_clifford_depolarization=0.01)


@pytest.mark.parametrize(
    ("circuit", "qubits", "rounds"),
    [
        (memory("surface_code:rotated_memory_z", 3, 4), 17, 4),
        (memory("repetition_code:memory", 3, 10), 5, 10),
        (product_memory(4), 5, 5),
    ],
    ids=["surface", "repetition", "products"],
)
def test_a_memory_costs_its_qubits_in_each_round_however_it_is_written(circuit, qubits, rounds):
    for spelling in [circuit, *(respelled(circuit, random.Random(seed)) for seed in range(12))]:
        whole, early = ft.collect([sinter.Task(circuit=spelling)], rules=["no-syndrome", "no-syndrome@2"], shots=1)
        assert whole.attempt_cost == (qubits * rounds, 0)
        assert early.attempt_cost == (qubits * 2, qubits * (rounds - 2))
        assert whole.attempt_cost.rounds == rounds


def test_an_earlier_cost_is_labelled_and_gives_way_to_a_counted_one(tmp_path):
    job = {"tasks": [sinter.Task(circuit=product_memory(4))], "rules": "gap", "seed": 1}
    (one,) = ft.collect(shots=10, **job)
    path = tmp_path / "stats.csv"
    path.write_text(HEADER + "\n" + to_row(dataclasses.replace(one, attempt_cost=AttemptCost(5, 0))).line())
    assert "earlier release" in ft.report(ft.read_statistics(path))[0]["cost_note"]
    assert ft.collect(shots=10, path=path, **job)[0].attempt_cost == (25, 0)
    ft.collect(shots=20, path=path, **job)
    (row,) = ft.report(ft.read_statistics(path), keep=0.5)
    assert (row["qubit_rounds_keep_0.5"], row["rounds_counted"]) == (50, 5)


def test_every_output_shows_the_rounds_that_it_counted(ftps, tmp_path):
    path = tmp_path / "stats.csv"
    ft.collect([sinter.Task(circuit=product_memory(4))], rules="gap", shots=1000, seed=1, path=path)
    for command in ["report", "--keep", 0.5], ["plan", "--p-init", 0.001, "--target", 1e-4]:
        assert "The cost counts 5 rounds." in ftps(*command, "--", path).stdout
    assert json.loads(ftps("report", path, "--json").stdout)[0]["rounds_counted"] == 5


@pytest.mark.parametrize(
    ("text", "qubits"),
    [
        ("R 0\nM 0\nR 1\nM 1\nMX 2", [1, 3]),
        ("REPEAT 3 {\nMPP Z0*Z1\n}", [2, 2, 2]),
        ("M 0 1 2\nM 0 1 2\nM 0 1 2", [3, 3, 3]),
        ("REPEAT 3 {\nM 0 1 2\n}", [3, 3, 3]),
        ("MZZ 0 1 1 2\nMPP X0*X1 Z1*Z0", [3, 3]),
        ("M 0\nTICK\nCX rec[-1] 0\nH 1\nMX 1\nCX 0 2\nM 2\nH 3", [2, 3]),
        ("CX 0 2 1 2\nM 2\nMPP Z0*Z1 X0*X1", [3, 3]),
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
