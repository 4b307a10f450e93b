import dataclasses
import io
import sys

import numpy as np
import pytest
import sinter
import stim
from collection_helpers import RULES, block_task, near, two_repetition_codes

import ftps_stim as ft
from ftps_stim.collection.running import progress
from ftps_stim.collection.storage.identity import model_id
from ftps_stim.sampling.names import PLATFORMS


def collect(tasks=None, **options):
    return ft.collect(tasks or [block_task()], **{"rules": RULES, "seed": 1, "workers": 1} | options)


def test_counts_match_the_closed_form():
    p, shots = 0.1, 40_000
    (found,) = collect([sinter.Task(circuit=two_repetition_codes(p))], rules="gap", shots=shots)
    fails, quiet = 3 * p**2 * (1 - p) + p**3, (1 - p) ** 3 + p**3
    assert near(found.errors, shots, 1 - (1 - fails) ** 2)
    assert near(found.histogram.shots[0], shots, quiet**2)
    assert found.signed_gaps.gaps == pytest.approx(np.log(9) * np.array([-3, -1, 1, 3]), rel=0.03)
    for counts in found.signed_gaps.counts:
        for count, chance in zip(counts, [p**3, 3 * p**2 * (1 - p), 3 * p * (1 - p) ** 2, (1 - p) ** 3], strict=True):
            assert near(count, shots, chance)


def test_masks_discard():
    p, shots = 0.2, 40_000
    fails, quiet = 3 * p**2 * (1 - p) + p**3, (1 - p) ** 3 + p**3
    circuit, byte = two_repetition_codes(p), np.uint8
    by_detectors, by_observable = collect(
        [
            sinter.Task(circuit=circuit, postselection_mask=np.array([0b11], byte)),
            sinter.Task(circuit=circuit, postselected_observables_mask=np.array([0b01], byte)),
        ],
        rules="gap",
        shots=shots,
    )
    assert near(by_detectors.discards, shots, 1 - quiet)
    assert near(by_detectors.errors, shots, quiet - (1 - p) ** 3 * (1 - fails))
    assert near(by_observable.discards, shots, fails)
    assert near(by_observable.errors, shots, (1 - fails) * fails)
    assert (by_detectors.postselection.detectors, by_observable.postselection.observables) == ((0, 1), (0,))


def test_a_task_that_discards_every_shot(tmp_path):
    circuit = two_repetition_codes(0.1) + stim.Circuit("X_ERROR(1) 9\nM 9\nDETECTOR(0, 0, 0) rec[-1]")
    task = sinter.Task(circuit=circuit, postselection_mask=np.array([0b10000], np.uint8))
    found = collect([task], shots=300, path=tmp_path / "stats.csv")
    assert [(one.discards, len(one.histogram.shots), one.signed_gaps) for one in found] == [(300, 0, None)] * 3
    assert ft.read_statistics(tmp_path / "stats.csv") == found


@pytest.mark.parametrize("masked", [False, True])
def test_more_shots_add_only_new_ones(masked, tmp_path):
    detectors = block_task().circuit.num_detectors
    tasks = [block_task(postselection_mask=np.packbits(np.arange(detectors) < 2) if masked else None)]
    for shots in (1, 1000, 1001, 2500, 10):
        resumed = collect(tasks, shots=shots, path=tmp_path / "stats.csv")
    assert resumed == collect(tasks, shots=2500) == ft.read_statistics(tmp_path / "stats.csv")
    assert len((tmp_path / "stats.csv").read_text().splitlines()) == 1 + len(RULES)


def test_stopping_on_errors_does_not_depend_on_earlier_runs(tmp_path):
    unbroken = collect(shots=10**9, max_errors=700)
    assert 700 <= unbroken[0].errors < 1500
    path = tmp_path / "stats.csv"
    collect(shots=10**9, max_errors=100, rules="gap", path=path)
    assert collect(shots=unbroken[0].shots - 3, path=path)[0].errors >= 700
    assert collect(shots=10**9, max_errors=700, path=path) == unbroken


def test_each_task_stops_by_itself():
    limited = block_task(p_error=0.001, collection_options=sinter.CollectionOptions(max_shots=77))
    found = collect(
        [block_task(p_error=0.1), block_task(p_error=1e-5), limited], rules="gap", shots=5000, max_errors=50
    )
    assert [one.shots for one in found] == [256, 5000, 77]


@pytest.mark.parametrize("first_seed", [None, 4])
def test_with_no_seed_a_later_rule_scores_the_same_shots_and_none_repeats(first_seed, tmp_path):
    path = tmp_path / "stats.csv"
    collect(shots=700, rules="gap", seed=first_seed, path=path)
    collect(shots=1500, rules="nested", seed=None, path=path)
    gap, nested, radial = collect(shots=3000, seed=None, path=path)
    assert gap.spans == nested.spans == radial.spans
    assert sum(span.shots for span in gap.spans) == 3000
    assert len(gap.spans) == (1 if first_seed is None else 2)
    assert gap.signed_gaps == nested.signed_gaps == radial.signed_gaps


