"""Exact symbol error rates in white Gaussian noise.

The unit is the noise's standard deviation per real dimension of a DFT bin, so the wanted bin has
amplitude sqrt(2·N·SNR). scipy is imported on first use, as table lookups never need it.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._checks import Floats

# Below the first amplitude the error rate is 1 to rounding; above the second it underflows.
_AMPLITUDES = (-8.0, 56.0)
_CHUNK = 2048


def awgn_ser(
    *,
    sf: ArrayLike,
    snr_db: ArrayLike,
    receiver: str = "noncoherent",
    phase_std_rad: ArrayLike = 0.0,
) -> Any:
    """The symbol error rate with no interferer, by quadrature and with no table.

    It integrates the wanted bin's density against the chance that one of N − 1 noise bins is
    larger. All terms are positive, so it keeps seven digits at any SF and down to 1e-300.
    """
    coherent = check.is_coherent(receiver)
    arrays: dict[str, Any] = {
        "sf": check.spreading_factor(sf),
        "snr_db": check.numbers("snr_db", snr_db),
        "phase_std_rad": check.phase_error(phase_std_rad, receiver),
    }
    shape = check.common_shape(**arrays)
    sfs, snrs_db, phases = (np.broadcast_to(array, shape).ravel() for array in arrays.values())
    amplitudes = np.sqrt(2.0 ** (sfs + 1)) * 10 ** (np.minimum(snrs_db, 300) / 20)
    rates = np.empty(sfs.size)
    for one_sf in np.unique(sfs):
        rate = _rate_by_amplitude(int(one_sf), coherent)
        rates[sfs == one_sf] = rate(amplitudes[sfs == one_sf])
        tracked = np.flatnonzero((sfs == one_sf) & (phases > 0))
        for first in range(0, tracked.size, _CHUNK):
            rows = tracked[first : first + _CHUNK]
            rates[rows] = _mean_over_phase(rate, amplitudes[rows, None], phases[rows, None])
    return rates.reshape(shape) if shape else float(rates[0])


@functools.cache
def _rate_by_amplitude(sf: int, coherent: bool) -> Callable[[Floats], Floats]:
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
    log_beaten = np.log(-np.expm1((2**sf - 1) * log_below))
    log_rate = special.logsumexp(log_density + log_beaten + np.log(weight), axis=1)
    spline = interpolate.CubicSpline(amplitude[:, 0], log_rate)
    return lambda value: np.exp(np.minimum(spline(np.clip(value, *_AMPLITUDES)), 0))


def _mean_over_phase(rate: Callable[[Floats], Floats], amplitude: Floats, std: Floats) -> Floats:
    # Panels follow both the normal density and the waterfall, which is a step at high SNR.
    with np.errstate(divide="ignore"):
        waterfall = np.arccos(np.clip(np.arange(-7.75, 20) / amplitude, -1, 1))
    bell = np.minimum(std * np.arange(40), np.pi)
    phase, weight = _gauss_legendre(np.sort(np.hstack([waterfall, bell]), axis=1))
    with np.errstate(over="ignore"):
        weight = weight * np.exp(-((phase / std) ** 2) / 2)
    return (weight * rate(amplitude * np.cos(phase))).sum(axis=1) / weight.sum(axis=1)


def _gauss_legendre(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights of an 8-point rule on each panel along the last axis."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    points = edges[..., :-1, None] + half * (nodes + 1)
    return points.reshape(shape), (half * weights).reshape(shape)
