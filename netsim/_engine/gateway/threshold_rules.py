"""The threshold rules of other simulators. Each says whether the link `serial` is lost.

They know nothing of chirps or filters. A frame whose channel shares any band with the link's
counts with its own SF and all of its power, whatever its bandwidth.
"""

import math

from netsim._engine.frame_log import at
from netsim._engine.gateway.overlaps import NONE, first_overlap, next_overlap, sir_db
from netsim._engine.records import Record, Records
from netsim._lorawan.regions import MAX_SF, MIN_SF, NOMINAL_DB
from phymodel.runtime.compiled import inlined

_CAPTURE_DB = 6.0
_SPARE_PREAMBLE_SYMBOLS = 3
_LN_POWER_PER_DB = math.log(10) / 10


@inlined
def aloha(signals: Records, channels: Records, serial: int) -> bool:
    """Any overlap on the same SF loses the frame."""
    own = at(signals, serial)
    met = first_overlap(signals, channels, serial, own["end_s"])
    while met != NONE and not _collides(own, at(signals, met)):
        met = next_overlap(signals, channels, serial, met, own["end_s"])
    return met != NONE


@inlined
def capture(signals: Records, channels: Records, serial: int) -> bool:
    """LoRaSim's full rule, pair by pair.

    A pair is harmless if the older frame ends within the newer one's first three preamble symbols.
    Otherwise a frame survives only if it is 6 dB above the other.
    """
    own = at(signals, serial)
    met = first_overlap(signals, channels, serial, own["end_s"])
    while met != NONE:
        other = at(signals, met)
        if _collides(own, other) and sir_db(channels, own, other) < _CAPTURE_DB:
            older, newer = (other, own) if other["start_s"] < own["start_s"] else (own, other)
            symbol_s = (1 << newer["sf"]) / channels[newer["channel"]]["bandwidth_hz"]
            if older["end_s"] > newer["start_s"] + _SPARE_PREAMBLE_SYMBOLS * symbol_s:
                return True
        met = next_overlap(signals, channels, serial, met, own["end_s"])
    return False


@inlined
def energy_rule(signals: Records, channels: Records, serial: int, least_sir_db: Records) -> bool:
    """ns-3 lorawan's rule: each SF's interfering energy over the whole frame against a matrix."""
    own, sf = at(signals, serial), MIN_SF
    first = first_overlap(signals, channels, serial, own["end_s"])
    while sf <= MAX_SF:
        # Energy is in seconds at the most power that the matrix allows.
        met, energy_s, next_sf = first, 0.0, MAX_SF + 1
        while met != NONE:
            other = at(signals, met)
            if other["sf"] == sf:
                shared_s = min(other["end_s"], own["end_s"]) - max(other["start_s"], own["start_s"])
                excess_db = least_sir_db[own["sf"], sf] - sir_db(channels, own, other)
                energy_s += shared_s * math.exp(excess_db * _LN_POWER_PER_DB)
            elif other["sf"] > sf:
                next_sf = min(next_sf, other["sf"])
            met = next_overlap(signals, channels, serial, met, own["end_s"])
        if energy_s > own["end_s"] - own["start_s"]:
            return True
        sf = next_sf
    return False


@inlined
def _collides(own: Record, other: Record) -> bool:
    """An overlap on the same SF. As in LoRaSim, a frame under its sensitivity harms no other."""
    return other["sf"] == own["sf"] and other["snr_db"] >= NOMINAL_DB[other["sf"]]
