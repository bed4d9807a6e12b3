"""Find the signals that overlap one at a gateway, and describe them as phymodel's interferers.

`signals` and `channels` are the arrays of `State`, and `serial` is the number of the wanted signal.
"""

import math

from netsim._engine.frame_log import at
from netsim._engine.records import NO_SIGNAL, Record, Records
from netsim._reception import PREAMBLE_SYMBOLS
from phymodel.gateway import equivalent, fine_sync_symbols
from phymodel.runtime.compiled import inlined, subroutine

_ROUNDING_HZ = 1e-3


@inlined
def lead_symbols(sf: int) -> float:
    """Return the symbols from a frame's start to its symbol 0: 12.25, or 14.25 at SF5 and SF6."""
    return PREAMBLE_SYMBOLS + fine_sync_symbols(sf)


@inlined
def first_overlap(signals: Records, channels: Records, serial: int, until_s: float) -> int:
    """Return the first signal that shares time and band with this one, or NO_SIGNAL.

    Only those that start before `until_s` count.
    """
    return _search(signals, channels, serial, _earliest(signals, serial), until_s)


@inlined
def next_overlap(
    signals: Records, channels: Records, serial: int, last: int, until_s: float
) -> int:
    """Return the overlapping signal that follows `last`, or NO_SIGNAL."""
    return _search(signals, channels, serial, at(signals, last)["next"], until_s)


@subroutine
def _search(
    signals: Records, channels: Records, serial: int, candidate: int, until_s: float
) -> int:
    """Follow the chain from `candidate` to the first signal that overlaps the wanted one."""
    wanted = at(signals, serial)
    while candidate != NO_SIGNAL and at(signals, candidate)["start_s"] < until_s:
        other = at(signals, candidate)
        shares_time = other["end_s"] > wanted["start_s"] and candidate != serial
        if shares_time and _shares_band(channels, wanted, other):
            return candidate
        candidate = other["next"]
    return NO_SIGNAL


@inlined
def _earliest(signals: Records, serial: int) -> int:
    """Go back along the chain, until all the signals further back ended before this one began."""
    first = serial
    while at(signals, first)["latest_end_s"] > at(signals, serial)["start_s"]:
        first = at(signals, first)["previous"]
    return first


@inlined
def _shares_band(channels: Records, wanted: Record, other: Record) -> bool:
    """Whether the channels of two signals share any band. Channels that only touch do not."""
    if other["channel"] == wanted["channel"]:
        return True
    here, there = channels[wanted["channel"]], channels[other["channel"]]
    touching_hz = (here["bandwidth_hz"] + there["bandwidth_hz"]) / 2
    return abs(offset_hz(channels, wanted, other)) < touching_hz - _ROUNDING_HZ


@inlined
def offset_hz(channels: Records, wanted: Record, other: Record) -> float:
    """Return how far the other signal's channel lies above the wanted one's."""
    here, there = channels[wanted["channel"]], channels[other["channel"]]
    return 1e6 * (there["frequency_mhz"] - here["frequency_mhz"])


@inlined
def sir_db(channels: Records, wanted: Record, other: Record) -> float:
    """Return the wanted signal's power over all of the other's.

    Each SNR is over the noise in its own bandwidth B, so SIR = SNR − SNR' + 10·log10(B / B').
    """
    ratio_db = wanted["snr_db"] - other["snr_db"]
    if other["channel"] != wanted["channel"]:
        here, there = channels[wanted["channel"]], channels[other["channel"]]
        ratio_db += 10 * math.log10(here["bandwidth_hz"] / there["bandwidth_hz"])
    return ratio_db


@inlined
def describe_interferer(
    channels: Records, wanted: Record, other: Record, symbol_s: float, interferer: Record
) -> None:
    """Write the other signal into `interferer`, in the terms of `phymodel.Interferer`.

    Its times are in the wanted frame's symbols, from that frame's symbol 0. Its carrier offset is
    in bins of 1 / `symbol_s` Hz, and an error of 1 ppm is 1 Hz for each MHz of the carrier.
    """
    symbols_per_s, lead = 1 / symbol_s, lead_symbols(wanted["sf"])
    bins_per_ppm = channels[wanted["channel"]]["frequency_mhz"] * symbol_s
    interferer["start"] = (other["start_s"] - wanted["start_s"]) * symbols_per_s - lead
    interferer["end"] = (other["end_s"] - wanted["start_s"]) * symbols_per_s - lead
    interferer["sir_db"], interferer["sf"] = sir_db(channels, wanted, other), other["sf"]
    interferer["lambda_cfo"] = (other["crystal_ppm"] - wanted["crystal_ppm"]) * bins_per_ppm


@subroutine
def list_interferers(
    signals: Records, channels: Records, serial: int, symbol_s: float, until_s: float, out: Records
) -> int:
    """Write to `out` the `INTERFERER`s that a signal meets before `until_s`; return their count.

    They are for the tables, which hold only frames on one band. So a frame on another band is
    replaced by its stand-in.
    """
    wanted, count = at(signals, serial), 0
    overlap = first_overlap(signals, channels, serial, until_s)
    while overlap != NO_SIGNAL:
        other, interferer = at(signals, overlap), out[count]
        describe_interferer(channels, wanted, other, symbol_s, interferer)
        interferer["preamble_symbols"] = PREAMBLE_SYMBOLS
        if other["channel"] != wanted["channel"]:
            _to_stand_in(channels, wanted, other, interferer)
        count += 1
        overlap = next_overlap(signals, channels, serial, overlap, until_s)
    return count


@subroutine
def _to_stand_in(channels: Records, wanted: Record, other: Record, interferer: Record) -> None:
    """Turn `interferer` into the frame on the wanted signal's band that would do as much harm.

    The rule is that of docs/model.md, "Other bands". The preamble keeps its real duration.
    """
    wanted_hz = channels[wanted["channel"]]["bandwidth_hz"]
    other_hz = channels[other["channel"]]["bandwidth_hz"]
    apart_hz = abs(offset_hz(channels, wanted, other))
    sf, shift_db = equivalent(wanted["sf"], wanted_hz, other["sf"], other_hz, apart_hz, False)
    interferer["sir_db"] += shift_db
    interferer["sf"], interferer["lambda_cfo"] = sf, math.nan
    other_symbol_s = (1 << other["sf"]) / other_hz
    interferer["preamble_symbols"] *= other_symbol_s * wanted_hz / (1 << sf)
