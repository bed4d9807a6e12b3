"""Put a frame's interferers in order, and find each one's background: those before it.

The mildest comes first, so what two of them do together is counted once, with the later.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._checks import Floats
from phymodel._format import Calibration
from phymodel._interferers import Record, Records
from phymodel._lookup.exposure import NEGLIGIBLE, Span, shared, symbol_length, symbols_of, window_of
from phymodel._lookup.hazard import LN_AMPLITUDE_PER_DB, Detector
from phymodel.runtime.compiled import arithmetic, inlined

COLLIDER = np.dtype(
    [
        ("index", "i8"),  # of the interferer
        ("rank", "f8"),
        ("amplitude", "f8"),
        # Those before it act as noise of this power, on this share and part of its span,
        ("noise_power", "f8"),
        ("noisy_share", "f8"),
        ("noisy_start", "f8"),
        ("noisy_end", "f8"),
        # and put so many peaks of this amplitude into each symbol.
        ("peaks", "f8"),
        ("peak_amplitude", "f8"),
    ]
)
"""An interferer that overlaps the frame, with its background."""


class Interference(NamedTuple):
    """What the interferers so far have put on each symbol.

    `noise` and `sweeps` are the powers that a later one meets as noise, if it has the frame's SF
    and if it has another. `peaks` and `peak_power` sum the same-SF amplitudes and their squares.
    """

    noise: Floats
    sweeps: Floats
    peaks: Floats
    peak_power: Floats


_LIMIT_DB = 300.0
_OTHER_SF_RANK_DB = 1000.0
_LEAST_OVERLAP = 1e-9  # in symbols: less is rounding, and its square could underflow
_FAINT = 0.02  # as a share of the wanted bin's power, in each bin that the interferer fills


@inlined
def rank(detector: Detector, frame: Span, interferers: Records, sources: Records) -> int:
    """List in `sources` those that overlap the frame: other SFs first, and the weaker first."""
    count = 0
    for index in range(interferers.size):
        one = interferers[index]
        if is_source(frame, one):
            sources[count]["index"] = index
            other_sf = one["sf"] != detector.sf
            sources[count]["rank"] = _bounded(one["sir_db"]) + other_sf * _OTHER_SF_RANK_DB
            count += 1
    # Shell sort: in place, and as quick as insertion for the usual handful.
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for place in range(gap, count):
            index, own_rank = sources[place]["index"], sources[place]["rank"]
            while place >= gap:
                before = sources[place - gap]
                if own_rank < before["rank"] or (
                    own_rank == before["rank"]
                    and not _precedes(interferers[index], interferers[before["index"]])
                ):
                    break
                sources[place]["index"], sources[place]["rank"] = before["index"], before["rank"]
                place -= gap
            sources[place]["index"], sources[place]["rank"] = index, own_rank
        gap //= 3
    return count


@inlined
def is_source(frame: Span, one: Record) -> bool:
    overlap = shared(Span(one["start"], one["end"]), frame)
    return overlap > _LEAST_OVERLAP and one["sir_db"] < math.inf


@inlined
def _precedes(one: Record, other: Record) -> bool:
    """Break a tie in power, so that the caller's order never matters."""
    return _traits(one) < _traits(other)


@inlined
def _traits(one: Record) -> tuple[float, ...]:
    cfo = math.inf if math.isnan(one["lambda_cfo"]) else one["lambda_cfo"]
    return one["start"], one["end"], one["sir_db"], one["sf"], cfo, one["preamble_symbols"]


@inlined
def meet(
    detector: Detector,
    fit: Calibration,
    frame: Span,
    interferers: Records,
    sources: Records,
    load: Interference,
) -> None:
    """Fill in each source's background."""
    for symbol in range(int(frame.end) if sources.size > 1 else 0):
        load.noise[symbol] = load.sweeps[symbol] = 0.0
        load.peaks[symbol] = load.peak_power[symbol] = 0.0
    for place in range(sources.size):
        source = sources[place]
        interferer = interferers[source["index"]]
        source["amplitude"] = amplitude_of(interferer["sir_db"])
        source["noise_power"] = source["noisy_share"] = 0.0
        source["peaks"] = source["peak_amplitude"] = 0.0
        if place:
            _find_background(detector, frame, interferer, source, load)
        if place + 1 < sources.size:
            _deposit(detector, fit, frame, interferer, source["amplitude"], load)


@arithmetic
def _find_background(
    detector: Detector, frame: Span, interferer: Record, source: Record, load: Interference
) -> None:
    """The load varies over the span. It is taken as one level on a share, with equal moments."""
    span = Span(interferer["start"], interferer["end"])
    powers = load.noise if interferer["sf"] == detector.sf else load.sweeps
    power = moment = squares = peaks = peak_power = 0.0
    for symbol in symbols_of(span, frame):
        part = shared(span, window_of(symbol))
        power += part * powers[symbol]
        moment += part * powers[symbol] * (symbol + 0.5)
        squares += part * powers[symbol] ** 2
        peaks += part * load.peaks[symbol]
        peak_power += part * load.peak_power[symbol]
    length = shared(span, frame)
    if squares > 0:
        source["noise_power"] = squares / power
        width = power / source["noise_power"]
        source["noisy_share"] = width / length
        source["noisy_start"] = moment / power - width / 2
        source["noisy_end"] = moment / power + width / 2
    if peak_power > NEGLIGIBLE * peaks:
        source["peak_amplitude"] = peak_power / peaks
        source["peaks"] = peaks / source["peak_amplitude"] / length


@inlined
def _deposit(
    detector: Detector,
    fit: Calibration,
    frame: Span,
    interferer: Record,
    amplitude: float,
    load: Interference,
) -> None:
    span, peak = (
        Span(interferer["start"], interferer["end"]),
        amplitude * (interferer["sf"] == detector.sf),
    )
    noise, sweep = as_noise(detector, fit, interferer, amplitude)
    for symbol in symbols_of(span, frame):
        part = shared(span, window_of(symbol))
        load.noise[symbol] += part * noise
        load.sweeps[symbol] += part * sweep
        load.peaks[symbol] += part * peak
        load.peak_power[symbol] += part * peak * peak


@inlined
def as_noise(
    detector: Detector, fit: Calibration, interferer: Record, amplitude: float
) -> tuple[float, float]:
    """The power that it adds to a `Interference`'s `noise` and `sweeps`."""
    power = amplitude**2
    if interferer["sf"] == detector.sf:
        return _leaked(power, fit.leak, _FAINT), 0.0
    # Dechirped, a higher SF is a steady sweep over this share of the bins. Unlike noise it has no
    # tail, which matters to another sweep. A lower SF is many sweeps, and so nearly noise.
    filled, faint = 1 - 1 / symbol_length(interferer, detector), _FAINT * (1 << detector.sf)
    sweep = _leaked(power, fit.sweep_leak / filled, faint) if filled > 0 else power
    return _leaked(power, fit.other_sf_leak, faint), sweep


@inlined
def _leaked(power: float, leak: float, faint: float) -> float:
    """The share `leak` of a strong interferer acts as noise, and all of a faint one."""
    return power * (faint + leak * power) / (faint + power)


@inlined
def _bounded(level_db: float) -> float:
    return min(max(level_db, -_LIMIT_DB), _LIMIT_DB)


@inlined
def amplitude_of(below_wanted_db: float) -> float:
    return math.exp(-_bounded(below_wanted_db) * LN_AMPLITUDE_PER_DB)
