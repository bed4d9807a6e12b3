"""The server's downlinks: its replies in RX1 and RX2, and its messages to class C devices.

docs/lorawan.md, "Downlinks", states the rules.
"""

import math

import numpy as np

from netsim._engine.device.downlinks import prepare, receive, transmit
from netsim._engine.device.traffic import is_measured, next_downlink
from netsim._engine.draws import derive, uniform
from netsim._engine.event_heap import event_order, push
from netsim._engine.frame_log import at, reported_db
from netsim._engine.gateway.schedule import LEAD_S, allowed_s, is_booked
from netsim._engine.records import (
    ARRIVED,
    CLASS_C_END,
    CLASS_C_TURN,
    DELIVERED,
    DEVICE_BUSY,
    MISSED_BY_NOISE,
    RAW,
    REPLY,
    RX2,
    UNHEARD,
    Record,
    State,
)
from netsim._engine.server import adr
from netsim._lorawan.regions import EMPTY_FRAME_BYTES, OVERHEAD_BYTES, RX2_AFTER_RX1_S
from phymodel.runtime.compiled import call, inlined, optional

_LINK_ADR_REQ_BYTES = 5
_IN_RX1, _IN_RX2, _TO_CLASS_C = range(3)  # The indices of a gateway's `downlinks`.
_SCHEDULER_S = 1.0  # How often ChirpStack looks at its queues for class C.
_NO_GATEWAY = -1


@inlined
def begin_uplink(state: State, frame: Record) -> None:
    """Note that the frame's device misses class C downlinks until its windows have closed."""
    if state.sessions.size:
        busy_until_s = frame["end_s"]
        if frame["request"] != RAW:
            busy_until_s += state.macs[0]["windows_s"]  # All groups have the same.
        session = state.sessions[frame["device"]]
        session["busy_until_s"] = max(session["busy_until_s"], busy_until_s)


@inlined
def answer_uplink(state: State, frame: Record) -> float:
    """Pass the outcome of a frame that has ended to its device, and reply if there is cause.

    Return when the reply can be judged, or infinity if the device detects none. A reply starts at
    least 1 s after its uplink ends. So it is booked before any frame that it deafens is replayed,
    and before its device can need to know of it.
    """
    frame["window"], frame["reply_sent"], frame["listen_s"] = 0, False, 0.0
    if state.sessions.size and frame["outcome"] == DELIVERED:
        _note_heard(state, frame)
    if frame["request"] == RAW:
        return math.inf
    device = state.devices[frame["device"]]
    mac, rx1 = state.macs[device["group"]], state.channels[frame["channel"]]["rx1"][frame["sf"]]
    frame["listen_s"] = state.windows[rx1]["empty_s"] + state.windows[RX2]["empty_s"]
    if frame["earlier_outcome"] != DELIVERED:
        device["outcome"] = frame["outcome"]
        device["snr_db"], device["copies"] = frame["snr_db"], frame["copies"]
    if frame["outcome"] != DELIVERED or not mac["served"]:
        return math.inf
    return _answer_delivered(state, frame, device, rx1)


@optional
def _answer_delivered(state: State, frame: Record, device: Record, rx1: int) -> float:
    """Run ADR on a delivered frame and reply to it. The result is that of `answer_uplink`."""
    mac, rules = state.macs[device["group"]], state.rules[0]
    session = state.sessions[frame["device"]]
    is_duplicate = frame["earlier_outcome"] == DELIVERED
    if is_duplicate and not (mac["request"] == REPLY and rules["answer_repeats"]):
        return math.inf
    adr.copy_setting(frame, session["command"])
    if mac["adr"]:
        adr.remember(frame, session)
        if rules["adr_rule"]:
            call(rules["adr_rule"], (np.int64(frame["device"]),))
        else:
            adr.decide(session, device, mac, rules)
    return _reply(state, frame, device, session, rx1)


