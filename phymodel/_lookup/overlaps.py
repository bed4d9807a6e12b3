"""Turn frames in seconds, Hz and dBm into the interferers that one of them meets.

The frames are `SIGNAL`s. An `INTERFERER` lies on the wanted frame's band, has an SIR in place of a
power, and has its times in symbols of the wanted frame.
"""

import math

import numpy as np

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import INTERFERER, Record, Records
from phymodel._lookup.bands import equivalent, is_negligible_leak
from phymodel._lookup.on_demand import OnDemand
from phymodel._packet import fine_sync_symbols
from phymodel._transmissions import SIGNAL
from phymodel.runtime.compiled import inlined, kernel, subroutine


@inlined
def preamble_end_s(signal: Record) -> float:
    """Give the time at which a frame's downchirps end, by which a receiver has found it."""
    return signal["start_s"] + (signal["preamble"] + SYNC_SYMBOLS) * signal["symbol_s"]


@inlined
def first_symbol_s(signal: Record) -> float:
    """Give the time at which a frame's symbol 0 starts, after any fine-sync symbols."""
    return preamble_end_s(signal) + fine_sync_symbols(signal["sf"]) * signal["symbol_s"]


@inlined
def stand_in_for(wanted: Record, level_dbm: float, other: Record) -> tuple[int, float]:
    """Give the SF of the `other`'s stand-in on the wanted band, and the dB to add to its SIR.

    The dB are infinite for a neighbour whose leak is negligible beside a frame of `level_dbm`.
    """
    sf, bandwidth_hz = wanted["sf"], wanted["bandwidth_hz"]
    apart_hz = abs(other["frequency_hz"] - wanted["frequency_hz"])
    width, apart = other["bandwidth_hz"] / bandwidth_hz, apart_hz / bandwidth_hz
    if is_negligible_leak(sf, other["sf"], width, apart, level_dbm - other["rssi_dbm"]):
        return other["sf"], math.inf
    opposite = other["inverted"] != wanted["inverted"]
    return equivalent(sf, bandwidth_hz, other["sf"], other["bandwidth_hz"], apart_hz, opposite)


@subroutine
def overlaps(wanted: Record, n_symbols: int, other: Record, interferer: Record) -> bool:
    """Tell whether the `other` frame meets the wanted one. If so, write it to `interferer`.

    A simulator's airtime may differ from the packet's. If so, the packet's `n_symbols` are spread
    over the time that the simulator gives it.
    """
    if other["end_s"] <= wanted["start_s"] or other["start_s"] >= wanted["end_s"]:
        return False
    sf, shift_db = stand_in_for(wanted, wanted["rssi_dbm"], other)
    if shift_db == math.inf:
        return False
    interferer["sir_db"] = wanted["rssi_dbm"] - other["rssi_dbm"] + shift_db
    interferer["sf"], interferer["lambda_cfo"] = sf, math.nan
    origin_s, symbol_s = first_symbol_s(wanted), wanted["symbol_s"]
    start, end = (other["start_s"] - origin_s) / symbol_s, (other["end_s"] - origin_s) / symbol_s
    preamble = (other["preamble"] + SYNC_SYMBOLS) * (other["symbol_s"] / symbol_s)
    length = (wanted["end_s"] - origin_s) / symbol_s
    if abs(length - n_symbols) > 0.5:
        scale = n_symbols / length
        preamble = _scaled(start + preamble, scale) - _scaled(start, scale)
        start, end = _scaled(start, scale), _scaled(end, scale)
    interferer["start"], interferer["end"] = start, end
    # An interferer counts its preamble in symbols of its own SF.
    interferer["preamble_symbols"] = preamble * (1 << wanted["sf"]) / (1 << sf)
    return True


@inlined
def _scaled(time: float, scale: float) -> float:
    """Scale a time after the wanted frame's preamble. The preamble keeps its length."""
    return time * scale if time > 0 else time


@OnDemand
@kernel
def _list_overlaps(packed_signals: bytes, n_symbols: int, interferers: Records) -> int:
    """Write the `INTERFERER`s that the first of these `SIGNAL`s meets, and give their count."""
    signals, count = np.frombuffer(packed_signals, SIGNAL), 0
    for other in range(1, signals.size):
        if overlaps(signals[0], n_symbols, signals[other], interferers[count]):
            count += 1
    return count


def packed_overlaps(signals: list[bytes], n_symbols: int) -> bytes:
    """Give the bytes of the `INTERFERER`s that the first `SIGNAL`, of `n_symbols`, meets."""
    interferers = np.empty(len(signals), INTERFERER)
    count = _list_overlaps.run(b"".join(signals), n_symbols, interferers)
    return interferers.tobytes()[: count * INTERFERER.itemsize]
