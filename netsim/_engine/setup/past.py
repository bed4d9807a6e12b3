"""Start a run in its steady state.

Devices that all began idle at time 0 would meet their duty cycle together, and stay in step. So
each built-in one is switched on at a random time in the past, and runs by itself until time 0.
"""

import math

from netsim._engine import draws
from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.device.mac import MEAN_RETRY_WAIT_S, RETRY, occupy
from netsim._engine.device.traffic import next_downlink, next_send_s, next_uplink
from netsim._engine.draws import derive, uniform
from netsim._engine.records import NO_OUTCOME, Record, Records
from phymodel.runtime.compiled import inlined, lean_kernel, subroutine

_MOST_MESSAGES = 1000.0  # For a queue to settle.
_SPARE_MESSAGES = 2


@lean_kernel
def run_in(
    devices: Records, sessions: Records, macs: Records, budgets: Records, first_s: Records
) -> None:
    """Give each device a past, and write when it first wakes. One with no period is a user's."""
    for index in range(devices.size):
        device = devices[index]
        mac, key = macs[device["group"]], derive(device["key"], draws.START)
        for budget in budgets[index]:
            budget["phase_s"] = SLOT_S * uniform(key, -1)
        first_s[index], last_s = math.inf, 0.0
        if device["period_s"] < math.inf:
            last_s = _run_alone(device, mac, budgets[index], key)
            repeating = device["step"] == RETRY
            first_s[index] = device["retry_s"] if repeating else next_send_s(device, mac)
        if mac["downlink_period_s"] < math.inf:
            # Class A messages have been gathering since the device last sent.
            session, earliest_s = sessions[index], -_MOST_MESSAGES * mac["downlink_period_s"]
            session["key"] = derive(device["key"], draws.SESSION)
            session["due_s"] = 0.0 if mac["class_c"] else max(last_s, earliest_s)
            next_downlink(session, mac)


@inlined
def _run_alone(device: Record, mac: Record, budgets: Records, key: int) -> float:
    """Give the time of its last frame."""
    period_s, draw = device["period_s"], uniform(key, -2)
    airtime_s = mac["airtime_s"][device["sf"], device["payload_bytes"]]
    busy_s, all_duty, least_duty = airtime_s + mac["windows_s"], 0.0, 1.0
    for band in range(mac["bands"]):
        all_duty, least_duty = all_duty + mac["duty"][band], min(least_duty, mac["duty"][band])
    busy_s += MEAN_RETRY_WAIT_S * (1 - 1 / device["nb_trans"])
    cycle_s = device["nb_trans"] * max(busy_s, airtime_s / all_duty)
    load, budgeted = cycle_s / period_s, mac["budget"] and least_duty < 1
    if load >= 1 and mac["bands"] == 1 and not (mac["poisson"] or mac["drops"] or budgeted):
        # It will send once a cycle for ever. It needs no queue, only a phase that is uniform over
        # that cycle: its first message gives one within the period, and a wait any later one.
        _skip_to(device, mac, 0.0)
        device["free_s"] = draw * cycle_s if draw * cycle_s >= period_s else 0.0
        return 0.0

    # Its pattern repeats after `span_s`, so the start is uniform over that.
    span_s = device["nb_trans"] * max(busy_s, airtime_s / least_duty)
    span_s = HOUR_S + SLOT_S if budgeted else span_s
    if load < 1 or mac["drops"]:
        span_s = span_s + period_s if mac["poisson"] else math.ceil(span_s / period_s) * period_s
    # A random queue takes the longer to settle, and swings the wider, the nearer its load is to 1.
    swing = (mac["poisson"] and not mac["drops"]) / max(abs(1 - load), 0.01)
    messages = min(4 * load * swing**2, _MOST_MESSAGES)
    _skip_to(device, mac, -(1 + draw) * span_s - messages * period_s)
    last_s, frames = 0.0, 0
    while True:
        attempt = frames % device["nb_trans"]
        ready_s = device["closed_s"] + MEAN_RETRY_WAIT_S if attempt else device["due_s"]
        start_s = max(ready_s, device["free_s"])
        if start_s >= 0:
            break
        occupy(device, mac, budgets, start_s, derive(key, frames))
        last_s, frames = start_s, frames + 1
        if not attempt:
            next_uplink(device, mac)
        if mac["drops"]:
            _skip_to(device, mac, min(device["free_s"], 0.0))
    if attempt:  # The rest of a message goes on the air, though neither counted nor traced.
        device["step"], device["retry_s"], device["outcome"] = RETRY, start_s, NO_OUTCOME
        device["message"], device["attempt"] = -1, attempt - 1
    if load >= 1:  # Its queue has no steady length. It keeps enough not to fall idle.
        _skip_to(
            device, mac, -(mac["bands"] + _SPARE_MESSAGES * (mac["poisson"] + swing)) * period_s
        )
    device["news_s"] = -math.inf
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
