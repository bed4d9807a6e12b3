"""How Python calls the lookups: as plain Python at first, and compiled once that pays.

Compiling takes many seconds, which a program that makes a few lookups should not wait for.
`OnDemand` decides when to compile. Below it are the kernels by which Python reaches the rule.
"""

import functools
import inspect
import time
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from phymodel._checks import Floats, Integers
from phymodel._interferers import FRAME, INTERFERER, Collisions, Records
from phymodel._lookup.background import COLLIDER
from phymodel._lookup.collision import WORKSPACE_SHAPE
from phymodel._lookup.layout import Arrays
from phymodel._lookup.stages import (
    WHOLE,
    Workspace,
    compile_rule,
    make_workspace,
    plain_rule,
    stage_chance,
)
from phymodel.runtime import compiled
from phymodel.runtime.compiled import kernel, lean_kernel

_PATIENCE_S = 2.0
_FEW_LOOKUPS = 200  # So many take less time uncompiled than a cached kernel takes to load.
_LOOKUP_S = 2e-4  # One lookup takes about this long uncompiled.
_COMPILING = "Compiling phymodel's lookups. This takes up to 20 s, once after an install."


class OnDemand:
    """A kernel that runs as plain Python until the process has spent `_PATIENCE_S` on lookups.

    If the compiled kernel is in the cache, it is loaded sooner: after `_FEW_LOOKUPS` lookups.

    Call it by `run` or `run_many`. If the kernel's first parameter is `rule`, callers leave that
    out, and it gets the collision rule. For speed, the types of arrays are not checked once it is
    compiled.
    """

    _spent_s: ClassVar[float] = 0.0
    _lookups: ClassVar[int] = 0

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel, self._function = kernel, inspect.unwrap(kernel)
        kinds = {one.name: one.annotation for one in inspect.signature(kernel).parameters.values()}
        self._takes_rule = kinds.pop("rule", None) is not None
        self._casts = [kind if kind in (float, int, bool) else _same for kind in kinds.values()]
        self._is_compiled = False
        self._is_cached: bool | None = None
        self.run: Callable[..., Any] = functools.partial(self.run_many, 1)

    def run_many(self, lookups: int, *arguments: Any) -> Any:
        """Call the kernel as `run` does, where that one call does so many lookups."""
        if self._is_compiled:
            return self.run(*arguments)
        arguments = tuple(cast(one) for cast, one in zip(self._casts, arguments, strict=True))
        OnDemand._lookups += lookups
        if compiled.COMPILES and self._compiling_pays(lookups, arguments):
            self._compile(arguments)
            return self.run(*arguments)
        start_s = time.perf_counter()
        result = compiled.uncompiled(self._function)(*self._with_plain_rule(arguments))
        OnDemand._spent_s += time.perf_counter() - start_s
        return result

    def _with_plain_rule(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return (plain_rule(), *arguments) if self._takes_rule else arguments

    def _compiling_pays(self, lookups: int, arguments: tuple[Any, ...]) -> bool:
        if OnDemand._spent_s + lookups * _LOOKUP_S > _PATIENCE_S:
            return True
        if self._is_cached is None and OnDemand._lookups > _FEW_LOOKUPS:
            self._is_cached = compiled.is_cached(self._kernel, *self._with_plain_rule(arguments))
        return bool(self._is_cached)

    def _compile(self, arguments: tuple[Any, ...]) -> None:
        with compiled.announcing(_COMPILING):
            rule = (compile_rule(),) if self._takes_rule else ()
            entry = compiled.entry_point(self._kernel, *rule, *arguments)
        self.run, self._is_compiled = functools.partial(entry, *rule), True


def _same(value: Any) -> Any:
    return value


def stage_chances(
    arrays: Arrays, model: Records, stage: int, collisions: Collisions, stop_above: Floats
) -> Floats:
    """Compute `stage_chance` for each frame, with an upper stop for each in `stop_above`.

    The `model` is an array of one `MODEL`. The `collisions` are changed, and cannot be used again.
    """
    workspace = make_workspace(arrays, np.diff(collisions.offsets).max(initial=0))
    chances = np.empty(stop_above.size)
    lookups = collisions.frames.size + collisions.interferers.size
    _fill_chances.run_many(lookups, workspace, model, stage, tuple(collisions), stop_above, chances)
    return chances


@OnDemand
@lean_kernel
def _fill_chances(
    rule: int,
    workspace: Workspace,
    model: Records,
    stage: int,
    collisions: tuple[Records, Integers, Records],
    stop_above: Floats,
    chances: Floats,
) -> None:
    frames, offsets, interferers = collisions
    for i in range(frames.size):
        own = interferers[offsets[i] : offsets[i + 1]]
        chances[i] = stage_chance(
            rule, workspace, model[0], stage, frames[i], own, (0.0, stop_above[i])
        )


@OnDemand
@kernel
def one_chance(
    rule: int,
    arrays: Arrays,
    model: Records,
    frame: bytes,
    snr_db: float,
    phase_std_rad: float,
    interferers: bytes,
) -> float:
    """Compute the chance that one frame is lost, with as little work in Python as can be.

    `frame` holds the bytes of a `FRAME`, and `interferers` what `packed` gave.
    """
    frames = np.frombuffer(frame, FRAME).copy()
    others = np.frombuffer(interferers, INTERFERER).copy()
    wanted = frames[0]
    wanted["snr_db"], wanted["phase_std_rad"] = snr_db, phase_std_rad
    for one in others:
        if one["sf"] == 0:  # `packed` writes this for an interferer of the frame's own SF.
            one["sf"] = wanted["sf"]
    rows = np.zeros((WORKSPACE_SHAPE[0], int(wanted["n_symbols"])))
    workspace = (arrays, np.empty(others.size, COLLIDER), rows)
    chance = stage_chance(rule, workspace, model[0], WHOLE, wanted, others, (0.0, 1.0))
    # numba frees an array after its last use, even while a record points into it. This is that use.
    return chance if frames.size else np.nan
