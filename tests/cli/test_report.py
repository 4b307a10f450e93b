import collections
import csv
import dataclasses
import io
import itertools
import json
import math

import pytest
import sinter
from scipy import stats
from support.rare_references import circuit_of
from synthetic import save, statistics_of

import ftps_stim as ft
from ftps_stim.analysis.summary import Estimate
from ftps_stim.blocks.planar import PlanarBlock
from ftps_stim.cli.report_tables import _Detail, spell_estimate
from ftps_stim.cli.sources import block_metadata
from ftps_stim.collection.storage.identity import circuit_id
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


def table(ftps, *arguments):
    return list(csv.DictReader(io.StringIO(ftps("report", "--csv", *arguments).stdout)))


def body(text):
    """The words of each row of a printed table."""
    lines = [line.split() for line in text.partition("\n\n")[0].splitlines() if line.startswith("  ")]
    return lines[1 + next(index for index, words in enumerate(lines) if "rule" in words) :]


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
        (["--published-unit", "nats", "--gap-unit", "dB"], "dB", 100 / math.log(10)),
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
    named = [(row["circuit_id"], row["post_selected"]) for row in table(ftps, path)]
    assert named == [("aaaa", ""), ("bbbb", ""), ("", "True")]
    files = [published(tmp_path / f"{name}.csv", {"C3": 10}, {"d": 3}, name) for name in ("one", "two")]
    assert [row[:2] for row in body(ftps("report", *files).stdout)] == [["one", "published"], ["two", "published"]]


@pytest.mark.parametrize("value", ["false", "(none)", "-"])
def test_where_chooses_the_tasks_that_lack_a_key(ftps, tmp_path, value):
    rows = [statistics_of(SHOTS, ERRORS, metadata=task) for task in ({"d": 3, "recorded": True}, {"d": 3})]
    chosen = report(ftps, save(tmp_path / "stats.csv", *rows), "--where", f"recorded={value}")
    assert [row["metadata"] for row in chosen] == [{"d": 3}]


def test_a_sweep_is_one_narrow_table_of_what_varies(ftps, tmp_path):
    tasks = [
        {"block": "mine", "distance": d, "depth": d, "qubits": d * d, "noise": noise, "p_error": p}
        for d, noise, p in itertools.product((3, 9, 11), ("si1000", "uniform"), (0.02, 0.03, 0.04))
    ]
    rows = [statistics_of(SHOTS, ERRORS, rule=rule, metadata=task) for task in tasks for rule in ("gap", "radial:0.1")]
    path = save(tmp_path / "stats.csv", *reversed(rows))
    for flags in ([], ["--discard", 0.01, 0.1]):
        text = ftps("report", path, *flags).stdout
        assert text.startswith("block=mine\n")
        assert max(map(len, text.splitlines())) <= 120
        expected = [[str(task[key]) for key in ("distance", "noise", "p_error")] for task in tasks]
        assert [row[:3] for row in body(text) if row[3] == "gap"] == expected
        assert len(body(text)) == 36


def test_a_discard_rate_is_a_keep_fraction_with_its_gap_cutoff(ftps, tmp_path):
    counts = {"C30": 60_000, "C10": 27_000, "E10": 3000, "C2": 5000, "E2": 5000}
    path = published(tmp_path / "published.csv", counts, {"p": 0.02})
    (row,) = report(ftps, path, "--discard", "0,0.1", 0.4, "--show-gaps-in", "dB")
    assert [row] == report(ftps, path, "--keep", "1,0.9,0.6", "--show-gaps-in", "dB")
    assert [kept["eer"] for kept in row["kept"]] == pytest.approx([0.08, 1 / 30, 0])
    assert [kept["least_gap_dB"] for kept in row["kept"]] == pytest.approx([2, 10, 30], rel=0.004)
    (cells,) = table(ftps, path, "--discard", 0.1)
    assert float(cells["error_rate_discard_0.1"]) == pytest.approx(1 / 30)
    assert float(cells["least_gap_nats_discard_0.1"]) == pytest.approx(math.log(10), rel=0.004)
    assert body(ftps("report", path, "--discard", 0.1).stdout)[0][-1] == "2.3"


