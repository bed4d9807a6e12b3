"""The engine's loop: wake the built-in devices in time order, and replay the air behind them."""

import math

from netsim._engine.device.mac import is_listening, wake
from netsim._engine.event_heap import push, replace_first
from netsim._engine.frame_log import LOOK_AHEAD_S, at, has_space
from netsim._engine.gateway.radios import begin_frame, merge_outcomes, pass_stage
from netsim._engine.gateway.verdicts import stage_end_s
from netsim._engine.records import (
    CLASS_C_END,
    CLASS_C_TURN,
    KIND_SHIFT,
    REPLY_END,
    WHOLE,
    State,
)
from netsim._engine.server.replies import (
    answer_uplink,
    begin_uplink,
    end_downlink,
    end_reply,
    take_turn,
)
from phymodel.runtime.compiled import inlined, lean_kernel, optional

DONE, NEEDS_VERDICTS, LOG_FULL, DELIVERIES_FULL = range(4)


@lean_kernel
def advance(state: State, until_s: float, replay_all: bool) -> int:
    """Wake every built-in device that is due before `until_s`.

    The air is replayed only when a device must know of a reply, when the log is full, or at the end
    with `replay_all`. Unless it is DONE, see to what it needs and call it again.
    """
    status, first = state.status[0], state.wakes[0]
    while True:
        now_s, index = min(first["time_s"], until_s), first["order"]
        device, waking = state.devices[index], first["time_s"] < until_s
        full = waking and not has_space(state, device)
        waits = is_listening(device, state.macs[device["group"]], status["replayed_s"])
        replay_s = now_s - LOOK_AHEAD_S
        if (full or (waits if waking else replay_all)) and status["replayed_s"] < replay_s:
            if status["judged_s"] < replay_s:
                status["judge_until_s"] = replay_s
                return NEEDS_VERDICTS
            if not _replay(state, replay_s):
                return DELIVERIES_FULL
        if full or not waking:
            return LOG_FULL if full else DONE
        replace_first(state.wakes, state.wakes.size, wake(state, index, now_s), index)


@inlined
def _replay(state: State, until_s: float) -> bool:
    """Go through every start and event before then, or give False once `deliveries` is full."""
    status, events = state.status[0], state.events
    while status["deliveries"] < state.deliveries.size:
        now_s = events[0]["time_s"] if status["events"] else math.inf
        serial = status["first_unstarted"]
        if serial < status["next_frame"] and at(state.frames, serial)["start_s"] < min(
            now_s, until_s
        ):
            frame = at(state.frames, serial)
            stage = begin_frame(state, frame)
            push(events, status["events"], stage_end_s(frame, stage), stage << KIND_SHIFT | serial)
            status["first_unstarted"] += 1
            status["events"] += 1
            begin_uplink(state, frame)
        elif now_s < until_s:
            serial = events[0]["order"] % (1 << KIND_SHIFT)
            kind, time_s = _follow(state, events[0]["order"] >> KIND_SHIFT, serial, now_s)
            order = kind << KIND_SHIFT | serial
            if time_s == math.inf:
                at(state.frames, serial)["settled"] = True
                status["events"] -= 1
                time_s, order = (
                    events[status["events"]]["time_s"],
                    events[status["events"]]["order"],
                )
            replace_first(events, status["events"], time_s, order)
        else:
            status["replayed_s"] = until_s
            while status["first_unsettled"] < status["next_frame"]:
                if not at(state.frames, status["first_unsettled"])["settled"]:
                    break
                status["first_unsettled"] += 1
            return True
    return False


@inlined
def _follow(state: State, kind: int, serial: int, now_s: float) -> tuple[int, float]:
    """Handle an event of a frame or of a class C device, and give the one that follows it."""
    if kind > WHOLE:
        return _follow_downlink(state, kind, serial, now_s)
    frame = at(state.frames, serial)
    stage = pass_stage(state, frame, kind, now_s)
    if kind != WHOLE:
        return stage, stage_end_s(frame, stage)
    merge_outcomes(state, frame)
    return REPLY_END, answer_uplink(state, frame)


@optional
def _follow_downlink(state: State, kind: int, serial: int, now_s: float) -> tuple[int, float]:
    if kind == CLASS_C_TURN:
        return take_turn(state, serial, now_s)
    frame, unprompted = at(state.frames, serial), kind == CLASS_C_END
    outcome = end_downlink(state, serial if unprompted else frame["device"], unprompted)
    if unprompted:
        return CLASS_C_TURN, max(state.sessions[serial]["due_s"], now_s)
    end_reply(state, frame, outcome)
    return REPLY_END, math.inf
