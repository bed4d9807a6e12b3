"""The chance that a receiver misses a frame's preamble.

It listens during the preamble's last `LISTENING_SYMBOLS`. A same-SF interferer is looked up by
where it lies there: its `tail` of data reaches so far into that time, or its own preamble, its
`head`, ends so long after that time began. The tables have LoRaWAN's preamble, so one of another
length is taken for one of those that covers as much. Other SFs act as noise.
"""

import math

from phymodel._interferers import LISTENING_SYMBOLS, LORAWAN_PREAMBLE_SYMBOLS, Record, Records
from phymodel._lookup import layout
from phymodel._lookup.background import amplitude_of, as_noise
from phymodel._lookup.exposure import Span, shared
from phymodel._lookup.hazard import LN_AMPLITUDE_PER_DB, Detector, hazard_of, tabulated
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined, subroutine


@subroutine
def miss_hazard(
    table: PackedTable, first_slot: int, frame: Record, interferers: Records, enough: float
) -> float:
    """That of the noise, and what each same-SF interferer adds with the rest as more noise.

    It starts with the strongest, and stops adding once that exceeds `enough`.
    """
    detector, listening = Detector(False, frame["sf"], 0.0), Span(-LISTENING_SYMBOLS, 0.0)
    noise, crowd = amplitude_of(frame["snr_db"]) ** 2, 0.0
    strongest, most = 0, 0.0
    for index in range(interferers.size):
        power = _mean_power(table, detector, listening, interferers[index])
        if interferers[index]["sf"] != detector.sf:
            noise += power
            continue
        crowd += power
        if power > most:
            strongest, most = index, power
    hazard = _look_up(table, detector, first_slot + layout.ALONE, noise, 1.0, 0.0)
    for turn in range(interferers.size):
        if hazard > enough:
            break
        one = interferers[(strongest + turn) % interferers.size]
        overlap = shared(Span(one["start"], one["end"]), listening)
        if one["sf"] != detector.sf or overlap == 0 or one["sir_db"] == math.inf:
            continue
        rest = noise + max(crowd - _mean_power(table, detector, listening, one), 0.0)
        head = one["start"] + one["preamble_symbols"] - listening.start
        slot, position = layout.TAIL, overlap
        if head > 0 and one["preamble_symbols"]:
            late, usual = one["start"] - listening.start, LORAWAN_PREAMBLE_SYMBOLS
            slot, position = layout.HEAD, late + usual if late > 0 else min(head, usual)
        added = _look_up(table, detector, first_slot + slot, rest, position, one["sir_db"])
        # Part of a symbol is that chance of a whole one.
        hazard += added if overlap >= 1 else hazard_of(-overlap * math.expm1(-added))
    return hazard


@inlined
def _mean_power(table: PackedTable, detector: Detector, listening: Span, one: Record) -> float:
    share = shared(Span(one["start"], one["end"]), listening) / LISTENING_SYMBOLS
    if share == 0:
        return 0.0
    noise, sweep = as_noise(detector, table.fit, one, amplitude_of(one["sir_db"]))
    return share * (noise if one["sf"] == detector.sf else sweep)


@subroutine
def _look_up(
    table: PackedTable,
    detector: Detector,
    slot: int,
    noise_power: float,
    position: float,
    sir_db: float,
) -> float:
    snr_db = -math.log(noise_power) / (2 * LN_AMPLITUDE_PER_DB)
    return tabulated(table, detector, snr_db, slot, math.nan, position, sir_db)
