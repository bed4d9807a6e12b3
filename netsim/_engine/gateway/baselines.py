"""The threshold rules of other simulators. Each says whether a frame is lost to its interferers."""

import math

from netsim._engine.records import Record, Records
from netsim._lorawan.regions import NOMINAL_DB
from netsim._reception import PREAMBLE_SYMBOLS
from phymodel.runtime.compiled import inlined

_CAPTURE_DB = 6.0
_SPARE_PREAMBLE_SYMBOLS = 3
_LN_POWER_PER_DB = math.log(10) / 10


@inlined
def aloha(frame: Record, interferers: Records) -> bool:
    """Any overlap on the same SF loses the frame."""
    lost = False
    for one in interferers:
        lost |= _collides(frame, one)
    return lost


@inlined
def capture(frame: Record, interferers: Records) -> bool:
    """LoRaSim's full rule, pair by pair.

    A pair is harmless if the older frame ends within the newer one's first three preamble symbols.
    Otherwise a frame survives only if it is 6 dB above the other.
    """
    for one in interferers:
        older_end = one["end"] if one["start"] < -PREAMBLE_SYMBOLS else frame["n_symbols"]
        too_long = older_end > max(one["start"], -PREAMBLE_SYMBOLS) + _SPARE_PREAMBLE_SYMBOLS
        if too_long and one["sir_db"] < _CAPTURE_DB and _collides(frame, one):
            return True
    return False


@inlined
def energy_rule(frame: Record, interferers: Records, least_sir_db: Records) -> bool:
    """ns-3 lorawan's rule: each SF's interfering energy over the whole frame against a matrix."""
    for sf in range(7, 13):
        energy = 0.0
        for one in interferers:
            if one["sf"] == sf:
                overlap = min(one["end"], frame["n_symbols"]) - max(one["start"], -PREAMBLE_SYMBOLS)
                excess_db = least_sir_db[frame["sf"] - 7, sf - 7] - one["sir_db"]
                energy += max(overlap, 0.0) * math.exp(excess_db * _LN_POWER_PER_DB)
        if energy > frame["n_symbols"] + PREAMBLE_SYMBOLS:
            return True
    return False


@inlined
def _collides(frame: Record, one: Record) -> bool:
    """An overlap on the same SF. As in LoRaSim, a frame under the sensitivity harms no other."""
    return one["sf"] == frame["sf"] and frame["snr_db"] - one["sir_db"] >= NOMINAL_DB[one["sf"]]
