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
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

FLOAT_LANES, WORD_LANES = 8, 16
"""The 64-bit floats, or 32-bit words, in one vector of the processor."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CHECK_BYTES = hashlib.sha256().digest_size
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# The public module wraps these functions in conversions to enums, which would add 25 microseconds to each kernel.
_handlers: Any = sys.modules.get("_signal", signal)
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compiles a function, and caches the result on disk. Signals wait for it, so a slow one must work in spells."""
    dispatcher: Any = _compile(function)
    with contextlib.suppress(TypeError):
        dispatcher.__class__ = _interruptible(dispatcher.__class__)
    return cast(_Function, dispatcher)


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


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher, cache = numba.njit(nogil=True, error_model="numpy", **options)(function), _Cache(function)
    with contextlib.suppress(AttributeError):
        dispatcher._cache.load_overload, dispatcher._cache.save_overload = map(_optional, (cache.load, cache.save))
    return cast(_Function, dispatcher)


@functools.cache
def _interruptible(kind: Any) -> Any:
    """A kind of dispatcher that runs Python's signal handlers only where Numba can bear their exceptions.

    One that is raised while a kernel's results are wrapped is lost, becomes a SystemError, or crashes the process.
    """

    def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return kind.__call__(self, *arguments, **keywords)
        usual = {number: handler for number in _SIGNALS if callable(handler := _handlers.getsignal(number))}
        held: list[int] = []

        def handle(number: int, frame: Any) -> None:
            modules = [one.f_globals.get("__name__", "") for one, _ in traceback.walk_stack(frame)]
            if "numba.core.dispatcher" not in modules:
                held.append(number)
            elif any(module.startswith("llvmlite") for module in modules):
                # Compiling takes too long to wait for, but LLVM's callbacks swallow exceptions.
                threading.Timer(0.002, signal.raise_signal, [number]).start()
            else:
                usual[number](number, frame)

        try:
            for number in usual:
                _handlers.signal(number, handle)
            return kind.__call__(self, *arguments, **keywords)
        finally:
            for number, handler in usual.items():
                if _handlers.getsignal(number) is handle:
                    _handlers.signal(number, handler)
            for number in held:
                signal.raise_signal(number)

    return type(kind)(kind.__name__, (kind,), {"__call__": call})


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


def _emitted_by(emit: Callable[..., Any], result: Any) -> Callable[[_Function], _Function]:
    """Replaces a plain function, within kernels, by the instructions of `emit(ir, builder, *arguments)`.

    It gets an array as the address of its items, which must be contiguous. The plain function says what the
    instructions do, and is compiled in their place by a Numba that lacks the means.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, numba.types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(numba.core.cgutils.ir, builder, *values)

    def replace(plain: _Function) -> _Function:
        @functools.wraps(plain)
        def typed(_: Any, *kinds: Any) -> Any:
            return result(*map(_widened, kinds)), generate

        try:
            _ = numba.core.cgutils.ir, numba.core.base.BaseContext.make_array
        except AttributeError:
            return cast(_Function, numba.njit(plain))
        own = inspect.signature(plain)
        context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        typed.__signature__ = own.replace(parameters=[context, *own.parameters.values()])  # type: ignore[attr-defined]
        return cast(_Function, numba.extending.intrinsic(typed))

    return replace


def _emit_prefetch(ir: Any, builder: Any, items: Any, index: Any) -> None:
    address, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address, flag, flag, flag])
    function = builder.module.declare_intrinsic("llvm.prefetch", [address], kind)
    builder.call(function, [builder.bitcast(builder.gep(items, [index]), address), flag(0), flag(3), flag(1)])


@_emitted_by(_emit_prefetch, numba.void)
def prefetch(array: Any, index: Any) -> None:
    """Asks the processor to start loading an item."""


@_emitted_by(lambda ir, builder, word: builder.ctlz(word, ir.IntType(1)(0)), numba.int64)
def leading_zeros(word: Any) -> int:
    """The zero bits above the highest one of a 64-bit word."""
    count = 0
    while count < 64 and np.int64(word) << count >= 0:
        count += 1
    return count


@_emitted_by(lambda ir, builder, word: builder.cttz(word, ir.IntType(1)(0)), numba.int64)
def trailing_zeros(word: Any) -> int:
    """The zero bits below the lowest one of a 64-bit word."""
    count = 0
    while count < 64 and not np.int64(word) >> count & 1:
        count += 1
    return count


def _emit_add_product(ir: Any, builder: Any, sums: Any, head: Any, tail: Any, factors: Any, step: Any) -> None:
    rows = ir.VectorType(ir.DoubleType(), FLOAT_LANES).as_pointer()
    places = [builder.gep(builder.bitcast(a, rows), [row]) for a, row in [(sums, head), (sums, tail), (factors, step)]]
    old, one, other = (builder.load(place, align=8) for place in places)
    builder.store(builder.fadd(old, builder.fmul(one, other)), places[0], align=8)


@_emitted_by(_emit_add_product, numba.void)
def add_product(sums: Any, head: Any, tail: Any, factors: Any, step: Any) -> None:
    """On rows of FLOAT_LANES floats. Numba makes no vectors of a loop this short, and takes five times as long."""
    for lane in range(FLOAT_LANES):
        sums[head, lane] += sums[tail, lane] * factors[step, lane]


def _emit_relax(ir: Any, builder: Any, distances: Any, one: Any, other: Any, weight: Any) -> Any:
    word = ir.IntType(32)
    vector = ir.VectorType(word, WORD_LANES)
    places = [builder.gep(builder.bitcast(distances, vector.as_pointer()), [row]) for row in (one, other)]
    old = [builder.load(place, align=4) for place in places]
    step = builder.insert_element(vector(None), builder.trunc(weight, word), word(0))
    step = builder.shuffle_vector(step, step, vector(None))
    lowered = []
    for place, own, far in zip(places, old, reversed(old), strict=True):
        through = builder.add(far, step)
        lowered.append(builder.icmp_unsigned("<", through, own))
        builder.store(builder.select(lowered[-1], through, own), place, align=4)
    return builder.zext(builder.bitcast(builder.or_(*lowered), ir.IntType(WORD_LANES)), ir.IntType(64))


@_emitted_by(_emit_relax, numba.int64)
def relax(distances: Any, one: Any, other: Any, weight: Any) -> int:
    """Lets two rows of WORD_LANES distances use the edge between them. Returns a bit for each lane that changed."""
    changed = 0
    for lane in range(WORD_LANES):
        near, far = distances[one, lane], distances[other, lane]
        distances[one, lane], distances[other, lane] = min(near, far + weight), min(far, near + weight)
        changed |= (far + weight < near or near + weight < far) << lane
    return changed
