"""A device's rules: when a message may go, on which channel, and how often."""

import math

from netsim._engine.budget import earliest_start_s, spend
from netsim._engine.device.back_off import ASK_FROM_FRAME, back_off, backed_off_sf
from netsim._engine.device.traffic import is_measured, next_send_s, next_uplink
from netsim._engine.draws import derive, uniform
from netsim._engine.frame_log import at, log_frame
from netsim._engine.records import MAX_ATTEMPTS, NO_OUTCOME, RAW, REPLY, Record, Records, State
from phymodel.runtime.compiled import inlined, lean_kernel, optional, subroutine

# The counters under a frame's key go up from 0 for the gateways, and down for the device.
_CHANNEL_DRAW, _RETRY_DRAW = -1, -2
_RETRY_WAIT_S, _RETRY_SPREAD_S = 1.0, 2.0
MEAN_RETRY_WAIT_S = _RETRY_WAIT_S + _RETRY_SPREAD_S / 2

ANY_CHANNEL = -1
_ROUNDING_S = 1e-6

# What a built-in device does when it next wakes.
_SEND, _AWAIT_REPLY, RETRY = range(3)


@inlined
def wake(state: State, index: int, now_s: float) -> float:
    """Take a built-in device through its next step, and give the time of the one after."""
    device, status = state.devices[index], state.status[0]
    mac = state.macs[device["group"]]
    if device["step"] == _AWAIT_REPLY:
        if device["windows_end_s"] > now_s:  # A reply is still coming in.
            return device["windows_end_s"]
        if not device["replied"] and device["attempt"] < repeats(device, mac):
            device["step"] = RETRY
            return max(device["retry_s"], device["free_s"], now_s)
        device["step"] = _SEND
        status["open_messages"] -= device["counted"]
        return max(next_send_s(device, mac), now_s)

    retry = device["step"] == RETRY
    if mac["budget"] and not retry and device["windows_end_s"] <= now_s:
        plan_frame(device, mac, state.device_budgets[index], backed_off_sf(device))
    # A reply can have kept the device busy for longer than it knew, or changed its next frame.
    if retry or next_send_s(device, mac) <= now_s:
        if not retry:
            device["message_due_s"] = device["due_s"]
            next_uplink(device, mac)
        send(state, index, now_s, retry)
        if mac["request"] == REPLY or device["nb_trans"] > 1:
            # It is soon enough to hear the reply when the device may next transmit.
            device["step"] = _AWAIT_REPLY
            status["open_messages"] += device["counted"] and not retry
            return device["free_s"]
    return max(next_send_s(device, mac), now_s)


@inlined
def repeats(device: Record, mac: Record) -> int:
    """How often a message goes again if no downlink comes."""
    return mac["retries"] if mac["request"] == REPLY else device["nb_trans"] - 1


@inlined
def is_listening(device: Record, mac: Record, replayed_s: float) -> bool:
    """Whether a built-in device's next step hangs on something that has not been replayed."""
    return (device["step"] == _AWAIT_REPLY or mac["may_get_reply"]) and device[
        "feedback_s"
    ] >= replayed_s


@lean_kernel
def send_message(
    state: State, index: int, now_s: float, retry: bool, sf: int, power_dbm: float, choice: int
) -> float:
    """`send`, for a user's process. If the duty cycle bars the frame, give the time to try again.

    An `sf` of 0, a `power_dbm` of NaN and a `choice` of `ANY_CHANNEL` leave those to the device.
    """
    device = state.devices[index]
    mac = state.macs[device["group"]]
    if mac["budget"]:
        own_sf = device["sf"] if retry else backed_off_sf(device)
        plan_frame(device, mac, state.device_budgets[index], sf or own_sf)
    open_s = device["free_s"]
    if choice != ANY_CHANNEL:
        open_s = max(open_s, device["band_free_s"][mac["band"][choice]])
    if open_s > now_s + _ROUNDING_S:
        return open_s
    _count_frame(state, device, now_s, retry)
    own_sf, own_dbm = device["sf"], device["power_dbm"]
    device["sf"], device["power_dbm"] = (
        sf or own_sf,
        own_dbm if math.isnan(power_dbm) else power_dbm,
    )
    _transmit(state, index, now_s, choice)
    device["sf"], device["power_dbm"] = own_sf, own_dbm
    return -math.inf


@lean_kernel
def send_raw(state: State, index: int) -> None:
    """Log a frame outside its device's rules. Python has written when, where and what."""
    device, frame = state.devices[index], at(state.frames, state.status[0]["next_frame"])
    frame["device"], frame["message"], frame["attempt"] = index, device["messages"], 0
    frame["key"], frame["due_s"] = frame_key(device["key"], device["messages"], 0), frame["start_s"]
    frame["counted"] = is_measured(state.macs[device["group"]], frame["start_s"])
    frame["earlier_outcome"], frame["request"], frame["first_sf"] = NO_OUTCOME, RAW, frame["sf"]
    device["messages"] += 1
    device["fell_due"] += frame["counted"]
    log_frame(state, frame, device)


