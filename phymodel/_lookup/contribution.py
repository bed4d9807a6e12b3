"""Step 3 of the collision rule: the hazard that one collider adds, alone and on its background.

Let T(P) be the collider's tabulated hazard in noise of the power P: that of its data, its upchirps
and its symbol boundaries together. It overlaps L of the frame's symbols, and its background is
noise of the power P_b on the share s of those. It then adds

    H = T(P₀) + s·[max(T(P₀ + P_b) − T(P₀), 0) + L·h_mask] + L·h_meet.

`masking_hazard` gives h_mask, and `meeting_hazard` h_meet. The first collider has no background, so
it adds just T(P₀).
"""

import math
from typing import NamedTuple

from phymodel._checks import MIN_SF
from phymodel._format import Calibration
from phymodel._interferers import Record
from phymodel._lookup import layout
from phymodel._lookup.exposure import (
    NEGLIGIBLE_SHARE,
    Exposure,
    Span,
    boundaries_in,
    common_length,
    data_in,
    exposure_to,
    span_of,
    symbol_length,
    upchirps_in,
)
from phymodel._lookup.hazard import (
    LN_AMPLITUDE_PER_DB,
    Detector,
    Noise,
    interferer_hazard,
    noise_at,
    snr_db_of,
)
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined, subroutine

MOST_PEAKS = 3
"""At most so many earlier peaks are taken to meet a collider's peak in one symbol."""

_SAFE_EXPONENT = 55.0  # A chance of e^−55 in each bin and symbol leaves under 1e-17 for a frame.


class Victim(NamedTuple):
    """The wanted frame, as the collision rule needs it.

    Attributes:
        detector: How its symbols are detected.
        span: Its symbols after the preamble, from 0 to F.
        noise: Its SNR, and h₀.
        noise_power: P₀.
        stop_hazard: Once its hazard exceeds this, the caller needs no more added.
        most_peaks: `MOST_PEAKS`, or fewer for a quick lower bound.
    """

    detector: Detector
    span: Span
    noise: Noise
    noise_power: float
    stop_hazard: float
    most_peaks: int


class Overlap(NamedTuple):
    """A collider, with how many of the frame's symbols meet its `data` and its `upchirps`."""

    sf: int
    lambda_cfo: float
    sir_db: float
    exposure: Exposure
    data: float
    upchirps: float


class Contribution(NamedTuple):
    """The hazards of all of a collider's data, of all its upchirps, and of one symbol boundary."""

    data: float
    upchirps: float
    boundary: float


@inlined
def collider_hazard(
    table: PackedTable, victim: Victim, interferer: Record, collider: Record
) -> float:
    """Compute H, which a `COLLIDER` adds to the hazard of a frame that is not decoded."""
    overlap = overlap_of(victim, interferer, collider["amplitude"])
    length = common_length(span_of(interferer), victim.span)
    hazard = _tabulated_total(table, victim, victim.noise, interferer, overlap)
    noisier = noise_with(table, victim, collider)
    if noisier.snr_db != victim.noise.snr_db:
        added = at_least_0(_tabulated_total(table, victim, noisier, interferer, overlap) - hazard)
        if overlap.sf == victim.detector.sf:
            added += length * masking_hazard(table.fit, victim, collider, noisier)
        hazard += collider["noisy_share"] * added
    return hazard + length * meeting_hazard(table, victim, collider, overlap, noisier)


@inlined
def _tabulated_total(
    table: PackedTable, victim: Victim, noise: Noise, interferer: Record, overlap: Overlap
) -> float:
    """Compute T in this noise."""
    parts = contribution_of(table, victim.detector, noise, interferer, overlap)
    boundaries = boundaries_in(interferer, victim.detector, victim.span)
    return parts.data + parts.upchirps + boundaries * parts.boundary


@inlined
def overlap_of(victim: Victim, interferer: Record, amplitude: float) -> Overlap:
    exposure = exposure_to(interferer, amplitude, victim.detector, victim.span)
    data, upchirps = data_in(exposure, victim.span), upchirps_in(exposure, victim.span)
    sf, cfo, sir_db = interferer["sf"], interferer["lambda_cfo"], interferer["sir_db"]
    return Overlap(sf, cfo, sir_db, exposure, data, upchirps)


@subroutine
def look_up(
    table: PackedTable,
    detector: Detector,
    noise: Noise,
    overlap: Overlap,
    upchirps: bool,
    length: float,
) -> float:
    """Look up H_I for `length` symbols under the collider's data, or under its upchirps."""
    slot = (layout.FIRST_UPCHIRP_SLOT if upchirps else 0) + overlap.sf - MIN_SF
    cfo, sir_db = overlap.lambda_cfo, overlap.sir_db
    return interferer_hazard(table, detector, noise, slot, cfo, length, sir_db)


@inlined
def contribution_of(
    table: PackedTable, detector: Detector, noise: Noise, interferer: Record, overlap: Overlap
) -> Contribution:
    """Look up the three parts of T in this noise.

    The data of a higher SF differ from its upchirps only at the boundaries between its symbols,
    where two sweeps can add up. Over F_I symbols the table has F_I/2^ΔSF boundaries on average. So
    one boundary's hazard is the difference between the two grids, divided by that number. It is
    taken out of `data`, since the caller knows how many boundaries there really are.
    """
    data = look_up(table, detector, noise, overlap, False, overlap.data)
    upchirps = look_up(table, detector, noise, overlap, True, overlap.upchirps)
    if overlap.sf <= detector.sf:
        return Contribution(data, upchirps, 0.0)
    mean_boundaries = overlap.data / symbol_length(interferer, detector)
    without_boundaries = look_up(table, detector, noise, overlap, True, overlap.data)
    boundary = min(at_least_0(data - without_boundaries) / mean_boundaries, 1.0)
    return Contribution(at_least_0(data - mean_boundaries * boundary), upchirps, boundary)


