"""Start a run in its steady state, so that most scenarios need no warm-up.

Devices that all began idle at time 0 would meet their duty cycle together, and stay in step. So
four things are worked out for the time before the run (docs/lorawan.md, "The start of a run"):

- `start_devices` switches each built-in device on at a random negative time, and runs it alone
  until time 0. That settles its duty cycle and its queues.
- `in_range` says which devices the server will have heard, and so can send to.
- `start_class_c_queues` draws the queue of class C downlinks at each gateway.
- `start_gateway_budgets` charges each gateway with the last hour's downlinks.

A queue's *load* is its rate of arrivals times its mean *service time*, which is the time from one
departure to the next while the queue is not empty.
"""

import functools
import math
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

import phymodel
from netsim._engine import draws
from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.device.mac import MEAN_RETRY_WAIT_S, RETRY, draw_channel, occupy
from netsim._engine.device.traffic import next_downlink, next_send_s, next_uplink
from netsim._engine.draws import derive, uniform
from netsim._engine.gateway.schedule import LEAD_S
from netsim._engine.records import (
    BANDWIDTHS_KHZ,
    MAX_SUB_BANDS,
    NO_OUTCOME,
    RX2,
    UNHEARD,
    Record,
    Records,
)
from netsim._inputs.schema import Propagation
from netsim._lorawan.regions import EMPTY_FRAME_BYTES, NOMINAL_DB, OVERHEAD_BYTES
from netsim._reception import GatewayModel, chances_alone
from netsim._world.deployment import Deployment
from phymodel.gateway import Receiver, Reception
from phymodel.runtime.compiled import inlined, lean_kernel, subroutine, uncompiled

# The counters under the key of a device's start. Its frames before the run count up from 0.
_BUDGET_PHASE, _SWITCH_ON, _UPLINK_QUEUE, _DOWNLINK_QUEUE, _EARLIER_UPLINK = range(-1, -6, -1)

_FULL_LOAD = 0.999  # From this load on, a queue counts as having no steady length.
_FULL_QUEUE_MESSAGES = 4  # The backlog of such a queue: enough that it does not fall idle.
_SERVICES_DRAWN = 64  # The sum of any further service times is taken to be its mean.
_MOST_MESSAGES = 1000.0  # A device that needs more to settle starts with a drawn backlog.
_SPARE_MESSAGES = 2

# A device is in range if one of its frames is decoded with about this chance. That is the share of
# a normal distribution that lies so many standard deviations above its mean.
_IN_RANGE_CHANCE, _IN_RANGE_DEVIATIONS = 0.05, 1.645
_SEARCHED_DB = np.arange(-400, 400) / 10  # Around the nominal SNR, from which a chip may be far.
_TYPICAL_PHY_BYTES = OVERHEAD_BYTES + 9


@subroutine
def _backlog_s(key: int, load: float, service_s: float, exponential: bool) -> float:
    """Draw the steady-state waiting time of a queue with Poisson arrivals and one server.

    By the formula of Pollaczek and Khinchine, it is the sum of K residual service times, where
    P(K ≥ k) = load^k. If every service takes `service_s`, a residual is uniform from 0 to that. If
    services are `exponential` with that mean, a residual is too.
    """
    services = _FULL_QUEUE_MESSAGES
    if load < _FULL_LOAD:
        services = int(math.log(uniform(key, 0)) / math.log(load))
    mean_residual = 1.0 if exponential else 0.5
    total = max(services - _SERVICES_DRAWN, 0) * mean_residual
    for service in range(min(services, _SERVICES_DRAWN)):
        draw = uniform(key, 1 + service)
        total += -math.log(draw) if exponential else draw
    return total * service_s


