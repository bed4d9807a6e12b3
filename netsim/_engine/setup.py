"""A deployment as the records that a run starts from."""

import functools
import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import phymodel
from netsim._engine import records
from netsim._engine.mac import first_wakes
from netsim._engine.records import POWER_STEP_DB, RX_DELAYS_S, Records, State
from netsim._inputs.schema import Settings
from netsim._lorawan.plan import Channel, Plan
from netsim._lorawan.regions import NOMINAL_SNR_DB, OVERHEAD_BYTES, REGIONS, Downlink
from netsim._reception import NOMINAL_DB, Receiver
from netsim._world.deployment import Deployment
from phymodel import gateway

_DEVICE_NOISE_FIGURE_DB = 6.0
_EMPTY_WINDOW_SYMBOLS = 8
_DOWNLINK_BYTES = (12, 17)  # A bare header and MIC, and the same with a LinkADRReq.
_BANDWIDTHS_KHZ = (125, 250, 500)
_LINKS_AT_FIRST = 2**15


def first_state(
    deployment: Deployment,
    fleet: Sequence[Receiver],
    receivers: Sequence[Receiver],
    tables: phymodel.Tables,
    built_in: Collection[str],
    batch_frames: int,
) -> State:
    """`fleet` has each gateway's own among the `receivers`."""
    settings, plan, paths = deployment.settings, deployment.plan, deployment.paths
    clock = np.zeros(1, records.CLOCK)
    clock["horizon_s"] = clock["answered_s"] = -math.inf
    devices, macs = _device_records(deployment), _mac_records(settings, plan)
    frames = 1 << (batch_frames - 1).bit_length()
    links = max(min(frames * paths.counts.mean(), _LINKS_AT_FIRST), 2 * paths.counts.max())
    adapts = any(group.sf == "adr" for group in settings.device_groups().values())
    return State(
        clock=clock,
        devices=devices,
        sessions=np.zeros(devices.size * adapts, records.SESSION),
        macs=macs,
        paths=paths.records,
        gateways=_gateway_records(deployment, fleet, receivers),
        ears=_ear_records(paths.far_noise),
        receivers=_receiver_records(receivers),
        channels=_channel_records(plan.channels),
        windows=_window_records(settings, plan.channels),
        rules=_rule_records(settings),
        wakes=_wakes([deployment.members[name] for name in built_in], devices, macs),
        packets=_packets(settings.radio.coding_rate),
        wanted=np.zeros(1, gateway.FRAME),
        **_empty_log(tables, frames, 1 << (math.ceil(links) - 1).bit_length()),
    )


def doubled(state: State, tables: phymodel.Tables) -> State:
    """The same with a log of twice the size."""
    clock = state.clock[0]
    larger = state._replace(**_empty_log(tables, 2 * state.frames.size, 2 * state.links.size))
    larger.events[: state.events.size] = state.events
    for old, new, name in (
        (state.frames, larger.frames, "frame"),
        (state.links, larger.links, "link"),
    ):
        serials = np.arange(clock[f"first_{name}"], clock[f"{name}s"])
        new[serials % new.size] = old[serials % old.size]
    return larger


def _empty_log(tables: phymodel.Tables, frames: int, links: int) -> dict[str, Any]:
    return {
        "frames": np.zeros(frames, records.FRAME),
        "links": np.zeros(links, records.LINK),
        "events": np.zeros(frames, records.EVENT),
        "met": np.zeros(frames, gateway.INTERFERER),
        "room": gateway.Reception(tables=tables).room(frames),
    }


def _wakes(members: Sequence[slice], devices: Records, macs: Records) -> Records:
    """In order, which makes them a heap. The last never comes, so that it is never empty."""
    indices = [np.arange(own.start, own.stop) for own in members]
    wakes = np.zeros(sum(map(len, indices)) + 1, records.EVENT)
    wakes["order"], wakes["time_s"] = np.concatenate([*indices, [0]]), math.inf
    first_wakes(devices, macs, wakes[:-1])
    return wakes[wakes["time_s"].argsort(kind="stable")]


def _device_records(deployment: Deployment) -> Records:
    table = deployment.devices
    devices = np.zeros(len(table), records.DEVICE)
    for name in ("key", "crystal_ppm", "sf"):
        devices[name] = table[name]
    devices["due_s"], devices["paths"] = -1, deployment.paths.counts
    devices["first_path"] = deployment.paths.counts.cumsum() - deployment.paths.counts
    for number, (name, group) in enumerate(deployment.settings.device_groups().items()):
        members = deployment.members[name]
        devices["group"][members] = number
        devices["power_dbm"][members] = group.power_dbm
        devices["payload_bytes"][members] = group.payload_bytes
    return devices


