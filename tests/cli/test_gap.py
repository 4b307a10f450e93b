import csv
import io
import math
import subprocess

import numpy as np
import pymatching
import pytest
import stim

import ftps_stim as ft
from ftps_stim.files.shots import FORMATS, WRITABLE_FORMATS

CHAIN = "error(0.1) D0 L0\nerror(0.2) D0 D1\nerror(0.2) D1\ndetector D2\n"
CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.02
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chain.dem").write_text(CHAIN)
    (tmp_path / "shots.01").write_text("000\n100\n")
    CIRCUIT.to_file(tmp_path / "memory.stim")


def columns(result):
    assert result.returncode == 0, result.stderr
    header, *rows = csv.reader(io.StringIO(result.stdout))
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


@pytest.mark.parametrize(
    ("unit", "name", "log"), [("nats", "gap", math.log), ("dB", "gap_db", lambda x: 10 * math.log10(x))]
)
def test_gaps_are_log_likelihood_ratios(ftps, tmp_path, unit, name, log):
    (tmp_path / "flips.01").write_text("0\n0\n")
    table = columns(ftps("gap", "--dem", "chain.dem", "--in", "shots.01", "--obs_in", "flips.01", "--gap-unit", unit))
    assert list(table) == ["shot", "prediction_0", f"{name}_0", f"signed_{name}_0"]
    expected = [[0, 1], [0, 1], [log(9 * 16), log(16 / 9)], [log(9 * 16), -log(16 / 9)]]
    np.testing.assert_allclose(list(table.values()), expected, rtol=1e-5)


@pytest.mark.parametrize("format", FORMATS)
def test_stims_files_give_the_librarys_answers(ftps, format):
    events, flips = CIRCUIT.compile_detector_sampler(seed=0).sample(64 * 70, separate_observables=True)
    both = np.hstack([events, flips])
    stim.write_shot_data_file(data=both, path="a", format=format, num_detectors=events.shape[1], num_observables=1)
    flags = ["--in", "a", "--in_format", format, "--in_includes_appended_observables"]
    table = columns(ftps("gap", "--circuit", "memory.stim", *flags))
    expected = ft.GapDecoder.from_circuit(CIRCUIT).decode_batch(events)
    np.testing.assert_array_equal(table["shot"], np.arange(len(events)))
    np.testing.assert_allclose(table["signed_gap_0"], expected.signed_gaps(flips)[:, 0], rtol=1e-8)


@pytest.mark.parametrize("format", WRITABLE_FORMATS)
def test_predictions_are_written_as_pymatching_writes_them(ftps, tmp_path, format):
    line = ["--dem", "chain.dem", "--in", "shots.01", "--in_format", "01", "--out_format", format, "--out"]
    pymatching.cli(command_line_args=["predict", *line, "theirs"])
    assert ftps("gap", *line, "ours", "--obs_out", "also", "--obs_out_format", format).returncode == 0
    assert len({(tmp_path / name).read_bytes() for name in ["ours", "also", "theirs"]}) == 1


def test_a_block_with_erasure(ftps):
    circuit = ft.six_ring_preparation(distance=3, p_error=0.01, p_erasure=0.05)
    events = circuit.compile_detector_sampler(seed=0).sample(50)
    stim.write_shot_data_file(data=events, path="a", format="r8", num_detectors=circuit.num_detectors)
    block = ["--distance", 3, "--p-error", 0.01, "--p-erasure", 0.05]
    table = columns(ftps("gap", *block, "--dets", "a", "--dets_format", "r8", "--engine", "twice"))
    expected = ft.GapDecoder.from_circuit(circuit).decode_batch(events).gaps
    np.testing.assert_allclose(np.column_stack([table["gap_0"], table["gap_1"]]), expected, rtol=1e-8)


