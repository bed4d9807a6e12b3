"""Follow a frame's phase, carrier and timing from symbol to symbol, with Kalman filters.

Times are in symbols, phases in cycles, frequencies in bins and delays in chips. A filter's state is
what the frame has beyond its `Timing`: a phase θ, a frequency f with its drift d, and a delay τ
with its rate r. Over a time t these move as

    θ ← θ + f·t + d·t²/2,    f ← f + d·t,    τ ← τ + r·t,

and each also takes a random walk. Every decided symbol gives three measurements. One is the phase
of its bin. The other two are slopes of the phase within the symbol, against time and against the
chirp's own frequency, which together give the errors of frequency and of delay.

The receiver knows neither how steady a transmitter's oscillator is, nor how long a quarter
downchirp it sends. So it runs a *bank* of filters, one for each pair of guesses, and weights each
by how well it has predicted the phase. This is multiple-model adaptive estimation.
"""

import math
from typing import Any

import numpy as np

from phymodel._checks import Floats
from phymodel._interferers import Record, Records
from phymodel.runtime.compiled import arithmetic, inlined, subroutine

_STATES = 5
PHASE, FREQUENCY, DRIFT, DELAY, DELAY_RATE = range(_STATES)

QUARTERS = 2
_SHORT_QUARTER, _FULL_QUARTER = range(QUARTERS)
_QUARTER_PRIORS = (0.7, 0.3)

_KALMAN_FILTER = np.dtype(
    [
        ("state", "f8", _STATES),
        ("covariance", "f8", (_STATES, _STATES)),
        ("walk", "f8", _STATES),  # The variance that each part of the state gains in a symbol.
        ("weight", "f8"),  # The probability that this filter's guesses are the right ones.
        ("scratch", "f8", _STATES),  # Working space, so that an update allocates nothing.
    ]
)
"""One filter. A bank is an array of them, as `[oscillator, quarter]`."""

# Each row is a guess at the oscillator, from a steady one to one whose phase is of no use. It gives
# the standard deviations, in radians, by which phase, frequency and drift walk in one symbol.
_WALKS_RAD = np.array(
    [
        (0.01, 1e-3, 1e-4),
        (0.03, 0.01, 3e-3),
        (0.15, 0.03, 0.01),
        (0.5, 0.03, 3e-3),
        (3.0, 0.03, 3e-3),
    ]
)
_STEADY, UNPREDICTABLE = 0, len(_WALKS_RAD) - 1
_DELAY_WALK = 0.003

# These are the standard deviations of the initial state. The drift has one for each oscillator.
_PHASE_STD, _FREQUENCY_STD, _DELAY_STD = 0.1, 0.03, 0.2
_DRIFT_STDS = (0.002, 0.02, 0.02, 0.01, 0.01)
_CLOCK_STD = 8e-6  # A recorder's tuning error makes the clock differ from what the carrier implies.

_LEAST_WEIGHT = 1e-3  # An oscillator keeps this weight, so that its guess can come back.
_MAX_ERROR_STDS = 2.5  # A measurement's error is clipped here, since a decision may be wrong.
_LEAST_PHASE_NOISE_RAD, _LEAST_SLOPE_NOISE_RAD = 0.02, 0.05  # No transmitter's chirps are perfect.
_LEAST_INDEPENDENCE = 1e-3  # Below it, the two slopes are one measurement.


def initial_bank(phase: float, drift: float, chips: int) -> Records:
    """The bank in the middle of the upchirps, where the preamble has given this phase and drift."""
    bank = np.zeros((len(_WALKS_RAD), QUARTERS), _KALMAN_FILTER)
    bank["walk"][:, :, :DELAY] = (_WALKS_RAD[:, None] / (2 * math.pi)) ** 2
    bank["walk"][:, :, DELAY] = _DELAY_WALK**2
    bank["state"][:, :, PHASE] = phase
    bank["state"][_STEADY + 1 :, :, DRIFT] = drift  # The steady guess takes the drift for noise.
    for oscillator, drift_std in enumerate(_DRIFT_STDS):
        stds = (_PHASE_STD, _FREQUENCY_STD, drift_std, _DELAY_STD, _CLOCK_STD * chips)
        bank["covariance"][oscillator] = np.diag(np.square(stds))
    bank["weight"] = np.divide(_QUARTER_PRIORS, len(bank))
    return bank


@inlined
def quarter_phase(quarter: int, tone: int, n: int) -> float:
    """The cycles that the quarter downchirp adds to the phase of a data symbol in the bin `tone`.

    LoRa chips send N/4 − 1 chips of it, and the receiver's windows follow that. After a full
    quarter, the windows open one chip early, on a symbol that is one higher.
    """
    if quarter == _SHORT_QUARTER:
        return -0.25 - 0.5 / n
    return 0.5 - (tone + 0.5) / n


@inlined
def oscillator_weight(bank: Records, oscillator: int) -> float:
    """The probability of an oscillator, with either quarter."""
    return bank[oscillator, _SHORT_QUARTER]["weight"] + bank[oscillator, _FULL_QUARTER]["weight"]


