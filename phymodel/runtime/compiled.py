"""Compile numba kernels the same way everywhere.

Python calls a `kernel` or a `lean_kernel`. Those call *steps*: functions that are marked as
`subroutine`, `inlined`, `arithmetic` or `optional`. Steps compile several times faster, as they
need no wrapper and no cache of their own. Each kernel holds a copy of its steps. So a very large
step that several kernels share is better compiled once by `address_of`, and reached through `call`.

Every kernel also runs as plain Python, as it does under NUMBA_DISABLE_JIT=1.
"""

import ctypes
import functools
import gc
import importlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload

from phymodel.runtime._fingerprint import fingerprint

__all__ = [
    "COMPILES",
    "LANES",
    "Callback",
    "add_lanes",
    "address_of",
    "announcing",
    "arithmetic",
    "call",
    "entry_point",
    "inlined",
    "is_cached",
    "kernel",
    "lean_kernel",
    "optional",
    "pointer",
    "stand_in",
    "subroutine",
    "uncompiled",
]

COMPILES = not numba.config.DISABLE_JIT
"""False under NUMBA_DISABLE_JIT=1, where debuggers and coverage tools reach into kernels."""

LANES = 8
"""How many numbers `add_lanes` takes at once."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array")
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True}
_BY_ADDRESS: dict[Callable[..., float], Any] = {}  # Each step that was compiled by itself.
_AT_ADDRESS: dict[int, Callable[..., float]] = {}  # The Python function behind each address.
_ANNOUNCED: set[str] = set()
_OPTIONS: dict[Callable[..., Any], dict[str, Any]] = {}  # numba's, for each kernel and step.
_LONGEST_WAIT_S = 120.0

_TRIED_NUMBAS = ("0.68.1",)
"""Add a version only when the tests and benchmarks have run on it with the `_shortcuts`."""

_shortcuts: Any = None
if numba.__version__ in _TRIED_NUMBAS:
    _shortcuts = importlib.import_module("phymodel.runtime._shortcuts")


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache the result where a folder is writable.

    An edit to its module, or to any step or constant that it uses, renews the cache.
    """
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """As `kernel`, for code that makes no array: it skips counting references to those it gets."""
    return _compile(function, _nrt=False, forceinline=True)


def subroutine(function: _Function) -> _Function:
    """A step that kernels may call. It makes no array. From Python it runs uncompiled."""
    return _step(function, forceinline=False, fastmath=False)


def inlined(function: _Function) -> _Function:
    """As `subroutine`, but copied into each caller: for short steps, and those called once."""
    return _step(function, forceinline=True, fastmath=False)


def arithmetic(function: _Function) -> _Function:
    """As `inlined`, for sums and products of finite numbers, which may be reordered."""
    return _step(function, forceinline=True, fastmath=True)


def optional(function: _Function) -> _Function:
    """As `inlined`, for a step that many runs never reach, and that those need not compile.

    Its first argument is a named tuple. If the field `complete` of that is None, the step is left
    out, and a kernel that reaches it all the same raises an error.
    """
    message = f"{function.__name__} is needed, but was left out when this kernel was compiled"
    example = _zero_of(function.__annotations__["return"])

    def left_out(*arguments: Any) -> Any:
        if arguments[0].complete is None:
            raise RuntimeError(message)
        return example  # It is never reached, but tells numba the type of the result.

    def choose(first: Any, *_: Any) -> Any:
        return left_out if first[first.fields.index("complete")] == numba.none else function

    return _step(function, choose, forceinline=True, fastmath=False)


def _zero_of(annotation: Any) -> Any:
    """A value of the annotated type, which is None, a type of number, or a tuple of such types."""
    if annotation is None:
        return None
    if members := get_args(annotation):
        return tuple(member() for member in members)
    return annotation()


def pointer(array: _Array) -> _Array:
    """A flat array of numbers that can only be indexed, and costs one word to pass, not seven.

    The array itself must outlive it.
    """
    return array


@overload(pointer)
def _compiled_pointer(array: Any) -> Any:
    def first_element(array: Any) -> Any:
        return _data(array)

    return first_element


