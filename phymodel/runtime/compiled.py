"""Compile numba kernels the same way everywhere."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

__all__ = ["kernel", "lean_kernel"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache the result where a folder is writable.

    A kernel may call the kernels of its own folder: an edit there renews the cache.
    """
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """As `kernel`, for code that makes no array: it skips counting references to those it gets."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: Any) -> _Function:
    # numba watches only a kernel's own file, and would run stale code after a change to a kernel
    # that it calls. It names cache files after the function, so the name carries the sources.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename).parent)
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(_Function, numba.njit(**options)(function))


@functools.cache
def _source_digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"kernel" in s)).hexdigest()[:8]
