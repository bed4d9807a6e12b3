"""Simulate channel activity detection (CAD) by a short detector that knows its noise floor.

It dechirps and transforms each of the last two symbol times, at whatever timing and carrier offset
a frame has, and compares the sum of their two peak powers with a threshold.
"""

import functools
import math

import numpy as np

from phymodel._interferers import LORAWAN_PREAMBLE_SYMBOLS
from phymodel._waveform.chirps import add_interferer, upchirp_of
from phymodel._waveform.noise import white_noise

FALSE_ALARM = 1e-3
"""The chance that the detector reports a frame in noise alone."""

_SYMBOLS = 2


def share_found(
    rng: np.random.Generator, trials: int, sf: int, snr_db: float, covered: float, upchirps: bool
) -> float:
    """The share of trials in which the detector reports a frame, false alarms included.

    The frame is on the air for the last share `covered` of the time that the detector listens. It
    is sending its preamble if `upchirps` is true, and else its data.
    """
    from scipy import fft

    n = 2**sf
    shift, cfo, phase = rng.random((3, trials))
    heard_from, heard_to = (np.full(trials, share * _SYMBOLS * n) for share in (1 - covered, 1.0))
    timing = np.column_stack((-shift * n, heard_from, heard_to, cfo / n, phase))
    preamble = LORAWAN_PREAMBLE_SYMBOLS if upchirps else 0.0
    data = rng.integers(n, size=(trials, _SYMBOLS + 1))
    samples = white_noise(rng, (trials, _SYMBOLS * n), 1.0)
    add_interferer(samples, 0, 10 ** (snr_db / 20), n, preamble, timing, data, 1.0, False)
    bins = fft.fft(samples.reshape(trials, _SYMBOLS, n) * upchirp_of(sf).conj(), norm="ortho")
    peaks = np.abs(bins).max(axis=2) ** 2
    return float(np.mean(peaks.sum(axis=1) > _threshold(n)))


@functools.cache
def _threshold(n: int) -> float:
    """The sum of two peak powers that noise alone exceeds with the chance `FALSE_ALARM`.

    In noise, a peak is the largest of `n` exponential powers of mean 1, so it is below x with the
    chance (1 − e^(−x))^n. The distribution of the sum of two is a convolution.
    """
    power = np.linspace(0, 2 * math.log(n / FALSE_ALARM), 4001)
    below = (-np.expm1(-power)) ** n
    sum_below = np.convolve(below, np.gradient(below))[: power.size]
    return float(np.interp(1 - FALSE_ALARM, sum_below, power))
