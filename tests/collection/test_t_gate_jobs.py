"""Jobs, statistics and policies of circuits with real T gates."""

import collections
import dataclasses
import json

import numpy as np
import pytest
import sinter
import stim
from density_matrix import outcomes
from t_circuits import checked_state, distillation

import ftps_stim as ft
from ftps_stim.cli import main
from ftps_stim.collection.statistics import to_row
from ftps_stim.collection.storage.identity import circuit_id
from ftps_stim.sampling.names import build_sampler

CIRCUIT = checked_state(0.03)
HARD = 0b1001


class NeverFlip(ft.DecoderRule):
    def compile(self, dem):
        return lambda events: (np.zeros((len(events), 1)), -events.sum(axis=1))


def collected(circuit, rules, **options):
    return ft.collect([sinter.Task(circuit=circuit)], rules=rules, workers=1, seed=1, approximate=True, **options)


@pytest.fixture(scope="module")
def passing():
    """(2, syndromes): the exact chance of each outcome that passes, by its observable."""
    chances = outcomes(CIRCUIT, ends_in_t_state=True).reshape(2, -1)
    return chances * (np.arange(chances.shape[1]) & HARD == 0)


@pytest.mark.parametrize("sampler", ["stim", "errors"])
def test_a_job_has_the_exact_rates_under_any_rule(passing, sampler):
    rules = [NeverFlip(), "posterior", "gap", "gap@2", "pymatching"]
    found, possible = collected(CIRCUIT, rules, shots=50_000, sampler=sampler), np.flatnonzero(passing.sum(axis=0) > 0)
    events = possible[:, None] >> np.arange(CIRCUIT.num_detectors) & 1
    for one, (_, decoded) in zip(
        found, ft.Scorer(CIRCUIT, rules, approximate=True).decide(events).values(), strict=True
    ):
        failing = passing[1 - decoded.predictions[:, 0], possible].sum()
        for count, chance in [(one.shots - one.discards, passing.sum()), (one.errors, failing)]:
            assert count == pytest.approx(50_000 * chance, abs=5 * np.sqrt(50_000 * chance))
    assert all(one.t_gates and one.floor is None for one in found)


def test_an_attempt_stops_as_often_as_the_real_gates_make_it():
    text = "RX 0\nS[T] 0\nX_ERROR(0.5) 0\nS_DAG[T] 0\nMX 0\nDETECTOR[ftps:postselect] rec[-1]\nM 0\nRX 0\nMX 0"
    real = stim.Circuit(f"{text}\nOBSERVABLE_INCLUDE(0) rec[-1]")
    ((ours,), (theirs,)) = (
        collected(one, NeverFlip(), shots=10) for one in (real, stim.Circuit(str(real).replace("[T]", "")))
    )
    # The X leaves an S, which fires the detector half the time. Between S gates it leaves a Z.
    assert ours.attempt_cost.before == pytest.approx(1 + 2 * 0.75, abs=0.02)
    assert theirs.attempt_cost.before == pytest.approx(1 + 2 * 0.5, abs=0.02)


def test_the_floor_is_stored_where_the_model_is_exact():
    circuit = distillation("Z_ERROR(0.01)") + stim.Circuit("Z_ERROR(0.003) 5\nMX 0\nX_ERROR(0.002) 5\nM 5")
    (found,) = collected(circuit + stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-1]"), "posterior", shots=10)
    assert found.floor == pytest.approx(0.002)


# S for T leaves every detector of this one determined, so earlier releases ran it.
UNDONE = stim.Circuit("RX 0\nS[T] 0\nX_ERROR(0.2) 0\nS_DAG[T] 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]")


def as_released(statistics):
    """The row of a release that ignored the tags."""
    task = sinter.Task(circuit=UNDONE, decoder="ftps-gap", detector_error_model=UNDONE.detector_error_model())
    fingerprint = circuit_id(UNDONE).removeprefix("t-")
    return dataclasses.replace(statistics, strong_id=task.strong_id(), decoder="ftps-gap", circuit_id=fingerprint)


