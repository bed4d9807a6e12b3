"""Sample an interferer's patterns, and keep of each only how many bins lie at each level.

The paper's error rates are sums over the two interfering symbols, and integrals over τ and ω
(Sections III-B and V). Their N² pairs of symbols are too many, so we sample them all instead.

What stays fixed over a frame, above all τ, is called a *state*. What changes from symbol to symbol,
which is the interferer's data and its phase ω, is sampled within each state. The sampling is
quasi-Monte Carlo: states lie on a lattice and symbols on a Sobol sequence, both randomised. Both
are denser where errors come from, and weights undo that bias (importance sampling).

The wanted symbol is equally likely to fall on any bin, so the order of the bins does not matter,
and a histogram of them says all about a pattern.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from lut._model import Complexes, Floats, Integers
from lut._model.levels import bin_levels
from lut._model.pattern import other_sf_patterns, relevant_bins, same_sf_patterns
from phymodel.runtime.compiled import kernel

PREAMBLE_PHASES = 20
"""The values of ω that are sampled for a preamble. A preamble repeats one pattern, whose phase
advances by 2π·λ from symbol to symbol. So ω is part of its state, and is not drawn anew."""

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_ROUNDING_STEPS = 2**16  # from 0 to 1, in the lookup that rounds an amplitude to its level

_Counts = NDArray[np.int16]


@dataclass(frozen=True)
class Method:
    """How the symbol error rate at a given τ is computed.

    Attributes:
        name: "exact" is the expression of the paper's Section III-B, "bound" the lower bound of its
            Section IV-B, and "approximation" that of its Section IV-C.
        k: The paper's K, the bins that the approximation keeps around each of the two peaks.
        epsilon: The paper's ε, the step in chips to which the last two methods round τ.
        rho: The paper's ρ, the step in radians to which they round ω.
    """

    name: str = "exact"
    k: int = 5
    epsilon: float = 0.2
    rho: float = math.pi / 2


class Ensemble(NamedTuple):
    """The histograms of sampled patterns, as a sparse matrix with a row for each symbol.

    The rows go state by state. Row i has `counts[j]` bins at the level `levels[j]`, for each j from
    `starts[i]` to `starts[i + 1] − 1`. Its levels rise, and its counts sum to N.

    Attributes:
        starts: Where each row starts in the next two arrays, and where the last row ends.
        levels: Indices into `bin_levels`.
        counts: Numbers of bins.
        symbol_weights: The weights `[state, symbol]`, which sum to 1 in each state.
        state_weights: The weights `[state]`, which sum to 1.
        scale: The amplitude by which the patterns were divided, so that they fill the levels.
    """

    starts: Integers
    levels: Integers
    counts: Floats
    symbol_weights: Floats
    state_weights: Floats
    scale: float = 1.0


def data_ensembles(
    rng: np.random.Generator, n: int, lambda_cfo: float, states: int, symbols: int, method: Method
) -> dict[str, Ensemble]:
    """Sample the paper's interferer, which sends random data at the wanted SF.

    A state is a value of τ. In each of the `states`, `symbols` draws are made of the two
    interfering symbols and of ω. The result has an ensemble under the name of each receiver.
    """
    taus, state_weights = _time_offsets(rng, n, states)
    exact = method.name == "exact"
    if not exact:
        taus = np.floor(taus / method.epsilon) * method.epsilon
    uniforms = _sobol_points(rng, states, symbols, 3)
    # The two peaks add up when the symbols are equal or nearly so. That is rare, but causes many
    # errors, so 30% of the draws favour a small difference between the symbols.
    distance = np.minimum(np.arange(n), n - np.arange(n))
    closeness = 1 / (1 + distance) ** 2
    density = 0.7 / n + 0.3 * closeness / closeness.sum()
    differences, weights = _importance_sample(density, uniforms[:, :, 0])
    seconds = (uniforms[:, :, 2] * n).astype(np.int64)
    firsts = (seconds + differences) % n
    omegas = 2 * np.pi * uniforms[:, :, 1]
    if exact:
        # Here ω counts from the phase of the main peak, and is denser near 0, where that peak can
        # win. The weight is the derivative of this change of variable.
        phase_weights = 1 - 0.5 * np.cos(omegas)
        omegas = omegas - 0.5 * np.sin(omegas)
    else:
        phase_weights = np.ones_like(omegas)
        omegas = np.floor(omegas / method.rho) * method.rho

    def patterns_by_state() -> Iterator[Complexes]:
        for tau, first, second, omega in zip(taus, firsts, seconds, omegas, strict=True):
            patterns = same_sf_patterns(n, tau, lambda_cfo, first, second)
            if method.name == "approximation":
                is_relevant = np.zeros(patterns.shape, dtype=np.bool_)
                for values in (first, second):
                    bins = relevant_bins(n, tau, lambda_cfo, values, method.k)
                    np.put_along_axis(is_relevant, bins, True, axis=1)
                patterns[~is_relevant] = 0
            if exact:
                # The main peak is that of the symbol which covers more of the window.
                main_bin = relevant_bins(n, tau, lambda_cfo, second if tau < n / 2 else first, 1)
                omega = omega - np.angle(np.take_along_axis(patterns, main_bin, axis=1))[:, 0]
            patterns *= np.exp(1j * omega)[:, None]
            yield patterns

    magnitudes, real_parts = _histograms(patterns_by_state())
    return {
        "noncoherent": _ensemble(magnitudes, weights, state_weights),
        "coherent": _ensemble(real_parts, weights * phase_weights, state_weights),
    }


def preamble_ensembles(
    rng: np.random.Generator, n: int, lambda_cfo: float, offsets: int
) -> dict[str, Ensemble]:
    """Sample an interferer that sends upchirps at the wanted SF. The paper has only data.

    Both interfering symbols are 0, so a state holds a single pattern. The non-coherent receiver has
    a state for each of `offsets` values of τ. The coherent one has `PREAMBLE_PHASES` states in a
    row for each τ, at evenly spaced values of ω.
    """
    taus, tau_weights = _time_offsets(rng, n, offsets)
    upchirp = np.zeros(1, dtype=np.int64)
    phases_cycles = (np.arange(PREAMBLE_PHASES) + rng.random((offsets, 1))) / PREAMBLE_PHASES
    magnitudes, real_parts = _histograms(
        same_sf_patterns(n, tau, lambda_cfo, upchirp, upchirp)
        * np.exp(2j * np.pi * cycles)[:, None]
        for tau, cycles in zip(taus, phases_cycles, strict=True)
    )
    phase_weights = np.repeat(tau_weights, PREAMBLE_PHASES)
    return {
        "noncoherent": _ensemble(magnitudes[::PREAMBLE_PHASES], np.ones((offsets, 1)), tau_weights),
        "coherent": _ensemble(real_parts, np.ones((phase_weights.size, 1)), phase_weights),
    }


def other_sf_ensembles(
    rng: np.random.Generator, n: int, interferer_n: int, states: int, symbols: int, preamble: bool
) -> dict[str, Ensemble]:
    """Sample an interferer of `interferer_n` chips a symbol. The paper counts it as white noise.

    It sends upchirps if `preamble` is true, and else random data. A state is the fraction of a chip
    in τ, together with λ. The whole chips of τ are drawn for each symbol, as are the data and ω.
    """
    chip_fractions, lambda_cfos = _lattice(rng, states)
    uniforms = _sobol_points(rng, states, symbols, 2)
    # A window that holds a boundary between two longer symbols sees two sweeps, which can add up.
    # So such windows get at least half of the draws.
    holds_boundary = np.arange(interferer_n) >= interferer_n - n
    density = 1 / interferer_n + np.where(holds_boundary, 1 / min(n, interferer_n), 0)
    whole_chips, weights = _importance_sample(density, uniforms[:, :, 0])
    # A sweep spreads its power over the bins, so all of them stay under this amplitude. Past 32
    # interfering symbols a window, a higher limit would only make the levels coarser.
    scale = min((3 + 2 * math.sqrt(min(n / interferer_n, 32))) / math.sqrt(n), 1)
    data_values = 1 if preamble else interferer_n  # An upchirp is the symbol 0.

    def patterns_by_state() -> Iterator[Complexes]:
        for state in range(states):
            data = rng.integers(data_values, size=(symbols, n // interferer_n + 2))
            delays = whole_chips[state] + chip_fractions[state]
            patterns = other_sf_patterns(n, interferer_n, delays, lambda_cfos[state], data)
            yield patterns * np.exp(2j * np.pi * uniforms[state, :, 1])[:, None] / scale

    magnitudes, real_parts = _histograms(patterns_by_state())
    return {
        "noncoherent": _ensemble(magnitudes, weights, np.ones(states))._replace(scale=scale),
        "coherent": _ensemble(real_parts, weights, np.ones(states))._replace(scale=scale),
    }


def no_interferer(n: int, coherent: bool) -> Ensemble:
    """Make the ensemble of noise alone: one state with one symbol, whose N bins are all 0."""
    counts = np.where(bin_levels(coherent) == 0, n, 0)
    return _ensemble(counts[None], np.ones((1, 1)), np.ones(1))


def _time_offsets(rng: np.random.Generator, n: int, count: int) -> tuple[Floats, Floats]:
    """Draw `count` values of τ in chips, and the weights that make them uniform from 0 to N.

    Near 0 and N the interferer's power falls into one peak, which makes the error floor. So the
    density of the draws falls with the distance d from those ends, as (1 + d)^−0.6.
    """
    uniforms, chip_fractions = _lattice(rng, count)
    distance = np.minimum(np.arange(n), np.arange(n)[::-1])
    whole_chips, weights = _importance_sample((1 + distance) ** -0.6, uniforms)
    return whole_chips + chip_fractions, weights


def _lattice(rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
    """Spread points evenly over the unit square, on a randomly shifted golden-ratio lattice."""
    steps = np.arange(count, dtype=np.float64)
    return (steps + rng.random()) / count, (steps * _GOLDEN_RATIO + rng.random()) % 1


def _sobol_points(rng: np.random.Generator, states: int, symbols: int, dimensions: int) -> Floats:
    """Draw points in the unit cube, as `[state, symbol, dimension]`.

    The states take consecutive runs of one scrambled Sobol sequence. So the points are evenly
    spread within each state, and also over all states together.
    """
    engine = qmc.Sobol(dimensions, seed=rng)
    points = engine.random_base2(math.ceil(math.log2(states * symbols)))
    return points[: states * symbols].reshape(states, symbols, dimensions)


def _importance_sample(density: Floats, uniforms: Floats) -> tuple[Integers, Floats]:
    """Turn uniform numbers into indices of `density`, each as likely as its entry is large.

    Also return the weights 1/density, with which a mean over the draws is one over all indices.
    """
    drawn = np.searchsorted(np.cumsum(density)[:-1] / density.sum(), uniforms, side="right")
    return drawn, 1 / density[drawn]


def _histograms(batches: Iterable[Complexes]) -> tuple[_Counts, _Counts]:
    """Count the bins at each level, for batches of patterns `[symbol, bin]`.

    Return the counts of |V_k| and those of Re V_k, both as `[symbol of any batch, level]`.
    """
    lookups = _rounding_lookup(coherent=False), _rounding_lookup(coherent=True)
    counts = [_count_bins(patterns, *lookups) for patterns in batches]
    return np.vstack([pair[0] for pair in counts]), np.vstack([pair[1] for pair in counts])


@functools.cache
def _rounding_lookup(coherent: bool) -> NDArray[np.int16]:
    """List the index of the nearest level, for amplitudes from −1 to 1 in fine, even steps."""
    levels = bin_levels(coherent)
    amplitudes = np.linspace(-1, 1, 2 * _ROUNDING_STEPS + 1)
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, amplitudes).astype(np.int16)


@kernel
def _count_bins(
    patterns: Complexes, magnitude_level: NDArray[np.int16], real_level: NDArray[np.int16]
) -> tuple[_Counts, _Counts]:
    """Make the `_histograms` of one batch, given the `_rounding_lookup` of each receiver."""
    magnitudes = np.zeros((len(patterns), magnitude_level[-1] + 1), dtype=np.int16)
    real_parts = np.zeros((len(patterns), real_level[-1] + 1), dtype=np.int16)
    for symbol in range(len(patterns)):
        for value in patterns[symbol]:
            magnitude = min(math.sqrt(value.real**2 + value.imag**2), 1.0)
            real = min(max(value.real, -1.0), 1.0)
            magnitudes[symbol, magnitude_level[int((magnitude + 1) * _ROUNDING_STEPS + 0.5)]] += 1
            real_parts[symbol, real_level[int((real + 1) * _ROUNDING_STEPS + 0.5)]] += 1
    return magnitudes, real_parts


def _ensemble(
    counts: NDArray[np.integer], symbol_weights: Floats, state_weights: Floats
) -> Ensemble:
    """Pack the histograms `counts[symbol, level]` into an ensemble, and normalise its weights."""
    symbol, level = np.nonzero(counts)
    return Ensemble(
        starts=np.searchsorted(symbol, np.arange(len(counts) + 1)),
        levels=np.ascontiguousarray(level),
        counts=counts[symbol, level].astype(np.float64),
        symbol_weights=symbol_weights / symbol_weights.sum(axis=1, keepdims=True),
        state_weights=state_weights / state_weights.sum(),
    )
