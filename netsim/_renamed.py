"""Keep the private names that pickles of earlier releases hold, wherever the code has moved.

A scenario's pickle of version 1 names the classes of its checked settings and its plan. Pickle must
find each of them, though `Scenario` then takes only the given keys and files. So a class that is
no longer where it was needs nothing but a stand-in. The list below describes those old pickles,
and stays as it is when code moves.
"""

import importlib
import sys
from types import ModuleType
from typing import Any, Self

_DISCARDED = {
    "netsim._inputs.checked": ("Inputs",),
    "netsim._inputs.plan": ("Channel", "GroupPlan", "Plan"),
    "netsim._inputs.schema": (
        *("Devices", "Energy", "Gateways", "Group"),
        *("Propagation", "Radio", "Reception", "Settings"),
    ),
    "netsim._lorawan.plan": ("Channel", "GroupPlan", "Plan"),
    "netsim._lorawan.regions": ("Downlink", "Rate", "Region", "SubBand"),
}


class _StandIn:
    """Stands for a class that has gone. It takes any arguments, and keeps a pickle's attributes."""

    def __new__(cls, *values: Any) -> Self:
        return super().__new__(cls)


def keep_old_names() -> None:
    """Make each old name that no longer exists refer to the stand-in."""
    for module, names in _DISCARDED.items():
        for name in names:
            vars(_module(module)).setdefault(name, _StandIn)


def _module(name: str) -> ModuleType:
    """Return the module of this name, or make an empty one if it has gone."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        _module(name.rpartition(".")[0])
        return sys.modules.setdefault(name, ModuleType(name))
