"""The chance that channel activity detection (CAD) finds a frame of its own SF and band.

The detector is that of `phymodel._waveform.activity`: it adds the peak powers of the last two
symbol times, and noise alone sets it off once in 1,000. The constants are fitted to that
simulation. No chip has checked them.
"""

import math

from phymodel.runtime.compiled import subroutine

CAD_SYMBOLS = 2

_NEEDED_AT_SF0, _NEEDED_PER_SF = 2.76, 0.524  # More bins have higher peaks of noise.
_EARLIER_WEIGHT = 0.5  # The earlier symbol time's peak takes the place of one of noise.
_UPCHIRP_SPREAD, _DATA_SPREAD = 1.96, 3.24  # Power falls between bins, and data split their peak.
_STEEPNESS = 3.76


@subroutine
def cad_chance(sf: int, snr_db: float, covered: float, upchirps: bool) -> float:
    """Its `upchirps`, or else its data, fill the last share `covered` of `CAD_SYMBOLS`.

    False alarms are left out. No chip has checked it.
    """
    later, earlier = min(CAD_SYMBOLS * covered, 1.0), max(CAD_SYMBOLS * covered - 1, 0.0)
    spread = 1 + later * (_UPCHIRP_SPREAD if upchirps else _DATA_SPREAD)
    gain = 2.0**sf * (later**2 + _EARLIER_WEIGHT * earlier**2) / spread
    if gain == 0:
        return 0.0
    needed = _NEEDED_AT_SF0 + _NEEDED_PER_SF * sf
    log_odds = _STEEPNESS * (snr_db * math.log(10) / 10 + math.log(gain) - math.log(needed))
    return (1 + math.tanh(log_odds / 2)) / 2
