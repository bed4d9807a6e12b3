"""The collision rule: a frame's hazard under any number of interferers.

The steps are those of docs/model.md: `exposure` finds the symbols at risk, `background` orders the
interferers and finds what each meets, `contribution` looks up its hazard, and this module adds
those up. For a packet, `decoding` takes the place of the sum.
"""

import math
from typing import NamedTuple

from phymodel._checks import MAX_SYMBOLS, Floats
from phymodel._interferers import Record, Records
from phymodel._lookup.background import Interference, amplitude_of, is_source, meet, rank
from phymodel._lookup.contribution import (
    MOST_PEAKS,
    Overlap,
    Victim,
    contribution_of,
    is_negligible,
    masking_hazard,
    meeting_chance,
    meeting_hazard,
    noise_with,
    overlap_of,
    positive,
)
from phymodel._lookup.decoding import Risk, packet_hazard
from phymodel._lookup.exposure import Span, boundaries_in, shared
from phymodel._lookup.hazard import CERTAIN, Detector, Noise, hazard_of, noise_at, noise_hazard
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined, pointer, subroutine

_CROWD = 3  # From this many interferers on, it pays to try the strongest alone first,
_LARGE_CROWD = 12  # and from this many, all that are as strong as this over so many symbols.
_STRONG_SIR_DB, _STRONG_SYMBOLS = 0.5, 8
_SPARSE_SF = 11
_LEAST_STOP = 1e-3  # Smaller chances are always worked out.


WORKSPACE_SHAPE = (len(Interference._fields) + len(Risk._fields), MAX_SYMBOLS)


class Scratch(NamedTuple):
    sources: Records
    load: Interference
    risk: Risk


@inlined
def open_scratch(sources: Records, rows: Floats) -> Scratch:
    """From an array with a `COLLIDER` for each interferer, and zeros in the `WORKSPACE_SHAPE`."""
    load = Interference(pointer(rows[0]), pointer(rows[1]), pointer(rows[2]), pointer(rows[3]))
    return Scratch(sources, load, Risk(pointer(rows[4]), pointer(rows[5])))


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
    """The chance that the frame is lost, or a bound that shows it to lie beyond either stop.

    The rule itself is `_hazard`, on the last line. Before it come the shortcuts of docs/model.md.
    """
    detector, symbols = (
        Detector(coherent, frame["sf"], frame["phase_std_rad"]),
        float(frame["n_symbols"]),
    )
    noise_power = amplitude_of(frame["snr_db"]) ** 2 if interferers.size else 0.0
    # Weak interferers: an upper bound.
    if stop_below > _LEAST_STOP and interferers.size and detector.phase_std_rad == 0:
        worst_db = _worst_snr_db(detector, Span(0.0, symbols), noise_power, interferers)
        most = (
            symbols * noise_hazard(table, detector, worst_db) if worst_db > -math.inf else math.inf
        )
        if most < stop_below:
            return most

    # Strong interferers, each alone: a lower bound.
    enough = min(1e-9 + hazard_of(stop_above), CERTAIN) if interferers.size else CERTAIN
    noise = noise_at(table, detector, frame["snr_db"])
    victim = Victim(detector, Span(0.0, symbols), noise, noise_power, enough, MOST_PEAKS)
    crowd = 2 if stop_above < 1 else _CROWD
    strongest = _strongest(victim, interferers) if interferers.size >= crowd else -1
    if strongest >= 0:
        least = _hazard(table, victim, frame, interferers[strongest : strongest + 1], scratch)
        if least <= enough < CERTAIN and interferers.size >= _LARGE_CROWD:
            alone = _hazard(table, victim, frame, interferers[:0], scratch)
            for index in range(interferers.size):
                if (
                    least <= enough
                    and index != strongest
                    and _is_strong(victim, interferers[index])
                ):
                    least += (
                        _hazard(table, victim, frame, interferers[index : index + 1], scratch)
                        - alone
                    )
        if least > CERTAIN or -math.expm1(-least) > stop_above:
            return -math.expm1(-least)

    # Single meetings only: both bounds. Most lookups are for double ones, rare among so many bins.
    if stop_below > _LEAST_STOP and interferers.size >= _LARGE_CROWD and detector.sf >= _SPARSE_SF:
        rough = Victim(detector, victim.frame, noise, noise_power, enough, 1)
        least = _hazard(table, rough, frame, interferers, scratch)
        most = -math.expm1(-least - _double_meetings(table, victim, interferers, scratch.sources))
        if least > enough or most < stop_below:
            return -math.expm1(-least) if least > enough else most
    return -math.expm1(-_hazard(table, victim, frame, interferers, scratch))


