"""The commands in turn, on circuits as users write them."""

import re

import pytest
import stim

ERASURE = """
X_ERROR(0.1) 0 1
HERALDED_ERASE(0.2) 0
DETECTOR rec[-1]
M 0 1
DETECTOR rec[-1] rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.stim").write_text(ERASURE)


def test_an_exported_model_with_heralds_is_not_misread(ftps, tmp_path):
    assert ftps("circuit", "--circuit", "mine.stim", "--dem", "--out", "mine.dem").returncode == 0
    (tmp_path / "shots.01").write_text("10\n")
    result = ftps("gap", "--dem", "mine.dem", "--in", "shots.01")
    assert (result.returncode, "Give the circuit" in result.stderr) == (2, True)


@pytest.mark.parametrize("format", ["b8", "r8", "ptb64"])
def test_binary_shots_read_as_text_ask_for_their_format(ftps, format):
    stim.Circuit(ERASURE).compile_detector_sampler(seed=0).sample_write(128, filepath="shots", format=format)
    assert "Try b8, r8 or ptb64" in ftps("gap", "--circuit", "mine.stim", "--in", "shots").stderr


def test_a_study_with_no_target_still_compares_its_rules(ftps):
    result = ftps("study", "--circuit", "mine.stim", "--rules", "gap", "--shots", 500)
    assert "0.5 kept" in result.stdout
    assert "(dB)" in ftps("report", "study/stats.csv", "--gap-unit", "dB").stdout


def test_the_labels_that_tell_tasks_apart_also_choose_them(ftps, tmp_path):
    job = ["collect", "--circuit", "mine.stim", "--rules", "gap", "--quiet", "--shots"]
    ftps(*job, 500)
    ftps(*job, 600, "--postselected-detectors-predicate", "index == 0")
    assert "post_selected: False, True" in ftps("calibrate", "stats.csv", "--keep", 0.5).stderr
    assert '"shots": 600' in ftps("report", "stats.csv", "--where", "post_selected=true", "--json").stdout

    (tmp_path / "mine.stim").write_text(ERASURE.replace("0.1", "0.15"))
    ftps(*job, 700)
    labels = [f"circuit_id={word}" for word in re.findall(r"\b[0-9a-f]{8}\b", ftps("report", "stats.csv").stdout)]
    chosen = [ftps("report", "stats.csv", "--where", label, "--json").stdout for label in labels]
    assert sorted(('"shots": 500' in text, '"shots": 700' in text) for text in chosen) == [(False, True), (True, False)]
