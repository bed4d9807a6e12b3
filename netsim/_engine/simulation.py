"""One run of one deployment with one fleet of receivers."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.typing import NDArray

from netsim._engine import air as log
from netsim._engine.device import Device, Group, Steps, follow_schedule
from netsim._engine.ledger import Ledger
from netsim._engine.mac import count_unsent
from netsim._engine.records import Records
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
    processes: Mapping[str, Process],
    trace: Callable[[Records], None] | None,
    progress: Callable[[float], None],
) -> Outcome:
    """`fleet` has each gateway's receiver. `progress` is told the share that is done."""
    settings, table = deployment.settings, deployment.devices
    ledger = Ledger(len(table), Currents.of(settings.energy))

    def retire(frames: Records) -> None:
        counted = frames["counted"]
        ledger.add(frames if counted.all() else frames[counted])
        if trace:
            trace(frames[counted | (frames["start_s"] < settings.duration_s)])

    env = simpy.Environment(0.0)
    air = log.Air(deployment, fleet, retire, log.BATCH_FRAMES)
    groups = {
        name: Group(env, air, group, deployment.plan.groups[name], deployment.plan)
        for name, group in settings.device_groups().items()
    }
    own_devices = []
    for name, group in groups.items():
        members = deployment.members[name]
        if name not in processes:
            for index in range(members.start, members.stop):
                env.process(follow_schedule(group, index))
            continue
        for index, x_m, y_m in table[["x_m", "y_m"]][members].itertuples():
            own_devices.append(Device(group, index, x_m, y_m))
            steps = processes[name](own_devices[-1])
            if not isinstance(steps, Generator):
                raise ValueError(f"the process of {name} must be a generator function")
            env.process(steps)

    for step in range(1, _PROGRESS_STEPS + 1):
        env.run(until=settings.duration_s * (step / _PROGRESS_STEPS))
        progress(step / _PROGRESS_STEPS)
    at_the_end, queued = air.devices.copy(), np.zeros(len(table), np.int64)
    count_unsent(at_the_end, air.macs, queued)
    for device in own_devices:
        queued[device.index] = device._waiting

    # Traffic goes on, uncounted, until the last counted message has met all that it would meet.
    while any(group.open for group in groups.values()):
        env.run(until=env.now + _DRAIN_STEP_S)
    env.run(until=max(air.quiet_s(), env.now + log.LOOK_AHEAD_S))
    air.close(env.now)
    state = {
        "sf": air.devices["sf"].astype(np.int64),
        "power_dbm": air.devices["power_dbm"].copy(),
        "dropped": at_the_end["dropped"].copy(),
        "queued": queued,
    }
    return Outcome(ledger, air.gateways, state)
