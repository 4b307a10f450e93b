import json
from pathlib import Path

import pytest
import stim
from synthetic import statistics_of

import ftps_stim as ft
from ftps_stim.collection.storage.postselection import Postselection

VERSION_1 = Path(__file__).with_name("policy_version_1.json")
CIRCUIT = """
X_ERROR(0.1) 0 1 2 3
MPP Z0*Z1 Z1*Z2 Z3 Z0
DETECTOR(0, 0) rec[-4]
DETECTOR(1, 0) rec[-3]
DETECTOR(2, 0) rec[-2]
OBSERVABLE_INCLUDE(0) rec[-1]
"""


def test_version_1_still_loads_and_decides_alike():
    policy = ft.Policy.load(VERSION_1)
    assert (policy.rule, policy.promise.keep, policy.postselected_detectors) == ("gap", 0.5, (2,))
    selection = policy.compile(stim.Circuit(CIRCUIT), seed=0).select([[0, 0, 0]] * 10_000 + [[1, 0, 0], [0, 0, 1]])
    # A quiet shot has the probability 0.9 * (0.9**3 + 0.1**3), and one with a single flip fails one time in ten.
    assert selection.keep[:-2].mean() == pytest.approx(0.5 / 0.657, abs=0.02)
    assert (selection.keep[-2:].tolist(), selection.predictions[-2].tolist()) == ([False, False], [True])
    assert selection.failure_probabilities[-2] == pytest.approx(0.1, abs=0.01)


def test_version_2_still_loads_and_decides_alike():
    policy = ft.Policy.load(VERSION_1.with_name("policy_version_2.json"))
    assert (policy.circuit_id, policy.edges, len(policy.approximations)) == (None, 2, 1)
    dem = stim.DetectorErrorModel(
        "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\nerror(0.1) D2\nerror(0.02) D3 D4 D5"
    )
    selection = policy.compile(dem=dem).select([[0, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0]])
    assert selection.keep[:2].tolist() == [True, False]
    assert selection.scores[::2, 0] == pytest.approx([9**-3, 1 / 9], rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("keep", [0.3, 0.9])
def test_round_trip(tmp_path, encoding, keep):
    hard = Postselection(detectors=(1, 2, 3, 7))
    policy = ft.calibrate(
        statistics_of([60, 30], [1, 9], discards=10, postselection=hard, metadata={"é": [1]}), keep=keep
    )
    policy.save(tmp_path / "a.json")
    text = (tmp_path / "a.json").read_text()
    assert "Infinity" not in text
    (tmp_path / "a.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert ft.Policy.load(tmp_path / "a.json") == policy


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fields: fields.update(version=5), "policy format 5.*Upgrade"),
        (lambda fields: fields.update(version=2), "lacks the field 'approximations'"),
        (lambda fields: fields.update(version=2, approximations="no", edges=1), "not a list of sentences"),
        (lambda fields: fields.update(version=2, approximations=[], edges=7), "edges are 7"),
        (lambda fields: fields.pop("format"), "not a policy"),
        (lambda fields: fields.pop("cutoff"), "lacks the field 'cutoff'"),
        (lambda fields: fields.update(rule=7), "not a name"),
        (lambda fields: fields.update(postselection="L0"), "post-selects an observable"),
        (lambda fields: fields.update(promise=None), "damaged"),
        (lambda fields: fields["cutoff"].update(share=1.5), "share 1.5"),
        (lambda fields: fields["cutoff"].update(bins=[10**6]), "no bin"),
        (lambda fields: fields["cutoff"].update(bins=[7.5]), "whole numbers"),
        (lambda fields: fields["cutoff"].update(scores=[[0.1, 0.2]]), "not those of its bins"),
        (lambda fields: fields["promise"].update(keep=0.9), "promise 0.9"),
        (lambda fields: fields["failure_probability"].reverse(), "rising bins"),
    ],
)
def test_damage_is_named(tmp_path, change, message):
    fields = json.loads(VERSION_1.read_text())
    change(fields)
    (tmp_path / "a.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match=message):
        ft.Policy.load(tmp_path / "a.json")


def test_a_file_that_is_cut_off(tmp_path):
    (tmp_path / "a.json").write_text(VERSION_1.read_text()[:100])
    with pytest.raises(ValueError, match="not whole JSON"):
        ft.Policy.load(tmp_path / "a.json")


def test_a_policy_that_needs_nothing_new_is_written_as_version_1():
    assert ft.Policy.load(VERSION_1).to_json() == VERSION_1.read_text()


@pytest.mark.parametrize(
    "fields", [{"edges": 2}, {"approximations": ("Some errors are left out.",)}, {"model_id": "a"}]
)
def test_any_other_is_version_2(tmp_path, fields):
    policy = ft.calibrate(statistics_of([60, 30], [1, 9], **fields), keep=0.5)
    policy.save(tmp_path / "a.json")
    assert json.loads(policy.to_json())["version"] == 2
    assert ft.Policy.load(tmp_path / "a.json") == policy
    assert all(getattr(policy, name) == value for name, value in fields.items())


def test_metadata_that_json_cannot_spell_becomes_text():
    policy = ft.calibrate(statistics_of([60, 30], [1, 9], metadata={"a": [float("nan"), float("inf")]}), keep=0.5)
    assert json.loads(policy.to_json(), parse_constant=pytest.fail)["metadata"] == {"a": ["nan", "inf"]}


def test_a_graph_with_a_digest_makes_version_3(tmp_path):
    stored = VERSION_1.with_name("policy_version_3.json")
    policy = ft.calibrate(statistics_of([60, 30], [1, 9], edges=2, digest="0123456789abcdef"), keep=0.5)
    assert json.loads(policy.to_json())["version"] == 3
    assert ft.Policy.load(stored).digest == policy.digest
    assert ft.Policy.load(stored).to_json() == stored.read_text()
