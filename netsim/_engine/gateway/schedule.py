"""When a gateway transmits: its bookings, its duty cycle, and its deafness meanwhile."""

import math

from netsim._engine.budget import earliest_start_s, spend
from netsim._engine.records import Record, Records, State
from phymodel.gateway import deafen
from phymodel.runtime.compiled import inlined, optional, subroutine

LEAD_S = 0.05
"""Every downlink is booked at least this long before it starts."""

LONGEST_DOWNLINK_S = 3.0
"""A booking is kept this long after its end, as it may have met a downlink that is yet to end."""


@inlined
def start_downlinks(state: State, index: int, now_s: float) -> None:
    """Deafen the radio of gateway `index` for each of its downlinks that has begun by now."""
    if state.gateways[index]["next_booking_s"] < now_s:
        _start_due_downlinks(state, index, now_s)


@optional
def _start_due_downlinks(state: State, index: int, now_s: float) -> None:
    """Do the work of `start_downlinks`, which a run with no downlinks need not compile."""
    _update_bookings(state.gateways[index], state.bookings[index], now_s)


@inlined
def allowed_s(state: State, index: int, window: Record, airtime_s: float) -> float:
    """Return from when the duty cycle lets gateway `index` send so long a frame in this window."""
    if state.rules[0]["budget"]:
        return earliest_start_s(
            state.gateway_budgets[index, window["band"]], window["duty"], airtime_s
        )
    return state.gateways[index]["band_free_s"][window["band"]]


@inlined
def is_booked(state: State, index: int, start_s: float, end_s: float) -> bool:
    """Whether gateway `index` is to transmit at any time from `start_s` to `end_s`."""
    for slot in range(state.gateways[index]["bookings"]):
        booking = state.bookings[index, slot]
        if start_s < booking["end_s"] and end_s > booking["start_s"]:
            return True
    return False


@inlined
def book(state: State, downlink: Record, now_s: float) -> None:
    """Add a downlink to its gateway's schedule, and charge it to the gateway's duty cycle."""
    index, start_s, end_s = downlink["gateway"], downlink["start_s"], downlink["end_s"]
    gateway, window = state.gateways[index], state.windows[downlink["window"]]
    start_downlinks(state, index, now_s)  # This clears old bookings if no uplink has done so.
    booking = state.bookings[index, gateway["bookings"]]
    booking["start_s"], booking["end_s"], booking["window"] = start_s, end_s, downlink["window"]
    gateway["bookings"] += 1
    gateway["next_booking_s"] = min(gateway["next_booking_s"], start_s)
    if state.rules[0]["budget"]:
        spend(state.gateway_budgets[index, window["band"]], start_s, end_s)
    elif window["duty"] < 1:
        gateway["band_free_s"][window["band"]] = start_s + (end_s - start_s) / window["duty"]


@subroutine
def _update_bookings(gateway: Record, bookings: Records, now_s: float) -> None:
    """Deafen the radio for the bookings that have begun, drop old ones, and find the next start."""
    kept, next_s = 0, math.inf
    for slot in range(gateway["bookings"]):
        booking = bookings[slot]
        if booking["start_s"] < now_s:
            deafen(gateway["radio"], booking["end_s"])
        else:
            next_s = min(next_s, booking["start_s"])
        if booking["end_s"] > now_s - LONGEST_DOWNLINK_S:
            bookings[kept] = booking
            kept += 1
    gateway["bookings"], gateway["next_booking_s"] = kept, next_s
