"""Tasks as sinter's users write them."""

import numpy as np
import pytest
import sinter
import stim
from collection_helpers import near, two_repetition_codes
from sinter._collection._collection_worker_state import _fill_in_task

import ftps_stim as ft
from ftps_stim.collection.statistics import as_statistics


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
