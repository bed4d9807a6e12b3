"""The symbol error rate in each state of an ensemble, for many wanted amplitudes at once.

`wrong_bin` gives the joint distribution of V_s, the interference in the wanted bin, and of Y, the
largest wrong bin with its noise. A symbol is wrong if the wanted bin stays below Y, so

    SER = Σ P(V_s, Y) · P(error | V_s, Y).

For the coherent receiver, with Q the normal distribution's tail and φ the error of its phase,

    P(error | V_s, Y) = E_φ[Q((A·cos φ + Re V_s − Y) / σ)].

With φ = 0 this is the exact expression of the paper's Section III-B. A normal φ is the model of its
Section VI-B, where it is only simulated. The paper has no formula for the non-coherent receiver.
There the wanted bin has a Rice distribution, and the interference meets it at a uniform angle θ:

    P(error | V_s, Y) = E_θ[P(Rice(|A + |V_s|·e^(jθ)|, σ) < Y)].

The paper's lower bound (Section IV-B) lets only the largest wrong bin of the pattern win. Y is then
that bin without noise, and its noise is counted with the wanted bin's. This is called `pairwise`.

Since the unit is the interferer's amplitude, the distribution of V_s and Y does not depend on A. So
one distribution serves every SIR and every phase error, and the sum is a product of two matrices.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from lut._model import Floats, Integers
from lut._model.ensemble import Ensemble
from lut._model.levels import (
    STEPS_PER_SIGMA,
    bin_levels,
    quadratic_weights,
    wanted_levels,
    wrong_bin_levels,
)
from lut._model.wrong_bin import BinCdfs, aligned_zeros, wrong_bin_masses
from phymodel.runtime.compiled import LANES, add_lanes, inlined, kernel, pointer

_MASSES_AT_ONCE = 2**21  # This limits the memory that a batch of states takes.
_NEGLIGIBLE = 1e-60
_NEARLY_NORMAL = 40  # From an amplitude of so many σ on, a Rice distribution is normal to 1e-4.
# The midpoint rule takes the means over θ, from 0 to π, and over φ, from 0 to 8 standard
# deviations. Only the cosines of the two matter, so their negative halves add nothing.
_ANGLES = 48
_PHASE_ERRORS = np.linspace(0, 8, 1601)[1::2].copy()


class _Quadrature(NamedTuple):
    """All that depends only on the receiver and on σ, and so is shared by all grids.

    Attributes:
        cdfs, columns, shares: The arguments of `wrong_bin_masses`.
        error_chances: The chance of an error with the wanted bin at each of the `wanted_levels`. It
            is `[wanted level, column]` for the coherent receiver, whose columns are the values of
            Y − Re V_s. For the non-coherent one it is `[wanted level, level of Y]`.
    """

    cdfs: BinCdfs
    columns: Integers
    shares: Floats
    error_chances: Floats


class Decision:
    """A receiver's decision on one symbol, at one noise level and many SIRs and phase errors.

    Args:
        coherent: Whether it decides on the bins' real parts, rather than on their magnitudes.
        sigma: σ, in units of the interferer's amplitude.
        amplitudes: The values of A, in the same unit.
        phase_stds_rad: The standard deviations of φ. The non-coherent receiver takes a single 0.
        pairwise: Whether to compute the paper's lower bound, rather than the exact rate.
    """

    def __init__(
        self,
        coherent: bool,
        sigma: float,
        amplitudes: Floats,
        phase_stds_rad: Floats,
        pairwise: bool,
    ) -> None:
        self._quadrature = _quadrature(coherent, sigma, pairwise)
        self._coherent, self._shape = coherent, (phase_stds_rad.size, amplitudes.size)
        wanted, by_level = wanted_levels(sigma, coherent), self._quadrature.error_chances
        # P(error | V_s, Y) has a row for each column of masses, or else for each pair of V_s and Y.
        # It has a column for each pair of a phase error and an amplitude.
        if coherent:
            self._error_chances = by_level.T @ _phase_mixture(wanted, amplitudes, phase_stds_rad).T
        else:
            by_pair = _mean_over_angles(wanted, amplitudes, bin_levels(False), by_level)
            self._error_chances = by_pair.reshape(-1, amplitudes.size)

    def error_rates(self, ensemble: Ensemble) -> Floats:
        """Compute the symbol error rates, as `[state, phase error, amplitude]`."""
        states, symbols = ensemble.symbol_weights.shape
        most_columns, cases = self._error_chances.shape
        batch_size = min(max(_MASSES_AT_ONCE // most_columns, 1), states)
        rates, space = np.empty((states, cases)), np.zeros((batch_size, most_columns))
        for first in range(0, states, batch_size):
            batch = slice(first, first + batch_size)
            weights = ensemble.symbol_weights[batch]
            masses, columns = space[: len(weights)], self._quadrature.columns.copy()
            numbered = wrong_bin_masses(
                ensemble.starts[first * symbols :],
                ensemble.levels,
                ensemble.counts,
                weights,
                self._quadrature.cdfs,
                columns,
                self._quadrature.shares,
                masses,
            )
            error_chances = self._error_chances
            if not self._coherent:
                # Only the pairs of V_s and Y that were met have a column. Take their rows in turn.
                pairs_met = np.flatnonzero(columns >= 0)
                pair_of_column = np.empty(numbered, np.int64)
                pair_of_column[columns.ravel()[pairs_met]] = pairs_met
                masses = masses[:, :numbered]
                error_chances = error_chances.take(pair_of_column, axis=0)
            np.matmul(masses, error_chances, out=rates[batch])
            masses.fill(0)
        return rates.reshape(states, *self._shape)


@functools.lru_cache(maxsize=128)
def _quadrature(coherent: bool, sigma: float, pairwise: bool) -> _Quadrature:
    """Tabulate the bins' distribution functions C_l(y), and the chances of an error given Y."""
    bins, wanted = bin_levels(coherent)[:, None], wanted_levels(sigma, coherent)[:, None]
    wrong = bin_levels(False) if pairwise else wrong_bin_levels(sigma)
    edges = (wrong[1:] + wrong[:-1]) / 2
    if pairwise:
        # The wrong bins have no noise here. The difference of two bins has the variance 2σ².
        cdf, wanted_sigma = np.where(bins < edges, 1.0, 0.0), sigma * math.sqrt(2)
    else:
        cdf = special.ndtr((edges - bins) / sigma) if coherent else _rice_cdf(edges, bins, sigma)
        # Rounding Y to steps of h adds the variance h²/12 (Sheppard's correction), so take it off.
        wanted_sigma = sigma * math.sqrt(1 - 1 / (12 * STEPS_PER_SIGMA**2))
    # The first cell reaches down to −∞, where C_l is 0, and the last up to +∞, where it is 1.
    cdfs = BinCdfs.of(np.pad(cdf, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1))))

    if coherent:
        # Only the lead Y − Re V_s matters, so the pairs with one lead can share their columns.
        columns, shares = _all_quadratic_weights(wanted[:, 0], wrong - bins)
        leads = wanted.T[:, columns.min() : columns.max() + 3]
        error_chances = special.ndtr((leads - wanted) / wanted_sigma)
        # Products of tiny chances would be subnormal numbers, which are slow.
        error_chances[error_chances < _NEGLIGIBLE] = 0
        return _Quadrature(cdfs, columns - columns.min(), shares, error_chances)

    if pairwise:
        error_chances = _pairwise_error(wanted, wrong, sigma)
    else:
        error_chances = _rice_cdf(wrong, wanted, wanted_sigma)
    columns = np.full((bins.size, wrong.size), -1)
    return _Quadrature(cdfs, columns, np.ones((*columns.shape, 1)), error_chances)


