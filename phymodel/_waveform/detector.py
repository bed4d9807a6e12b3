"""How a receiver that follows one frame at a time finds it: by the strongest bin at each step.

It listens to the preamble's last five upchirps, its two sync-word symbols and two downchirps. At
each step the frame's own bin must be the strongest, with the powers of like symbols added up. The
upchirps must also be clean: a stronger peak in one of them, well clear of the noise, starts the
search again.
"""

import math

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats
from phymodel._interferers import LISTENING_SYMBOLS
from phymodel._waveform.chirps import upchirp_of
from phymodel.runtime.compiled import arithmetic, kernel

Spectra = NDArray[np.complex64]
"""`[trial, symbol, bin]`, turned so that the frame's own bin is 0."""

SYMBOLS = 9
FIRST_SYMBOL = -LISTENING_SYMBOLS
_UPCHIRPS, _DOWNCHIRPS = 5, 2
_STEPS = ((0, _UPCHIRPS), (5, 6), (6, 7), (SYMBOLS - _DOWNCHIRPS, SYMBOLS))
_FALSE_ALARM = 1e-3  # that noise alone puts such a peak in a symbol


def own_spectra(rng: np.random.Generator, trials: int, sf: int) -> Spectra:
    """The frame's offsets are not yet known on the upchirps, so their tone lies between bins."""
    n = 2**sf
    tones = np.ones((trials, SYMBOLS, n), np.complex64)
    between = rng.uniform(-0.5, 0.5, (trials, 1, 1))
    tones[:, :_UPCHIRPS] = np.exp(2j * np.pi * between * np.arange(n) / n)
    return _transformed(tones)


def spectra_of(samples: NDArray[np.complex64], sf: int) -> Spectra:
    """Of all else that is heard: `samples[trial, chip]`, from `FIRST_SYMBOL` on."""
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
    """The trials that miss the frame, for each amplitude of the `others` and of the `noise`."""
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
    clear = power.size * level**2 * math.log(power.size / _FALSE_ALARM)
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
    stronger = 0
    for k in range(power.size):
        stronger += power[k] > own
    return stronger > 0
