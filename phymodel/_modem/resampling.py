"""Read a frame's symbols from a stream at one sample a chip, at that frame's carrier and clock.

Symbols of N = 2^SF chips are read in three steps. The carrier offset is removed, a windowed sinc
keeps the LoRa bandwidth, and its output is taken at the frame's own chip times. Those need not fall
on samples, so the filter's taps are tabulated for fractions of a sample.

Throughout the modem, a frame's *origin* is the instant at which its downchirps start. Times within
a frame are in symbols from there, and frequencies are in DFT bins of bandwidth / N.
"""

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

UPCHIRPS, SYNC_WORD_SYMBOLS, DOWNCHIRPS = 8, 2, 2
"""The whole symbols of the usual preamble. A quarter of a downchirp follows them."""

FEWEST_UPCHIRPS = 6
"""The upchirps of the shortest preamble that LoRa chips send."""

FIRST_UPCHIRP = -UPCHIRPS - SYNC_WORD_SYMBOLS
"""When the usual preamble starts, in symbols from the origin."""

UPCHIRPS_MIDDLE = FIRST_UPCHIRP + UPCHIRPS / 2
"""The middle of its upchirps, in symbols from the origin."""

MAX_CRYSTAL_ERROR = 22e-6
_MAX_OVERSAMPLING = 64
_HALF_WIDTH_CHIPS, _KAISER_BETA = 8, 3.0  # These shape the channel filter's window.
_PHASES_PER_CHIP = 128  # The filter's taps are tabulated for so many times within a chip.


class Source(Protocol):
    """Samples that are read a slice at a time: an array, or a file."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> NDArray[np.complexfloating]: ...


def stream_sf(sf: int) -> NDArray[np.int64]:
    """Check the SF of a stream. SF5 and SF6 are refused, as we have no real frame to check them."""
    checked = check.spreading_factor(sf)
    rule = f"must be {FIRST_LONG_SF} to {check.MAX_SF} in a stream of samples"
    check.require("sf", rule, checked, checked >= FIRST_LONG_SF)
    return checked


class Rates(NamedTuple):
    """A stream's spreading factor, its samples a chip, and its channel's width and frequency."""

    sf: int
    oversampling: float
    bandwidth_hz: float
    carrier_hz: float

    @classmethod
    def checked(cls, sf: int, oversampling: float, bandwidth_hz: float, carrier_hz: float) -> Self:
        values = (
            stream_sf(sf),
            check.within("oversampling", oversampling, 1, _MAX_OVERSAMPLING),
            check.bandwidth(bandwidth_hz),
            check.within("carrier_hz", carrier_hz, 1e6, 1e11),
        )
        if any(value.ndim for value in values):
            raise ValueError("sf, oversampling, bandwidth_hz and carrier_hz must be single numbers")
        return cls(int(sf), float(oversampling), float(bandwidth_hz), float(carrier_hz))

    @property
    def chips(self) -> int:
        """N, the chips of a symbol."""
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
        """The relative error of a crystal that moves the carrier by one bin."""
        return self.bandwidth_hz / self.chips / self.carrier_hz

    def clock_error(self, cfo_bins: ArrayLike) -> Floats:
        """Guess the relative error of a transmitter's clock from its carrier offset.

        One crystal drives both. What exceeds any crystal's error is put down to the recorder.
        """
        error = np.multiply(cfo_bins, self.clock_error_per_bin)
        return np.maximum(np.minimum(error, MAX_CRYSTAL_ERROR), -MAX_CRYSTAL_ERROR)


class Timing(NamedTuple):
    """Where a frame lies in time and frequency.

    Attributes:
        origin: The sample, not always whole, at which its downchirps start.
        cfo_bins: Its carrier offset in the middle of its upchirps.
        drift: How fast that offset grows, in bins a symbol.
    """

    origin: float
    cfo_bins: float
    drift: float = 0.0

    def samples_a_chip(self, rates: Rates) -> float:
        """How many samples one of its chips lasts, if its clock is off as its carrier is."""
        return rates.oversampling / (1 + float(rates.clock_error(self.cfo_bins)))


class Stream(NamedTuple):
    """Samples whose channel lies at 0 Hz, with their rates."""

    source: Source
    rates: Rates

    def symbols(self, timing: Timing, first: float, count: int) -> Samples:
        """Read `count` symbols as `[symbol, chip]`, from `first` symbols after the origin.

        The timing's carrier offset and drift are removed. Outside the stream, chips are 0.
        """
        n, step = self.rates.chips, timing.samples_a_chip(self.rates)
        taps = taps_for(self.rates.oversampling)
        start = timing.origin + first * n * step
        low = math.floor(start) - taps.shape[1] // 2 + 1
        samples = self.read(low, math.ceil(count * n * step) + taps.shape[1] + 2)
        turn = timing.cfo_bins / (n * self.rates.oversampling)  # cycles a sample
        planes = derotated(samples, turn * (low - timing.origin), turn)
        chips = filtered(planes, taps, start % 1, step, count * n)
        if timing.drift:
            times = first - UPCHIRPS_MIDDLE + np.arange(count * n) / n
            chips *= np.exp(-1j * np.pi * timing.drift * times**2).astype(np.complex64)
        return chips.reshape(count, n)

    def read(self, first: int, count: int) -> Samples:
        """So many samples from `first` on, with 0 for those outside the stream."""
        samples = np.zeros(count, np.complex64)
        low, high = max(first, 0), min(first + count, len(self.source))
        if high > low:
            samples[low - first : high - first] = self.source[low:high]
        return samples


def dechirped(symbols: Samples, down: bool = False) -> Samples:
    """Turn each upchirp of `[symbol, chip]` into a tone or, with `down`, each downchirp."""
    upchirp = upchirp_of(symbols.shape[1].bit_length() - 1)
    return symbols * (upchirp if down else upchirp.conj())


def spectra(tones: Samples, padding: int = 1) -> Samples:
    """The DFT of each row, with `padding` values a bin. A tone on a bin keeps its amplitude."""
    from scipy import fft

    return fft.fft(tones, padding * tones.shape[1]) * np.float32(1 / tones.shape[1])


@functools.lru_cache(maxsize=8)
def taps_for(oversampling: float) -> NDArray[np.float32]:
    """The channel filter's taps, as `[fraction of a sample, tap]`.

    A tap at d samples from the wanted instant is sinc(d / oversampling) times a Kaiser window. Each
    row adds up to 1.
    """
    half = math.ceil(_HALF_WIDTH_CHIPS * oversampling)
    fractions = np.linspace(0, 1, math.ceil(_PHASES_PER_CHIP / oversampling) + 1)[:, None]
    distance = np.arange(1 - half, half + 1) - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2))
    taps = np.sinc(distance / oversampling) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def derotated(samples: Samples, first_cycles: float, cycles_a_sample: float) -> NDArray[np.float32]:
    """Multiply sample i by e^(−j2π(first_cycles + i·cycles_a_sample)).

    The result has the real parts in row 0 and the imaginary in row 1, since those filter fastest.
    """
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
    """Filter the rows of `derotated`, and give `count` outputs that lie `step` samples apart.

    The first output's taps start at the sample `start`, whose fraction chooses the row of `taps`.
    """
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
