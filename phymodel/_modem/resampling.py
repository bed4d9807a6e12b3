"""From a stream to one sample a chip: remove a carrier offset, filter, and follow a clock."""

import functools
import math
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._packet import FIRST_LONG_SF
from phymodel._waveform.chirps import upchirp_of
from phymodel.runtime.compiled import arithmetic, kernel

Samples = NDArray[np.complex64]

FIRST_UPCHIRP, UPCHIRPS = -10, 8
MIDDLE = FIRST_UPCHIRP + UPCHIRPS / 2
"""Of the upchirps, in symbols from a frame's origin."""

MAX_OVERSAMPLING = 64
MAX_CRYSTAL_ERROR = 22e-6
_HALF_WIDTH_CHIPS = 8
_KAISER_BETA = 3.0
_PHASES_A_CHIP = 128


class Source(Protocol):
    """Samples that are read a slice at a time: an array, or a file."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> NDArray[np.complexfloating]: ...


def stream_sf(sf: int) -> NDArray[np.int64]:
    """Streams have no frames of the short SFs, as no real one has checked their format."""
    checked = check.spreading_factor(sf)
    rule = f"must be {FIRST_LONG_SF} to {check.MAX_SF} in a stream of samples"
    check.require("sf", rule, checked, checked >= FIRST_LONG_SF)
    return checked


class Rates(NamedTuple):
    sf: int
    oversampling: float
    bandwidth_hz: float
    carrier_hz: float

    @classmethod
    def checked(cls, sf: int, oversampling: float, bandwidth_hz: float, carrier_hz: float) -> Self:
        values = (
            stream_sf(sf),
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
    def symbol_samples(self) -> float:
        return self.chips * self.oversampling

    @property
    def max_offset_hz(self) -> float:
        """How far from the centre a channel can lie, and still be wholly within the band."""
        return (self.sample_hz - self.bandwidth_hz) / 2

    @property
    def clock_error_per_bin(self) -> float:
        """One crystal drives a transmitter's carrier and clock, so one offset gives the other."""
        return self.bandwidth_hz / self.chips / self.carrier_hz

    def clock_error(self, cfo_bins: ArrayLike) -> Floats:
        """A first guess. An offset beyond any crystal's is a recorder's tuning error."""
        error = np.multiply(cfo_bins, self.clock_error_per_bin)
        return np.maximum(np.minimum(error, MAX_CRYSTAL_ERROR), -MAX_CRYSTAL_ERROR)


class Timing(NamedTuple):
    """A frame's `origin`, the sample at which its downchirps start, and its carrier offset.

    That is the offset at the `MIDDLE` of the upchirps, and it grows by `drift` bins a symbol.
    """

    origin: float
    cfo_bins: float
    drift: float = 0.0

    def samples_a_chip(self, rates: Rates) -> float:
        return rates.oversampling / (1 + float(rates.clock_error(self.cfo_bins)))


class Stream(NamedTuple):
    source: Source
    rates: Rates

    def symbols(self, timing: Timing, first: float, count: int) -> Samples:
        """`[symbol, chip]`, from `first` symbols after the origin; 0 outside the stream."""
        n, step = self.rates.chips, timing.samples_a_chip(self.rates)
        taps = taps_for(self.rates.oversampling)
        start = timing.origin + first * n * step
        low = math.floor(start) - taps.shape[1] // 2 + 1
        samples = self.read(low, math.ceil(count * n * step) + taps.shape[1] + 2)
        turn = timing.cfo_bins / (n * self.rates.oversampling)  # cycles a sample
        planes = derotated(samples, turn * (low - timing.origin), turn)
        chips = filtered(planes, taps, start % 1, step, count * n)
        if timing.drift:
            times = first - MIDDLE + np.arange(count * n) / n
            chips *= np.exp(-1j * np.pi * timing.drift * times**2).astype(np.complex64)
        return chips.reshape(count, n)

    def read(self, first: int, count: int) -> Samples:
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
def taps_for(oversampling: float) -> NDArray[np.float32]:
    """A windowed sinc that passes the LoRa bandwidth, for each fraction of a sample."""
    half = math.ceil(_HALF_WIDTH_CHIPS * oversampling)
    fractions = np.linspace(0, 1, math.ceil(_PHASES_A_CHIP / oversampling) + 1)[:, None]
    distance = np.arange(1 - half, half + 1) - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2))
    taps = np.sinc(distance / oversampling) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def derotated(samples: Samples, first_cycles: float, cycles_a_sample: float) -> NDArray[np.float32]:
    """The real and the imaginary parts as rows, which filter fastest."""
    planes = np.empty((2, samples.size), np.float32)
    phasor, turn = np.exp(-2j * np.pi * first_cycles), np.exp(-2j * np.pi * cycles_a_sample)
    for i in range(samples.size):
        value = samples[i] * phasor
        planes[0, i], planes[1, i] = value.real, value.imag
        phasor *= turn
    return planes


@kernel
def filtered(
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
