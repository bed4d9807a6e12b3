"""A deployment as the records that a run starts from."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

import phymodel
from netsim._engine import records
from netsim._engine.records import POWER_STEP_DB, RX_DELAYS_S, Records
from netsim._inputs.schema import Settings
from netsim._lorawan.plan import Channel, Plan
from netsim._lorawan.regions import NOMINAL_SNR_DB, REGIONS, Downlink
from netsim._reception import Receiver
from netsim._world.deployment import Deployment

_DEVICE_NOISE_FIGURE_DB = 6.0
_EMPTY_WINDOW_SYMBOLS = 8
_DOWNLINK_BYTES = (12, 17)  # A bare header and MIC, and the same with a LinkADRReq.
_NOMINAL_DB = [NOMINAL_SNR_DB.get(sf, math.nan) for sf in range(13)]


def device_records(deployment: Deployment) -> Records:
    table = deployment.devices
    devices = np.zeros(len(table), records.DEVICE)
    for name in ("key", "crystal_ppm", "sf"):
        devices[name] = table[name]
    devices["due_s"] = -1
    for number, (name, group) in enumerate(deployment.settings.device_groups().items()):
        members = deployment.members[name]
        devices["group"][members] = number
        devices["power_dbm"][members] = group.power_dbm
        devices["payload_bytes"][members] = group.payload_bytes
    return devices


def mac_records(settings: Settings, plan: Plan) -> Records:
    region, macs = plan.region, np.zeros(len(plan.groups), records.MAC)
    macs["warmup_s"], macs["duration_s"] = settings.warmup_s, settings.duration_s
    macs["windows_s"] = RX_DELAYS_S[1] + _empty_window_s(region.rx2)
    for mac, (name, group) in zip(macs, settings.device_groups().items(), strict=True):
        own = plan.groups[name]
        mac["poisson"], mac["drops"] = group.traffic == "poisson", group.when_busy == "drop"
        mac["period_s"], mac["jitter_s"] = group.period_s, group.jitter_s
        mac["request"] = records.REPLY if group.confirmed else records.NO_REPLY
        mac["adr"], mac["fastest_sf"], mac["slowest_sf"] = (
            group.sf == "adr",
            own.sfs[0],
            own.sfs[-1],
        )
        mac["full_power_dbm"] = group.power_dbm
        mac["power_steps"] = max(group.power_dbm - region.min_power_dbm, 0) // POWER_STEP_DB
        for sf, airtimes_s in own.airtimes_s.items():
            mac["airtime_s"][sf, : len(airtimes_s)] = airtimes_s
        bands: dict[int | None, int] = {}
        for place, channel in enumerate(own.channels):
            band = region.sub_band(channel.frequency_mhz) if settings.radio.duty_cycle else None
            mac["channel"][place] = plan.channels.index(channel)
            mac["band"][place] = bands.setdefault(band, len(bands))
            mac["stretch"][place] = 1.0 if band is None else 1 / region.sub_bands[band].duty
        mac["channels"], mac["bands"] = len(own.channels), len(bands)
    return macs


def gateway_records(
    deployment: Deployment, receivers: Sequence[Receiver], chosen: Sequence[int]
) -> Records:
    """Gateway i has `receivers[chosen[i]]`."""
    table, power_dbm = deployment.gateways, deployment.settings.gateways.power_dbm
    if power_dbm is None:
        power_dbm = deployment.plan.region.max_power_dbm
    gateways = np.zeros(len(table), records.GATEWAY)
    gateways["receiver"] = chosen
    synchronisations = np.array([receivers[i].synchronisation for i in chosen])
    gateways["searches"], gateways["locks"] = (
        synchronisations != "ideal",
        synchronisations == "single",
    )
    gateways["takeover_symbols"] = deployment.settings.reception.takeover_symbols
    gateways["phase_std_rad"] = table["phase_std_rad"]
    gateways["downlink_dbm"] = power_dbm + table["noise_figure_db"] - _DEVICE_NOISE_FIGURE_DB
    gateways["floor_db"] = np.subtract(
        _NOMINAL_DB, [[receivers[i].detection_margin_db] for i in chosen]
    )
    gateways["demodulators"] = table[["demodulators", "extra_demodulators"]].to_numpy()
    gateways["next_booking_s"] = math.inf
    return gateways


def lock_records(gateways: Records, channels: int) -> Records:
    """`[gateway, channel, SF]`."""
    locks = np.zeros((gateways.size if gateways["locks"].any() else 0, channels, 13), records.LOCK)
    locks["start_s"] = locks["free_s"] = -math.inf
    return locks


def channel_records(channels: Sequence[Channel]) -> Records:
    return np.array([(mhz, 1e3 * khz) for mhz, khz in channels], records.CHANNEL)


def window_records(settings: Settings, channels: Sequence[Channel]) -> Records:
    region = REGIONS[settings.radio.region]
    own_choice = settings.gateways.duty_cycle
    limited = settings.radio.duty_cycle if own_choice is None else own_choice
    windows = np.zeros((len(channels), 13, 2), records.WINDOW)
    for (index, channel), sf in itertools.product(enumerate(channels), NOMINAL_SNR_DB):
        rx1 = region.rx1(channel.frequency_mhz, sf, channel.bandwidth_khz)
        for number, downlink in enumerate((rx1, region.rx2)):
            band = region.sub_band(downlink.frequency_mhz)
            assert band is not None
            widening_db = 10 * math.log10(downlink.bandwidth_khz / channel.bandwidth_khz)
            windows[index, sf, number] = (
                RX_DELAYS_S[number],
                band,
                region.sub_bands[band].duty if limited else 1.0,
                NOMINAL_SNR_DB[downlink.sf] + widening_db,
                _empty_window_s(downlink),
                _downlink_airtimes_s(downlink.sf, downlink.bandwidth_khz),
            )
    return windows


def rule_records(settings: Settings) -> Records:
    propagation = settings.propagation
    spread_db = propagation.spread_db if propagation.model == "fixed_snr" else 0.0
    rician = 1 / (1 + 10 ** (propagation.rician_k_db / 10))
    scattered = {"none": 0.0, "rayleigh": 1.0, "rician": rician}[propagation.fading]
    return np.array(
        [(spread_db, scattered, settings.radio.adr_margin_db, _NOMINAL_DB)], records.RULES
    )


def _empty_window_s(downlink: Downlink) -> float:
    """How long a device listens for a preamble that does not come."""
    return _EMPTY_WINDOW_SYMBOLS * 2**downlink.sf / (1e3 * downlink.bandwidth_khz)


@functools.cache
def _downlink_airtimes_s(sf: int, bandwidth_khz: int) -> tuple[float, ...]:
    bandwidth_hz = 1e3 * bandwidth_khz
    return tuple(
        phymodel.airtime(sf=sf, phy_bytes=_DOWNLINK_BYTES, bandwidth_hz=bandwidth_hz, crc=False)
    )
