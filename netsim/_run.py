"""Run a scenario once, with each of its receivers."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from netsim._engine.records import Records
from netsim._engine.server.own_adr import AdrRule
from netsim._engine.simulation import Process, simulate
from netsim._inputs.checked import Inputs
from netsim._inputs.consistency import check_share
from netsim._inputs.receivers import MIXED, name_of
from netsim._inputs.scenario import Scenario, inputs_of
from netsim._note import Note, as_metadata
from netsim._notes.run import range_notes, run_notes, summary_notes
from netsim._notes.scenario import scenario_notes
from netsim._notes.unused_keys import unused_keys
from netsim._reception import (
    IN_PYTHON,
    THRESHOLD_RULES,
    GatewayModel,
    ReceptionModel,
    physical_receiver,
)
from netsim._results.contents import table_names
from netsim._results.provenance import describe
from netsim._results.tables import Tally
from netsim._storage.results import RunResults
from netsim._storage.source_files import remember_inputs
from netsim._storage.trace import open_trace
from netsim._types import PathLike, Progress
from netsim._world.deployment import Deployment, deploy
from netsim._world.propagation import PathLoss
from phymodel.gateway import DEFAULT_RECEIVER, Stage
from phymodel.runtime.files import refuse_overwrite


@dataclass(frozen=True, kw_only=True)
class Plugins:
    """Your own parts of a simulation, for `run`, `sweep` and `capacity`.

    Each is optional, and all else stays as the scenario has it.

    Attributes:
        processes: For a group's name, a generator function that takes a `Device`. It replaces the
            group's traffic. In a scenario with no groups, the name is "devices".
        path_loss: A function from `Links` to the loss of each in dB. Shadowing and fading still
            apply.
        receivers: For a name of your choice, a function from `Frames` to the chance that each is
            lost. It gets a run of its own, beside the scenario's receivers.
        adr: The server's rule for groups with `sf = "adr"`. It is a function from a device's
            `History` to a `Setting`, or to None for no change.

    Source:
        Our own interface. docs/own-rules.md has an example of each part.

    Example:
        >>> import netsim
        >>> def every_ten_minutes(device):
        ...     yield device.env.timeout(device.index)
        ...     while True:
        ...         device.send()
        ...         yield device.env.timeout(600)
        >>> plugins = netsim.Plugins(processes={"devices": every_ten_minutes})
        >>> cell = netsim.Scenario({"receivers": ["sx1301"], "devices.count": 10})
        >>> netsim.run(cell, plugins=plugins).summary["sent"].tolist()
        [60]
    """

    processes: Mapping[str, Process] = field(default_factory=dict)
    path_loss: PathLoss | None = None
    receivers: Mapping[str, ReceptionModel] = field(default_factory=dict)
    adr: AdrRule | None = None


def run(
    scenario: Scenario,
    *,
    target: float | None = None,
    plugins: Plugins | None = None,
    trace: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> RunResults:
    """Simulate a scenario once with each of its receivers.

    All receivers get the same positions, traffic and random draws, so a difference between their
    results is due to the receivers. Every frame is judged at every gateway that detects it, among
    the frames that really overlap it there.

    Args:
        scenario: The network. None of its keys may list several values: `sweep` takes those.
        target: A delivery ratio between 0 and 1. With it, the results say whether it is met, by
            how many devices, and where it is not.
        plugins: Your own traffic, ADR rule, path loss or receivers.
        trace: The path of a Parquet file that gets a row for every frame.
        overwrite: Whether the trace may replace a file that exists.
        progress: A function that is called now and then with the simulated seconds that are done
            and their total, both summed over the receivers.

    Returns:
        The tables `summary`, `groups`, `sfs`, `devices` and `gateways`, which have rows for each
        receiver, and the notes on what the results assume.

    Raises:
        ValueError: If a key lists several values, the target is out of range, or a plugin has a
            name or gives a value that is not allowed.
        FileExistsError: If the trace's file exists, and `overwrite` is not set.

    Source:
        Our own simulator. docs/netsim.md defines the columns, and docs/lorawan.md the protocol.

    Example:
        >>> import netsim
        >>> keys = {"devices.count": 5000, "duration_s": 600, "receivers": ["aloha", "sx1301"]}
        >>> results = netsim.run(netsim.Scenario(keys))
        >>> results.summary[["receiver", "sent", "pdr"]].round(2)
          receiver  sent   pdr
        0    aloha  5066  0.74
        1   sx1301  5066  0.83
    """
    inputs, plugins = inputs_of(scenario), plugins or Plugins()
    names = receiver_names(inputs, plugins)
    if inputs.axes:
        raise ValueError(
            f"{inputs.name}: {next(iter(inputs.axes))} lists several values; "
            "give one, or use netsim sweep"
        )
    if target is not None:
        check_share("target", target)
    target_entry = {} if target is None else {"target": float(target)}
    trace_path = None if trace is None else Path(trace)
    if trace_path:
        refuse_overwrite(trace_path, overwrite=overwrite, inputs=inputs.paths())
    deployments = Deployments(inputs, plugins)
    deployment = deployments.shared
    metadata = describe("run", inputs, **target_entry, plugins=plugin_names(plugins))
    duration_s = inputs.settings.duration_s

    def report(receivers_done: int, share: float) -> None:
        if progress:
            progress((receivers_done + share) * duration_s, len(names) * duration_s)

    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in table_names(RunResults)}
    receiver_notes: list[Note] = []
    with open_trace(trace_path, deployment.plan.channels, metadata) as trace_file:
        for number, name in enumerate(names):
            tracer = functools.partial(trace_file.add, name) if trace_file else None
            reporter = functools.partial(report, number)
            tally = tally_of(inputs, deployments.of(name), name, plugins, tracer, reporter)
            receiver_notes += run_notes(tally)
            for kind, tables in parts.items():
                if kind == "summary":
                    table = pd.DataFrame([tally.summary()])
                else:
                    table = getattr(tally, kind)()
                table.insert(0, "receiver", name)
                tables.append(table)
    joined = {kind: pd.concat(tables, ignore_index=True) for kind, tables in parts.items()}
    if target is not None:
        reached = [int((devices["chance"] >= target).sum()) for devices in parts["devices"]]
        joined["summary"]["devices_at_target"] = reached
    notes = [
        *unused_keys([inputs]),
        *scenario_notes(inputs),
        *summary_notes(joined["summary"]),
        *receiver_notes,
        *range_notes(joined["devices"], deployment),
    ]
    range_m = {f"SF{sf}": round(metres) for sf, metres in deployment.range_m.items()}
    metadata |= {"range_m": range_m, "synchronisations": [synchronisation_of(inputs)]}
    results = RunResults(metadata | as_metadata(notes), **joined)
    remember_inputs(results, inputs.paths())
    return results


class Deployments:
    """One seed's deployment, which is made once for all the receivers that can share it.

    An unusually sensitive chip needs more of the weak paths. It gets a deployment of its own, so
    that those paths do not change the other receivers' results.
    """

    def __init__(self, inputs: Inputs, plugins: Plugins) -> None:
        self.inputs, self._plugins = inputs, plugins
        self._by_margin: dict[float, Deployment] = {}

    @property
    def shared(self) -> Deployment:
        """The deployment with the paths that the most sensitive of the receivers needs."""
        return self._deployed(self.inputs)

    def of(self, receiver: str) -> Deployment:
        """Return the deployment with just the paths that this receiver needs."""
        if not self.inputs.extra_margin_db():
            return self.shared
        return self._deployed(self.inputs.with_only(receiver))

    def _deployed(self, inputs: Inputs) -> Deployment:
        margin_db, plugins = inputs.extra_margin_db(), self._plugins
        if margin_db not in self._by_margin:
            self._by_margin[margin_db] = deploy(inputs, plugins.path_loss, plugins.processes)
        return self._by_margin[margin_db]


def tally_of(
    inputs: Inputs,
    deployment: Deployment,
    name: str,
    plugins: Plugins,
    trace: Callable[[Records], None] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Tally:
    """Simulate with the receiver `name` in each gateway that has none of its own.

    `trace` and `progress` are those of `simulate`.
    """
    settings = inputs.settings

    @functools.cache
    def receiver(model: str, synchronisation: str) -> GatewayModel:
        if model not in plugins.receivers and (record := inputs.receiver_record(model)):
            reported_snr = inputs.link_source.reported_snr
            return physical_receiver(
                record, synchronisation, settings, inputs.tables(), reported_snr
            )
        if model in THRESHOLD_RULES:
            return THRESHOLD_RULES[model]
        margin_db = settings.reception.detection_margin_db
        return GatewayModel(
            model, IN_PYTHON, margin_db, models={Stage.FRAME: plugins.receivers[model]}
        )

    sites = zip(deployment.gateways["model"], deployment.gateways["synchronisation"], strict=True)
    fleet = [receiver(own or name, synchronisation) for own, synchronisation in sites]
    outcome = simulate(
        deployment, fleet, inputs.tables(), plugins.processes, plugins.adr, trace, progress
    )
    return Tally(deployment, outcome, fleet)


def receiver_names(inputs: Inputs, plugins: Plugins) -> list[str]:
    """Check the plugins' names, and return the names of the receivers to compare.

    If every gateway has a receiver of its own, there is only one fleet to run, which is "mixed".
    """
    settings = inputs.settings
    for name in plugins.processes:
        if name not in settings.device_groups():
            groups = ", ".join(settings.device_groups())
            raise ValueError(f"there is a process for {name!r}, but the groups are: {groups}")
    fleets = inputs.fleets()
    # A plugin may have the name of a chip that the scenario does not use. It may also be named
    # sx1301 if only listed gateways name that chip, and then takes the chip's place in them.
    at_sites = {chip.name for chip in inputs.chips()} - {DEFAULT_RECEIVER}
    taken = {MIXED, *THRESHOLD_RULES, *map(name_of, settings.receivers), *at_sites}
    for name in plugins.receivers:
        record = inputs.receiver_record(name)
        is_from_paper = record is not None and not record.is_chip
        if is_from_paper or name in taken:
            raise ValueError(f"the receiver name {name!r} is taken; choose another")
    return [MIXED] if MIXED in fleets else [*fleets, *plugins.receivers]


def synchronisation_of(inputs: Inputs) -> str:
    """Return the synchronisation of the receivers that are compared, or "mixed" if it varies.

    A listed gateway may have its own. One that also has its own receiver is not compared.
    """
    listed, default = inputs.gateway_list(), inputs.settings.reception.synchronisation
    sites = listed.own if listed else ()
    kinds = {site.get("synchronisation", default) for site in sites if "receiver" not in site}
    if len(kinds) > 1:
        return MIXED
    return kinds.pop() if kinds else default


def plugin_names(plugins: Plugins) -> list[str]:
    """Return the plugins in words, for the results' metadata."""
    names = [f"process of {name}" for name in plugins.processes]
    if plugins.path_loss:
        names.append("path loss")
    names += [f"receiver {name}" for name in plugins.receivers]
    if plugins.adr:
        names.append("adr")
    return names
