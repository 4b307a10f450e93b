"""How kernels are compiled and cached. Importing this imports Numba, so kernels are imported at their first use.

Numba's private names are used only here, and only for speed. If a later Numba changes one, kernels do without it.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CHECK_BYTES = hashlib.sha256().digest_size
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compiles a function, and caches the result on disk."""
    return _compile(function)


def inner(function: _Function) -> _Function:
    """Compiles a function that allocates nothing, and so can skip counting references to its arrays."""
    dispatcher: Any = _compile(function, **_lean_options())
    with contextlib.suppress(AttributeError):
        resolve = dispatcher.get_call_template
        # Numba would compile it anew for each constant argument and each width of integer.
        dispatcher.get_call_template = lambda args, *rest, **more: resolve(tuple(map(_widened, args)), *rest, **more)
    return cast(_Function, dispatcher)


def _lean_options() -> dict[str, bool]:
    """Those that this Numba knows. It would refuse another, but not until the first call."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    try:
        return {name: value for name, value in options.items() if hasattr(numba.core.cpu.CPUTargetOptions, name)}
    except AttributeError:
        return {}


def _widened(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, `prefetch(array, index)` asks the processor to start loading an item of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with contextlib.suppress(AttributeError, TypeError):
            tools = numba.core.cgutils
            ir, byte_pointer, flag = tools.ir, tools.voidptr_t, tools.int32_t
            item = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
            kind = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
            function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
            builder.call(function, [builder.bitcast(item, byte_pointer), flag(0), flag(3), flag(1)])

    return numba.void(array, numba.int64), generate


def _zero_counter(instruction: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_constant(numba.boolean, False))

    def count(_: Any, word: Any) -> Any:
        return word(word), generate

    return numba.extending.intrinsic(count)


leading_zeros, trailing_zeros = _zero_counter("ctlz"), _zero_counter("cttz")
"""In a kernel, the zero bits at either end of an integer, as an integer of its type."""


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher, cache = numba.njit(nogil=True, error_model="numpy", **options)(function), _Cache(function)
    with contextlib.suppress(AttributeError):
        dispatcher._cache.load_overload, dispatcher._cache.save_overload = map(_optional, (cache.load, cache.save))
    return cast(_Function, dispatcher)


def _optional(step: Callable[..., Any]) -> Callable[..., Any]:
    """A step of the cache that gives None in place of any failure, even one of being called differently."""

    def attempt(*arguments: Any, **keywords: Any) -> Any:
        try:
            return step(*arguments, **keywords)
        except OSError as error:
            _warn_unsaved(error.strerror or str(error), "Set NUMBA_CACHE_DIR to a directory with room.")
        except Exception:
            _log.debug("The cache of kernels failed.", exc_info=True)
            _warn_unsaved(f"Numba {numba.__version__} stores them differently", "Upgrade ftps-stim.")
        return None

    return attempt


class _Cache:
    """One self-checking file for each signature and processor, whose loss or damage costs only a compilation.

    Numba's own cache numbers its files in an unlocked index, so jobs that start together can load each other's code.
    It also watches only a function's own file, and so would keep an old copy of a callee.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Read on import, since a file that is edited later is no longer the code that gets compiled.
        self._sources = _sources_digest(Path(inspect.getfile(function)))

    def load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        # Unpickling looks up the classes of the arguments, which an upgrade may have moved.
        with contextlib.suppress(OSError, ImportError, AttributeError):
            data = self._path(signature, context.codegen()).read_bytes()
            if data[:_CHECK_BYTES] == self._check(payload := data[_CHECK_BYTES:]):
                return self._format.rebuild(context, pickle.loads(payload))
        _announce()
        return None

    def save(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if self._format.check_cachable(result):
            payload = dumps(self._format.reduce(result))
            _replace(self._path(signature, result.codegen), self._check(payload) + payload)

    @functools.cached_property
    def _format(self) -> Any:
        """Numba's way of storing compiled code, and its choice of a directory."""
        from numba.core.caching import CompileResultCacheImpl

        if self._sources is None:
            raise OSError("their source files cannot be read")
        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:
            raise OSError("no cache directory can be written") from None

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = signature, codegen.magic_tuple(), sys.implementation.cache_tag, numba.__version__
        key = hashlib.sha256(repr((*target, numba.config.BOUNDSCHECK)).encode()).hexdigest()[:20]
        module = self._function.__module__.rpartition(".")[2]
        return Path(self._format.locator.get_cache_path(), f"{module}.{self._function.__name__}.{key}.nbc")

    def _check(self, payload: bytes) -> bytes:
        return hashlib.sha256(f"{self._sources} {self._function.__qualname__}".encode() + payload).digest()


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(data)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _sources_digest(path: Path) -> str | None:
    """A digest of a file, of those beside it that it imports, and of this one. None if one cannot be read."""
    reached = [path, Path(__file__)]
    try:
        for file in reached:
            reached += [other for other in _read(file)[1] if other not in reached]
    except OSError:
        return None
    return hashlib.sha256(b"".join(_read(file)[0] for file in reached)).hexdigest()


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's source, and the files beside it that it imports."""
    source, names = path.read_bytes(), set()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                names.update(f"{getattr(node, 'module', '')}.{alias.name}".split("."))
    return source, [file for name in sorted(names) if (file := path.with_name(f"{name}.py")).exists()]


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("Compiling the decoder's kernels. Later runs will reuse them.", file=sys.stderr, flush=True)


@functools.cache
def _warn_unsaved(cause: str, remedy: str) -> None:
    _log.warning("The compiled kernels cannot be saved (%s), so each run compiles them again. %s", cause, remedy)
