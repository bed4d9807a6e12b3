"""Carrier sense: the chance that channel activity detection (CAD) finds a frame on the air.

The detector is that of `phymodel._waveform.activity`. It adds the peak powers of the last two
symbol times, and noise alone sets it off once in 1,000. The constants are fitted to that
simulation, and no chip has checked them. The chances here leave false alarms out.
"""

import math
from typing import NamedTuple

from phymodel._interferers import Record, Records
from phymodel._lookup import fitted
from phymodel._lookup.background import LIMIT_DB
from phymodel._lookup.overlaps import preamble_end_s, stand_in_for
from phymodel.runtime.compiled import inlined, subroutine

CAD_SYMBOLS = 2
_FAINTEST_PEAK_DB = 10.0  # CAD finds few frames whose dechirped peak has a lower SNR.
_GAIN_DB_PER_SF = 3.0


class CadFit(NamedTuple):
    """The constants of `cad_chance`, which `lut constants` fits.

    Attributes:
        needed_at_sf0: The peak's SNR, as a ratio, at which half of the frames are found at SF 0.
        needed_per_sf: What each SF adds to that, since more bins have higher peaks of noise.
        earlier_weight: What the earlier symbol time's peak is worth. It replaces one of noise.
        upchirp_spread: The loss of an upchirp's peak, whose power falls between bins.
        data_spread: The same for data, whose peak is also split between two symbols.
        steepness: The slope of the log odds against the logarithm of the peak's SNR.
    """

    needed_at_sf0: float
    needed_per_sf: float
    earlier_weight: float
    upchirp_spread: float
    data_spread: float
    steepness: float


_FIT = CadFit(**fitted.CAD)


@subroutine
def cad_chance(sf: int, snr_db: float, covered: float, upchirps: bool) -> float:
    """Compute the chance that CAD finds one frame of its own SF and band.

    The frame's `upchirps`, or else its data, fill the last share `covered` of the `CAD_SYMBOLS`.
    Let them fill the share u of the later symbol time and v of the earlier. For a linear SNR,

        gain = N·(u² + earlier_weight·v²) / (1 + u·spread),
        chance / (1 − chance) = (SNR·gain / (needed_at_sf0 + needed_per_sf·SF))^steepness.
    """
    return cad_chance_under(_FIT, sf, snr_db, covered, upchirps)


@inlined
def cad_chance_under(fit: CadFit, sf: int, snr_db: float, covered: float, upchirps: bool) -> float:
    """Compute `cad_chance` with these constants, as their fit needs it."""
    later, earlier = min(CAD_SYMBOLS * covered, 1.0), max(CAD_SYMBOLS * covered - 1, 0.0)
    spread = 1 + later * (fit.upchirp_spread if upchirps else fit.data_spread)
    gain = 2.0**sf * (later**2 + fit.earlier_weight * earlier**2) / spread
    if gain == 0:
        return 0.0
    needed = fit.needed_at_sf0 + fit.needed_per_sf * sf
    log_odds = fit.steepness * (snr_db * math.log(10) / 10 + math.log(gain) - math.log(needed))
    return (1 + math.tanh(log_odds / 2)) / 2  # This form of the logistic curve cannot overflow.


@subroutine
def activity_chance(tuning: Record, floor_dbm: float, on_air: Records, now_s: float) -> float:
    """Compute the chance that channel activity detection (CAD) finds any of the frames on the air.

    CAD listens for the two symbols before `now_s`. It can find a frame whose chirps have its own
    slope, and all other frames raise its noise floor. It finds each frame independently, with a
    chance p that rises with the SNR, so the result is 1 − Π(1 − p). False alarms are left out.
    Kernels may call this function, and it checks no argument.

    Args:
        tuning: A `SIGNAL` whose `sf`, `frequency_hz`, `bandwidth_hz` and `inverted` say what the
            radio listens for.
        floor_dbm: The power of the radio's noise within that bandwidth.
        on_air: A flat array of the `SIGNAL`s that have started before `now_s` and not yet ended.
        now_s: The time at which CAD ends.

    Returns:
        The chance, from 0 to 1.

    Source:
        Our own formula, fitted to a simulated detector: docs/gateways.md, "Carrier sense". No chip
        has checked it.

    Example:
        An SF7 preamble that started 5 ms ago, at an SNR of −7.5 dB:

        >>> import numpy as np
        >>> from phymodel.gateway import SIGNAL, activity_chance
        >>> frames = np.zeros(1, SIGNAL)
        >>> frames[["sf", "frequency_hz", "bandwidth_hz", "symbol_s"]] = 7, 868.1e6, 125e3, 1.024e-3
        >>> frames[["start_s", "end_s", "rssi_dbm", "preamble"]] = 0, 0.057, -124.5, 8
        >>> chance = activity_chance(frames[0], floor_dbm=-117, on_air=frames, now_s=0.005)
        >>> print(f"{chance:.1f}")
        0.9
    """
    faintest_dbm = floor_dbm + _FAINTEST_PEAK_DB - _GAIN_DB_PER_SF * tuning["sf"]
    noise_rise, missed = 1.0, 1.0
    for signal in on_air:
        sf, shift_db = stand_in_for(tuning, faintest_dbm, signal)
        if sf != tuning["sf"]:
            noise_rise += 10 ** (min(signal["rssi_dbm"] - shift_db - floor_dbm, LIMIT_DB) / 10)
    floor_dbm += 10 * math.log10(noise_rise)
    window_s = CAD_SYMBOLS * (1 << tuning["sf"]) / tuning["bandwidth_hz"]
    for signal in on_air:
        sf, shift_db = stand_in_for(tuning, faintest_dbm, signal)
        if sf == tuning["sf"]:
            covered = min((now_s - signal["start_s"]) / window_s, 1.0)
            snr_db = signal["rssi_dbm"] - shift_db - floor_dbm
            missed *= 1 - cad_chance(sf, snr_db, covered, now_s <= preamble_end_s(signal))
    return 1 - missed
