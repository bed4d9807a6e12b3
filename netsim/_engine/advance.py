"""The compiled loop: wake the built-in devices in time order, and replay their frames later."""

import math

from netsim._engine.device.mac import needs_feedback, wake
from netsim._engine.event_heap import event_order, kind_and_subject, push, replace_first
from netsim._engine.frame_log import LOOK_AHEAD_S, at, has_space
from netsim._engine.gateway.radios import begin_frame, end_stage, merge_outcomes
from netsim._engine.gateway.verdicts import stage_end_s
from netsim._engine.records import CLASS_C_END, CLASS_C_TURN, REPLY_END, WHOLE, State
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
    """Wake every built-in device that is due before `until_s`, and return DONE.

    Frames are replayed only when a device must know of a reply, when the log is full, or at the end
    if `replay_all` is set. Any other result than DONE says what Python must do before it calls
    again: get verdicts from its models, make space in the log, or collect the deliveries.
    """
    status, next_wake = state.status[0], state.wakes[0]
    while True:
        waking = next_wake["time_s"] < until_s
        now_s, index = min(next_wake["time_s"], until_s), next_wake["order"]
        device = state.devices[index]
        log_full, must_replay = False, replay_all
        if waking:
            mac = state.macs[device["group"]]
            log_full = not has_space(state, device)
            must_replay = log_full or needs_feedback(device, mac, status["replayed_s"])
        replay_until_s = now_s - LOOK_AHEAD_S
        if must_replay and status["replayed_s"] < replay_until_s:
            if status["judged_s"] < replay_until_s:
                status["judge_until_s"] = replay_until_s
                return NEEDS_VERDICTS
            if not _replay(state, replay_until_s):
                return DELIVERIES_FULL
        if log_full:
            return LOG_FULL
        if not waking:
            return DONE
        replace_first(state.wakes, state.wakes.size, wake(state, index, now_s), index)


@inlined
def _replay(state: State, until_s: float) -> bool:
    """Handle the frames' starts and the events before `until_s`, in time order.

    The starts come from the log, which is already in that order, and the events from their heap.
    Return False if it had to stop early because `deliveries` is full.
    """
    status, events = state.status[0], state.events
    while status["deliveries"] < state.deliveries.size:
        event_s = events[0]["time_s"] if status["events"] else math.inf
        serial = status["first_unstarted"]
        frame = at(state.frames, serial)
        if serial < status["next_frame"] and frame["start_s"] < min(event_s, until_s):
            stage = begin_frame(state, frame)
            push(events, status["events"], stage_end_s(frame, stage), event_order(stage, serial))
            status["first_unstarted"] += 1
            status["events"] += 1
            begin_uplink(state, frame)
        elif event_s < until_s:
            kind, subject = kind_and_subject(events[0]["order"])
            next_kind, time_s = _handle(state, kind, subject, event_s)
            order = event_order(next_kind, subject)
            if time_s == math.inf:  # The frame has no more events, so the heap's last moves up.
                at(state.frames, subject)["settled"] = True
                status["events"] -= 1
                last = events[status["events"]]
                time_s, order = last["time_s"], last["order"]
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
def _handle(state: State, kind: int, subject: int, now_s: float) -> tuple[int, float]:
    """Handle one event, and return the kind and the time of its subject's next.

    The subject is a frame's serial number or, for class C, a device. The time is infinite if the
    frame has no more events.
    """
    if kind >= REPLY_END:
        return _handle_downlink(state, kind, subject, now_s)
    frame = at(state.frames, subject)
    next_stage = end_stage(state, frame, kind, now_s)
    if kind != WHOLE:
        return next_stage, stage_end_s(frame, next_stage)
    merge_outcomes(state, frame)
    return REPLY_END, answer_uplink(state, frame)


@optional
def _handle_downlink(state: State, kind: int, subject: int, now_s: float) -> tuple[int, float]:
    """Do as `_handle` does, for the events of downlinks."""
    if kind == CLASS_C_TURN:
        return take_turn(state, subject, now_s)
    # One call serves both kinds of end, since each call would be compiled in full.
    frame, class_c = at(state.frames, subject), kind == CLASS_C_END
    outcome = end_downlink(state, subject if class_c else frame["device"], class_c)
    if class_c:
        return CLASS_C_TURN, max(state.sessions[subject]["due_s"], now_s)
    end_reply(state, frame, outcome)
    return REPLY_END, math.inf
