"""Measure a preamble's time offset, carrier offset and drift.

After dechirping, a frame that is δ chips late and ν bins high shows three things:

- Its upchirps are a tone in the bin ν − δ.
- Its downchirps are a tone in the bin ν + δ.
- From one upchirp to the next, its phase turns by ν cycles, which gives the fraction of ν.

The first step, `_align_upchirps`, takes the tone and the turn from the upchirps. It corrects the
timing so that both become 0, which leaves ν = δ = k for an unknown whole number k. The second step,
`_pair_downchirps`, finds the two downchirps. Their tone is 2k, and their windows give the origin.
So ν is unambiguous only within ±N/4 bins, a quarter of the bandwidth.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phymodel._checks import Floats, Integers
from phymodel._modem.resampling import (
    DOWNCHIRPS,
    FEWEST_UPCHIRPS,
    FIRST_UPCHIRP,
    MAX_CRYSTAL_ERROR,
    UPCHIRPS,
    UPCHIRPS_MIDDLE,
    Rates,
    Samples,
    Stream,
    Timing,
    dechirped,
    spectra,
)

# Aligning the upchirps.
_EARLIER_SYMBOLS, _LATER_SYMBOLS = 3, 1  # They may lie so far from where the search puts them.
_HALF_OF_UPCHIRPS = UPCHIRPS // 2
_LATER_RUN_BONUS = 1.02  # It makes a long preamble be aligned near its end.
_EMPTY_WINDOW = 0.45  # A window with less than this share of the usual peak holds no upchirp.
_TONES = np.linspace(-1.5, 1.5, 25)  # The tones that are tried, in bins.
_FLOOR_BINS = np.r_[-11:-3, 4:12]  # The median amplitude of these is a window's floor.
_LEAST_OVER_FLOOR = 2.3  # in amplitude. A frame that can be decoded has 4 or more.
_TURNS = 64  # The turns that are tried divide a cycle into so many steps.
_UNDO_ONE_TURN_STEP = np.exp(-2j * np.pi * np.arange(UPCHIRPS) / _TURNS)
_DRIFT_STEP, _MAX_DRIFT = 0.025, 0.1  # in bins a symbol
_MAX_DRIFT_HZ_PER_S = 600
_DRIFT_PENALTY = 0.003  # A drift of s steps has its sum scaled by exp(−penalty·s²).

# Pairing the downchirps.
_SLIPS = np.arange(-3, 5)  # The true origin may be so many symbols after the aligned one.
_TUNING_ERROR = 15e-6  # A recorder's error moves the carrier, but not the transmitter's clock.
_LEAST_MATCH = 0.5
_FAR_PENALTY = 0.5  # It applies to a carrier offset beyond any crystal's.
_SHIFT_PENALTY = 0.1  # It applies to a tone one standard deviation from where it is expected.
_MAX_TIMINGS, _SCORE_MARGIN = 3, 1.5  # Timings are given while they score this close to the best.


def likely_timings(stream: Stream, rough: Timing) -> Iterator[Timing]:
    """Yield up to three precise timings for a rough one of the search, the best first.

    Under another frame's preamble, more than one pair of downchirps may fit.
    """
    aligned = _align_upchirps(stream, rough, _EARLIER_SYMBOLS, _LATER_SYMBOLS)
    if aligned is None:
        return
    for timing in _pair_downchirps(stream, aligned):
        # With the whole carrier offset removed, the filter passes all of each upchirp.
        refined = _align_upchirps(stream, timing)
        if refined is not None:
            yield refined


def _align_upchirps(
    stream: Stream, timing: Timing, earlier: int = 0, later: int = 0
) -> Timing | None:
    """Correct a timing by the tone, turn and drift at which eight upchirps add up in phase.

    Let y_i(f) be the DFT of window i at the tone f, and t_i its time from the upchirps' middle. The
    tone f, the turn φ and the drift d are those that maximise

        |Σ_i w_i · y_i(f) · e^(−j2π(φ·i + d·t_i²/2))|,

    with the weights w of `_window_weights`. Each is found on a grid, and then between the grid's
    points by a parabola. The eight windows may start up to `earlier` or `later` symbols from where
    the timing puts them. None means that they hold no steady tone.
    """
    rates, count = stream.rates, earlier + UPCHIRPS + later
    tones = dechirped(stream.symbols(timing._replace(drift=0.0), FIRST_UPCHIRP - earlier, count))
    transformed = tones @ _partial_dft(rates.chips)
    heights = np.abs(transformed[:, : _TONES.size])
    if not 0 < heights.max() < math.inf:
        return None
    weights = _window_weights(tones, heights.max(axis=1))[:, None]
    usual = np.sort(heights, axis=0)[-_HALF_OF_UPCHIRPS]
    first = _strongest_run(np.minimum(heights, usual) * weights)  # This caps a stray peak.
    # Windows that a short preamble leaves empty would pass their noise off as drift.
    filled = heights[:, usual.argmax(), None] > usual.max() * _EMPTY_WINDOW
    weighted = transformed * (weights * filled / heights.max())
    run = weighted[first : first + UPCHIRPS].astype(np.complex64)
    at_tones, at_floor = run[:, : _TONES.size], np.abs(run[:, _TONES.size :])

    drifts, undo_drift = _drifts(rates)
    sums = np.abs(np.fft.fft(undo_drift * at_tones, _TURNS, axis=1))  # [drift, turn, tone]
    # The outermost tones cannot be chosen, since the parabola needs a neighbour on each side.
    by_drift = sums[:, :, 1:-1].max(axis=(1, 2))
    best = int(by_drift.argmax())
    best_sums, drift = sums[best], drifts[best]
    if 0 < best < drifts.size - 1:
        drift += _vertex(by_drift[best - 1 : best + 2]) * _DRIFT_STEP
    row, column = np.unravel_index(best_sums[:, 1:-1].argmax(), (_TURNS, _TONES.size - 2))
    column += 1
    peaks = undo_drift[best, :, 0] * at_tones[:, column] * _UNDO_ONE_TURN_STEP**row
    if not _is_steady(peaks, at_floor):
        return None

    turn = (row + _vertex(best_sums[np.arange(row - 1, row + 2) % _TURNS, column])) / _TURNS
    tone_step = _TONES[1] - _TONES[0]
    tone = _TONES[column] + _vertex(best_sums[row, column - 1 : column + 2]) * tone_step
    cfo_bins = turn - round(turn)
    origin = timing.origin + (cfo_bins - tone) * rates.oversampling  # δ = ν − tone
    origin += (first - earlier) * rates.chips * timing.samples_a_chip(rates)
    return Timing(float(origin), float(timing.cfo_bins + cfo_bins), float(drift))


def _strongest_run(heights: Floats) -> int:
    """The first of the eight windows in a row whose `heights[window, tone]` add up to the most."""
    totals = np.cumsum(heights, axis=0)
    runs = totals[UPCHIRPS - 1 :] - np.vstack([np.zeros_like(totals[0]), totals[:-UPCHIRPS]])
    return int((runs.max(axis=1) * _LATER_RUN_BONUS ** np.arange(len(runs))).argmax())


def _is_steady(peaks: Samples, at_floor: Floats) -> bool:
    """Whether half of the upchirps' peaks stand clear of their floors, in their common phase."""
    floors = np.sort(at_floor)[:, _FLOOR_BINS.size // 2]
    in_phase = (peaks * np.exp(-1j * np.angle(peaks.sum()))).real
    return bool((in_phase > _LEAST_OVER_FLOOR * floors).sum() >= _HALF_OF_UPCHIRPS)


@functools.lru_cache(maxsize=8)
def _drifts(rates: Rates) -> tuple[Floats, Samples]:
    """The drifts to try, in bins a symbol, and the factors `[drift, upchirp, 1]` that undo each.

    The factors include a mild penalty on large drifts.
    """
    most = min(_MAX_DRIFT_HZ_PER_S * (rates.chips / rates.bandwidth_hz) ** 2, _MAX_DRIFT)
    steps = np.arange(-int(most / _DRIFT_STEP), int(most / _DRIFT_STEP) + 1)[:, None]
    times = FIRST_UPCHIRP + 0.5 + np.arange(UPCHIRPS) - UPCHIRPS_MIDDLE
    undo = np.exp(-1j * np.pi * _DRIFT_STEP * steps * times**2 - _DRIFT_PENALTY * steps**2)
    return _DRIFT_STEP * steps.ravel().astype(np.float64), undo[:, :, None].astype(np.complex64)


def _pair_downchirps(stream: Stream, timing: Timing) -> Iterator[Timing]:
    """Yield the timings that the downchirps allow after aligned upchirps, the best first.

    Two whole numbers are still unknown: k, in both chips and bins, and a slip of whole symbols. For
    each pair of them, let u_i be the upchirps' peaks, and d₁ and d₂ the bin 2k of the downchirps'
    windows, all over the upchirps' mean peak. The score is

        Σ_i w_i·max(1 − |u_i − 1|², −1)  +  2·w·(1 − |d₂ − d₁|²/4 − (|d₁ + d₂|/2 − 1)²)  −  penalty,

    over the last six upchirps, with the windows' weights w. So each window adds about 1 if it holds
    just the expected peak, and 0 if it is empty.
    """
    rates, n = stream.rates, stream.rates.chips
    first = FIRST_UPCHIRP + _SLIPS[0]
    symbols = stream.symbols(timing, first, _SLIPS[-1] + DOWNCHIRPS - first)
    up = dechirped(symbols).mean(axis=1)
    weights = _window_weights(symbols, np.abs(up))

    def sum_for_each_slip(values: np.ndarray) -> np.ndarray:
        """Add up the values of the six windows that would be the last upchirps."""
        sums = np.convolve(values, np.ones(FEWEST_UPCHIRPS), "valid")
        return sums[UPCHIRPS - FEWEST_UPCHIRPS :][: _SLIPS.size]

    # The frame's own peak is that of the strongest run of upchirps, wherever the search put them.
    means = sum_for_each_slip(weights * up) / sum_for_each_slip(weights)
    peak = means[np.abs(means).argmax()]
    if peak == 0:
        return
    offsets = _whole_offsets(rates)
    down_spectra = spectra(dechirped(symbols[_SLIPS[0] - first :], down=True), padding=2)
    down = down_spectra[:, offsets.half_bins] / abs(peak)
    mismatch = np.abs(down[1:] - down[:-1]) ** 2 / 4 + (np.abs(down[1:] + down[:-1]) / 2 - 1) ** 2
    up_score = sum_for_each_slip(weights * np.maximum(1 - np.abs(up / peak - 1) ** 2, -1))
    down_score = DOWNCHIRPS * weights[-DOWNCHIRPS:].mean() * (1 - mismatch)
    score = up_score[:, None] + down_score - offsets.penalty  # [slip, offset]
    score[1 - mismatch < _LEAST_MATCH] = -math.inf

    least = score.max() - _SCORE_MARGIN
    for _ in range(_MAX_TIMINGS):
        slip, index = np.unravel_index(score.argmax(), score.shape)
        if not score[slip, index] > least:
            return
        k = offsets.k[index]
        score[slip, offsets.k == k] = -math.inf
        late_chips = float(_SLIPS[slip] * n + k - offsets.gained_chips[index])
        cfo_bins = timing.cfo_bins + int(k) + timing.drift * _SLIPS[slip]
        yield Timing(timing.origin + late_chips * rates.oversampling, float(cfo_bins))


class _WholeOffsets(NamedTuple):
    """The hypotheses on the whole offset k, as parallel arrays.

    Attributes:
        k: The offset, in bins and in chips.
        gained_chips: How far the clock that k implies runs ahead between upchirps and downchirps.
        half_bins: Where the downchirps' tone then lies, in a spectrum of two values a bin.
        penalty: What an unlikely hypothesis loses in score.
    """

    k: Integers
    gained_chips: Floats
    half_bins: Integers
    penalty: Floats


@functools.lru_cache(maxsize=8)
def _whole_offsets(rates: Rates) -> _WholeOffsets:
    """List each k within a quarter of the bandwidth.

    At a high SF, a tuning error or a drift moves the downchirps' tone noticeably from where k puts
    it. There each k is also listed with its tone shifted by up to a bin either way.
    """
    n, chips_between = rates.chips, rates.chips * (1 - UPCHIRPS_MIDDLE)
    max_drift = _drifts(rates)[0][-1]
    deviation_bins = math.hypot(_TUNING_ERROR * chips_between, max_drift * 2)
    wholes = np.arange(1 - n // 4, n // 4)
    half_bins_each_way = min(int(4 * deviation_bins + 0.5), 2)
    k = np.tile(wholes, 2 * half_bins_each_way + 1)
    shift = np.repeat(np.arange(-half_bins_each_way, half_bins_each_way + 1) / 2, wholes.size)
    gained_chips = rates.clock_error(k) * chips_between
    far = abs(k) > math.ceil(MAX_CRYSTAL_ERROR / abs(rates.clock_error_per_bin))
    penalty = np.where(far, _FAR_PENALTY, 0.0) + _SHIFT_PENALTY * (shift / deviation_bins) ** 2
    half_bins = np.rint(2 * (2 * k - gained_chips + shift)).astype(int) % (2 * n)
    return _WholeOffsets(k, gained_chips, half_bins, penalty)


def _window_weights(symbols: Samples, peaks: Floats) -> Floats:
    """Weight each window by the inverse of its power, so that those under other frames count less.

    The median window has the weight 1. No window counts as quieter than the lower quartile, or than
    the frame's own power, which `peaks` gives. Otherwise a silent one would outweigh the rest.
    """
    power = np.square(np.abs(symbols), dtype=np.float64).mean(axis=1)
    frame_power = float(np.sort(peaks)[-_HALF_OF_UPCHIRPS]) ** 2
    ordered = np.maximum(np.sort(power), frame_power or power.max() or 1.0)
    return ordered[len(power) // 2] / np.maximum(power, ordered[len(power) // 4])


@functools.cache
def _partial_dft(n: int) -> Samples:
    """The matrix `[chip, tone]` of a DFT at `_TONES` and then `_FLOOR_BINS`, and nowhere else."""
    cycles = np.outer(np.arange(n), np.r_[_TONES, _FLOOR_BINS]) / n
    return (np.exp(-2j * np.pi * cycles) / n).astype(np.complex64)


def _vertex(values: Floats) -> float:
    """Where the parabola through three values peaks, in steps from the middle one, within ±1."""
    low, middle, high = values.tolist()
    curvature = low - 2 * middle + high
    return min(max((low - high) / (2 * curvature), -1.0), 1.0) if curvature < 0 else 0.0
