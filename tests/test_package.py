import subprocess
import sys

import pytest

import ftps_stim as ft
from ftps_stim.cli import _COMMANDS


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_help_shows_an_example(command, ftps):
    result = ftps(command, "--help")
    assert result.returncode == 0
    assert f"ftps {command}" in result.stdout.partition("example:")[2]


def test_help_imports_neither_numba_nor_matplotlib():
    code = """
import contextlib, sys
from ftps_stim.cli import _COMMANDS, main
for command in [[], *([name] for name in _COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(sorted({"numba", "matplotlib"} & set(sys.modules)))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout.endswith("\n[]\n")


def test_the_version_is_printed(ftps):
    assert ftps("--version").stdout == f"ftps-stim {ft.__version__}\n"
