"""The collision rule: a frame's hazard under any number of interferers.

The steps are those of docs/model.md: `exposure` finds the symbols at risk, `company` orders the
interferers and finds what each meets, `harm` looks up what it does, and this module adds that up.
For a packet, `decoding` takes the place of the sum.
"""

import math
from typing import NamedTuple

from phymodel._checks import MAX_SYMBOLS, Floats
from phymodel._interferers import Record, Records
from phymodel._lookup.company import Load, amplitude_of, is_source, meet, rank
from phymodel._lookup.decoding import Risk, packet_hazard
from phymodel._lookup.exposure import Span, boundaries_in, shared
from phymodel._lookup.harm import (
    MOST_PEAKS,
    Scene,
    Threat,
    harm_of,
    is_harmless,
    meeting_chance,
    meeting_hazard,
    noise_with,
    positive,
    rival_hazard,
    threat_of,
)
from phymodel._lookup.hazard import CERTAIN, Link, Noise, hazard_of, noise_at, noise_hazard
from phymodel._lookup.layout import Table
from phymodel.runtime.compiled import inlined, pointer, subroutine

_CROWD = 3  # From this many interferers on, it pays to try the strongest alone first,
_LARGE_CROWD = 12  # and from this many, all that are as strong as this over so many symbols.
_STRONG_SIR_DB, _STRONG_SYMBOLS = 0.5, 8
_SPARSE_SF = 11
_LEAST_STOP = 1e-3  # Smaller chances are always worked out.


WORKSPACE_SHAPE = (len(Load._fields) + len(Risk._fields), MAX_SYMBOLS)


class Scratch(NamedTuple):
    sources: Records
    load: Load
    risk: Risk


@inlined
def open_scratch(sources: Records, rows: Floats) -> Scratch:
    """From room for a `SOURCE` for each interferer, and zeros in the `WORKSPACE_SHAPE`."""
    load = Load(pointer(rows[0]), pointer(rows[1]), pointer(rows[2]), pointer(rows[3]))
    return Scratch(sources, load, Risk(pointer(rows[4]), pointer(rows[5])))


