"""One run of one deployment with one fleet of receivers."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.typing import NDArray

import phymodel
from netsim._engine.air import Air
from netsim._engine.device import Device, Group, Steps
from netsim._engine.ledger import Ledger
from netsim._engine.log import LOOK_AHEAD_S
from netsim._engine.mac import count_unsent
from netsim._engine.records import OUT_OF_RANGE, Records
from netsim._lorawan.currents import Currents
from netsim._reception import Receiver
from netsim._world.deployment import Deployment

Process = Callable[[Device], Steps]

_PROGRESS_STEPS = 100
_DRAIN_STEP_S = 5.0


class Outcome(NamedTuple):
    """`devices` has columns for the end of the measured time."""

    ledger: Ledger
    gateways: Records
    devices: dict[str, NDArray[Any]]


def simulate(
    deployment: Deployment,
    fleet: Sequence[Receiver],
    tables: phymodel.Tables,
    processes: Mapping[str, Process],
    trace: Callable[[Records], None] | None,
    progress: Callable[[float], None],
) -> Outcome:
    """`fleet` has each gateway's receiver. `progress` is told the share that is done."""
    settings, table = deployment.settings, deployment.devices
    ledger = Ledger(len(table), Currents.of(settings.energy))

    def retire(frames: Records) -> None:
        ledger.add(frames)
        if trace:
            trace(frames[frames["counted"] | (frames["start_s"] < settings.duration_s)])

    env, groups = simpy.Environment(0.0), settings.device_groups()
    air = Air(deployment, fleet, tables, [name for name in groups if name not in processes], retire)
    env.process(_built_in_traffic(env, air))
    own_groups = [
        _start_processes(
            Group(env, air, group, deployment.plan.groups[name], deployment.plan),
            deployment,
            name,
            processes[name],
        )
        for name, group in groups.items()
        if name in processes
    ]

    for step in range(1, _PROGRESS_STEPS + 1):
        env.run(until=settings.duration_s * (step / _PROGRESS_STEPS))
        progress(step / _PROGRESS_STEPS)
    devices, clock = air.state.devices, air.state.clock[0]
    at_the_end, queued = devices.copy(), np.zeros(len(table), np.int64)
    count_unsent(at_the_end, air.state.macs, queued)
    for group in own_groups:
        queued[list(group.waiting)] = list(group.waiting.values())

    # Traffic goes on, uncounted, until the last counted message has met all that it would meet.
    while clock["open_messages"]:
        env.run(until=env.now + _DRAIN_STEP_S)
    env.run(until=max(air.quiet_s(), env.now + LOOK_AHEAD_S))
    air.close(env.now)
    heard = air.state.gateways["outcomes"]
    heard[:, OUT_OF_RANGE] = ledger.totals["transmissions"].sum() - heard.sum(axis=1)
    state = {
        "sf": devices["sf"].astype(np.int64),
        "power_dbm": devices["power_dbm"].copy(),
        "dropped": at_the_end["dropped"].copy(),
        "queued": queued,
    }
    return Outcome(ledger, air.state.gateways, state)


def _built_in_traffic(env: simpy.Environment, air: Air) -> Steps:
    """One process for all built-in devices. Nothing else can happen before SimPy's next event, so
    they run ahead to that in compiled code, and then the process sleeps until one of them wakes."""
    while (next_s := air.run(env.peek())) < math.inf:
        yield env.timeout(max(next_s - env.now, 0.0))


def _start_processes(group: Group, deployment: Deployment, name: str, process: Process) -> Group:
    places = deployment.devices[["x_m", "y_m"]][deployment.members[name]]
    for index, x_m, y_m in places.itertuples():
        steps = process(Device(group, index, x_m, y_m))
        if not isinstance(steps, Generator):
            raise ValueError(f"the process of {name} must be a generator function")
        group.env.process(steps)
    return group
