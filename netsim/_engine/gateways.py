"""Gateways in time order: their locks and their demodulators.

The rule is that of `phymodel.GatewayRadio`.
"""

import math

from netsim._engine.log import at
from netsim._engine.records import (
    DELIVERED,
    GATEWAY_TRANSMITTING,
    HEADER,
    NO_DEMODULATOR,
    OUT_OF_RANGE,
    PREAMBLE,
    RECEIVER_BUSY,
    WHOLE,
    Record,
    State,
)
from netsim._engine.schedule import is_deafened
from netsim._engine.verdicts import verdict
from phymodel.gateway import BUSY, contend, hold
from phymodel.runtime.compiled import inlined

# While a frame is on the air, a link's `state` is a loss, or that the preamble has yet to end, or
# FOLLOWED plus the pool of its demodulator.
_SOUGHT, _FOLLOWED = 7, 8
_ANY_SF_POOL, _EXTRA_POOL, _WIDE_POOL = range(3)
_EXTRA_POOL_MAX_SF = 10
_NARROW_HZ = 125e3


@inlined
def begin_frame(state: State, frame: Record) -> int:
    """A gateway that is told where frames are takes a demodulator now. Give the next stage."""
    stage = WHOLE
    for serial in range(frame["first_link"], frame["first_link"] + frame["links"]):
        link = at(state.links, serial)
        gateway = state.gateways[link["gateway"]]
        if link["snr_db"] < gateway["floor_db"][frame["sf"]]:
            link["state"] = OUT_OF_RANGE
        elif is_deafened(state, link["gateway"], frame["start_s"], frame["start_s"]):
            link["state"] = GATEWAY_TRANSMITTING
        elif gateway["searches"]:
            link["state"], stage = _SOUGHT, PREAMBLE
        else:
            link["state"] = _take_demodulator(state, gateway, frame)
    return stage


@inlined
def pass_stage(state: State, frame: Record, stage: int, now_s: float) -> int:
    """The frame's preamble, its header or the whole of it has ended. Give the next stage."""
    following = WHOLE
    for serial in range(frame["first_link"], frame["first_link"] + frame["links"]):
        link = at(state.links, serial)
        gateway = state.gateways[link["gateway"]]
        if link["state"] < _SOUGHT or not (stage == WHOLE or gateway["searches"]):
            continue
        lock = state.ears[link["gateway"], frame["channel"]]["locks"][frame["sf"] - 7]
        if is_deafened(state, link["gateway"], frame["start_s"], now_s):
            link["state"] = GATEWAY_TRANSMITTING
        elif gateway["locks"] and _is_shut_out(gateway, lock, frame, link, now_s):
            link["state"] = RECEIVER_BUSY
        else:
            outcome = verdict(state, frame, serial, stage)
            if stage == PREAMBLE and outcome == DELIVERED:
                link["state"], following = _acquire(state, lock, frame, link, now_s), HEADER
            elif stage == PREAMBLE:
                link["state"] = outcome
            elif stage == WHOLE or outcome != DELIVERED:
                gateway["busy"][link["state"] - _FOLLOWED] -= 1
                link["state"] = outcome
                if gateway["locks"]:
                    lock["free_s"] = now_s
    return following


@inlined
def _is_shut_out(gateway: Record, lock: Record, frame: Record, link: Record, now_s: float) -> bool:
    """Whether the lock is another frame's. One that took it over took the demodulator too."""
    if link["state"] != _SOUGHT:
        return lock["holder"] != frame["key"]
    if lock["start_s"] < gateway["deaf_until_s"]:
        lock["free_s"] = -math.inf  # A downlink has interrupted its holder.
    takeover = gateway["takeover_symbols"]
    return (
        contend(lock, frame["start_s"], now_s, frame["symbol_s"], link["snr_db"], takeover) == BUSY
    )


@inlined
def _acquire(state: State, lock: Record, frame: Record, link: Record, now_s: float) -> int:
    """The link's state, now that its preamble has been found."""
    gateway = state.gateways[link["gateway"]]
    taken_over = gateway["locks"] and lock["free_s"] > now_s
    followed = lock["demodulator"] if taken_over else _take_demodulator(state, gateway, frame)
    if gateway["locks"] and followed != NO_DEMODULATOR:
        hold(lock, frame["key"], frame["start_s"], frame["end_s"], link["snr_db"])
        lock["demodulator"] = followed
    return followed


@inlined
def _take_demodulator(state: State, gateway: Record, frame: Record) -> int:
    busy, pools = gateway["busy"], gateway["demodulators"]
    extra = frame["sf"] <= _EXTRA_POOL_MAX_SF and busy[_EXTRA_POOL] < pools[_EXTRA_POOL]
    pool = _EXTRA_POOL if extra else _ANY_SF_POOL
    if state.channels[frame["channel"]]["bandwidth_hz"] > _NARROW_HZ:
        pool = _WIDE_POOL
    if busy[pool] >= pools[pool]:
        return NO_DEMODULATOR
    busy[pool] += 1
    return _FOLLOWED + pool


@inlined
def merge_outcomes(state: State, frame: Record) -> None:
    """Count each gateway's outcome, and merge them into the frame's.

    The frame's gateway is the strongest that decoded it, or else that detected it, or else of all.
    """
    best, best_rank, copies = at(state.links, frame["first_link"]), -1, 0
    for serial in range(frame["first_link"], frame["first_link"] + frame["links"]):
        link = at(state.links, serial)
        if link["state"] != OUT_OF_RANGE:
            state.gateways[link["gateway"]]["outcomes"][link["state"]] += frame["counted"]
        copies += link["state"] == DELIVERED
        rank = int(link["state"] == DELIVERED) + int(link["state"] != OUT_OF_RANGE)
        if rank > best_rank or (rank == best_rank and link["snr_db"] > best["snr_db"]):
            best, best_rank = link, rank
    state.gateways[best["gateway"]]["exclusive"] += frame["counted"] and copies == 1
    frame["outcome"], frame["gateway"] = best["state"], best["gateway"]
    frame["snr_db"], frame["copies"] = best["snr_db"], copies
