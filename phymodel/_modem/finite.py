"""Blank the samples of a recording that are NaN or infinite, so that the rest can be received."""

import numpy as np

from phymodel._modem.resampling import Samples, Source


class Finite:
    """A view of `source` with 0 for each such sample. `first_blanked` is the earliest yet read."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.first_blanked: int | None = None

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, part: slice, /) -> Samples:
        samples = np.ascontiguousarray(self._source[part], np.complex64)
        if np.isfinite(samples.view(np.float32)).all():  # Far quicker than on complex numbers.
            return samples
        finite = np.isfinite(samples)
        first = part.indices(len(self))[0] + int(finite.argmin())
        if self.first_blanked is None or first < self.first_blanked:
            self.first_blanked = first
        return np.where(finite, samples, np.complex64(0))