def _mac_records(settings: Settings, plan: Plan) -> Records:
    region, macs = plan.region, np.zeros(len(plan.groups), records.MAC)
    macs["warmup_s"], macs["duration_s"] = settings.warmup_s, settings.duration_s
    macs["windows_s"] = RX_DELAYS_S[1] + _empty_window_s(region.rx2)
    for mac, (name, group) in zip(macs, settings.device_groups().items(), strict=True):
        own = plan.groups[name]
        mac["poisson"], mac["drops"] = group.traffic == "poisson", group.when_busy == "drop"
        mac["period_s"], mac["jitter_s"] = group.period_s, group.jitter_s
        mac["request"] = records.REPLY if group.confirmed else records.NO_REPLY
        mac["adr"], mac["retries"] = group.sf == "adr", group.retries
        mac["fastest_sf"], mac["slowest_sf"] = own.sfs[0], own.sfs[-1]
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


def _gateway_records(
    deployment: Deployment, fleet: Sequence[Receiver], receivers: Sequence[Receiver]
) -> Records:
    table, power_dbm = deployment.gateways, deployment.settings.gateways.power_dbm
    if power_dbm is None:
        power_dbm = deployment.plan.region.max_power_dbm
    gateways = np.zeros(len(table), records.GATEWAY)
    gateways["receiver"] = [list(map(id, receivers)).index(id(own)) for own in fleet]
    synchronisations = np.array([own.synchronisation for own in fleet])
    gateways["searches"], gateways["locks"] = (
        synchronisations != "ideal",
        synchronisations == "single",
    )
    gateways["takeover_symbols"] = deployment.settings.reception.takeover_symbols
    gateways["phase_std_rad"] = table["phase_std_rad"]
    gateways["downlink_dbm"] = power_dbm + table["noise_figure_db"] - _DEVICE_NOISE_FIGURE_DB
    gateways["floor_db"] = np.subtract(NOMINAL_DB, [[own.detection_margin_db] for own in fleet])
    gateways["demodulators"] = table[["demodulators", "extra_demodulators"]].to_numpy()
    gateways["next_booking_s"] = math.inf
    return gateways


def _ear_records(far_noise: NDArray[np.float64]) -> Records:
    ears = np.zeros(far_noise.shape, records.EAR)
    ears["last_link"], ears["reach_s"] = -1, -math.inf
    ears["far_noise_db"] = 10 * np.log10(1 + far_noise)
    ears["locks"]["start_s"] = ears["locks"]["free_s"] = -math.inf
    return ears


def _receiver_records(receivers: Sequence[Receiver]) -> Records:
    own = np.zeros(len(receivers), records.RECEIVER)
    for index, receiver in enumerate(receivers):
        own["kind"][index], own["least_sir_db"][index] = receiver.kind, receiver.least_sir_db
        if receiver.reception:
            own["model"][index] = receiver.reception.model[0]
    return own


def _channel_records(channels: Sequence[Channel]) -> Records:
    rows = [(mhz, 1e3 * khz, _BANDWIDTHS_KHZ.index(khz)) for mhz, khz in channels]
    return np.array(rows, records.CHANNEL)


@functools.cache
def _packets(coding_rate: str) -> Records:
    return gateway.frame_records(
        sf=np.maximum(np.arange(13), 7)[:, None],
        phy_bytes=np.arange(records.MAX_PAYLOAD_BYTES + 1) + OVERHEAD_BYTES,
        bandwidth_hz=1e3 * np.array(_BANDWIDTHS_KHZ)[:, None, None],
        coding_rate=coding_rate,
    )


def _window_records(settings: Settings, channels: Sequence[Channel]) -> Records:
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


def _rule_records(settings: Settings) -> Records:
    propagation = settings.propagation
    spread_db = propagation.spread_db if propagation.model == "fixed_snr" else 0.0
    rician = 1 / (1 + 10 ** (propagation.rician_k_db / 10))
    scattered = {"none": 0.0, "rayleigh": 1.0, "rician": rician}[propagation.fading]
    return np.array(
        [(spread_db, scattered, settings.radio.adr_margin_db, NOMINAL_DB, 0)], records.RULES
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
