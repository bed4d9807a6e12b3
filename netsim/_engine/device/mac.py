"""A device's MAC: when a message may go, on which channel, how often, and the back-off of ADR.

docs/lorawan.md states these rules. Built-in devices follow them through `wake`, and a user's
process through `send_message`.
"""

import math

from netsim._engine import draws
from netsim._engine.budget import earliest_start_s, spend
from netsim._engine.device.traffic import is_measured, next_send_s, next_uplink
from netsim._engine.draws import frame_key, uniform
from netsim._engine.frame_log import at, log_frame
from netsim._engine.records import NO_OUTCOME, RAW, REPLY, Record, Records, State
from phymodel.runtime.compiled import inlined, lean_kernel, optional, subroutine

# A repeat follows RX2 after a uniform wait of 1 to 3 s.
_RETRY_WAIT_S, _RETRY_SPREAD_S = 1.0, 2.0
MEAN_RETRY_WAIT_S = _RETRY_WAIT_S + _RETRY_SPREAD_S / 2

# With no downlink for ADR_ACK_LIMIT messages, a device under ADR asks for one. It then takes a step
# back after each further ADR_ACK_DELAY.
ADR_ACK_LIMIT, _ADR_ACK_DELAY = 64, 32

# A built-in device's `step`: what it does when it next wakes.
_SEND, _AWAIT_REPLY, RETRY = range(3)

# These arguments of `send_message` leave the choice to the device.
OWN_SF, OWN_POWER, ANY_CHANNEL = 0, math.nan, -1
SENT = -math.inf  # What `send_message` returns if the frame went out.

_ROUNDING_S = 1e-6


@inlined
def wake(state: State, index: int, now_s: float) -> float:
    """Take a built-in device through its next step, and return when it must wake again."""
    device, status = state.devices[index], state.status[0]
    mac = state.macs[device["group"]]
    if device["step"] == _AWAIT_REPLY:
        if device["windows_end_s"] > now_s:  # A reply is still coming in.
            return device["windows_end_s"]
        if not device["replied"] and device["attempt"] < repeats(device, mac):
            device["step"] = RETRY
            return max(device["retry_s"], device["free_s"], now_s)
        device["step"] = _SEND
        if device["counted"]:
            status["open_messages"] -= 1
        return max(next_send_s(device, mac), now_s)

    retry = device["step"] == RETRY
    if mac["budget"] and not retry and device["windows_end_s"] <= now_s:
        _plan_frame(device, mac, state.device_budgets[index], _next_sf(device))
    # A reply can have kept the device busy for longer than it knew, or changed its next frame.
    if retry or next_send_s(device, mac) <= now_s:
        if not retry:
            device["message_due_s"] = device["due_s"]
            next_uplink(device, mac)
        _begin_attempt(state, device, now_s, retry)
        _transmit(state, index, now_s, ANY_CHANNEL)
        if mac["request"] == REPLY or device["nb_trans"] > 1:
            # It is soon enough to learn of the reply when the device may next transmit.
            device["step"] = _AWAIT_REPLY
            if device["counted"] and not retry:
                status["open_messages"] += 1
            return device["free_s"]
    return max(next_send_s(device, mac), now_s)


@inlined
def repeats(device: Record, mac: Record) -> int:
    """Return how often a message is repeated if no downlink comes."""
    return mac["retries"] if mac["request"] == REPLY else device["nb_trans"] - 1


@inlined
def needs_feedback(device: Record, mac: Record, replayed_s: float) -> bool:
    """Whether a built-in device's next step depends on something that has not been replayed."""
    expects_reply = device["step"] == _AWAIT_REPLY or mac["may_get_reply"]
    return expects_reply and device["feedback_s"] >= replayed_s


