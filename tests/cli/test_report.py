import collections
import json
import math

import pytest
import sinter
from scipy import stats
from synthetic import save, statistics_of

from ftps_stim.collection.storage.postselection import Postselection

SHOTS, ERRORS = [60_000, 30_000, 10_000], [0, 3000, 5000]


def published(path, counts, metadata, decoder="pymatching-gap"):
    errors = sum(count for key, count in counts.items() if key.startswith("E"))
    row = sinter.TaskStats(
        strong_id=decoder,
        decoder=decoder,
        json_metadata=metadata,
        shots=sum(counts.values()),
        errors=errors,
        custom_counts=collections.Counter(counts),
    )
    path.write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    return path


def report(ftps, *arguments):
    result = ftps("report", "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_json_has_an_object_for_each_task_and_rule(ftps, tmp_path):
    path = save(
        tmp_path / "stats.csv",
        statistics_of(SHOTS, ERRORS, rule="radial:0.1", metadata={"p_error": 0.02}),
        statistics_of([100_000], [8000], rule="gap", metadata={"p_error": 0.02}),
    )
    radial, gap = report(ftps, path)
    assert (radial["rule"], radial["metadata"], radial["shots"]) == ("radial:0.1", {"p_error": 0.02}, 100_000)
    assert radial["eer"] == 0.08
    assert radial["eer_interval"] == pytest.approx(stats.binomtest(8000, 100_000).proportion_ci())
    assert radial["breakeven_overhead"] == pytest.approx(1 / 0.75)
    assert radial["breakeven_overhead_interval"][0] < 1 / 0.75 < radial["breakeven_overhead_interval"][1]
    assert (gap["breakeven_overhead"], gap["breakeven_overhead_interval"]) == (None, [None, None])


@pytest.mark.parametrize(
    ("metadata", "flags", "target"),
    [
        ({"p": 0.02}, [], 0.02),
        ({"p": 0.5, "p_error": 0.02}, [], 0.02),
        ({"p": "0.02"}, [], 0.02),
        ({"p": 0.5}, ["--target", 0.02], 0.02),
        ({"p_error": 0, "p_erasure": 0.1}, [], None),
        ({"p": "high"}, [], None),
        ({"p": 3}, [], None),
        ([1, 2], [], None),
        (None, [], None),
    ],
)
def test_the_target_comes_from_the_flag_or_the_metadata(ftps, tmp_path, metadata, flags, target):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS, metadata=metadata))
    (row,) = report(ftps, path, *flags)
    assert (row["target"], row["breakeven_overhead"]) == (target, target and pytest.approx(1 / 0.75))
    assert ("give --target" in ftps("report", path, *flags).stdout) == (target is None)


def test_discards_count_in_the_overhead_and_not_in_the_error_rate(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS, discards=100_000, metadata={"p": 0.02}))
    (row,) = report(ftps, path, "--keep", 0.45, 0.6)
    assert (row["shots"], row["eer"], row["breakeven_overhead"]) == (200_000, 0.08, pytest.approx(2 / 0.75))
    assert [kept["eer"] for kept in row["kept"]] == [pytest.approx(1 / 30), None]
    assert "too many discarded" in ftps("report", path, "--keep", 0.6).stdout


def test_everything_discarded(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([], [], discards=100, metadata={"p": 0.02}))
    (row,) = report(ftps, path)
    assert (row["eer"], row["breakeven_overhead"]) == (None, None)
    assert "no shot kept" in ftps("report", path).stdout


def test_a_decision_round_brings_the_cost_in_qubit_rounds(ftps, tmp_path):
    metadata = {"p_error": 0.02, "qubits": 9, "depth": 6}
    rows = [statistics_of(SHOTS, ERRORS, rule=rule, metadata=metadata) for rule in ("gap", "gap@3")]
    path = save(tmp_path / "stats.csv", *rows)
    assert [row["qubit_rounds"] for row in report(ftps, path)] == pytest.approx([72, 63])
    assert "72.00 (" in ftps("report", path).stdout
    assert "qubit-rounds" not in ftps("report", path, "--rules", "gap").stdout


def test_the_table_flags_a_breakeven_on_a_handful_of_shots(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([9, 99_991], [0, 10_000], metadata={"p": 0.01}))
    text = ftps("report", path).stdout
    assert "to inf) ? on 10 kept" in text
    assert "do not settle" in text


@pytest.mark.parametrize(
    ("flags", "unit", "gap"),
    [
        ([], "nats", math.log(10)),
        (["--show-gaps-in", "decibels"], "dB", 10),
        (["--gap-unit", "nats"], "nats", 10),
        (["--gap-unit", "nats", "--show-gaps-in", "dB"], "dB", 100 / math.log(10)),
    ],
)
def test_published_gaps_are_read_and_shown_in_either_unit(ftps, tmp_path, flags, unit, gap):
    counts = {"C30": 60_000, "C10": 27_000, "E10": 3000, "C0": 5000, "E0": 5000}
    path = published(tmp_path / "published.csv", counts, {"p": 0.02})
    assert report(ftps, path, *flags)[0]["breakeven_overhead"] == pytest.approx(1 / 0.75)
    _, _, header, row, *_ = ftps("report", path, *flags).stdout.splitlines()
    assert header.endswith(f"least gap kept ({unit})")
    assert float(row.split()[-1]) == pytest.approx(gap, abs=0.051, rel=0.004)


def test_tasks_with_the_same_metadata_are_told_apart(ftps, tmp_path):
    path = save(
        tmp_path / "stats.csv",
        statistics_of(SHOTS, ERRORS, circuit_id="aaaa"),
        statistics_of(SHOTS, ERRORS, circuit_id="bbbb"),
        statistics_of(SHOTS, ERRORS, circuit_id="bbbb", postselection=Postselection(detectors=(1,), observables=())),
    )
    titles = [table.splitlines()[0] for table in ftps("report", path).stdout.split("\n\n")[:-1]]
    assert titles == ["circuit_id=aaaa", "circuit_id=bbbb", "post_selected=true"]
    files = [published(tmp_path / f"{name}.csv", {"C3": 10}, {"d": 3}, name) for name in ("one", "two")]
    assert "d=3 decoder=two" in ftps("report", *files).stdout


@pytest.mark.parametrize("flags", [["--target", "0"], ["--target", "nan"], ["--confidence", "95"], ["--keep", "1.5"]])
def test_impossible_numbers_are_refused(ftps, flags):
    result = ftps("report", "absent.csv", *flags)
    assert result.returncode == 2
    assert f"{flags[0]}: '{flags[1]}' is not a number above 0" in result.stderr
