"""The chance that channel activity detection (CAD) finds a frame of its own SF and band.

The detector is that of `phymodel._waveform.activity`: it adds the peak powers of the last two
symbol times, and noise alone sets it off once in 1,000. The constants are fitted to that
simulation. No chip has checked them.
"""

import math
from typing import NamedTuple

from phymodel._interferers import Record, Records
from phymodel._lookup import fitted
from phymodel._lookup.overlaps import preamble_end_s, stand_in_for
from phymodel.runtime.compiled import inlined, subroutine

CAD_SYMBOLS = 2
_LIMIT_DB = 300.0
_FAINTEST_PEAK_DB = 10.0  # CAD finds few frames whose dechirped peak has a lower SNR.
_GAIN_DB_PER_SF = 3.0


class CadFit(NamedTuple):
    """The constants that `lut constants` fits."""

    needed_at_sf0: float  # The peak's SNR at which half are found,
    needed_per_sf: float  # which rises since more bins have higher peaks of noise.
    earlier_weight: float  # The earlier symbol time's peak takes the place of one of noise.
    upchirp_spread: float  # Power falls between bins,
    data_spread: float  # and data also split their peak.
    steepness: float  # of the log odds, against the logarithm of that SNR


_FIT = CadFit(**fitted.CAD)


@subroutine
def cad_chance(sf: int, snr_db: float, covered: float, upchirps: bool) -> float:
    """Its `upchirps`, or else its data, fill the last share `covered` of `CAD_SYMBOLS`.

    False alarms are left out. No chip has checked it.
    """
    return cad_chance_under(_FIT, sf, snr_db, covered, upchirps)


@inlined
def cad_chance_under(fit: CadFit, sf: int, snr_db: float, covered: float, upchirps: bool) -> float:
    """`cad_chance` with these constants."""
    later, earlier = min(CAD_SYMBOLS * covered, 1.0), max(CAD_SYMBOLS * covered - 1, 0.0)
    spread = 1 + later * (fit.upchirp_spread if upchirps else fit.data_spread)
    gain = 2.0**sf * (later**2 + fit.earlier_weight * earlier**2) / spread
    if gain == 0:
        return 0.0
    needed = fit.needed_at_sf0 + fit.needed_per_sf * sf
    log_odds = fit.steepness * (snr_db * math.log(10) / 10 + math.log(gain) - math.log(needed))
    return (1 + math.tanh(log_odds / 2)) / 2


@subroutine
def activity_chance(tuning: Record, floor_dbm: float, on_air: Records, now_s: float) -> float:
    """Of these `SIGNAL`s, it finds those of its own slope. The rest raise its noise floor."""
    faintest_dbm = floor_dbm + _FAINTEST_PEAK_DB - _GAIN_DB_PER_SF * tuning["sf"]
    noise, missed = 1.0, 1.0
    for signal in on_air:
        sf, shift_db = stand_in_for(tuning, faintest_dbm, signal)
        if sf != tuning["sf"]:
            noise += 10 ** (min(signal["rssi_dbm"] - shift_db - floor_dbm, _LIMIT_DB) / 10)
    floor_dbm += 10 * math.log10(noise)
    window_s = CAD_SYMBOLS * (1 << tuning["sf"]) / tuning["bandwidth_hz"]
    for signal in on_air:
        sf, shift_db = stand_in_for(tuning, faintest_dbm, signal)
        if sf == tuning["sf"]:
            covered = min((now_s - signal["start_s"]) / window_s, 1.0)
            snr_db = signal["rssi_dbm"] - shift_db - floor_dbm
            missed *= 1 - cad_chance(sf, snr_db, covered, now_s <= preamble_end_s(signal))
    return 1 - missed