def test_a_rule_does_not_depend_on_the_others():
    assert collect(shots=1000, rules=["radial:0.1"]) == collect(shots=1000)[2:]


def test_seeds_and_tasks_have_their_own_streams():
    twins = [block_task(json_metadata=1), block_task(json_metadata=2)]
    found = [one for seed in (0, 1, None, None) for one in collect(twins, rules="radial:1", shots=500, seed=seed)]
    assert len({one.histogram.shots.tobytes() for one in found}) == 8
    assert (found[0] + found[2]).shots == 1000
    with pytest.raises(ValueError, match="twice"):
        found[0] + found[0]
    with pytest.raises(ValueError, match="cannot be added"):
        found[0] + found[3]


def test_batches_are_not_copies_of_each_other():
    first, both = (collect(rules="radial:1", shots=shots)[0] for shots in (256, 512))
    assert both.histogram != first.histogram + first.histogram


def test_a_seed_says_when_the_file_is_not_its_own(tmp_path, caplog):
    collect(shots=100, path=tmp_path / "stats.csv")
    (tmp_path / "moved.csv").write_text((tmp_path / "stats.csv").read_text().replace(PLATFORMS["stim"], "9.9/arm"))
    assert not caplog.text
    assert collect(shots=300, seed=2, path=tmp_path / "stats.csv")[0].spans == ((1, 0, 100), (2, 0, 200))
    assert "not from seed 2" in caplog.text
    assert collect(shots=300, path=tmp_path / "moved.csv")[0].platforms == {"9.9/arm": 100, PLATFORMS["stim"]: 200}
    assert "sampled with Stim 9.9/arm" in caplog.text


def test_a_given_model_decodes():
    circuit = two_repetition_codes(0.1)
    (found,) = collect(
        [sinter.Task(circuit=circuit, detector_error_model=two_repetition_codes(0.01).detector_error_model())],
        rules="gap",
        shots=100,
    )
    assert found.signed_gaps.gaps[-1] == pytest.approx(3 * np.log(99), rel=0.03)
    assert found.model_id == model_id(two_repetition_codes(0.01).detector_error_model())
    assert collect([sinter.Task(circuit=circuit)], shots=1)[0].model_id is None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Negative(ft.Rule):
    def soft_information(self, shots):
        return shots.event_counts()

    def score(self, soft_information):
        return -soft_information


NO_COORDINATES = stim.Circuit("X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots is 0"),
        ({"shots": 1.5}, "shots is 1.5"),
        ({"shots": float("inf")}, "shots is inf"),
        ({"max_errors": -1}, "max_errors is -1"),
        ({"seed": 2**64}, "seed is"),
        ({"workers": 0}, "workers is 0"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "Leave one out"),
        ({"scheduler": "", "workers": None}, "not an address"),
        ({"rules": ["gap", "gaps"]}, "no rule 'gaps'"),
        ({"rules": [Negative()], "tasks": [block_task(p_error=0.3)]}, "gave the score -"),
        ({"tasks": [block_task(), block_task()]}, "given twice"),
        ({"tasks": [block_task().circuit]}, "A Circuit is not a task"),
        ({"tasks": [block_task(decoder="pymatching")]}, "names the decoder"),
        ({"tasks": [block_task(json_metadata={"d": np.int64(3)})]}, "not JSON"),
        ({"tasks": [block_task(), sinter.Task(circuit=NO_COORDINATES, json_metadata={"n": 2})]}, "n=2: .*coordinates"),
        ({"tasks": [sinter.Task(circuit=stim.Circuit("REPEAT 1000000000000 {\nM 0\n}"))]}, "limit"),
    ],
)
def test_a_bad_job_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        collect(**{"shots": 100, "path": tmp_path / "stats.csv"} | options)
    assert not (tmp_path / "stats.csv").exists()


def test_progress_is_a_bar_on_a_terminal_and_rare_in_a_log(monkeypatch, capsys):
    collect(shots=3000, progress=True)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    collect(shots=3000, progress=True)
    log = capsys.readouterr().err
    assert "\r" not in log
    assert log.startswith("256 shots, 0/1 tasks")

    monkeypatch.setattr(sys, "stderr", terminal := type("Terminal", (io.StringIO,), {"isatty": lambda self: True})())
    collect(shots=3000, progress=True)
    assert "100%" in terminal.getvalue()
    assert "3,000 shots, 1/1 tasks" in terminal.getvalue()
    assert "00:00 left" in terminal.getvalue()
