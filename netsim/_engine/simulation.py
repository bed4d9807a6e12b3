"""One run of one deployment with one fleet of receivers."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.typing import NDArray

import phymodel
from netsim._engine.accounting import Alignment, Ledger
from netsim._engine.device.carrier_sense import CarrierSense
from netsim._engine.device.process import Device, GroupContext, Steps
from netsim._engine.device.traffic import count_remaining_messages
from netsim._engine.engine import Engine
from netsim._engine.records import OUT_OF_RANGE, Records
from netsim._engine.server.own_adr import AdrRule
from netsim._inputs.energy import currents_of
from netsim._reception import GatewayModel
from netsim._world.deployment import Deployment

Process = Callable[[Device], Steps]

_PROGRESS_STEPS = 100
_DRAIN_STEP_S = 5.0


class Outcome(NamedTuple):
    """`devices` has columns for the end of the measured time, and `sessions` their downlinks.

    `held_back` frames, up or down, waited for a duty cycle. Many started together if `aligned`.
    The groups `processes` were a user's, and the `notes` are on a user's own parts.
    """

    ledger: Ledger
    gateways: Records
    devices: dict[str, NDArray[Any]]
    sessions: Records
    measured: Records
    held_back: int
    aligned: bool
    macs: Records
    channels: Records
    windows: Records
    processes: tuple[str, ...]
    notes: list[str]


def simulate(
    deployment: Deployment,
    fleet: Sequence[GatewayModel],
    tables: phymodel.Tables,
    processes: Mapping[str, Process],
    adr: AdrRule | None,
    trace: Callable[[Records], None] | None,
    progress: Callable[[float], None] | None,
) -> Outcome:
    """`fleet` has each gateway's receiver. `progress` is told the share that is done."""
    settings, table = deployment.settings, deployment.devices
    ledger, alignment = Ledger(len(table), currents_of(settings)), Alignment()

    def retire(frames: Records) -> None:
        ledger.add(frames)
        if processes:  # Built-in devices have random phases.
            alignment.add(frames)
        if trace:
            in_the_run = (frames["message"] >= 0) & (frames["start_s"] < settings.duration_s)
            trace(frames[frames["counted"] | in_the_run])

    env, groups = simpy.Environment(0.0), settings.device_groups()
    built_in = [name for name in groups if name not in processes]
    engine = Engine(deployment, fleet, tables, built_in, retire, ledger.add_downlinks, adr)
    env.process(_built_in_traffic(env, engine))
    notes: dict[str, None] = {}
    carrier_sense = CarrierSense(deployment)
    if adr and not engine.state.macs["adr"].any():
        notes['The adr rule had no effect, as no group has sf = "adr".'] = None
    for name, keys in groups.items():
        if name in processes:
            group = GroupContext(
                env,
                engine,
                keys,
                deployment.plan.groups[name],
                deployment.plan,
                carrier_sense,
                notes,
            )
            _start_processes(group, deployment, name, processes[name])

    first: dict[str, NDArray[Any]] = {}
    if engine.state.macs["adr"].any():
        env.process(_note_first_settings(env, engine, settings.warmup_s, first))
    steps = _PROGRESS_STEPS if progress else 1
    for step in range(1, steps + 1):
        env.run(until=settings.duration_s * (step / steps))
        if progress:
            progress(step / steps)
    devices, status = engine.state.devices, engine.state.status[0]
    at_the_end = devices.copy()

    # Traffic goes on, uncounted, until the last counted message has met all that it would meet.
    while status["open_messages"]:
        env.run(until=env.now + _DRAIN_STEP_S)
    env.run(until=engine.quiet_s(env.now))
    engine.close(env.now)
    ledger.close()
    count_remaining_messages(at_the_end, engine.state.sessions, engine.state.macs)
    heard = engine.state.gateways["outcomes"]
    heard[:, OUT_OF_RANGE] = ledger.totals["transmissions"].sum() - heard.sum(axis=1)
    state = {
        "sf": devices["sf"].astype(np.int64),
        "power_dbm": devices["power_dbm"].copy(),
        "nb_trans": devices["nb_trans"].astype(np.int64),
        "uses_band": devices["uses_band"].copy(),
        "dropped": at_the_end["dropped"].copy(),
        "fell_due": at_the_end["fell_due"].copy(),
    }
    return Outcome(
        ledger=ledger,
        gateways=engine.state.gateways,
        devices=state | first,
        sessions=engine.state.sessions,
        measured=engine.state.measured,
        held_back=int(status["held_back"]),
        aligned=alignment.is_notable(),
        macs=engine.state.macs,
        channels=engine.state.channels,
        windows=engine.state.windows,
        processes=tuple(processes),
        notes=list(notes),
    )


def _note_first_settings(
    env: simpy.Environment, engine: Engine, warmup_s: float, columns: dict[str, NDArray[Any]]
) -> Steps:
    """Those that the measured time starts with, which tell whether ADR is still moving them."""
    yield env.timeout(warmup_s)
    engine.run(env.now, replay_all=True)
    columns.update(
        {f"first_{key}": engine.state.devices[key].copy() for key in ("sf", "power_dbm")}
    )


def _built_in_traffic(env: simpy.Environment, engine: Engine) -> Steps:
    """One process for all built-in devices. Nothing else can happen before SimPy's next event, so
    they run ahead to that in compiled code, and then the process sleeps until one of them wakes."""
    while (next_s := engine.run(env.peek())) < math.inf:
        yield env.timeout(max(next_s - env.now, 0.0))


def _start_processes(
    group: GroupContext, deployment: Deployment, name: str, process: Process
) -> None:
    for index in range(len(deployment.devices))[deployment.members[name]]:
        steps = process(Device(group, index))
        if not isinstance(steps, Generator):
            raise ValueError(f"the process of {name} must be a generator function")
        group.env.process(steps)
