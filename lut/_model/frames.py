"""From symbol error rates in each state to the hazard that an interferer adds to a frame.

τ is fixed over a frame, so FER = E_τ[1 − (1 − p(τ))^F_I · (1 − p_AWGN)^(F − F_I)], and the added
hazard is −ln E_τ[((1 − p(τ)) / (1 − p_AWGN))^F_I].
"""

import math

import numpy as np
from scipy import interpolate

from lut._model.arrays import Floats
from lut._model.decision import Decision
from lut._model.ensemble import Ensemble, silence
from lut._model.severity import BLOCK_SYMBOLS, block_hazard
from phymodel._internals import HAZARD_FLOOR, Axes

# The ratios of interference to noise in a bin at which rates are computed. They are fixed, so that
# a value hardly depends on which others were asked for. Past the last, noise no longer shows.
_INR_DB = np.concatenate([np.arange(-150, -6, 3), np.arange(-6, 33, 1.5), np.arange(33, 79, 3)])


def added_hazards(
    ensemble: Ensemble, axes: Axes, coded: tuple[int, ...], method: str, phases: int, step: int
) -> Floats:
    """`[phase error, length, SIR, SNR]` at one carrier offset.

    The lengths are `axes.n_interfered`, and then `coded`: symbols in blocks that mend one error.
    Runs of `phases` states differ only in ω, and a frame moves `step` of them on at each symbol.
    """
    coherent = axes.receiver == "coherent"
    sir_db = np.array(axes.sir_db) - 20 * math.log10(ensemble.scale)
    needed = np.array(axes.snr_db) + 10 * math.log10(2**axes.sf) - sir_db[:, None]
    needed = np.minimum(needed, _INR_DB[-1])
    first, last = np.searchsorted(_INR_DB, [needed.min(), needed.max()])
    inr_db = _INR_DB[max(first - 2, 0) : last + 2]

    amplitudes, phase_stds = 10 ** (sir_db / 20), np.array(axes.phase_std_rad, dtype=np.float64)
    # Each length is so many units, a symbol or a block each, of so many symbols.
    sizes = [1] * len(axes.n_interfered) + [min(length, BLOCK_SYMBOLS) for length in coded]
    visits = [
        _visits(length // size, size * step, phases)
        for length, size in zip((*axes.n_interfered, *coded), sizes, strict=True)
    ]
    hazards = np.empty((phase_stds.size, len(visits), sir_db.size, inr_db.size))
    for column, ratio_db in enumerate(inr_db):
        sigma = 10 ** (-ratio_db / 20) / math.sqrt(2)
        decision = Decision(coherent, sigma, amplitudes, phase_stds, method != "exact")
        excess = decision.error_rates(ensemble)
        # The paper's approximation counts its rate on top of the noise's. The others include the
        # noise's, which is taken out by the same quadrature, so that its error cancels.
        if method != "approximation":
            noise = (
                decision
                if method == "exact"
                else Decision(coherent, sigma, amplitudes, phase_stds, False)
            )
            alone = noise.error_rates(silence(2**axes.sf, coherent))
            excess = (excess - alone) / np.maximum(1 - alone, 1e-12)
        symbol = -np.log1p(-np.clip(excess, 0, 1 - 1e-9)).reshape(-1, phases, excess[0].size)
        units = {1: symbol}
        for size in set(sizes) - {1}:
            units[size] = block_hazard(np.roll(symbol, -i * step, axis=1) for i in range(size))
        for row, (visited, size) in enumerate(zip(visits, sizes, strict=True)):
            frame = (visited @ units[size]).reshape(excess.shape)
            hazards[:, row, :, column] = mean_hazard(frame, ensemble.state_weights)

    logs = np.log(np.maximum(hazards, HAZARD_FLOOR))
    at_snrs = [
        interpolate.PchipInterpolator(inr_db, logs[:, :, row], axis=2)(needed[row])
        for row in range(sir_db.size)
    ]
    return np.exp(np.stack(at_snrs, axis=2))


def _visits(count: int, step: int, phases: int) -> Floats:
    """`[first phase, phase]`: how often `count` steps from the one meet the other."""
    counts = np.bincount(np.arange(count) * step % phases, minlength=phases)
    return np.array([np.roll(counts, start) for start in range(phases)], dtype=np.float64)


def mean_hazard(hazards: Floats, weights: Floats) -> Floats:
    """−ln of the mean of exp(−hazard) over the first axis, accurate for tiny and for huge ones."""
    least = hazards.min(axis=0)
    return least - np.log1p(np.tensordot(weights, np.expm1(least - hazards), axes=1))
