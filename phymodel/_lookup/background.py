"""Step 2 of the collision rule: put the interferers in order, and find each one's background.

A *collider* is an interferer that overlaps the wanted frame. The mildest comes first: other SFs
before the frame's own, and within each group the weaker before the stronger. A collider's
*background* is what those before it put on the symbols that it covers. So the harm that two do only
together is counted once, with the later one.

A background has two parts. All earlier colliders act as more noise, and those of the frame's SF
also put peaks into the DFT. Powers and amplitudes are relative to the wanted frame's.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._checks import Floats
from phymodel._format import Calibration
from phymodel._interferers import Record, Records
from phymodel._lookup.exposure import (
    NEGLIGIBLE_SHARE,
    Span,
    common_length,
    span_of,
    symbol_length,
    symbols_of,
    window_of,
)
from phymodel._lookup.hazard import LN_AMPLITUDE_PER_DB, Detector
from phymodel.runtime.compiled import arithmetic, inlined

COLLIDER = np.dtype(
    [
        ("index", "i8"),  # its place among the frame's `INTERFERER`s
        ("rank", "f8"),  # The highest comes first.
        ("amplitude", "f8"),
        # Its background is noise of this power. That lies on this share of its overlap with the
        # frame, between these two times.
        ("noise_power", "f8"),
        ("noisy_share", "f8"),
        ("noisy_start", "f8"),
        ("noisy_end", "f8"),
        # Its background also has so many peaks in each symbol, of this amplitude.
        ("peak_count", "f8"),
        ("peak_amplitude", "f8"),
    ]
)
"""An interferer that overlaps the frame, with its background."""


class Interference(NamedTuple):
    """What the colliders so far have put on each symbol. Each array has the shape (F,).

    Attributes:
        noise_for_same_sf: The power that a later collider of the frame's SF meets as noise.
        noise_for_other_sf: The power that a later collider of another SF meets as noise.
        peak_amplitudes: The sum of a over the colliders of the frame's SF.
        peak_powers: The sum of a² over those.
    """

    noise_for_same_sf: Floats
    noise_for_other_sf: Floats
    peak_amplitudes: Floats
    peak_powers: Floats


LIMIT_DB = 300.0
"""Ratios of powers are kept within this, so that no power of theirs overflows."""

_OTHER_SF_RANK_DB = 1000.0  # It exceeds any difference between two bounded SIRs.
_LEAST_OVERLAP = 1e-9  # In symbols. A shorter one is rounding, and its square could underflow.
_FAINT_POWER = 0.02  # Below this power in each bin that it fills, an interferer is just noise.


@inlined
def order_colliders(
    detector: Detector, frame_span: Span, interferers: Records, colliders: Records
) -> int:
    """List the interferers that overlap the frame in `colliders`, mildest first, and count them."""
    count = 0
    for index in range(interferers.size):
        one = interferers[index]
        if collides(frame_span, one):
            lead_db = 0.0 if one["sf"] == detector.sf else _OTHER_SF_RANK_DB
            colliders[count]["index"] = index
            colliders[count]["rank"] = _bounded(one["sir_db"]) + lead_db
            count += 1
    # Shell's sort needs no memory, and is as quick as insertion for the usual handful.
    gap = 1
    while gap < count // 3:
        gap = 3 * gap + 1
    while gap:
        for place in range(gap, count):
            index, rank = colliders[place]["index"], colliders[place]["rank"]
            while place >= gap:
                before = colliders[place - gap]
                if rank < before["rank"] or (
                    rank == before["rank"]
                    and not _wins_tie(interferers[index], interferers[before["index"]])
                ):
                    break
                colliders[place]["index"] = before["index"]
                colliders[place]["rank"] = before["rank"]
                place -= gap
            colliders[place]["index"], colliders[place]["rank"] = index, rank
        gap //= 3
    return count


@inlined
def collides(frame_span: Span, interferer: Record) -> bool:
    """Tell whether an interferer overlaps the frame, and has any power."""
    overlap = common_length(span_of(interferer), frame_span)
    return overlap > _LEAST_OVERLAP and interferer["sir_db"] < math.inf


@inlined
def _wins_tie(one: Record, other: Record) -> bool:
    """Order two interferers of equal rank by their fields, so that no caller's order matters."""
    return _fields(one) < _fields(other)


@inlined
def _fields(one: Record) -> tuple[float, ...]:
    cfo = math.inf if math.isnan(one["lambda_cfo"]) else one["lambda_cfo"]
    return one["start"], one["end"], one["sir_db"], one["sf"], cfo, one["preamble_symbols"]


@inlined
def find_backgrounds(
    detector: Detector,
    fit: Calibration,
    frame_span: Span,
    interferers: Records,
    colliders: Records,
    earlier: Interference,
) -> None:
    """Fill in the amplitude and background of the ordered `colliders`. It overwrites `earlier`."""
    if colliders.size > 1:
        for symbol in range(int(frame_span.end)):
            earlier.noise_for_same_sf[symbol] = earlier.noise_for_other_sf[symbol] = 0.0
            earlier.peak_amplitudes[symbol] = earlier.peak_powers[symbol] = 0.0
    for place in range(colliders.size):
        collider = colliders[place]
        interferer = interferers[collider["index"]]
        collider["amplitude"] = amplitude_of(interferer["sir_db"])
        collider["noise_power"] = collider["noisy_share"] = 0.0
        collider["peak_count"] = collider["peak_amplitude"] = 0.0
        if place > 0:
            _find_background(detector, frame_span, interferer, collider, earlier)
        if place + 1 < colliders.size:
            _add_interference(detector, fit, frame_span, interferer, collider["amplitude"], earlier)


