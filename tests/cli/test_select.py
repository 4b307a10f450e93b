import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.collection.recorded import collect_recorded
from ftps_stim.collection.storage.identity import circuit_id

CIRCUIT = ft.six_ring_preparation(distance=3, p_error=0.01)
BLOCK = ["--distance", 3, "--p-error", 0.01]
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(5000, separate_observables=True)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("block.stim")
    stim.write_shot_data_file(data=EVENTS, path="events.b8", format="b8", num_detectors=CIRCUIT.num_detectors)
    stim.write_shot_data_file(data=FLIPS, path="flips.01", format="01", num_observables=2)


def select(ftps, *flags):
    return ftps("select", "--policy", "policy.json", "--in", "events.b8", "--in_format", "b8", "--seed", 7, *flags)


def test_from_collection_to_selection(ftps):
    ftps("collect", *BLOCK, "--rules", "gap,nested", "--shots", 5000, "--seed", 0, "--workers", 1, "--out", "stats.csv")
    assert "Choose with --rule: gap, nested" in ftps("calibrate", "stats.csv", "--keep", 0.5).stderr
    calibrated = ftps("calibrate", "stats.csv", "--rule", "nested", "--keep", 0.5, "--out", "policy.json")
    assert "second cutoff" in calibrated.stdout

    result = select(ftps, *BLOCK, "--obs_in", "flips.01", "--discards_out", "discards.01")
    header, _, rows = result.stdout.partition("\n")
    assert header == "shot,keep,prediction_0,prediction_1,failure_probability,score,second_score,failed"
    expected = ft.Policy.load("policy.json").compile(CIRCUIT, seed=7).select(EVENTS)
    failed = (expected.predictions != FLIPS).any(axis=1)
    columns = [
        range(5000),
        expected.keep,
        expected.predictions,
        expected.failure_probabilities,
        expected.scores,
        failed,
    ]
    np.testing.assert_allclose(np.loadtxt(io.StringIO(rows), delimiter=","), np.column_stack(columns), rtol=1e-8)
    np.testing.assert_array_equal(np.loadtxt("discards.01"), ~expected.keep)
    assert f"Failed {failed[expected.keep].sum():,} of {expected.keep.sum():,}" in result.stderr

    blind = select(ftps, "--circuit", "block.stim").stdout
    assert blind.splitlines() == [line.rpartition(",")[0] for line in result.stdout.splitlines()]
    other = select(ftps, "--distance", 3, "--p-error", 0.02)
    assert (other.returncode, other.stdout) == (2, "")
    assert "was made for the circuit" in other.stderr


def test_stock_sinters_rows_make_a_policy_with_its_hard_post_selection(ftps):
    line = (
        "collect --circuits block.stim --decoders ftps-gap --max_shots 4000 --max_errors 4000 --processes 1 --quiet "
        "--custom_decoders_module_function ftps_stim:sinter_samplers --save_resume_filepath stats.csv "
        "--postselected_detectors_predicate index<3"
    )
    subprocess.run([Path(sys.executable).with_name("sinter"), *line.split()], check=True, timeout=120)
    assert "3 post-selected detectors" in ftps("calibrate", "stats.csv", "--keep", 0.4, "--out", "policy.json").stdout
    keep = np.loadtxt(io.StringIO(select(ftps, "--circuit", "block.stim").stdout), delimiter=",", skiprows=1)[:, 1]
    assert not keep[EVENTS[:, :3].any(axis=1)].any()
    # sinter has no seed, so this allows six standard errors.
    assert keep.mean() == pytest.approx(0.4, abs=0.065)


def test_calibrate_prints_json_and_never_replaces_its_input(ftps, tmp_path):
    before = save(tmp_path / "stats.csv", statistics_of([6000, 4000], [6, 500])).read_text()
    result = ftps("calibrate", "stats.csv", "--error-rate", 0.01)
    assert json.loads(result.stdout)["promise"]["error_interval"][1] == pytest.approx(0.01)
    assert "cannot be applied" in result.stderr
    assert ftps("calibrate", "stats.csv", "--keep", 0.5, "--out", "stats.csv").returncode == 2
    assert (tmp_path / "stats.csv").read_text() == before


