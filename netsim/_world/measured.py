"""The paths of a measured network: its fitted links, under the scenario's changes."""

import math
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.measured.network import channel_column
from netsim._inputs.measured.source import MeasuredLinks
from netsim._inputs.schema import MAX_PATHS, Hardware
from netsim._types import Floats
from netsim._world import shadowing
from netsim._world.identity import identities
from netsim._world.individuals import Individuals
from netsim._world.linker import LINK_TRAITS, Linker, Places, Traits, gateway_table
from netsim._world.paths import NO_SIGNAL_DB, PATH, Paths

_NO_PLACES = "measured devices have no places, so they cannot move or sense"


class MeasuredLinker(Linker):
    """The linker of a fitted network. Every fitted link is a path, however weak it is.

    A path's SNR is the fitted one plus the scenario's changes from the log, in dB:

        + the device's power − the log's power − the device's extra loss
        + the gateway's antenna gain − (its noise figure − the default noise figure)
        − 10 log₁₀(the group's bandwidth / the log's bandwidth)

    A copy of a measured device has the same links, with shadowing of its own on top.
    """

    def __init__(self, inputs: Inputs, source: MeasuredLinks) -> None:
        self._source, self._settings, self._plan = source, inputs.settings, inputs.plan
        self._network = network = source.network
        listed, links = inputs.gateway_list(), network.links
        assert listed is not None
        self.gateways = gateways = gateway_table(inputs, _unknown_places(len(listed.names)))
        self.gateway_keys = gateway_keys = identities(listed)
        self._thresholds_db = gateways["name"].map(network.thresholds_db).to_numpy(float)

        # These go by link. The gateway is −1 where the scenario has dropped it.
        device = pd.Index(network.devices["device"]).get_indexer(links["device"])
        self._gateway = pd.Index(gateways["name"]).get_indexer(links["gateway"])
        better_db = Hardware().noise_figure_db - gateways["noise_figure_db"]
        gain_db = (gateways["antenna_gain_db"] + better_db).to_numpy()[self._gateway]
        self._snr_at_0_dbm_db = links["snr_db"].to_numpy() - network.power_dbm + gain_db

        # Every device needs a path, so one whose gateways are all dropped keeps a silent one.
        dropped = self._gateway < 0
        unheard = np.bincount(device, ~dropped)[device] == 0
        is_first_link = ~links["device"].duplicated().to_numpy()
        self._snr_at_0_dbm_db[dropped] = NO_SIGNAL_DB
        self._gateway[dropped] = gateway_keys.argmin()
        kept = np.flatnonzero(~dropped | (unheard & is_first_link))
        # As `Paths` wants them: by device, and then by the gateway's key.
        self._kept_links = kept[np.lexsort((gateway_keys[self._gateway[kept]], device[kept]))]
        self._path_counts = np.bincount(device[kept])

        # Each added group leaves its paths, and the measured device behind each of its devices.
        self._parts: list[tuple[NDArray[Any], ...]] = []
        self._originals: list[NDArray[np.intp]] = []

    def add(self, name: str, devices: Individuals) -> tuple[Places, Floats]:
        members = np.flatnonzero(self._source.members(name))
        originals = members[devices.rows]
        self._originals.append(originals)
        counts = self._path_counts[originals]
        if counts.sum() + sum(part[0].size for part in self._parts) > MAX_PATHS:
            raise ValueError(f"the devices have over {MAX_PATHS:,} links: that is the limit")

        # A device's n-th path is the n-th kept link of its original.
        device = np.repeat(np.arange(originals.size), counts)
        first_path = counts.cumsum() - counts
        first_link = (self._path_counts.cumsum() - self._path_counts)[originals]
        nth = np.arange(device.size) - first_path[device]
        links = self._kept_links[first_link[device] + nth]

        power_dbm = devices.settings.power_dbm - devices.settings.extra_loss_db
        khz = self._settings.device_groups()[name].bandwidth_khz
        wider_db = 10 * np.log10(khz / self._network.links["bandwidth_khz"].to_numpy()[links])
        records = np.empty(links.size, PATH)
        records["gateway"] = self._gateway[links]
        records["snr_db"] = self._snr_at_0_dbm_db[links] + power_dbm[device] - wider_db
        # The measured devices have their shadowing in their links, so only copies get more.
        draws = shadowing.of_pairs(devices.keys[device], self.gateway_keys[records["gateway"]])
        is_copy = device >= members.size
        records["snr_db"][is_copy] += self._settings.propagation.shadowing_db * draws[is_copy]

        strongest_first = np.lexsort((-records["snr_db"], device))
        best = records[strongest_first[first_path]]
        self._parts.append((records, counts, best["gateway"], links.astype(np.int32)))
        return _unknown_places(originals.size), best["snr_db"].astype(float)

    def finish(self) -> tuple[Paths, Traits]:
        paths = self._paths()
        self._parts.clear()
        return paths, self._traits()

    def range_m(self, devices: pd.DataFrame) -> dict[int, float]:
        return {}

    def snrs_db_at(self, *place: Any) -> NoReturn:
        raise ValueError(_NO_PLACES)

    def loss_between_db(self, *places: Any) -> NoReturn:
        raise ValueError(_NO_PLACES)

    def _paths(self) -> Paths:
        """Join the groups' paths. No path was left out, so none counts as noise."""
        records, counts, best, links = map(np.concatenate, zip(*self._parts, strict=True))
        no_noise = np.zeros((self.gateway_keys.size, len(self._plan.channels)))
        no_cutoff = np.full(counts.size, -math.inf, np.float32)
        order = self.gateway_keys.argsort(kind="stable")
        return Paths(records, counts, best.astype(np.int64), no_noise, no_cutoff, order, links)

    def _traits(self) -> Traits:
        """The fitted traits. On a channel that the log did not have, a link is at its mean."""
        table = self._network.links
        links = np.zeros(len(table), LINK_TRAITS)
        for name in ("spread_db", "loss", "shared_loss"):
            links[name] = table[name]
        columns = [channel_column(channel.frequency_mhz) for channel in self._plan.channels]
        channels_db = table.reindex(columns=columns).fillna(0).to_numpy(np.float32)
        return Traits(
            links,
            np.array(channels_db, order="C"),
            self._thresholds_db,
            self._channel_shares(),
            np.concatenate(self._originals),
        )

    def _channel_shares(self) -> NDArray[np.float64]:
        """The weights of the plan's channels, of shape (measured devices, channels).

        A device with no logged share on any of its group's channels uses them equally.
        """
        channels = self._plan.channels
        table = np.zeros((len(self._network.devices), len(channels)))
        for name, rules in self._plan.groups.items():
            frequencies = [channel.frequency_mhz for channel in rules.channels]
            logged = self._source.shares(name)
            own = logged.reindex(columns=frequencies, fill_value=0.0).to_numpy(float)
            rows = np.flatnonzero(self._source.members(name))
            places = rows[:, None], [channels.index(channel) for channel in rules.channels]
            table[places] = np.where((own > 0).any(axis=1, keepdims=True), own.clip(0), 1.0)
        return table


def _unknown_places(count: int) -> Places:
    """The columns x_m and y_m for so many devices or gateways, all NaN."""
    return {side: np.full(count, np.nan) for side in ("x_m", "y_m")}
