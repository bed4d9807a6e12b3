"""Find preambles, even under other frames.

The stream is cut into windows of one symbol, which are dechirped and transformed. Wherever the
windows fall, eight upchirps put a peak in the same bin of seven windows in a row. Data symbols move
their peak from window to window, and may be far stronger. So a bin is judged by the weakest four of
its last seven windows.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from phymodel._modem.resampling import Stream, Timing, dechirped, spectra

_RUN_WINDOWS, _WEAKEST_WINDOWS = 7, 4
_LEAST_CONTRAST = 1.35  # The mean of a run's weakest windows must exceed this.
_MAX_CONTRAST = 5.0
_FLOOR_BINS = 25
_MEAN_OVER_GEOMETRIC_MEAN = 1.781  # For the power of noise, it is e to Euler's constant.
_NEARBY_WINDOWS, _NEARBY_BINS = 4, 2  # Of the runs that lie so close, only the best is kept.
_WINDOWS_AFTER = np.arange(2, 5)  # From a preamble's last window, these hold no upchirps.
_WINDOWS_TO_ORIGIN = 4  # The upchirps end within the next window, and the sync word follows.
_MARGIN_WINDOWS = _RUN_WINDOWS + _NEARBY_WINDOWS
_TINY = np.finfo(np.float32).tiny
_LEAST_POWER = np.float32(1e-16)  # It keeps the logarithm of an empty bin finite.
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
        contrast = _contrast(np.abs(spectra(dechirped(symbols))))
        for window, tone in _runs(contrast, count):
            yield Timing(((first + window + _WINDOWS_TO_ORIGIN) * n - tone) * oversampling, 0.0)


def _contrast(magnitude: NDArray[np.float32]) -> NDArray[np.float32]:
    """How far each pair of neighbouring bins stands above the floor, as `[window, lower bin]`.

    With the bins' powers P, the ratio is r = (P[k] + P[k+1]) / (2·floor[k]), and the contrast is
    r / (1 + r/5). A pair holds most of a tone that lies between bins, and the limit keeps one
    strong window from making a run. The floor is the noise power that the geometric mean of the
    bins around k implies. It is local, so that a strong frame's skirts do not pass for peaks.
    """
    from scipy import ndimage

    strongest = np.maximum(magnitude.max(axis=1, keepdims=True), _TINY)
    power = (magnitude / strongest) ** 2 + _LEAST_POWER
    geometric = np.exp(ndimage.uniform_filter1d(np.log(power), _FLOOR_BINS, axis=1, mode="wrap"))
    ratio = (power + np.roll(power, -1, axis=1)) / (2 * _MEAN_OVER_GEOMETRIC_MEAN * geometric)
    return np.asarray(ratio / (1 + ratio / _MAX_CONTRAST), np.float32)


def _runs(contrast: NDArray[np.float32], count: int) -> Iterator[tuple[int, float]]:
    """Yield the last window and the tone, in bins, of each run of peaks.

    `contrast` has `count` windows between two margins. Only runs that end in those are given.
    """
    earlier = (np.roll(contrast, back, axis=0) for back in range(1, _RUN_WINDOWS))
    totals = sum(earlier, start=contrast)
    # A run's total is a quick first test, which leaves few runs to sort.
    windows, pairs = np.nonzero(totals[_MARGIN_WINDOWS:][:count] > _RUN_WINDOWS * _LEAST_CONTRAST)
    rows = windows + _MARGIN_WINDOWS
    runs = contrast[rows[:, None] - np.arange(_RUN_WINDOWS), pairs[:, None]]
    found = np.sort(runs, axis=1)[:, :_WEAKEST_WINDOWS].mean(axis=1) > _LEAST_CONTRAST
    rows, pairs = rows[found], pairs[found]
    # However long a preamble is, its total less what follows it is highest at its end.
    after = contrast[rows[:, None] + _WINDOWS_AFTER, pairs[:, None]].sum(axis=1)
    scores, n = totals[rows, pairs] - after, contrast.shape[1]
    for row, pair, score in zip(rows.tolist(), pairs.tolist(), scores.tolist(), strict=True):
        near_in_time = abs(rows - row) <= _NEARBY_WINDOWS
        near_in_tone = (pairs - pair + _NEARBY_BINS) % n <= 2 * _NEARBY_BINS
        if score == scores[near_in_time & near_in_tone].max():
            yield row - _MARGIN_WINDOWS, pair + 0.5
