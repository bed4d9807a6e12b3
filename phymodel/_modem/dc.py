"""Remove a recorder's DC offset, which hides the weak frames of a channel at the centre."""

import functools

import numpy as np

from phymodel._modem.resampling import Samples, Source

_SAMPLES_A_LEVEL = 2**22
_LOOKS, _SAMPLES_A_LOOK, _FEWEST_LOOKS = 64, 4096, 8
_STANDARD_ERRORS = 4


class WithoutDc:
    """A view of `source`, less a level that is measured anew for each stretch of it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._level = functools.lru_cache(maxsize=64)(functools.partial(_level, source))

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, part: slice, /) -> Samples:
        first, last, _ = part.indices(len(self))
        samples = np.array(self._source[first:last], np.complex64)
        for start in range(first - first % _SAMPLES_A_LEVEL, last, _SAMPLES_A_LEVEL):
            stretch = samples[max(start - first, 0) : start + _SAMPLES_A_LEVEL - first]
            with np.errstate(all="ignore"):  # The receiver judges wild samples.
                stretch -= self._level(start)
        return samples


def _level(source: Source, start: int) -> complex:
    """The mean of the stretch where it is quietest, or 0 if that could be chance."""
    end = min(start + _SAMPLES_A_LEVEL, len(source))
    start = max(end - _SAMPLES_A_LEVEL, 0)
    size = min(_SAMPLES_A_LOOK, (end - start) // _LOOKS)
    if size < 16:
        return 0
    firsts = np.linspace(start, end - size, _LOOKS).astype(int).tolist()
    with np.errstate(all="ignore"):
        looks = np.array([source[first : first + size] for first in firsts], complex)
        powers = looks.var(axis=1)
    usable = np.flatnonzero(np.isfinite(powers) & (powers > 0))
    quiet = looks[usable[powers[usable].argsort()[: _LOOKS // 4]]]
    if len(quiet) < _FEWEST_LOOKS:
        return 0
    # The window keeps out chirps, but for the moment at which they pass 0 Hz.
    means = np.average(quiet, axis=1, weights=np.hanning(size))
    level = complex(np.median(means.real), np.median(means.imag))
    error = 1.5 * np.median(np.abs(means - level)) / np.sqrt(means.size)
    return level if abs(level) > _STANDARD_ERRORS * error else 0
