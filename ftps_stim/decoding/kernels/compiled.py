"""How the kernels are compiled. Importing this imports Numba, so kernels are imported where they are first used."""

import functools
import hashlib
import pathlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def _sources_digest() -> str:
    sources = [path.read_bytes() for path in sorted(pathlib.Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(source for source in sources if b"kernels.compiled" in source)).hexdigest()[:8]


def _compile(function: _Function, **options: Any) -> _Function:
    # Numba's cache watches only a function's own file, so after an upgrade it could keep an old copy of a callee.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:
        # No cache directory can be written, as in a read-only container.
        return cast(_Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def kernel(function: _Function) -> _Function:
    """Compiles a function, and caches the result on disk."""
    return _compile(function)


def inner(function: _Function) -> _Function:
    """Compiles a function that allocates nothing, and so can skip counting references to its arrays."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
