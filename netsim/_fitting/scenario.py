"""Turn the fitted parameters into a network's table, and the text of a scenario that runs it."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import phymodel
from netsim._fitting.counts import Counts
from netsim._fitting.devices import DeviceProfiles
from netsim._fitting.likelihood import Parameters
from netsim._inputs.measured.network import (
    OTHER_FITS,
    Network,
    channel_column,
    share_column,
    write_network,
)
from netsim._inputs.plan import Channel
from netsim._inputs.scenario import Scenario, load_scenario
from netsim._inputs.schema import FORMAT_VERSION, MAX_CHANNELS, MAX_DURATION_S, MAX_PAYLOAD_BYTES
from netsim._logs import Log
from netsim._lorawan.regions import OVERHEAD_BYTES, REGIONS
from netsim._sensitivity import gateway_chip
from netsim._storage.fits import NETWORK_FILE, SCENARIO_FILE
from netsim._types import Floats

# The scenario's duration_s gives each device so many messages, within these bounds on the total.
_MESSAGES_A_DEVICE, _LEAST_MESSAGES, _MOST_MESSAGES = 1000, 30_000, 500_000
_LEAST_DURATION_S = 600
_HEAD = """\
# A network that netsim fit measured. Its devices and links are in {network}.
#
#   netsim run scenario.toml --set devices.sf=9
#   netsim run scenario.toml --set gateways.without=NAME
#   netsim capacity scenario.toml --target 0.9

format_version = {version}
duration_s = {duration_s}
receivers = ["{chip}", "noncoherent", "coherent"]

[reception]
synchronisation = "parallel"  # the last two follow any number of frames at once; "single" one

[propagation]
model = "measured"
file = "{network}"
# shadowing_db = 6            # how far added devices differ from those that they copy

[radio]
{radio}

[devices]
# Each has its own sf, period_s and payload_bytes, unless you set one here for all.
# count = 1000                # or growth = 2: adds devices like the measured ones
# extra_loss_db = 0
{devices}
"""


class Draft:
    """The parts of the scenario that the log gives directly: its devices, region and channels.

    `left_out` lists the logged frequencies, in MHz, that the scenario cannot use.
    """

    def __init__(self, log: Log, profiles: DeviceProfiles, power_dbm: float) -> None:
        self._log, self._profiles, self._power_dbm = log, profiles, power_dbm
        self._table = table = profiles.table.drop(columns=["sent", "logged"])
        table["payload_bytes"] = table["payload_bytes"].clip(0, MAX_PAYLOAD_BYTES)
        self._bandwidths_khz = sorted(set(table["bandwidth_khz"].tolist()))
        is_mixed = len(self._bandwidths_khz) > 1
        table["group"] = table["bandwidth_khz"].map(_group_name) if is_mixed else "devices"
        usable, channels_mhz = _usable_channels(log), profiles.channels_mhz.tolist()
        # Whether the scenario lets a device use a channel, of shape (devices, channels).
        self._may_use = np.array(
            [[(mhz, khz) in usable for mhz in channels_mhz] for khz in table["bandwidth_khz"]]
        )
        logged = profiles.channels_mhz[np.isfinite(profiles.channels_mhz)].tolist()
        self.left_out = sorted(set(logged) - {channel.frequency_mhz for channel in usable})

    def network(
        self,
        counts: Counts,
        best: Parameters,
        others: Sequence[Parameters] = (),
        limits: tuple[str, ...] = (),
    ) -> Network:
        """The network with the `best` parameters, in the columns that docs/formats.md describes.

        `others` are the keener and the deafer fit, if those are known. `limits` are the notes that
        are to stand beside every result.
        """
        device = counts.link_device
        columns = {
            "gateway": np.array(self._log.gateways, object)[counts.link_gateway],
            "sent": self._profiles.table["sent"].to_numpy()[device],
            "logged": counts.link_logged.astype(np.int64),
            **_fitted_columns(counts, best),
        }
        off_db = np.where(counts.uses[device], best.snr_db - columns["snr_db"][:, None], 0.0)
        shares = (best.shares * self._may_use)[device]
        for place, mhz in enumerate(self._profiles.channels_mhz.tolist()):
            if np.isfinite(mhz):
                columns[channel_column(mhz)] = off_db[:, place]
                columns[share_column(mhz)] = shares[:, place]
        for prefix, other in zip(OTHER_FITS, others, strict=False):
            columns |= {prefix + name: one for name, one in _fitted_columns(counts, other).items()}
        table = self._table.iloc[device].reset_index(drop=True)
        return Network(pd.concat([table, pd.DataFrame(columns)], axis=1), self._power_dbm, limits)

    def text(self, network: Network) -> str:
        """The text of scenario.toml, which expects the network's file beside it."""
        region, table = REGIONS[self._log.region], self._table
        radio: dict[str, Any] = {"region": self._log.region, "coding_rate": self._log.coding_rate}
        radio["duty_cycle_rule"] = "budget"
        # The log shows what was really sent, so the region's rules must not hold any of it back.
        usual_limit = np.median([band.duty for band in region.sub_bands])
        if duty_cycles(table, self._log.coding_rate).max() > usual_limit:
            radio["duty_cycle"] = False
        if len(region.dwell_choices) > 1:
            radio["dwell_time"] = False
        devices, groups = {"power_dbm": self._power_dbm}, []
        if len(self._bandwidths_khz) > 1:
            groups = [
                f"[groups.{_group_name(khz)}]\nbandwidth_khz = {khz}\n"
                for khz in self._bandwidths_khz
            ]
        else:
            devices["bandwidth_khz"] = self._bandwidths_khz[0]
        messages = min(max(_MESSAGES_A_DEVICE * len(table), _LEAST_MESSAGES), _MOST_MESSAGES)
        duration_s = min(
            max(messages / (1 / table["period_s"]).sum(), _LEAST_DURATION_S), MAX_DURATION_S
        )
        head = _HEAD.format(
            network=NETWORK_FILE,
            chip=gateway_chip(self._log.frames["sf"].min()),
            version=FORMAT_VERSION,
            duration_s=round(float(f"{duration_s:.2g}")),  # Two significant digits.
            radio=_toml_lines(radio),
            devices=_toml_lines(devices),
        )
        names = sorted(network.links["gateway"].unique())
        sites = "".join(f"  {{ {_toml_lines({'name': name})} }},\n" for name in names)
        gateways = "[gateways]\n# Delete a line to drop a gateway, or give it its own receiver.\n"
        return "\n".join([head, *groups, f"{gateways}sites = [\n{sites}]\n"])


