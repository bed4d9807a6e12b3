"""Simulate how a receiver that follows one frame at a time finds that frame's preamble.

It listens to the last five upchirps, the two symbols of the sync word and the two downchirps, in
four steps: all upchirps, each symbol of the sync word, and both downchirps. In each step it adds up
the symbols' powers bin by bin, and the frame's own bin must be the strongest. The upchirps must
also be clean one by one: a stronger peak in any, well clear of the noise, starts the search again.
"""

import math

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats
from phymodel._interferers import LISTENING_SYMBOLS
from phymodel._waveform.chirps import upchirp_of
from phymodel.runtime.compiled import arithmetic, kernel

Spectra = NDArray[np.complex64]
"""DFT bins as `[trial, symbol, bin]`, shifted so that the frame's own bin is 0 in every symbol."""

SYMBOLS = 9
FIRST_SYMBOL = -LISTENING_SYMBOLS
_UPCHIRPS, _DOWNCHIRPS = 5, 2
_STEPS = ((0, _UPCHIRPS), (5, 6), (6, 7), (SYMBOLS - _DOWNCHIRPS, SYMBOLS))  # as ranges of symbols
_FALSE_PEAK = 1e-3  # Noise alone puts a peak that counts as clear in a symbol with this chance.


def own_spectra(rng: np.random.Generator, trials: int, sf: int) -> Spectra:
    """The wanted frame's own spectra, at the amplitude 1.

    During the upchirps its offsets are not yet known, so their tone lies up to half a bin from 0.
    """
    n = 2**sf
    tones = np.ones((trials, SYMBOLS, n), np.complex64)
    between = rng.uniform(-0.5, 0.5, (trials, 1, 1))
    tones[:, :_UPCHIRPS] = np.exp(2j * np.pi * between * np.arange(n) / n)
    return _transformed(tones)


def spectra_of(samples: NDArray[np.complex64], sf: int) -> Spectra:
    """The spectra of the interferers, from their `samples[trial, chip]` from `FIRST_SYMBOL` on."""
    symbols = samples.reshape(len(samples), SYMBOLS, 2**sf)
    symbols[:, :-_DOWNCHIRPS] *= upchirp_of(sf).conj()
    symbols[:, -_DOWNCHIRPS:] *= upchirp_of(sf)
    return _transformed(symbols)


def _transformed(symbols: NDArray[np.complex64]) -> Spectra:
    from scipy import fft

    return fft.fft(symbols, overwrite_x=True)


@kernel
def count_missed(
    own: Spectra, others: Spectra, noise: Spectra, other_levels: Floats, noise_levels: Floats
) -> NDArray[np.int64]:
    """Count the trials that miss the frame, as `[amplitude of others, amplitude of noise]`."""
    missed = np.zeros((other_levels.size, noise_levels.size), np.int64)
    heard, power = np.empty(own.shape[1:], np.complex64), np.empty(own.shape[2], np.float32)
    for trial in range(len(own)):
        for i in range(other_levels.size):
            for symbol in range(SYMBOLS):
                _mix(own[trial, symbol], others[trial, symbol], other_levels[i], heard[symbol])
            for j in range(noise_levels.size):
                missed[i, j] += not _is_found(heard, noise[trial], noise_levels[j], power)
    return missed


@arithmetic
def _mix(own: Spectra, other: Spectra, level: float, out: Spectra) -> None:
    for k in range(out.size):
        out[k] = own[k] + np.float32(level) * other[k]


@arithmetic
def _is_found(heard: Spectra, noise: Spectra, level: float, power: NDArray[np.float32]) -> bool:
    """Whether one trial's `heard[symbol, bin]`, with the noise times `level`, passes every step."""
    # A bin of noise has the mean power N·level², and one of N exceeds this with `_FALSE_PEAK`.
    clear = power.size * level**2 * math.log(power.size / _FALSE_PEAK)
    for symbol in range(_UPCHIRPS):
        if _is_beaten(heard[symbol : symbol + 1], noise[symbol : symbol + 1], level, clear, power):
            return False
    for first, last in _STEPS:
        if _is_beaten(heard[first:last], noise[first:last], level, 0.0, power):
            return False
    return True


@arithmetic
def _is_beaten(
    heard: Spectra, noise: Spectra, level: float, least: float, power: NDArray[np.float32]
) -> bool:
    """Whether, over these symbols, some bin has more power than the frame's and than `least`."""
    scale = np.float32(level)
    for k in range(power.size):
        power[k] = 0
    for symbol in range(len(heard)):
        for k in range(power.size):
            real = heard[symbol, k].real + scale * noise[symbol, k].real
            imaginary = heard[symbol, k].imag + scale * noise[symbol, k].imag
            power[k] += real * real + imaginary * imaginary
    own = np.float32(max(power[0], power[1], power[-1], least))  # A bin either way is near enough.
    stronger = 0  # Counting compiles to vector instructions, and leaving the loop early would not.
    for k in range(power.size):
        stronger += power[k] > own
    return stronger > 0