@pytest.mark.parametrize(
    ("rule", "has"), [("correlated-gap", True), ("gap@2", True), ("gap:a=2/1", False), ("best", False)]
)
def test_only_a_score_that_is_a_gap_has_a_gap_cutoff(rule, has):
    (record,) = ft.report(statistics_of(SHOTS, ERRORS, rule=rule), keep=0.5)
    assert (record["least_gap_nats_keep_0.5"] is not None) == has


def test_records_take_sinters_statistics_and_suit_pandas(tmp_path):
    pandas = pytest.importorskip("pandas")
    rows = [statistics_of(SHOTS, ERRORS, metadata=task) for task in ({"d": 3, "shots": "many"}, {"d": 5})]
    theirs = sinter.read_stats_from_csv_files(save(tmp_path / "stats.csv", *rows))
    frame = pandas.DataFrame(ft.report(theirs, discard=[0.1]))
    assert frame[["d", "shots", "error_rate_discard_0.1"]].to_numpy().tolist() == [[d, 1e5, 1 / 30] for d in (3, 5)]
    assert frame["metadata.shots"][0] == "many"
    assert repr(ft.Curve.of(theirs[0])) == "<Curve: 100,000 shots, 0 discards, 8,000 errors, 3 scores>"
    assert ft.plan_distillation(theirs[0], p_init=0, target=1e-3).best.keep == pytest.approx(0.6, abs=0.01)
    with pytest.raises(ValueError, match="Cannot discard 10 of"):
        ft.report(theirs, discard=[10])


def test_users_text_stays_text_in_csv(ftps, tmp_path):
    metadata = {"=a": "=1+1", "b": 'x,"y"\nη', "c": [1, math.nan], "d": -1}
    (row,) = table(ftps, save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS, metadata=metadata)))
    assert [row[key] for key in ("'=a", "b", "c", "d")] == ["'=1+1", 'x,"y"\nη', '[1, "nan"]', "-1"]


def test_a_carriage_return_starts_no_row_of_csv(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS, metadata={"a": "a\r=1+1", "b\r@": "\r-2"}))
    (row,) = csv.DictReader(io.StringIO(ftps("report", path, "--csv").stdout, newline=""))
    assert (row["a"], row["b\r@"]) == ("a\r=1+1", "'\r-2")


def test_a_floor_that_leaves_out_groups_is_shown_as_a_bound(ftps, tmp_path):
    """Either of two pairs of faults cancels on the detectors, so the true floor is near 2e-4."""
    errors = [(0.01, detectors, mask) for detectors in ([0, 1, 2], [0, 1, 3]) for mask in (0, 1)]
    (tmp_path / "c.stim").write_text(str(circuit_of(errors)).replace("DETECTOR", "DETECTOR[ftps:postselect]"))
    job = "--rules", "gap", "--shots", 1000, "--workers", 1
    ftps("collect", "--circuit", tmp_path / "c.stim", *job, "--out", tmp_path / "c.csv")
    (row,) = json.loads(ftps("report", tmp_path / "c.csv", "--json").stdout)
    assert row["floor_is_bound"] and 0 < row["floor"] < 2.1e-4
    assert f">{row['floor']:.2e}" in ftps("report", tmp_path / "c.csv").stdout


def test_a_target_under_the_floor_has_no_breakeven(ftps, tmp_path):
    """Uniform noise leaves 19/15 p to first order. The lucky shots here would break even."""
    block = PlanarBlock.of(distance=3, noise="uniform", p_error=1e-4)
    old = statistics_of(
        [20_000, 80_000],
        [0, 900],
        metadata=block_metadata(block),
        circuit_id=circuit_id(block.circuit()),
        postselection=Postselection(detectors=(), observables=()),
    )
    path = save(tmp_path / "stats.csv", old)
    (row,) = report(ftps, path)
    assert (row["floor"], row["breakeven_overhead"]) == (pytest.approx(19e-4 / 15, rel=0.002), None)
    text = ftps("report", path).stdout
    assert "none: floor" in text
    assert "Take more" not in text
    assert report(ftps, path, "--target", 2e-4)[0]["breakeven_overhead"] > 1
    for change in [
        {"circuit_id": "edited"},
        {"metadata": old.metadata | {"recorded": True}},
        {"metadata": old.metadata | {"distance": "three"}},
        {"postselection": Postselection(detectors=(), observables=(0,))},
    ]:
        assert ft.report(dataclasses.replace(old, **change))[0]["floor"] is None
    assert ft.report(statistics_of(SHOTS, ERRORS, floor=0.03), target=0.02)[0]["breakeven_overhead"] is None


