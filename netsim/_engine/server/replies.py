"""The network server: it answers a frame that has ended, and sends to class C devices unasked."""

import math

import numpy as np

from netsim._engine.device.downlinks import (
    ARRIVED,
    BY_NOISE,
    DEVICE_BUSY,
    prepare,
    receive,
    transmit,
)
from netsim._engine.device.traffic import is_measured, next_downlink
from netsim._engine.draws import derive, uniform
from netsim._engine.event_heap import push
from netsim._engine.frame_log import at, reported_db
from netsim._engine.gateway.schedule import LEAD_S, allowed_s, is_booked
from netsim._engine.records import (
    CLASS_C_END,
    CLASS_C_TURN,
    DELIVERED,
    KIND_SHIFT,
    RAW,
    REPLY,
    RX2,
    UNHEARD,
    Record,
    State,
)
from netsim._engine.server import adr
from netsim._lorawan.regions import OVERHEAD_BYTES
from phymodel.runtime.compiled import call, inlined, optional

_COMMAND_BYTES = 5  # A LinkADRReq.
_CLASS_C = 2  # Its place in a gateway's `downlinks`.
_SCHEDULER_S = 1.0  # How often ChirpStack looks at its queues for class C.


@inlined
def begin_uplink(state: State, frame: Record) -> None:
    """Its device misses class C downlinks until the frame's windows have closed."""
    if state.sessions.size:
        windows_s = state.macs[0]["windows_s"] * (frame["request"] != RAW)
        session = state.sessions[frame["device"]]
        session["busy_until_s"] = max(session["busy_until_s"], frame["end_s"] + windows_s)


