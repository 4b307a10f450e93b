"""Tasks as sinter's users write them."""

import dataclasses
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import sinter
import stim
from collection_helpers import near, two_repetition_codes
from sinter._collection._collection_worker_state import _fill_in_task

import ftps_stim as ft
from ftps_stim.collection.running import experiment
from ftps_stim.collection.statistics import as_statistics
from ftps_stim.decoding.graph.matchable import Matchable


def stock(task, decoder="ftps-gap", shots=4000):
    """What a worker of stock sinter counts, without the seconds that starting one takes."""
    task = _fill_in_task(sinter.Task(**vars(task) | {"decoder": decoder}))
    sampler, counts = ft.sinter_samplers()[decoder].compiled_sampler_for_task(task), sinter.AnonTaskStats()
    while counts.shots < shots:
        counts += sampler.sample(shots - counts.shots)
    fields = {"strong_id": task.strong_id(), "decoder": decoder, "json_metadata": task.json_metadata}
    return as_statistics(sinter.TaskStats(**fields, **vars(counts)))[0]


def ours(task, **options):
    return ft.collect([task], **{"rules": "gap", "shots": 4000, "workers": 1} | options)[0]


def test_a_channel_that_rounding_would_push_past_certainty():
    circuit = stim.Circuit()
    circuit.append("PAULI_CHANNEL_2", [0, 1], [1 / 15] * 15)
    circuit += stim.Circuit("X_ERROR(0.01) 0 \n M 0 1 \n DETECTOR rec[-1] \n OBSERVABLE_INCLUDE(0) rec[-1]")
    mask = np.array([1], dtype=np.uint8)
    assert near(ours(sinter.Task(circuit=circuit, postselection_mask=mask), seed=1).discards, 4000, 8 / 15)


def test_a_file_with_many_digits_has_sinters_strong_id_and_its_former_one_resumes(tmp_path):
    (file := tmp_path / "c.stim").write_text(str(two_repetition_codes(0.1)).replace("0.1", "0.123456789"))
    task = sinter.Task(circuit_path=file)
    assert (ours(task) + stock(task)).shots == 8000
    former = ours(sinter.Task(circuit=stim.Circuit.from_file(file)), shots=100, path=tmp_path / "stats.csv")
    resumed = ours(task, path=tmp_path / "stats.csv")
    assert ft.read_statistics(tmp_path / "stats.csv") == [resumed]
    assert resumed.strong_id == former.strong_id != ours(task).strong_id


@pytest.mark.parametrize("run", [ours, stock])
def test_a_tag_post_selects_its_detector(run):
    circuit = stim.Circuit(str(two_repetition_codes(0.1)).replace("DETECTOR(0, 0", "DETECTOR[ftps:postselect](0, 0"))
    found = run(sinter.Task(circuit=circuit, postselection_mask=np.array([2], dtype=np.uint8)))
    assert found.postselection.detectors == (0, 1)
    assert near(found.discards, found.shots, 1 - 0.9**3 - 0.1**3)
    assert all("/errors-" in platform for platform in found.platforms)


def test_a_predicate_sees_tags_and_metadata_func_sees_the_file(ftps, tmp_path):
    text = str(two_repetition_codes(0.1)).replace("DETECTOR(1, 0", "DETECTOR[early](1, 0")
    (file := tmp_path / "c.stim").write_text(text)
    job = ["collect", "--circuits", file, "--rules", "gap", "--shots", 10, "--out", tmp_path / "stats.csv"]
    flags = ["--postselected_detectors_predicate", "tag == 'early' and metadata['n'] == 6", "--p-error", 0.1]
    assert ftps(*job, *flags, "--metadata_func", "{'n': circuit.num_qubits, 'path': path}").returncode == 0
    (found,) = ft.read_statistics(tmp_path / "stats.csv")
    assert (found.metadata, found.postselection.detectors) == ({"n": 6, "path": str(file), "p_error": 0.1}, (1,))
    assert "may use path, circuit and sinter" in ftps(*job, "--metadata_func", "{'n': n}").stderr


def test_existing_files_count_and_are_not_copied(ftps, tmp_path):
    job = ["collect", "--distance", 3, "--rules", "gap", "--seed", 1]
    old, new, whole = (tmp_path / f"{name}.csv" for name in ("old", "new", "whole"))
    ftps(*job, "--shots", 300, "--out", old)
    ftps(*job, "--shots", 1000, "--out", whole)
    before = old.read_bytes()
    assert "1,000 shots" in ftps(*job, "--shots", 1000, "--out", new, "--existing_data_filepaths", old, new).stdout
    assert (old.read_bytes(), ft.read_statistics(new)[0].shots) == (before, 700)
    assert ft.read_statistics(old, new) == ft.read_statistics(whole)