@optional
def _note_heard(state: State, frame: Record) -> None:
    """Note which gateway reaches the device. If it is of class C and new, start its turns."""
    index, status = int(frame["device"]), state.status[0]
    session, mac = state.sessions[index], state.macs[state.devices[index]["group"]]
    if session["gateway"] == UNHEARD and mac["class_c"] and session["due_s"] < math.inf:
        # The turn sorts after the event that is being handled, which must stay first in the heap.
        turn_s = max(session["due_s"], frame["end_s"])
        push(state.events, status["events"], turn_s, event_order(CLASS_C_TURN, index))
        status["events"] += 1
    session["gateway"], session["held_until_s"] = frame["gateway"], session["busy_until_s"]


@inlined
def _reply(state: State, frame: Record, device: Record, session: Record, rx1: int) -> float:
    """Reply in the first window in which there is something to send, and a gateway to send it.

    One downlink carries the ACK, an ADR command, and an application's message if that fits.
    """
    mac, reply, now_s = state.macs[device["group"]], session["reply"], frame["end_s"]
    command_bytes = _LINK_ADR_REQ_BYTES if adr.settings_differ(session["command"], frame) else 0
    message_waits = session["due_s"] <= now_s and not mac["class_c"]
    for slot in range(_IN_RX1, _IN_RX2 + 1):
        window, start_s = rx1, now_s + state.rules[0]["rx1_delay_s"]
        if slot == _IN_RX2:
            window, start_s = RX2, start_s + RX2_AFTER_RX1_S
        spare_bytes = state.windows[window]["largest_bytes"] - command_bytes
        has_message = message_waits and mac["downlink_bytes"] <= spare_bytes
        if not (has_message or command_bytes or frame["request"] == REPLY):
            continue
        phy_bytes = OVERHEAD_BYTES + mac["downlink_bytes"] if has_message else EMPTY_FRAME_BYTES
        prepare(state, reply, window, start_s, phy_bytes + command_bytes)
        reply["gateway"], reply["key"] = _choose_gateway(state, frame, reply), frame["key"]
        if reply["gateway"] == _NO_GATEWAY:
            continue
        frame["reply_sent"] = True
        reply["due_s"] = _take_message(session, mac, reply) if has_message else math.nan
        if frame["counted"]:
            _count_at_gateway(state, reply, slot)
        if not transmit(state, device, reply, now_s):
            _count_message(state, frame["device"], reply, MISSED_BY_NOISE)
            return math.inf

        # The device has detected the reply, and listens to its end.
        frame["window"] = 1 if slot == _IN_RX1 else 2
        frame["listen_s"] += reply["end_s"] - reply["start_s"] - state.windows[window]["empty_s"]
        device["windows_end_s"] = max(device["windows_end_s"], reply["end_s"])
        device["free_s"] = max(device["free_s"], reply["end_s"])
        session["busy_until_s"] = session["held_until_s"] = device["windows_end_s"]
        # By this time every downlink that can overlap the reply has been booked.
        device["feedback_s"] = reply["end_s"] - LEAD_S
        return device["feedback_s"]
    return math.inf


@inlined
def _choose_gateway(state: State, frame: Record, reply: Record) -> int:
    """Return the strongest gateway that decoded the uplink and is free to reply, or _NO_GATEWAY."""
    best, best_db, held_back = _NO_GATEWAY, -math.inf, False
    start_s, end_s, window = reply["start_s"], reply["end_s"], state.windows[reply["window"]]
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        if signal["state"] == DELIVERED and reported_db(state, signal) > best_db:
            if start_s < allowed_s(state, signal["gateway"], window, end_s - start_s):
                held_back = True
            elif not is_booked(state, signal["gateway"], start_s, end_s):
                best, best_db = signal["gateway"], reported_db(state, signal)
    if held_back and best == _NO_GATEWAY and frame["counted"]:
        state.status[0]["held_back"] += 1
    return best


