import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
from collection_helpers import near, two_repetition_codes
from sinter._command._main import main as sinter_main

import ftps_stim as ft

CIRCUITS = sorted((Path(__file__).parents[2] / "circuits").glob("*.stim"))
RULES = ["gap", "nested", "radial:0.25", "annular:1", "distance:1", "no-syndrome", "best", "correlated", "gap:a=2/1@1"]


def stock_sinter_collect(*arguments):
    command = [sys.executable, "-c", "from sinter._command._main import main; main()", "collect", "--quiet"]
    options = ["--custom_decoders_module_function", "ftps_stim:sinter_samplers", "--processes", "1"]
    subprocess.run([*command, *options, "--metadata_func", "auto", *map(str, arguments)], check=True)


def test_stock_sinter_collects_combines_and_plots_and_shares_a_file_with_us(ftps, tmp_path, capsys):
    circuits = sorted(CIRCUITS, key=lambda path: path.stat().st_size)[:2]
    path, decoders = tmp_path / "stats.csv", [f"ftps-{rule}" for rule in RULES]
    job = ["--circuits", *circuits, "--decoders", *decoders, "--save_resume_filepath", path]
    assert ftps("collect", *job, "--max_shots", 100).returncode == 0
    stock_sinter_collect(*job, "--max_shots", 400)
    assert ftps("collect", *job, "--max_shots", 500).returncode == 0
    found = ft.read_statistics(path)
    assert [(one.rule, one.shots) for one in found] == [(rule, 500) for rule in RULES] * 2
    assert all(sum(span.shots for span in one.spans) == 200 for one in found)

    sinter_main(command_line_args=["combine", "--order", "preserve", str(path)])
    (tmp_path / "combined.csv").write_text(capsys.readouterr().out)
    assert ft.read_statistics(tmp_path / "combined.csv") == found
    sinter_main(command_line_args=["plot", "--in", str(path), "--x_func", "1", "--out", str(tmp_path / "plot.png")])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_stock_sinter_applies_its_predicates(tmp_path):
    p, shots = 0.2, 20_000
    two_repetition_codes(p).to_file(tmp_path / "p=0.2.stim")
    stock_sinter_collect(
        *["--circuits", tmp_path / "p=0.2.stim", "--decoders", "ftps-gap", "--max_shots", shots],
        *["--postselected_detectors_predicate", "index < 2", "--postselected_observables_predicate", "index == 1"],
        *["--save_resume_filepath", tmp_path / "stats.csv"],
    )
    (found,) = ft.read_statistics(tmp_path / "stats.csv")
    fails, quiet = 3 * p**2 * (1 - p) + p**3, (1 - p) ** 3 + p**3
    assert near(found.discards, shots, 1 - quiet * (1 - fails))
    assert near(found.errors, shots, p**3 * (1 - fails))
    assert (found.postselection.detectors, found.postselection.observables) == ((0, 1), (1,))


def test_a_rule_of_ones_own_under_a_name_of_ones_own(tmp_path):
    class Quiet(ft.Rule):
        def soft_information(self, shots):
            return -shots.event_counts()

    samplers = ft.sinter_samplers(rules=[Quiet()])
    samplers["mine"] = samplers["ftps-quiet"]
    sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=two_repetition_codes(0.1))],
        decoders=["mine", "ftps-radial:0.3"],
        custom_decoders=samplers,
        max_shots=2000,
        save_resume_filepath=tmp_path / "stats.csv",
    )
    found = {one.rule: one for one in ft.read_statistics(tmp_path / "stats.csv")}
    assert found.keys() == {"quiet", "radial:0.3"}
    assert np.log(found["quiet"].histogram.scores[:3, 0]) == pytest.approx([0, 1, 2], abs=0.01)


def test_names_are_listed_or_made():
    samplers = pickle.loads(pickle.dumps(ft.sinter_samplers()))
    assert {"ftps-gap", "ftps-nested", "ftps-radial:0.1", "ftps-distance:1", "ftps-best", "ftps-correlated-gap"} <= set(
        samplers
    )
    assert "pymatching" not in samplers
    with pytest.raises(KeyError, match="needs its alpha"):
        samplers["ftps-radial"]


@pytest.mark.parametrize("decoder", ["ftps-gap", "ftps-best", "ftps-approximate-gap:a=2/1"])
def test_sinter_predicts_with_a_rules_decoder(decoder):
    circuit = two_repetition_codes(0.2)
    events = circuit.compile_detector_sampler(seed=1).sample(200)
    job = {"dem": circuit.detector_error_model(), "dets": events, "custom_decoders": ft.sinter_samplers()}
    majority = events[:, ::2] & ~events[:, 1::2]
    assert np.array_equal(sinter.predict_observables(**job, decoder=decoder), majority)


def test_counts_that_sinter_cannot_ask_of_a_sampler_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["sinter", "collect", "--decoders", "ftps-gap", "--count_detection_events"])
    with pytest.raises(ValueError, match="--decoders pymatching"):
        ft.sinter_samplers()