@inlined
def _double_meetings(
    table: PackedTable, victim: Victim, interferers: Records, sources: Records
) -> float:
    """Twice the mean count of symbols in which two peaks meet a third. `meet` must have run."""
    count, place = 0.0, 0
    for one in interferers:
        if is_source(victim.frame, one):
            source, place = sources[place], place + 1
            count += (source["peaks"] * meeting_chance(table.fit, victim.detector, source)) ** 2
    return count * victim.frame.end


@inlined
def _worst_snr_db(
    detector: Detector, frame: Span, noise_power: float, interferers: Records
) -> float:
    """An SNR at which noise alone loses more frames than these interferers, if they are weak.

    By Parseval, a same-SF one takes at most √2 times its amplitude from the wanted bin's lead.
    Another SF is spread over at least half of the bins, and is taken as noise of 4 times its power.
    """
    lead = 1.0
    for one in interferers:
        if lead > 0 and shared(Span(one["start"], one["end"]), frame) > 0:
            amplitude = amplitude_of(one["sir_db"])
            lead -= math.sqrt(2) * amplitude * (one["sf"] == detector.sf)
            noise_power += 4 * amplitude**2 * (one["sf"] != detector.sf)
    return 10 * math.log10(lead**2 / noise_power) if lead > 0 else -math.inf


@inlined
def _strongest(victim: Victim, interferers: Records) -> int:
    """The strongest same-SF interferer that is strong and covers two symbols, or −1."""
    strongest, least_db = -1, _STRONG_SIR_DB
    for index in range(interferers.size):
        one = interferers[index]
        long = shared(Span(one["start"], one["end"]), victim.frame) >= 2
        if (one["sf"] == victim.detector.sf) & long & (one["sir_db"] < least_db):
            strongest, least_db = index, one["sir_db"]
    return strongest


@inlined
def _is_strong(victim: Victim, one: Record) -> bool:
    long = shared(Span(one["start"], one["end"]), victim.frame) >= _STRONG_SYMBOLS
    return one["sf"] == victim.detector.sf and long and one["sir_db"] < _STRONG_SIR_DB


@subroutine
def _hazard(
    table: PackedTable, victim: Victim, frame: Record, interferers: Records, scratch: Scratch
) -> float:
    sources = scratch.sources[:0]
    if interferers.size:
        sources = scratch.sources[
            : rank(victim.detector, victim.frame, interferers, scratch.sources)
        ]
        meet(victim.detector, table.fit, victim.frame, interferers, sources, scratch.load)
    if frame["block_symbols"]:
        return packet_hazard(table, victim, frame, interferers, sources, scratch.risk)
    hazard = frame["n_symbols"] * victim.noise.hazard
    for source in sources:
        if hazard < victim.enough and not is_negligible(table.fit, victim, source):
            hazard += _source_hazard(table, victim, interferers[source["index"]], source)
    return hazard


@inlined
def _source_hazard(table: PackedTable, victim: Victim, interferer: Record, source: Record) -> float:
    """What an interferer adds to the frame's hazard: alone, in more noise, and as peaks meet."""
    overlap = overlap_of(victim, interferer, source["amplitude"])
    length = shared(Span(interferer["start"], interferer["end"]), victim.frame)
    hazard = _total(table, victim, victim.noise, interferer, overlap)
    noisier = noise_with(table, victim, source)
    if noisier.snr_db != victim.noise.snr_db:
        added = positive(_total(table, victim, noisier, interferer, overlap) - hazard)
        if overlap.sf == victim.detector.sf:
            added += length * masking_hazard(table.fit, victim, source, noisier)
        hazard += source["noisy_share"] * added
    return hazard + length * meeting_hazard(table, victim, source, overlap, noisier)


@inlined
def _total(
    table: PackedTable, victim: Victim, noise: Noise, interferer: Record, overlap: Overlap
) -> float:
    own = contribution_of(table, victim.detector, noise, interferer, overlap)
    boundaries = boundaries_in(interferer, victim.detector, victim.frame)
    return own.data + own.upchirps + boundaries * own.boundary
