"""The collision rule: the chance that a frame is lost under any number of interferers.

    FER = 1 − exp(−F·h₀ − Σ H)

The sum is over the interferers that overlap the frame. `exposure` finds the symbols that each puts
at risk, `background` orders them and finds what each meets there, and `contribution` computes each
one's H. For a packet that is decoded, `decoding` takes the place of the sum.

The rule is our own extension of the paper, and docs/model.md describes it. `_frame_hazard` is the
whole of it. The rest of this module finds bounds that save most of the work.
"""

import math
from typing import NamedTuple

from phymodel._checks import MAX_SYMBOLS, Floats
from phymodel._interferers import Record, Records
from phymodel._lookup.background import (
    Interference,
    amplitude_of,
    collides,
    find_backgrounds,
    order_colliders,
)
from phymodel._lookup.contribution import (
    MOST_PEAKS,
    Victim,
    collider_hazard,
    is_negligible,
    meeting_chance,
)
from phymodel._lookup.decoding import SymbolErrors, packet_hazard
from phymodel._lookup.exposure import Span, common_length, span_of
from phymodel._lookup.hazard import CERTAIN_HAZARD, Detector, hazard_of, noise_at, noise_hazard
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined, pointer, subroutine

# These decide only when a bound is worth trying.
_CROWD = 3  # From so many interferers on, the strongest is tried alone even with no upper stop.
_LARGE_CROWD = 12  # From so many on, all the strong ones are tried alone.
_STRONG_SIR_DB = 0.5  # A strong interferer has the frame's SF, and an SIR below this.
_STRONGEST_SYMBOLS, _STRONG_SYMBOLS = 2, 8  # The strongest, and each other, must cover so many.
_SPARSE_SF = 11  # From this SF on, there are so many bins that three peaks seldom meet.
_LEAST_STOP = 1e-3  # No upper bound is tried for a smaller `stop_below`.

_STOP_MARGIN = 1e-9  # Rounding must not put a chance that stops early back below its stop.

WORKSPACE_SHAPE = (len(Interference._fields) + len(SymbolErrors._fields), MAX_SYMBOLS)


class Scratch(NamedTuple):
    """The memory that the rule works in, since it allocates none."""

    colliders: Records
    earlier: Interference
    errors: SymbolErrors


@inlined
def open_scratch(colliders: Records, rows: Floats) -> Scratch:
    """Lay a `Scratch` over one `COLLIDER` for each interferer, and zeros in `WORKSPACE_SHAPE`."""
    earlier = Interference(pointer(rows[0]), pointer(rows[1]), pointer(rows[2]), pointer(rows[3]))
    return Scratch(colliders, earlier, SymbolErrors(pointer(rows[4]), pointer(rows[5])))


@subroutine
def _frame_hazard(
    table: PackedTable, victim: Victim, frame: Record, interferers: Records, scratch: Scratch
) -> float:
    """Compute the hazard of a `FRAME` under its `INTERFERER`s, up to the victim's `stop_hazard`."""
    detector, colliders = victim.detector, scratch.colliders[:0]
    if interferers.size:
        count = order_colliders(detector, victim.span, interferers, scratch.colliders)
        colliders = scratch.colliders[:count]
        find_backgrounds(detector, table.fit, victim.span, interferers, colliders, scratch.earlier)
    is_decoded = frame["block_symbols"] > 0
    if is_decoded:
        return packet_hazard(table, victim, frame, interferers, colliders, scratch.errors)
    hazard = frame["n_symbols"] * victim.noise.hazard
    for collider in colliders:
        if hazard < victim.stop_hazard and not is_negligible(table.fit, victim, collider):
            hazard += collider_hazard(table, victim, interferers[collider["index"]], collider)
    return hazard


@inlined
def stop_hazard_of(stop_above: float) -> float:
    """Give the hazard from which the chance of loss is sure to exceed `stop_above`."""
    return _STOP_MARGIN + hazard_of(stop_above)


