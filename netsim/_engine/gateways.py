"""Gateways in time order: their demodulators, and their deafness while they transmit."""

import math
from typing import Any

from numpy.typing import NDArray

from netsim._engine.records import (
    DELIVERED,
    GATEWAY_TRANSMITTING,
    NO_DEMODULATOR,
    OUT_OF_RANGE,
    Record,
    Records,
)
from phymodel.runtime.compiled import lean_kernel

# While a frame is on the air, its state at a gateway is a loss, or LOCKED plus the pool it is in.
_LOCKED = 8
_ANY_SF_POOL, _EXTRA_POOL = range(2)
_EXTRA_POOL_MAX_SF = 10


@lean_kernel
def begin_frame(
    frame: Record, gateways: Records, snr_db: NDArray[Any], states: NDArray[Any]
) -> None:
    """Each gateway that detects the preamble gives the frame a demodulator, if it can."""
    for index in range(gateways.size):
        gateway = gateways[index]
        if snr_db[index] < gateway["floor_db"][frame["sf"]]:
            states[index] = OUT_OF_RANGE
            continue
        _start_downlinks(gateway, frame["start_s"])
        busy, pools = gateway["busy"], gateway["demodulators"]
        extra = frame["sf"] <= _EXTRA_POOL_MAX_SF and busy[_EXTRA_POOL] < pools[_EXTRA_POOL]
        pool = _EXTRA_POOL if extra else _ANY_SF_POOL
        if gateway["deaf_until_s"] > frame["start_s"]:
            states[index] = GATEWAY_TRANSMITTING
        elif busy[pool] < pools[pool]:
            busy[pool] += 1
            states[index] = _LOCKED + pool
        else:
            states[index] = NO_DEMODULATOR


@lean_kernel
def end_frame(
    frame: Record,
    gateways: Records,
    snr_db: NDArray[Any],
    verdicts: NDArray[Any],
    states: NDArray[Any],
) -> None:
    """Turn `states` into each gateway's outcome, and merge them into the frame's.

    The frame's gateway is the strongest that decoded it, or else that detected it, or else of all.
    """
    best, best_rank, copies = 0, -1, 0
    for index in range(gateways.size):
        gateway = gateways[index]
        if states[index] >= _LOCKED:
            _start_downlinks(gateway, frame["end_s"])
            if gateway["deaf_until_s"] > frame["start_s"]:
                states[index] = GATEWAY_TRANSMITTING
            else:
                gateway["busy"][states[index] - _LOCKED] -= 1
                states[index] = verdicts[index]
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
