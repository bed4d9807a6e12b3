"""Replace an interferer on another band, or with inverted chirps, by one that the tables hold.

A chirp's slope is bandwidth²/2^SF. Dechirping turns an equal slope into a tone, and any other into
sweeps across the bins. So the *stand-in* has the frame's own SF if the slopes are nearly equal, and
else the other SF whose symbols last most nearly as long as the interferer's. Its SIR is moved by
the ratio of the two's highest peaks in the DFT.

A *neighbour*, whose band lies wholly outside the frame's, still leaks in. Its frequency jumps about
twice a symbol, and each jump is a *click* with a wide spectrum. A real receiver also rejects it by
no more than its data sheet says.

Frequencies are in bandwidths of the wanted frame:

    width       the interferer's bandwidth
    apart       the distance between the two carriers
    gap         apart − (1 + width)/2, the distance between the bands; below 0 if they overlap
    rate        width·2^SF/2^(its SF), the number of symbols that it sends in one of the frame's
    mismatch    |width·rate − 1|, how far its slope is from the frame's; + 1 if it is inverted

The rule is our own, and docs/model.md gives its errors. It is too harsh on a chirp so slow that it
may stay away from the frame's band for the whole frame.
"""

import math
from typing import NamedTuple

from phymodel._checks import MAX_SF, MIN_SF
from phymodel._lookup import fitted
from phymodel._lookup.background import LIMIT_DB
from phymodel._packet import FIRST_LONG_SF
from phymodel.runtime.compiled import inlined, subroutine


class BandFit(NamedTuple):
    """The constants that `lut constants` fits to the sample-level simulator.

    Attributes:
        skirt: How far a chirp's spectrum reaches past its band, in square roots of its slope.
        broken: The share of a symbol that a tone loses because its own symbol ends there.
        fresnel: The power of a sweep's highest ripple, over the level of its spectrum.
        slow_crest: The highest bin's power over the mean, with few sweeps in a symbol.
        fast_crest: The same with many sweeps.
        least_rate: Slow symbols gather their power in few of the frame's, but by at most 1/this.
        norm: Peaks add by this power of their powers: 1/2 would add amplitudes, and 1 powers.
        tail: The energy, in chips, that one symbol's clicks put past a narrow gap, times that gap.
        click_crest: The highest bin's power that a click is worth, over its mean power in a bin.
    """

    skirt: float
    broken: float
    fresnel: float
    slow_crest: float
    fast_crest: float
    least_rate: float
    norm: float
    tail: float
    click_crest: float


_FIT = BandFit(**fitted.BANDS)

# Crystals are never exact. So this share of the narrower band may be cut off with no effect.
_CARRIER_TOLERANCE = 0.1
_TONE_MISMATCH = 0.2  # Below this mismatch, a sweep covers few enough bins to be a tone.

# Semtech's SX1301 data sheet (version 2.4, page 1) rejects a tone 1 MHz from a 125 kHz channel by
# 70 dB. It names no SF, so here most frames of every SF are lost by then. That takes a peak of
# three times 10^-7, since the most robust frames survive a peak somewhat above their own.
_SHEET_APART, _SHEET_PEAK = 8.0, 3e-7

# A peak below this share of the frame's own is left out. Noise at the sensitivity has peaks of 0.3.
_NEGLIGIBLE_PEAK = 1e-3


@subroutine
def equivalent(
    sf: int,
    bandwidth_hz: float,
    other_sf: int,
    other_bandwidth_hz: float,
    apart_hz: float,
    opposite: bool,
) -> tuple[int, float]:
    """Find the interferer on the frame's own band that does as much harm as one on another band.

    The stand-in has the frame's SF if the two chirps' slopes are within 20%, and else the other SF
    whose symbols last most nearly as long as the interferer's. Its SIR is higher by

        10·log10(the stand-in's highest DFT peak / the interferer's, at equal powers) dB.

    An interferer of the frame's bandwidth and direction, whose carrier is within a tenth of that
    bandwidth, stands for itself. Kernels may call this function, and it checks no argument.

    Args:
        sf: The wanted frame's spreading factor, 5 to 12.
        bandwidth_hz: The wanted frame's bandwidth, above 0.
        other_sf: The interferer's spreading factor, 5 to 12.
        other_bandwidth_hz: The interferer's bandwidth, above 0.
        apart_hz: The distance between the two carriers, 0 or more.
        opposite: Whether just one of the two has inverted chirps.

    Returns:
        The stand-in's SF, and the dB to add to the SIR.

    Source:
        Our own rule, fitted to our simulator: docs/model.md, "Other bands". Its limit on rejecting
        a far channel is from Semtech's SX1301 data sheet, version 2.4, page 1.

    Example:
        SF9 at 250 kHz has the slope of SF7 at 125 kHz, so it does about as much harm as SF7:

        >>> from phymodel.gateway import equivalent
        >>> sf, shift_db = equivalent(7, 125e3, 9, 250e3, apart_hz=0, opposite=False)
        >>> sf, round(shift_db, 1)
        (7, -0.3)
    """
    same_carrier = apart_hz <= _CARRIER_TOLERANCE * bandwidth_hz
    if other_bandwidth_hz == bandwidth_hz and same_carrier and not opposite:
        return other_sf, 0.0
    width, apart = other_bandwidth_hz / bandwidth_hz, apart_hz / bandwidth_hz
    return equivalent_under(_FIT, sf, other_sf, width, apart, opposite, _chip_peak(apart))


