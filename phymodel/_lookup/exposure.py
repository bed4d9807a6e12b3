"""Step 1 of the collision rule: which of a frame's symbols meet which part of an interferer.

An interferer sends upchirps, two symbols of a sync word, 2.25 downchirps, and then data. The tables
have grids for upchirps and for data, and the sync word counts as data. This module computes how
many of the frame's symbols meet each of the two, which is the F_I at which they are looked up.

The tables average over a shift of half a symbol either way. So the share of a symbol that a span
covers is also the chance that the symbol is exposed, and counts of symbols need not be whole.
"""

import math
from typing import NamedTuple

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import DOWNCHIRP_SYMBOLS, Record
from phymodel._lookup.hazard import Detector
from phymodel.runtime.compiled import arithmetic, inlined

NEGLIGIBLE_SHARE = 1e-3


class Span(NamedTuple):
    """A stretch of time, in symbols of the wanted frame. It is empty if `end` < `start`."""

    start: float
    end: float


class Exposure(NamedTuple):
    """Where an interferer can corrupt the wanted frame's symbols.

    Attributes:
        covered: The interferer's span, extended at both ends if it is very strong.
        weight: The chance that a symbol within `covered` is exposed.
        upchirps: The part in which symbols meet nothing but its upchirps.
        downchirps: The part in which they meet its downchirps.
        spared: The share of the symbols within `downchirps` that count as not exposed.
    """

    covered: Span
    weight: float
    upchirps: Span
    downchirps: Span
    spared: float


@inlined
def exposure_to(
    interferer: Record, amplitude: float, detector: Detector, frame_span: Span
) -> Exposure:
    """Find where an `INTERFERER` of this `amplitude` can corrupt symbols.

    A symbol that is covered in part counts as that part. But a small part of a strong interferer is
    enough to corrupt it, so the interferer's span is extended at each end by

        e = max(1 − a₀/a, 0) / 2 symbols,

    where a₀ is the amplitude from which half a symbol is taken to be enough. Half a same-SF symbol
    leaves a peak of a/2, which must exceed the wanted peak of 1, so a₀ is 2. For the coherent
    receiver it is 4, as that peak has a random phase. Other SFs spread over all bins, and their a₀
    is √N. Same-SF downchirps spread likewise, so the share min(√N/a, 1) of them is spared.
    """
    start, end, preamble = interferer["start"], interferer["end"], interferer["preamble_symbols"]
    spread_excess = max(1 - math.sqrt(1 << detector.sf) / amplitude, 0.0)
    if interferer["sf"] == detector.sf:
        excess = max(1 - (4 if detector.coherent else 2) / amplitude, 0.0)
        spared = 1 - spread_excess
    else:
        excess, spared = spread_excess, 0.0
    extension = excess / 2
    covered = Span(start - extension, end + extension)
    # The extension must fade as the overlap itself vanishes, so it scales that by at most a/a₀.
    most_exposed = common_length(Span(start, end), frame_span) / max(1 - excess, NEGLIGIBLE_SHARE)
    weight = min(most_exposed / common_length(covered, frame_span), 1.0)

    # Only a symbol that lies wholly within the upchirps sees their undivided peak.
    upchirps_end = min(start + (preamble - SYNC_SYMBOLS) * symbol_length(interferer, detector), end)
    upchirps = Span(start + 0.5, upchirps_end - 0.5)
    downchirps_start = max(start + preamble - DOWNCHIRP_SYMBOLS + extension, start)
    downchirps = Span(downchirps_start, min(start + preamble - extension, end))
    return Exposure(covered, weight, upchirps, downchirps, spared)


@inlined
def upchirps_in(exposure: Exposure, window: Span) -> float:
    """Count the symbols within the window that meet the interferer's upchirps."""
    return common_length(exposure.upchirps, window)


@inlined
def data_in(exposure: Exposure, window: Span) -> float:
    """Count the symbols within the window that meet the interferer's data.

    Those are all the exposed ones, less those under upchirps and those that downchirps spare. The
    count stays above 0 if any is exposed, since callers divide by it.
    """
    exposed = exposure.weight * common_length(exposure.covered, window)
    spared = exposure.spared * common_length(exposure.downchirps, window)
    return max(exposed - upchirps_in(exposure, window) - spared, NEGLIGIBLE_SHARE * exposed)


@inlined
def only_data_from(exposure: Exposure) -> float:
    """Give the time from which symbols meet nothing but the interferer's data."""
    return max(exposure.covered.start, exposure.upchirps.end, exposure.downchirps.end)


@inlined
def boundaries_in(interferer: Record, detector: Detector, window: Span) -> float:
    """Count the boundaries between the symbols of a higher-SF interferer within the window.

    Those between its upchirps do not count, as its frequency sweeps on through them. For an
    interferer of the frame's SF or a lower one, the count is 0.
    """
    start, end, length = interferer["start"], interferer["end"], symbol_length(interferer, detector)
    if length <= 1:
        return 0.0
    data_start = start + interferer["preamble_symbols"] * length
    sync = Span(max(data_start - SYNC_SYMBOLS * length, start), min(data_start, end))
    count = common_length(sync, window) / length
    low, high = max(data_start + 0.5, window.start), min(end - 0.5, window.end)
    if high > low:
        before = _boundaries_until(low - data_start, length)
        count += _boundaries_until(high - data_start, length) - before
    return count


@inlined
def _boundaries_until(time: float, length: float) -> float:
    """Give the mean count of the boundaries at 0, `length`, 2·`length`… that lie before `time`.

    The mean is over a shift of half a symbol either way.
    """
    whole = math.floor((time + 0.5) / length)
    return whole + min(time + 0.5 - whole * length, 1.0)


@inlined
def symbol_length(interferer: Record, detector: Detector) -> float:
    """Give the length of one of the interferer's symbols, in symbols of the wanted frame."""
    return (1 << interferer["sf"]) / (1 << detector.sf)


@inlined
def span_of(interferer: Record) -> Span:
    return Span(interferer["start"], interferer["end"])


@inlined
def symbols_of(span: Span, frame_span: Span) -> range:
    """Give the numbers of the frame's symbols that a span touches."""
    first = int(max(span.start, frame_span.start))
    return range(first, math.ceil(min(span.end, frame_span.end)))


@inlined
def window_of(symbol: int) -> Span:
    """Give the span of the frame's symbol with this number."""
    return Span(float(symbol), symbol + 1.0)


@arithmetic
def common_length(one: Span, other: Span) -> float:
    """Measure how long two spans overlap."""
    return max(min(one.end, other.end) - max(one.start, other.start), 0.0)
