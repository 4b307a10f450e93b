import json

import pytest
from support.small_codes import REPETITION, memory

import ftps_stim as ft


@pytest.fixture
def explain(ftps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d=3.stim").write_text(str(memory(REPETITION, 3, 2, 0.01)).replace("[idle]", "[_$x^$]"))
    return lambda *words: ftps("explain", "--circuit", "d=3.stim", "--seed", 1, "--shots", 3000, *words)


def test_the_table_the_json_and_the_figure_agree(explain, tmp_path):
    result = explain("--discard", 0.1, "--by", "tag", "round", "qubit", "--out", "new/a.svg", "a.json", "a.txt")
    found = json.loads((tmp_path / "a.json").read_text())
    assert result.stdout == (tmp_path / "a.txt").read_text()
    assert found == json.loads(explain("--discard", 0.1, "--by", "tag", "--json").stdout)
    rows = [line.split() for line in result.stdout.split("\n\n")[1].splitlines()[1:]]
    assert [row[0] for row in rows] == [*(record["source"] for record in found["budget"]), "all"]
    for row, record in zip(rows, [*found["budget"], found["total"]], strict=True):
        assert float(row[1]) == pytest.approx(record["sensitivity"], abs=0.005)
    assert f"cutoff: {found['fewest_faults_upper_bound']}. That is an upper bound." in result.stdout
    assert "?" not in result.stdout
    assert "_$x^$" in (tmp_path / "new" / "a.svg").read_text().replace("\\", "")


def test_an_unsettled_run_says_so(explain):
    lines = explain("--shots", 30).stdout.splitlines()
    assert lines[1].endswith("?") and "?" in lines[4]
    assert any(line.startswith("? Unsettled.") for line in lines)


def test_a_policy_and_a_predicate(explain, ftps):
    hard = "--postselected-detectors-predicate", "index == 0"
    ftps("collect", "--circuit", "d=3.stim", "--rules", "gap@1", "--shots", 3000, "--seed", 1, *hard)
    ftps("calibrate", "stats.csv", "--discard", 0.3, "--out", "policy.json")
    found = json.loads(explain("--policy", "policy.json", "--json").stdout)
    assert (found["rule"], found["discard"]) == ("gap@1", pytest.approx(0.3, abs=0.04))
    hard_only = ft.read_statistics("stats.csv")[0].discards / 3000
    assert json.loads(explain("--json", *hard).stdout)["discard"] == pytest.approx(hard_only, abs=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "a.csv"], "names no form"),
        (["--out", "d=3.stim"], "would replace the input"),
        (["--rules", "gap", "best"], "One rule"),
        (["--by", "gate"], "invalid choice"),
        (["--policy", "none.json"], "none.json"),
    ],
)
def test_bad_input_exits_with_2(explain, words, message):
    result = explain(*words)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