def test_statistics_decoded_with_another_model_need_that_model(ftps):
    dem = ft.six_ring_preparation(distance=3, p_error=0.05).detector_error_model(decompose_errors=True)
    dem.to_file("mine.dem")
    task = sinter.Task(circuit=CIRCUIT, detector_error_model=dem)
    (statistics,) = ft.collect([task], rules="gap", shots=5000, seed=0, workers=1)
    ft.calibrate(statistics, keep=0.3).save("policy.json")
    assert "Give that model too" in select(ftps, *BLOCK).stderr
    keep = np.loadtxt(io.StringIO(select(ftps, *BLOCK, "--dem", "mine.dem").stdout), delimiter=",", skiprows=1)[:, 1]
    # Four standard errors of the difference between the two samples.
    assert keep.mean() == pytest.approx(0.3, abs=0.037)


def test_a_missing_circuit_is_named_unless_the_default_block_is_meant(ftps, tmp_path):
    headline = ft.six_ring_preparation(distance=8, p_error=0.00648)
    (tmp_path / "quiet.01").write_text("0" * headline.num_detectors)
    for circuit, status in [(headline, 0), (CIRCUIT, 2)]:
        ft.calibrate(statistics_of([60, 40], [1, 5], circuit_id=circuit_id(circuit)), keep=0.5).save("policy.json")
        result = ftps("select", "--policy", "policy.json", "--in", "quiet.01")
        assert (result.returncode, "no circuit is given. Give it with --circuit" in result.stderr) == (
            status,
            status > 0,
        )


def test_a_gap_rules_cutoff_is_given_in_nats_and_decibels(ftps):
    # Three bits that flip one time in ten give the gaps ln 9 and 3 ln 9, the latter in 73% of shots.
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    collect_recorded(*dem.compile_sampler(seed=0).sample(1000)[:2], dem=dem, rules="gap", path="stats.csv")
    for keep, odds in [(0.5, 9**3), (0.9, 9)]:
        text = ftps("calibrate", "stats.csv", "--keep", keep, "--out", "policy.json").stdout
        kept, tied = np.array(re.findall(r"([\d.]+) nats \(([\d.]+) dB\)", text), dtype=float)
        exact = np.array([np.log(odds), 10 * np.log10(odds)])
        assert (tied <= exact).all() and (exact <= kept).all() and (kept < 1.01 * tied).all()


def test_an_approximate_policy_says_so_everywhere(ftps, tmp_path):
    circuit = stim.Circuit("X_ERROR(0.1) 0 1 2\nE(0.02) X3 X4 X5\nMPP Z0*Z1 Z1*Z2 Z3 Z4 Z5 Z0")
    circuit += stim.Circuit("".join(f"DETECTOR rec[{k}]\n" for k in range(-6, -1)) + "OBSERVABLE_INCLUDE(0) rec[-1]")
    circuit.to_file("a.stim")
    circuit.compile_detector_sampler(seed=0).sample_write(500, filepath="a.01", append_observables=True)
    line = ["--circuit", "a.stim", "--in", "a.01", "--in_includes_appended_observables"]
    assert "--approximate" in ftps("collect", *line, "--rules", "gap").stderr
    collected = ftps("collect", *line, "--rules", "gap", "--approximate")
    calibrated = ftps("calibrate", "stats.csv", "--keep", 0.5, "--out", "policy.json")
    selected = ftps("select", "--policy", "policy.json", *line, "--seed", 0)
    policy = ft.Policy.load("policy.json")
    sentence = policy.approximations[0]
    for text in [collected.stderr, calibrated.stdout, selected.stderr, (tmp_path / "policy.json").read_text()]:
        assert sentence in text
    assert "approximate" in repr(policy) and "approximate" in repr(policy.compile(circuit))
    assert (
        ftps("select", "--policy", "policy.json", *line, "--seed", 0, "--approximate").stdout == selected.stdout != ""
    )
