"""Turn a recorder's samples into those of one channel.

Each step is a view that works on the slices that are read from it, so a file is never held whole:

- `Finite` blanks the samples that are NaN or infinite.
- `WithoutDc` removes the recorder's DC offset, which hides the weak frames of a central channel.
- `tuned` moves the channel to 0 Hz, decimates a wide band, and undoes an inversion of the chirps.

`phymodel.receive` uses only the last. The command `phymodel receive` uses all three.
"""

import functools
import math
from fractions import Fraction

import numpy as np

from phymodel import _checks as check
from phymodel._modem.resampling import Rates, Samples, Source

MAX_WIDE_OVERSAMPLING = 8192  # This is over 61.44 MS/s, even for the narrowest channel.

# A band of more samples a chip than the first number is decimated to at least the second.
_DECIMATE_ABOVE, _DECIMATE_TO = 32, 4
# The decimator's filter reaches so many output samples each way. What would alias is 70 dB down.
_FILTER_REACH, _KAISER_BETA = 5, 7.5
_SAMPLES_AT_ONCE = 2**16

_SAMPLES_PER_DC_LEVEL = 2**22
_DC_WINDOWS, _FEWEST_QUIET_WINDOWS = 64, 8
_SHORTEST_DC_WINDOW, _LONGEST_DC_WINDOW = 16, 4096
_DC_STANDARD_ERRORS = 4


class Finite:
    """A view of `source` with 0 for each sample that is NaN or infinite.

    `first_blanked` is the index of the earliest such sample that has been read, or None.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self.first_blanked: int | None = None

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, part: slice, /) -> Samples:
        samples = np.ascontiguousarray(self._source[part], np.complex64)
        if np.isfinite(samples.view(np.float32)).all():  # Floats are checked far more quickly.
            return samples
        finite = np.isfinite(samples)
        first = part.indices(len(self))[0] + int(finite.argmin())
        if self.first_blanked is None or first < self.first_blanked:
            self.first_blanked = first
        return np.where(finite, samples, np.complex64(0))


class WithoutDc:
    """A view of `source` less its DC offset, which is measured anew every 2^22 samples."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._level_from = functools.lru_cache(maxsize=64)(functools.partial(_dc_level, source))

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, part: slice, /) -> Samples:
        first, last, _ = part.indices(len(self))
        samples = np.array(self._source[first:last], np.complex64)
        for start in range(first - first % _SAMPLES_PER_DC_LEVEL, last, _SAMPLES_PER_DC_LEVEL):
            stretch = samples[max(start - first, 0) : start + _SAMPLES_PER_DC_LEVEL - first]
            with np.errstate(all="ignore"):  # The search refuses samples that overflow.
                stretch -= self._level_from(start)
        return samples