@inlined
def equivalent_under(
    fit: BandFit,
    sf: int,
    other_sf: int,
    width: float,
    apart: float,
    opposite: bool,
    chip_peak: float,
) -> tuple[int, float]:
    """Compute `equivalent` with these constants, as their fit needs it.

    The interferer's peak is at least `chip_peak`, which is 0 for the simulator's ideal receiver.
    """
    rate = width * 2.0 ** (sf - other_sf)
    mismatch = abs(width * rate + (1.0 if opposite else -1.0))
    # Two frames from SF7 on must not need a grid of SF5 or SF6, which a user's table may lack.
    lowest_sf = MIN_SF if min(sf, other_sf) < FIRST_LONG_SF else FIRST_LONG_SF
    table_sf = sf if mismatch < _TONE_MISMATCH else _nearest_other_sf(sf, rate, lowest_sf)
    n, table_rate = 2.0**sf, 2.0 ** (sf - table_sf)
    passed = _passed_width(fit, width, width * rate / n, apart - (1 + width) / 2)
    peak = max(_highest_peak(fit, n, width, rate, mismatch, passed), chip_peak)
    table_peak = _highest_peak(fit, n, 1.0, table_rate, abs(table_rate - 1), 1.0)
    return table_sf, 10 * math.log10(table_peak / peak)


@inlined
def is_negligible_leak(sf: int, other_sf: int, width: float, apart: float, sir_db: float) -> bool:
    """Tell whether an interferer is a neighbour whose leak peaks far below the frame.

    Most frames on the air are. So this overestimates `_highest_peak` with no logarithm or root.
    """
    gap = apart - (1 + width) / 2
    if gap <= 0:
        return False
    n = float(1 << sf)
    chips = _FIT.tail / gap * _far_share(width, gap)  # the energy that a symbol leaks in
    crest = chips + _FIT.click_crest + _FIT.fast_crest * (1 + width * n / (1 << other_sf))
    peak = chips * crest / n**2 + _chip_peak(apart)
    return peak < _NEGLIGIBLE_PEAK * math.exp(min(sir_db, LIMIT_DB) * (math.log(10) / 10))


@inlined
def _chip_peak(apart: float) -> float:
    """Give the peak that a real receiver lets through, however clean the interferer's spectrum is.

    At the data sheet's distance it is the sheet's. We assume that it is 3 dB higher close by, and
    falls by 20 dB a decade far away, as an oscillator's phase noise does.
    """
    return 2 * _SHEET_PEAK / (1 + (apart / _SHEET_APART) ** 2)


@inlined
def _nearest_other_sf(sf: int, rate: float, lowest_sf: int) -> int:
    """Give the SF, other than `sf`, whose symbols come most nearly at this rate."""
    nearest = min(max(sf - math.floor(math.log2(rate) + 0.5), lowest_sf), MAX_SF)
    if nearest != sf:
        return nearest
    return sf - 1 if sf == MAX_SF or (rate >= 1 and sf > lowest_sf) else sf + 1


@inlined
def _passed_width(fit: BandFit, width: float, slope: float, gap: float) -> float:
    """Compute how much of an interferer's `width` the receiver's filter passes.

    The `slope` is in bandwidths for each chip, and its spectrum's skirt is S = skirt·√slope wide.
    Where the bands share the width o, the filter passes √(o² + S²). Past a gap it passes

        `_far_share` / √(1/S² + (gap / (tail·slope))²),

    which falls from the skirt to the energy of the clicks. Neither exceeds the narrower band.
    """
    narrower, skirt = min(width, 1.0), fit.skirt * math.sqrt(slope)
    if gap > 0:
        near_part = 1 / math.hypot(1 / skirt, gap / (fit.tail * slope))
        return min(narrower, near_part) * _far_share(width, gap)
    cut = max(narrower + gap, 0.0)
    # A cut within the tolerance does not count, and one of twice the tolerance counts in full.
    cut = min(cut, 2 * max(cut - _CARRIER_TOLERANCE * narrower, 0.0))
    return min(narrower, math.hypot(narrower - cut, skirt))


@inlined
def _far_share(width: float, gap: float) -> float:
    """Compute the factor by which a click's energy in the band falls faster than 1/gap.

    At a distance x past the edge, a jump across the whole `width` has a spectrum that goes as
    (width / (x + width))² / x². The band is from x = gap to gap + 1, and the first factor is taken
    at the harmonic mean of those ends.
    """
    middle = gap * (gap + 1) / (gap + 0.5)
    return (width / (middle + width)) ** 2 / (1 + gap)


@subroutine
def _highest_peak(
    fit: BandFit, n: float, width: float, rate: float, mismatch: float, passed: float
) -> float:
    """Compute an interferer's highest power among `n` bins, over that of an equally strong frame.

    Let u be the longest piece of it that is in the band and unbroken, as a share of the frame's
    symbol. As a tone, that piece has the power u². As a sweep, it spreads to a level of
    fresnel/(n·mismatch). Its peak is the smooth minimum of the two:

        P₁ = u² / √(1 + (u²·n·mismatch/fresnel)²).

    All the rest of the interferer adds P₂, its mean power in a bin times a crest factor. The result
    is (P₁^norm + P₂^norm)^(1/norm).
    """
    piece = min(passed / (width * rate), 1 - fit.broken * min(rate, 1.0))
    of_piece = piece**2 / math.sqrt(1 + (piece**2 * n * mismatch / fit.fresnel) ** 2)
    # This is its power in the band, within those of the frame's symbols that it hits.
    power = min(passed / width / min(rate + fit.least_rate, 1.0), 1.0)
    of_rest = power / n * (fit.slow_crest + fit.fast_crest * rate) / (1 + rate)
    # A piece of under one chip is a click, which fills all bins alike.
    of_rest += fit.click_crest * min(piece * n, 1.0) / n**2
    return float((of_piece**fit.norm + of_rest**fit.norm) ** (1 / fit.norm))
