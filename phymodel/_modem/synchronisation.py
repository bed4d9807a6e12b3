"""Measure a preamble's time and carrier offsets.

A frame that is δ chips late and ν bins high leaves the tone ν − δ on its upchirps, and ν + δ on its
downchirps. From one upchirp to the next its phase turns by ν cycles, which gives the fraction of ν.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from phymodel._checks import Floats, Integers
from phymodel._modem.resampling import (
    FIRST_UPCHIRP,
    MAX_CRYSTAL_ERROR,
    MIDDLE,
    UPCHIRPS,
    Rates,
    Samples,
    Stream,
    Timing,
    dechirped,
    spectra,
)

DOWNCHIRPS = 2
SURE_UPCHIRPS = 6
"""The shortest preamble that chips send."""

_LATE_FAVOUR = 1.02  # so that a long preamble is taken near its end
_EMPTY = 0.45  # of the upchirps' usual peak
_HALF = UPCHIRPS // 2
_TONES = np.linspace(-1.5, 1.5, 25)  # bins
_BESIDE = np.r_[-11:-3, 4:12]  # bins, whose median gives the floor there
_CLEAR = 2.3  # times the median; a frame that can be decoded has 4 or more
_TURNS = 64
_UNTURN = np.exp(-2j * np.pi * np.arange(UPCHIRPS) / _TURNS)
_DRIFT_STEP, _MOST_DRIFT = 0.025, 0.1  # bins a symbol
_MOST_DRIFT_HZ_PER_S = 600
_DRIFT_COST = 0.003  # The share by which each step of drift must fit better, squared.
_SLIPS = np.arange(-3, 5)  # symbols from the origin so far to the true one
_EARLIER, _LATER = 3, 1  # symbols by which the upchirps may lie from where the search puts them
_TUNING_ERROR = 15e-6
_LEAST_MATCH = 0.5
_FAR_COST = 0.5  # for a carrier offset beyond any crystal's
_MOST_TIMINGS, _NEARLY_AS_GOOD = 3, 1.5


def likely_timings(stream: Stream, rough: Timing) -> Iterator[Timing]:
    """The best first. Under another preamble, more than one pair of downchirps may fit."""
    aligned = _align_fractions(stream, rough, _EARLIER, _LATER)
    for timing in _pair_downchirps(stream, aligned) if aligned else ():
        if refined := _align_fractions(stream, timing):
            yield refined


def _align_fractions(
    stream: Stream, timing: Timing, earlier: int = 0, later: int = 0
) -> Timing | None:
    """Find the windows, tone, turn and drift at which the upchirps add up in phase, if they do."""
    rates, count = stream.rates, earlier + UPCHIRPS + later
    tones = dechirped(stream.symbols(timing._replace(drift=0.0), FIRST_UPCHIRP - earlier, count))
    probed = tones @ _probes(rates.chips)
    heights = np.abs(probed[:, : _TONES.size])
    if not 0 < heights.max() < math.inf:
        return None
    trust = _trust(tones, heights.max(axis=1))[:, None]
    # No stray peak may count for more than the upchirps' own.
    usual = np.sort(heights, axis=0)[-_HALF]
    totals = np.cumsum(np.minimum(heights, usual) * trust, axis=0)
    runs = totals[UPCHIRPS - 1 :] - np.vstack([0 * totals[0], totals[:-UPCHIRPS]])
    first = int((runs.max(axis=1) * _LATE_FAVOUR ** np.arange(len(runs))).argmax())
    # Windows that a short preamble leaves empty would pass their noise off as drift.
    held = heights[:, usual.argmax(), None] > usual.max() * _EMPTY
    probed = (probed * (trust * held / heights.max()))[first : first + UPCHIRPS].astype(
        np.complex64
    )
    near_zero, beside = probed[:, : _TONES.size], np.abs(probed[:, _TONES.size :])
    drifts, unbend = _drifts(rates)
    every = np.abs(np.fft.fft(unbend * near_zero, _TURNS, axis=1))
    heights = every[:, :, 1:-1].max(axis=(1, 2))
    best = int(heights.argmax())
    added, drift = every[best], drifts[best]
    if 0 < best < drifts.size - 1:
        drift += _vertex(heights[best - 1 : best + 2]) * _DRIFT_STEP
    row, column = np.unravel_index(added[:, 1:-1].argmax(), (_TURNS, _TONES.size - 2))
    peaks = unbend[best, :, 0] * near_zero[:, column + 1] * _UNTURN**row
    if not _is_steady(peaks, beside):
        return None
    turn = (row + _vertex(added[np.arange(row - 1, row + 2) % _TURNS, column + 1])) / _TURNS
    tone = _TONES[column + 1] + _vertex(added[row, column : column + 3]) * (_TONES[1] - _TONES[0])
    cfo_bins = turn - round(turn)
    origin = timing.origin + (cfo_bins - tone) * rates.oversampling
    origin += (first - earlier) * rates.chips * timing.samples_a_chip(rates)
    return Timing(float(origin), float(timing.cfo_bins + cfo_bins), float(drift))


def _is_steady(peaks: Samples, beside: Floats) -> bool:
    """Whether half of the upchirps stand clear of the floor, in phase, as no stray peak does."""
    medians = np.sort(beside)[:, _BESIDE.size // 2]
    in_phase = (peaks * np.exp(-1j * np.angle(peaks.sum()))).real
    return bool((in_phase > _CLEAR * medians).sum() >= _HALF)


@functools.lru_cache(maxsize=8)
def _drifts(rates: Rates) -> tuple[Floats, Samples]:
    """Those worth trying, and `[drift, upchirp, 1]`: what takes each out, with a mild prior."""
    most = min(_MOST_DRIFT_HZ_PER_S * (rates.chips / rates.bandwidth_hz) ** 2, _MOST_DRIFT)
    steps = np.arange(-int(most / _DRIFT_STEP), int(most / _DRIFT_STEP) + 1)[:, None]
    times = FIRST_UPCHIRP + 0.5 + np.arange(UPCHIRPS) - MIDDLE
    unbend = np.exp(-1j * np.pi * _DRIFT_STEP * steps * times**2 - _DRIFT_COST * steps**2)
    return _DRIFT_STEP * steps.ravel().astype(np.float64), unbend[:, :, None].astype(np.complex64)


def _pair_downchirps(stream: Stream, timing: Timing) -> Iterator[Timing]:
    """What remains is a whole number k of both chips and bins, and a slip of whole symbols.

    The right pair of windows has equal peaks at the bin 2k, as strong as those of the upchirps.
    """
    rates, n = stream.rates, stream.rates.chips
    first = FIRST_UPCHIRP + _SLIPS[0]
    symbols = stream.symbols(timing, first, _SLIPS[-1] + DOWNCHIRPS - first)
    up = dechirped(symbols).mean(axis=1)
    trust = _trust(symbols, np.abs(up))
    # The frame's own peak is that of the strongest run of upchirps, wherever the search put them.
    sure = np.ones(SURE_UPCHIRPS)
    runs = slice(UPCHIRPS - SURE_UPCHIRPS, UPCHIRPS - SURE_UPCHIRPS + _SLIPS.size)
    means = (np.convolve(trust * up, sure, "valid") / np.convolve(trust, sure, "valid"))[runs]
    peak = means[np.abs(means).argmax()]
    if peak == 0:
        return
    k, slid, half_bins, cost = _offsets(rates)
    down = spectra(dechirped(symbols[_SLIPS[0] - first :], down=True), 2)[:, half_bins] / abs(peak)

    # Each window's match is 1 if it holds just the expected peak, and −1 or 0 if it holds none.
    mismatch = np.abs(down[1:] - down[:-1]) ** 2 / 4 + (np.abs(down[1:] + down[:-1]) / 2 - 1) ** 2
    up_match = trust * np.maximum(1 - np.abs(up / peak - 1) ** 2, -1)
    up_score = np.convolve(up_match, sure, "valid")[runs, None]
    score = up_score + DOWNCHIRPS * trust[-DOWNCHIRPS:].mean() * (1 - mismatch) - cost
    score[1 - mismatch < _LEAST_MATCH] = -math.inf
    least = score.max() - _NEARLY_AS_GOOD
    for _ in range(_MOST_TIMINGS):
        slip, place = np.unravel_index(score.argmax(), score.shape)
        if not score[slip, place] > least:
            return
        score[slip, k == k[place]] = -math.inf
        late_chips = float(_SLIPS[slip] * n + k[place] - slid[place])
        cfo_bins = timing.cfo_bins + int(k[place]) + timing.drift * _SLIPS[slip]
        yield Timing(timing.origin + late_chips * rates.oversampling, float(cfo_bins))


@functools.lru_cache(maxsize=8)
def _offsets(rates: Rates) -> tuple[Integers, Floats, Integers, Floats]:
    """Each k, the chips by which its clock has slid at the downchirps, its place, and its cost.

    At a high SF the clock may have slid by more or less than the carrier implies, so each k is
    also looked for beside its place.
    """
    n, chips = rates.chips, rates.chips * (1 - MIDDLE)
    doubt = math.hypot(_TUNING_ERROR * chips, _drifts(rates)[0][-1] * 2)  # bins
    wholes, halves = np.arange(1 - n // 4, n // 4), min(int(4 * doubt + 0.5), 2)
    k = np.tile(wholes, 2 * halves + 1)
    beside = np.repeat(np.arange(-halves, halves + 1) / 2, wholes.size)
    slid = rates.clock_error(k) * chips
    far = abs(k) > math.ceil(MAX_CRYSTAL_ERROR / abs(rates.clock_error_per_bin))
    cost = _FAR_COST * far + 0.1 * (beside / doubt) ** 2
    return k, slid, np.rint(2 * (2 * k - slid + beside)).astype(int) % (2 * n), cost


def _trust(symbols: Samples, peaks: Floats) -> Floats:
    """A weight for each window: less, the more else it holds. A silent one counts as usual."""
    power = np.square(np.abs(symbols), dtype=np.float64).mean(axis=1)
    own = float(np.sort(peaks)[-_HALF]) ** 2
    ordered = np.maximum(np.sort(power), own or power.max() or 1.0)
    return ordered[len(power) // 2] / np.maximum(power, ordered[len(power) // 4])


@functools.cache
def _probes(n: int) -> Samples:
    """`[chip, tone]`: a DFT at `_TONES` and `_BESIDE` alone."""
    cycles = np.outer(np.arange(n), np.r_[_TONES, _BESIDE]) / n
    return (np.exp(-2j * np.pi * cycles) / n).astype(np.complex64)


def _vertex(values: Floats) -> float:
    """Where a parabola through three values peaks, from the middle one, and within a step."""
    low, middle, high = values.tolist()
    bend = low - 2 * middle + high
    return min(max((low - high) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0