@inlined
def send(state: State, index: int, now_s: float, retry: bool) -> None:
    """Log a new message's frame, or repeat the last."""
    _count_frame(state, state.devices[index], now_s, retry)
    _transmit(state, index, now_s, ANY_CHANNEL)


@inlined
def _count_frame(state: State, device: Record, now_s: float, retry: bool) -> None:
    mac = state.macs[device["group"]]
    if retry:
        device["attempt"] += 1
    else:
        device["message"], device["attempt"], device["outcome"] = device["messages"], 0, NO_OUTCOME
        device["messages"] += 1
        device["counted"] = is_measured(mac, now_s)
        if mac["adr"]:
            _back_off(state, device)
    held_back = device["windows_end_s"] < now_s <= device["free_s"]
    state.status[0]["held_back"] += held_back and device["counted"]


@optional
def _back_off(state: State, device: Record) -> None:
    back_off(device, state.macs[device["group"]])


@inlined
def _transmit(state: State, index: int, now_s: float, choice: int) -> None:
    device = state.devices[index]
    mac = state.macs[device["group"]]
    if device["attempt"] == 0:
        device["first_sf"] = device["sf"]
    key = frame_key(device["key"], device["message"], device["attempt"])
    if choice == ANY_CHANNEL:
        choice = draw_channel(device, mac, state.channel_shares, now_s, key)
    channel = occupy(device, mac, state.device_budgets[index], now_s, choice)
    device["retry_s"] = (
        device["windows_end_s"] + _RETRY_WAIT_S + _RETRY_SPREAD_S * uniform(key, _RETRY_DRAW)
    )
    device["replied"] = False

    frame = at(state.frames, state.status[0]["next_frame"])
    frame["due_s"], frame["start_s"] = device["message_due_s"], now_s
    frame["end_s"], frame["key"] = device["feedback_s"], key
    frame["device"], frame["message"] = index, device["message"]
    frame["attempt"], frame["earlier_outcome"] = device["attempt"], device["outcome"]
    frame["channel"], frame["sf"], frame["nb_trans"] = channel, device["sf"], device["nb_trans"]
    frame["power_dbm"], frame["payload_bytes"] = device["power_dbm"], device["payload_bytes"]
    frame["request"] = REPLY if device["adr_ack_count"] > ASK_FROM_FRAME else mac["request"]
    frame["counted"], frame["first_sf"] = device["counted"], device["first_sf"]
    log_frame(state, frame, device)


@subroutine
def occupy(device: Record, mac: Record, budgets: Records, now_s: float, choice: int) -> int:
    """Keep the device busy for a frame on this one of its channels, and give that channel."""
    band_free_s, bands = device["band_free_s"], mac["band"]
    band, airtime_s = bands[choice], mac["airtime_s"][device["sf"], device["payload_bytes"]]
    device["airtime_s"], device["feedback_s"] = airtime_s, now_s + airtime_s
    device["windows_end_s"] = device["feedback_s"] + mac["windows_s"]
    if mac["budget"]:
        spend(budgets[band], now_s, now_s + airtime_s)
        band_free_s[band] = earliest_start_s(budgets[band], mac["duty"][band], airtime_s)
    else:
        band_free_s[band] = now_s + airtime_s / mac["duty"][band]
    _update_free_s(device, mac)
    return mac["channel"][choice]


@subroutine
def draw_channel(device: Record, mac: Record, shares: Records, now_s: float, key: int) -> int:
    """Draw one of the channels whose sub-band is open, in proportion to the device's shares."""
    ready_s = max(now_s, device["free_s"])  # SimPy's sum of delays can fall short by a bit.
    band_free_s, bands, row = device["band_free_s"], mac["band"], device["share_row"]
    total = 0.0
    for choice in range(mac["channels"]):
        if band_free_s[bands[choice]] <= ready_s:
            total += shares[row, mac["channel"][choice]]
    left, chosen = uniform(key, _CHANNEL_DRAW) * total, 0
    for choice in range(mac["channels"]):
        share = shares[row, mac["channel"][choice]]
        if share > 0 and band_free_s[bands[choice]] <= ready_s:
            left, chosen = left - share, choice
            if left < 0:
                break
    return chosen


@subroutine
def plan_frame(device: Record, mac: Record, budgets: Records, sf: int) -> None:
    """Work out anew when the budget allows a frame, if it differs from the last."""
    airtime_s = mac["airtime_s"][sf, device["payload_bytes"]]
    if airtime_s != device["airtime_s"]:
        device["airtime_s"] = airtime_s
        for band in range(mac["bands"]):
            device["band_free_s"][band] = earliest_start_s(
                budgets[band], mac["duty"][band], airtime_s
            )
        _update_free_s(device, mac)


@inlined
def _update_free_s(device: Record, mac: Record) -> None:
    allowed_s = math.inf
    for band in range(mac["bands"]):
        if device["uses_band"][band]:
            allowed_s = min(allowed_s, device["band_free_s"][band])
    device["free_s"] = max(allowed_s, device["windows_end_s"])


@inlined
def frame_key(device_key: int, message: int, attempt: int) -> int:
    """Under a device's key, frames count up from 0 and arrivals down from -1."""
    return derive(device_key, message * MAX_ATTEMPTS + attempt)