THREE_BITS = """
    X_ERROR(0.1) 0 1 2
    M 0 1 2 3 4 5
    DETECTOR rec[-6] rec[-5]
    DETECTOR rec[-5] rec[-4]
    OBSERVABLE_INCLUDE(0) rec[-6]
"""
FAILS = 3 * 0.1**2 * 0.9 + 0.1**3
# One fault flips a data bit and three flags, and no smaller faults add up to it.
FLAGGED = stim.Circuit(f"E(0.05) X0 X3 X4 X5 {THREE_BITS} DETECTOR rec[-1] \n DETECTOR rec[-2] \n DETECTOR rec[-3]")
FLAGS = np.array([0b11100], dtype=np.uint8)


@pytest.mark.parametrize("run", [ours, stock])
def test_a_model_that_heralds_would_make_idle_is_refused(run):
    circuit = stim.Circuit(f"HERALDED_ERASE(0.1) 1 \n DETECTOR rec[-1] {THREE_BITS}")
    model = stim.DetectorErrorModel("error(0.3) D1 L0 \n error(0.01) D1 D2 \n error(0.01) D2")
    with pytest.raises(ValueError, match="Leave the model out"):
        run(sinter.Task(circuit=circuit, detector_error_model=model))


@pytest.mark.parametrize("run", [ours, stock])
def test_gauge_detectors_work_with_the_tasks_model(run):
    circuit = stim.Circuit(f"H 3 {THREE_BITS} DETECTOR rec[-3]")
    found = run(
        sinter.Task(circuit=circuit, detector_error_model=circuit.detector_error_model(allow_gauge_detectors=True))
    )
    assert near(found.errors, found.shots, FAILS)
    with pytest.raises(ValueError, match="non-deterministic"):
        run(sinter.Task(circuit=circuit))


@pytest.mark.parametrize("run", [ours, stock])
def test_an_undecomposed_model_is_split(run):
    both = stim.Circuit("H 0 1 2 \n CX 0 3 1 4 2 5 \n DEPOLARIZE1(0.15) 0 1 2 \n CX 0 3 1 4 2 5 \n H 0 1 2")
    both += two_repetition_codes(0)
    split, whole = (
        run(
            sinter.Task(circuit=both, detector_error_model=both.detector_error_model(decompose_errors=flag)),
            shots=20_000,
        )
        for flag in (True, False)
    )
    assert (split.model_id is None, whole.model_id is None, whole.approximations) == (True, False, ())
    assert near(whole.errors, whole.shots, split.errors / split.shots)


@pytest.mark.parametrize("run", [ours, stock])
def test_hyperedges_on_post_selected_detectors_are_no_obstacle(run):
    found = run(sinter.Task(circuit=FLAGGED, postselection_mask=FLAGS))
    assert near(found.discards, found.shots, 0.05) and near(found.errors, found.shots, 0.95 * FAILS)
    assert (found.approximations, found.edges) == ((), 2)


def test_approximation_is_asked_for_and_recorded_alike_on_every_road(ftps, tmp_path):
    task = sinter.Task(circuit=FLAGGED, json_metadata={"circuit": "c.stim"})
    for run in (ours, stock):
        with pytest.raises(ValueError, match="--approximate"):
            run(task)
    found = ours(task, approximate=True, seed=1)
    assert (found + stock(task, "ftps-approximate-gap")).approximations == found.approximations != ()
    FLAGGED.to_file(tmp_path / "c.stim")
    for index, flags in enumerate([["gap", "--approximate"], ["ftps-approximate-gap"]]):
        job = ["--circuits", tmp_path / "c.stim", "--shots", 4000, "--seed", 1, "--out", tmp_path / f"{index}.csv"]
        assert ftps("collect", *job, "--rules", *flags).returncode == 0
        assert ft.read_statistics(tmp_path / f"{index}.csv") == [found]
    assert "Add --approximate" in ftps("collect", *job, "--rules", "ftps-approximate-gap", "best").stderr


def test_a_seed_leaves_stim_only_where_it_had_no_counts_before():
    mended = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.03)
    found = [
        ours(sinter.Task(circuit=stim.Circuit(THREE_BITS)), seed=1),
        ours(sinter.Task(circuit=mended), seed=1),
        ours(sinter.Task(circuit=FLAGGED, postselection_mask=FLAGS), seed=1),
        ours(sinter.Task(circuit=stim.Circuit(THREE_BITS)), seed=1, approximate=True),
    ]
    assert [(one.edges, one.spans[0].source) for one in found] == [
        (1, "stim"),
        (2, "stim"),
        (2, "errors"),
        (1, "errors"),
    ]


