import io
import json
import math
import sys
from pathlib import Path

import pytest
import release_record
from synthetic import save, statistics_of

from ftps_stim.cli import _spelled_out, buffer, main

PLAN = ["plan", "--p-init", "0.001", "--target", "1e-9"]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_text_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch, encoding):
    path = save(tmp_path / "stats.csv", statistics_of([900, 100], [1, 30], metadata={"η": 3}))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), encoding=encoding))
    assert main(["report", str(path)]) == 0
    assert printed.getvalue().startswith(rb"\u03b7=3")


@pytest.mark.parametrize("command", [["report"], PLAN])
def test_json_has_no_bare_nan_or_infinity(ftps, tmp_path, command):
    row = statistics_of([90_000, 100], [1, 30], metadata={"bias": math.inf, "more": [math.nan, -math.inf]})
    found = json.loads(ftps(*command, save(tmp_path / "s.csv", row), "--json").stdout, parse_constant=pytest.fail)
    assert (found if command == PLAN else found[0])["metadata"] == {"bias": "inf", "more": ["nan", "-inf"]}


def test_released_abbreviations_keep_their_meaning(ftps, tmp_path):
    def meaning(word, flags):
        matches = [flag for flag in flags if flag == word] or [flag for flag in flags if flag.startswith(word)]
        return matches[0] if len(matches) == 1 else None

    released = json.loads((Path(__file__).parents[1] / "release/c1be71c/observed.json").read_text())["flags"]
    now = release_record.flags()
    for command, flags in released.items():
        # In sinter and Stim --in is the input, and reading it as --injection was a fault.
        for word in {flag[:end] for flag in flags for end in range(3, len(flag))} - {"--in"}:
            if then := meaning(word, flags):
                assert meaning(_spelled_out(command, word), now[command]) == then, "Add it to _ABBREVIATIONS."
    assert "at 90% conf" in ftps("report", save(tmp_path / "s.csv", statistics_of([9], [1])), "--c=0.9").stdout


def test_running_out_of_memory_ends_in_a_message(ftps, monkeypatch):
    monkeypatch.setattr(buffer, "size_buffer", lambda **_: bytearray(2**60))
    result = ftps("buffer", "--inputs", 15, "--keep", 0.5)
    assert (result.returncode, result.stderr.split(".")[0]) == (1, "Out of memory")
