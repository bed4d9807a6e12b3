"""The engine's loop: wake the built-in devices in time order, and replay the air behind them."""

import math

from netsim._engine.gateways import begin_frame, merge_outcomes, pass_stage
from netsim._engine.log import LOOK_AHEAD_S, at, has_room
from netsim._engine.mac import is_listening, wake
from netsim._engine.queues import push, replace_first
from netsim._engine.records import NO_OUTCOME, WHOLE, State
from netsim._engine.server import serve
from netsim._engine.verdicts import stage_end_s
from phymodel.runtime.compiled import inlined, lean_kernel

DONE, NEEDS_ANSWERS, NEEDS_ROOM = range(3)

_STAGE_SHIFT = 60  # An event's `order` is its stage, and then its frame.


@lean_kernel
def advance(state: State, until_s: float, replay_all: bool) -> int:
    """Wake every built-in device that is due before `until_s`.

    The air is replayed only when a device must know of a reply, when the log is full, or at the end
    with `replay_all`. Unless it is DONE, see to what it needs and call it again.
    """
    clock, first = state.clock[0], state.wakes[0]
    while True:
        now_s, index = min(first["time_s"], until_s), first["order"]
        device, waking = state.devices[index], first["time_s"] < until_s
        full = waking and not has_room(state, device)
        waits = is_listening(device, state.macs[device["group"]], clock["horizon_s"])
        if (full or (waits if waking else replay_all)) and clock[
            "horizon_s"
        ] < now_s - LOOK_AHEAD_S:
            if clock["answered_s"] < now_s - LOOK_AHEAD_S:
                clock["asked_s"] = now_s - LOOK_AHEAD_S
                return NEEDS_ANSWERS
            _replay(state, now_s - LOOK_AHEAD_S)
        if full or not waking:
            return NEEDS_ROOM if full else DONE
        replace_first(state.wakes, state.wakes.size, wake(state, index, now_s), index)


@inlined
def _replay(state: State, until_s: float) -> None:
    """Take the gateways through every start, and every end of a stage, that lies before then."""
    clock, events = state.clock[0], state.events
    while True:
        now_s = events[0]["time_s"] if clock["events"] else math.inf
        begins = clock["first_unbegun"] < clock["frames"]
        if begins and at(state.frames, clock["first_unbegun"])["start_s"] < min(now_s, until_s):
            serial = clock["first_unbegun"]
            frame = at(state.frames, serial)
            stage = begin_frame(state, frame)
            push(events, clock["events"], stage_end_s(frame, stage), stage << _STAGE_SHIFT | serial)
            clock["first_unbegun"] += 1
            clock["events"] += 1
            continue
        if now_s >= until_s:
            break
        passed, serial = (
            events[0]["order"] >> _STAGE_SHIFT,
            events[0]["order"] % (1 << _STAGE_SHIFT),
        )
        frame = at(state.frames, serial)
        stage = pass_stage(state, frame, passed, now_s)
        time_s, order = stage_end_s(frame, stage), stage << _STAGE_SHIFT | serial
        if passed == WHOLE:
            merge_outcomes(state, frame)
            serve(state, frame)
            clock["events"] -= 1
            time_s, order = events[clock["events"]]["time_s"], events[clock["events"]]["order"]
        replace_first(events, clock["events"], time_s, order)

    clock["horizon_s"] = until_s
    while clock["first_open"] < clock["frames"]:
        if at(state.frames, clock["first_open"])["outcome"] == NO_OUTCOME:
            break
        clock["first_open"] += 1
