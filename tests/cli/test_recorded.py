"""A lab's files, through `collect`, `report`, `calibrate`, `select` and `gap`."""

import io
import json
import os
import sys

import numpy as np
import pytest
import stim

import ftps_stim as ft
from ftps_stim.files.shots import FORMATS

# Two sweep bits prepare the data, which flips a detector and the observable unless they are allowed for.
SWEPT = stim.Circuit("""
    CX sweep[0] 0 sweep[1] 1
    X_ERROR(0.1) 0 1 2
    M 0 1 2
    DETECTOR(0, 0) rec[-3] rec[-2]
    DETECTOR(1, 0) rec[-2] rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-3]
""")
RAW = ["--circuit", "swept.stim", "--measurements", "m", "--sweep", "s"]


def memory(p):
    noise = ["after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability"]
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3, **dict.fromkeys(noise, p))


def write(path, bits, format="01"):
    stim.write_shot_data_file(data=bits, path=path, format=format, num_measurements=bits.shape[1])


def record(name, p, seed):
    events, flips = memory(p).compile_detector_sampler(seed=seed).sample(20_000, separate_observables=True)
    write(f"{name}.b8", events, "b8")
    write(f"{name}.01", flips)
    return ["--in", f"{name}.b8", "--in_format", "b8", "--obs_in", f"{name}.01"]


def table(result):
    assert result.returncode == 0, result.stderr
    return np.genfromtxt(io.StringIO(result.stdout), delimiter=",", names=True)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    memory(0.005).to_file("memory.stim")
    memory(0.005).detector_error_model().to_file("memory.dem")
    SWEPT.to_file("swept.stim")
    SWEPT.detector_error_model().to_file("swept.dem")


@pytest.fixture
def errors():
    """Writes raw records of SWEPT, and gives the errors in them."""
    rng = np.random.default_rng(0)
    flipped, sweep = rng.random((640, 3)) < 0.1, rng.random((640, 2)) < 0.5
    for format in FORMATS:
        write(f"m.{format}", flipped ^ np.pad(sweep, [(0, 0), (0, 1)]), format)
        write(f"s.{format}", sweep, format)
    write("m", flipped ^ np.pad(sweep, [(0, 0), (0, 1)]))
    write("s", sweep)
    return flipped


@pytest.mark.parametrize(
    "model", ["--circuit memory.stim", "--dem memory.dem", "--circuit memory.stim --dem memory.dem"]
)
def test_a_policy_from_recorded_shots_keeps_its_promise_until_the_noise_changes(ftps, model):
    model = model.split()
    result = ftps("collect", *model, *record("first", 0.005, 0), "--rules", "gap")
    assert (result.stdout, result.stderr) == ("stats.csv: 20,000 recorded shots under 1 rule.\n", "")
    assert ftps("report", "stats.csv").returncode == 0
    assert ftps("calibrate", "stats.csv", "--keep", 0.8, "--out", "policy.json").returncode == 0

    result = ftps("select", "--policy", "policy.json", *model, *record("second", 0.005, 1), "--seed", 0)
    # Five standard errors of the difference between the two samples.
    assert table(result)["keep"].mean() == pytest.approx(0.8, abs=0.02)
    assert [line.split()[0] for line in result.stderr.splitlines()] == ["Kept", "Failed"]


def test_a_policy_on_noisier_shots_warns(ftps, caplog):
    ftps("collect", "--circuit", "memory.stim", *record("first", 0.005, 0), "--rules", "gap")
    ftps("calibrate", "stats.csv", "--keep", 0.95, "--out", "policy.json")
    line = ["select", "--policy", "policy.json", "--circuit", "memory.stim", "--seed", 0]
    assert ftps(*line, *record("second", 0.005, 1)).returncode == 0
    assert not caplog.messages
    assert ftps(*line, *record("third", 0.008, 2)).returncode == 0
    for warning in ["do not look like the model's", "its keep fraction so far", "its error rate so far"]:
        assert caplog.text.count(warning) == 1


@pytest.mark.parametrize(("is_raw", "warning"), [(True, "do not look like"), (False, "appended_observables")])
def test_other_records_that_happen_to_fit_are_pointed_out(ftps, caplog, is_raw, warning):
    circuit = memory(0.005)
    if is_raw:
        write("a", circuit.compile_sampler(seed=0).sample(3000), "b8")
    else:
        write("a", circuit.compile_detector_sampler(seed=0).sample(3000, append_observables=True), "b8")
    ftps("gap", "--circuit", "memory.stim", "--in", "a", "--in_format", "b8")
    assert warning in caplog.text


def test_raw_records_in_every_format_are_the_same_shots_as_their_events(ftps, errors, monkeypatch, caplog):
    for format, other in zip(FORMATS, FORMATS[::-1], strict=True):
        raw = ["--measurements", f"m.{format}", "--measurements_format", format, "--sweep", f"s.{other}"]
        result = ftps("collect", "--circuit", "swept.stim", *raw, "--sweep_format", other, "--rules", "gap")
        assert result.returncode == 0, result.stderr
    write("events", np.column_stack([errors[:, :2] ^ errors[:, 1:], errors[:, 0]]))
    with open("events") as file:
        monkeypatch.setattr(sys, "stdin", file)
        ftps("collect", "--circuit", "swept.stim", "--in", "-", "--in_includes_appended_observables", "--rules", "gap")
    (found,) = ft.read_statistics("stats.csv")
    assert (found.shots, found.errors) == (640, (errors.sum(axis=1) > 1).sum())
    assert caplog.text.count("All 640 shots") == len(caplog.messages) == len(FORMATS)