@arithmetic
def _find_background(
    detector: Detector,
    frame_span: Span,
    interferer: Record,
    collider: Record,
    earlier: Interference,
) -> None:
    """Reduce the interference on a collider's symbols to one level of noise and one kind of peak.

    Let c be the share of a symbol that the collider covers, P the noise power that it meets there,
    and A₁ and A₂ the sums of a and a² there. With sums over the symbols, and L = Σc,

        noise_power = ΣcP² / ΣcP        noisy_share = ΣcP / (noise_power·L)
        peak_amplitude = ΣcA₂ / ΣcA₁    peak_count = ΣcA₁ / (peak_amplitude·L).

    These keep the first two moments of each. The noisy part is centred on the centroid of cP.
    """
    span = span_of(interferer)
    same_sf = interferer["sf"] == detector.sf
    powers = earlier.noise_for_same_sf if same_sf else earlier.noise_for_other_sf
    power = moment = squares = peak_amplitudes = peak_powers = 0.0
    for symbol in symbols_of(span, frame_span):
        part = common_length(span, window_of(symbol))
        power += part * powers[symbol]
        moment += part * powers[symbol] * (symbol + 0.5)
        squares += part * powers[symbol] ** 2
        peak_amplitudes += part * earlier.peak_amplitudes[symbol]
        peak_powers += part * earlier.peak_powers[symbol]
    length = common_length(span, frame_span)
    if squares > 0:
        collider["noise_power"] = squares / power
        width = power / collider["noise_power"]
        collider["noisy_share"] = width / length
        collider["noisy_start"] = moment / power - width / 2
        collider["noisy_end"] = moment / power + width / 2
    if peak_powers > NEGLIGIBLE_SHARE * peak_amplitudes:
        collider["peak_amplitude"] = peak_powers / peak_amplitudes
        collider["peak_count"] = peak_amplitudes / collider["peak_amplitude"] / length


@inlined
def _add_interference(
    detector: Detector,
    fit: Calibration,
    frame_span: Span,
    interferer: Record,
    amplitude: float,
    earlier: Interference,
) -> None:
    """Add an interferer to what the later ones meet on each symbol that it covers."""
    span = span_of(interferer)
    peak = amplitude if interferer["sf"] == detector.sf else 0.0
    for_same_sf, for_other_sf = as_noise(detector, fit, interferer, amplitude)
    for symbol in symbols_of(span, frame_span):
        part = common_length(span, window_of(symbol))
        earlier.noise_for_same_sf[symbol] += part * for_same_sf
        earlier.noise_for_other_sf[symbol] += part * for_other_sf
        earlier.peak_amplitudes[symbol] += part * peak
        earlier.peak_powers[symbol] += part * peak * peak


@inlined
def as_noise(
    detector: Detector, fit: Calibration, interferer: Record, amplitude: float
) -> tuple[float, float]:
    """Compute an interferer's power as noise, to a later one of the frame's SF and of another.

    Both are `_leaked_power`s, with these fitted shares:

        The interferer has    to a same-SF collider    to a collider of another SF
        the frame's SF        leak                     (none comes later)
        a lower SF            other_sf_leak            1
        a higher SF           other_sf_leak            sweep_leak / (1 − 2^−ΔSF)

    Dechirped, a higher SF is one steady sweep over the share 1 − 2^−ΔSF of the bins. Unlike noise
    it has no rare high values, which matters to another sweep. A lower SF is many sweeps in each
    symbol, and so is nearly noise.
    """
    power = amplitude**2
    if interferer["sf"] == detector.sf:
        return _leaked_power(power, fit.leak, _FAINT_POWER), 0.0
    swept_share = 1 - 1 / symbol_length(interferer, detector)
    faint_power = _FAINT_POWER * (1 << detector.sf)  # Another SF spreads over all N bins.
    for_other_sf = power
    if swept_share > 0:
        for_other_sf = _leaked_power(power, fit.sweep_leak / swept_share, faint_power)
    return _leaked_power(power, fit.other_sf_leak, faint_power), for_other_sf


@inlined
def _leaked_power(power: float, leak: float, faint_power: float) -> float:
    """Give the power that acts as noise: all of a faint one, and `leak` of a strong one."""
    return power * (faint_power + leak * power) / (faint_power + power)


@inlined
def _bounded(level_db: float) -> float:
    return min(max(level_db, -LIMIT_DB), LIMIT_DB)


@inlined
def amplitude_of(below_wanted_db: float) -> float:
    """Turn an SIR or an SNR into the amplitude of the interferer or the noise, 10^(−dB/20)."""
    return math.exp(-_bounded(below_wanted_db) * LN_AMPLITUDE_PER_DB)