@pytest.mark.parametrize("more", [0, 1])
@pytest.mark.parametrize("where", ["path", "existing"])
def test_a_job_that_meets_its_older_statistics_collects_afresh(more, where, tmp_path, caplog):
    released = Path(__file__).parents[1] / "release" / "c1be71c"
    path = Path(shutil.copy(released / "repetition.csv", tmp_path))
    old = ft.read_statistics(path)[0]
    task = sinter.Task(circuit_path=released / "repetition.stim", json_metadata=old.metadata)
    files = {"path": tmp_path / "new.csv"} | {where: path}
    fresh = ours(task, shots=old.shots + more, seed=1)
    assert (fresh.edges, old.edges, fresh.strong_id) == (2, 1, old.strong_id)
    for _ in range(2):
        assert ours(task, shots=old.shots + more, seed=1, **files) == fresh
    assert caplog.text.count("holds older shots under gap") == 2

    both = set(files.values())
    for found in ft.read_statistics(*both), as_statistics(sinter.read_stats_from_csv_files(*both)):
        (before,) = (one for one in found if one.strong_id.startswith("old"))
        assert fresh in found and dataclasses.replace(before, strong_id=old.strong_id) == old


@pytest.mark.parametrize("run", [ours, stock])
@pytest.mark.parametrize("heralds", ["", "HERALDED_ERASE(0.1) 1 \n DETECTOR rec[-1]"])
def test_a_task_may_bring_the_model_of_its_unrounded_circuit(run, heralds):
    circuit = stim.Circuit()
    circuit.append("X_ERROR", [3], 0.01 / 3)
    circuit += stim.Circuit(f"{heralds} {THREE_BITS} OBSERVABLE_INCLUDE(0) rec[-3]")
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    assert run(sinter.Task(circuit=circuit, detector_error_model=model)).floor == pytest.approx(0.01 / 3, rel=1e-5)


def test_the_floor_is_recorded():
    circuit = stim.Circuit(f"X_ERROR(0.03) 3 {THREE_BITS} OBSERVABLE_INCLUDE(0) rec[-3]")
    assert ours(sinter.Task(circuit=circuit)).floor == pytest.approx(0.03)


def test_a_stored_floor_that_counted_a_likely_fault_is_not_believed(tmp_path):
    task = sinter.Task(circuit=stim.Circuit("X_ERROR(0.99) 0 \n M 0 \n OBSERVABLE_INCLUDE(0) rec[-1]"))
    ours(task, path=(path := tmp_path / "stats.csv"))
    path.write_text(path.read_text().replace("floor=0.01", "floor=0.99"))
    assert ft.report(ft.read_statistics(path))[0]["floor"] is None
    for shots in (4000, 5000):
        assert ours(task, path=path, shots=shots).floor == pytest.approx(0.01)
    assert ft.read_statistics(path)[0].floor == 0.01


def test_a_graph_that_miscorrects_a_fault_is_labelled_and_warns_once_a_task(caplog):
    checks = [[0, 2, 4, 6], [1, 2, 5, 6], [3, 4, 5, 6]]
    lines = [f"DETECTOR {' '.join(f'rec[{bit - 7}]' for bit in check)}" for check in checks]
    steane = ["X_ERROR(0.01) 0 1 2 3 4 5 6", "M 0 1 2 3 4 5 6", *lines, "OBSERVABLE_INCLUDE(0) rec[-7] rec[-6] rec[-5]"]
    tasks = [sinter.Task(circuit=stim.Circuit("\n".join(steane)), json_metadata=index) for index in range(2)]
    found = ft.collect(tasks, rules=["gap", "best"], shots=1000, seed=1, workers=1)
    (sentence,) = {row["approximations"] for row in ft.report(found)}
    assert "miscorrects" in sentence and caplog.text.count(sentence) == len(tasks)


def test_a_graph_that_is_slow_to_build_is_built_once(monkeypatch):
    tasks = [sinter.Task(circuit=FLAGGED, postselection_mask=FLAGS, json_metadata=index) for index in range(3)]
    job = {"tasks": tasks, "rules": ["gap", "best", "correlated"], "shots": 2000, "seed": 1, "workers": 1}
    expected = ft.collect(**job, sampler="errors")
    monkeypatch.setattr(experiment, "_SLOW_SECONDS", 0)
    with mock.patch.object(Matchable, "of_model", wraps=Matchable.of_model) as build:
        assert ft.collect(**job, sampler="errors") == expected
    assert build.call_count == len(tasks)
