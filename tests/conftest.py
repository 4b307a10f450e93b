import signal
import subprocess
import sys

import hypothesis
import pytest

from ftps_stim.cli import main

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
# A shell's background job starts with Ctrl-C ignored, and some tests raise it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def ftps(capsys):
    """Runs a command line in this process, which is quicker than starting one."""

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    return run


@pytest.fixture
def ftps_command():
    """The start of a command line that runs `ftps` as a real process."""
    return [sys.executable, "-m", "ftps_stim"]
