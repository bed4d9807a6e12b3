"""One seed's network: its gateways, its devices and the paths between them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.measured.source import MeasuredLinks
from netsim._inputs.plan import RadioPlan
from netsim._inputs.schema import Settings
from netsim._inputs.sources import LinkSource
from netsim._world.individuals import individuals
from netsim._world.linker import Linker, Traits
from netsim._world.measured import MeasuredLinker
from netsim._world.modelled import ModelledLinker
from netsim._world.paths import PATH, Paths
from netsim._world.propagation import PathLoss
from phymodel.gateway import Receiver

MAX_LOAD_ERLANG = 20_000


@dataclass(frozen=True)
class Deployment:
    """All that stands still during one run.

    Attributes:
        settings, plan: The scenario's checked keys, and its channels and rules.
        gateways: A row for each gateway, with its place and its hardware.
        devices: A row for each device, with its place, its first `sf`, its full `power_dbm`, its
            traffic, its `crystal_ppm` and the `key` of its random draws.
        members: Each group's rows of `devices`.
        paths: The paths from the devices to the gateways.
        range_m: The range at each SF. It is empty if distance does not decide the paths.
        gateway_keys: The keys of the gateways' random draws.
        traits: What a fit adds to the paths' mean SNRs.
        link_source: Where the scenario's links come from.
        linker: The maker of the paths, which can also give those of a device that has moved.
        device_receivers: The receiver with which each group's devices hear downlinks.
    """

    settings: Settings
    plan: RadioPlan
    gateways: pd.DataFrame
    devices: pd.DataFrame
    members: dict[str, slice]
    paths: Paths
    range_m: dict[int, float]
    gateway_keys: NDArray[np.int64]
    traits: Traits
    link_source: LinkSource
    linker: Linker
    device_receivers: dict[str, Receiver]

    def channel_shares(self, group: str) -> NDArray[np.float64]:
        """The share of each device's frames on each channel, if no duty cycle interferes.

        The shape is (the group's devices, the group's channels).
        """
        places = [self.plan.channels.index(one) for one in self.plan.groups[group].channels]
        weights = self.traits.channel_shares[:, places]
        totals = weights.sum(axis=1, keepdims=True)
        shares = weights / np.where(totals > 0, totals, 1)
        rows = self.traits.share_rows[self.members[group]]
        if len(shares) == 1:  # A million placed devices need no row each.
            return np.broadcast_to(shares, (rows.size, len(places)))
        return np.asarray(shares[rows])

    def paths_at(self, device: int, x_m: float, y_m: float) -> NDArray[Any]:
        """The `PATH`s that would matter if the device stood here."""
        order = self.paths.order
        snrs_db = self.linker.snrs_db_at(device, x_m, y_m)[order]
        kept = snrs_db >= self.paths.lowest_db[device]
        kept[snrs_db.argmax()] = True
        paths = np.empty(kept.sum(), PATH)
        paths["gateway"], paths["snr_db"] = order[kept], snrs_db[kept]
        return paths


def deploy(
    inputs: Inputs, path_loss: PathLoss | None = None, driven: Collection[str] = ()
) -> Deployment:
    """Lay out the network of a scenario's seed.

    `path_loss` is a user's own. The groups that are named in `driven` are run by a user's process,
    which may send at any SF and power.
    """
    settings, plan, linker = inputs.settings, inputs.plan, _linker(inputs, path_loss, driven)
    tables, members, first, load_erlang = [], {}, 0, 0.0
    for name, group in settings.device_groups().items():
        added, rules = individuals(inputs, name), plan.groups[name]
        count = len(added.rows)
        members[name] = slice(first, first + count)
        places, best_db = linker.add(name, added)
        sf = added.settings.first_sf(group, rules, best_db)
        load_erlang += added.settings.duty(rules, sf).sum()
        columns = {
            "device": np.arange(first, first + count),
            "name": added.names,
            "group": name,
            **places,
            "link_snr_db": best_db,
            **added.settings._replace(sf=sf)._asdict(),
            "crystal_ppm": group.crystal_ppm * added.crystals,
            "key": added.keys,
        }
        tables.append(pd.DataFrame(columns))
        first += count
    devices = pd.concat([table for table in tables if len(table)], ignore_index=True)
    _check_load(load_erlang)
    paths, traits = linker.finish()
    return Deployment(
        settings=settings,
        plan=plan,
        gateways=linker.gateways,
        devices=devices,
        members=members,
        paths=paths,
        range_m=linker.range_m(devices),
        gateway_keys=linker.gateway_keys,
        traits=traits,
        link_source=inputs.link_source,
        linker=linker,
        device_receivers={name: inputs.device_receiver(name) for name in members},
    )


def _linker(inputs: Inputs, path_loss: PathLoss | None, driven: Collection[str]) -> Linker:
    """The linker for the scenario's source of links."""
    source = inputs.link_source
    if path_loss and not source.by_distance:
        model = inputs.settings.propagation.model
        raise ValueError(f"a path_loss function cannot be used with the model {model}")
    if isinstance(source, MeasuredLinks):
        return MeasuredLinker(inputs, source)
    return ModelledLinker(inputs, path_loss, driven)


def _check_load(load_erlang: float) -> None:
    """Refuse a load that would run for ever, as the work grows with the square of it."""
    if load_erlang > MAX_LOAD_ERLANG:
        raise ValueError(
            f"count and period_s put {load_erlang:,.0f} frames on the air at once; "
            f"the limit is {MAX_LOAD_ERLANG:,}"
        )