@lean_kernel
def start_devices(
    devices: Records,
    sessions: Records,
    macs: Records,
    shares: Records,
    budgets: Records,
    first_wake_s: Records,
) -> None:
    """Bring each device and its session up to time 0, and write when the device first wakes.

    The arrays are those of `State`, with its `channel_shares` and `device_budgets`. A device with
    an infinite period belongs to a user's process, and starts idle. `start_class_c_queues` must
    have run already.
    """
    for index in range(devices.size):
        device = devices[index]
        mac, key = macs[device["group"]], derive(device["key"], draws.START)
        for budget in budgets[index]:
            budget["phase_s"] = SLOT_S * uniform(key, _BUDGET_PHASE)
        first_wake_s[index] = math.inf
        last_sent_s = 0.0
        if device["period_s"] < math.inf:
            last_sent_s = _run_alone(device, mac, shares, budgets[index], key)
            repeating = device["step"] == RETRY
            first_wake_s[index] = device["retry_s"] if repeating else next_send_s(device, mac)
        if mac["downlink_period_s"] < math.inf:
            session = sessions[index]
            session["key"] = derive(device["key"], draws.SESSION_KEY)
            if not mac["class_c"]:
                session["due_s"] = last_sent_s - _class_a_backlog_s(device, mac, key)
            next_downlink(session, mac)


@inlined
def _class_a_backlog_s(device: Record, mac: Record, key: int) -> float:
    """Draw how long the downlink that followed a class A device's last uplink had waited.

    Each uplink lets one downlink go, so the service time is the interval between uplinks.
    """
    period_s = device["period_s"]
    if period_s == math.inf:
        return 0.0
    busy_s, cycle_s = _busy_and_cycle_s(device, mac)
    interval_s = max(period_s, cycle_s)
    if mac["drops"]:
        # The next uplink is the first message that falls due after the device is free again.
        blocked_s = busy_s if mac["budget"] else cycle_s
        if mac["poisson"]:
            interval_s = max(period_s + blocked_s, cycle_s)
        else:
            interval_s = max(math.ceil(blocked_s / period_s) * period_s, cycle_s)
    load = interval_s / mac["downlink_period_s"]
    if load >= _FULL_LOAD:  # The backlog is then a few messages, however rare the uplinks are.
        interval_s = mac["downlink_period_s"]
    exponential = mac["poisson"] and cycle_s < period_s
    return _backlog_s(derive(key, _DOWNLINK_QUEUE), load, interval_s, exponential)


@subroutine
def _busy_and_cycle_s(device: Record, mac: Record) -> tuple[float, float]:
    """Return how long one message keeps the device busy, and the least mean time between two.

    The first counts the message's frames, their receive windows and the waits before repeats. The
    second, the device's *cycle*, also respects the duty cycles of all the sub-bands that it uses.
    """
    airtime_s = mac["airtime_s"][device["sf"], device["payload_bytes"]]
    frames_per_s = 0.0
    for band in range(mac["bands"]):
        if not device["uses_band"][band]:
            continue
        duty = mac["duty"][band]
        if mac["budget"] and duty < 1:
            frames_per_s += max(math.floor(duty * HOUR_S / airtime_s), 1) / (HOUR_S + SLOT_S)
        else:
            frames_per_s += duty / airtime_s
    frames = device["nb_trans"]
    per_frame_s = airtime_s + mac["windows_s"] + MEAN_RETRY_WAIT_S * (1 - 1 / frames)
    return frames * per_frame_s, frames * max(per_frame_s, 1 / frames_per_s)


