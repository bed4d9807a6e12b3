"""A deployment as the `State` that a run starts from."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

import phymodel
from netsim._engine import records
from netsim._engine.records import CLASS_C_TURN, KIND_SHIFT, RX2, UNHEARD, Records, State
from netsim._engine.setup import devices as setup_devices
from netsim._engine.setup import gateways as setup_gateways
from netsim._engine.setup.backlogs import share_gateways
from netsim._engine.setup.gateways import BANDWIDTHS_KHZ
from netsim._engine.setup.hearing import in_range
from netsim._engine.setup.past import start_devices
from netsim._lorawan.regions import MIN_SF, SF_SLOTS, SFS
from netsim._reception import GatewayModel
from netsim._world.deployment import Deployment
from phymodel import gateway

_SIGNALS_AT_FIRST = 2**15


def first_state(
    deployment: Deployment,
    fleet: Sequence[GatewayModel],
    receivers: Sequence[GatewayModel],
    tables: phymodel.Tables,
    built_in: Collection[str],
    batch_frames: int,
) -> State:
    """`fleet` has each gateway's own among the `receivers`."""
    settings, paths = deployment.settings, deployment.paths
    channels, windows = setup_gateways.channels_and_windows(settings, deployment.plan)
    macs = setup_devices.macs(deployment, windows[RX2]["empty_s"])
    devices = setup_devices.devices(deployment, macs, built_in)
    unprompted = macs["class_c"] & (macs["downlink_period_s"] < math.inf)
    budgeted = settings.radio.duty_cycle_rule == "budget"
    matters = (macs["downlink_period_s"] < math.inf).any() or (budgeted and macs["served"].any())
    audible = in_range(deployment, fleet) if matters else np.ones(devices.size, np.bool_)
    sessions = setup_devices.sessions(deployment, macs, audible, built_in)
    if unprompted.any():
        share_gateways(devices, sessions, macs, windows[RX2], budgeted)
    budgets = setup_devices.budgets(devices.size, macs["bands"].max() * macs["budget"].any())
    first_s = np.empty(devices.size)
    start_devices(devices, sessions, macs, deployment.traits.channel_shares, budgets, first_s)

    class_c = np.flatnonzero(unprompted[devices["group"]])
    heard = sessions["gateway"][class_c] != UNHEARD  # The rest keep their place in the heap.
    turns_s = np.where(heard, np.maximum(sessions["due_s"][class_c], 0), math.inf)
    turns = _heap(turns_s, CLASS_C_TURN << KIND_SHIFT | class_c)
    waking = np.flatnonzero(first_s < math.inf)
    status = np.zeros(1, records.STATUS)
    status["replayed_s"] = status["judged_s"] = -math.inf
    status["events"] = heard.sum()
    frames = 1 << (batch_frames - 1).bit_length()
    signals = max(min(frames * paths.counts.mean(), _SIGNALS_AT_FIRST), 2 * paths.counts.max())
    packets = _packets(settings.radio.coding_rate)
    bookings = setup_gateways.bookings(deployment, windows)
    most_interferers = bookings.size if sessions.size else 0  # A downlink can meet no more.
    sfs_are_fixed = not macs["adr"].any() and len(built_in) == macs.size
    sfs = np.unique(devices["sf"]).tolist() if sfs_are_fixed else SFS
    for receiver in receivers:
        if receiver.reception:
            receiver.reception.prepare(sfs, deployment.gateways["phase_std_rad"].max())
    if sessions.size:
        gateway.Reception().prepare(SFS, 0.0)
    return State(
        status=status,
        devices=devices,
        sessions=sessions,
        macs=macs,
        paths=paths.records,
        channel_shares=deployment.traits.channel_shares,
        path_links=paths.links,
        measured=deployment.traits.links.copy(),
        measured_channels_db=deployment.traits.channels_db,
        gateways=setup_gateways.gateways(deployment, fleet, receivers),
        gateway_channels=setup_gateways.gateway_channels(paths.far_noise),
        receivers=setup_gateways.receivers(receivers),
        channels=channels,
        windows=windows,
        rules=_rules(deployment),
        device_budgets=budgets,
        gateway_budgets=setup_gateways.budgets(deployment, built_in, audible, channels, windows),
        bookings=bookings,
        # The last wake never comes, so that the heap is never empty.
        wakes=_heap(np.append(first_s[waking], math.inf), np.append(waking, 0)),
        deliveries=np.zeros(frames, records.DELIVERY),
        packets=packets,
        wanted=np.zeros(2, gateway.FRAME),
        # A user's own tables may lack the rates of downlinks, so the shipped ones judge those.
        downlink_workspace=gateway.Reception().room(most_interferers, decoded=False),
        **_log(tables, frames, 1 << (math.ceil(signals) - 1).bit_length(), turns, most_interferers),
    )


def with_doubled_log(state: State, tables: phymodel.Tables) -> State:
    """The same with a log of twice the size."""
    status, frames, signals = state.status[0], 2 * state.frames.size, 2 * state.signals.size
    larger = state._replace(**_log(tables, frames, signals, state.events, state.interferers.size))
    for old, new, name in (
        (state.frames, larger.frames, "frame"),
        (state.signals, larger.signals, "signal"),
    ):
        serials = np.arange(status[f"first_{name}"], status[f"next_{name}"])
        new[serials % new.size] = old[serials % old.size]
    return larger


def _log(
    tables: phymodel.Tables, frames: int, signals: int, events: Records, interferers: int
) -> dict[str, Any]:
    """It is empty, and has space for one more of the `events` for each frame."""
    return {
        "frames": np.zeros(frames, records.LOGGED_FRAME),
        "signals": np.zeros(signals, records.GATEWAY_SIGNAL),
        "events": np.append(events, np.zeros(frames, records.EVENT)),
        "interferers": np.zeros(max(frames, interferers), gateway.INTERFERER),
        "workspace": gateway.Reception(tables=tables).room(frames, decoded=False),
    }


def _heap(times_s: Records, orders: Records) -> Records:
    """Events in order, which makes them a heap."""
    events = np.zeros(times_s.size, records.EVENT)
    events["time_s"], events["order"] = times_s, orders
    return events[times_s.argsort(kind="stable")]


@functools.cache
def _packets(coding_rate: str) -> Records:
    """Downlinks are at rate 4/5, and have no CRC."""
    packets = functools.partial(
        gateway.frame_records,
        sf=np.maximum(np.arange(SF_SLOTS), MIN_SF)[:, None],
        phy_bytes=np.arange(256),
        bandwidth_hz=1e3 * np.array(BANDWIDTHS_KHZ)[:, None, None],
    )
    return np.stack([packets(coding_rate=coding_rate), packets(coding_rate="4/5", crc=False)])


def _rules(deployment: Deployment) -> Records:
    rules, settings = np.zeros(1, records.RULES), deployment.settings
    propagation, radio = settings.propagation, settings.radio
    rules["spread_db"] = propagation.by_frame_db
    rules["channel_spread_db"] = propagation.channel_spread_db
    rules["scattered"] = propagation.scattered
    for name in ("adr_margin_db", "rx1_delay_s", "answer_repeats"):
        rules[name] = getattr(radio, name)
    rules["budget"] = radio.duty_cycle_rule == "budget"
    rules["min_power_dbm"] = deployment.plan.region.min_power_dbm
    return rules
