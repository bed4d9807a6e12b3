"""Measure a preamble's time and carrier offsets.

A frame that is δ chips late and ν bins high leaves the tone ν − δ on its upchirps, and ν + δ on its
downchirps. From one upchirp to the next its phase turns by ν cycles, which gives the fraction of ν.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from phymodel._checks import Floats
from phymodel._modem.resampling import Samples, Stream, Timing, dechirped, spectra

FIRST_UPCHIRP, UPCHIRPS, DOWNCHIRPS = -10, 8, 2
"""In symbols from a frame's origin."""

MAX_CRYSTAL_PPM = 22
_TONES = np.linspace(-1.5, 1.5, 25)  # bins
_TURNS = 128
_SLIPS = np.arange(-2, 3)  # symbols by which the search may miss the origin
_LEAST_MATCH = 0.5
_MOST_TIMINGS, _NEARLY_AS_GOOD = 3, 1.5


def likely_timings(stream: Stream, rough: Timing) -> Iterator[Timing]:
    """The best first. Under another preamble, more than one pair of downchirps may fit."""
    aligned = _align_fractions(stream, rough)
    for timing in _pair_downchirps(stream, aligned):
        yield _align_fractions(stream, timing)


def _align_fractions(stream: Stream, timing: Timing) -> Timing:
    """Find the tone and the turn at which the upchirps add up in phase."""
    tones = dechirped(stream.symbols(timing, FIRST_UPCHIRP, UPCHIRPS))
    near_zero = (tones * _trust(tones)[:, None]).astype(np.complex64) @ _probes(stream.rates.chips)
    added = np.abs(np.fft.fft(near_zero, _TURNS, axis=0))
    row, column = np.unravel_index(added[:, 1:-1].argmax(), (_TURNS, _TONES.size - 2))
    turn = (row + _vertex(added[np.arange(row - 1, row + 2) % _TURNS, column + 1])) / _TURNS
    tone = _TONES[column + 1] + _vertex(added[row, column : column + 3]) * (_TONES[1] - _TONES[0])
    cfo_bins = turn - round(turn)
    late_chips = cfo_bins - tone
    return Timing(
        timing.origin + late_chips * stream.rates.oversampling, timing.cfo_bins + cfo_bins
    )


def _pair_downchirps(stream: Stream, timing: Timing) -> Iterator[Timing]:
    """What remains is a whole number k of both chips and bins, and a slip of whole symbols.

    The right pair of windows has equal peaks at the bin 2k, as strong as those of the upchirps.
    """
    rates, n = stream.rates, stream.rates.chips
    first = FIRST_UPCHIRP + _SLIPS[0]
    symbols = stream.symbols(timing, first, _SLIPS[-1] + DOWNCHIRPS - first)
    trust, up = _trust(symbols), dechirped(symbols).mean(axis=1)
    expected = slice(FIRST_UPCHIRP - first, FIRST_UPCHIRP - first + UPCHIRPS)
    peak = np.average(up[expected], weights=trust[expected])
    if peak == 0:
        return
    most = min(math.ceil(1e-6 * MAX_CRYSTAL_PPM / rates.clock_error_per_bin), n // 4 - 1)
    k = np.arange(-most, most + 1)
    # The clock has drifted since the middle of the upchirps, by as much as k implies.
    drift = k * rates.clock_error_per_bin * n * (1 - FIRST_UPCHIRP - UPCHIRPS / 2)
    down = spectra(dechirped(symbols[_SLIPS[0] - first :], down=True), 2)
    down = down[:, np.rint(2 * (2 * k - drift)).astype(int)] / abs(peak)

    # Each window's match is 1 if it holds just the expected peak, and −1 or 0 if it holds none.
    mismatch = np.abs(down[1:] - down[:-1]) ** 2 / 4 + (np.abs(down[1:] + down[:-1]) / 2 - 1) ** 2
    up_match = trust * np.maximum(1 - np.abs(up / peak - 1) ** 2, -1)
    up_score = np.convolve(up_match, np.ones(UPCHIRPS), "valid")[: _SLIPS.size, None]
    score = up_score + DOWNCHIRPS * trust[-DOWNCHIRPS:].mean() * (1 - mismatch)
    score[1 - mismatch < _LEAST_MATCH] = -math.inf
    for best in np.argsort(-score, axis=None)[:_MOST_TIMINGS]:
        slip, whole = np.unravel_index(best, score.shape)
        if score[slip, whole] > score.max() - _NEARLY_AS_GOOD:
            late_chips = float(_SLIPS[slip] * n + k[whole] - drift[whole])
            cfo_bins = timing.cfo_bins + int(k[whole])
            yield Timing(timing.origin + late_chips * rates.oversampling, cfo_bins)


def _trust(symbols: Samples) -> Floats:
    """A weight for each window: less, the more else it holds. An empty one counts as usual."""
    power = np.square(np.abs(symbols), dtype=np.float64).mean(axis=1)
    usual = np.sort(power)[len(power) // 2] or power.max() or 1.0
    return usual / np.maximum(power, np.quantile(power, 0.25) or usual)


@functools.cache
def _probes(n: int) -> Samples:
    """`[chip, tone]`: a DFT at `_TONES` alone."""
    return np.exp(-2j * np.pi * np.outer(np.arange(n), _TONES) / n).astype(np.complex64)


def _vertex(values: Floats) -> float:
    """Where a parabola through three values peaks, from the middle one, and within a step."""
    low, middle, high = values.tolist()
    bend = low - 2 * middle + high
    return min(max((low - high) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0