@subroutine
def loss_chance(
    table: PackedTable,
    coherent: bool,
    frame: Record,
    interferers: Records,
    stop_below: float,
    stop_above: float,
    scratch: Scratch,
) -> float:
    """Compute the chance that a `FRAME` is lost under its `INTERFERER`s.

    The result is exact between the two stops. Beyond either, it may be a bound that lies beyond the
    same stop. A simulator gives its random draw as both, and so gets the same verdict sooner.
    """
    detector = Detector(coherent, frame["sf"], frame["phase_std_rad"])
    span = Span(0.0, float(frame["n_symbols"]))
    noise_power = amplitude_of(frame["snr_db"]) ** 2 if interferers.size else 0.0

    # If all interferers are weak, noise at a lower SNR gives an upper bound.
    if stop_below > _LEAST_STOP and interferers.size and detector.phase_std_rad == 0:
        worst_db = _worst_snr_db(detector, span, noise_power, interferers)
        if worst_db > -math.inf:
            most = span.end * noise_hazard(table, detector, worst_db)
            if most < stop_below:
                return most

    # The strong interferers, each taken alone, give a lower bound.
    stop = min(stop_hazard_of(stop_above), CERTAIN_HAZARD) if interferers.size else CERTAIN_HAZARD
    noise = noise_at(table, detector, frame["snr_db"])
    victim = Victim(detector, span, noise, noise_power, stop, MOST_PEAKS)
    crowd = 2 if stop_above < 1 else _CROWD
    strongest = _strongest(victim, interferers) if interferers.size >= crowd else -1
    if strongest >= 0:
        least = _hazard_of_strong(table, victim, frame, interferers, strongest, scratch)
        if least > CERTAIN_HAZARD or -math.expm1(-least) > stop_above:
            return -math.expm1(-least)

    # In a large crowd, most lookups are for meetings of three peaks or more. The hazard without
    # those is a lower bound, and with a generous count of them it is an upper one.
    if stop_below > _LEAST_STOP and interferers.size >= _LARGE_CROWD and detector.sf >= _SPARSE_SF:
        pairs_only = Victim(detector, span, noise, noise_power, stop, 1)
        least = _frame_hazard(table, pairs_only, frame, interferers, scratch)
        if least > stop:
            return -math.expm1(-least)
        most = -math.expm1(-least - _triple_meetings(table, victim, interferers, scratch.colliders))
        if most < stop_below:
            return most

    return -math.expm1(-_frame_hazard(table, victim, frame, interferers, scratch))


@inlined
def _worst_snr_db(
    detector: Detector, frame_span: Span, noise_power: float, interferers: Records
) -> float:
    """Give an SNR at which noise alone loses more frames than it does with these interferers.

        SNR = (1 − √2·Σa)² / (P₀ + 4·Σa²)

    The first sum is over the frame's SF: by Parseval's theorem, each takes at most √2·a from the
    wanted bin's lead. The second is over other SFs, which spread over at least half of the bins and
    are taken as noise of four times their power. If no lead is left, the result is −inf.
    """
    lead = 1.0
    for one in interferers:
        if lead > 0 and common_length(span_of(one), frame_span) > 0:
            amplitude = amplitude_of(one["sir_db"])
            if one["sf"] == detector.sf:
                lead -= math.sqrt(2) * amplitude
            else:
                noise_power += 4 * amplitude**2
    return 10 * math.log10(lead**2 / noise_power) if lead > 0 else -math.inf


@inlined
def _strongest(victim: Victim, interferers: Records) -> int:
    """Give the index of the strongest of the strong interferers, or −1 if there is none."""
    strongest, least_db = -1, _STRONG_SIR_DB
    for index in range(interferers.size):
        one = interferers[index]
        is_long = common_length(span_of(one), victim.span) >= _STRONGEST_SYMBOLS
        if (one["sf"] == victim.detector.sf) & is_long & (one["sir_db"] < least_db):
            strongest, least_db = index, one["sir_db"]
    return strongest


@inlined
def _hazard_of_strong(
    table: PackedTable,
    victim: Victim,
    frame: Record,
    interferers: Records,
    strongest: int,
    scratch: Scratch,
) -> float:
    """Compute the frame's hazard under the strongest interferer alone.

    In a large crowd, add what each other strong one would add alone, until the stop is reached.
    """
    hazard = _frame_hazard(table, victim, frame, interferers[strongest : strongest + 1], scratch)
    if hazard <= victim.stop_hazard < CERTAIN_HAZARD and interferers.size >= _LARGE_CROWD:
        in_noise = _frame_hazard(table, victim, frame, interferers[:0], scratch)
        for index in range(interferers.size):
            is_needed = hazard <= victim.stop_hazard and index != strongest
            if is_needed and _is_strong(victim, interferers[index]):
                only = interferers[index : index + 1]
                hazard += _frame_hazard(table, victim, frame, only, scratch) - in_noise
    return hazard


@inlined
def _is_strong(victim: Victim, interferer: Record) -> bool:
    is_long = common_length(span_of(interferer), victim.span) >= _STRONG_SYMBOLS
    same_sf = interferer["sf"] == victim.detector.sf
    return same_sf and is_long and interferer["sir_db"] < _STRONG_SIR_DB


@inlined
def _triple_meetings(
    table: PackedTable, victim: Victim, interferers: Records, colliders: Records
) -> float:
    """Give twice the mean count of symbols in which two earlier peaks meet a collider's.

    That is F·Σ(peak_count·meeting_chance)² over the `colliders`, whose backgrounds must be known.
    """
    count, place = 0.0, 0
    for one in interferers:
        if collides(victim.span, one):
            collider = colliders[place]
            chance = meeting_chance(table.fit, victim.detector, collider)
            count += (collider["peak_count"] * chance) ** 2
            place += 1
    return count * victim.span.end
