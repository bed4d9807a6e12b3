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
def catch_up(state: State, index: int, now_s: float) -> None:
    """Tell the gateway's radio of the downlinks that have begun."""
    if state.gateways[index]["next_booking_s"] < now_s:
        _catch_up(state, index, now_s)


@optional
def _catch_up(state: State, index: int, now_s: float) -> None:
    _start_downlinks(state.gateways[index], state.bookings[index], now_s)


@inlined
def allowed_s(state: State, index: int, window: Record, airtime_s: float) -> float:
    """From when the duty cycle lets the gateway send for so long."""
    if state.rules[0]["budget"]:
        return earliest_start_s(
            state.gateway_budgets[index, window["band"]], window["duty"], airtime_s
        )
    return state.gateways[index]["band_free_s"][window["band"]]


@inlined
def is_booked(state: State, index: int, start_s: float, end_s: float) -> bool:
    booked = False
    for slot in range(state.gateways[index]["bookings"]):
        booking = state.bookings[index, slot]
        booked |= start_s < booking["end_s"] and end_s > booking["start_s"]
    return booked


@inlined
def book(state: State, downlink: Record, now_s: float) -> None:
    index, start_s, end_s = downlink["gateway"], downlink["start_s"], downlink["end_s"]
    gateway, window = state.gateways[index], state.windows[downlink["window"]]
    catch_up(state, index, now_s)  # This clears old bookings where no uplink does.
    booking = state.bookings[index, gateway["bookings"]]
    booking["start_s"], booking["end_s"], booking["window"] = start_s, end_s, downlink["window"]
    gateway["bookings"] += 1
    gateway["next_booking_s"] = min(gateway["next_booking_s"], start_s)
    if state.rules[0]["budget"]:
        spend(state.gateway_budgets[index, window["band"]], start_s, end_s)
    elif window["duty"] < 1:
        gateway["band_free_s"][window["band"]] = start_s + (end_s - start_s) / window["duty"]


@subroutine
def _start_downlinks(gateway: Record, bookings: Records, now_s: float) -> None:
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