@inlined
def answer_uplink(state: State, frame: Record) -> float:
    """Answer if there is cause, and say when that reply can be judged: never, if none is heard.

    It starts at least 1 s after its uplink ends, so it is booked before any frame that it deafens
    is replayed, and before its device can need to know of it.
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
    return _answer(state, frame, device, rx1)


@optional
def _answer(state: State, frame: Record, device: Record, rx1: int) -> float:
    """`answer_uplink`, for a delivered frame of a device that has a session."""
    mac, rules = state.macs[device["group"]], state.rules[0]
    session = state.sessions[frame["device"]]
    if frame["earlier_outcome"] == DELIVERED and not (
        mac["request"] == REPLY and rules["answer_repeats"]
    ):
        return math.inf
    adr.assign(session["command"], frame)
    if mac["adr"]:
        adr.remember(frame, session)
        if rules["adr_rule"]:
            call(rules["adr_rule"], (np.int64(frame["device"]),))
        else:
            adr.decide(session, device, mac, rules)
    return _reply(state, frame, device, session, rx1)


@optional
def _note_heard(state: State, frame: Record) -> None:
    """The server learns which gateway reaches the device. Class C has no turns until it knows."""
    index, status = int(frame["device"]), state.status[0]
    session, mac = state.sessions[index], state.macs[state.devices[index]["group"]]
    if session["gateway"] == UNHEARD and mac["class_c"] and session["due_s"] < math.inf:
        # It sorts after the frame's own event, which so stays first in the heap.
        turn_s = max(session["due_s"], frame["end_s"])
        push(state.events, status["events"], turn_s, CLASS_C_TURN << KIND_SHIFT | index)
        status["events"] += 1
    session["gateway"], session["held_until_s"] = frame["gateway"], session["busy_until_s"]


@inlined
def _reply(state: State, frame: Record, device: Record, session: Record, rx1: int) -> float:
    """In the first window that has a gateway: an ACK, a command, and a message that fits."""
    mac, reply, now_s = state.macs[device["group"]], session["reply"], frame["end_s"]
    command_bytes = _COMMAND_BYTES * adr.differs(session["command"], frame)
    waiting = session["due_s"] <= now_s and not mac["class_c"]
    for number in range(2):
        window = RX2 if number else rx1
        spare_bytes = state.windows[window]["largest_bytes"] - command_bytes
        carries = waiting and mac["downlink_bytes"] <= spare_bytes
        if not (carries or command_bytes or frame["request"] == REPLY):
            continue
        # With no message, a frame has no port either.
        phy_bytes = OVERHEAD_BYTES + command_bytes + (mac["downlink_bytes"] if carries else -1)
        prepare(state, reply, window, now_s + state.rules[0]["rx1_delay_s"] + number, phy_bytes)
        reply["gateway"], reply["key"] = _sender(state, frame, reply), frame["key"]
        if reply["gateway"] < 0:
            continue
        frame["reply_sent"] = True
        reply["due_s"] = _take_message(session, mac, reply) if carries else math.nan
        _count_at_gateway(state, reply, number, frame["counted"])
        if not transmit(state, device, reply, now_s):
            _count_message(state, frame["device"], reply, BY_NOISE)
            return math.inf
        # The device listens to its end. By `feedback_s` all that can meet it has been booked.
        frame["window"], device["feedback_s"] = number + 1, reply["end_s"] - LEAD_S
        frame["listen_s"] += reply["end_s"] - reply["start_s"] - state.windows[window]["empty_s"]
        device["windows_end_s"] = max(device["windows_end_s"], reply["end_s"])
        device["free_s"] = max(device["free_s"], reply["end_s"])
        session["busy_until_s"] = session["held_until_s"] = device["windows_end_s"]
        return device["feedback_s"]
    return math.inf


@inlined
def _sender(state: State, frame: Record, reply: Record) -> int:
    """The strongest gateway that decoded the uplink and is free to answer, or −1."""
    best, best_db, held_back = -1, -math.inf, False
    start_s, end_s, window = reply["start_s"], reply["end_s"], state.windows[reply["window"]]
    for serial in range(frame["first_signal"], frame["first_signal"] + frame["signals"]):
        signal = at(state.signals, serial)
        if signal["state"] == DELIVERED and reported_db(state, signal) > best_db:
            if start_s < allowed_s(state, signal["gateway"], window, end_s - start_s):
                held_back = True
            elif not is_booked(state, signal["gateway"], start_s, end_s):
                best, best_db = signal["gateway"], reported_db(state, signal)
    state.status[0]["held_back"] += held_back and best < 0 and frame["counted"]
    return best


@inlined
def end_reply(state: State, frame: Record, outcome: int) -> None:
    """A reply that arrives ends the repeats and brings its command. After RX1 it spares RX2."""
    device, session = state.devices[frame["device"]], state.sessions[frame["device"]]
    if outcome != ARRIVED:
        frame["window"] = 0
        return
    frame["listen_s"] -= state.windows[RX2]["empty_s"] * (frame["window"] == 1)
    device["replied"], device["adr_ack_count"] = True, 0
    if adr.differs(session["command"], frame):
        adr.assign(device, session["command"])


@inlined
def take_turn(state: State, index: int, now_s: float) -> tuple[int, float]:
    """Try to send a class C device its next message, through the gateway that last heard it best.

    Give the next event.
    """
    device, session = state.devices[index], state.sessions[index]
    mac, downlink, gateway = (
        state.macs[device["group"]],
        session["class_c_downlink"],
        session["gateway"],
    )
    prepare(state, downlink, RX2, now_s + LEAD_S, OVERHEAD_BYTES + mac["downlink_bytes"])
    start_s, end_s = downlink["start_s"], downlink["end_s"]
    session["turns"] += 1
    open_s = allowed_s(state, gateway, state.windows[RX2], end_s - start_s)
    state.status[0]["held_back"] += start_s < open_s and is_measured(mac, now_s)
    open_s = max(open_s, session["held_until_s"])
    if start_s < open_s or is_booked(state, gateway, start_s, end_s):
        wait_s = _SCHEDULER_S * uniform(session["key"], session["turns"])
        return CLASS_C_TURN, max(open_s, now_s) + wait_s
    downlink["gateway"], downlink["key"] = gateway, derive(session["key"], session["turns"])
    downlink["due_s"] = _take_message(session, mac, downlink)
    _count_at_gateway(state, downlink, _CLASS_C, is_measured(mac, start_s))
    transmit(state, device, downlink, now_s)
    return CLASS_C_END, end_s


@inlined
def end_downlink(state: State, index: int, unprompted: bool) -> int:
    """Judge a device's downlink. It misses an unprompted one from its own uplink until RX2."""
    session = state.sessions[index]
    downlink = session["class_c_downlink"] if unprompted else session["reply"]
    outcome = DEVICE_BUSY
    if not unprompted or session["busy_until_s"] <= downlink["start_s"]:
        outcome = receive(state, state.devices[index], downlink)
    _count_message(state, index, downlink, outcome)
    return outcome


@inlined
def _take_message(session: Record, mac: Record, downlink: Record) -> float:
    """When it fell due, or NaN if its downlink starts outside the measured time."""
    due_s = session["due_s"] if is_measured(mac, downlink["start_s"]) else math.nan
    next_downlink(session, mac)
    return due_s


@inlined
def _count_at_gateway(state: State, downlink: Record, place: int, counted: bool) -> None:
    gateway = state.gateways[downlink["gateway"]]
    gateway["downlinks"][place] += counted
    gateway["transmit_s"] += counted * (downlink["end_s"] - downlink["start_s"])


@inlined
def _count_message(state: State, index: int, downlink: Record, outcome: int) -> None:
    if not math.isnan(downlink["due_s"]):
        state.sessions[index]["outcomes"][outcome] += 1
        if outcome == ARRIVED:
            delivery = state.deliveries[state.status[0]["deliveries"]]
            delivery["device"], delivery["delay_s"] = index, downlink["end_s"] - downlink["due_s"]
            state.status[0]["deliveries"] += 1