@intrinsic
def _data(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


def add_lanes(out: Any, at: int, scale: float, source: Any, start: int) -> None:
    """Add `scale` times the `LANES` doubles of `source` from `start` to those of `out` from `at`.

    Both are `pointer`s. It is one vector instruction, for loops so short that the checks with which
    the compiler would vectorise them cost more than their work.
    """
    out[at : at + LANES] += scale * source[start : start + LANES]


@overload(add_lanes, jit_options={"forceinline": True, "_nrt": False})
def _compiled_add_lanes(out: Any, at: Any, scale: Any, source: Any, start: Any) -> Any:
    def add(out: Any, at: Any, scale: Any, source: Any, start: Any) -> Any:
        _add_vector(out, at, scale, source, start)

    return add


@intrinsic
def _add_vector(typing: Any, out: Any, at: Any, scale: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, lane = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        target, added = (
            builder.bitcast(builder.gep(array, [place]), vector.as_pointer())
            for array, place in (values[:2], values[3:])
        )
        scales = builder.insert_element(vector(None), values[2], lane(0))
        scales = builder.shuffle_vector(scales, scales, ir.VectorType(lane, LANES)(None))
        product = builder.fmul(scales, builder.load(added, align=8))
        builder.store(builder.fadd(builder.load(target, align=8), product), target, align=8)

    return numba.void(out, at, numba.float64, source, start), generate


def address_of(function: Callable[..., float], *examples: Any) -> int:
    """Compile a step by itself, for arguments like these, and say where `call` finds it."""
    if not COMPILES:
        return stand_in(function)
    if function not in _BY_ADDRESS:
        _BY_ADDRESS[function] = _compile_alone(function, tuple(map(numba.typeof, examples)))
        _AT_ADDRESS[_BY_ADDRESS[function].address] = function
    return int(_BY_ADDRESS[function].address)


def stand_in(function: Callable[..., float]) -> int:
    """An address that takes no compiling, and that only uncompiled kernels may `call`."""
    _AT_ADDRESS[id(function)] = function
    return id(function)


class Callback:
    """A Python function that kernels can `call` at `address`, for as long as this object lives.

    The function takes an integer and returns a float. An exception in it would be lost.
    """

    def __init__(self, function: Callable[[int], float]) -> None:
        self._wrapper = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)(function)
        address = ctypes.cast(self._wrapper, ctypes.c_void_p).value or 0
        self.address = address if COMPILES else stand_in(function)


def call(address: int, arguments: tuple[Any, ...]) -> float:
    """Call the step at an address from a kernel, as in `call(address, (a, b))`.

    The arguments must have the types of those that `address_of` was given. Nothing checks that.
    """
    return _AT_ADDRESS[address](*arguments)


@overload(call, jit_options={"forceinline": True, "_nrt": False})
def _compiled_call(address: Any, arguments: Any) -> Any:
    def jump(address: Any, arguments: Any) -> Any:
        return _jump(address, arguments)

    return jump


@intrinsic
def _jump(typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], place) for place in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    return numba.float64(address, arguments), generate


@contextmanager
def announcing(message: str, also: Callable[[], object] | None = None) -> Iterator[None]:
    """Print the message on standard error, once in a process, if the block compiles a kernel.

    `also` is a module's function that compiles something more, and is called after the block. If
    the block has to compile, a second process runs `also` meanwhile and so fills the cache for it.
    """
    helpers: list[subprocess.Popen[bytes]] = []
    has_compiled = False

    class Announcer(event.Listener):
        def on_start(self, _: object) -> None:
            nonlocal has_compiled
            has_compiled = True
            if message not in _ANNOUNCED:
                _ANNOUNCED.add(message)
                print(message, file=sys.stderr, flush=True)
                if also and _cores() > 1 and not hasattr(sys, "frozen"):
                    helpers.append(_start(also))

        def on_end(self, _: object) -> None:
            pass

    collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and each collection walks them all.
    try:
        with event.install_listener("numba:compile", Announcer()):
            yield
            for helper in helpers:
                helper.wait()
            if also:
                also()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
        if has_compiled and gc.get_freeze_count():
            gc.freeze()  # A command has frozen its imports. The compiler's objects can join them.
        if collecting:
            gc.enable()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _start(function: Callable[[], object]) -> "subprocess.Popen[bytes]":
    """Run a module's function in a new process. If that fails, whoever needs the work redoes it."""
    name = function.__name__
    code = f"import gc, os; gc.disable(); from {function.__module__} import {name}; {name}()"
    code += "; os._exit(0)"  # It need not take the compiler's objects apart.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code], env=environment, stderr=subprocess.DEVNULL
    )