@inlined
def likeliest(bank: Records) -> tuple[int, int]:
    """The likeliest oscillator, and the likelier quarter for that oscillator."""
    best, most = 0, 0.0
    for oscillator in range(len(bank)):
        weight = oscillator_weight(bank, oscillator)
        if weight > most:
            best, most = oscillator, weight
    full = bank[best, _FULL_QUARTER]["weight"] > bank[best, _SHORT_QUARTER]["weight"]
    return best, _FULL_QUARTER if full else _SHORT_QUARTER


@subroutine
def predict(kalman: Record, elapsed: float) -> None:
    """Move a filter on by `elapsed` symbols: x ← F·x, and P ← F·P·Fᵀ + elapsed·diag(walk)."""
    covariance = kalman["covariance"]
    _transition(kalman["state"], elapsed)
    for part in range(_STATES):
        _transition(covariance[part], elapsed)
    for part in range(_STATES):
        _transition(covariance[:, part], elapsed)
    for part in range(_STATES):
        covariance[part, part] += kalman["walk"][part] * max(elapsed, 0.0)


@arithmetic
def _transition(state: Floats, elapsed: float) -> None:
    """Multiply a vector by the transition matrix F, in place."""
    state[PHASE] += elapsed * (state[FREQUENCY] + elapsed / 2 * state[DRIFT])
    state[FREQUENCY] += elapsed * state[DRIFT]
    state[DELAY] += elapsed * state[DELAY_RATE]


@subroutine
def update_phase(kalman: Record, phase: float, noise_rad2: float) -> float:
    """Update a filter by a measured phase. Give its likelihood, where a uniform phase has 1.

    For an error e of predicted variance S, the likelihood is (3/8)/√S · (1 + e²/4S)^(−5/2). That is
    Student's t with four degrees of freedom, whose tails allow for another frame in the same bin.
    """
    error = phase - kalman["state"][PHASE]
    error -= math.floor(error + 0.5)
    noise = (noise_rad2 + _LEAST_PHASE_NOISE_RAD**2) / (2 * math.pi) ** 2
    variance = _update(kalman, (1.0, 0.0, 0.0), error, noise)
    return 0.375 / math.sqrt(variance) * (1 + error**2 / (4 * variance)) ** -2.5


@subroutine
def update_slopes(kalman: Record, measured: tuple[Any, ...], noise_rad2: float) -> None:
    """Update a filter's frequency and delay by the slopes of the phase within a symbol.

    `measured` holds the frequency and the delay that were removed before the DFT, the slopes a
    against time and b against the chirp's frequency, and the correlation ρ of those two axes. With
    the errors Δf and Δτ that remained,

        a = Δf − ρ·Δτ,    b = ρ·Δf − Δτ,    and so    Δτ = (ρ·a − b) / (1 − ρ²).

    The filter takes a and this Δτ, whose noises are independent. A slope has 12 times the variance
    of the phase. On a plain upchirp ρ is 1, and a late frame cannot be told from a low one.
    """
    frequency, delay, time_slope, chirp_slope, correlation = measured
    state, independence = kalman["state"], 1 - correlation**2
    noise = 12 * (noise_rad2 + _LEAST_SLOPE_NOISE_RAD**2) / (2 * math.pi) ** 2
    expected = state[FREQUENCY] - frequency - correlation * (state[DELAY] - delay)
    _update(kalman, (0.0, 1.0, -correlation), time_slope - expected, noise)
    if independence > _LEAST_INDEPENDENCE:
        late = (correlation * time_slope - chirp_slope) / independence
        _update(kalman, (0.0, 0.0, 1.0), late - (state[DELAY] - delay), noise / independence)


@subroutine
def _update(kalman: Record, h: tuple[float, float, float], error: float, noise: float) -> float:
    """Apply Kalman's update for one measurement, of h·(phase, frequency, delay), and give S.

    With the covariance P, the error's variance is S = h·P·hᵀ + noise. Then x ← x + P·hᵀ·error/S,
    and P ← P − P·hᵀ·h·P/S.
    """
    covariance, cross = kalman["covariance"], kalman["scratch"]  # `cross` becomes P·hᵀ.
    for part in range(_STATES):
        row = covariance[part]
        cross[part] = h[0] * row[PHASE] + h[1] * row[FREQUENCY] + h[2] * row[DELAY]
    variance = noise + h[0] * cross[PHASE] + h[1] * cross[FREQUENCY] + h[2] * cross[DELAY]
    limit = _MAX_ERROR_STDS * math.sqrt(variance)
    for part in range(_STATES):
        kalman["state"][part] += cross[part] / variance * min(max(error, -limit), limit)
        for other in range(_STATES):
            covariance[part, other] -= cross[part] * cross[other] / variance
    return variance


@inlined
def normalise(bank: Records) -> None:
    """Scale the weights to add up to 1, but let none fall to 0."""
    total = 0.0
    for kalman in bank.flat:
        total += kalman["weight"]
    for kalman in bank.flat:
        kalman["weight"] = max(kalman["weight"] / total, _LEAST_WEIGHT / QUARTERS)