@inlined
def noise_with(table: PackedTable, victim: Victim, collider: Record) -> Noise:
    """Give the noise of the power P₀ + P_b, or the frame's own if P_b is negligible."""
    if collider["noise_power"] <= NEGLIGIBLE_SHARE * victim.noise_power:
        return victim.noise
    power = victim.noise_power + collider["noise_power"]
    return noise_at(table, victim.detector, snr_db_of(power))


@inlined
def masking_hazard(fit: Calibration, victim: Victim, collider: Record, noisier: Noise) -> float:
    """Compute h_mask for a same-SF collider: rival_noise·min(a, 1)²·(h₀(P₀ + P_b) − h₀(P₀)).

    The table does not charge an interferer with the symbols that the noise loses anyway. But a
    background is not true noise, and does not lose those symbols by itself. So this term gives some
    of them back to the collider's peak.
    """
    added = noisier.hazard - victim.noise.hazard
    return fit.rival_noise * min(collider["amplitude"], 1.0) ** 2 * at_least_0(added)


@subroutine
def meeting_hazard(
    table: PackedTable, victim: Victim, collider: Record, overlap: Overlap, noisier: Noise
) -> float:
    """Compute h_meet, the hazard of a symbol from peaks that do harm only together.

    An earlier peak *meets* the collider's if it falls beside it or on the wanted bin. That is rare
    but harmful, which noise of the same power would not be. Each of the background's `peak_count`
    peaks meets it with the `meeting_chance`, so the number k that do is binomial. With h(a) the
    hazard of one symbol under the amplitude a, and b the background's `peak_amplitude`,

        h_meet = Σ Pr(k)·[exp(−h(a)) − exp(−h(a + k·meeting_share·b))]  over k = 1 to `most_peaks`.
    """
    if collider["peak_count"] == 0:
        return 0.0
    chance, peaks = meeting_chance(table.fit, victim.detector, collider), collider["peak_count"]
    added_amplitude = table.fit.meeting_share * collider["peak_amplitude"]
    least = negligible_amplitude(victim, collider)
    chance_of_k, correct_alone, hazard = (1 - chance) ** peaks, 1.0, 0.0
    for k in range(min(math.ceil(peaks), victim.most_peaks) + 1):
        amplitude = collider["amplitude"] + k * added_amplitude
        if amplitude >= least:
            correct = math.exp(-_symbol_hazard(table, victim.detector, noisier, overlap, amplitude))
            if k == 0:
                correct_alone = correct
            hazard += chance_of_k * at_least_0(correct_alone - correct)
        chance_of_k *= (peaks - k) / (k + 1) * chance / (1 - chance)
    return hazard


@inlined
def meeting_chance(fit: Calibration, detector: Detector, collider: Record) -> float:
    """Compute the chance that one earlier peak meets the collider's: meeting_bins·√min(b, 1) / N.

    A peak of a larger amplitude b has higher side lobes, and so matters in more bins.
    """
    return fit.meeting_bins * math.sqrt(min(collider["peak_amplitude"], 1.0)) / (1 << detector.sf)


@inlined
def _symbol_hazard(
    table: PackedTable, detector: Detector, noise: Noise, overlap: Overlap, amplitude: float
) -> float:
    """Compute h(a), for a symbol that has the collider's mean shares of data and of upchirps."""
    sir_db = -math.log(amplitude) / LN_AMPLITUDE_PER_DB
    share = overlap.upchirps / (overlap.data + overlap.upchirps)
    one = Overlap(overlap.sf, overlap.lambda_cfo, sir_db, overlap.exposure, 1 - share, share)
    data = look_up(table, detector, noise, one, False, one.data)
    return data + look_up(table, detector, noise, one, True, one.upchirps)


@inlined
def is_negligible(fit: Calibration, victim: Victim, collider: Record) -> bool:
    """Tell whether a collider is harmless even if peaks meet it. Most in a crowd are."""
    peaks = min(math.ceil(collider["peak_count"]), victim.most_peaks)
    most = collider["amplitude"] + peaks * fit.meeting_share * collider["peak_amplitude"]
    return most < negligible_amplitude(victim, collider)


@inlined
def negligible_amplitude(victim: Victim, collider: Record) -> float:
    """Give the amplitude below which a collider on this background needs no lookup.

    By Parseval's theorem, it leaves the wanted bin a lead of at least m = 1 − √2·a over any other.
    Noise of the power P closes that lead with a chance below exp(−m²·N/(4P)). This gives the a at
    which the exponent is `_SAFE_EXPONENT`.

    It gives 0 under a phase error, which has no such bound. It also does so for a collider with no
    background, so that a lone interferer gets the table's own value, however small.
    """
    if victim.detector.phase_std_rad > 0 or collider["noise_power"] == 0:
        return 0.0
    power = victim.noise_power + collider["noise_power"]
    safe_lead = math.sqrt(4 * _SAFE_EXPONENT * power / (1 << victim.detector.sf))
    return max(1 - safe_lead, 0.0) / math.sqrt(2)


@inlined
def at_least_0(value: float) -> float:
    """Compute max(value, 0), but keep a NaN, which marks a lookup that is off the table."""
    return 0.0 if value < 0 else value
