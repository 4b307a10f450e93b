"""Programs and files that worked with a release keep working. Additions are allowed, and changes are not."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import release_record as record
import stim

import ftps_stim as ft

FOLDERS = {commit: Path(__file__).parent / commit for commit in ("c1be71c", "a9b960f", "8252f10")}
RELEASED = {commit: json.loads((folder / "observed.json").read_text()) for commit, folder in FOLDERS.items()}
JOBS = [(commit, name) for commit in FOLDERS for name in RELEASED[commit]["counts"]]
# These gaps were wrong, so only their files are promised. Stim splits true edges of the repetition code, and the
# surface code's post-selection was ignored.
CORRECTED = {("c1be71c", "repetition"), ("c1be71c", "surface"), ("a9b960f", "surface")}
# Nothing in these files says which graph of revision 2 they had.
UNKNOWN_GRAPHS = {("a9b960f", "conditioned"), ("a9b960f", "approximate")}
SOUND = [job for job in JOBS if job not in CORRECTED]
# A job that several releases counted alike need be sampled only once.
DISTINCT = list({json.dumps(RELEASED[commit]["counts"][name]): (commit, name) for commit, name in SOUND}.values())
SINGLE_RULES = [(commit, name) for commit in FOLDERS for name in RELEASED[commit].get("single_rules", ())]
# Weighted shots and pruned scores are estimates that may be improved, so of the others only the files are promised.
REPEATABLE = [(commit, name) for commit, name in SINGLE_RULES if name in ("posterior", "own")]


def assert_accepts_the_same_calls(now, then, place):
    positional = [parameter[:2] for parameter in then if parameter[1] != "KEYWORD_ONLY"]
    assert [parameter[:2] for parameter in now[: len(positional)]] == positional, place
    defaults = {name: default for name, _, default in then}
    assert defaults.keys() <= {name for name, _, _ in now}, place
    for name, _, default in now:
        if name not in defaults:
            assert default != "required", (place, name)
        elif (place[0], name) == ("collect", "progress"):
            # Outside a notebook, None is as silent as False was.
            assert default == "None"
        elif defaults[name] != "required":
            assert default == defaults[name], (place, name)


@pytest.mark.parametrize("commit", FOLDERS)
def test_names_keep_their_modules_members_and_signatures(commit):
    now = record.names(FOLDERS[commit])
    for name, entry in RELEASED[commit]["names"].items():
        assert entry.keys() <= now[name].keys(), name
        for member, then in entry.items():
            if member == "module":
                assert getattr(importlib.import_module(then), name) is getattr(ft, name)
            elif then is not None:
                assert_accepts_the_same_calls(now[name][member], then, (name, member))


@pytest.mark.parametrize("commit", FOLDERS)
def test_flags_and_json_keys_stay(commit):
    for kind, now in [("flags", record.flags()), ("json_keys", record.json_keys(FOLDERS[commit]))]:
        for command, then in RELEASED[commit][kind].items():
            assert set(then) <= set(now[command]), command


@pytest.mark.parametrize(("commit", "name"), JOBS)
def test_statistics_open_whole_and_give_the_same_policy(commit, name):
    statistics = ft.read_statistics(FOLDERS[commit] / f"{name}.csv")
    assert record.counts(statistics) == RELEASED[commit]["counts"][name]
    stored, fresh = ft.Policy.load(FOLDERS[commit] / f"{name}.json"), ft.calibrate(statistics[0], keep=0.6)
    assert (fresh.cutoff, fresh.circuit_id) == (stored.cutoff, stored.circuit_id)
    assert (fresh.edges, fresh.approximations) == (stored.edges, stored.approximations)
    assert fresh.promise.error_interval == pytest.approx(stored.promise.error_interval)


@pytest.mark.parametrize(
    ("command", "commit", "name"), [*(("select", *job) for job in JOBS), *(("gap", *job) for job in SOUND)]
)
def test_recorded_shots_get_the_same_columns_and_answers(command, commit, name):
    now, then = record.table(FOLDERS[commit], command, name), RELEASED[commit][command][name]
    assert list(now)[: len(then)] == list(then)
    for column, values in then.items():
        np.testing.assert_allclose(*(np.array(text.split(), float) for text in (now[column], values)), rtol=1e-6)


@pytest.mark.parametrize(("commit", "name"), DISTINCT)
def test_seeded_jobs_keep_their_counts(commit, name, tmp_path):
    then = RELEASED[commit]
    is_numpys = "errors" in record.JOBS[name][1]
    if then["platform"] != record.PLATFORM or (
        is_numpys and then["numpy"].split(".")[:2] != np.__version__.split(".")[:2]
    ):
        pytest.skip("A seed repeats only on one Stim, NumPy and processor.")
    record.collect(FOLDERS[commit], name, tmp_path / "stats.csv")
    assert record.counts(ft.read_statistics(tmp_path / "stats.csv")) == then["counts"][name]


@pytest.mark.parametrize(("commit", "name"), [job for job in SOUND if job not in UNKNOWN_GRAPHS])
def test_a_finished_job_is_recognised(commit, name, tmp_path):
    path = shutil.copy(FOLDERS[commit] / f"{name}.csv", tmp_path)
    record.collect(FOLDERS[commit], name, path)
    assert record.counts(ft.read_statistics(path)) == RELEASED[commit]["counts"][name]


@pytest.mark.parametrize(("commit", "name"), sorted(CORRECTED | UNKNOWN_GRAPHS))
def test_a_job_keeps_older_statistics_apart_and_goes_on(commit, name, tmp_path, caplog):
    path = shutil.copy(FOLDERS[commit] / f"{name}.csv", tmp_path)
    said = record.collect(FOLDERS[commit], name, path)
    assert "apart" in said + caplog.text
    statistics = ft.read_statistics(path)
    older = record.counts(one for one in statistics if one.strong_id.startswith("old"))
    assert {rule: row[1:] for rule, row in older.items()} == {
        rule: row[1:] for rule, row in RELEASED[commit]["counts"][name].items()
    }
    assert [one.shots for one in statistics] == [3000] * 2 * len(older)


@pytest.mark.parametrize(("commit", "name"), JOBS)
def test_a_policy_asks_for_calibration_only_if_its_graph_may_have_changed(commit, name, caplog):
    policy = ft.Policy.load(FOLDERS[commit] / f"{name}.json")
    policy.compile(stim.Circuit.from_file(FOLDERS[commit] / f"{name}.stim"))
    assert ("calibrate it again" in caplog.text) == ((commit, name) in UNKNOWN_GRAPHS)


@pytest.mark.parametrize("commit", FOLDERS)
def test_blocks_are_the_same_circuits(commit):
    for name in ("six_ring", "gate_level"):
        assert f"{record.circuits()[name]}\n" == (FOLDERS[commit] / f"{name}.stim").read_text()


def assert_same_sums(statistics, commit, name):
    now, then = record.sums(statistics), RELEASED[commit]["single_rules"][name]["sums"]
    assert now["counts"] == then["counts"]
    assert now["bins"] + now["error_rates"] == pytest.approx(then["bins"] + then["error_rates"], rel=1e-9, abs=0)


@pytest.mark.parametrize(("commit", "name"), SINGLE_RULES)
def test_weighted_shots_and_other_decoders_open_whole_and_their_policies_select(commit, name):
    (statistics,) = ft.read_statistics(FOLDERS[commit] / f"{name}.csv")
    assert_same_sums(statistics, commit, name)
    now, then = record.selection(FOLDERS[commit], name), RELEASED[commit]["single_rules"][name]["selection"]
    if "pruned" in name:
        assert len(now["keep"]) == len(now["predictions"]) == record.SHOTS
        assert set(now["keep"]) == {"0", "1"}
    else:
        assert now == then


@pytest.mark.parametrize(("commit", "name"), SINGLE_RULES)
def test_a_report_names_the_rows_that_a_job_would_start_again(commit, name, tmp_path, ftps):
    path = Path(shutil.copy(FOLDERS[commit] / f"{name}.csv", tmp_path))
    (old,), said = ft.read_statistics(path), ftps("report", path).stdout
    assert not record.collect_single_rule(FOLDERS[commit], name, path).outdated
    started_again = len(ft.read_statistics(path)) == 2
    assert ("Outdated" in said) == bool(ft.report(old)[0]["outdated"]) == started_again


@pytest.mark.parametrize(("commit", "name"), REPEATABLE)
def test_exact_decoders_recognise_their_jobs_and_keep_their_counts(commit, name, tmp_path):
    path = Path(shutil.copy(FOLDERS[commit] / f"{name}.csv", tmp_path))
    assert_same_sums(record.collect_single_rule(FOLDERS[commit], name, path), commit, name)
    assert path.read_bytes() == (FOLDERS[commit] / f"{name}.csv").read_bytes()
    if RELEASED[commit]["platform"] != record.PLATFORM:
        pytest.skip("A seed repeats only on one Stim and processor.")
    assert_same_sums(record.collect_single_rule(FOLDERS[commit], name, None), commit, name)


@pytest.mark.parametrize("name", ["weighted_gap", "weighted_own", "weighted_pruned"])
def test_weighted_shots_that_learned_nothing_are_unchecked_unless_they_were_aimed_at_their_rule(name):
    (statistics,) = ft.read_statistics(FOLDERS["8252f10"] / f"{name}.csv")
    curve, is_aimed = ft.Curve.of(statistics), name == "weighted_gap"
    assert (curve.is_settled(1), "unchecked" in curve.why_unsettled(1)) == (is_aimed, not is_aimed)


@pytest.mark.parametrize("name", ["weighted_gap", "weighted_own"])
def test_a_weighted_job_leaves_such_shots_whole_and_collects_afresh(name, tmp_path):
    path = shutil.copy(FOLDERS["8252f10"] / f"{name}.csv", tmp_path)
    (before,), fresh = ft.read_statistics(path), record.collect_single_rule(FOLDERS["8252f10"], name, path)
    older, newer = sorted(ft.read_statistics(path), key=lambda one: not one.strong_id.startswith("old"))
    assert (older.histogram, older.shots) == (before.histogram, 3000)
    assert (newer.histogram, newer.shots) == (fresh.histogram, 3000)
    assert ft.Curve.of(newer).is_settled(1)