def _group_name(bandwidth_khz: int) -> str:
    """The name of a group of devices. A log with several bandwidths has a group for each."""
    return f"at_{bandwidth_khz}_khz"


def _fitted_columns(counts: Counts, parameters: Parameters) -> dict[str, Floats]:
    """The columns that differ between the three fits, each of shape (links,).

    `snr_db` is Σ π_c μ_c, the mean over the channels that the device uses.
    """
    return {
        "snr_db": np.average(
            parameters.snr_db, axis=1, weights=parameters.shares[counts.link_device]
        ),
        "spread_db": parameters.spread_db,
        "loss": parameters.loss,
        "shared_loss": parameters.shared_loss[counts.link_device],
        "threshold_db": parameters.threshold_db[counts.link_gateway],
    }


def as_scenario(text: str, network: Network) -> Scenario:
    """Load the scenario with this text and network, through files in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        write_network(Path(folder, NETWORK_FILE), network)
        Path(folder, SCENARIO_FILE).write_text(text, "utf-8")
        return load_scenario(Path(folder, SCENARIO_FILE))


def duty_cycles(devices: pd.DataFrame, coding_rate: str) -> Any:
    """The share of the time for which each of these devices is on the air."""
    airtimes_s = phymodel.airtime(
        sf=devices["sf"].to_numpy(),
        phy_bytes=devices["payload_bytes"].to_numpy() + OVERHEAD_BYTES,
        bandwidth_hz=1e3 * devices["bandwidth_khz"].to_numpy(),
        coding_rate=coding_rate,
    )
    return airtimes_s / devices["period_s"].to_numpy()


def _usable_channels(log: Log) -> list[Channel]:
    """The logged channels that the region has. Of two that overlap, the busier one is kept."""
    region, usable = REGIONS[log.region], list[Channel]()
    for mhz, khz in log.frames.value_counts(["frequency_mhz", "bandwidth_khz"]).index:
        channel = Channel(float(mhz), int(khz))
        clashes = any(khz == one.bandwidth_khz and one.overlaps(channel) for one in usable)
        if region.has_channel(*channel) and not clashes and len(usable) < MAX_CHANNELS:
            usable.append(channel)
    return usable


def _toml_lines(keys: Mapping[str, Any]) -> str:
    """Write keys as TOML. A JSON value is valid there, once a delete character is escaped."""
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    return "\n".join(lines).replace("\x7f", "\\u007f")
