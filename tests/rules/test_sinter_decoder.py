import csv
import io
import sys

import numpy as np
import pytest
import sinter
import stim

import ftps_stim as ft

MEMORY = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
)
EVENTS, FLIPS = MEMORY.compile_detector_sampler(seed=1).sample(2000, separate_observables=True)
MODULE = """
import ftps_stim as ft, sinter

class Few(ft.Rule):
    def soft_information(self, shots):
        return -shots.event_counts()

def decoders():
    return {"my_decoder": sinter.BUILT_IN_DECODERS["pymatching"]}

def rules():
    return {"fewest": Few(), "broken": 3}
"""


class ViaFiles(sinter.Decoder):
    def decode_via_files(self, **files):
        sinter.BUILT_IN_DECODERS["pymatching"].decode_via_files(**files)


class Flagging:
    """Has no base class, predicts no flip, and flags the shots that fire D0."""

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return bit_packed_detection_event_data[:, :2][:, ::-1] & np.array([0, 1], np.uint8)


class Missing(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        raise ImportError("No module named 'absent'")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "own_decoders.py").write_text(MODULE)
    MEMORY.to_file(tmp_path / "memory.stim")
    stim.write_shot_data_file(data=EVENTS, path=tmp_path / "events.01", format="01", num_detectors=EVENTS.shape[1])
    stim.write_shot_data_file(data=FLIPS, path=tmp_path / "flips.01", format="01", num_observables=1)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("own_decoders", None)


def sinter_predicts(name):
    dem = MEMORY.detector_error_model(decompose_errors=True)
    return sinter.predict_observables(dem=dem, dets=EVENTS, decoder=name)


@pytest.mark.parametrize("name", ["pymatching", "pymatching-correlated", "vacuous", "files"])
def test_it_predicts_as_in_sinter_and_all_shots_tie(name):
    rule = ft.parse_rule(name, custom_decoders={"files": ViaFiles()})
    scores, result = ft.Scorer(MEMORY, rule).decide(EVENTS)[name]
    assert np.array_equal(result.predictions, sinter_predicts(name.replace("files", "pymatching")))
    assert len(np.unique(scores)) == 1


def test_flagged_shots_rank_last():
    scores = ft.Scorer(MEMORY, ft.parse_rule("flag", custom_decoders={"flag": Flagging()})).scores(EVENTS)["flag"]
    assert np.array_equal(scores[:, 0] > scores.min(), EVENTS[:, 0])


def test_hard_post_selection_and_a_decision_round():
    counted = ft.collect_recorded(EVENTS, FLIPS, circuit=MEMORY, rules="pymatching,pymatching@2", postselected=[0])
    failed = (sinter_predicts("pymatching") != FLIPS)[~EVENTS[:, 0]].sum()
    assert [(one.errors, one.discards) for one in counted] == [(failed, EVENTS[:, 0].sum())] * 2


def test_its_rows_and_policies_are_not_taken_for_those_of_a_rule_of_the_same_name(tmp_path):
    class Pymatching(ft.DecoderRule):
        def compile(self, dem):
            return lambda events: (events[:, :1], np.zeros(len(events)))

    job = {"tasks": [sinter.Task(circuit=MEMORY)], "path": tmp_path / "stats.csv"}
    (own,) = ft.collect(rules=Pymatching(), shots=300, **job)
    assert ft.collect(rules="pymatching", shots=100, **job)[0].shots == 100
    with pytest.raises(ValueError, match="also named pymatching"):
        ft.calibrate(own, keep=1).compile(MEMORY)


def test_the_commands_take_decoders_and_rules_from_modules(ftps, folder):
    custom = ["--custom_decoders_module_function", "own_decoders:decoders", "own_decoders:rules"]
    given = ["--circuit", "memory.stim", *custom]
    ftps("collect", *given, "--decoders", "my_decoder", "fewest@2", "--shots", 300)
    assert [one.rule for one in ft.read_statistics("stats.csv")] == ["my_decoder", "few@2"]
    shots = ["--in", "events.01", "--obs_in", "flips.01"]
    outputs = [ftps("gap", *given, *shots, "--rule", "my_decoder").stdout]
    for rule in "few@2", "my_decoder":
        ftps("calibrate", "stats.csv", "--rule", rule, "--keep", 0.5, "--out", "policy.json")
        selected = ftps("select", *given, *shots, "--policy", "policy.json").stdout
    for output in [*outputs, selected]:
        predicted = [row["prediction_0"] == "1" for row in csv.DictReader(io.StringIO(output))]
        assert predicted == sinter_predicts("pymatching")[:, 0].tolist()


@pytest.mark.parametrize(
    ("entry", "name", "message"),
    [
        ("own_decoders.py", "gap", "is not MODULE:FUNCTION"),
        ("absent:decoders", "gap", "No module named 'absent'"),
        ("own_decoders:absent", "gap", "no attribute 'absent'"),
        ("os:getcwd", "gap", "returns a str"),
        ("own_decoders:decoders", "absent", "The custom decoders are my_decoder"),
        ("own_decoders:rules", "broken", "'broken' is 3"),
    ],
)
def test_what_is_missing_is_named(ftps, folder, entry, name, message):
    refused = ftps("collect", "--custom-decoders-module-function", entry, "--rules", name)
    assert refused.returncode == 2
    assert message in refused.stderr


@pytest.mark.parametrize(("name", "message"), [("mine", "needs a package.*absent"), ("gap", "built-in rule 'gap'")])
def test_an_unfit_decoder_is_refused(name, message):
    with pytest.raises(ValueError, match=message):
        ft.collect([sinter.Task(circuit=MEMORY)], rules=name, shots=1, custom_decoders={name: Missing()})