def test_gap_and_select_take_raw_records(ftps, errors):
    wrong = errors.sum(axis=1) > 1
    np.testing.assert_array_equal(table(ftps("gap", *RAW))["signed_gap_0"] < 0, wrong)
    write("events", errors[:, :2] ^ errors[:, 1:])
    write("flips", errors[:, :1])
    ftps("collect", "--dem", "swept.dem", "--in", "events", "--obs_in", "flips", "--rules", "gap")
    assert json.loads(ftps("calibrate", "stats.csv", "--keep", 0.5).stdout)["version"] == 2
    ftps("calibrate", "stats.csv", "--keep", 0.5, "--out", "policy.json")
    np.testing.assert_array_equal(
        table(ftps("select", "--policy", "policy.json", *RAW, "--dem", "swept.dem"))["failed"], wrong
    )
    assert "no model is given" in ftps("select", "--policy", "policy.json", "--in", "events").stderr


def test_missing_sweep_bits_are_pointed_out(ftps, errors, caplog):
    ftps("gap", *RAW[:4])
    assert "2 sweep bits, which are taken as 0" in caplog.text


def test_an_observable_that_is_never_measured_is_not_made_up(ftps, errors, tmp_path):
    (tmp_path / "swept.stim").write_text(f"{SWEPT}\nOBSERVABLE_INCLUDE(0) Z3")
    assert table(ftps("gap", *RAW)).dtype.names == ("shot", "prediction_0", "gap_0")
    assert "needed to count failures" in ftps("collect", *RAW, "--rules", "gap").stderr
    write("flips", errors[:, :1])
    assert ftps("collect", *RAW, "--obs_in", "flips", "--rules", "gap").returncode == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--in m", "Say what made the shots"),
        ("--dem swept.dem", "none are given"),
        ("--dem swept.dem --measurements m", "Give --circuit too"),
        ("--circuit swept.stim --dem memory.dem --measurements m", "but memory.dem has 24"),
        ("--circuits swept.stim memory.stim --in m", "recorded shots are of one"),
        ("--circuit swept.stim --in s", "needed to count failures"),
        ("--circuit swept.stim --in m", "with --measurements"),
        ("--circuit swept.stim --in s --sweep s", "already allow for"),
        ("--circuit swept.stim --measurements m --in s", "takes the place of --in"),
        ("--circuit swept.stim --measurements m --obs_in s", "give the observables"),
        ("--circuit swept.stim --measurements s", "should hold 3 measurements"),
        ("--circuit swept.stim --measurements m --sweep m", "should hold 2 sweep bits"),
        ("--circuit swept.stim --measurements m --sweep short", "short ends after 1 shots"),
        ("--circuit swept.stim --measurements m --sweep_format b8", "does nothing without --sweep"),
        ("--circuit memory.stim --measurements m --sweep s", "no gate of the circuit has a sweep"),
        ("--circuit swept.stim --measurements m --shots 1e5", "--shots is for sampling"),
        ("--circuit swept.stim --measurements m --out m", "would replace the input"),
    ],
)
def test_refusals(ftps, errors, tmp_path, flags, message):
    (tmp_path / "short").write_text("00\n")
    result = ftps("collect", "--rules", "gap", *flags.split())
    assert (result.returncode, (tmp_path / "stats.csv").exists()) == (2, False)
    assert message in result.stderr


@pytest.mark.parametrize("shots", [3, 30])
def test_a_file_in_another_format_names_its_own_flag(ftps, shots):
    write("events", np.zeros((shots, 2), bool))
    write("flips.b8", np.zeros((shots, 1), bool), "b8")
    assert "--obs_in_format" in ftps("gap", "--dem", "swept.dem", "--in", "events", "--obs_in", "flips.b8").stderr


def test_an_ideal_circuit_needs_no_noise_beside_a_model(ftps, errors, caplog):
    SWEPT.without_noise().to_file("swept.stim")
    assert len(table(ftps("gap", *RAW, "--dem", "swept.dem"))) == 640
    assert not caplog.messages


def test_equal_quiet_files_count_once_each(ftps):
    def counted(name, *flags):
        line = ["--dem", "swept.dem", "--in", name, "--in_includes_appended_observables", "--rules", "gap", *flags]
        assert ftps("collect", *line).returncode == 0
        return ft.read_statistics("stats.csv")[0].shots

    for name in "ab":
        write(name, np.zeros((5, 3), bool))
    assert [counted(name) for name in "abab"] == [5, 10, 10, 10]
    os.utime("a", (0, 0))
    assert counted("a") == 15
    assert [counted(name, "--recording", "monday") for name in "ab"] == [20, 20]


def test_a_detector_that_equals_the_observable_is_warned_of_and_changes_no_gap(ftps, errors, caplog):
    (SWEPT + stim.Circuit("DETECTOR rec[-3]")).to_file("swept.stim")
    SWEPT.to_file("plain.stim")
    assert np.isinf(table(ftps("gap", *RAW))["gap_0"]).all()
    assert ftps("collect", *RAW, "--rules", "gap").returncode == 0
    sampled = ["--circuits", "swept.stim", "plain.stim", "--shots", 10, "--workers", 1]
    assert ftps("collect", *sampled, "--rules", "gap").returncode == 0
    warned = [message for message in caplog.messages if "equals the observable L0" in message]
    assert [message.startswith("circuit=swept.stim: ") for message in warned] == [False, False, True]