@subroutine
def loss_chance(
    table: Table,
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
    link, symbols = Link(coherent, frame["sf"], frame["phase_std_rad"]), float(frame["n_symbols"])
    noise_power = amplitude_of(frame["snr_db"]) ** 2 if interferers.size else 0.0
    # Weak interferers: an upper bound.
    if stop_below > _LEAST_STOP and interferers.size and link.phase_std_rad == 0:
        worst_db = _worst_snr_db(link, Span(0.0, symbols), noise_power, interferers)
        most = symbols * noise_hazard(table, link, worst_db) if worst_db > -math.inf else math.inf
        if most < stop_below:
            return most

    # Strong interferers, each alone: a lower bound.
    enough = min(1e-9 + hazard_of(stop_above), CERTAIN) if interferers.size else CERTAIN
    noise = noise_at(table, link, frame["snr_db"])
    scene = Scene(link, Span(0.0, symbols), noise, noise_power, enough, MOST_PEAKS)
    crowd = 2 if stop_above < 1 else _CROWD
    strongest = _strongest(scene, interferers) if interferers.size >= crowd else -1
    if strongest >= 0:
        least = _hazard(table, scene, frame, interferers[strongest : strongest + 1], scratch)
        if least <= enough < CERTAIN and interferers.size >= _LARGE_CROWD:
            alone = _hazard(table, scene, frame, interferers[:0], scratch)
            for index in range(interferers.size):
                if least <= enough and index != strongest and _is_strong(scene, interferers[index]):
                    least += (
                        _hazard(table, scene, frame, interferers[index : index + 1], scratch)
                        - alone
                    )
        if least > CERTAIN or -math.expm1(-least) > stop_above:
            return -math.expm1(-least)

    # Single meetings only: both bounds. Most lookups are for double ones, rare among so many bins.
    if stop_below > _LEAST_STOP and interferers.size >= _LARGE_CROWD and link.sf >= _SPARSE_SF:
        rough = Scene(link, scene.frame, noise, noise_power, enough, 1)
        least = _hazard(table, rough, frame, interferers, scratch)
        most = -math.expm1(-least - _double_meetings(table, scene, interferers, scratch.sources))
        if least > enough or most < stop_below:
            return -math.expm1(-least) if least > enough else most
    return -math.expm1(-_hazard(table, scene, frame, interferers, scratch))


@inlined
def _double_meetings(table: Table, scene: Scene, interferers: Records, sources: Records) -> float:
    """Twice the mean count of symbols in which two peaks meet a third. `meet` must have run."""
    count, place = 0.0, 0
    for one in interferers:
        if is_source(scene.frame, one):
            source, place = sources[place], place + 1
            count += (source["peaks"] * meeting_chance(table.fit, scene.link, source)) ** 2
    return count * scene.frame.end


@inlined
def _worst_snr_db(link: Link, frame: Span, noise_power: float, interferers: Records) -> float:
    """An SNR at which noise alone does more harm than these interferers, if they are weak.

    By Parseval, a same-SF one takes at most √2 times its amplitude from the wanted bin's lead.
    Another SF is spread over at least half of the bins, and is taken as noise of 4 times its power.
    """
    lead = 1.0
    for one in interferers:
        if lead > 0 and shared(Span(one["start"], one["end"]), frame) > 0:
            amplitude = amplitude_of(one["sir_db"])
            lead -= math.sqrt(2) * amplitude * (one["sf"] == link.sf)
            noise_power += 4 * amplitude**2 * (one["sf"] != link.sf)
    return 10 * math.log10(lead**2 / noise_power) if lead > 0 else -math.inf


@inlined
def _strongest(scene: Scene, interferers: Records) -> int:
    """The strongest same-SF interferer that is strong and covers two symbols, or −1."""
    strongest, least_db = -1, _STRONG_SIR_DB
    for index in range(interferers.size):
        one = interferers[index]
        long = shared(Span(one["start"], one["end"]), scene.frame) >= 2
        if (one["sf"] == scene.link.sf) & long & (one["sir_db"] < least_db):
            strongest, least_db = index, one["sir_db"]
    return strongest


@inlined
def _is_strong(scene: Scene, one: Record) -> bool:
    long = shared(Span(one["start"], one["end"]), scene.frame) >= _STRONG_SYMBOLS
    return one["sf"] == scene.link.sf and long and one["sir_db"] < _STRONG_SIR_DB


@subroutine
def _hazard(
    table: Table, scene: Scene, frame: Record, interferers: Records, scratch: Scratch
) -> float:
    sources = scratch.sources[:0]
    if interferers.size:
        sources = scratch.sources[: rank(scene.link, scene.frame, interferers, scratch.sources)]
        meet(scene.link, table.fit, scene.frame, interferers, sources, scratch.load)
    if frame["block_symbols"]:
        return packet_hazard(table, scene, frame, interferers, sources, scratch.risk)
    hazard = frame["n_symbols"] * scene.noise.hazard
    for source in sources:
        if hazard < scene.enough and not is_harmless(table.fit, scene, source):
            hazard += _source_hazard(table, scene, interferers[source["index"]], source)
    return hazard


@inlined
def _source_hazard(table: Table, scene: Scene, interferer: Record, source: Record) -> float:
    """What an interferer adds to the frame's hazard: alone, in more noise, and as peaks meet."""
    threat = threat_of(scene, interferer, source["amplitude"])
    length = shared(Span(interferer["start"], interferer["end"]), scene.frame)
    hazard = _whole_harm(table, scene, scene.noise, interferer, threat)
    noisier = noise_with(table, scene, source)
    if noisier.snr_db != scene.noise.snr_db:
        added = positive(_whole_harm(table, scene, noisier, interferer, threat) - hazard)
        if threat.sf == scene.link.sf:
            added += length * rival_hazard(table.fit, scene, source, noisier)
        hazard += source["noisy_share"] * added
    return hazard + length * meeting_hazard(table, scene, source, threat, noisier)


@inlined
def _whole_harm(
    table: Table, scene: Scene, noise: Noise, interferer: Record, threat: Threat
) -> float:
    harm = harm_of(table, scene.link, noise, interferer, threat)
    boundaries = boundaries_in(interferer, scene.link, scene.frame)
    return harm.data + harm.upchirps + boundaries * harm.boundary
