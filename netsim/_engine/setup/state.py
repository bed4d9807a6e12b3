"""Put together the `State` that a run starts from, and enlarge its log when that is needed."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

import phymodel
from netsim._engine import records
from netsim._engine.event_heap import event_order, heap_of
from netsim._engine.records import (
    BANDWIDTHS_KHZ,
    CLASS_C_TURN,
    MAX_SUB_BANDS,
    RX2,
    UNHEARD,
    Records,
    State,
)
from netsim._engine.setup import steady_state
from netsim._engine.setup.devices import device_records, mac_records, session_records
from netsim._engine.setup.gateways import (
    channels_and_windows,
    empty_bookings,
    gateway_channel_records,
    gateway_records,
    receiver_records,
)
from netsim._lorawan.regions import MAX_PHY_BYTES, MIN_SF, SF_SLOTS, SFS
from netsim._reception import GatewayModel
from netsim._world.deployment import Deployment
from phymodel import gateway

_SIGNALS_AT_FIRST = 2**15
_LONG_AGO_SLOT = -(2**60)


def first_state(
    deployment: Deployment,
    fleet: Sequence[GatewayModel],
    receivers: Sequence[GatewayModel],
    tables: phymodel.Tables,
    built_in: Collection[str],
    batch_frames: int,
) -> State:
    """Return the state at time 0, with a log for at least `batch_frames` frames.

    `receivers` has each receiver of the `fleet` once. The groups `built_in` have the built-in
    traffic, and the others a user's process.
    """
    settings, paths, traits = deployment.settings, deployment.paths, deployment.traits
    budgeted = settings.radio.duty_cycle_rule == "budget"
    channels, windows = channels_and_windows(settings, deployment.plan)
    macs = mac_records(deployment, windows[RX2]["empty_s"])
    devices = device_records(deployment, macs, built_in)
    device_bands = macs["bands"].max() if macs["budget"].any() else 0
    device_budgets = _unspent_budgets(devices.size, device_bands)
    gateway_budgets = _unspent_budgets(len(deployment.gateways), MAX_SUB_BANDS if budgeted else 0)

    # Who is in range takes time to find, and matters only to downlinks' queues and budgets.
    gets_messages = macs["downlink_period_s"] < math.inf
    heard = np.ones(devices.size, np.bool_)
    if gets_messages.any() or (budgeted and macs["served"].any()):
        heard = steady_state.in_range(deployment, fleet)
    sessions = session_records(deployment, macs, heard, built_in)
    class_c = np.flatnonzero((macs["class_c"] & gets_messages)[devices["group"]])
    if class_c.size:
        steady_state.start_class_c_queues(devices, sessions, macs, windows[RX2], budgeted)
    if budgeted:
        steady_state.start_gateway_budgets(
            gateway_budgets, deployment, built_in, heard, channels, windows
        )
    first_wake_s = np.empty(devices.size)
    steady_state.start_devices(
        devices, sessions, macs, traits.channel_shares, device_budgets, first_wake_s
    )

    # A class C device that is yet unheard has no turn, but the heap keeps a place for one.
    has_turn = sessions["gateway"][class_c] != UNHEARD
    turns_s = np.where(has_turn, np.maximum(sessions["due_s"][class_c], 0), math.inf)
    events = heap_of(turns_s, event_order(CLASS_C_TURN, class_c))
    # One more wake never comes, so that this heap is never empty.
    waking = np.flatnonzero(first_wake_s < math.inf)
    wakes = heap_of(np.append(first_wake_s[waking], math.inf), np.append(waking, 0))
    status = np.zeros(1, records.RUN_STATUS)
    status["replayed_s"] = status["judged_s"] = -math.inf
    status["events"] = has_turn.sum()

    frames = _power_of_two(batch_frames)
    usual_signals = min(frames * paths.counts.mean(), _SIGNALS_AT_FIRST)
    signals = _power_of_two(max(usual_signals, 2 * paths.counts.max()))
    bookings = empty_bookings(deployment, windows)
    most_interferers = bookings.size if sessions.size else 0  # A downlink can meet no more.

    # The tables are unpacked only for the SFs that the run can use.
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
        channel_shares=traits.channel_shares,
        path_links=paths.links,
        measured=traits.links.copy(),
        measured_channels_db=traits.channels_db,
        gateways=gateway_records(deployment, fleet, receivers),
        gateway_channels=gateway_channel_records(paths.far_noise),
        receivers=receiver_records(receivers),
        channels=channels,
        windows=windows,
        rules=_rules(deployment),
        device_budgets=device_budgets,
        gateway_budgets=gateway_budgets,
        bookings=bookings,
        wakes=wakes,
        deliveries=np.zeros(frames, records.DELIVERY),
        packets=_packets(settings.radio.coding_rate),
        wanted=np.zeros(2, gateway.FRAME),
        # A user's own tables may lack the rates of downlinks, so the shipped ones judge those.
        downlink_workspace=gateway.Reception().room(most_interferers, decoded=False),
        **_empty_log(tables, frames, signals, events, most_interferers),
    )


def with_doubled_log(state: State, tables: phymodel.Tables) -> State:
    """Return the same state with space for twice as many frames and signals."""
    frames, signals = 2 * state.frames.size, 2 * state.signals.size
    log = _empty_log(tables, frames, signals, state.events, state.interferers.size)
    larger, status = state._replace(**log), state.status[0]
    _copy_ring(state.frames, larger.frames, status["first_frame"], status["next_frame"])
    _copy_ring(state.signals, larger.signals, status["first_signal"], status["next_signal"])
    return larger


def _copy_ring(old: Records, new: Records, first: int, stop: int) -> None:
    serials = np.arange(first, stop)
    new[serials % new.size] = old[serials % old.size]


def _empty_log(
    tables: phymodel.Tables, frames: int, signals: int, events: Records, interferers: int
) -> dict[str, Any]:
    """Return the fields of `State` whose size follows the log's.

    The heap keeps the given `events`, and gets space for one more for each frame.
    """
    return {
        "frames": np.zeros(frames, records.LOGGED_FRAME),
        "signals": np.zeros(signals, records.GATEWAY_SIGNAL),
        "events": np.append(events, np.zeros(frames, records.EVENT)),
        "interferers": np.zeros(max(frames, interferers), gateway.INTERFERER),
        "workspace": gateway.Reception(tables=tables).room(frames, decoded=False),
    }


def _power_of_two(least: float) -> int:
    """Round up to a power of two, which the size of a ring must be."""
    return 1 << (math.ceil(least) - 1).bit_length()


def _unspent_budgets(transmitters: int, bands: int) -> Records:
    budgets = np.zeros((transmitters, bands), records.BUDGET)
    budgets["slot"] = _LONG_AGO_SLOT
    return budgets


@functools.cache
def _packets(coding_rate: str) -> Records:
    """Return `State.packets` for uplinks at this coding rate. Downlinks have 4/5, and no CRC."""
    packets = functools.partial(
        gateway.frame_records,
        sf=np.maximum(np.arange(SF_SLOTS), MIN_SF)[:, None],
        phy_bytes=np.arange(MAX_PHY_BYTES + 1),
        bandwidth_hz=1e3 * np.array(BANDWIDTHS_KHZ)[:, None, None],
    )
    return np.stack([packets(coding_rate=coding_rate), packets(coding_rate="4/5", crc=False)])


def _rules(deployment: Deployment) -> Records:
    """Return the network's one record of `RULES`. The engine fills in the addresses later."""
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
