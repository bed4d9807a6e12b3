"""From a recording's band to one channel: move it to 0 Hz, drop samples, and undo an inversion."""

import math
from fractions import Fraction

import numpy as np

from phymodel import _checks as check
from phymodel._modem.resampling import Rates, Samples, Source

MAX_WIDE_OVERSAMPLING = 8192  # 61.44 MS/s for the narrowest channel
_WIDE, _KEPT = 32, 4  # Above so many samples a chip, at least so many are kept.
_REACH, _KAISER_BETA = 5, 7.5  # In kept samples each way. What would alias is 70 dB down.
_SAMPLES_AT_ONCE = 2**16


def wide_rates(sf: int, oversampling: float, bandwidth_hz: float, carrier_hz: float) -> Rates:
    """`Rates.checked` for samples that go through `tuned`, and so may be many more a chip."""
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
    step = int(rates.oversampling / _KEPT) if rates.oversampling > _WIDE else 1
    if step == 1 and not offset_hz and not inverted:
        return source, rates
    channel = _Channel(source, offset_hz / rates.sample_hz, step, inverted)
    # Mirrored, a fast crystal's carrier lies low, as it would if the channel's were negative.
    carrier_hz = -rates.carrier_hz if inverted else rates.carrier_hz
    return channel, rates._replace(oversampling=rates.oversampling / step, carrier_hz=carrier_hz)


class _Channel:
    """Each `step`th sample of `source`, in the channel that turns by `cycles` a sample."""

    def __init__(self, source: Source, cycles: float, step: int, inverted: bool) -> None:
        self._source, self._step, self._inverted = source, step, inverted
        self._cycles = Fraction(cycles) * step  # A float would lose the phase in a long file.
        self._block = max(_SAMPLES_AT_ONCE // step, 16 * _REACH)
        self._phasors = _phasors(-cycles * step * np.arange(self._block))
        distance = np.arange(-_REACH * step, _REACH * step)
        taps = np.sinc(distance / step) * np.kaiser(distance.size + 1, _KAISER_BETA)[:-1]
        band_pass = (taps / taps.sum()).astype(np.float32) * _phasors(-cycles * distance)
        self._taps = band_pass.reshape(2 * _REACH, step)

    def __len__(self) -> int:
        return math.ceil(len(self._source) / self._step)

    def __getitem__(self, part: slice, /) -> Samples:
        first, last, _ = part.indices(len(self))
        samples = np.empty(max(last - first, 0), np.complex64)
        with np.errstate(over="ignore", invalid="ignore"):  # The receiver judges wild samples.
            for low in range(first, last, self._block):
                block = samples[low - first :][: self._block]
                block[:] = self._kept(low, block.size)
                if self._cycles:
                    block *= self._phasors[: block.size]
                    block *= _phasors(np.array(float(-self._cycles * low % 1)))
        return np.conjugate(samples, out=samples) if self._inverted else samples

    def _kept(self, first: int, count: int) -> np.ndarray:
        if self._step == 1:
            return self._source[first : first + count]
        rows = np.zeros((count + 2 * _REACH, self._step), np.complex64)
        start = (first - _REACH) * self._step
        read = self._source[max(start, 0) : start + rows.size]
        rows.reshape(-1)[max(-start, 0) :][: read.size] = read
        products = self._taps @ rows.T
        return np.sum([row[lag : lag + count] for lag, row in enumerate(products)], axis=0)


def _phasors(cycles: np.ndarray) -> Samples:
    return np.exp(2j * np.pi * cycles).astype(np.complex64)
