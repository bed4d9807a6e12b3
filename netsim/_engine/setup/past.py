"""Start a run in its steady state.

Devices that all began idle at time 0 would meet their duty cycle together, and stay in step. So
each built-in one is switched on at a random time in the past, and runs by itself until time 0.
"""

import math

from netsim._engine import draws
from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.device.mac import MEAN_RETRY_WAIT_S, RETRY, draw_channel, occupy
from netsim._engine.device.traffic import next_downlink, next_send_s, next_uplink
from netsim._engine.draws import derive, uniform
from netsim._engine.records import NO_OUTCOME, Record, Records
from netsim._engine.setup.backlogs import FULL_LOAD, backlog_s
from phymodel.runtime.compiled import inlined, lean_kernel, subroutine

_MOST_MESSAGES = 1000.0  # A queue that needs more to settle starts with a drawn backlog.
_UPLINK_QUEUE, _DOWNLINK_QUEUE = -3, -4  # Under the key of a device's start.
_SPARE_MESSAGES = 2


@lean_kernel
def start_devices(
    devices: Records,
    sessions: Records,
    macs: Records,
    shares: Records,
    budgets: Records,
    first_s: Records,
) -> None:
    """Give each device a past, and write when it first wakes. One with no period is a user's.

    The `due_s` of a class C session is since when its messages have been waiting.
    """
    for index in range(devices.size):
        device = devices[index]
        mac, key = macs[device["group"]], derive(device["key"], draws.START)
        for budget in budgets[index]:
            budget["phase_s"] = SLOT_S * uniform(key, -1)
        first_s[index], last_s = math.inf, 0.0
        if device["period_s"] < math.inf:
            last_s = _run_alone(device, mac, shares, budgets[index], key)
            repeating = device["step"] == RETRY
            first_s[index] = device["retry_s"] if repeating else next_send_s(device, mac)
        if mac["downlink_period_s"] < math.inf:
            session = sessions[index]
            session["key"] = derive(device["key"], draws.SESSION)
            if not mac["class_c"]:
                session["due_s"] = last_s - _downlink_backlog_s(device, mac, key)
            next_downlink(session, mac)


@inlined
def _downlink_backlog_s(device: Record, mac: Record, key: int) -> float:
    """How long the message that a class A device got after its last uplink had waited."""
    period_s = device["period_s"]
    if period_s == math.inf:
        return 0.0
    busy_s, cycle_s = _busy_and_cycle_s(device, mac)
    turn_s = max(period_s, cycle_s)
    if mac["drops"]:
        deaf_s = busy_s if mac["budget"] else cycle_s
        later_s = period_s + deaf_s if mac["poisson"] else math.ceil(deaf_s / period_s) * period_s
        turn_s = max(later_s, cycle_s)
    load, random = turn_s / mac["downlink_period_s"], mac["poisson"] and cycle_s < period_s
    if load >= FULL_LOAD:  # Its backlog is then so many messages, however rare its uplinks are.
        turn_s = mac["downlink_period_s"]
    return backlog_s(derive(key, _DOWNLINK_QUEUE), load, turn_s, random)


@subroutine
def _busy_and_cycle_s(device: Record, mac: Record) -> tuple[float, float]:
    """The time that a message takes by its frames and windows, and by its duty cycle too."""
    airtime_s, frames_a_s = mac["airtime_s"][device["sf"], device["payload_bytes"]], 0.0
    for band in range(mac["bands"]):
        if not device["uses_band"][band]:
            continue
        duty = mac["duty"][band]
        if mac["budget"] and duty < 1:
            frames_a_s += max(math.floor(duty * HOUR_S / airtime_s), 1) / (HOUR_S + SLOT_S)
        else:
            frames_a_s += duty / airtime_s
    busy_s = airtime_s + mac["windows_s"] + MEAN_RETRY_WAIT_S * (1 - 1 / device["nb_trans"])
    return device["nb_trans"] * busy_s, device["nb_trans"] * max(busy_s, 1 / frames_a_s)


@inlined
def _run_alone(device: Record, mac: Record, shares: Records, budgets: Records, key: int) -> float:
    """Give the time at which its last message went."""
    period_s, draw = device["period_s"], uniform(key, -2)
    airtime_s = mac["airtime_s"][device["sf"], device["payload_bytes"]]
    (busy_s, cycle_s), least_duty, bands = _busy_and_cycle_s(device, mac), 1.0, 0
    for band in range(mac["bands"]):
        if device["uses_band"][band]:
            least_duty, bands = min(least_duty, mac["duty"][band]), bands + 1
    load, budgeted = cycle_s / period_s, mac["budget"] and least_duty < 1
    if load >= 1 and bands == 1 and not (mac["poisson"] or mac["drops"] or budgeted):
        # It will send once a cycle for ever. It needs no queue, only a phase that is uniform over
        # that cycle: its first message gives one within the period, and a wait any later one.
        _skip_to(device, mac, 0.0)
        device["free_s"] = draw * cycle_s if draw * cycle_s >= period_s else 0.0
        return (draw - 1) * cycle_s

    # Its pattern repeats after `span_s`, so the start is uniform over that.
    span_s = max(busy_s, device["nb_trans"] * airtime_s / least_duty)
    span_s = HOUR_S + SLOT_S if budgeted else span_s
    if load < 1 or mac["drops"]:
        span_s = span_s + period_s if mac["poisson"] else math.ceil(span_s / period_s) * period_s
    # A random queue takes the longer to settle, and swings the wider, the nearer its load is to 1.
    swing = (mac["poisson"] and not mac["drops"]) / max(abs(1 - load), 0.01)
    messages = min(4 * load * swing**2, _MOST_MESSAGES)
    on_s = -(1 + draw) * span_s - messages * period_s
    behind_s = 0.0
    if messages == _MOST_MESSAGES and load < FULL_LOAD:
        behind_s = backlog_s(derive(key, _UPLINK_QUEUE), load, cycle_s, False)
        device["free_s"] = on_s
    _skip_to(device, mac, on_s - behind_s)
    last_s, frames = on_s + period_s * math.log(uniform(key, -5)), 0  # Unless one follows.
    while True:
        attempt = frames % device["nb_trans"]
        ready_s = device["windows_end_s"] + MEAN_RETRY_WAIT_S if attempt else device["due_s"]
        start_s = max(ready_s, device["free_s"])
        if start_s >= 0:
            break
        choice = draw_channel(device, mac, shares, start_s, derive(key, frames))
        occupy(device, mac, budgets, start_s, choice)
        frames += 1
        if not attempt:
            last_s = start_s
            next_uplink(device, mac)
        if mac["drops"]:
            _skip_to(device, mac, min(device["free_s"], 0.0))
    if attempt:  # The rest of a message goes on the air, though neither counted nor traced.
        device["step"], device["retry_s"], device["outcome"] = RETRY, start_s, NO_OUTCOME
        device["message"], device["attempt"] = -1, attempt - 1
    if load >= 1:  # Its queue has no steady length. It keeps enough not to fall idle.
        _skip_to(device, mac, -(bands + _SPARE_MESSAGES * (mac["poisson"] + swing)) * period_s)
    device["feedback_s"] = -math.inf
    return last_s


@subroutine
def _skip_to(device: Record, mac: Record, time_s: float) -> None:
    """Forget the messages that fall due before then, which is at most 0."""
    if device["due_s"] >= time_s:
        return
    if mac["poisson"]:
        device["due_s"] = time_s
    else:
        device["arrivals"] = math.floor(time_s / device["period_s"])
    next_uplink(device, mac)
    while device["due_s"] < time_s:
        next_uplink(device, mac)
