import io
import json
import math
import sys

import pytest
from synthetic import save, statistics_of

from ftps_stim.cli import buffer, main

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


def test_running_out_of_memory_ends_in_a_message(ftps, monkeypatch):
    monkeypatch.setattr(buffer, "size_buffer", lambda **_: bytearray(2**60))
    result = ftps("buffer", "--inputs", 15, "--keep", 0.5)
    assert (result.returncode, result.stderr.split(".")[0]) == (1, "Out of memory")