def _rice_cdf(limit: Floats, amplitude: Floats, sigma: float) -> Floats:
    """Compute the chance that a bin of this amplitude, plus noise, has a magnitude below `limit`.

    With y = limit/σ and a = amplitude/σ it is 1 − Q₁(a, y), where Q₁ is Marcum's Q function. That
    is the non-central χ² distribution of two degrees of freedom, at y². It is slow to evaluate, so
    a normal one with the mean √(a² + 1) stands in for it at a large a, and far out in the tails.
    """
    y, a = np.broadcast_arrays(limit / sigma, amplitude / sigma)
    cdf = special.ndtr(y - np.hypot(a, 1))
    needs_rice = (a < _NEARLY_NORMAL) & (y - a > -14) & (y - a < 10)
    cdf[needs_rice] = stats.ncx2.cdf(y[needs_rice] ** 2, 2, a[needs_rice] ** 2)
    return cdf


def _pairwise_error(wanted: Floats, wrong: Floats, sigma: float) -> Floats:
    """Compute the chance that one noisy wrong bin exceeds the noisy wanted bin in magnitude.

    With a = wrong/(σ√2), b = wanted/(σ√2) and G = exp(−(a² + b²)/2)·I₀(ab), it is Q₁(a, b) − G/2.
    Marcum's function obeys Q₁(a, b) + Q₁(b, a) = 1 + G. So the chance is also 1 − Q₁(b, a) + G/2,
    which is computed here, since its two terms are positive and cannot cancel.
    """
    a, b = wrong / (sigma * math.sqrt(2)), wanted / (sigma * math.sqrt(2))
    return _rice_cdf(a, b, 1) + np.exp(-((a - b) ** 2) / 2) * special.i0e(a * b) / 2


