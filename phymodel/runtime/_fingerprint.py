"""A digest of all that decides a kernel's machine code, by which its cache is named.

numba watches only a kernel's own file, and would run stale code after a change to a step or a
constant in another. So this follows the names in the kernel's bytecode to the steps that it calls,
however deep, and takes in their bytecode and the values of the constants that they read. How those
were imported or worked out does not matter, and neither does anything else in their modules.
"""

import enum
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "operator"}
"""What these offer to kernels is compiled by numba, whose cache notes its own version."""

_COMPILER = ("compiled.py", "_shortcuts.py")

Options = Mapping[Callable[..., Any], Mapping[str, Any]]


def fingerprint(function: Callable[..., Any], argument_types: Any, options: Options) -> str:
    """The digest of a kernel for these numba types. `options` holds each function's for numba."""
    parts = [*_Walk(options).describe(function, ()), *_describe_type(argument_types)]
    parts += [_file_digest(str(Path(__file__).with_name(name))) for name in _COMPILER]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _describe_type(kind: Any) -> Iterator[str]:
    """Describe a type, with the fields of named tuples, which numba's own name leaves out."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", None)
    if members is None:
        yield str(kind)
        return
    yield f"{len(members)} {getattr(kind, 'fields', '')}"
    for member in members:
        yield from _describe_type(member)


class _Walk:
    """A walk from a kernel through all that it uses. Each function is described only once."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._places: dict[object, int] = {}

    def describe(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """Yield strings that change whenever the value does, as far as compiled code can tell.

        `names` are those in the code that reads the value. Of a module, only these are followed.
        """
        value = getattr(value, "py_func", value) if callable(value) else value
        yield type(value).__name__
        if isinstance(value, ModuleType):
            yield from self._module(value, names)
        elif callable(value) and _is_library(getattr(value, "__module__", None)):
            yield f"{value.__module__}.{getattr(value, '__name__', value)}"
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, np.ndarray | np.generic):
            yield f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple):
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.describe(item, names)
        elif isinstance(value, frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, enum.EnumType):
            yield repr(value.__members__)
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield repr(value._fields)
            yield from self.describe(value.__new__.__defaults__, names)
        else:
            yield repr(value)

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> Iterator[str]:
        yield module.__name__
        if not _is_library(module.__name__) and (module, names) not in self._places:
            self._places[module, names] = len(self._places)
            for name in names:
                if hasattr(module, name):
                    yield name
                    yield from self.describe(getattr(module, name), names)

    def _function(self, function: FunctionType) -> Iterator[str]:
        if function in self._places:
            yield str(self._places[function])
            return
        self._places[function] = len(self._places)
        yield f"{function.__module__}.{function.__name__} {self._options.get(function)}"
        if function not in self._options:
            # numba may compile an overload in its place, which stands beside it.
            yield _file_digest(getattr(sys.modules.get(function.__module__), "__file__", None))
            if function.__module__.startswith(f"{__package__}.compiled"):
                return
        codes = list(_with_inner(function.__code__))
        names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
        for code in codes:
            yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames} {code.co_argcount}"
            constants = tuple(one for one in code.co_consts if not isinstance(one, CodeType))
            yield from self.describe(constants, names)
        enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        yield from self.describe((enclosed, defaults), names)
        for name in names:
            if name in function.__globals__:
                yield name
                yield from self.describe(function.__globals__[name], names)


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


@functools.cache
def _file_digest(path: str | None) -> str:
    source = Path(path).read_bytes() if path and Path(path).is_file() else b""
    return hashlib.sha256(source).hexdigest()