@inlined
def end_reply(state: State, frame: Record, outcome: int) -> None:
    """Apply a reply's outcome. One that arrives ends the repeats, and brings its ADR command."""
    device, session = state.devices[frame["device"]], state.sessions[frame["device"]]
    if outcome != ARRIVED:
        frame["window"] = 0
        return
    if frame["window"] == 1:  # After a reply in RX1, the device does not open RX2.
        frame["listen_s"] -= state.windows[RX2]["empty_s"]
    device["replied"], device["adr_ack_count"] = True, 0
    if adr.settings_differ(session["command"], frame):
        adr.copy_setting(session["command"], device)


@inlined
def take_turn(state: State, index: int, now_s: float) -> tuple[int, float]:
    """Try to send a class C device its next message, through the gateway that last heard it best.

    Return the kind and the time of the device's next event: the downlink's end, or another turn.
    """
    device, session = state.devices[index], state.sessions[index]
    mac = state.macs[device["group"]]
    downlink, gateway = session["class_c_downlink"], session["gateway"]
    prepare(state, downlink, RX2, now_s + LEAD_S, OVERHEAD_BYTES + mac["downlink_bytes"])
    start_s, end_s = downlink["start_s"], downlink["end_s"]
    session["turns"] += 1
    free_s = allowed_s(state, gateway, state.windows[RX2], end_s - start_s)
    if start_s < free_s and is_measured(mac, now_s):
        state.status[0]["held_back"] += 1
    free_s = max(free_s, session["held_until_s"])
    if start_s < free_s or is_booked(state, gateway, start_s, end_s):
        wait_s = _SCHEDULER_S * uniform(session["key"], session["turns"])
        return CLASS_C_TURN, max(free_s, now_s) + wait_s
    downlink["gateway"], downlink["key"] = gateway, derive(session["key"], session["turns"])
    downlink["due_s"] = _take_message(session, mac, downlink)
    if is_measured(mac, start_s):
        _count_at_gateway(state, downlink, _TO_CLASS_C)
    transmit(state, device, downlink, now_s)
    return CLASS_C_END, end_s


@inlined
def end_downlink(state: State, index: int, class_c: bool) -> int:
    """Judge the reply or the `class_c` downlink to device `index`, and return its outcome.

    A device misses a class C downlink that overlaps its own uplink or receive windows.
    """
    session = state.sessions[index]
    downlink = session["class_c_downlink"] if class_c else session["reply"]
    if class_c and session["busy_until_s"] > downlink["start_s"]:
        outcome = DEVICE_BUSY
    else:
        outcome = receive(state, state.devices[index], downlink)
    _count_message(state, index, downlink, outcome)
    return outcome


@inlined
def _take_message(session: Record, mac: Record, downlink: Record) -> float:
    """Take the application's first message from the queue, and return when it fell due.

    Return NaN instead if its downlink starts outside the measured time, and so is not counted.
    """
    due_s = session["due_s"] if is_measured(mac, downlink["start_s"]) else math.nan
    next_downlink(session, mac)
    return due_s


@inlined
def _count_at_gateway(state: State, downlink: Record, slot: int) -> None:
    gateway = state.gateways[downlink["gateway"]]
    gateway["downlinks"][slot] += 1
    gateway["transmit_s"] += downlink["end_s"] - downlink["start_s"]


@inlined
def _count_message(state: State, index: int, downlink: Record, outcome: int) -> None:
    """Count the outcome of the application's message in a downlink, if it has a counted one."""
    if not math.isnan(downlink["due_s"]):
        state.sessions[index]["outcomes"][outcome] += 1
        if outcome == ARRIVED:
            delivery = state.deliveries[state.status[0]["deliveries"]]
            delivery["device"], delivery["delay_s"] = index, downlink["end_s"] - downlink["due_s"]
            state.status[0]["deliveries"] += 1
