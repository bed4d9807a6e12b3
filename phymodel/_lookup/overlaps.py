"""From frames in seconds, Hz and dBm to the interferers that one of them meets."""

import math

import numpy as np

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import INTERFERER, Record, Records
from phymodel._lookup.bands import equivalent
from phymodel._lookup.on_demand import OnDemand
from phymodel._transmissions import SIGNAL
from phymodel.runtime.compiled import inlined, kernel, subroutine


@inlined
def found_s(signal: Record) -> float:
    """When its preamble ends."""
    return signal["start_s"] + (signal["preamble"] + SYNC_SYMBOLS) * signal["symbol_s"]


@subroutine
def overlaps(wanted: Record, other: Record, one: Record) -> bool:
    """Whether two `SIGNAL`s meet. If so, `one` becomes the `INTERFERER` that the `other` is."""
    if other["end_s"] <= wanted["start_s"] or other["start_s"] >= wanted["end_s"]:
        return False
    apart_hz = abs(other["frequency_hz"] - wanted["frequency_hz"])
    sf, shift_db = equivalent(
        wanted["sf"], wanted["bandwidth_hz"], other["sf"], other["bandwidth_hz"], apart_hz, False
    )
    origin_s, symbol_s = found_s(wanted), wanted["symbol_s"]
    one["start"] = (other["start_s"] - origin_s) / symbol_s
    one["end"] = (other["end_s"] - origin_s) / symbol_s
    one["sir_db"] = wanted["rssi_dbm"] - other["rssi_dbm"] + shift_db
    one["sf"], one["lambda_cfo"] = sf, math.nan
    # Its preamble lasts as long as it does, in symbols of the SF that stands for it.
    stand_in_s = (1 << sf) / wanted["bandwidth_hz"]
    one["preamble_symbols"] = (other["preamble"] + SYNC_SYMBOLS) * (other["symbol_s"] / stand_in_s)
    return shift_db < math.inf


@OnDemand
@kernel
def list_overlaps(signals: bytes, met: Records) -> int:
    """Write the `INTERFERER`s that the first of these `SIGNAL`s meets, and give their count."""
    all_of, count = np.frombuffer(signals, SIGNAL), 0
    for other in range(1, all_of.size):
        count += overlaps(all_of[0], all_of[other], met[count])
    return count


def packed_overlaps(signals: list[bytes]) -> bytes:
    met = np.empty(len(signals), INTERFERER)
    count = list_overlaps.run(b"".join(signals), met)
    return met.tobytes()[: count * INTERFERER.itemsize]
