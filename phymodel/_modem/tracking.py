"""Follow a frame's phase, carrier and timing from symbol to symbol.

A Kalman filter holds the phase, the frequency and its drift, and the delay and its rate. Each
decided symbol gives three measurements: its phase, and how the phase of its samples leans along
time and along the chirp's frequency, which show the errors of carrier and of timing.

How steady a transmitter is, and which quarter downchirp it sends, is not known beforehand. So there
is a filter for each guess, weighted by how well it has foreseen the phase (multiple-model adaptive
estimation). One guess is that the phase cannot be foreseen at all.

Times are in symbols, phases in cycles, frequencies in bins and delays in chips.
"""

import math
from typing import Any

import numpy as np

from phymodel._checks import Floats
from phymodel._interferers import Record, Records
from phymodel.runtime.compiled import arithmetic, inlined, subroutine

PHASE, FREQUENCY, DRIFT, DELAY, RATE = range(5)
SHORT_QUARTER, FULL_QUARTER = range(2)

FILTER = np.dtype(
    [
        ("state", "f8", 5),
        ("covariance", "f8", (5, 5)),
        ("walk", "f8", 5),  # The variance that each part of the state gains in a symbol.
        ("weight", "f8"),
        ("scratch", "f8", 5),
    ]
)
"""A bank of them is an array `[oscillator, quarter]`."""

# For oscillators from a steady one to one with no usable phase: the deviations, in radians, by
# which phase, frequency and drift walk in a symbol.
_WALKS_RAD = np.array(
    [
        (0.01, 1e-3, 1e-4),
        (0.03, 0.01, 3e-3),
        (0.15, 0.03, 0.01),
        (0.5, 0.03, 3e-3),
        (3.0, 0.03, 3e-3),
    ]
)
_STEADY, UNKNOWN = 0, len(_WALKS_RAD) - 1
_FIRST_DRIFTS = (0.002, 0.02, 0.02, 0.01, 0.01)
_FIRST_PHASE, _FIRST_FREQUENCY, _FIRST_DELAY, _DELAY_WALK = 0.1, 0.03, 0.2, 0.003
_CLOCK_ERROR = 8e-6  # beyond what the carrier offset implies, as from a recorder's tuning error
_QUARTER_PRIORS = (0.7, 0.3)
_LEAST_WEIGHT = 1e-3  # so that a guess can come back
_OUTLIER = 2.5  # standard deviations
_LEAST_NOISE_RAD, _LEAST_SHAPE_NOISE_RAD = 0.02, 0.05  # No transmitter's chirps are perfect.


def first_bank(phase: float, drift: float, chips: int) -> Records:
    """For the middle of the upchirps, where the preamble has given this phase and drift."""
    bank = np.zeros((len(_WALKS_RAD), 2), FILTER)
    bank["walk"][:, :, :DELAY] = (_WALKS_RAD[:, None] / (2 * math.pi)) ** 2
    bank["walk"][:, :, DELAY] = _DELAY_WALK**2
    bank["state"][:, :, PHASE], bank["state"][_STEADY + 1 :, :, DRIFT] = phase, drift
    for oscillator, first_drift in enumerate(_FIRST_DRIFTS):
        spread = (_FIRST_PHASE, _FIRST_FREQUENCY, first_drift, _FIRST_DELAY, _CLOCK_ERROR * chips)
        bank["covariance"][oscillator] = np.diag(np.square(spread))
    bank["weight"] = np.divide(_QUARTER_PRIORS, len(bank))
    return bank


@inlined
def turn_of(quarter: int, tone: int, n: int) -> float:
    """What the quarter downchirp adds to the phase of a data symbol in this bin.

    Chips send N/4 − 1 chips of it, and our windows follow that. After a full quarter they open a
    chip early, on a symbol that is one higher.
    """
    if quarter == SHORT_QUARTER:
        return -0.25 - 0.5 / n
    return 0.5 - (tone + 0.5) / n


@inlined
def likeliest(bank: Records) -> tuple[int, int]:
    """The oscillator, and its quarter."""
    best, most = 0, 0.0
    for oscillator in range(len(bank)):
        weight = bank[oscillator, 0]["weight"] + bank[oscillator, 1]["weight"]
        if weight > most:
            best, most = oscillator, weight
    return best, int(bank[best, 1]["weight"] > bank[best, 0]["weight"])


@subroutine
def predict(own: Record, elapsed: float) -> None:
    covariance = own["covariance"]
    _carry(own["state"], elapsed)
    for part in range(5):
        _carry(covariance[part], elapsed)
    for part in range(5):
        _carry(covariance[:, part], elapsed)
    for part in range(5):
        covariance[part, part] += own["walk"][part] * max(elapsed, 0.0)


@arithmetic
def _carry(state: Floats, elapsed: float) -> None:
    state[PHASE] += elapsed * (state[FREQUENCY] + elapsed / 2 * state[DRIFT])
    state[FREQUENCY] += elapsed * state[DRIFT]
    state[DELAY] += elapsed * state[RATE]


@subroutine
def learn_phase(own: Record, phase: float, noise_rad2: float) -> float:
    """Give the measurement's likelihood, against 1 for a uniform phase."""
    error = phase - own["state"][PHASE]
    error -= math.floor(error + 0.5)
    noise = (noise_rad2 + _LEAST_NOISE_RAD**2) / (2 * math.pi) ** 2
    variance = _learn(own, (1.0, 0.0, 0.0), error, noise)
    # Student's t with four degrees of freedom: another frame's peak can fall in the same bin.
    return 0.375 / math.sqrt(variance) * (1 + error**2 / (4 * variance)) ** -2.5


@subroutine
def learn_shape(own: Record, shape: tuple[Any, ...], noise_rad2: float) -> None:
    """`shape` has the frequency and delay that were taken out, the two leans, and `alike`.

    That is the correlation of time and chirp frequency over the symbol. On a plain upchirp it is 1,
    and a late frame cannot be told from a low one.
    """
    frequency, delay, along_time, along_chirp, alike = shape
    state, apart = own["state"], 1 - alike**2
    noise = 12 * (noise_rad2 + _LEAST_SHAPE_NOISE_RAD**2) / (2 * math.pi) ** 2
    expected = state[FREQUENCY] - frequency - alike * (state[DELAY] - delay)
    _learn(own, (0.0, 1.0, -alike), along_time - expected, noise)
    if apart > 1e-3:
        measured = (alike * along_time - along_chirp) / apart
        _learn(own, (0.0, 0.0, 1.0), measured - (state[DELAY] - delay), noise / apart)


@subroutine
def _learn(own: Record, seen: tuple[float, float, float], error: float, noise: float) -> float:
    """From phase, frequency and delay, summed by the weights `seen`. Give the error's variance."""
    covariance, link = own["covariance"], own["scratch"]
    for part in range(5):
        row = covariance[part]
        link[part] = seen[0] * row[PHASE] + seen[1] * row[FREQUENCY] + seen[2] * row[DELAY]
    variance = noise + seen[0] * link[PHASE] + seen[1] * link[FREQUENCY] + seen[2] * link[DELAY]
    limit = _OUTLIER * math.sqrt(variance)  # A wrong decision must not throw the filter.
    for part in range(5):
        own["state"][part] += link[part] / variance * min(max(error, -limit), limit)
        for other in range(5):
            covariance[part, other] -= link[part] * link[other] / variance
    return variance


@inlined
def normalise(bank: Records) -> None:
    total = 0.0
    for own in bank.flat:
        total += own["weight"]
    for own in bank.flat:
        own["weight"] = max(own["weight"] / total, _LEAST_WEIGHT / 2)
