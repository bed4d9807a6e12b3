"""Run a lookup as plain Python until compiling it pays."""

import functools
import inspect
import time
from collections.abc import Callable
from typing import Any, ClassVar

from phymodel._lookup.stages import compile_rule, plain_rule
from phymodel.runtime import compiled

_PATIENCE_S = 2.0
_LOOKUP_S = 2e-4  # About what one takes uncompiled.
_COMPILING = "Compiling phymodel's lookups. This takes up to 20 s, once after an install."


class OnDemand:
    """A kernel that is compiled if its cache is there, or once lookups have taken `_PATIENCE_S`.

    If its first parameter is `rule`, callers leave that out, and it gets the collision rule.
    For speed, the types of its arrays are not checked after the first call.
    """

    _spent_s: ClassVar[float] = 0.0

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel, self._function = kernel, inspect.unwrap(kernel)
        kinds = {one.name: one.annotation for one in inspect.signature(kernel).parameters.values()}
        self._judges = kinds.pop("rule", None) is not None
        self._casts = [kind if kind in (float, int, bool) else _same for kind in kinds.values()]
        self._is_compiled = False
        self.run: Callable[..., Any] = functools.partial(self.run_many, 1)

    def run_many(self, lookups: int, *arguments: Any) -> Any:
        """As `run`, for a call that does so many lookups."""
        if self._is_compiled:
            return self.run(*arguments)
        arguments = tuple(cast(one) for cast, one in zip(self._casts, arguments, strict=True))
        pays = OnDemand._spent_s + lookups * _LOOKUP_S > _PATIENCE_S
        if compiled.COMPILES and (pays or self._is_cached):
            self._compile(arguments)
            return self.run(*arguments)
        rule, start_s = (plain_rule(),) * self._judges, time.perf_counter()
        result = compiled.uncompiled(self._function)(*rule, *arguments)
        OnDemand._spent_s += time.perf_counter() - start_s
        return result

    @functools.cached_property
    def _is_cached(self) -> bool:
        return compiled.is_cached(self._kernel)

    def _compile(self, arguments: tuple[Any, ...]) -> None:
        with compiled.announcing(_COMPILING):
            rule = (compile_rule(),) if self._judges else ()
            entry = compiled.entry_point(self._kernel, *rule, *arguments)
        self.run, self._is_compiled = functools.partial(entry, *rule), True


def _same(value: Any) -> Any:
    return value