def uncompiled(function: _Function) -> _Function:
    """A kernel as plain Python. As in compiled code, overflows and NaN pass in silence."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(_Function, run)


def is_cached(kernel: Any, *examples: Any) -> bool:
    """Whether an earlier process has compiled this very kernel, for arguments like these."""
    with global_compiler_lock:
        return _is_written(_choose_cache(kernel, tuple(map(numba.typeof, examples))))


def entry_point(kernel: Any, *examples: Any) -> Callable[..., Any]:
    """The compiled kernel for arguments like these, without numba's check of types at each call.

    It converts numbers, but trusts every other argument to have its example's type.
    """
    return kernel.compile(tuple(map(numba.typeof, examples)))


def _step(function: _Function, choose: Callable[..., Any] | None = None, **own: Any) -> _Function:
    """Register a step with numba. `choose` may pick another function for the arguments' types."""
    options = {"_nrt": False, **own, **_SHARED}
    _OPTIONS[function] = options | {"optional": choose is not None}
    if _shortcuts:
        options = options | {"pipeline_class": _shortcuts.StepCompiler}

    def implementation(*types: Any, **named: Any) -> Any:
        return choose(*types) if choose else function

    overload(function, jit_options=options, strict=False)(implementation)
    return function


def _compile(function: _Function, **own: Any) -> _Function:
    if not COMPILES:
        return uncompiled(function)
    _OPTIONS[function] = {"nogil": True, **own, **_SHARED}
    dispatcher = numba.njit(**_OPTIONS[function])(function)
    load_or_compile = dispatcher.compile

    def compile_cached(types: tuple[Any, ...]) -> Any:
        with global_compiler_lock:
            if types in dispatcher.overloads:
                return load_or_compile(types)
            with _taking_turns(_choose_cache(dispatcher, types)):
                return load_or_compile(types)

    dispatcher.compile = compile_cached
    return cast(_Function, dispatcher)


def _compile_alone(function: Callable[..., float], types: tuple[Any, ...]) -> Any:
    """Compile a step as a C function, which has an address."""
    options = _OPTIONS[function] = {"_nrt": False, "error_model": "numpy"}
    with global_compiler_lock:
        stem = _choose_cache(numba.njit(**options)(function), types)
        with _taking_turns(stem):
            if _shortcuts:
                return _shortcuts.c_function(function, types, options, stem is not None)
            return numba.cfunc(numba.float64(*types), cache=stem is not None, **options)(function)


def _choose_cache(dispatcher: Any, types: tuple[Any, ...]) -> Path | None:
    """Point a kernel at its cache for these types, and give the stem of the cache's files.

    The stem is None where no cache can be written.
    """
    function = dispatcher.py_func
    # numba names cache files after the function, so the name carries the fingerprint.
    function.__qualname__ = f"{function.__name__}_{fingerprint(function, types, _OPTIONS)}"
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return None
    if _shortcuts and _OPTIONS[function].get("_nrt") is False:
        _shortcuts.load_lightly(dispatcher)
    return Path(dispatcher.stats.cache_path, function.__qualname__)


def _is_written(stem: Path | None) -> bool:
    return stem is not None and any(stem.parent.glob(f"*.{stem.name}-*.nbc"))


@contextmanager
def _taking_turns(stem: Path | None) -> Iterator[None]:
    """Wait while another process compiles this kernel, so as to load what that one writes.

    It only saves work. Where files cannot be locked, or the other takes too long, both compile.
    """
    with ExitStack() as stack:
        if stem and sys.platform != "win32" and not _is_written(stem):
            import fcntl

            deadline_s = time.monotonic() + _LONGEST_WAIT_S
            with suppress(OSError):
                lock = stack.enter_context(stem.with_suffix(".lock").open("a"))
                while time.monotonic() < deadline_s:
                    with suppress(BlockingIOError):
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.05)
        yield