@lean_kernel
def send_message(
    state: State, index: int, now_s: float, retry: bool, sf: int, power_dbm: float, choice: int
) -> float:
    """Send a frame for a user's process, and return SENT; or else return when to try again.

    `sf`, `power_dbm` and `choice`, one of the group's channels, hold for this frame alone. They
    may be OWN_SF, OWN_POWER and ANY_CHANNEL.
    """
    device = state.devices[index]
    mac = state.macs[device["group"]]
    if mac["budget"]:
        planned_sf = sf
        if sf == OWN_SF:
            planned_sf = device["sf"] if retry else _next_sf(device)
        _plan_frame(device, mac, state.device_budgets[index], planned_sf)
    allowed_s = device["free_s"]
    if choice != ANY_CHANNEL:
        allowed_s = max(allowed_s, device["band_free_s"][mac["band"][choice]])
    if allowed_s > now_s + _ROUNDING_S:
        return allowed_s
    _begin_attempt(state, device, now_s, retry)
    own_sf, own_dbm = device["sf"], device["power_dbm"]
    if sf != OWN_SF:
        device["sf"] = sf
    if not math.isnan(power_dbm):
        device["power_dbm"] = power_dbm
    _transmit(state, index, now_s, choice)
    device["sf"], device["power_dbm"] = own_sf, own_dbm
    return SENT


@lean_kernel
def send_raw(state: State, index: int) -> None:
    """Log a frame that bypasses the MAC, as a message of its own.

    Python has written its times, channel, SF, power and payload into the log's next record.
    """
    device, frame = state.devices[index], at(state.frames, state.status[0]["next_frame"])
    frame["device"], frame["message"], frame["attempt"] = index, device["messages"], 0
    frame["key"], frame["due_s"] = frame_key(device["key"], device["messages"], 0), frame["start_s"]
    frame["counted"] = is_measured(state.macs[device["group"]], frame["start_s"])
    frame["earlier_outcome"], frame["request"], frame["first_sf"] = NO_OUTCOME, RAW, frame["sf"]
    device["messages"] += 1
    if frame["counted"]:
        device["fell_due"] += 1
    log_frame(state, frame, device)


@inlined
def _begin_attempt(state: State, device: Record, now_s: float, retry: bool) -> None:
    """Number the frame that is about to go: as a repeat, or as the first of a new message."""
    mac = state.macs[device["group"]]
    if retry:
        device["attempt"] += 1
    else:
        device["message"], device["attempt"], device["outcome"] = device["messages"], 0, NO_OUTCOME
        device["messages"] += 1
        device["counted"] = is_measured(mac, now_s)
        if mac["adr"]:
            _back_off(state, device)
    waited_for_duty_cycle = device["windows_end_s"] < now_s <= device["free_s"]
    if waited_for_duty_cycle and device["counted"]:
        state.status[0]["held_back"] += 1


@inlined
def _transmit(state: State, index: int, now_s: float, choice: int) -> None:
    """Put the device's present attempt on the air, on the group's channel `choice` or on any."""
    device = state.devices[index]
    mac = state.macs[device["group"]]
    if device["attempt"] == 0:
        device["first_sf"] = device["sf"]
    key = frame_key(device["key"], device["message"], device["attempt"])
    if choice == ANY_CHANNEL:
        choice = draw_channel(device, mac, state.channel_shares, now_s, key)
    occupy(device, mac, state.device_budgets[index], now_s, choice)
    random_wait_s = _RETRY_SPREAD_S * uniform(key, draws.RETRY_WAIT)
    device["retry_s"] = device["windows_end_s"] + _RETRY_WAIT_S + random_wait_s
    device["replied"] = False

    frame = at(state.frames, state.status[0]["next_frame"])
    frame["due_s"], frame["key"] = device["message_due_s"], key
    frame["start_s"], frame["end_s"] = now_s, now_s + device["airtime_s"]
    frame["device"], frame["message"] = index, device["message"]
    frame["attempt"], frame["earlier_outcome"] = device["attempt"], device["outcome"]
    frame["channel"], frame["sf"] = mac["channel"][choice], device["sf"]
    frame["power_dbm"], frame["payload_bytes"] = device["power_dbm"], device["payload_bytes"]
    frame["request"] = REPLY if device["adr_ack_count"] > ADR_ACK_LIMIT else mac["request"]
    frame["counted"], frame["first_sf"] = device["counted"], device["first_sf"]
    frame["nb_trans"] = device["nb_trans"]
    log_frame(state, frame, device)


