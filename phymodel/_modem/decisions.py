"""Decide a frame's symbols one by one, each with the tracked carrier and timing taken out.

The non-coherent receiver takes the largest bin y. The coherent one takes the largest |y + κ·e^jφ|,
for a phase φ whose certainty κ falls as the tracker's variance grows. That is the largest real
part when the phase is known, and the non-coherent rule when it is not.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats, Integers
from phymodel._interferers import DOWNCHIRP_SYMBOLS, Record, Records
from phymodel._modem import tracking
from phymodel._modem.resampling import (
    FIRST_UPCHIRP,
    MIDDLE,
    UPCHIRPS,
    Samples,
    Stream,
    Timing,
    dechirped,
    derotated,
    filtered,
    taps_for,
)
from phymodel._modem.synchronisation import DOWNCHIRPS, SURE_UPCHIRPS
from phymodel._modem.tracking import DELAY, FREQUENCY, PHASE, RATE, UNKNOWN, likeliest, turn_of
from phymodel._waveform.chirps import upchirp_of
from phymodel.runtime.compiled import arithmetic, inlined, kernel, subroutine

_SPARE_UPCHIRP, _UPCHIRP, _SYNC_WORD, _DOWNCHIRP, _DATA = range(5)
_PREAMBLE = (
    *[_SPARE_UPCHIRP] * (UPCHIRPS - SURE_UPCHIRPS),
    *[_UPCHIRP] * SURE_UPCHIRPS,
    *[_SYNC_WORD] * 2,
    *[_DOWNCHIRP] * DOWNCHIRPS,
)
_SYNC_STEP, _SYNC_VALUES = 8, 16
_SYMBOLS_AT_ONCE = 16
_SLACK_CHIPS = 8  # by which the delay may move while those are decided
_CONTEST_SNR = 16.0  # Es/N0 at which another bin is a match for the frame's own
_SURPRISE = 5.0  # standard deviations
_LIKELY_QUARTER = 0.05

_FRAME = np.dtype(
    [
        ("coherent", "?"),
        ("amplitude", "f8"),
        # The `Timing`, from the first sample that is at hand, in samples and in cycles a sample.
        ("origin", "f8"),
        ("step", "f8"),
        ("turn", "f8"),
        # Of the last symbol: its middle, and what was taken out of it.
        ("time", "f8"),
        ("frequency", "f8"),
        ("delay", "f8"),
    ],
    align=True,
)


class Demodulator:
    """One frame's symbols after its preamble, in order, as `encode` gives them.

    `phases` are those that were assumed, in radians, against the `Timing` with no drift.
    """

    def __init__(self, stream: Stream, timing: Timing, coherent: bool) -> None:
        rates = stream.rates
        self._stream, self._origin, self._step = stream, timing.origin, timing.samples_a_chip(rates)
        upchirps = stream.symbols(timing, FIRST_UPCHIRP + UPCHIRPS - SURE_UPCHIRPS, SURE_UPCHIRPS)
        peak = complex(dechirped(upchirps).mean(dtype=np.complex128))
        self._bank = tracking.first_bank(cmath.phase(peak) / math.tau, timing.drift, rates.chips)
        turn = timing.cfo_bins / (rates.chips * rates.oversampling)
        self._frame = np.array([(coherent, abs(peak), 0, self._step, turn, MIDDLE, 0, 0)], _FRAME)
        self.symbols: Integers = np.empty(0, np.int64)
        self.phases: list[float] = []
        self._follow(FIRST_UPCHIRP, _PREAMBLE)
        self.phases.clear()

    def advance(self, count: int) -> Integers:
        """Decide up to `count` symbols in all, and give those."""
        n = self._stream.rates.chips
        while (missing := min(count - self.symbols.size, _SYMBOLS_AT_ONCE)) > 0:
            tones = self._follow(DOWNCHIRP_SYMBOLS - 1 / n + self.symbols.size, (_DATA,) * missing)
            self.symbols = np.concatenate([self.symbols, (np.array(tones) + 1) % n])
        return self.symbols

    def _follow(self, first: float, kinds: tuple[int, ...]) -> list[int]:
        """The bins of so many symbols in a row, from this time on."""
        rates, frame, bank = self._stream.rates, self._frame, self._bank
        taps, upchirp = taps_for(rates.oversampling), upchirp_of(rates.sf)
        margin = _SLACK_CHIPS * self._step + taps.shape[1]
        low = math.floor(
            self._origin + (first * rates.chips + frame["delay"][0]) * self._step - margin
        )
        samples = self._stream.read(
            low, math.ceil(len(kinds) * rates.chips * self._step + 2 * margin)
        )
        frame["origin"], tones = self._origin - low, []
        for place, kind in enumerate(kinds):
            tone = _next_symbol(frame, bank, samples, taps, upchirp, first + place + 0.5, kind)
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
    """The dechirped symbol whose middle is at this time. Its phase stays as it is there."""
    frame, n = frames[0], upchirp.size
    for own in bank.flat:
        tracking.predict(own, time - frame["time"])
    state = bank[likeliest(bank)]["state"]
    frame["time"], frame["frequency"], frame["delay"] = time, state[FREQUENCY], state[DELAY]
    step = frame["step"] * (1 + state[RATE] / n)
    middle = frame["origin"] + (time * n + state[DELAY]) * frame["step"]
    start, width = middle - n / 2 * step, taps.shape[1]
    low, count = math.floor(start) - width // 2 + 1, math.ceil(n * step) + width + 2
    if not (low >= 0 and low + count <= samples.size):  # The tracker has run away.
        return np.zeros(n, np.complex64)
    turn = state[FREQUENCY] / (n * frame["step"])
    cycles = frame["turn"] * (low - frame["origin"]) + turn * (low - middle)
    planes = derotated(samples[low : low + count], cycles, frame["turn"] + turn)
    tone = filtered(planes, taps, start % 1, step, n)
    scale = 1 / (n * frame["amplitude"])  # Its own bin is then 1.
    for chip in range(n):
        tone[chip] *= scale * (upchirp[chip] if kind == _DOWNCHIRP else np.conj(upchirp[chip]))
    return tone


@kernel
def _decide(
    frames: Records, bank: Records, tone: Samples, bins: Samples, kind: int
) -> tuple[int, float]:
    """Give the symbol's bin and the phase that was expected there, and learn from it."""
    frame, n = frames[0], bins.size
    power = bins.real.astype(np.float64) ** 2 + bins.imag.astype(np.float64) ** 2
    decided = 0
    if kind == _SYNC_WORD:
        decided = _SYNC_STEP * int(np.argmax(power[: _SYNC_STEP * _SYNC_VALUES : _SYNC_STEP]))
    elif kind == _DATA:
        decided = int(np.argmax(power))
        if frame["coherent"]:
            decided = _coherent_choice(bank, bins, power, decided)
    oscillator, quarter = likeliest(bank)
    expected = bank[oscillator, quarter]["state"][PHASE] + turn_of(quarter, decided, n)
    floor, size = (power.sum() - power[decided]) / n, math.sqrt(power[decided])
    # A short preamble lacks the first upchirps.
    if math.isfinite(floor) and size > (0.5 if kind == _SPARE_UPCHIRP else 0.01):
        _learn(frame, bank, tone, bins[decided], decided, kind, floor / (2 * size))
    return decided, 2 * math.pi * expected


