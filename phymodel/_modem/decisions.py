"""Decide symbols: by the largest bin, or by the largest real part against a tracked phase."""

import math

import numpy as np

from phymodel._checks import Floats, Integers
from phymodel._interferers import DOWNCHIRP_SYMBOLS
from phymodel._modem.resampling import Samples, Stream, Timing, dechirped, spectra
from phymodel._modem.synchronisation import DOWNCHIRPS, FIRST_UPCHIRP, UPCHIRPS

# How far the tracker expects the phase, and its turn a symbol, to walk in a symbol; in radians.
_PHASE_WALK, _TURN_WALK = 0.02, 0.004
_FIRST_TURN = 0.2
_OUTLIER = 2.5  # standard deviations


class PhaseTracker:
    """A Kalman filter on a frame's phase and its turn a symbol, which starts from the preamble."""

    def __init__(self, stream: Stream, timing: Timing) -> None:
        symbols = stream.symbols(timing, FIRST_UPCHIRP, DOWNCHIRPS - FIRST_UPCHIRP)
        known = np.vstack([dechirped(symbols[:UPCHIRPS]), dechirped(symbols[-DOWNCHIRPS:], True)])
        bins = spectra(known)
        floors = _floors(bins, bins[:, 0])
        peak = np.average(bins[:, 0], weights=1 / floors)
        self._amplitude, self._time = float(abs(peak)), float(FIRST_UPCHIRP)
        self._phase, self._turn = float(np.angle(peak)), 0.0
        self._phase_variance, self._covariance, self._turn_variance = 1.0, 0.0, _FIRST_TURN**2
        times = [*range(FIRST_UPCHIRP, FIRST_UPCHIRP + UPCHIRPS), *range(DOWNCHIRPS)]
        for time, own, floor in zip(times, bins[:, 0].tolist(), floors.tolist(), strict=True):
            self.predict(time)
            self.correct(own, floor)

    def predict(self, time: float) -> float:
        """The phase of the symbol that starts at this time."""
        elapsed, self._time = time - self._time, time
        self._phase += elapsed * self._turn
        self._phase_variance += elapsed * (
            2 * self._covariance + elapsed * self._turn_variance + _PHASE_WALK**2
        )
        self._covariance += elapsed * self._turn_variance
        self._turn_variance += elapsed * _TURN_WALK**2
        return self._phase

    def correct(self, peak: complex, floor: float) -> None:
        """Learn from that symbol's peak, over a `floor` of noise and interference in each bin."""
        error = (
            peak * complex(math.cos(self._phase), -math.sin(self._phase))
        ).imag / self._amplitude
        variance = self._phase_variance + floor / (2 * self._amplitude**2)
        # A wrong decision, or another frame's peak in the same bin, must not throw the filter.
        limit = _OUTLIER * math.sqrt(variance)
        error = min(max(error, -limit), limit)
        phase_gain, turn_gain = self._phase_variance / variance, self._covariance / variance
        self._phase += phase_gain * error
        self._turn += turn_gain * error
        self._turn_variance -= turn_gain * self._covariance
        self._covariance *= 1 - phase_gain
        self._phase_variance *= 1 - phase_gain


class Demodulator:
    """One frame's symbols after its preamble, in order. `phases` are those that were assumed."""

    def __init__(self, stream: Stream, timing: Timing, coherent: bool) -> None:
        self._stream, self._timing = stream, timing
        self._tracker = PhaseTracker(stream, timing) if coherent else None
        self.symbols: Integers = np.empty(0, np.int64)
        self.phases: list[float] = []

    def advance(self, count: int) -> Integers:
        """Decide up to `count` symbols in all, and give those."""
        first, missing = DOWNCHIRP_SYMBOLS + self.symbols.size, count - self.symbols.size
        if missing > 0:
            bins = spectra(dechirped(self._stream.symbols(self._timing, first, missing)))
            tracker = self._tracker
            decided = self._follow(tracker, bins, first) if tracker else np.abs(bins).argmax(axis=1)
            self.symbols = np.concatenate([self.symbols, decided])
        return self.symbols

    def _follow(self, tracker: PhaseTracker, bins: Samples, first: float) -> Integers:
        decided = np.empty(len(bins), np.int64)
        floors = _floors(bins, np.abs(bins).max(axis=1)).tolist()
        for index, row in enumerate(bins):
            phase = tracker.predict(first + index)
            decided[index] = (row.real * math.cos(phase) + row.imag * math.sin(phase)).argmax()
            tracker.correct(complex(row[decided[index]]), floors[index])
            self.phases.append(phase)
        return decided


def _floors(bins: Samples, peaks: Samples) -> Floats:
    """The mean power of a bin beside the frame's own. Filtering alone leaves a little there."""
    total = np.square(np.abs(bins), dtype=np.float64).sum(axis=1)
    rest = total - np.square(np.abs(peaks), dtype=np.float64)
    return np.maximum(rest, 1e-3 * total.mean() + 1e-300) / bins.shape[1]
