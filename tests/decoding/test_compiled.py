import ctypes
import errno
import importlib
import re
import runpy
import signal
import sys
import time
import types
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import base, caching, codegen, cpu, registry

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


@pytest.fixture(params=["emitted", "plain"])
def instructions(request, monkeypatch):
    """The module as it is, and as it would be if Numba had no way to emit instructions."""
    if request.param == "emitted":
        return compiled
    with monkeypatch.context() as patch:
        patch.delattr(base.BaseContext, "make_array")
        module = types.SimpleNamespace(**runpy.run_path(compiled.__file__))
    assert numba.extending.is_jitted(module.relax)
    return module


def test_zeros_are_counted_at_both_ends(instructions):
    leading, trailing = instructions.leading_zeros, instructions.trailing_zeros
    ends = numba.njit(lambda word: (leading(word), trailing(word)))
    assert [ends(word) for word in (0, 1, 40, -1, np.uint64(2**63))] == [(64, 64), (63, 0), (58, 3), (0, 0), (0, 63)]


def test_rows_are_worked_on_as_numpy_would(instructions):
    add_product, relax, prefetch = instructions.add_product, instructions.relax, instructions.prefetch
    rng = np.random.default_rng(0)
    sums, factors, distances = rng.random((2, 8)), rng.random((3, 8)), rng.integers(20, size=(2, 16), dtype=np.uint32)
    added, relaxed = sums[0] + sums[1] * factors[2], np.minimum(distances, distances[::-1] + 5)
    changed = (relaxed != distances).any(axis=0) @ (1 << np.arange(16))

    @numba.njit
    def work(sums, factors, distances):
        prefetch(factors, 16)
        add_product(sums, 0, 1, factors, 2)
        return relax(distances, 0, 1, 5)

    assert work(sums, factors, distances) == changed
    assert np.array_equal(sums[0], added)
    assert np.array_equal(distances, relaxed)


def test_no_other_module_reaches_into_numba():
    package = Path(compiled.__file__).parent
    imports = re.compile(r"^\s*(from|import) (numba|llvmlite)\b", re.MULTILINE)
    assert [path.name for path in package.rglob("*.py") if imports.search(path.read_text("utf-8"))] == ["compiled.py"]


def test_ctrl_c_during_a_kernel_comes_out_as_itself():
    send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))

    @compiled.kernel
    def pair(send, number):
        send(number)
        return np.ones(1), np.ones(2)

    with pytest.raises(KeyboardInterrupt):
        pair(send, int(signal.SIGINT))


def test_ctrl_c_in_a_callback_of_llvm_is_not_swallowed(run):
    hook = codegen.JITCodeLibrary._object_compiled_hook
    engine, library = registry.cpu_target.target_context.codegen()._engine._ee, codegen.JITCodeLibrary

    def interrupted(*arguments):
        engine.set_object_cache(hook, library._object_getbuffer_hook)
        signal.raise_signal(signal.SIGINT)
        hook(*arguments)

    engine.set_object_cache(interrupted, library._object_getbuffer_hook)
    with pytest.raises(KeyboardInterrupt):
        [run(), time.sleep(1)]
    assert run()[0] == 8
