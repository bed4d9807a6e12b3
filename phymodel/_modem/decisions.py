"""Decide a frame's symbols one by one, each with the tracked carrier and timing removed.

Let y_k be a symbol's DFT bins after dechirping, scaled so that the frame's own bin has the size 1.
The non-coherent receiver decides for the largest |y_k|. The coherent one decides for the largest

    |2·γ·y_k·e^(−jφ) + κ|,

where γ is the SNR of a symbol, φ the tracked phase, and κ the inverse of that phase's variance in
rad². This is the likeliest bin if the phase's error has a von Mises distribution. With a known
phase it is the bin of the largest real part, as in the paper. With κ = 0 it is the largest |y_k|.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats, Integers
from phymodel._interferers import DOWNCHIRP_SYMBOLS, Record, Records
from phymodel._modem import tracking
from phymodel._modem.resampling import (
    DOWNCHIRPS,
    FEWEST_UPCHIRPS,
    FIRST_UPCHIRP,
    SYNC_WORD_SYMBOLS,
    UPCHIRPS,
    UPCHIRPS_MIDDLE,
    Samples,
    Stream,
    Timing,
    dechirped,
    derotated,
    filtered,
    taps_for,
)
from phymodel._modem.tracking import (
    DELAY,
    DELAY_RATE,
    FREQUENCY,
    PHASE,
    QUARTERS,
    UNPREDICTABLE,
    likeliest,
    quarter_phase,
)
from phymodel._waveform.chirps import upchirp_of
from phymodel.runtime.compiled import arithmetic, inlined, kernel, subroutine

# These are the kinds of symbol. A short preamble lacks the optional upchirps.
_OPTIONAL_UPCHIRP, _UPCHIRP, _SYNC_WORD, _DOWNCHIRP, _DATA = range(5)
_PREAMBLE_KINDS = (
    *[_OPTIONAL_UPCHIRP] * (UPCHIRPS - FEWEST_UPCHIRPS),
    *[_UPCHIRP] * FEWEST_UPCHIRPS,
    *[_SYNC_WORD] * SYNC_WORD_SYMBOLS,
    *[_DOWNCHIRP] * DOWNCHIRPS,
)
_SYNC_STEP, _SYNC_VALUES = 8, 16  # A symbol of the sync word is 8 times one of its nibbles.
_SYMBOLS_AT_ONCE = 16
_SLACK_CHIPS = 8  # The delay may move by this much while those symbols are decided.

# The filters learn nothing from a peak below these shares of the frame's amplitude.
_LEAST_PEAK, _LEAST_OPTIONAL_PEAK = 0.01, 0.5

_MAX_SYMBOL_SNR = 16.0  # Under other frames, a bin must beat their peaks and not the floor.
_LEAST_QUARTER_SHARE = 0.05  # A quarter is tried while it has this share of the weight.
# The frame's own bin is taken to be at least 1 less so many deviations of the noise, within limits.
_NOISE_STDS, _LOWEST_LEAST, _HIGHEST_LEAST = 5.0, 0.25, 0.5

_TRACKED_FRAME = np.dtype(
    [
        ("coherent", "?"),
        ("amplitude", "f8"),  # That of the upchirps.
        # The next three are its `Timing`, for the samples that the kernel is given.
        ("origin", "f8"),  # in samples from the first of those
        ("samples_a_chip", "f8"),
        ("cycles_a_sample", "f8"),
        # The last three describe the latest symbol.
        ("time", "f8"),  # Its middle, in symbols from the origin.
        ("frequency", "f8"),  # The tracked frequency that was removed from it, in bins.
        ("delay", "f8"),  # The tracked delay that was removed from it, in chips.
    ],
    align=True,
)


class Demodulator:
    """Decides the symbols of one frame, on demand. It has tracked the preamble once it is made.

    Attributes:
        symbols: Those decided so far after the preamble, with the values that `encode` gives.
        phases: The phase that was expected of each, in radians, against the `Timing` with no drift.
    """

    def __init__(self, stream: Stream, timing: Timing, coherent: bool) -> None:
        rates = stream.rates
        self._stream, self._origin = stream, timing.origin
        self._samples_a_chip = timing.samples_a_chip(rates)
        upchirps = stream.symbols(timing, -SYNC_WORD_SYMBOLS - FEWEST_UPCHIRPS, FEWEST_UPCHIRPS)
        peak = complex(dechirped(upchirps).mean(dtype=np.complex128))
        self._bank = tracking.initial_bank(cmath.phase(peak) / math.tau, timing.drift, rates.chips)
        self._frame = np.zeros(1, _TRACKED_FRAME)
        self._frame["coherent"], self._frame["amplitude"] = coherent, abs(peak)
        self._frame["samples_a_chip"] = self._samples_a_chip
        self._frame["cycles_a_sample"] = timing.cfo_bins / rates.symbol_samples
        self._frame["time"] = UPCHIRPS_MIDDLE
        self.symbols: Integers = np.empty(0, np.int64)
        self.phases: list[float] = []
        self._decide_run(FIRST_UPCHIRP, _PREAMBLE_KINDS)
        self.phases.clear()

    def advance(self, count: int) -> Integers:
        """Decide symbols until there are at least `count`, and give all that are decided."""
        n = self._stream.rates.chips
        # LoRa chips start their data one chip early, and send each symbol one lower.
        data_start = DOWNCHIRP_SYMBOLS - 1 / n
        while self.symbols.size < count:
            kinds = (_DATA,) * min(count - self.symbols.size, _SYMBOLS_AT_ONCE)
            tones = self._decide_run(data_start + self.symbols.size, kinds)
            self.symbols = np.concatenate([self.symbols, (np.array(tones) + 1) % n])
        return self.symbols

    def _decide_run(self, first: float, kinds: tuple[int, ...]) -> list[int]:
        """Decide the bins of symbols of these kinds, from `first` symbols after the origin."""
        rates, frame, bank = self._stream.rates, self._frame, self._bank
        taps, upchirp = taps_for(rates.oversampling), upchirp_of(rates.sf)
        step = self._samples_a_chip
        margin = _SLACK_CHIPS * step + taps.shape[1]
        low = math.floor(self._origin + (first * rates.chips + frame["delay"][0]) * step - margin)
        samples = self._stream.read(low, math.ceil(len(kinds) * rates.chips * step + 2 * margin))
        frame["origin"], tones = self._origin - low, []
        for index, kind in enumerate(kinds):
            tone = _next_symbol(frame, bank, samples, taps, upchirp, first + index + 0.5, kind)
            bins = np.fft.fft(tone).astype(np.complex64, copy=False)
            decided, phase = _decide(frame, bank, tone, bins, kind)
            tones.append(decided)
            self.phases.append(phase)
        return tones


@kernel
def _next_symbol(
    frames: Records,
    bank: Records,
    samples: Samples,
    taps: NDArray[np.float32],
    upchirp: Samples,
    time: float,
    kind: int,
) -> Samples:
    """Move the filters on to `time`, and give the dechirped symbol whose middle lies there.

    The likeliest filter's frequency and delay are removed about that middle, so the phase there
    stays as it is. The chips are scaled so that the frame's own bin has the size 1.
    """
    frame, n = frames[0], upchirp.size
    for kalman in bank.flat:
        tracking.predict(kalman, time - frame["time"])
    state = bank[likeliest(bank)]["state"]
    frame["time"], frame["frequency"], frame["delay"] = time, state[FREQUENCY], state[DELAY]
    step = frame["samples_a_chip"] * (1 + state[DELAY_RATE] / n)
    middle = frame["origin"] + (time * n + state[DELAY]) * frame["samples_a_chip"]
    start, width = middle - n / 2 * step, taps.shape[1]
    low, count = math.floor(start) - width // 2 + 1, math.ceil(n * step) + width + 2
    if not (low >= 0 and low + count <= samples.size):  # The tracked delay has run away.
        return np.zeros(n, np.complex64)
    # Both frequencies are in cycles a sample.
    fixed, tracked = frame["cycles_a_sample"], state[FREQUENCY] / (n * frame["samples_a_chip"])
    cycles = fixed * (low - frame["origin"]) + tracked * (low - middle)
    planes = derotated(samples[low : low + count], cycles, fixed + tracked)
    tone = filtered(planes, taps, start % 1, step, n)
    scale = 1 / (n * frame["amplitude"])
    for chip in range(n):
        tone[chip] *= scale * (upchirp[chip] if kind == _DOWNCHIRP else np.conj(upchirp[chip]))
    return tone


@kernel
def _decide(
    frames: Records, bank: Records, tone: Samples, bins: Samples, kind: int
) -> tuple[int, float]:
    """Decide a symbol from its dechirped `tone` and that tone's `bins`, and update the filters.

    It gives the bin, and the phase in radians that was expected there.
    """
    frame, n = frames[0], bins.size
    power = bins.real.astype(np.float64) ** 2 + bins.imag.astype(np.float64) ** 2
    decided = 0  # That is the bin of upchirps and downchirps.
    if kind == _SYNC_WORD:
        decided = _SYNC_STEP * int(np.argmax(power[: _SYNC_STEP * _SYNC_VALUES : _SYNC_STEP]))
    elif kind == _DATA:
        decided = int(np.argmax(power))
        if frame["coherent"]:
            decided = _coherent_choice(bank, bins, power, decided)
    oscillator, quarter = likeliest(bank)
    expected = bank[oscillator, quarter]["state"][PHASE] + quarter_phase(quarter, decided, n)
    floor, peak = (power.sum() - power[decided]) / n, math.sqrt(power[decided])
    least_peak = _LEAST_OPTIONAL_PEAK if kind == _OPTIONAL_UPCHIRP else _LEAST_PEAK
    if math.isfinite(floor) and peak > least_peak:
        # Given its size, a peak of true size 1 has a phase whose variance is floor / (2·size).
        _update_filters(frame, bank, tone, bins[decided], decided, kind, floor / (2 * peak))
    return decided, 2 * math.pi * expected


@inlined
def _coherent_choice(bank: Records, bins: Samples, power: Floats, largest: int) -> int:
    """Decide by the coherent rule, with the likeliest oscillator and each likely quarter.

    A quarter of weight w scores |2·γ·y_k·e^(−jφ) + κ| − κ + ln w for the bin k. The rule falls back
    on the `largest` bin if the phase is unpredictable, or is evidently wrong.
    """
    oscillator, n = likeliest(bank)[0], bins.size
    floor = max((power.sum() - power[largest]) / n, 1e-9)
    snr = min(1 / floor, _MAX_SYMBOL_SNR)
    least = min(max(1 - _NOISE_STDS * math.sqrt(floor / 2), _LOWEST_LEAST), _HIGHEST_LEAST)
    least_weight = _LEAST_QUARTER_SHARE * tracking.oscillator_weight(bank, oscillator)
    best, best_score, in_phase = largest, -math.inf, 0.0
    for quarter in range(QUARTERS):
        kalman = bank[oscillator, quarter]
        if oscillator == UNPREDICTABLE or not kalman["weight"] > least_weight:
            continue
        kappa = 1 / ((2 * math.pi) ** 2 * kalman["covariance"][PHASE, PHASE])
        for tone in range(n):
            if power[tone] < least**2:
                continue
            turned = bins[tone] * _phasor(-kalman["state"][PHASE] - quarter_phase(quarter, tone, n))
            score = abs(2 * snr * turned + kappa) - kappa + math.log(kalman["weight"])
            if score > best_score:
                best, best_score, in_phase = tone, score, turned.real
    # The phase is wrong if even the best bin has less along it than noise could leave of the frame.
    return best if in_phase > least else largest


@inlined
def _update_filters(
    frame: Record,
    bank: Records,
    tone: Samples,
    peak: complex,
    decided: int,
    kind: int,
    noise_rad2: float,
) -> None:
    """Update every filter, and its weight, by the phase and the slopes of the decided symbol.

    If the phase rises by s cycles along an axis that runs from −1/2 to 1/2, the moment on that axis
    is j·2π·s/12 times the `peak`. A downchirp's frequency runs the other way.
    """
    time_moment, chirp_moment, correlation = _moments(tone, decided)
    sign = -1.0 if kind == _DOWNCHIRP else 1.0
    to_slope = 12 / (2 * math.pi)
    measured = (
        frame["frequency"],
        frame["delay"],
        to_slope * (time_moment / peak).imag,
        to_slope * (chirp_moment / peak).imag * sign,
        correlation * sign,
    )
    phase = cmath.phase(peak) / (2 * math.pi)
    for oscillator in range(len(bank)):
        for quarter in range(QUARTERS):
            kalman = bank[oscillator, quarter]
            tracking.update_slopes(kalman, measured, noise_rad2)
            if oscillator != UNPREDICTABLE:
                added = quarter_phase(quarter, decided, tone.size) if kind == _DATA else 0.0
                kalman["weight"] *= tracking.update_phase(kalman, phase - added, noise_rad2)
    tracking.normalise(bank)


@subroutine
def _moments(tone: Samples, decided: int) -> tuple[complex, complex, float]:
    """The decided bin's first moments in time and in the chirp's frequency, and their correlation.

    Let z_c be chip c's term of that bin, and p = decided/N. The time t_c = (c + 1/2)/N − 1/2 and
    the frequency f_c both run from −1/2 to 1/2: f_c is t_c + p until the chirp folds, and 1 less
    after that. The moments are Σ t_c·z_c and Σ f_c·z_c, and the correlation is 1 − 6p(1 − p).
    """
    n, time_moment, after_fold, total = tone.size, 0j, 0j, 0j
    phasor, turn = 1 + 0j, _phasor(-decided / tone.size)
    for chip in range(n):
        term = tone[chip] * phasor
        total += term
        time_moment += term * ((chip + 0.5) / n - 0.5)
        if chip >= n - decided:
            after_fold += term
        phasor *= turn
    p = decided / n
    return time_moment, time_moment + p * total - after_fold, 1 - 6 * p * (1 - p)


@arithmetic
def _phasor(cycles: float) -> complex:
    return complex(math.cos(2 * math.pi * cycles), math.sin(2 * math.pi * cycles))
