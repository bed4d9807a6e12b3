"""A device's rules: when a message falls due, when it may go, and on which channel."""

import math
from typing import Any

from numpy.typing import NDArray

from netsim._engine.adr import ASK_FROM_FRAME, back_off
from netsim._engine.draws import derive, uniform
from netsim._engine.log import at, enter
from netsim._engine.records import MAX_ATTEMPTS, NO_OUTCOME, RAW, REPLY, Record, Records, State
from phymodel.runtime.compiled import inlined, lean_kernel, subroutine

# The counters under a frame's key go up from 0 for the gateways, and down for the device.
_CHANNEL_DRAW, _RETRY_DRAW = -1, -2
_RETRY_WAIT_S, _RETRY_SPREAD_S = 1.0, 2.0


# What a built-in device does when it next wakes.
_SEND, _HEAR, _RETRY = range(3)


@inlined
def wake(state: State, index: int, now_s: float) -> float:
    """Take a built-in device through its next step, and give the time of the one after."""
    device, clock = state.devices[index], state.clock[0]
    mac = state.macs[device["group"]]
    if device["step"] == _HEAR:
        if not device["replied"] and device["attempt"] < mac["retries"]:
            device["step"] = _RETRY
            return max(device["retry_s"], device["free_s"], now_s)
        device["step"] = _SEND
        clock["open_messages"] -= device["counted"]
    # A reply that is still coming in can have kept the device busy for longer than it knew.
    elif device["step"] == _RETRY or _next_send_s(device, mac) <= now_s:
        retry = device["step"] == _RETRY
        send(state, index, now_s, retry)
        if not retry:
            _next_arrival(device, mac)
        if mac["request"] == REPLY:
            # It is soon enough to hear the reply when the device may next transmit.
            device["step"] = _HEAR
            clock["open_messages"] += device["counted"] and not retry
            return device["free_s"]
    return max(_next_send_s(device, mac), now_s)


@inlined
def is_listening(device: Record, mac: Record, horizon_s: float) -> bool:
    """Whether a built-in device's next step hangs on a frame that has not been replayed."""
    return (device["step"] == _HEAR or mac["adr"]) and device["end_s"] >= horizon_s


@lean_kernel
def first_wakes(devices: Records, macs: Records, wakes: Records) -> None:
    """Fill in the times for the devices that `wakes` lists."""
    for one in wakes:
        device = devices[one["order"]]
        one["time_s"] = _next_send_s(device, macs[device["group"]])


@subroutine
def _next_send_s(device: Record, mac: Record) -> float:
    """When the next message can go. Those that find the device busy may be dropped."""
    while device["due_s"] < 0 or (mac["drops"] and device["due_s"] < device["free_s"]):
        device["dropped"] += mac["warmup_s"] <= device["due_s"] < mac["duration_s"]
        _next_arrival(device, mac)
    return max(device["due_s"], device["free_s"])


@lean_kernel
def count_unsent(devices: Records, macs: Records, queued: NDArray[Any]) -> None:
    """Use up the messages that fell due in the measured time, as `dropped` or `queued`."""
    for index in range(devices.size):
        device = devices[index]
        mac = macs[device["group"]]
        while device["arrivals"] and device["due_s"] < mac["duration_s"]:
            if mac["drops"]:
                device["dropped"] += device["due_s"] >= mac["warmup_s"]
            else:
                queued[index] += 1
            _next_arrival(device, mac)


@lean_kernel
def send_message(state: State, index: int, now_s: float, retry: bool) -> None:
    """`send`, for a user's process."""
    send(state, index, now_s, retry)


@lean_kernel
def send_raw(state: State, index: int) -> None:
    """Log a frame outside its device's rules. Python has written when, where and what."""
    device, frame = state.devices[index], at(state.frames, state.clock[0]["frames"])
    mac = state.macs[device["group"]]
    frame["device"], frame["message"], frame["attempt"] = index, device["messages"], 0
    frame["key"] = frame_key(device["key"], device["messages"], 0)
    frame["counted"] = mac["warmup_s"] <= frame["start_s"] < mac["duration_s"]
    frame["earlier"], frame["request"] = NO_OUTCOME, RAW
    device["messages"] += 1
    enter(state, frame, device)


@inlined
def send(state: State, index: int, now_s: float, retry: bool) -> None:
    """Log a new message's frame, or repeat the last, on a random channel that is open."""
    device = state.devices[index]
    mac = state.macs[device["group"]]
    if retry:
        device["attempt"] += 1
    else:
        device["message"], device["attempt"], device["outcome"] = device["messages"], 0, NO_OUTCOME
        device["messages"] += 1
        device["counted"] = mac["warmup_s"] <= now_s < mac["duration_s"]
        if mac["adr"]:
            back_off(device, mac)

    ready_s = max(now_s, device["free_s"])  # SimPy's sum of delays can fall short by a bit.
    band_free_s, bands = device["band_free_s"], mac["band"]
    open_channels = 0
    for choice in range(mac["channels"]):
        open_channels += band_free_s[bands[choice]] <= ready_s
    key = frame_key(device["key"], device["message"], device["attempt"])
    skip = int(uniform(key, _CHANNEL_DRAW) * open_channels)
    for choice in range(mac["channels"]):
        skip -= band_free_s[bands[choice]] <= ready_s
        if skip < 0:
            break

    airtime_s = mac["airtime_s"][device["sf"], device["payload_bytes"]]
    band_free_s[bands[choice]] = now_s + airtime_s * mac["stretch"][choice]
    allowed_s = math.inf
    for band in range(mac["bands"]):
        allowed_s = min(allowed_s, band_free_s[band])
    device["end_s"] = now_s + airtime_s
    device["closed_s"] = device["end_s"] + mac["windows_s"]
    device["free_s"] = max(allowed_s, device["closed_s"])
    device["retry_s"] = (
        device["closed_s"] + _RETRY_WAIT_S + _RETRY_SPREAD_S * uniform(key, _RETRY_DRAW)
    )
    device["replied"] = False

    frame = at(state.frames, state.clock[0]["frames"])
    frame["start_s"], frame["end_s"], frame["key"] = now_s, device["end_s"], key
    frame["device"], frame["message"] = index, device["message"]
    frame["attempt"], frame["earlier"] = device["attempt"], device["outcome"]
    frame["channel"], frame["sf"] = mac["channel"][choice], device["sf"]
    frame["power_dbm"], frame["payload_bytes"] = device["power_dbm"], device["payload_bytes"]
    frame["request"] = REPLY if device["unanswered"] > ASK_FROM_FRAME else mac["request"]
    frame["counted"] = device["counted"]
    enter(state, frame, device)


@inlined
def frame_key(device_key: int, message: int, attempt: int) -> int:
    """Under a device's key, frames count up from 0 and arrivals down from -1."""
    return derive(device_key, message * MAX_ATTEMPTS + attempt)


@subroutine
def _next_arrival(device: Record, mac: Record) -> None:
    number = device["arrivals"]
    device["arrivals"] += 1
    draw = uniform(device["key"], -2 - number)
    if mac["poisson"]:
        device["due_s"] = max(device["due_s"], 0.0) - mac["period_s"] * math.log(draw)
    else:
        # From one period back, since jitter can carry that message into the run.
        periods = number - 1 + uniform(device["key"], -1)
        device["due_s"] = periods * mac["period_s"] + draw * mac["jitter_s"]
