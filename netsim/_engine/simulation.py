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
_DRAIN_STEP_S = 5.0  # After the measured time, the run goes on in such steps while it must.


class Outcome(NamedTuple):
    """What a run leaves behind, from which the tables and the notes are made."""

    ledger: Ledger  # The totals of the counted frames.
    gateways: Records  # A GATEWAY for each, with its counts.
    # Columns by device: the `sf`, `power_dbm` and `nb_trans` that it ended on, its `uses_band`, and
    # its messages that `fell_due` or were `dropped` in the measured time. Under ADR, `first_sf` and
    # `first_power_dbm` are its settings at the start of the measured time.
    devices: dict[str, NDArray[Any]]
    sessions: Records  # A SESSION for each device, with its downlinks' counts; or none.
    measured: Records  # The measured links, with the frames that each has `decoded`.
    held_back: int  # The counted frames, up or down, that a duty cycle kept waiting.
    aligned: bool  # Whether many frames started together.
    macs: Records  # These three are as in `State`.
    channels: Records
    windows: Records
    processes: tuple[str, ...]  # The groups that had a user's process.
    notes: list[str]  # Remarks on the user's plugins.


def simulate(
    deployment: Deployment,
    fleet: Sequence[GatewayModel],
    tables: phymodel.Tables,
    processes: Mapping[str, Process],
    adr: AdrRule | None,
    trace: Callable[[Records], None] | None,
    progress: Callable[[float], None] | None,
) -> Outcome:
    """Simulate the deployment until every counted message has met its fate.

    `fleet` has each gateway's receiver, and `processes` the user's process of any group that has
    one. `trace` is given batches of `LOGGED_FRAME`s, and `progress` the share of the run that is
    done.
    """
    settings = deployment.settings
    ledger, alignment = Ledger(len(deployment.devices), currents_of(settings)), Alignment()

    def retire(frames: Records) -> None:
        ledger.add(frames)
        if processes:  # Built-in devices have random phases.
            alignment.add(frames)
        if trace:  # It gets the frames of the warm-up too.
            in_the_run = (frames["message"] >= 0) & (frames["start_s"] < settings.duration_s)
            trace(frames[frames["counted"] | in_the_run])

    env, groups = simpy.Environment(0.0), settings.device_groups()
    built_in = [name for name in groups if name not in processes]
    engine = Engine(deployment, fleet, tables, built_in, retire, ledger.add_downlinks, adr)
    env.process(_built_in_traffic(env, engine))
    notes: dict[str, None] = {}  # A set that keeps its order.
    carrier_sense = CarrierSense(deployment)
    if adr and not engine.state.macs["adr"].any():
        notes['The adr rule had no effect, as no group has sf = "adr".'] = None
    for name, keys in groups.items():
        if name in processes:
            plan = deployment.plan
            group = GroupContext(env, engine, keys, plan.groups[name], plan, carrier_sense, notes)
            _start_processes(group, deployment, name, processes[name])

    first_settings: dict[str, NDArray[Any]] = {}
    if engine.state.macs["adr"].any():
        env.process(_note_first_settings(env, engine, settings.warmup_s, first_settings))
    steps = _PROGRESS_STEPS if progress else 1
    for step in range(1, steps + 1):
        env.run(until=settings.duration_s * (step / steps))
        if progress:
            progress(step / steps)
    devices, status = engine.state.devices, engine.state.status[0]
    at_duration = devices.copy()

    # Traffic goes on, uncounted, until the last counted message has met all that it would meet.
    while status["open_messages"]:
        env.run(until=env.now + _DRAIN_STEP_S)
    env.run(until=engine.quiet_s(env.now))
    engine.close(env.now)
    ledger.close()
    count_remaining_messages(at_duration, engine.state.sessions, engine.state.macs)
    # A gateway has counted only the frames that it detected. All others were out of its range.
    outcomes = engine.state.gateways["outcomes"]
    outcomes[:, OUT_OF_RANGE] = ledger.totals["transmissions"].sum() - outcomes.sum(axis=1)
    columns = {
        "sf": devices["sf"].astype(np.int64),
        "power_dbm": devices["power_dbm"].copy(),
        "nb_trans": devices["nb_trans"].astype(np.int64),
        "uses_band": devices["uses_band"].copy(),
        "dropped": at_duration["dropped"].copy(),
        "fell_due": at_duration["fell_due"].copy(),
    }
    return Outcome(
        ledger=ledger,
        gateways=engine.state.gateways,
        devices=columns | first_settings,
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
    """Add to `columns` the devices' settings at the start of the measured time.

    A comparison with the last ones tells whether ADR had settled.
    """
    yield env.timeout(warmup_s)
    engine.run(env.now, replay_all=True)
    columns.update(
        {f"first_{key}": engine.state.devices[key].copy() for key in ("sf", "power_dbm")}
    )


def _built_in_traffic(env: simpy.Environment, engine: Engine) -> Steps:
    """Run all built-in devices as one SimPy process.

    Nothing else can happen before SimPy's next event, so they run ahead to that in compiled code.
    The process then sleeps until one of them wakes.
    """
    while (next_s := engine.run(env.peek())) < math.inf:
        yield env.timeout(max(next_s - env.now, 0.0))


def _start_processes(
    group: GroupContext, deployment: Deployment, name: str, process: Process
) -> None:
    """Start a user's process for each device of the group `name`."""
    for index in range(len(deployment.devices))[deployment.members[name]]:
        steps = process(Device(group, index))
        if not isinstance(steps, Generator):
            raise ValueError(f"the process of {name} must be a generator function")
        group.env.process(steps)
