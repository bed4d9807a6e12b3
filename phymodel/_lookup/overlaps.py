"""From frames in seconds, Hz and dBm to the interferers that one of them meets."""

import math

import numpy as np

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import INTERFERER, Record, Records
from phymodel._lookup.bands import equivalent, is_negligible
from phymodel._lookup.on_demand import OnDemand
from phymodel._packet import fine_sync_symbols
from phymodel._transmissions import SIGNAL
from phymodel.runtime.compiled import inlined, kernel, subroutine


@inlined
def preamble_end_s(signal: Record) -> float:
    """When its downchirps end, and a receiver has found it."""
    return signal["start_s"] + (signal["preamble"] + SYNC_SYMBOLS) * signal["symbol_s"]


@inlined
def first_symbol_s(signal: Record) -> float:
    """When its symbol 0 starts."""
    return preamble_end_s(signal) + fine_sync_symbols(signal["sf"]) * signal["symbol_s"]


@inlined
def stand_in_for(own: Record, level_dbm: float, other: Record) -> tuple[int, float]:
    """The SF that interferes on this band as the `other` does, and the dB to add to the SIR.

    Those are infinite for a neighbour whose leak is negligible beside a frame of `level_dbm`.
    """
    apart_hz = abs(other["frequency_hz"] - own["frequency_hz"])
    width, apart = other["bandwidth_hz"] / own["bandwidth_hz"], apart_hz / own["bandwidth_hz"]
    if is_negligible(own["sf"], other["sf"], width, apart, level_dbm - other["rssi_dbm"]):
        return other["sf"], math.inf
    opposite = other["inverted"] != own["inverted"]
    return equivalent(
        own["sf"], own["bandwidth_hz"], other["sf"], other["bandwidth_hz"], apart_hz, opposite
    )


@subroutine
def overlaps(wanted: Record, n_symbols: int, other: Record, one: Record) -> bool:
    """Whether two `SIGNAL`s meet. If so, `one` becomes the `INTERFERER` that the `other` is.

    The wanted frame's `n_symbols` are spread over its time, however long its host makes that.
    """
    if other["end_s"] <= wanted["start_s"] or other["start_s"] >= wanted["end_s"]:
        return False
    sf, shift_db = stand_in_for(wanted, wanted["rssi_dbm"], other)
    if shift_db == math.inf:
        return False
    one["sir_db"] = wanted["rssi_dbm"] - other["rssi_dbm"] + shift_db
    one["sf"], one["lambda_cfo"] = sf, math.nan
    origin_s, symbol_s = first_symbol_s(wanted), wanted["symbol_s"]
    start, end = (other["start_s"] - origin_s) / symbol_s, (other["end_s"] - origin_s) / symbol_s
    preamble = (other["preamble"] + SYNC_SYMBOLS) * (other["symbol_s"] / symbol_s)
    length = (wanted["end_s"] - origin_s) / symbol_s
    if abs(length - n_symbols) > 0.5:
        scale = n_symbols / length
        preamble = _scaled(start + preamble, scale) - _scaled(start, scale)
        start, end = _scaled(start, scale), _scaled(end, scale)
    one["start"], one["end"] = start, end
    one["preamble_symbols"] = preamble * (1 << wanted["sf"]) / (1 << sf)  # as its own symbols
    return True


@inlined
def _scaled(position: float, scale: float) -> float:
    return position * scale if position > 0 else position


@OnDemand
@kernel
def list_overlaps(signals: bytes, n_symbols: int, met: Records) -> int:
    """Write the `INTERFERER`s that the first of these `SIGNAL`s meets, and give their count."""
    all_of, count = np.frombuffer(signals, SIGNAL), 0
    for other in range(1, all_of.size):
        count += overlaps(all_of[0], n_symbols, all_of[other], met[count])
    return count


def packed_overlaps(signals: list[bytes], n_symbols: int) -> bytes:
    met = np.empty(len(signals), INTERFERER)
    count = list_overlaps.run(b"".join(signals), n_symbols, met)
    return met.tobytes()[: count * INTERFERER.itemsize]
