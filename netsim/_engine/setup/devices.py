"""Fill in the records of the devices, of their groups' rules, and of their sessions."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from netsim._engine import draws, records
from netsim._engine.records import Record, Records
from netsim._inputs.plan import GroupPlan, RadioPlan
from netsim._inputs.schema import Devices, Settings
from netsim._lorawan.regions import NOMINAL_DB, RX2_AFTER_RX1_S
from netsim._world.deployment import Deployment
from phymodel.gateway import Receiver, Reception


def device_records(deployment: Deployment, macs: Records, built_in: Collection[str]) -> Records:
    """Return an idle `DEVICE` for each device. Only the groups `built_in` get traffic."""
    table, paths = deployment.devices, deployment.paths
    devices = np.zeros(len(table), records.DEVICE)
    for name in ("key", "crystal_ppm", "sf", "power_dbm", "period_s", "payload_bytes"):
        devices[name] = table[name]
    devices["full_power_dbm"] = devices["power_dbm"]
    devices["arrivals"] = draws.BEFORE_RUN
    devices["paths"], devices["first_path"] = paths.counts, paths.counts.cumsum() - paths.counts
    devices["share_row"] = deployment.traits.share_rows
    for name in ("due_s", "feedback_s", "windows_end_s", "free_s", "band_free_s"):
        devices[name] = -math.inf
    for number, (name, group) in enumerate(deployment.settings.device_groups().items()):
        members = devices[deployment.members[name]]
        members["group"] = number
        for choice, shares in enumerate(deployment.channel_shares(name).T):
            members["uses_band"][:, macs[number]["band"][choice]] |= shares > 0
        members["nb_trans"] = 1 if group.nb_trans == "adr" or group.confirmed else group.nb_trans
        members["slowest_sf"] = deployment.plan.groups[name].slowest_sf(members["payload_bytes"])
        if name not in built_in:
            members["period_s"] = members["due_s"] = math.inf
    return devices


def mac_records(deployment: Deployment, empty_rx2_s: float) -> Records:
    """Return a `MAC` for each group. RX2 stays open for `empty_rx2_s` if nothing comes."""
    settings, plan = deployment.settings, deployment.plan
    macs = np.zeros(len(plan.groups), records.MAC)
    macs["warmup_s"], macs["duration_s"] = settings.warmup_s, settings.duration_s
    macs["windows_s"] = settings.radio.rx1_delay_s + RX2_AFTER_RX1_S + empty_rx2_s
    macs["budget"] = settings.radio.duty_cycle_rule == "budget" and settings.radio.duty_cycle
    for mac, (name, group) in zip(macs, settings.device_groups().items(), strict=True):
        _fill_traffic(mac, group)
        _fill_receiver(mac, deployment.device_receivers[name], settings)
        _fill_channels(mac, plan.groups[name], plan, settings.radio.duty_cycle)
    return macs


def _fill_traffic(mac: Record, group: Devices) -> None:
    mac["poisson"], mac["drops"] = group.traffic == "poisson", group.when_busy == "drop"
    mac["jitter_s"], mac["retries"] = group.jitter_s, group.retries
    mac["request"] = records.REPLY if group.confirmed else records.NO_REPLY
    mac["adr"], mac["class_c"] = group.sf == "adr", group.device_class == "C"
    mac["adr_repeats"] = mac["adr"] and group.nb_trans == "adr" and not group.confirmed
    mac["downlink_period_s"] = group.downlink_period_s or math.inf
    mac["downlink_bytes"] = group.downlink_bytes
    mac["downlink_db"] = 10 * math.log10(group.bandwidth_khz / 125) - group.noise_figure_db
    mac["may_get_reply"] = mac["adr"] or bool(group.downlink_period_s and not mac["class_c"])
    mac["served"] = group.has_downlinks


def _fill_receiver(mac: Record, record: Receiver, settings: Settings) -> None:
    reception = Reception(receiver=record, synchronisation="single")
    margin_db = settings.reception.detection_margin_db + reception.extra_margin_db
    mac["model"], mac["min_snr_db"] = reception.model[0], math.inf
    mac["min_snr_db"][record.sfs] = NOMINAL_DB[record.sfs] - margin_db


def _fill_channels(mac: Record, group: GroupPlan, plan: RadioPlan, duty_cycle: bool) -> None:
    mac["fastest_sf"] = group.fastest_sf
    for sf, airtimes_s in group.airtimes_s.items():
        mac["airtime_s"][sf, : len(airtimes_s)] = airtimes_s
    # The group numbers only the sub-bands that it uses. With no duty cycle it has one: None.
    numbers: dict[int | None, int] = {}
    for choice, channel in enumerate(group.channels):
        sub_band = plan.region.sub_band(channel.frequency_mhz) if duty_cycle else None
        band = numbers.setdefault(sub_band, len(numbers))
        mac["channel"][choice], mac["band"][choice] = plan.channels.index(channel), band
        mac["duty"][band] = 1.0 if sub_band is None else plan.region.sub_bands[sub_band].duty
    mac["channels"], mac["bands"] = len(group.channels), len(numbers)


def session_records(
    deployment: Deployment, macs: Records, heard: NDArray[np.bool_], built_in: Collection[str]
) -> Records:
    """Return a `SESSION` for each device, or none at all if no group ever gets a downlink.

    The server starts out knowing the best gateway of each built-in device that it has `heard`.
    """
    if not macs["served"].any():
        return np.zeros(0, records.SESSION)
    sessions = np.zeros(len(deployment.devices), records.SESSION)
    sessions["due_s"], sessions["gateway"] = math.inf, records.UNHEARD
    known = heard & deployment.devices["group"].isin(built_in).to_numpy()
    sessions["gateway"][known] = deployment.paths.best[known]
    return sessions
