import sys
import types

import pytest
from collection_helpers import block_task

import ftps_stim as ft


@pytest.mark.parametrize(
    ("shell", "options", "is_shown"),
    [({"kernel": 1}, {}, True), ({"kernel": 1}, {"progress": False}, False), ({}, {}, False)],
)
def test_a_notebook_shows_progress_unasked(shell, options, is_shown, monkeypatch, capsys):
    ipython = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(**shell))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    ft.collect([block_task()], rules="gap", shots=100, **options)
    assert ("100 shots, 1/1 tasks" in capsys.readouterr().err) == is_shown
