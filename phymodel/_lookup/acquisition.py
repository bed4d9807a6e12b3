"""The chance that a receiver misses a frame's preamble.

The receiver listens during the preamble's last `LISTENING_SYMBOLS`. In this module, time 0 is the
end of the downchirps. `lut measure` simulates the hazard of a miss in three cases:

    ALONE    in noise alone
    TAIL     under a same-SF frame's data, which cover the first x symbols of the listening time
    HEAD     under a same-SF frame's preamble, which ends x symbols after the listening began

The position x takes the place of the length on those grids. With P the power of the noise and of
all other SFs, and Q that of the other same-SF interferers as noise, the hazard of a miss is

    H = H_ALONE(P) + Σ H_TAIL or HEAD(P + Q, x, SIR)  over the same-SF interferers.

The grids have LoRaWAN's preamble, so another one is looked up as one of those that covers as much.
"""

import math

from phymodel._interferers import LISTENING_SYMBOLS, LORAWAN_PREAMBLE_SYMBOLS, Record, Records
from phymodel._lookup import layout
from phymodel._lookup.background import amplitude_of, as_noise
from phymodel._lookup.exposure import Span, common_length, span_of
from phymodel._lookup.hazard import Detector, hazard_of, snr_db_of, tabulated
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined, subroutine


@subroutine
def miss_hazard(
    table: PackedTable, first_slot: int, frame: Record, interferers: Records, stop_hazard: float
) -> float:
    """Compute H for a `FRAME` under its `INTERFERER`s, from the three grids at `first_slot`.

    It starts with the strongest interferer, and adds no more once H exceeds `stop_hazard`.
    """
    detector, listening = Detector(False, frame["sf"], 0.0), Span(-LISTENING_SYMBOLS, 0.0)
    noise_power, same_sf_power = amplitude_of(frame["snr_db"]) ** 2, 0.0
    strongest, strongest_power = 0, 0.0
    for index in range(interferers.size):
        power = _mean_power(table, detector, listening, interferers[index])
        if interferers[index]["sf"] != detector.sf:
            noise_power += power
            continue
        same_sf_power += power
        if power > strongest_power:
            strongest, strongest_power = index, power
    hazard = _look_up_miss(table, detector, first_slot + layout.ALONE, noise_power, 1.0, 0.0)
    for turn in range(interferers.size):
        if hazard > stop_hazard:
            break
        one = interferers[(strongest + turn) % interferers.size]
        overlap = common_length(span_of(one), listening)
        if one["sf"] != detector.sf or overlap == 0 or one["sir_db"] == math.inf:
            continue
        rest = noise_power + max(same_sf_power - _mean_power(table, detector, listening, one), 0.0)
        case, position = _case_of(one, listening, overlap)
        added = _look_up_miss(table, detector, first_slot + case, rest, position, one["sir_db"])
        # An overlap of under one symbol is taken as the chance that a whole one is covered.
        hazard += added if overlap >= 1 else hazard_of(-overlap * math.expm1(-added))
    return hazard


@inlined
def _case_of(interferer: Record, listening: Span, overlap: float) -> tuple[int, float]:
    """Say whether a same-SF interferer is a `TAIL` or a `HEAD`, and give its position x."""
    preamble_end = interferer["start"] + interferer["preamble_symbols"] - listening.start
    if preamble_end <= 0 or interferer["preamble_symbols"] == 0:
        return layout.TAIL, overlap
    delay = interferer["start"] - listening.start
    if delay > 0:
        return layout.HEAD, delay + LORAWAN_PREAMBLE_SYMBOLS
    return layout.HEAD, min(preamble_end, LORAWAN_PREAMBLE_SYMBOLS)


@inlined
def _mean_power(
    table: PackedTable, detector: Detector, listening: Span, interferer: Record
) -> float:
    """Compute an interferer's power as noise, averaged over the listening time."""
    share = common_length(span_of(interferer), listening) / LISTENING_SYMBOLS
    if share == 0:
        return 0.0
    amplitude = amplitude_of(interferer["sir_db"])
    for_same_sf, for_other_sf = as_noise(detector, table.fit, interferer, amplitude)
    return share * (for_same_sf if interferer["sf"] == detector.sf else for_other_sf)


@subroutine
def _look_up_miss(
    table: PackedTable,
    detector: Detector,
    slot: int,
    noise_power: float,
    position: float,
    sir_db: float,
) -> float:
    """Look up one of the three grids, which hold only the mean over carrier offsets."""
    return tabulated(table, detector, snr_db_of(noise_power), slot, math.nan, position, sir_db)