@inlined
def _run_alone(device: Record, mac: Record, shares: Records, budgets: Records, key: int) -> float:
    """Run one device from a random negative time until 0, and return when its last message went."""
    period_s, draw = device["period_s"], uniform(key, _SWITCH_ON)
    airtime_s = mac["airtime_s"][device["sf"], device["payload_bytes"]]
    busy_s, cycle_s = _busy_and_cycle_s(device, mac)
    least_duty, bands = 1.0, 0
    for band in range(mac["bands"]):
        if device["uses_band"][band]:
            least_duty = min(least_duty, mac["duty"][band])
            bands += 1
    load = cycle_s / period_s
    budgeted = mac["budget"] and least_duty < 1
    if load >= 1 and bands == 1 and not (mac["poisson"] or mac["drops"] or budgeted):
        # It will send once a cycle for ever. It needs no queue, only a phase that is uniform over
        # that cycle: its first message gives one within the period, and a wait any later one.
        _skip_to(device, mac, 0.0)
        device["free_s"] = draw * cycle_s if draw * cycle_s >= period_s else 0.0
        return (draw - 1) * cycle_s

    # The device's pattern repeats after `span_s`, so its start is drawn uniformly over that.
    span_s = HOUR_S + SLOT_S
    if not budgeted:
        span_s = max(busy_s, device["nb_trans"] * airtime_s / least_duty)
    if load < 1 or mac["drops"]:
        span_s = span_s + period_s if mac["poisson"] else math.ceil(span_s / period_s) * period_s

    # The length of a queue with random arrivals swings by about 1 / |1 − load| messages, and takes
    # about the square of that many to forget how it began.
    swing = 0.0
    if mac["poisson"] and not mac["drops"]:
        swing = 1 / max(abs(1 - load), 0.01)
    settling_messages = min(4 * load * swing**2, _MOST_MESSAGES)
    on_s = -(1 + draw) * span_s - settling_messages * period_s
    backlog_s = 0.0
    if settling_messages == _MOST_MESSAGES and load < _FULL_LOAD:
        backlog_s = _backlog_s(derive(key, _UPLINK_QUEUE), load, cycle_s, False)
        device["free_s"] = on_s
    _skip_to(device, mac, on_s - backlog_s)

    last_sent_s = _send_until_0(device, mac, shares, budgets, key, on_s)
    if load >= 1:  # Its queue has no steady length. It keeps enough not to fall idle.
        spare_messages = _SPARE_MESSAGES * (1 + swing) if mac["poisson"] else 0.0
        _skip_to(device, mac, -(bands + spare_messages) * period_s)
    device["feedback_s"] = -math.inf
    return last_sent_s


@inlined
def _send_until_0(
    device: Record, mac: Record, shares: Records, budgets: Records, key: int, on_s: float
) -> float:
    """Charge a device that was switched on at `on_s` with its frames, but log none of them.

    Return when its last message went. If none did, that is a drawn time before `on_s`.
    """
    last_sent_s = on_s + device["period_s"] * math.log(uniform(key, _EARLIER_UPLINK))
    frames = 0
    while True:
        attempt = frames % device["nb_trans"]
        ready_s = device["due_s"] if attempt == 0 else device["windows_end_s"] + MEAN_RETRY_WAIT_S
        start_s = max(ready_s, device["free_s"])
        if start_s >= 0:
            break
        choice = draw_channel(device, mac, shares, start_s, derive(key, frames))
        occupy(device, mac, budgets, start_s, choice)
        frames += 1
        if attempt == 0:
            last_sent_s = start_s
            next_uplink(device, mac)
        if mac["drops"]:
            _skip_to(device, mac, min(device["free_s"], 0.0))
    if attempt > 0:  # The rest of a message goes on the air, though neither counted nor traced.
        device["step"], device["retry_s"], device["outcome"] = RETRY, start_s, NO_OUTCOME
        device["message"], device["attempt"] = -1, attempt - 1
    return last_sent_s


@subroutine
def _skip_to(device: Record, mac: Record, time_s: float) -> None:
    """Forget the messages that fall due before `time_s`, which is at most 0."""
    if device["due_s"] >= time_s:
        return
    if mac["poisson"]:
        device["due_s"] = time_s
    else:
        device["arrivals"] = math.floor(time_s / device["period_s"])
    next_uplink(device, mac)
    while device["due_s"] < time_s:
        next_uplink(device, mac)


def in_range(deployment: Deployment, fleet: Sequence[GatewayModel]) -> NDArray[np.bool_]:
    """Return, for each device, whether some gateway decodes about one in 20 of its frames or more.

    That is at its first SF and full power, with no interference. The server has heard these
    devices before the run, and may yet hear the others during it.
    """
    settings, paths = deployment.settings, deployment.paths
    least_db = np.array([_least_snrs_db(receiver, deployment) for receiver in fleet])
    least_db += deployment.traits.thresholds_db[:, None]
    needed_db = (least_db - _fading_gain_db(settings.propagation)).astype(np.float32)
    sfs = np.repeat(deployment.devices["sf"].to_numpy(np.int8), paths.counts)
    snrs_db = paths.records["snr_db"]
    if paths.links.size:
        snrs_db = snrs_db + _IN_RANGE_DEVIATIONS * deployment.traits.links["spread_db"][paths.links]
    decodable = snrs_db >= needed_db[paths.records["gateway"], sfs]
    return np.logical_or.reduceat(decodable, paths.counts.cumsum() - paths.counts)


