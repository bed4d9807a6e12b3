"""The hazard that one interferer contributes: alone, and on its background of others."""

import math
from typing import NamedTuple

from phymodel._checks import MIN_SF
from phymodel._format import Calibration
from phymodel._interferers import Record
from phymodel._lookup import layout
from phymodel._lookup.exposure import (
    NEGLIGIBLE,
    Exposure,
    Span,
    data_in,
    exposure_to,
    symbol_length,
    upchirps_in,
)
from phymodel._lookup.hazard import (
    LN_AMPLITUDE_PER_DB,
    Detector,
    Noise,
    interferer_hazard,
    noise_at,
)
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined, subroutine

MOST_PEAKS = 3
_SAFE = 55.0  # e^−55 for each bin and symbol leaves under 1e-17 for a frame.


class Victim(NamedTuple):
    """The wanted frame: its receiver, its symbols, its noise and that noise's power.

    Once its hazard exceeds `enough`, no more need be added. Up to `most_peaks` may meet one.
    """

    detector: Detector
    frame: Span
    noise: Noise
    noise_power: float
    enough: float
    most_peaks: int


class Overlap(NamedTuple):
    """An interferer, and how many of the frame's symbols meet its `data` and its `upchirps`."""

    sf: int
    lambda_cfo: float
    sir_db: float
    exposure: Exposure
    data: float
    upchirps: float


class Contribution(NamedTuple):
    """The hazards of all the data, of all the upchirps, and of each symbol `boundary`."""

    data: float
    upchirps: float
    boundary: float


@inlined
def overlap_of(victim: Victim, interferer: Record, amplitude: float) -> Overlap:
    exposure = exposure_to(interferer, amplitude, victim.detector, victim.frame)
    data, upchirps = data_in(exposure, victim.frame), upchirps_in(exposure, victim.frame)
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
    """The tabulated hazard of `length` symbols of the interferer's data, or of its upchirps."""
    slot = overlap.sf - MIN_SF + layout.FIRST_UPCHIRP_SLOT * upchirps
    return interferer_hazard(
        table, detector, noise, slot, overlap.lambda_cfo, length, overlap.sir_db
    )


@inlined
def contribution_of(
    table: PackedTable, detector: Detector, noise: Noise, interferer: Record, overlap: Overlap
) -> Contribution:
    data = look_up(table, detector, noise, overlap, False, overlap.data)
    upchirps = look_up(table, detector, noise, overlap, True, overlap.upchirps)
    if overlap.sf <= detector.sf:
        return Contribution(data, upchirps, 0.0)
    # Data of a higher SF differs from its upchirps only at its boundaries, where two sweeps can
    # add up. The grid holds the usual count of those, and the caller knows the true one.
    usual = overlap.data / symbol_length(interferer, detector)
    sweeping = look_up(table, detector, noise, overlap, True, overlap.data)
    boundary = min(positive(data - sweeping) / usual, 1.0)
    return Contribution(positive(data - usual * boundary), upchirps, boundary)


@inlined
def noise_with(table: PackedTable, victim: Victim, source: Record) -> Noise:
    """The noise with the source's background added, if that is enough to matter."""
    if source["noise_power"] <= NEGLIGIBLE * victim.noise_power:
        return victim.noise
    power = victim.noise_power + source["noise_power"]
    return noise_at(table, victim.detector, -math.log(power) / (2 * LN_AMPLITUDE_PER_DB))


@inlined
def masking_hazard(fit: Calibration, victim: Victim, source: Record, noisier: Noise) -> float:
    """For each noisy symbol: true noise would win some that here go to this same-SF peak."""
    added = noisier.hazard - victim.noise.hazard
    return fit.rival_noise * min(source["amplitude"], 1.0) ** 2 * positive(added)


@subroutine
def meeting_hazard(
    table: PackedTable, victim: Victim, source: Record, overlap: Overlap, noisier: Noise
) -> float:
    """For each symbol: earlier peaks fall beside this one's, or on the wanted bin, and add to it.

    Each does so with a chance of about 1/N, so their number is binomial. Noise has no such tail.
    """
    if source["peaks"] == 0:
        return 0.0
    chance, peaks = meeting_chance(table.fit, victim.detector, source), source["peaks"]
    step = table.fit.meeting_share * source["peak_amplitude"]
    least = negligible_amplitude(victim, source)
    likelihood, unmet, hazard = (1 - chance) ** peaks, 1.0, 0.0
    for met in range(min(math.ceil(peaks), victim.most_peaks) + 1):
        amplitude = source["amplitude"] + met * step
        if amplitude >= least:
            right = math.exp(-_one_symbol(table, victim.detector, noisier, overlap, amplitude))
            unmet = unmet if met else right
            hazard += likelihood * positive(unmet - right)
        likelihood *= (peaks - met) / (met + 1) * chance / (1 - chance)
    return hazard


@inlined
def meeting_chance(fit: Calibration, detector: Detector, source: Record) -> float:
    """For each earlier peak. A stronger one has higher side lobes, and so matters in more bins."""
    return fit.meeting_bins * math.sqrt(min(source["peak_amplitude"], 1.0)) / (1 << detector.sf)


@inlined
def _one_symbol(
    table: PackedTable, detector: Detector, noise: Noise, overlap: Overlap, amplitude: float
) -> float:
    """The hazard of an average one of the exposed symbols, were the interferer this strong."""
    sir_db = -math.log(amplitude) / LN_AMPLITUDE_PER_DB
    share = overlap.upchirps / (overlap.data + overlap.upchirps)
    one = Overlap(overlap.sf, overlap.lambda_cfo, sir_db, overlap.exposure, 1 - share, share)
    data = look_up(table, detector, noise, one, False, one.data)
    return data + look_up(table, detector, noise, one, True, one.upchirps)


@inlined
def is_negligible(fit: Calibration, victim: Victim, source: Record) -> bool:
    """Whether a bound spares all of its lookups, as for most in a crowd."""
    peaks = min(math.ceil(source["peaks"]), victim.most_peaks)
    most = source["amplitude"] + peaks * fit.meeting_share * source["peak_amplitude"]
    return most < negligible_amplitude(victim, source)


@inlined
def negligible_amplitude(victim: Victim, source: Record) -> float:
    """Below this amplitude, a bound leaves an interferer on a background a negligible hazard.

    By Parseval, it brings the wanted bin and another at most √2 times its amplitude closer. Noise
    closes a margin m with a chance below exp(−m²·N·SNR/4). A phase error has no such bound.
    """
    if victim.detector.phase_std_rad > 0 or source["noise_power"] == 0:
        return 0.0
    power = victim.noise_power + source["noise_power"]
    return max(1 - math.sqrt(4 * _SAFE * power / (1 << victim.detector.sf)), 0.0) / math.sqrt(2)


@inlined
def positive(value: float) -> float:
    """As max(value, 0), but NaN stays NaN."""
    return 0.0 if value < 0 else value
