"""How long a queue is in its steady state, and the queues of class C at their gateways."""

import math

import numpy as np

import phymodel
from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.draws import derive, uniform
from netsim._engine.gateway.schedule import LEAD_S
from netsim._engine.records import UNHEARD, Record, Records
from netsim._lorawan.regions import OVERHEAD_BYTES
from phymodel.runtime.compiled import subroutine, uncompiled

FULL_LOAD = 0.999
"""From this load a queue counts as having no steady length."""

_SHARED_QUEUE = -(2**46)  # Under a device's key, below those of `draws`.
_SPARE_TURNS = 4
_TURNS_DRAWN = 64  # The sum of more is near enough to its mean.


@subroutine
def backlog_s(key: int, load: float, turn_s: float, poisson: bool) -> float:
    """A draw of the wait in a queue of Poisson arrivals, which lets one go each turn.

    By Pollaczek and Khinchine, it is what is left of a geometric number of turns. Those take
    `turn_s`, or that on average if they are `poisson`. A full queue gets enough not to fall idle.
    """
    turns = _SPARE_TURNS
    if load < FULL_LOAD:
        turns = int(math.log(uniform(key, 0)) / math.log(load))
    total = max(turns - _TURNS_DRAWN, 0) * (1.0 if poisson else 0.5)
    for turn in range(min(turns, _TURNS_DRAWN)):
        draw = uniform(key, 1 + turn)
        total += -math.log(draw) if poisson else draw
    return total * turn_s


def share_gateways(
    devices: Records, sessions: Records, macs: Records, rx2: Record, budget: bool
) -> None:
    """Write since when class C messages have been waiting.

    The devices of one gateway share a queue, whose turns the duty cycle of RX2 sets.
    """
    rates = (macs["class_c"] / macs["downlink_period_s"])[devices["group"]]
    sessions["due_s"][rates > 0] = 0.0
    own = np.flatnonzero((rates > 0) & (sessions["gateway"] != UNHEARD))
    gateways, firsts, places = np.unique(sessions["gateway"][own], True, True)
    budget &= rx2["duty"] < 1
    airtimes_s = phymodel.airtime(
        sf=rx2["sf"],
        phy_bytes=OVERHEAD_BYTES + macs["downlink_bytes"],
        bandwidth_hz=round(2 ** rx2["sf"] / rx2["symbol_s"]),
        crc=False,
    )
    duty = rx2["duty"] * HOUR_S / (HOUR_S + budget * SLOT_S)
    turns_s = np.maximum(airtimes_s / duty, airtimes_s + LEAD_S)
    loads = np.bincount(places, (rates * turns_s[devices["group"]])[own])
    mean_turns_s = loads / np.bincount(places, rates[own])
    waits_s, left_s = np.zeros((2, gateways.size))
    for place, key in enumerate(devices["key"][own[firsts]]):
        waits_s[place], left_s[place] = _gateways_turn(key, loads[place], mean_turns_s[place])
    if budget:  # What is left of the hour's airtime has served so much at once.
        waits_s = np.maximum(waits_s - np.maximum(1 - loads, 0) * HOUR_S, 0)
    sessions["due_s"][own] = -waits_s[places]
    sessions["held_until_s"][own] = (left_s * (waits_s > 0))[places]


@uncompiled
def _gateways_turn(device_key: int, load: float, turn_s: float) -> tuple[float, float]:
    """Its backlog, and what is left of its turn, without which all gateways would start in step."""
    key = derive(device_key, _SHARED_QUEUE)
    return backlog_s(key, load, turn_s, False), (1 - uniform(key, 1)) * turn_s
