"""Measure a recorded frame's own power and noise, from the frame alone.

The quiet around it would not do: a file may have none, and clipping adds its noise only while the
frame is on.
"""

import math

import numpy as np

from phymodel._internals import Rates, Samples

_UPCHIRPS = np.arange(3, 8)  # The last five of eight. A preamble may have only six.
_TONE_BINS = 4  # To each side of its peak, these hold all of a tone under a Hann window.


def levels(frame: Samples, rates: Rates) -> tuple[float, float]:
    """The signal's power, and that of the noise in the LoRa bandwidth.

    `frame` starts with eight upchirps and has no DC. Dechirped, each is one tone. What lies outside
    the tone is not signal, and is taken to be as strong throughout the frame.
    """
    symbol = rates.chips * rates.oversampling
    starts, within = np.rint(_UPCHIRPS * symbol).astype(int), np.arange(round(symbol))
    chips, window = within / rates.oversampling, np.hanning(within.size)
    downchirp = np.exp(-1j * np.pi * chips * (chips / rates.chips - 1))
    bins = np.fft.fft(frame[starts[:, None] + within] * downchirp * window)
    power = np.mean(abs(bins) ** 2, axis=0) / (within.size * np.sum(window**2))
    power = np.roll(power, -power.argmax())
    away = np.minimum(within, within.size - within)
    floor = power[(away > _TONE_BINS) & (away <= rates.chips // 4)].mean()
    other = power[away > _TONE_BINS].sum() + floor * (2 * _TONE_BINS + 1)
    total = np.mean(abs(frame[starts[0] :]) ** 2, dtype=np.float64)
    return float(total - other), max(float(floor * rates.chips), math.ulp(total))
