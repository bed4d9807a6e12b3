"""The records of the devices, of their groups' rules, and of their sessions at the server."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from netsim._engine import draws, records
from netsim._engine.records import Record, Records
from netsim._inputs.plan import GroupPlan, Plan
from netsim._inputs.schema import Devices, Settings
from netsim._lorawan.regions import NOMINAL_DB
from netsim._world.deployment import Deployment
from phymodel.gateway import Receiver, Reception


def devices(deployment: Deployment, rules: Records, built_in: Collection[str]) -> Records:
    table, paths = deployment.devices, deployment.paths
    own = np.zeros(len(table), records.DEVICE)
    for name in ("key", "crystal_ppm", "sf", "power_dbm", "period_s", "payload_bytes"):
        own[name] = table[name]
    own["full_power_dbm"], own["arrivals"] = own["power_dbm"], draws.BEFORE_RUN
    own["paths"], own["first_path"] = paths.counts, paths.counts.cumsum() - paths.counts
    own["share_row"] = deployment.traits.share_rows
    for name in ("due_s", "feedback_s", "windows_end_s", "free_s", "band_free_s"):
        own[name] = -math.inf
    for number, (name, group) in enumerate(deployment.settings.device_groups().items()):
        members = own[deployment.members[name]]
        members["group"] = number
        for place, shares in enumerate(deployment.channel_shares(name).T):
            members["uses_band"][:, rules[number]["band"][place]] |= shares > 0
        members["nb_trans"] = 1 if group.nb_trans == "adr" or group.confirmed else group.nb_trans
        members["slowest_sf"] = deployment.plan.groups[name].slowest_sf(members["payload_bytes"])
        if name not in built_in:
            members["period_s"] = members["due_s"] = math.inf
    return own


def macs(deployment: Deployment, empty_rx2_s: float) -> Records:
    settings, plan = deployment.settings, deployment.plan
    own = np.zeros(len(plan.groups), records.MAC)
    own["warmup_s"], own["duration_s"] = settings.warmup_s, settings.duration_s
    own["windows_s"] = settings.radio.rx1_delay_s + 1 + empty_rx2_s
    own["budget"] = settings.radio.duty_cycle_rule == "budget" and settings.radio.duty_cycle
    for mac, (name, group) in zip(own, settings.device_groups().items(), strict=True):
        _fill_traffic(mac, group)
        _fill_receiver(mac, deployment.device_receivers[name], settings)
        _fill_channels(mac, plan.groups[name], plan, settings.radio.duty_cycle)
    return own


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


def _fill_channels(mac: Record, own: GroupPlan, plan: Plan, duty_cycle: bool) -> None:
    mac["fastest_sf"] = own.fastest_sf
    for sf, airtimes_s in own.airtimes_s.items():
        mac["airtime_s"][sf, : len(airtimes_s)] = airtimes_s
    bands: dict[int | None, int] = {}
    for place, channel in enumerate(own.channels):
        band = plan.region.sub_band(channel.frequency_mhz) if duty_cycle else None
        mac["channel"][place] = plan.channels.index(channel)
        mac["band"][place] = bands.setdefault(band, len(bands))
        mac["duty"][bands[band]] = 1.0 if band is None else plan.region.sub_bands[band].duty
    mac["channels"], mac["bands"] = len(own.channels), len(bands)


def sessions(
    deployment: Deployment, rules: Records, in_range: NDArray[np.bool_], built_in: Collection[str]
) -> Records:
    """There are none if no group ever gets a downlink. A user's process has no past to be heard."""
    if not rules["served"].any():
        return np.zeros(0, records.SESSION)
    own = np.zeros(len(deployment.devices), records.SESSION)
    own["due_s"], own["gateway"] = math.inf, records.UNHEARD
    known = in_range & deployment.devices["group"].isin(built_in).to_numpy()
    own["gateway"][known] = deployment.paths.best[known]
    return own


def budgets(transmitters: int, bands: int) -> Records:
    own = np.zeros((transmitters, bands), records.BUDGET)
    own["slot"] = -(2**60)
    return own