def _least_snrs_db(receiver: GatewayModel, deployment: Deployment) -> NDArray[np.float64]:
    """Return, by SF, the least SNR at which the receiver detects frames and decodes one in 20.

    The threshold rules stop at the nominal SNR, and a user's model is assumed to do so too.
    """
    record = receiver.record
    if record is None:
        return NOMINAL_DB
    decoding = deployment.settings.reception.decoding or record.is_chip
    reported = deployment.link_source.reported_snr
    decoded_db = np.full(NOMINAL_DB.size, math.inf)
    for sf in set(deployment.devices["sf"].unique().tolist()).intersection(record.sfs):
        decoded_db[sf] = _decoding_snr_db(record, receiver.synchronisation, decoding, reported, sf)
    return np.maximum(decoded_db, NOMINAL_DB - receiver.detection_margin_db)


@functools.cache
def _decoding_snr_db(
    record: Receiver, synchronisation: str, decoding: bool, reported_snr: bool, sf: int
) -> float:
    """Return the least SNR at which one frame in 20 is decoded.

    It uses the shipped tables, since a user's own may not reach so low.
    """
    reception = Reception(
        receiver=record,
        synchronisation=None if synchronisation == "ideal" else synchronisation,
        decoding=decoding,
        reported_snr=reported_snr,
    )
    snrs_db = NOMINAL_DB[sf] + _SEARCHED_DB
    chances = chances_alone(reception, snrs_db, sf=sf, phy_bytes=_TYPICAL_PHY_BYTES)
    return float(snrs_db[np.argmax(chances >= _IN_RANGE_CHANCE)])


def _fading_gain_db(propagation: Propagation) -> float:
    """Return roughly the gain over the mean SNR that the luckiest frame in 20 has.

    The gains from fading and from the normal spread are added as independent deviations are.
    """
    scattered = propagation.scattered
    rician_amplitude = math.sqrt(1 - scattered) + _IN_RANGE_DEVIATIONS * math.sqrt(scattered / 2)
    power_gains = {
        "none": 1.0,
        "rayleigh": -math.log(_IN_RANGE_CHANCE),
        "rician": rician_amplitude**2 + scattered,
    }
    fading_db = 10 * math.log10(power_gains[propagation.fading])
    return math.hypot(fading_db, _IN_RANGE_DEVIATIONS * propagation.by_frame_and_channel_db)


def start_class_c_queues(
    devices: Records, sessions: Records, macs: Records, rx2: Record, budgeted: bool
) -> None:
    """Set each class C session's `due_s` to the time since which its downlinks have been waiting.

    The devices of one gateway share a queue, whose service time is set by the duty cycle of the
    `WINDOW` `rx2`. That duty cycle is a budget if `budgeted`.
    """
    rates_per_s = np.where(macs["class_c"], 1 / macs["downlink_period_s"], 0.0)[devices["group"]]
    sessions["due_s"][rates_per_s > 0] = 0.0
    queued = np.flatnonzero((rates_per_s > 0) & (sessions["gateway"] != UNHEARD))
    gateways, firsts, queue_of = np.unique(
        sessions["gateway"][queued], return_index=True, return_inverse=True
    )
    budgeted = budgeted and rx2["duty"] < 1
    airtimes_s = phymodel.airtime(
        sf=rx2["sf"],
        phy_bytes=OVERHEAD_BYTES + macs["downlink_bytes"],
        bandwidth_hz=round(2 ** rx2["sf"] / rx2["symbol_s"]),
        crc=False,
    )
    renewal_s = HOUR_S + SLOT_S if budgeted else HOUR_S
    usable_duty = rx2["duty"] * HOUR_S / renewal_s
    services_s = np.maximum(airtimes_s / usable_duty, airtimes_s + LEAD_S)
    loads = np.bincount(queue_of, (rates_per_s * services_s[devices["group"]])[queued])
    mean_services_s = loads / np.bincount(queue_of, rates_per_s[queued])
    waits_s, left_s = np.zeros((2, gateways.size))
    for queue, key in enumerate(devices["key"][queued[firsts]]):
        waits_s[queue], left_s[queue] = _draw_queue(key, loads[queue], mean_services_s[queue])
    if budgeted:  # The unspent part of the hour's airtime has served that much backlog at once.
        waits_s = np.maximum(waits_s - np.maximum(1 - loads, 0) * HOUR_S, 0)
    sessions["due_s"][queued] = -waits_s[queue_of]
    sessions["held_until_s"][queued] = np.where(waits_s > 0, left_s, 0.0)[queue_of]


