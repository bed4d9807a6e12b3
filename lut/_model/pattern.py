"""The interference pattern V_k: what an interferer leaves in the DFT bins of one wanted symbol.

With x_I the interferer's samples and x_ref the upchirp by which the receiver dechirps,

    V_k = (1/N) · Σ_n x_I[n] · e^(j2π·λ·n/N) · conj(x_ref[n]) · e^(−j2π·k·n/N),   n = 0 … N − 1.

This is the "received interference pattern" of the paper's Section III-A, divided by N. It is given
here for ω = 0, and `ensemble` rotates it. The package's docstring explains the symbols.
"""

import math

import numpy as np

from lut._model import Complexes, Floats, Integers
from phymodel.runtime.compiled import kernel, pointer

_ON_A_BIN = 1e-6  # A tone with N·|z − 1| under this lies on the bin, where the closed form is 0/0.


@kernel
def same_sf_patterns(
    n: int, tau: float, lambda_cfo: float, first: Integers, second: Integers
) -> Complexes:
    """Compute the patterns of an interferer with the wanted SF, in closed form.

    The wanted symbol overlaps the end of the interfering symbol `first`, and from the chip τ on the
    start of `second`. Each of the two folds once from +B/2 to −B/2, where B is the bandwidth. That
    makes the four segments of the paper's equation (15).

    After dechirping, a symbol s that starts at the chip t is a tone at s − t + λ bins. Its phase is
    θ = t²/2N − t·(s/N − 1/2) cycles before its fold, and θ + t after it. So a segment with the
    phase θ, over the samples a to b − 1, adds this geometric sum to bin k:

        e^(j2π·θ) · (z^b − z^a) / (N·(z − 1)),   with z = e^(j2π·(s − t + λ − k)/N).

    Where z = 1, the sum is e^(j2π·θ)·(b − a)/N. These are the four terms of the paper's Section
    IV-A. We derived their phases anew, as two of those in its appendix disagree with a direct DFT.

    Args:
        n: N, which is a power of two.
        tau: τ, in chips.
        lambda_cfo: λ, in bins.
        first: The value of the earlier symbol, for each pair of interfering symbols.
        second: The value of the later symbol, for each pair.

    Returns:
        V_k, as `[pair, bin]`.
    """
    twiddle = np.exp(-2j * np.pi * np.arange(n) / n)
    # z − 1 depends only on s − k, so one row of reciprocals serves every symbol.
    z_minus_1 = np.exp(2j * np.pi * (np.arange(n) - tau + lambda_cfo) / n) - 1
    singular = np.argmin(np.abs(z_minus_1))  # the only s − k at which z can be 1
    is_on_a_bin = np.abs(z_minus_1[singular]) * n < _ON_A_BIN
    if is_on_a_bin:
        z_minus_1[singular] = 1  # The numerator is 0 there, and the true sum is added below.
    # Reversed and repeated, the row has the reciprocal for bin k at the place N − s + k.
    all_reciprocals = (1 / (n * z_minus_1))[-np.arange(2 * n) % n]
    boundary = math.ceil(tau)  # the first sample of the later symbol
    boundary_twiddle = twiddle[np.arange(n) * boundary % n]
    patterns = np.zeros((first.size, n), dtype=np.complex128)
    for pair in range(first.size):
        for s, t, a, b in ((first[pair], tau - n, 0, boundary), (second[pair], tau, boundary, n)):
            fold = min(max(math.ceil(t) + n - s, a), b)
            before_fold = _phasor(t * t / (2 * n) - t * (s / n - 0.5))
            after_fold = before_fold * _phasor(t)
            # The numerators of the symbol's two segments at k = 0, gathered by the power of z.
            cycles_per_sample = (s - tau + lambda_cfo) / n
            at_a = -before_fold * _phasor(cycles_per_sample * a)
            at_fold = (before_fold - after_fold) * _phasor(cycles_per_sample * fold)
            at_b = after_fold * _phasor(cycles_per_sample * b)
            # One of a and b is an end of the window, where every bin's twiddle factor is 1.
            at_end, at_boundary = (at_a, at_b) if t < 0 else (at_b, at_a)
            row, reciprocals, twiddles = patterns[pair], all_reciprocals[n - s :], pointer(twiddle)
            for k in range(n):
                fold_twiddle = twiddles[(k * fold) & (n - 1)]  # The mask takes it modulo N.
                row[k] += reciprocals[k] * (
                    at_end + at_boundary * boundary_twiddle[k] + at_fold * fold_twiddle
                )
            if is_on_a_bin:
                row[(s - singular) % n] += (before_fold * (fold - a) + after_fold * (b - fold)) / n
    return patterns


@kernel
def _phasor(cycles: float) -> complex:
    """Compute e^(j2π·cycles). Whole cycles are dropped first, which keeps the precision."""
    return np.exp(2j * np.pi * (cycles % 1))


def other_sf_patterns(
    n: int, interferer_n: int, delays: Floats, lambda_cfo: float, data: Integers
) -> Complexes:
    """Compute the patterns of an interferer with another SF, by a DFT of its samples.

    The paper counts such an interferer as white noise. Dechirped, it is a sweep and not a tone, so
    it has no closed form. With M chips a symbol, its phase at t chips into a symbol of value s is

        t · (t/2M + s/M − 1/2 − folds)  cycles,

    where `folds` is 0 before t = M − s and 1 from there on. This is the paper's equation (1).

    Args:
        n: N, the chips of a wanted symbol.
        interferer_n: M, the chips of an interfering symbol.
        delays: For each wanted symbol, the chips from the start of its `data` to its own start.
        lambda_cfo: λ, in bins.
        data: The values that the interferer sends in a row, as `[wanted symbol, its own symbol]`.

    Returns:
        V_k, as `[wanted symbol, bin]`.
    """
    chip = np.arange(n)
    place, t = np.divmod(delays[:, None] + chip, interferer_n)
    s = np.take_along_axis(data, place.astype(np.int64), axis=1)
    folds = np.where(t >= interferer_n - s, 1, 0)
    cycles = t * (t / (2 * interferer_n) + s / interferer_n - 0.5 - folds)
    cycles += chip * (lambda_cfo / n - chip / (2 * n) + 0.5)  # the carrier offset and dechirping
    return np.fft.fft(np.exp(2j * np.pi * cycles)) / n


def relevant_bins(n: int, tau: float, lambda_cfo: float, symbols: Integers, width: int) -> Integers:
    """List the `width` bins around the peak of each interfering symbol, as `[symbol, width]`.

    The peak of a symbol s lies in the bin s − round(τ − λ), modulo N. These are the sets D₁ and D₂
    of the paper's Section IV-B, where `width` is K.
    """
    return (symbols[:, None] - round(tau - lambda_cfo) + np.arange(width) - width // 2) % n