def test_rows_that_ran_the_same_text_as_a_stand_in_stay_apart(tmp_path, capsys, caplog):
    path, job = tmp_path / "stats.csv", {"rules": "gap", "shots": 4000, "workers": 1, "seed": 1}
    old = as_released(*ft.collect([sinter.Task(circuit=stim.Circuit(str(UNDONE).replace("[T]", "")))], **job))
    row = to_row(old)
    stored = sinter.TaskStats(
        strong_id=row.strong_id, decoder=row.decoder, json_metadata=None, shots=row.shots, errors=row.errors,
        custom_counts=collections.Counter(row.counts),
    )  # fmt: skip
    path.write_text(f"{sinter.CSV_HEADER}\n{stored.to_csv_line()}\n")
    (new,) = ft.collect([sinter.Task(circuit=UNDONE)], path=path, **job)
    assert "with T taken for S and with real T, so they are kept apart" in caplog.text
    assert (new.shots, new.decoder, old.t_gates) == (4000, "ftps-t/gap", False)
    assert (old.errors, new.errors) == pytest.approx((800, 400), abs=130)  # five standard deviations
    assert [one.shots for one in sinter.read_stats_from_csv_files(path)] == [4000, 4000]
    assert [one.t_gates for one in ft.read_statistics(path)] == [False, True]
    with pytest.raises(ValueError, match="cannot be added"):
        old + new
    assert main(["report", str(path)]) == 0
    assert capsys.readouterr().out.count("gap (real T)") == 1

    with pytest.raises(ValueError, match=r"ran this circuit's S\[T\] gates as S"):
        ft.calibrate(old, keep=0.5).compile(UNDONE)
    ft.calibrate(new, keep=0.5).save(tmp_path / "policy.json")
    policy = ft.Policy.load(tmp_path / "policy.json")
    assert json.loads(policy.to_json())["t_gates"] is True
    assert "real T gates" in repr(policy)
    assert len(policy.compile(UNDONE).select(np.zeros((3, 0))).keep) == 3


def test_stock_sinter_needs_a_name_of_its_own_for_them():
    samplers, task = (
        ft.sinter_samplers(),
        sinter.Task(circuit=UNDONE, detector_error_model=UNDONE.detector_error_model()),
    )
    with pytest.raises(ValueError, match="Use the decoder ftps-approximate-t/gap"):
        samplers["ftps-approximate-gap"].compiled_sampler_for_task(task)
    with pytest.raises(ValueError, match=r"has no T gates.* Use the decoder ftps-gap"):
        samplers["ftps-t/gap"].compiled_sampler_for_task(sinter.Task(circuit=stim.Circuit("M 0")))
    compiled = samplers["ftps-t/gap"].compiled_sampler_for_task(task)
    total = sum((compiled.sample(4000) for _ in range(8)), sinter.AnonTaskStats())
    assert total.errors / total.shots == pytest.approx(0.1, abs=6 * 0.3 / np.sqrt(total.shots))
    assert f"circuit={circuit_id(UNDONE)}" in total.custom_counts
    assert not any(key.startswith("model=") for key in total.custom_counts)


def test_the_printed_model_is_the_real_one(tmp_path, capsys):
    UNDONE.to_file(tmp_path / "t.stim")
    assert main(["circuit", "--circuit", str(tmp_path / "t.stim"), "--dem"]) == 0
    printed = capsys.readouterr()
    assert stim.DetectorErrorModel(printed.out)[0].args_copy() == pytest.approx([0.1])
    assert "invert T gates" in printed.err


def test_recorded_shots_are_compared_with_the_real_gates(caplog):
    circuit = UNDONE + stim.Circuit("DETECTOR rec[-1]")
    passed = build_sampler("stim", circuit, (), approximate=False).sample(np.random.default_rng(1), 20_000)
    (found,) = ft.collect_recorded(passed.events, passed.observables, circuit=circuit, rules="gap")
    assert found.t_gates
    assert "do not look like" not in caplog.text
    ft.collect_recorded(
        *circuit.compile_detector_sampler(seed=1).sample(20_000, separate_observables=True),
        circuit=circuit,
        rules="gap",
    )
    assert "do not look like" in caplog.text
    with pytest.raises(ValueError, match="each T gate is an S"):
        ft.collect_recorded(measurements=[[0]], circuit=circuit, rules="gap")
