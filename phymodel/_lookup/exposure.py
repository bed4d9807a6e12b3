"""Which of a frame's symbols meet which part of an interferer.

Times are in symbols of the wanted frame. Lookups average over a shift of half a symbol either way,
so the share of a symbol that a span covers is also the chance that the symbol is exposed.
"""

import math
from typing import NamedTuple

from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import DOWNCHIRP_SYMBOLS, Record
from phymodel._lookup.hazard import Detector
from phymodel.runtime.compiled import arithmetic, inlined

NEGLIGIBLE = 1e-3


class Span(NamedTuple):
    start: float
    end: float


class Exposure(NamedTuple):
    """Symbols in `covered` meet the interferer with the chance `weight`.

    They meet data, but for those in `upchirps`, and the share `spared` of those in `downchirps`.
    """

    covered: Span
    weight: float
    upchirps: Span
    downchirps: Span
    spared: float


@inlined
def exposure_to(interferer: Record, amplitude: float, detector: Detector, frame: Span) -> Exposure:
    """A symbol covered in part counts as that part, and as more if a part is enough to spoil it.

    The share f of a same-SF symbol leaves a peak of f·amplitude, which must exceed the wanted 1;
    twice that for the coherent receiver, since it points anywhere. Other SFs and downchirps spread
    over all bins, and need √N.
    """
    start, end, preamble = interferer["start"], interferer["end"], interferer["preamble_symbols"]
    same_sf = interferer["sf"] == detector.sf
    swamping = max(1 - math.sqrt(1 << detector.sf) / amplitude, 0.0)
    strength = max(1 - (4 if detector.coherent else 2) / amplitude, 0.0) if same_sf else swamping
    reach = strength / 2
    covered = Span(start - reach, end + reach)
    # The reach fades as the overlap itself vanishes.
    most = shared(Span(start, end), frame) / max(1 - strength, NEGLIGIBLE)
    weight = min(most / shared(covered, frame), 1.0)
    # Only a symbol that lies wholly within the upchirps sees them undivided.
    last_up = min(start + (preamble - SYNC_SYMBOLS) * symbol_length(interferer, detector), end)
    first_down = max(start + preamble - DOWNCHIRP_SYMBOLS + reach, start)
    downchirps = Span(first_down, min(start + preamble - reach, end))
    spared = 1 - swamping if same_sf else 0.0
    return Exposure(covered, weight, Span(start + 0.5, last_up - 0.5), downchirps, spared)


@inlined
def upchirps_in(exposure: Exposure, window: Span) -> float:
    return shared(exposure.upchirps, window)


@inlined
def data_in(exposure: Exposure, window: Span) -> float:
    covered = exposure.weight * shared(exposure.covered, window)
    spared = exposure.spared * shared(exposure.downchirps, window)
    return max(covered - upchirps_in(exposure, window) - spared, NEGLIGIBLE * covered)


@inlined
def steady_from(exposure: Exposure) -> float:
    return max(exposure.covered.start, exposure.upchirps.end, exposure.downchirps.end)


@inlined
def boundaries_in(interferer: Record, detector: Detector, window: Span) -> float:
    """How many boundaries between the symbols of a higher-SF interferer fall in the window.

    Those of its upchirps do not count, as the sweep runs on through them.
    """
    start, end, length = interferer["start"], interferer["end"], symbol_length(interferer, detector)
    if length <= 1:
        return 0.0
    first_data = start + interferer["preamble_symbols"] * length
    sync = Span(max(first_data - SYNC_SYMBOLS * length, start), min(first_data, end))
    count = shared(sync, window) / length
    low, high = max(first_data + 0.5, window.start), min(end - 0.5, window.end)
    if high > low:
        count += _passed(high - first_data, length) - _passed(low - first_data, length)
    return count


@inlined
def _passed(age: float, length: float) -> float:
    """The mean count of boundaries up to `age`, when each may lie half a symbol either way."""
    whole = math.floor((age + 0.5) / length)
    return whole + min(age + 0.5 - whole * length, 1.0)


@inlined
def symbol_length(interferer: Record, detector: Detector) -> float:
    return (1 << interferer["sf"]) / (1 << detector.sf)


@inlined
def symbols_of(span: Span, frame: Span) -> range:
    """The frame's symbols that a span touches."""
    return range(int(max(span.start, frame.start)), math.ceil(min(span.end, frame.end)))


@inlined
def window_of(symbol: int) -> Span:
    return Span(float(symbol), symbol + 1.0)


@arithmetic
def shared(one: Span, other: Span) -> float:
    return max(min(one.end, other.end) - max(one.start, other.start), 0.0)
