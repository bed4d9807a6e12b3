"""Find when and where a capture has more power than usual, so that trials can look there first.

This is only a guide. The power may be any signal's, and a LoRa frame far below the noise does not
show in it.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._checks import Floats
from phymodel._modem.resampling import Source

MAX_SAMPLES = 2**26
"""Only so many samples, from the start of a capture, are looked at."""

_BINS, _MAX_ROWS = 1024, 2048
_SMOOTHING_CHIPS = (2**11, 2**15)  # The short mean suits frames of SF7, and the long one SF12.
_PARTS_PER_SMOOTHING = 2
_SPUR_BINS = 11  # A median over so many bins removes a carrier from a spectrum.
_STANDS_OUT = 6.0  # A part's peak is so many standard deviations above the usual level.
_EDGE = 0.25  # A part ends where its excess over the usual level falls to this share of its peak.
_DEVIATIONS_PER_MAD = 1.48  # of a normal distribution, per median absolute deviation
_LEAST_FLOOR = 1e-9  # of the mean power, for captures that are mostly silent


class BusyPart(NamedTuple):
    """The samples from `first` to `last`, and their `spectrum` from the band's lower edge up.

    The signal lies about the bin `peak_bin`, or anywhere if that is None.
    """

    first: int
    last: int
    spectrum: Floats
    peak_bin: int | None

    def centre(self, oversampling: float) -> float:
        """Where a channel of this width holds most, in cycles a sample from the band's centre."""
        width = _channel_bins(oversampling)
        # In a mean of roots, a carrier or a spur counts for little beside a chirp's flat band.
        levels = np.convolve(np.sqrt(self.spectrum), np.ones(width), "valid")
        middles = np.arange(levels.size) + (width - 1) / 2
        if self.peak_bin is not None:
            levels[np.abs(middles - self.peak_bin) > width] = 0
        return float(middles[levels.argmax()] / _BINS - 0.5)

    def width(self) -> float:
        """The share of the band that the signal occupies."""
        from scipy import ndimage

        smooth = ndimage.median_filter(self.spectrum, _SPUR_BINS)
        peak_bin = int(smooth.argmax()) if self.peak_bin is None else self.peak_bin
        excess = smooth - np.quantile(smooth, 0.1)
        low, high = _run_around(excess >= _EDGE * excess[peak_bin], peak_bin)
        return (high - low) / _BINS


def busy_parts(samples: Source, oversampling: float) -> list[BusyPart]:
    """The parts that stand out in a channel of this width, and lastly the whole that was read.

    The list is empty if the samples do not vary.
    """
    from scipy import ndimage

    power, row_samples = _spectrogram(samples)
    if not power.any():
        return []
    # Against each bin's usual power, steady carriers and the shape of the recorder's filter vanish.
    relative = power / np.maximum(np.median(power, axis=0), _LEAST_FLOOR * power.mean())
    width, parts = _channel_bins(oversampling), []
    for chips in _SMOOTHING_CHIPS:
        rows = math.ceil(chips * oversampling / row_samples)
        excess = ndimage.uniform_filter(relative, (min(rows, len(power)), width))
        excess -= np.median(excess)
        least = _STANDS_OUT * _DEVIATIONS_PER_MAD * np.median(np.abs(excess))
        for _ in range(_PARTS_PER_SMOOTHING):
            row, peak_bin = divmod(int(excess.argmax()), _BINS)
            if not excess[row, peak_bin] > least:
                break
            first, last = _run_around(excess[:, peak_bin] > _EDGE * excess[row, peak_bin], row)
            spectrum = relative[first:last].mean(axis=0)
            parts.append(BusyPart(first * row_samples, last * row_samples, spectrum, peak_bin))
            nearby_bins = slice(max(peak_bin - 2 * width, 0), peak_bin + 2 * width)
            excess[max(first - rows, 0) : last + rows, nearby_bins] = 0
    return [*parts, BusyPart(0, min(len(samples), MAX_SAMPLES), power.mean(axis=0), None)]


def _spectrogram(samples: Source) -> tuple[Floats, int]:
    """The power `[row, bin]` from the band's lower edge up, and the samples in each row."""
    from scipy import fft

    count = min(len(samples), MAX_SAMPLES)
    row_samples = _BINS * math.ceil(count / (_BINS * _MAX_ROWS))
    power = np.zeros((math.ceil(count / row_samples), _BINS))
    window = np.hanning(_BINS).astype(np.float32)
    with np.errstate(all="ignore"):  # Bytes that are read in a wrong format can overflow.
        for row in range(len(power)):
            read = samples[row * row_samples : (row + 1) * row_samples]
            looks = np.zeros(row_samples, np.complex64)
            looks[: read.size] = read - read.mean()
            bins = fft.fft(looks.reshape(-1, _BINS) * window)
            power[row] = np.square(np.abs(bins), dtype=np.float64).sum(axis=0)
    return np.fft.fftshift(np.nan_to_num(power, posinf=0), axes=1), row_samples


def _channel_bins(oversampling: float) -> int:
    return min(max(round(_BINS / oversampling), 1), _BINS)


def _run_around(inside: np.ndarray, index: int) -> tuple[int, int]:
    """The start and the end of the run of true values that holds this index."""
    outside = np.r_[-1, np.flatnonzero(~inside), inside.size]
    return int(outside[outside < index].max()) + 1, int(outside[outside > index].min())
