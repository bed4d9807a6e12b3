"""One run of one deployment with one fleet of receivers."""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.typing import NDArray

from netsim._engine import air as log
from netsim._engine.device import Clock, Device, Mac, Steps
from netsim._engine.ledger import Ledger
from netsim._engine.records import Records
from netsim._engine.traffic import follow_schedule, unsent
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

    env = simpy.Environment()
    air = log.Air(deployment, fleet, retire, log.BATCH_FRAMES)
    clock = Clock(settings.warmup_s, settings.duration_s)
    macs = {name: Mac(deployment, name, air, clock) for name in deployment.plan.groups}
    columns = (table[name].tolist() for name in ("group", "device", "x_m", "y_m", "sf", "key"))
    devices = [Device(env, macs[name], *values) for name, *values in zip(*columns, strict=True)]
    for device in devices:
        steps = processes.get(device._mac.name, follow_schedule)(device)
        if not isinstance(steps, Generator):
            raise ValueError(f"the process of {device._mac.name} must be a generator function")
        env.process(steps)

    for step in range(1, _PROGRESS_STEPS + 1):
        env.run(until=settings.duration_s * (step / _PROGRESS_STEPS))
        progress(step / _PROGRESS_STEPS)
    left = np.array([(0, d._waiting) if d._mac.name in processes else unsent(d) for d in devices])

    # Traffic goes on, uncounted, until the last counted message has met all that it would meet.
    while clock.open:
        env.run(until=env.now + _DRAIN_STEP_S)
    env.run(until=max(air.quiet_s(), env.now + log.LOOK_AHEAD_S))
    air.close(env.now)
    for device in devices:
        if device._listening and device._free_s <= env.now:
            device._listen()
    state = {
        "sf": np.array([device._sf for device in devices]),
        "power_dbm": np.array([device._power_dbm for device in devices]),
        "dropped": left[:, 0],
        "queued": left[:, 1],
    }
    return Outcome(ledger, air.gateways, state)