def test_a_circuit_with_no_noise_is_said_to_have_none(ftps, tmp_path):
    (tmp_path / "clean.stim").write_text("M 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    flags = ["--p-error", 0.001, "--rules", "gap", "--shots", 100, "--workers", 1, "--out", tmp_path / "stats.csv"]
    assert ftps("collect", "--circuit", tmp_path / "clean.stim", *flags).returncode == 0
    text = ftps("report", tmp_path).stdout
    assert "seems to have no noise" in text
    assert "1.000" not in text
    assert "Take more" not in text


def test_approximate_statistics_say_so_and_are_told_apart(ftps, tmp_path):
    exact = statistics_of(SHOTS, ERRORS, metadata={"p": 0.02})
    rough = dataclasses.replace(exact, approximations=("3 errors are left out.",))
    path = save(tmp_path / "stats.csv", exact, rough, dataclasses.replace(exact, edges=2))
    assert [row["approximations"] for row in report(ftps, path)] == [[], ["3 errors are left out."], []]
    named = [(row["approximate"], row["edges"], row["approximations"]) for row in table(ftps, path)]
    assert named == [("False", "1", ""), ("False", "2", ""), ("True", "1", "3 errors are left out.")]
    for command in (
        ["report"],
        ["plan", "--p-init", 0, "--target", 1e-3],
        ["plan", "--p-init", 0, "--target", 0.1, "--json"],
    ):
        assert "approximate. 3 errors are left out." in ftps(*command, path, "--where", "approximate=true").stdout
        assert "left out" not in ftps(*command, path, "--where", "approximate=false", "--where", "edges=2").stdout


@pytest.mark.parametrize("flags", ["--rules gap", "--rules best gap", "--keep 0.9 0.5", "--discard 0.1"])
@pytest.mark.parametrize("name", ["study/stats.csv", "study"])
def test_a_file_or_folder_may_follow_a_list_of_values(ftps, tmp_path, monkeypatch, flags, name):
    monkeypatch.chdir(tmp_path)
    for folder in ("study", "gap"):
        (tmp_path / folder).mkdir()
    save(tmp_path / "study/stats.csv", *(statistics_of(SHOTS, ERRORS, rule=rule) for rule in ("gap", "best")))
    assert report(ftps, *flags.split(), name) == report(ftps, "study/stats.csv", *flags.split())


@pytest.mark.parametrize("flags", [["--target", "0"], ["--target", "nan"], ["--confidence", "95"], ["--keep", "1.5"]])
def test_impossible_numbers_are_refused(ftps, flags):
    result = ftps("report", "absent.csv", *flags)
    assert result.returncode == 2
    assert f"{flags[0]}: '{flags[1]}' is not a number above 0" in result.stderr


@pytest.mark.parametrize("discards", [[0.7], [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.65, 0.69, 0.7]])
def test_a_fraction_of_a_failure_is_printed_as_its_bound(ftps, tmp_path, discards):
    path = save(tmp_path / "stats.csv", statistics_of([29_500, 25_000, 45_500], [0, 1, 5000]))
    text = ftps("report", path, "--discard", *discards).stdout
    (record,) = ft.report(ft.read_statistics(path), discard=0.7)
    assert record["error_rate_discard_0.7"] == pytest.approx(0.02 / 30_000)
    assert 1.2e-4 < record["error_rate_discard_0.7_high"] < 1.3e-4
    assert f"<{record['error_rate_discard_0.7_high']:.1e}" in text and "e-07" not in text
    assert max(map(len, text.splitlines())) <= 120


def test_the_report_has_the_cost_at_each_discard_rate(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS, metadata={"qubits": 100, "depth": 6}))
    assert report(ftps, path, "--discard", 0.5)[0]["kept"][0]["qubit_rounds"] == 1200
    assert table(ftps, path, "--keep", 0.5)[0]["qubit_rounds_keep_0.5"] == "1200.0"
    assert " 1,200" in ftps("report", path, "--discard", 0.5).stdout