@subroutine
def occupy(device: Record, mac: Record, budgets: Records, now_s: float, choice: int) -> None:
    """Keep the device busy for a frame that starts now on the group's channel `choice`.

    Under the rule of silence, the sub-band opens again at the frame's start plus airtime / duty.
    """
    band, airtime_s = mac["band"][choice], mac["airtime_s"][device["sf"], device["payload_bytes"]]
    end_s, duty = now_s + airtime_s, mac["duty"][band]
    device["airtime_s"], device["feedback_s"] = airtime_s, end_s
    device["windows_end_s"] = end_s + mac["windows_s"]
    if mac["budget"]:
        spend(budgets[band], now_s, end_s)
        device["band_free_s"][band] = earliest_start_s(budgets[band], duty, airtime_s)
    else:
        device["band_free_s"][band] = now_s + airtime_s / duty
    _update_free_s(device, mac)


@subroutine
def draw_channel(device: Record, mac: Record, shares: Records, now_s: float, key: int) -> int:
    """Draw one of the group's channels whose sub-band is open, and return it as a choice.

    The chances are in proportion to the device's row of `shares`, which is `State.channel_shares`.
    """
    ready_s = max(now_s, device["free_s"])  # SimPy's sum of delays can fall short by a rounding.
    band_free_s, bands, row = device["band_free_s"], mac["band"], device["share_row"]
    total = 0.0
    for choice in range(mac["channels"]):
        if band_free_s[bands[choice]] <= ready_s:
            total += shares[row, mac["channel"][choice]]
    left, chosen = uniform(key, draws.CHANNEL_CHOICE) * total, 0
    for choice in range(mac["channels"]):
        share = shares[row, mac["channel"][choice]]
        if share > 0 and band_free_s[bands[choice]] <= ready_s:
            chosen = choice
            left -= share
            if left < 0:
                break
    return chosen


@subroutine
def _plan_frame(device: Record, mac: Record, budgets: Records, sf: int) -> None:
    """Work out anew when the budgets allow a frame at this SF, if its airtime is not the last's."""
    airtime_s = mac["airtime_s"][sf, device["payload_bytes"]]
    if airtime_s != device["airtime_s"]:
        device["airtime_s"] = airtime_s
        for band in range(mac["bands"]):
            duty = mac["duty"][band]
            device["band_free_s"][band] = earliest_start_s(budgets[band], duty, airtime_s)
        _update_free_s(device, mac)


@inlined
def _update_free_s(device: Record, mac: Record) -> None:
    """Set `free_s` to when the windows have closed and one of the device's sub-bands is open."""
    allowed_s = math.inf
    for band in range(mac["bands"]):
        if device["uses_band"][band]:
            allowed_s = min(allowed_s, device["band_free_s"][band])
    device["free_s"] = max(allowed_s, device["windows_end_s"])


@optional
def _back_off(state: State, device: Record) -> None:
    """Count a new message under ADR, and take a step back if no downlink has come for too long.

    The first step restores full power, and each later one raises the SF by one. At the slowest SF,
    LoRaMac-node also forgets the NbTrans that ADR has set.
    """
    step = _back_off_step(device)
    if step >= 1:
        device["power_dbm"] = device["full_power_dbm"]
    at_slowest = device["sf"] == device["slowest_sf"]
    if step >= 2 and at_slowest and state.macs[device["group"]]["adr_repeats"]:
        device["nb_trans"] = 1
    device["sf"] = _next_sf(device)
    device["adr_ack_count"] += 1


@inlined
def _next_sf(device: Record) -> int:
    """Return the SF of the device's next message, after any back-off."""
    if _back_off_step(device) >= 2 and device["sf"] < device["slowest_sf"]:
        return device["sf"] + 1
    return device["sf"]


@inlined
def _back_off_step(device: Record) -> int:
    """Return which step of the back-off the next message takes, from 1; or 0 if it takes none."""
    overdue = device["adr_ack_count"] - ADR_ACK_LIMIT
    if overdue > 0 and overdue % _ADR_ACK_DELAY == 0:
        return overdue // _ADR_ACK_DELAY
    return 0
