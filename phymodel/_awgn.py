"""Exact symbol error rates in white Gaussian noise.

Amplitudes are in units of the noise's standard deviation in one real dimension of a DFT bin. With
N = 2^SF bins, the wanted bin then has the amplitude A = √(2·N·SNR).

scipy is imported at first use, since lookups in a table never need it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._checks import Floats

# Below the first amplitude the error rate is 1 to rounding; above the second it underflows.
_AMPLITUDES = (-8.0, 56.0)
_MAX_SNR_DB = 300  # A higher one, such as inf, gives the same error rate of 0.
_POINTS_AT_ONCE = 2048


def awgn_ser(
    *,
    sf: ArrayLike,
    snr_db: ArrayLike,
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
) -> Any:
    """The exact symbol error rate (SER) in white Gaussian noise, with no interferer and no table.

    A symbol is wrong if any of the N − 1 other DFT bins exceeds the wanted one, with N = 2^SF:

        SER = ∫ f(y) · (1 − G(y)^(N − 1)) dy.

    f is the density of the wanted bin, and G the distribution function of a bin of noise. For the
    coherent receiver both are normal. For the non-coherent one they are Rice's and Rayleigh's. A
    phase error φ scales the wanted bin by cos φ, and the SER is then the mean over φ.

    The integral is taken by quadrature. All its terms are positive, so it keeps seven digits at any
    SF and down to an SER of 1e-300.

    Args:
        sf: The spreading factor, 5 to 12.
        snr_db: The signal's power over the noise in the LoRa bandwidth, in dB. ±inf is allowed.
        receiver: "noncoherent" or "coherent".
        phase_std_rad: The deviation of the coherent receiver's phase error, 0 to 0.4 radians.

    Returns:
        The SER, from 0 to 1: a `float`, or an array of the arguments' broadcast shape.

    Raises:
        ValueError: If an argument is out of range.

    Source:
        Afisiadis et al., section II-B, for the coherent receiver. The non-coherent one is the
        textbook case of orthogonal signals with an unknown phase.

    Example:
        >>> import phymodel
        >>> round(phymodel.awgn_ser(sf=7, snr_db=-8), 5)
        0.00161
        >>> round(phymodel.awgn_ser(sf=7, snr_db=-8, receiver="coherent"), 5)
        0.00034
    """
    coherent = check.is_coherent(receiver)
    arrays: dict[str, Any] = {
        "sf": check.spreading_factor(sf),
        "snr_db": check.numbers("snr_db", snr_db),
        "phase_std_rad": check.phase_error(phase_std_rad, receiver),
    }
    shape = check.common_shape(**arrays)
    sfs, snrs_db, phases = (np.broadcast_to(array, shape).ravel() for array in arrays.values())
    amplitudes = np.sqrt(2.0 ** (sfs + 1)) * 10 ** (np.minimum(snrs_db, _MAX_SNR_DB) / 20)
    rates = np.empty(sfs.size)
    for one_sf in np.unique(sfs):
        rate = _rate_by_amplitude(int(one_sf), coherent)
        rates[sfs == one_sf] = rate(amplitudes[sfs == one_sf])
        with_phase_error = np.flatnonzero((sfs == one_sf) & (phases > 0))
        for first in range(0, with_phase_error.size, _POINTS_AT_ONCE):
            rows = with_phase_error[first : first + _POINTS_AT_ONCE]
            rates[rows] = _mean_over_phase(rate, amplitudes[rows, None], phases[rows, None])
    return rates.reshape(shape) if shape else float(rates[0])


@functools.cache
def _rate_by_amplitude(sf: int, coherent: bool) -> Callable[[Floats], Floats]:
    """The SER as a function of the amplitude A: a spline through the integral of `awgn_ser`.

    The integrand is held in logarithms, as an array of (amplitudes, levels y of the wanted bin).
    """
    from scipy import interpolate, special

    amplitude = np.arange(_AMPLITUDES[0] if coherent else 0, _AMPLITUDES[1] + 0.01, 0.025)[:, None]
    level, weight = _gauss_legendre(np.arange(-16.0 if coherent else 0.0, 36.1, 0.5))
    log_density = -((level - amplitude) ** 2) / 2
    if coherent:
        log_density -= np.log(2 * np.pi) / 2
        log_below = special.log_ndtr(level)
    else:
        log_density += np.log(level * special.i0e(level * amplitude))
        log_below = np.log1p(-np.exp(-(level**2) / 2))
    log_any_above = np.log(-np.expm1((2**sf - 1) * log_below))  # ln(1 − G(y)^(N − 1))
    log_rate = special.logsumexp(log_density + log_any_above + np.log(weight), axis=1)
    spline = interpolate.CubicSpline(amplitude[:, 0], log_rate)
    return lambda value: np.exp(np.minimum(spline(np.clip(value, *_AMPLITUDES)), 0))


def _mean_over_phase(rate: Callable[[Floats], Floats], amplitude: Floats, std: Floats) -> Floats:
    """The mean of `rate(A·cos φ)` over a normal phase error φ with the deviation `std`, in radians.

    `amplitude` and `std` have the shape (points, 1). The quadrature has panels one deviation wide,
    to follow the normal density. It has further edges wherever A·cos φ has changed by 1, because at
    a high SNR the error rate rises with φ almost as a step.
    """
    with np.errstate(divide="ignore"):
        waterfall = np.arccos(np.clip(np.arange(-7.75, 20) / amplitude, -1, 1))
    bell = np.minimum(std * np.arange(40), np.pi)
    phase, weight = _gauss_legendre(np.sort(np.hstack([waterfall, bell]), axis=1))
    with np.errstate(over="ignore"):
        weight = weight * np.exp(-((phase / std) ** 2) / 2)
    return (weight * rate(amplitude * np.cos(phase))).sum(axis=1) / weight.sum(axis=1)


def _gauss_legendre(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of an 8-point rule on each panel between the last axis's edges."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    points = edges[..., :-1, None] + half * (nodes + 1)
    return points.reshape(shape), (half * weights).reshape(shape)
