"""The frames that overlap one at a gateway: as they are, and as the tables' `INTERFERER`s."""

import math

from netsim._engine.frame_log import at
from netsim._engine.records import Record, Records
from netsim._reception import PREAMBLE_SYMBOLS
from phymodel.gateway import equivalent, fine_sync_symbols
from phymodel.runtime.compiled import inlined, subroutine

NONE = -1
_ROUNDING_HZ = 1e-3


@inlined
def lead_symbols(sf: int) -> float:
    """From a frame's start to its symbol 0: 12.25 symbols, and two more at SF5 and SF6."""
    return PREAMBLE_SYMBOLS + fine_sync_symbols(sf)


@inlined
def first_overlap(signals: Records, channels: Records, serial: int, until_s: float) -> int:
    """The first link that shares time and band with this one before `until_s`, or `NONE`."""
    return _search(signals, channels, serial, _earliest(signals, serial), until_s)


@inlined
def next_overlap(
    signals: Records, channels: Records, serial: int, last: int, until_s: float
) -> int:
    """The one that starts after the `last`, or `NONE`."""
    return _search(signals, channels, serial, at(signals, last)["next"], until_s)


@subroutine
def _search(signals: Records, channels: Records, serial: int, first: int, until_s: float) -> int:
    own = at(signals, serial)
    while first >= 0 and at(signals, first)["start_s"] < until_s:
        other = at(signals, first)
        if other["end_s"] > own["start_s"] and first != serial and _in_band(channels, own, other):
            return first
        first = other["next"]
    return NONE


@inlined
def _earliest(signals: Records, serial: int) -> int:
    """The link of its chain before which all had ended when this one began."""
    first = serial
    while at(signals, first)["latest_end_s"] > at(signals, serial)["start_s"]:
        first = at(signals, first)["previous"]
    return first


@inlined
def _in_band(channels: Records, own: Record, other: Record) -> bool:
    """Whether their channels share any band. Channels that only touch do not."""
    if other["channel"] == own["channel"]:
        return True
    here, there = channels[own["channel"]], channels[other["channel"]]
    touching_hz = (here["bandwidth_hz"] + there["bandwidth_hz"]) / 2
    return abs(offset_hz(channels, own, other)) < touching_hz - _ROUNDING_HZ


@inlined
def offset_hz(channels: Records, own: Record, other: Record) -> float:
    """How far the other's channel lies above this link's."""
    here, there = channels[own["channel"]], channels[other["channel"]]
    return 1e6 * (there["frequency_mhz"] - here["frequency_mhz"])


@inlined
def sir_db(channels: Records, own: Record, other: Record) -> float:
    """This link's power over all of the other's. Each SNR is over the noise of its own band."""
    ratio_db = own["snr_db"] - other["snr_db"]
    if other["channel"] != own["channel"]:
        here, there = channels[own["channel"]], channels[other["channel"]]
        ratio_db += 10 * math.log10(here["bandwidth_hz"] / there["bandwidth_hz"])
    return ratio_db


@inlined
def place(channels: Records, own: Record, other: Record, symbol_s: float, one: Record) -> None:
    """Write the other's times, SIR, SF and crystal's offset into `one`, as in an `Interferer`."""
    per_s, bins_a_ppm = 1 / symbol_s, channels[own["channel"]]["frequency_mhz"] * symbol_s
    lead = lead_symbols(own["sf"])
    one["start"] = (other["start_s"] - own["start_s"]) * per_s - lead
    one["end"] = (other["end_s"] - own["start_s"]) * per_s - lead
    one["sir_db"], one["sf"] = sir_db(channels, own, other), other["sf"]
    one["lambda_cfo"] = (other["crystal_ppm"] - own["crystal_ppm"]) * bins_a_ppm


@subroutine
def list_interferers(
    signals: Records, channels: Records, serial: int, symbol_s: float, until_s: float, out: Records
) -> int:
    """Write the `INTERFERER`s that a link meets from its start until then, and give their count.

    They are for the tables, so a frame on another band is replaced by its stand-in.
    """
    own, count = at(signals, serial), 0
    met = first_overlap(signals, channels, serial, until_s)
    while met != NONE:
        other, one = at(signals, met), out[count]
        place(channels, own, other, symbol_s, one)
        one["preamble_symbols"] = PREAMBLE_SYMBOLS
        if other["channel"] != own["channel"]:
            _stand_in(channels, own, other, one)
        met, count = next_overlap(signals, channels, serial, met, until_s), count + 1
    return count


@subroutine
def _stand_in(channels: Records, own: Record, other: Record, one: Record) -> None:
    """Turn `one` into the frame on this link's own band that would do as much harm."""
    width_hz = channels[own["channel"]]["bandwidth_hz"]
    other_hz = channels[other["channel"]]["bandwidth_hz"]
    apart_hz = abs(offset_hz(channels, own, other))
    sf, shift_db = equivalent(own["sf"], width_hz, other["sf"], other_hz, apart_hz, False)
    one["sir_db"] += shift_db
    one["sf"], one["lambda_cfo"] = sf, math.nan
    one["preamble_symbols"] *= (1 << other["sf"]) / other_hz * width_hz / (1 << sf)