def test_a_pipe_is_answered_before_it_closes(ftps_command):
    line = [*ftps_command, "gap", "--dem", "chain.dem", "--engine", "twice"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(b"100\n")
        assert process.stdout.readline() == b"shot,prediction_0,gap_0\n"
        assert process.stdout.readline().startswith(b"0,1,0.575")
        assert process.communicate(b"000\n", timeout=60)[0].startswith(b"1,0,4.969")


def test_an_unexplained_shot_is_numbered_in_the_whole_file_and_nothing_is_written(ftps, tmp_path):
    (tmp_path / "shots.01").write_text("000\n" * 9000 + "001\n")
    (tmp_path / "gaps.csv").write_text("old")
    result = ftps("gap", "--dem", "chain.dem", "--in", "shots.01", "--out", "gaps.csv")
    assert (result.returncode, (tmp_path / "gaps.csv").read_text()) == (2, "old")
    assert "shot 9000" in result.stderr.lower()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Say what made the shots"),
        ("--dem chain.dem --distance 3", "--dem is the whole model"),
        ("--circuit memory.stim --p-error 0.1", "does not change the noise"),
        ("--circuit memory.stim", "shot 0 (line 1): the line has 3 bits"),
        ("--dem chain.dem --out shots.01", "would replace the input"),
        ("--dem chain.dem --out chain.dem", "would replace the input"),
        ("--dem chain.dem --out a --obs_out ./a", "same place"),
        ("--dem chain.dem --obs_in_format b8", "does nothing without --obs_in"),
        ("--dem chain.dem --obs_in shots.01", "should hold 1 observable"),
        ("--dem chain.dem --obs_in shots.01 --in_includes_appended_observables", "not both"),
        ("--dem chain.dem --in - --obs_in -", "cannot both come from standard input"),
        ("--dem chain.dem --in missing", "missing: No such file"),
        ("--dem chain.dem --in empty", "empty holds no shots"),
    ],
)
def test_refusals(ftps, tmp_path, flags, message):
    (tmp_path / "empty").touch()
    result = ftps("gap", "--in", "shots.01", *flags.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("declared", "flags"),
    [
        ("detector D2", ["--postselected_detectors_predicate", "index == 2"]),
        ("detector(0, 0, 0, 1) D2", ["--postselect_detectors_with_non_zero_4th_coord"]),
        ("detector[ftps:postselect] D2", []),
    ],
)
def test_a_discarded_shot_keeps_its_row_and_is_not_decoded(ftps, tmp_path, declared, flags):
    # The hyperedge cannot happen in a kept shot, and no error explains the last shot.
    (tmp_path / "chain.dem").write_text(f"{CHAIN.replace('detector D2', declared)}error(0.1) D0 D1 D2\ndetector D3")
    (tmp_path / "shots.01").write_text("11100\n10001\n00110\n")
    line = ["--dem", "chain.dem", "--in", "shots.01", "--in_includes_appended_observables", "--discards_out", "lost"]
    result = ftps("gap", *line, *flags)
    table = columns(result)
    assert list(table) == ["shot", "prediction_0", "gap_0", "signed_gap_0", "keep"]
    gaps = [math.nan, math.log(16 / 9), math.nan]
    np.testing.assert_allclose(list(table.values()), [[0, 1, 2], [0, 1, 0], gaps, gaps, [0, 1, 0]], rtol=1e-5)
    assert ((tmp_path / "lost").read_text(), result.stderr) == ("1\n0\n1\n", "Post-selection keeps 1 of 3 shots.\n")

    (tmp_path / "shots.01").write_text("11100\n00010\n")
    assert "D3 in shot 1" in ftps("gap", *line, *flags).stderr


def test_a_post_selected_observable_marks_the_wrong_predictions(ftps, tmp_path):
    (tmp_path / "flips.01").write_text("0\n0\n")
    line = ["gap", "--dem", "chain.dem", "--in", "shots.01", "--postselected_observables_predicate", "True"]
    assert columns(ftps(*line, "--obs_in", "flips.01"))["keep"].tolist() == [1, 0]
    assert "needs its actual flips" in ftps(*line).stderr


def test_an_approximation_needs_the_flag_and_is_stated(ftps, tmp_path):
    line = ["gap", "--dem", "chain.dem", "--in", "shots.01"]
    assert ftps(*line, "--approximate").stderr == ""
    (tmp_path / "chain.dem").write_text(CHAIN + "error(0.01) D2 D3 D4")
    (tmp_path / "shots.01").write_text("10000\n")
    refused, allowed = ftps(*line), ftps(*line, "--approximate")
    assert (refused.returncode, "--approximate" in refused.stderr) == (2, True)
    assert allowed.stderr.startswith("Approximate: ")
    assert columns(allowed)["gap_0"] == pytest.approx([math.log(16 / 9)], rel=1e-5)


def test_the_correlated_gap_is_the_librarys(ftps):
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(300)
    stim.write_shot_data_file(data=events, path="a", format="01", num_detectors=events.shape[1])
    line = ["gap", "--circuit", "memory.stim", "--in", "a"]
    gaps = columns(ftps(*line, "--correlated"))["gap_0"]
    expected = ft.GapDecoder.from_circuit(CIRCUIT, correlated=True).decode_batch(events).gaps[:, 0]
    np.testing.assert_allclose(gaps, expected, rtol=1e-8)
    assert not np.allclose(gaps, columns(ftps(*line))["gap_0"])


def test_a_rule_decodes_hyperedges_and_adds_its_score(ftps, tmp_path):
    (tmp_path / "hyper.dem").write_text("error(0.1) D0 D1 D2 L0\nerror(0.2) D0 D1 D2\nerror(0.1) D3")
    (tmp_path / "hyper.01").write_text("1110\n0001\n")
    flags = "--dem", "hyper.dem", "--in", "hyper.01", "--postselected-detectors-predicate", "index == 3"
    table = columns(ftps("gap", *flags, "--rule", "posterior"))
    assert list(table) == ["shot", "prediction_0", "gap_0", "score", "keep"]
    assert (table["gap_0"][0], table["score"][0]) == pytest.approx((math.log(9 / 4), 4 / 13))
    assert np.isnan(table["score"][1])
