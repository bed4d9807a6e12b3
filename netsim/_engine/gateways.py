"""Gateways in time order: their locks and demodulators, and their deafness while they transmit.

The rule is that of `phymodel.GatewayRadio`.
"""

import math
from typing import Any

from numpy.typing import NDArray

from netsim._engine.records import (
    DELIVERED,
    GATEWAY_TRANSMITTING,
    NO_DEMODULATOR,
    OUT_OF_RANGE,
    RECEIVER_BUSY,
    Record,
    Records,
)
from phymodel.gateway import BUSY, Stage, contend, hold
from phymodel.runtime.compiled import inlined, lean_kernel

# While a frame is on the air, its state at a gateway is a loss, or that its preamble has yet to
# end, or FOLLOWED plus the pool of its demodulator.
_SOUGHT, _FOLLOWED = 7, 8
_ANY_SF_POOL, _EXTRA_POOL = range(2)
_EXTRA_POOL_MAX_SF = 10


@lean_kernel
def begin_frame(
    frame: Record, gateways: Records, snr_db: NDArray[Any], states: NDArray[Any]
) -> None:
    """A gateway that is told where frames are gives this one a demodulator now, if it can."""
    for index in range(gateways.size):
        gateway = gateways[index]
        if snr_db[index] < gateway["floor_db"][frame["sf"]]:
            states[index] = OUT_OF_RANGE
        elif _is_deafened(gateway, frame["start_s"], frame["start_s"]):
            states[index] = GATEWAY_TRANSMITTING
        else:
            states[index] = _SOUGHT if gateway["searches"] else _take_demodulator(gateway, frame)


@lean_kernel
def pass_stage(
    frame: Record,
    event: Record,
    gateways: Records,
    locks: Records,
    snr_db: NDArray[Any],
    verdicts: NDArray[Any],
    states: NDArray[Any],
) -> None:
    """The frame's preamble, its header or the whole of it has ended, with these verdicts."""
    now_s, ended = event["time_s"], event["stage"] == Stage.FRAME.value
    for index in range(gateways.size):
        gateway, state, verdict = gateways[index], states[index], verdicts[index]
        if state < _SOUGHT or not (ended or gateway["searches"]):
            continue
        if _is_deafened(gateway, frame["start_s"], now_s):
            states[index] = GATEWAY_TRANSMITTING
        elif gateway["locks"]:
            lock = locks[index, frame["channel"], frame["sf"]]
            if state == _SOUGHT:
                states[index] = _acquire(gateway, lock, frame, now_s, snr_db[index], verdict)
            elif lock["holder"] != frame["key"]:
                states[index] = RECEIVER_BUSY  # It was taken over, and its demodulator with it.
            elif ended or verdict != DELIVERED:
                gateway["busy"][state - _FOLLOWED] -= 1
                states[index], lock["free_s"] = verdict, now_s
        elif state == _SOUGHT:
            states[index] = _take_demodulator(gateway, frame) if verdict == DELIVERED else verdict
        elif ended or verdict != DELIVERED:
            gateway["busy"][state - _FOLLOWED] -= 1
            states[index] = verdict


@inlined
def _acquire(
    gateway: Record, lock: Record, frame: Record, now_s: float, snr_db: float, verdict: int
) -> int:
    """The frame's state once its preamble has ended."""
    if lock["start_s"] < gateway["deaf_until_s"]:
        lock["free_s"] = -math.inf  # A downlink has interrupted its holder.
    start_s, takeover = frame["start_s"], gateway["takeover_symbols"]
    if contend(lock, start_s, now_s, frame["symbol_s"], snr_db, takeover) == BUSY:
        return RECEIVER_BUSY
    if verdict != DELIVERED:
        return verdict
    state = lock["demodulator"] if lock["free_s"] > now_s else _take_demodulator(gateway, frame)
    if state != NO_DEMODULATOR:
        hold(lock, frame["key"], start_s, frame["end_s"], snr_db)
        lock["demodulator"] = state
    return state


@inlined
def _take_demodulator(gateway: Record, frame: Record) -> int:
    busy, pools = gateway["busy"], gateway["demodulators"]
    extra = frame["sf"] <= _EXTRA_POOL_MAX_SF and busy[_EXTRA_POOL] < pools[_EXTRA_POOL]
    pool = _EXTRA_POOL if extra else _ANY_SF_POOL
    if busy[pool] >= pools[pool]:
        return NO_DEMODULATOR
    busy[pool] += 1
    return _FOLLOWED + pool


@inlined
def _is_deafened(gateway: Record, start_s: float, now_s: float) -> bool:
    """Whether it has transmitted at some time from `start_s` until now."""
    _start_downlinks(gateway, now_s)
    return gateway["deaf_until_s"] > start_s


@lean_kernel
def merge_outcomes(
    frame: Record, gateways: Records, snr_db: NDArray[Any], states: NDArray[Any]
) -> None:
    """Count each gateway's outcome, and merge them into the frame's.

    The frame's gateway is the strongest that decoded it, or else that detected it, or else of all.
    """
    best, best_rank, copies = 0, -1, 0
    for index in range(gateways.size):
        gateway = gateways[index]
        gateway["outcomes"][states[index]] += frame["counted"]
        copies += states[index] == DELIVERED
        rank = int(states[index] == DELIVERED) + int(states[index] != OUT_OF_RANGE)
        if rank > best_rank or (rank == best_rank and snr_db[index] > snr_db[best]):
            best, best_rank = index, rank
    gateways[best]["exclusive"] += frame["counted"] and copies == 1
    frame["outcome"] = states[best]
    frame["gateway"] = best
    frame["snr_db"] = snr_db[best]
    frame["copies"] = copies


@lean_kernel
def can_transmit(gateway: Record, band: int, start_s: float, end_s: float) -> bool:
    if start_s < gateway["deaf_until_s"] or start_s < gateway["band_free_s"][band]:
        return False
    for slot in range(gateway["bookings"]):
        if start_s < gateway["booked_end_s"][slot] and end_s > gateway["booked_start_s"][slot]:
            return False
    return True


@lean_kernel
def book(gateway: Record, window: Record, start_s: float, end_s: float) -> None:
    slot = gateway["bookings"]
    gateway["booked_start_s"][slot] = start_s
    gateway["booked_end_s"][slot] = end_s
    gateway["bookings"] += 1
    gateway["next_booking_s"] = min(gateway["next_booking_s"], start_s)
    if window["duty"] < 1:
        gateway["band_free_s"][window["band"]] = start_s + (end_s - start_s) / window["duty"]


@lean_kernel
def _start_downlinks(gateway: Record, now_s: float) -> None:
    """Catch up with the downlinks that have begun. Each ends all receptions in progress."""
    if gateway["next_booking_s"] >= now_s:
        return
    starts, ends = gateway["booked_start_s"], gateway["booked_end_s"]
    kept, next_s = 0, math.inf
    for slot in range(gateway["bookings"]):
        if starts[slot] < now_s:
            gateway["deaf_until_s"] = max(gateway["deaf_until_s"], ends[slot])
        else:
            next_s = min(next_s, starts[slot])
            starts[kept], ends[kept] = starts[slot], ends[slot]
            kept += 1
    gateway["bookings"], gateway["next_booking_s"] = kept, next_s
    gateway["busy"][_ANY_SF_POOL] = gateway["busy"][_EXTRA_POOL] = 0
