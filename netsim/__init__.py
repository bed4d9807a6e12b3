"""A LoRaWAN network simulator on SimPy, whose gateways judge frames by phymodel.

A `Scenario` describes a network, in Python or through `load_scenario` in a TOML file. `run`
simulates it once with each of its receivers. `sweep` varies its keys over several seeds, `capacity`
finds the most devices that meet a delivery ratio, and `fit` makes a scenario from a log of real
uplinks. `Plugins` bring in your own traffic, ADR rule, path loss or receiver. The manual starts at
docs/netsim.md.

Example:
    >>> import netsim
    >>> scenario = netsim.Scenario({"devices.count": 100, "receivers": ["sx1301", "coherent"]})
    >>> netsim.run(scenario).summary[["receiver", "sent", "delivered"]]
       receiver  sent  delivered
    0    sx1301   618        617
    1  coherent   618        617
"""

from typing import TYPE_CHECKING

from phymodel import __version__
from phymodel.runtime.imports import lazy_attributes

if TYPE_CHECKING:
    from netsim._engine.device.process import Device
    from netsim._engine.server.own_adr import History, Setting
    from netsim._experiments.capacity import capacity
    from netsim._experiments.sweep import sweep
    from netsim._fitting.fit import Fit, fit
    from netsim._inputs.scenario import Scenario, load_scenario
    from netsim._reception import Frames
    from netsim._run import Plugins, run
    from netsim._storage.results import (
        CapacityResults,
        Results,
        RunResults,
        SweepResults,
        load_results,
    )
    from netsim._world.propagation import Links
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "_engine.device.process": ("Device",),
            "_engine.server.own_adr": ("History", "Setting"),
            "_experiments.capacity": ("capacity",),
            "_experiments.sweep": ("sweep",),
            "_fitting.fit": ("Fit", "fit"),
            "_inputs.scenario": ("Scenario", "load_scenario"),
            "_reception": ("Frames",),
            "_run": ("Plugins", "run"),
            "_storage.results": (
                "CapacityResults",
                "Results",
                "RunResults",
                "SweepResults",
                "load_results",
            ),
            "_world.propagation": ("Links",),
        },
    )

__all__ = [
    "CapacityResults",
    "Device",
    "Fit",
    "Frames",
    "History",
    "Links",
    "Plugins",
    "Results",
    "RunResults",
    "Scenario",
    "Setting",
    "SweepResults",
    "__version__",
    "capacity",
    "fit",
    "load_results",
    "load_scenario",
    "run",
    "sweep",
]