@kernel
def _all_quadratic_weights(levels: Floats, values: Floats) -> tuple[Integers, Floats]:
    """Compute the `quadratic_weights` of `values`: indices `[i, j]` and weights `[i, j, 3]`."""
    firsts = np.empty(values.shape, dtype=np.int64)
    weights = np.empty((*values.shape, 3))
    first = 0
    for i, j in np.ndindex(values.shape):
        first, low, middle, high = quadratic_weights(levels, float(values[i, j]), first)
        firsts[i, j] = first
        weights[i, j, 0], weights[i, j, 1], weights[i, j, 2] = low, middle, high
    return firsts, weights


@kernel
def _phase_mixture(wanted: Floats, amplitudes: Floats, phase_stds_rad: Floats) -> Floats:
    """Compute the distribution of A·cos φ over the `wanted` levels, for a normal phase error φ.

    The result is `[case, wanted level]`. The cases go through all amplitudes at each phase error.
    """
    density = np.exp(-(_PHASE_ERRORS**2) / 2)
    density /= density.sum()
    mixture, hint = np.zeros((phase_stds_rad.size * amplitudes.size, wanted.size)), 0
    for i, std_rad in enumerate(phase_stds_rad):
        cosines = np.cos(std_rad * _PHASE_ERRORS)
        for j, amplitude in enumerate(amplitudes):
            row = mixture[i * amplitudes.size + j]
            for k in range(cosines.size):
                hint = _add_mass(wanted, amplitude * cosines[k], density[k], hint, row)
    return mixture


@kernel
def _mean_over_angles(
    wanted: Floats, amplitudes: Floats, bins: Floats, error_chances: Floats
) -> Floats:
    """Average the non-coherent chance of an error over the angle θ between A and V_s.

    Without noise, the wanted bin has the magnitude √(A² + |V_s|² + 2·A·|V_s|·cos θ).

    Args:
        wanted: The `wanted_levels`.
        amplitudes: The values of A.
        bins: The values of |V_s|.
        error_chances: The chances of an error, as `[wanted level, level of Y]`.

    Returns:
        The mean chances, as `[level of V_s, level of Y, amplitude]`.
    """
    cosines = np.cos(np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES)
    cells = error_chances.shape[1]
    means = np.zeros((bins.size, cells, amplitudes.size))
    width = math.ceil(cells / LANES) * LANES
    padded, row = aligned_zeros(wanted.size * width), aligned_zeros(width)
    padded.reshape(-1, width)[:, :cells] = error_chances
    # A wanted bin is safe from wrong ones far below it, so each row starts with zeros to skip.
    starts = (error_chances < _NEGLIGIBLE).sum(axis=1) // LANES * LANES
    masses, first = np.zeros(wanted.size), 0
    for j, i in np.ndindex(bins.size, amplitudes.size):
        a, v = amplitudes[i], bins[j]
        if a - v > wanted[-1]:
            continue  # No wrong bin reaches it at any angle.
        lowest, highest = wanted.size, 0
        for cosine in cosines:
            magnitude = math.sqrt(a * a + v * v + 2 * a * v * cosine)
            first = _add_mass(wanted, magnitude, 1 / _ANGLES, first, masses)
            lowest, highest = min(lowest, first), max(highest, first + 2)
        for level in range(lowest, highest + 1):
            mass = masses[level]
            if mass != 0:
                for cell in range(starts[level], cells, LANES):
                    add_lanes(pointer(row), cell, mass, pointer(padded), level * width + cell)
            masses[level] = 0.0
        for cell in range(cells):
            means[j, cell, i] = row[cell]
            row[cell] = 0.0
    return means


@inlined
def _add_mass(levels: Floats, value: float, mass: float, hint: int, out: Floats) -> int:
    """Share a probability at `value` among the three levels around it. Return the first's index."""
    first, low, middle, high = quadratic_weights(levels, value, hint)
    out[first] += mass * low
    out[first + 1] += mass * middle
    out[first + 2] += mass * high
    return first