def _dc_level(source: Source, start: int) -> complex:
    """The DC offset of the stretch of samples from `start`, or 0 if it is not significant.

    It is the median of the means of short windows. Only the quietest quarter of the windows is
    used, since a strong frame's mean could pass for DC.
    """
    end = min(start + _SAMPLES_PER_DC_LEVEL, len(source))
    start = max(end - _SAMPLES_PER_DC_LEVEL, 0)
    size = min(_LONGEST_DC_WINDOW, (end - start) // _DC_WINDOWS)
    if size < _SHORTEST_DC_WINDOW:
        return 0
    firsts = np.linspace(start, end - size, _DC_WINDOWS).astype(int).tolist()
    with np.errstate(all="ignore"):
        windows = np.array([source[first : first + size] for first in firsts], complex)
        powers = windows.var(axis=1)
    usable = np.flatnonzero(np.isfinite(powers) & (powers > 0))
    quiet = windows[usable[powers[usable].argsort()[: _DC_WINDOWS // 4]]]
    if len(quiet) < _FEWEST_QUIET_WINDOWS:
        return 0
    # The taper keeps chirps out of the mean, except at the moment when they pass 0 Hz.
    means = np.average(quiet, axis=1, weights=np.hanning(size))
    level = complex(np.median(means.real), np.median(means.imag))
    deviation = 1.5 * np.median(np.abs(means - level))  # A robust estimate, from the median.
    standard_error = deviation / np.sqrt(means.size)
    return level if abs(level) > _DC_STANDARD_ERRORS * standard_error else 0


def wide_rates(sf: int, oversampling: float, bandwidth_hz: float, carrier_hz: float) -> Rates:
    """Check the rates of samples that will go through `tuned`, which allows a far wider band."""
    rates = Rates.checked(sf, 1, bandwidth_hz, carrier_hz)
    check.single("a recording", oversampling=oversampling)
    checked = check.within("oversampling", oversampling, 1, MAX_WIDE_OVERSAMPLING)
    return rates._replace(oversampling=float(checked))


def check_offset(offset_hz: float, rates: Rates) -> float:
    """Give the offset as a float, or refuse it if the channel there would reach out of the band."""
    check.single("a recording", offset_hz=offset_hz)
    offset_hz = float(check.finite("offset_hz", offset_hz))
    if abs(offset_hz) > rates.max_offset_hz:
        raise ValueError(
            f"offset_hz must be within ±{rates.max_offset_hz:.0f}, for the channel to lie in the "
            f"band of {rates.sample_hz:.0f} samples a second, got {offset_hz:.15g}"
        )
    return offset_hz


def tuned(
    source: Source, rates: Rates, *, offset_hz: float, inverted: bool
) -> tuple[Source, Rates]:
    """A view of `source` with the channel at `offset_hz` moved to 0 Hz, and that view's rates.

    Every sample keeps its time. If `inverted`, the view is then conjugated, which also changes the
    sign of each frame's carrier offset.
    """
    offset_hz, inverted = check_offset(offset_hz, rates), check.flag("inverted", inverted)
    step = int(rates.oversampling / _DECIMATE_TO) if rates.oversampling > _DECIMATE_ABOVE else 1
    if step == 1 and not offset_hz and not inverted:
        return source, rates
    view = _TunedView(source, offset_hz / rates.sample_hz, step, inverted)
    # In the mirrored band a fast crystal's carrier lies low, as if the frequency were negative.
    carrier_hz = -rates.carrier_hz if inverted else rates.carrier_hz
    return view, rates._replace(oversampling=rates.oversampling / step, carrier_hz=carrier_hz)


class _TunedView:
    """The channel at `cycles` a sample of `source`, moved to 0 Hz and decimated by `step`.

    Output m is e^(−j2π·cycles·step·m) · Σ_d h[d]·e^(−j2π·cycles·d)·x[step·m + d], for the input x
    and a low-pass filter h. So the filter is moved to the channel, and only outputs are mixed.
    """

    def __init__(self, source: Source, cycles: float, step: int, inverted: bool) -> None:
        self._source, self._step, self._inverted = source, step, inverted
        self._cycles = Fraction(cycles) * step  # A float would lose the phase in a long file.
        self._block = max(_SAMPLES_AT_ONCE // step, 16 * _FILTER_REACH)
        self._phasors = _phasors(-cycles * step * np.arange(self._block))
        distance = np.arange(-_FILTER_REACH * step, _FILTER_REACH * step)
        taps = np.sinc(distance / step) * np.kaiser(distance.size + 1, _KAISER_BETA)[:-1]
        band_pass = (taps / taps.sum()).astype(np.float32) * _phasors(-cycles * distance)
        self._taps = band_pass.reshape(2 * _FILTER_REACH, step)

    def __len__(self) -> int:
        return math.ceil(len(self._source) / self._step)

    def __getitem__(self, part: slice, /) -> Samples:
        first, last, _ = part.indices(len(self))
        samples = np.empty(max(last - first, 0), np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):  # The search refuses what overflows.
            for low in range(first, last, self._block):
                block = samples[low - first :][: self._block]
                block[:] = self._decimated(low, block.size)
                if self._cycles:
                    block *= self._phasors[: block.size]
                    block *= _phasors(np.array(float(-self._cycles * low % 1)))
        return np.conjugate(samples, out=samples) if self._inverted else samples

    def _decimated(self, first: int, count: int) -> np.ndarray:
        """So many outputs before their mixing. A polyphase filter computes only those."""
        if self._step == 1:
            return self._source[first : first + count]
        rows = np.zeros((count + 2 * _FILTER_REACH, self._step), np.complex64)
        start = (first - _FILTER_REACH) * self._step
        read = self._source[max(start, 0) : start + rows.size]
        rows.reshape(-1)[max(-start, 0) :][: read.size] = read
        products = self._taps @ rows.T
        return np.sum([row[lag : lag + count] for lag, row in enumerate(products)], axis=0)


def _phasors(cycles: np.ndarray) -> Samples:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)