def test_gap_unit_is_the_unit_shown_unless_there_are_published_counts(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS))
    assert report(ftps, path, "--keep", 1, "--gap-unit", "dB") == report(
        ftps, path, "--keep", 1, "--show-gaps-in", "dB"
    )
    assert "there are none" in ftps("report", path, "--published-unit", "dB").stderr


def test_the_note_on_edges_needs_their_column(ftps, tmp_path):
    for distances, has_column in ((3, 3), True), ((3, 5), False):
        rows = [statistics_of(SHOTS, ERRORS, metadata={"d": d}, edges=k + 1) for k, d in enumerate(distances)]
        assert ("edges" in ftps("report", save(tmp_path / "stats.csv", *rows)).stdout) == has_column


@pytest.mark.parametrize(("name", "flags"), [("a/b.txt", []), ("b.CSV", ["--csv"]), ("b.json", ["--json"])])
def test_out_writes_the_form_of_its_name_and_spares_statistics(ftps, tmp_path, name, flags):
    path, other = (save(tmp_path / file, statistics_of(SHOTS, ERRORS)) for file in ("stats.csv", "other.csv"))
    for _ in range(2):
        assert ftps("report", path, "--out", tmp_path / name).returncode == 0
    assert (tmp_path / name).read_text(encoding="utf-8") == ftps("report", path, *flags).stdout
    assert [ftps("report", path, "--out", out).returncode for out in (path, other)] == [2, 2]
    assert ft.read_statistics(other) == ft.read_statistics(path)


def test_a_report_is_neither_a_figure_nor_statistics(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS))
    assert "names a figure" in ftps("report", path, "--out", tmp_path / "table.pdf").stderr
    assert "disagree" in ftps("report", path, "--json", "--out", tmp_path / "table.csv").stderr
    ftps("report", path, "--out", tmp_path / "table.csv")
    assert "this is a report" in ftps("report", tmp_path / "table.csv").stderr


def test_a_lopsided_interval_shows_both_sides(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([100_000], [4]))
    low, high = (100 * abs(end / 4e-5 - 1) for end in stats.binomtest(4, 100_000).proportion_ci())
    assert f"4.00e-05 +{high:.0f}-{low:.0f}%" in ftps("report", path, "--discard", 0.1, 0.2, 0.3, 0.4).stdout


def test_calibrate_takes_a_discard_rate(ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of(SHOTS, ERRORS))
    assert ftps("calibrate", path, "--discard", 0.3).stdout == ftps("calibrate", path, "--keep", 0.7).stdout != ""


@pytest.mark.parametrize(("errors", "shown"), [(2, "<"), (29, "2.90e-04 (")])
def test_only_a_rate_on_two_failures_or_fewer_is_a_bound_even_at_a_cliff(errors, shown, ftps, tmp_path):
    path = save(tmp_path / "stats.csv", statistics_of([100_000, 100_000], [errors, 50_000]))
    (row,) = ft.report(ft.read_statistics(path), keep=0.5)
    assert row["error_rate_keep_0.5_high"] > 3 * row["error_rate_keep_0.5"]
    table = ftps("report", path, "--keep", 0.5).stdout
    assert shown in next(line for line in table.splitlines() if "200,000" in line)


def test_rounding_is_not_shown_as_an_interval():
    assert spell_estimate(Estimate(value=1.0, interval=(1.0, 1 + 2e-16)), _Detail.PER_CENT) == "1.000 +-0%"
    assert spell_estimate(Estimate(value=1.0, interval=(1.0, 1.001)), _Detail.PER_CENT) == "1.000 +-0.1%"
