"""From a stream to one sample a chip: remove a carrier offset, filter, and follow a clock."""

import functools
import math
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from phymodel import _checks as check
from phymodel._waveform.chirps import upchirp_of
from phymodel.runtime.compiled import arithmetic, kernel

Samples = NDArray[np.complex64]

MAX_OVERSAMPLING = 64
_HALF_WIDTH_CHIPS = 8
_KAISER_BETA = 3.0
_PHASES_A_CHIP = 128


class Source(Protocol):
    """Samples that are read a slice at a time: an array, or a file."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> NDArray[np.complexfloating]: ...


class Rates(NamedTuple):
    sf: int
    oversampling: float
    bandwidth_hz: float
    carrier_hz: float

    @classmethod
    def checked(cls, sf: int, oversampling: float, bandwidth_hz: float, carrier_hz: float) -> Self:
        values = (
            check.spreading_factor(sf),
            check.within("oversampling", oversampling, 1, MAX_OVERSAMPLING),
            check.bandwidth(bandwidth_hz),
            check.within("carrier_hz", carrier_hz, 1e6, 1e11),
        )
        if any(value.ndim for value in values):
            raise ValueError("sf, oversampling, bandwidth_hz and carrier_hz must be single numbers")
        return cls(int(sf), float(oversampling), float(bandwidth_hz), float(carrier_hz))

    @property
    def chips(self) -> int:
        return 1 << self.sf

    @property
    def sample_hz(self) -> float:
        return self.oversampling * self.bandwidth_hz

    @property
    def clock_error_per_bin(self) -> float:
        """One crystal drives a transmitter's carrier and clock, so one offset gives the other."""
        return self.bandwidth_hz / self.chips / self.carrier_hz


class Timing(NamedTuple):
    """A frame's `origin`, the sample at which its downchirps start, and its carrier offset."""

    origin: float
    cfo_bins: float

    def samples_a_chip(self, rates: Rates) -> float:
        return rates.oversampling / (1 + self.cfo_bins * rates.clock_error_per_bin)


class Stream(NamedTuple):
    source: Source
    rates: Rates

    def symbols(self, timing: Timing, first: float, count: int) -> Samples:
        """`[symbol, chip]`, from `first` symbols after the origin; 0 outside the stream."""
        n, step = self.rates.chips, timing.samples_a_chip(self.rates)
        taps = _taps(self.rates.oversampling)
        start = timing.origin + first * n * step
        low = math.floor(start) - taps.shape[1] // 2 + 1
        samples = self._read(low, math.ceil(count * n * step) + taps.shape[1] + 2)
        turn = timing.cfo_bins / (n * self.rates.oversampling)  # cycles a sample
        planes = _derotated(samples, turn * (low - timing.origin), turn)
        return _filtered(planes, taps, start % 1, step, count * n).reshape(count, n)

    def _read(self, first: int, count: int) -> Samples:
        samples = np.zeros(count, np.complex64)
        low, high = max(first, 0), min(first + count, len(self.source))
        if high > low:
            samples[low - first : high - first] = self.source[low:high]
        return samples


def dechirped(symbols: Samples, down: bool = False) -> Samples:
    upchirp = upchirp_of(symbols.shape[1].bit_length() - 1)
    return symbols * (upchirp if down else upchirp.conj())


def spectra(tones: Samples, padding: int = 1) -> Samples:
    """The DFT of each row, with `padding` values a bin. A tone on a bin keeps its amplitude."""
    from scipy import fft

    return fft.fft(tones, padding * tones.shape[1]) * np.float32(1 / tones.shape[1])


@functools.lru_cache(maxsize=8)
def _taps(oversampling: float) -> NDArray[np.float32]:
    """A windowed sinc that passes the LoRa bandwidth, for each fraction of a sample."""
    half = math.ceil(_HALF_WIDTH_CHIPS * oversampling)
    fractions = np.linspace(0, 1, math.ceil(_PHASES_A_CHIP / oversampling) + 1)[:, None]
    distance = np.arange(1 - half, half + 1) - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2))
    taps = np.sinc(distance / oversampling) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _derotated(
    samples: Samples, first_cycles: float, cycles_a_sample: float
) -> NDArray[np.float32]:
    """The real and the imaginary parts as rows, which filter fastest."""
    planes = np.empty((2, samples.size), np.float32)
    phasor, turn = np.exp(-2j * np.pi * first_cycles), np.exp(-2j * np.pi * cycles_a_sample)
    for i in range(samples.size):
        value = samples[i] * phasor
        planes[0, i], planes[1, i] = value.real, value.imag
        phasor *= turn
    return planes


@kernel
def _filtered(
    planes: NDArray[np.float32], taps: NDArray[np.float32], start: float, step: float, count: int
) -> Samples:
    chips = np.empty(count, np.complex64)
    for chip in range(count):
        time = start + chip * step
        first = int(time)
        weights = taps[int((time - first) * (len(taps) - 1) + 0.5)]
        chips[chip] = _weighted_sum(weights, planes[0, first:], planes[1, first:])
    return chips


@arithmetic
def _weighted_sum(
    weights: NDArray[np.float32], real: NDArray[np.float32], imaginary: NDArray[np.float32]
) -> complex:
    real_sum = imaginary_sum = np.float32(0)
    for i in range(weights.size):
        real_sum += weights[i] * real[i]
        imaginary_sum += weights[i] * imaginary[i]
    return complex(real_sum, imaginary_sum)
