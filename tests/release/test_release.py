"""Programs and files that worked with the release c1be71c keep working. Additions are allowed, and changes are not."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import release_record as record

import ftps_stim as ft

FOLDER = Path(__file__).parent / "c1be71c"
RELEASED = json.loads((FOLDER / "observed.json").read_text())
# Stim splits true edges of the repetition code, so the release's gaps for it are not promised. Its files are.
SOUND = [name for name in record.JOBS if name != "repetition"]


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


def test_names_keep_their_modules_members_and_signatures():
    now = record.names(FOLDER)
    for name, entry in RELEASED["names"].items():
        assert entry.keys() <= now[name].keys(), name
        for member, then in entry.items():
            if member == "module":
                assert getattr(importlib.import_module(then), name) is getattr(ft, name)
            elif then is not None:
                assert_accepts_the_same_calls(now[name][member], then, (name, member))


def test_flags_and_json_keys_stay():
    for kind, now in [("flags", record.flags()), ("json_keys", record.json_keys(FOLDER))]:
        for command, then in RELEASED[kind].items():
            assert set(then) <= set(now[command]), command


@pytest.mark.parametrize("name", record.JOBS)
def test_statistics_open_whole_and_give_the_same_policy(name):
    statistics = ft.read_statistics(FOLDER / f"{name}.csv")
    assert record.counts(statistics) == RELEASED["counts"][name]
    stored, fresh = ft.Policy.load(FOLDER / f"{name}.json"), ft.calibrate(statistics[0], keep=0.6)
    assert (fresh.cutoff, fresh.circuit_id) == (stored.cutoff, stored.circuit_id)
    assert fresh.promise.error_interval == pytest.approx(stored.promise.error_interval)


@pytest.mark.parametrize(("command", "name"), [*(("select", n) for n in record.JOBS), *(("gap", n) for n in SOUND)])
def test_recorded_shots_get_the_same_columns_and_answers(command, name):
    now, then = record.table(FOLDER, command, name), RELEASED[command][name]
    assert list(now)[: len(then)] == list(then)
    for column, values in then.items():
        np.testing.assert_allclose(*(np.array(text.split(), float) for text in (now[column], values)), rtol=1e-6)


@pytest.mark.skipif(RELEASED["platform"] != record.PLATFORM, reason="A seed repeats only on one Stim and processor.")
@pytest.mark.parametrize("name", SOUND)
def test_seeded_jobs_keep_their_counts(name, tmp_path):
    record.collect(FOLDER, name, tmp_path / "stats.csv")
    assert record.counts(ft.read_statistics(tmp_path / "stats.csv")) == RELEASED["counts"][name]


@pytest.mark.parametrize("name", SOUND)
def test_a_finished_job_is_recognised(name, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.csv", tmp_path)
    record.collect(FOLDER, name, path)
    assert record.counts(ft.read_statistics(path)) == RELEASED["counts"][name]


def test_blocks_are_the_same_circuits():
    for name in ("six_ring", "gate_level"):
        assert f"{record.circuits()[name]}\n" == (FOLDER / f"{name}.stim").read_text()
