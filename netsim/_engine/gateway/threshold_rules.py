"""The threshold rules of other simulators. Each says whether the signal `serial` is lost.

They know nothing of chirps or filters. A frame whose channel shares any band with the wanted one
counts with its own SF and all of its power, whatever its bandwidth.
"""

import math

from netsim._engine.frame_log import at
from netsim._engine.gateway.overlaps import first_overlap, next_overlap, sir_db
from netsim._engine.records import NO_SIGNAL, Record, Records
from netsim._lorawan.regions import MAX_SF, MIN_SF, NOMINAL_DB
from phymodel.runtime.compiled import inlined

_CAPTURE_DB = 6.0
_SPARE_PREAMBLE_SYMBOLS = 3
_LN_POWER_PER_DB = math.log(10) / 10


@inlined
def lost_by_aloha(signals: Records, channels: Records, serial: int) -> bool:
    """Apply pure ALOHA: any overlap on the same SF loses the frame."""
    wanted = at(signals, serial)
    overlap = first_overlap(signals, channels, serial, wanted["end_s"])
    while overlap != NO_SIGNAL and not _collides(wanted, at(signals, overlap)):
        overlap = next_overlap(signals, channels, serial, overlap, wanted["end_s"])
    return overlap != NO_SIGNAL


@inlined
def lost_by_capture(signals: Records, channels: Records, serial: int) -> bool:
    """Apply LoRaSim's full rule, pair by pair.

    A pair is harmless if the older frame ends within the newer one's first three preamble symbols.
    Otherwise a frame survives only if it is 6 dB above the other.
    """
    wanted = at(signals, serial)
    overlap = first_overlap(signals, channels, serial, wanted["end_s"])
    while overlap != NO_SIGNAL:
        other = at(signals, overlap)
        if _collides(wanted, other) and sir_db(channels, wanted, other) < _CAPTURE_DB:
            other_is_older = other["start_s"] < wanted["start_s"]
            older, newer = (other, wanted) if other_is_older else (wanted, other)
            symbol_s = (1 << newer["sf"]) / channels[newer["channel"]]["bandwidth_hz"]
            if older["end_s"] > newer["start_s"] + _SPARE_PREAMBLE_SYMBOLS * symbol_s:
                return True
        overlap = next_overlap(signals, channels, serial, overlap, wanted["end_s"])
    return False


@inlined
def lost_by_energy(signals: Records, channels: Records, serial: int, least_sir_db: Records) -> bool:
    """Apply ns-3 lorawan's rule, which compares energies over the whole frame, one SF at a time.

    A frame of duration T is lost if, for the interferers i of some SF,

        Σ t_i · 10^((least_sir_db[frame's SF, that SF] − SIR_i) / 10) > T,

    where t_i is the time that interferer i overlaps it. Each pass over the overlaps sums one SF,
    and finds the next higher one that occurs.
    """
    wanted, sf = at(signals, serial), MIN_SF
    first = first_overlap(signals, channels, serial, wanted["end_s"])
    while sf <= MAX_SF:
        overlap, energy_s, next_sf = first, 0.0, MAX_SF + 1
        while overlap != NO_SIGNAL:
            other = at(signals, overlap)
            if other["sf"] == sf:
                from_s = max(other["start_s"], wanted["start_s"])
                shared_s = min(other["end_s"], wanted["end_s"]) - from_s
                excess_db = least_sir_db[wanted["sf"], sf] - sir_db(channels, wanted, other)
                energy_s += shared_s * math.exp(excess_db * _LN_POWER_PER_DB)
            elif other["sf"] > sf:
                next_sf = min(next_sf, other["sf"])
            overlap = next_overlap(signals, channels, serial, overlap, wanted["end_s"])
        if energy_s > wanted["end_s"] - wanted["start_s"]:
            return True
        sf = next_sf
    return False


@inlined
def _collides(wanted: Record, other: Record) -> bool:
    """Whether an overlap has the same SF and, as LoRaSim requires, is above its own sensitivity."""
    return other["sf"] == wanted["sf"] and other["snr_db"] >= NOMINAL_DB[other["sf"]]
