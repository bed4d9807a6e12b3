"""ErrorBurst a lookup as plain Python until compiling it pays."""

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
_FEW_LOOKUPS = 200  # They take less time uncompiled than a cached kernel takes to load.
_LOOKUP_S = 2e-4  # About what one takes uncompiled.
_COMPILING = "Compiling phymodel's lookups. This takes up to 20 s, once after an install."


class OnDemand:
    """A kernel that is compiled once lookups have taken `_PATIENCE_S`.

    If its cache is there, it is loaded sooner: once the process has done more than `_FEW_LOOKUPS`.

    If its first parameter is `rule`, callers leave that out, and it gets the collision rule.
    For speed, the types of its arrays are not checked after the first call.
    """

    _spent_s: ClassVar[float] = 0.0
    _lookups: ClassVar[int] = 0

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel, self._function = kernel, inspect.unwrap(kernel)
        kinds = {one.name: one.annotation for one in inspect.signature(kernel).parameters.values()}
        self._judges = kinds.pop("rule", None) is not None
        self._casts = [kind if kind in (float, int, bool) else _same for kind in kinds.values()]
        self._is_compiled = False
        self._is_cached: bool | None = None
        self.run: Callable[..., Any] = functools.partial(self.run_many, 1)

    def run_many(self, lookups: int, *arguments: Any) -> Any:
        """As `run`, for a call that does so many lookups."""
        if self._is_compiled:
            return self.run(*arguments)
        arguments = tuple(cast(one) for cast, one in zip(self._casts, arguments, strict=True))
        OnDemand._lookups += lookups
        if compiled.COMPILES and self._pays(lookups, arguments):
            self._compile(arguments)
            return self.run(*arguments)
        rule, start_s = (plain_rule(),) * self._judges, time.perf_counter()
        result = compiled.uncompiled(self._function)(*rule, *arguments)
        OnDemand._spent_s += time.perf_counter() - start_s
        return result

    def _pays(self, lookups: int, arguments: tuple[Any, ...]) -> bool:
        if OnDemand._spent_s + lookups * _LOOKUP_S > _PATIENCE_S:
            return True
        if self._is_cached is None and OnDemand._lookups > _FEW_LOOKUPS:
            rule = (plain_rule(),) * self._judges
            self._is_cached = compiled.is_cached(self._kernel, *rule, *arguments)
        return bool(self._is_cached)

    def _compile(self, arguments: tuple[Any, ...]) -> None:
        with compiled.announcing(_COMPILING):
            rule = (compile_rule(),) if self._judges else ()
            entry = compiled.entry_point(self._kernel, *rule, *arguments)
        self.run, self._is_compiled = functools.partial(entry, *rule), True


def _same(value: Any) -> Any:
    return value


def stage_chances(
    arrays: Arrays, model: Records, stage: int, collisions: Collisions, stop_above: Floats
) -> Floats:
    """`stage_chance` for each frame. It changes `collisions` as `adapt` does."""
    workspace = make_workspace(arrays, np.diff(collisions.offsets).max(initial=0))
    chances, lookups = np.empty(stop_above.size), stop_above.size + collisions.interferers.size
    _fill.run_many(lookups, workspace, model, stage, (*collisions,), stop_above, chances)
    return chances


@OnDemand
@lean_kernel
def _fill(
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
    """The chance that one `FRAME` is lost under these `packed` interferers."""
    frames, met = np.frombuffer(frame, FRAME).copy(), np.frombuffer(interferers, INTERFERER).copy()
    wanted = frames[0]
    wanted["snr_db"], wanted["phase_std_rad"] = snr_db, phase_std_rad
    for one in met:
        one["sf"] = one["sf"] or wanted["sf"]
    rows = np.zeros((WORKSPACE_SHAPE[0], int(wanted["n_symbols"])))
    workspace = (arrays, np.empty(met.size, COLLIDER), rows)
    chance = stage_chance(rule, workspace, model[0], WHOLE, wanted, met, (0.0, 1.0))
    return chance if frames.size else np.nan  # A record does not keep its array alive; this does.