@uncompiled
def _draw_queue(device_key: int, load: float, service_s: float) -> tuple[float, float]:
    """Draw a gateway's backlog and the rest of its current service time, both in s.

    Without the second, all gateways would start in step. The key is that of its first device.
    """
    key = derive(device_key, draws.CLASS_C_QUEUE)
    return _backlog_s(key, load, service_s, False), (1 - uniform(key, 1)) * service_s


def start_gateway_budgets(
    budgets: Records,
    deployment: Deployment,
    built_in: Collection[str],
    heard: NDArray[np.bool_],
    channels: Records,
    windows: Records,
) -> None:
    """Charge the `budgets[gateway, sub-band]` with an hour of the downlinks that the run will ask.

    With an unspent budget, a run shorter than an hour would get more than its share of downlinks.
    `heard` says which devices are `in_range`.
    """
    duty = np.ones(MAX_SUB_BANDS)
    duty[windows["band"]] = windows["duty"]
    demand = _downlink_demand(deployment, built_in, heard, channels, windows, duty)
    spent_s = np.minimum(demand, duty * HOUR_S / (HOUR_S + SLOT_S)) * SLOT_S
    budgets["slot"] = -1
    budgets["spent_s"][:, :, -round(HOUR_S / SLOT_S) :] = spent_s[:, :, None]


def _downlink_demand(
    deployment: Deployment,
    built_in: Collection[str],
    heard: NDArray[np.bool_],
    channels: Records,
    windows: Records,
    duty: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return the share of the time that ACKs and messages would take, by [gateway, sub-band].

    Each device is served by its best gateway. The replies that the `duty` of a sub-band refuses
    in RX1 go to RX2, as all class C downlinks do.
    """
    plan = deployment.plan
    # What the replies would take if all went in RX1, and if all went in RX2. Both go by the
    # sub-band of their RX1.
    in_rx1, in_rx2 = np.zeros((2, len(deployment.gateways), MAX_SUB_BANDS))
    class_c = np.zeros(len(deployment.gateways))
    bandwidths_hz = 1e3 * np.take(BANDWIDTHS_KHZ, windows["bandwidth"])
    for name, group in deployment.settings.device_groups().items():
        if not group.has_downlinks:
            continue
        members = deployment.members[name]
        table, best = deployment.devices[members], deployment.paths.best[members]
        phy_bytes, messages_per_s = EMPTY_FRAME_BYTES, 0.0
        if group.downlink_period_s:
            phy_bytes = OVERHEAD_BYTES + group.downlink_bytes
            messages_per_s = 1 / group.downlink_period_s
        airtimes_s = phymodel.airtime(
            sf=windows["sf"], phy_bytes=phy_bytes, bandwidth_hz=bandwidths_hz, crc=False
        )
        if group.device_class == "C":
            np.add.at(class_c, best[heard[members]], messages_per_s * airtimes_s[RX2])
            messages_per_s = 0.0
        if name not in built_in:
            continue
        uplinks_per_s = np.where(heard[members], 1 / table["period_s"].to_numpy(), 0.0)
        replies = uplinks_per_s if group.confirmed else np.minimum(uplinks_per_s, messages_per_s)
        if not replies.any():
            continue
        channel_shares = deployment.channel_shares(name).T
        for channel, shares in zip(plan.groups[name].channels, channel_shares, strict=True):
            rx1 = channels[plan.channels.index(channel)]["rx1"][table["sf"]]
            np.add.at(in_rx1, (best, windows["band"][rx1]), replies * airtimes_s[rx1] * shares)
            np.add.at(in_rx2, (best, windows["band"][rx1]), replies * airtimes_s[RX2] * shares)
    refused = 1 - duty / np.maximum(in_rx1, duty)
    demand = in_rx1.copy()
    demand[:, windows[RX2]["band"]] += (refused * in_rx2).sum(axis=1) + class_c
    return demand
