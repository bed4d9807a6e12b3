"""Counts of lost frames against SNR, and the SNR at which a tenth are lost."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from phymodel._internals import RECEIVERS, Floats, Integers

TARGET_LOSS = 0.1
_NEAR_DB = 0.8  # The fit takes the points within this distance of the rough crossing.
# The fit tries every pair of a crossing, counted from the rough one, and a slope per dB.
_SHIFTS_DB = np.linspace(-1, 1, 201)
_SLOPES = np.geomspace(0.3, 6, 40)
_RESAMPLES = 400


@dataclass(frozen=True)
class Waterfall:
    """The outcomes of trials in which both receivers got the same frame in the same noise.

    Attributes:
        snr_db: The SNRs that were tried, rising.
        counts: The numbers of trials, as `[SNR, a, b]`. The index a is 1 if the first of the
            `RECEIVERS` lost the frame, and else 0. The index b says the same of the second.
    """

    snr_db: Floats
    counts: Integers

    @property
    def trials(self) -> Integers:
        """The number of trials at each SNR."""
        return self.counts.sum(axis=(1, 2))

    def lost(self, receiver: str) -> Integers:
        """Count the frames that a receiver lost at each SNR."""
        return _lost(self.counts, receiver)

    def rough_db(self, receiver: str) -> float:
        """Find roughly the SNR at 10% loss, or NaN if the trials do not reach it from both sides.

        It is interpolated on the falling curve that is nearest to the counts (isotonic regression).
        """
        loss = self.lost(receiver) / self.trials
        loss = optimize.isotonic_regression(loss, weights=self.trials, increasing=False).x
        if not loss[0] > TARGET_LOSS >= loss[-1]:
            return math.nan
        after = int(np.argmax(loss <= TARGET_LOSS))
        pair = [after, after - 1]
        return float(np.interp(TARGET_LOSS, loss[pair], self.snr_db[pair]))

    def target_db(self, receiver: str) -> float:
        """Fit the SNR at which a receiver loses 10%, or give NaN if `rough_db` does."""
        return float(self._fitted_db(self.counts, receiver))

    def gain_db(self, rng: np.random.Generator) -> tuple[float, float]:
        """Compute the SNR that the coherent receiver saves at 10% loss, and its standard error.

        The error comes from a bootstrap, which keeps the two outcomes of each trial together.
        """
        shares = self.counts.reshape(-1, 4) / self.trials[:, None]
        resampled = rng.multinomial(self.trials, shares, (_RESAMPLES, self.snr_db.size))
        counts = np.concatenate([[self.counts], resampled.reshape(_RESAMPLES, -1, 2, 2)])
        gains = self._fitted_db(counts, "noncoherent") - self._fitted_db(counts, "coherent")
        return float(gains[0]), float(gains[1:].std())

    def _fitted_db(self, counts: Integers, receiver: str) -> Floats:
        """Fit the SNR x₀ at 10% loss to each set of counts `[..., SNR, a, b]`, by likelihood.

        Near x₀, the hazard −ln(1 − loss) at the SNR x is taken to be −ln(0.9)·exp(−slope·(x − x₀)).
        """
        rough_db = self.rough_db(receiver)
        if math.isnan(rough_db):
            return np.full(counts.shape[:-3], math.nan)
        near = abs(self.snr_db - rough_db) <= _NEAR_DB
        above_db = self.snr_db[near, None, None] - rough_db - _SHIFTS_DB[:, None]
        hazard = -math.log1p(-TARGET_LOSS) * np.exp(-_SLOPES * above_db).reshape(near.sum(), -1)
        lost = _lost(counts, receiver)[..., near]
        log_likelihood = lost @ np.log(-np.expm1(-hazard)) - (self.trials[near] - lost) @ hazard
        return rough_db + _SHIFTS_DB[log_likelihood.argmax(axis=-1) // _SLOPES.size]


def _lost(counts: Integers, receiver: str) -> Integers:
    if receiver == RECEIVERS[0]:
        return counts[..., 1, :].sum(axis=-1)
    return counts[..., :, 1].sum(axis=-1)
