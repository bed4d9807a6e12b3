"""Run a scenario once, with each of its receivers."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from netsim._engine.records import Records
from netsim._engine.simulation import Process, simulate
from netsim._inputs.consistency import idle_keys
from netsim._inputs.scenario import Scenario
from netsim._reception import Receiver, ReceptionModel, built_in_receivers
from netsim._results.parquet import open_trace
from netsim._results.provenance import describe
from netsim._results.stored import RunResults
from netsim._results.tables import Tally
from netsim._world.deployment import Deployment, deploy
from netsim._world.propagation import PathLoss
from phymodel.runtime.files import refuse_overwrite

Progress = Callable[[float, float], None]

MIXED = "mixed"
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True, kw_only=True)
class Plugins:
    """A user's own parts of a simulation. docs/netsim.md has an example of each.

    Attributes:
        processes: By group name, a generator function that takes a `Device`. It replaces the
            group's traffic. With no groups, the name is "devices".
        path_loss: From `Links` to the loss in dB. Shadowing and fading still apply.
        receivers: By name, a function from `Frames` to the chance that each is lost. They are
            compared with the scenario's receivers.
    """

    processes: Mapping[str, Process] = field(default_factory=dict)
    path_loss: PathLoss | None = None
    receivers: Mapping[str, ReceptionModel] = field(default_factory=dict)


def run(
    scenario: Scenario,
    *,
    plugins: Plugins | None = None,
    trace: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RunResults:
    """Simulate the scenario with each receiver, on the same positions, traffic and draws.

    `trace` is a Parquet file for every frame, which only `overwrite` replaces.
    `progress(done, total)` is told of simulated seconds.
    """
    plugins = plugins or Plugins()
    names = receiver_names(scenario, plugins)
    if scenario._axes:
        raise ValueError(
            f"{scenario.name}: {next(iter(scenario._axes))} lists several values; "
            "give one, or use netsim sweep"
        )
    trace_path = None if trace is None else Path(trace)
    if trace_path:
        refuse_overwrite(trace_path, overwrite=overwrite)
    deployment = deploy(scenario, plugins.path_loss)
    metadata = describe("run", scenario, plugins=plugin_names(plugins))
    duration_s = scenario._settings.duration_s

    def report(finished: int, share: float) -> None:
        if progress:
            progress((finished + share) * duration_s, len(names) * duration_s)

    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in RunResults._tables()}
    with open_trace(trace_path, deployment.plan.channels, metadata) as log:
        for place, name in enumerate(names):
            tracer = functools.partial(log.add, name) if log else None
            tally = tally_of(
                scenario, deployment, name, plugins, tracer, functools.partial(report, place)
            )
            for kind, tables in parts.items():
                table = (
                    pd.DataFrame([tally.summary()]) if kind == "summary" else getattr(tally, kind)()
                )
                table.insert(0, "receiver", name)
                tables.append(table)
    joined = {kind: pd.concat(tables, ignore_index=True) for kind, tables in parts.items()}
    notes = [
        *idle_keys([scenario._settings]),
        *scenario_notes(scenario),
        *traffic_notes(joined["summary"]),
    ]
    if unheard := _unheard(joined["devices"]):
        notes.append(
            f"{unheard:,} of {len(deployment.devices):,} devices are out of range: "
            "no gateway detected any of their frames."
        )
    range_m = {f"SF{sf}": round(metres) for sf, metres in deployment.range_m.items()}
    return RunResults(metadata | {"notes": notes, "range_m": range_m}, **joined)


def tally_of(
    scenario: Scenario,
    deployment: Deployment,
    name: str,
    plugins: Plugins,
    trace: Callable[[Records], None] | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Tally:
    """Simulate with the receiver `name` in each gateway that has none of its own."""
    reception = scenario._settings.reception
    receivers = built_in_receivers(scenario._settings, scenario._tables())
    for own, model in plugins.receivers.items():
        receivers[own] = Receiver(own, model, reception.detection_margin_db)
    models = [own or name for own in deployment.gateways["model"]]
    fleet = [receivers[model] for model in models]
    return Tally(
        deployment, simulate(deployment, fleet, plugins.processes, trace, progress), models
    )


def receiver_names(scenario: Scenario, plugins: Plugins) -> list[str]:
    """The receivers to compare. If every gateway has its own, there is one fleet, "mixed"."""
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"scenario must be a Scenario, as load_scenario gives, got {scenario!r:.80}"
        )
    settings = scenario._settings
    for name in plugins.processes:
        if name not in settings.device_groups():
            groups = ", ".join(settings.device_groups())
            raise ValueError(f"there is a process for {name!r}, but the groups are: {groups}")
    for name in plugins.receivers:
        if name in (MIXED, *built_in_receivers(settings, scenario._tables())):
            raise ValueError(f"the receiver name {name!r} is taken; choose another")
    if _own_receivers(scenario) == (True, True):
        return [MIXED]
    return [*settings.receivers, *plugins.receivers]


def plugin_names(plugins: Plugins) -> list[str]:
    return [
        *(f"process of {name}" for name in plugins.processes),
        *(["path loss"] if plugins.path_loss else []),
        *(f"receiver {name}" for name in plugins.receivers),
    ]


def scenario_notes(scenario: Scenario) -> Iterator[str]:
    some, every = _own_receivers(scenario)
    if every:
        yield f"Every gateway names its own receiver, so there is one fleet: {MIXED}."
    elif some:
        yield "Gateways that name their own receiver keep it in every comparison."
    reception = scenario._settings.reception
    if reception.decoding and reception.tables and "severities" in scenario._tables().info:
        yield (
            f"{reception.tables} is a version 1 table, which lacks the grids for decoding. Packets "
            "were decoded with its error rates and the shipped tables' severities."
        )
    groups = scenario._settings.device_groups()
    for listed in (scenario._gateway_positions(), *map(scenario._device_positions, groups)):
        if listed and listed.guessed:
            yield f"{listed.source} is not Unicode. If its names look wrong, set its encoding."
    for name, group in groups.items():
        plan = scenario._plan.groups[name]
        if isinstance(group.sf, str) and plan.sfs[-1] < max(plan.airtimes_s):
            yield f"The payload of {name} is too long for any SF above {plan.sfs[-1]}."
        if group.sf == "adr" and scenario._settings.warmup_s < 20 * group.period_s:
            yield f"ADR takes 20 or more messages to settle, and warmup_s leaves {name} fewer."


def traffic_notes(runs: pd.DataFrame) -> Iterator[str]:
    if (runs["sent"] == 0).any():
        yield "A run sent no message in the measured time, so it has no delivery ratio."
    unsent = ((runs["dropped"] + runs["queued"]) / runs["generated"]).max()
    if unsent > _NOTABLE_SHARE:
        yield (
            f"Up to {unsent:.0%} of messages were never sent, as their device was busy or waiting "
            "for its duty cycle. pdr leaves them out: see dropped and queued."
        )


def _own_receivers(scenario: Scenario) -> tuple[bool, bool]:
    """Whether some, and whether all, gateways name their own receiver."""
    listed = scenario._gateway_positions()
    named = ["receiver" in own for own in listed.own] if listed else [False]
    return any(named), all(named)


def _unheard(devices: Any) -> int:
    unheard = (devices["sent"] > 0) & (devices["lost_out_of_range"] == devices["sent"])
    return int(unheard.groupby(devices["device"]).all().sum())
