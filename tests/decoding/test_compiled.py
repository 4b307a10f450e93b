import errno
import importlib
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, cpu

from ftps_stim import compiled

IMPORT = "from ftps_stim.compiled import inner, kernel\n"
FILES = {
    "toy_constant": "STEP = 1\n",
    "toy_callee": IMPORT + "from toy_constant import STEP\n@inner\ndef step(x):\n    return x + STEP\n",
    "toy_caller": IMPORT + "import toy_callee\n@kernel\ndef twice(x):\n    return 2 * toy_callee.step(x)\n",
    "toy_other": "",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, and gives its answer and whether it was compiled."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def forget():
        for name in FILES:
            sys.modules.pop(name, None)
        for memo in (compiled._read, compiled._sources_digest, compiled._announce, compiled._warn_unsaved):
            memo.cache_clear()

    def call(x=3):
        forget()
        twice = importlib.import_module("toy_caller").twice
        return twice(x), bool(twice.stats.cache_misses)

    yield call
    forget()


def test_only_a_change_in_what_a_kernel_imports_recompiles_it(run, tmp_path):
    assert [run(), run()] == [(8, True), (8, False)]
    (tmp_path / "toy_other.py").write_text("STEP = 5\n")
    assert run() == (8, False)
    (tmp_path / "toy_constant.py").write_text("STEP = 2\n")
    assert [run(), run()] == [(10, True), (10, False)]


def test_damaged_files_are_replaced(run, tmp_path):
    run()
    (file,) = tmp_path.glob("__pycache__/toy_caller.*")
    whole = file.read_bytes()
    for damaged in [b"", whole[:-9], whole[:500] + bytes(100) + whole[600:]]:
        file.write_bytes(damaged)
        assert run() == (8, True)
    assert run() == (8, False)


def test_jobs_that_know_nothing_of_each_other_write_different_files(run, tmp_path):
    run(3)
    (tmp_path / "__pycache__").rename(tmp_path / "first")
    run(0.25)
    for file in (tmp_path / "first").iterdir():
        file.replace(tmp_path / "__pycache__" / file.name)
    assert [run(3), run(0.25)] == [(8, False), (2.5, False)]


@pytest.mark.parametrize("cause", ["Disk quota exceeded", "no cache directory can be written"])
def test_a_cache_that_cannot_be_written_is_explained_once(run, tmp_path, monkeypatch, caplog, cause):
    def full(path, data):
        path.touch()
        raise OSError(errno.EDQUOT, cause)

    if "quota" in cause:
        monkeypatch.setattr(Path, "write_bytes", full)
    else:
        monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert run() == (8, True)
    assert (caplog.text.count(cause), caplog.text.count("NUMBA_CACHE_DIR")) == (1, 1)
    assert not list(tmp_path.glob("__pycache__/*"))


def test_compiling_is_announced_once_and_only_on_a_terminal(run, capsys, monkeypatch):
    run(0.5)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run()
    assert capsys.readouterr().err.count("Compiling") == 1
    run()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching, "CompileResultCacheImpl"),
        (caching.CompileResultCacheImpl, "rebuild"),
        (caching.CompileResultCacheImpl, "reduce"),
        (compiled._Cache, "load"),
    ],
)
@pytest.mark.parametrize("change", [None, lambda self, *, new_argument: None])
def test_a_later_numba_costs_only_the_cache(run, monkeypatch, caplog, owner, name, change):
    if name == "rebuild":
        run()
    monkeypatch.setattr(owner, name, change)
    assert run() == (8, True)
    assert caplog.text.count(f"Numba {numba.__version__} stores them differently") == 1


def test_kernels_do_without_private_names_that_have_gone(run, monkeypatch):
    mixin = next(kind for kind in cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(kind))
    for owner, name in [(mixin, "_nrt"), (caching, "NullCache"), (caching, "CompileResultCacheImpl")]:
        monkeypatch.delattr(owner, name)
    assert run() == (8, True)


def test_zeros_are_counted_at_both_ends():
    ends = numba.njit(lambda word: (compiled.leading_zeros(word), compiled.trailing_zeros(word)))
    assert [ends(word) for word in (0, 1, 40, -1, np.uint64(2**63))] == [(64, 64), (63, 0), (58, 3), (0, 0), (0, 63)]