@inlined
def _coherent_choice(bank: Records, bins: Samples, power: Floats, largest: int) -> int:
    """While either quarter is likely, both are tried."""
    oscillator, n = likeliest(bank)[0], bins.size
    floor = max((power.sum() - power[largest]) / n, 1e-9)
    # Under other frames the floor overstates the SNR: their peaks are what a bin must beat.
    snr = min(1 / floor, _CONTEST_SNR)
    least = min(max(1 - _SURPRISE * math.sqrt(floor / 2), 0.25), 0.5)
    total = bank[oscillator, 0]["weight"] + bank[oscillator, 1]["weight"]
    best, most, in_phase = largest, -math.inf, 0.0
    for quarter in range(2 * (oscillator != UNKNOWN)):
        own = bank[oscillator, quarter]
        certainty = 1 / ((2 * math.pi) ** 2 * own["covariance"][PHASE, PHASE])
        for tone in range(n * (own["weight"] > _LIKELY_QUARTER * total)):
            if power[tone] < least**2:
                continue
            turned = bins[tone] * _phasor(-own["state"][PHASE] - turn_of(quarter, tone, n))
            score = abs(2 * snr * turned + certainty) - certainty + math.log(own["weight"])
            if score > most:
                best, most, in_phase = tone, score, turned.real
    # If even that has less at the phase than noise could leave of the frame, the phase is wrong.
    return best if in_phase > least else largest


@inlined
def _learn(
    frame: Record,
    bank: Records,
    tone: Samples,
    peak: complex,
    decided: int,
    kind: int,
    noise: float,
) -> None:
    along_time, along_chirp, alike = _leans(tone, decided)
    sign = -1.0 if kind == _DOWNCHIRP else 1.0
    to_bins = 12 / (2 * math.pi)
    shape = (
        frame["frequency"],
        frame["delay"],
        to_bins * (along_time / peak).imag,
        to_bins * (along_chirp / peak).imag * sign,
        alike * sign,
    )
    phase = cmath.phase(peak) / (2 * math.pi)
    for oscillator in range(len(bank)):
        for quarter in range(2):
            own = bank[oscillator, quarter]
            tracking.learn_shape(own, shape, noise)
            if oscillator != UNKNOWN:
                turn = turn_of(quarter, decided, tone.size) if kind == _DATA else 0.0
                own["weight"] *= tracking.learn_phase(own, phase - turn, noise)
    tracking.normalise(bank)


@subroutine
def _leans(tone: Samples, decided: int) -> tuple[complex, complex, float]:
    """The bin's sum, weighted by time and by the chirp's frequency, and those two's correlation.

    Both run from −1/2 to 1/2.
    """
    n, along_time, folded, whole = tone.size, 0j, 0j, 0j
    phasor, turn = 1 + 0j, _phasor(-decided / tone.size)
    for chip in range(n):
        value = tone[chip] * phasor
        whole += value
        along_time += value * ((chip + 0.5) / n - 0.5)
        folded += value * (chip >= n - decided)
        phasor *= turn
    share = decided / n
    return along_time, along_time + share * whole - folded, 1 - 6 * share * (1 - share)


@arithmetic
def _phasor(cycles: float) -> complex:
    return complex(math.cos(2 * math.pi * cycles), math.sin(2 * math.pi * cycles))
