"""Find preambles, even under other frames.

Dechirped in windows at any offset, a preamble puts a peak in the same bin of seven windows in a
row. Data moves its peak in each, so the weakest four of those windows tell the two apart.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from phymodel._modem.resampling import Stream, Timing, dechirped, spectra

_WINDOWS = 7
_FLOOR_BINS = 25
_MEAN_OVER_GEOMETRIC_MEAN = 1.781  # of the power of noise: e to the Euler–Mascheroni constant
_LIMIT = 5.0  # times the floor
_WEAKEST, _THRESHOLD = 4, 1.35  # Their mean must exceed this.
_NEARBY_WINDOWS, _NEARBY_BINS = 4, 2
_AFTER = np.arange(2, 5)
_MARGIN_WINDOWS = _WINDOWS + _NEARBY_WINDOWS
_TINY = np.finfo(np.float32).tiny
_CHIPS_AT_ONCE = 2**18


def find_preambles(stream: Stream, during_s: tuple[float, float] | None = None) -> Iterator[Timing]:
    """Yield a rough timing for each run of upchirps, in time order.

    A rough timing takes the upchirps' tone to come from a time offset alone, so its carrier offset
    is 0. `during_s` limits the search to the runs that end between two instants.
    """
    n, oversampling = stream.rates.chips, stream.rates.oversampling
    start, end = 0, int(len(stream.source) / (n * oversampling))
    if during_s is not None:
        symbol_s = n / stream.rates.bandwidth_hz
        start, end = int(during_s[0] / symbol_s), min(int(during_s[1] / symbol_s) + 1, end)
    step = _CHIPS_AT_ONCE // n
    for first in range(start, end, step):
        count = min(step, end - first)
        symbols = stream.symbols(Timing(0, 0), first - _MARGIN_WINDOWS, count + 2 * _MARGIN_WINDOWS)
        if not np.isfinite(symbols).all():
            chip = (first - _MARGIN_WINDOWS) * n + int(np.isfinite(symbols).argmin())
            raise ValueError(
                "samples must be finite numbers, got one that is NaN, infinite or too large for "
                f"32 bits near {max(chip, 0) / stream.rates.bandwidth_hz:.3f} s"
            )
        for window, tone in _peaks(_contrast(np.abs(spectra(dechirped(symbols)))), count):
            # The upchirps end within the next window, and two sync-word symbols follow.
            yield Timing(((first + window + 4) * n - tone) * oversampling, 0.0)


def _contrast(magnitude: NDArray[np.float32]) -> NDArray[np.float32]:
    """The power of each pair of bins over the floor around it, with a soft limit.

    A pair holds most of a tone that lies between bins. The floor is local, so that the skirts of a
    strong frame do not pass for peaks.
    """
    from scipy import ndimage

    power = (magnitude / np.maximum(magnitude.max(axis=1, keepdims=True), _TINY)) ** 2 + np.float32(
        1e-16
    )
    floor = np.exp(ndimage.uniform_filter1d(np.log(power), _FLOOR_BINS, axis=1, mode="wrap"))
    ratio = (power + np.roll(power, -1, axis=1)) / (2 * _MEAN_OVER_GEOMETRIC_MEAN * floor)
    return np.asarray(ratio / (1 + ratio / _LIMIT), np.float32)


def _peaks(contrast: NDArray[np.float32], count: int) -> Iterator[tuple[int, float]]:
    """The last window and the tone of each run of peaks, among `count` windows past the margin."""
    steady = sum((np.roll(contrast, back, axis=0) for back in range(1, _WINDOWS)), start=contrast)
    windows, pairs = np.nonzero(steady[_MARGIN_WINDOWS:][:count] > _WINDOWS * _THRESHOLD)
    rows = windows + _MARGIN_WINDOWS
    runs = contrast[rows[:, None] - np.arange(_WINDOWS), pairs[:, None]]
    found = np.sort(runs, axis=1)[:, :_WEAKEST].mean(axis=1) > _THRESHOLD
    rows, pairs = rows[found], pairs[found]
    # However long a preamble is, this is highest at its end.
    after = contrast[rows[:, None] + _AFTER, pairs[:, None]].sum(axis=1)
    ending, n = steady[rows, pairs] - after, contrast.shape[1]
    for row, pair, own in zip(rows.tolist(), pairs.tolist(), ending.tolist(), strict=True):
        nearby = (abs(rows - row) <= _NEARBY_WINDOWS) & (
            (pairs - pair + _NEARBY_BINS) % n <= 2 * _NEARBY_BINS
        )
        if own == ending[nearby].max():
            yield row - _MARGIN_WINDOWS, pair + 0.5
