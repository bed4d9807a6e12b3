"""Counts of lost frames against SNR, and the SNR at which a tenth are lost."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from phymodel._internals import RECEIVERS, Floats, Integers

TARGET_LOSS = 0.1
_NEAR_DB = 0.8
_SHIFTS_DB = np.linspace(-1, 1, 201)
_SLOPES = np.geomspace(0.3, 6, 40)  # of the log hazard, for each dB
_RESAMPLES = 400


@dataclass(frozen=True)
class Waterfall:
    """`counts[SNR, a, b]` trials, where a and b are 1 if the first and second receiver lost it."""

    snr_db: Floats
    counts: Integers

    @property
    def trials(self) -> Integers:
        return self.counts.sum(axis=(1, 2))

    def lost(self, receiver: str) -> Integers:
        return _lost(self.counts, receiver)

    def rough_db(self, receiver: str) -> float:
        """Where the nearest falling curve passes the target. NaN if it does not."""
        loss = self.lost(receiver) / self.trials
        loss = optimize.isotonic_regression(loss, weights=self.trials, increasing=False).x
        if not loss[0] > TARGET_LOSS >= loss[-1]:
            return math.nan
        after = int(np.argmax(loss <= TARGET_LOSS))
        pair = [after, after - 1]
        return float(np.interp(TARGET_LOSS, loss[pair], self.snr_db[pair]))

    def target_db(self, receiver: str) -> float:
        return float(self._fitted_db(self.counts, receiver))

    def gain_db(self, rng: np.random.Generator) -> tuple[float, float]:
        """The coherent gain, and its standard error by a bootstrap that keeps trials paired."""
        shares = self.counts.reshape(-1, 4) / self.trials[:, None]
        again = rng.multinomial(self.trials, shares, (_RESAMPLES, self.snr_db.size))
        counts = np.concatenate([[self.counts], again.reshape(_RESAMPLES, -1, 2, 2)])
        gains = self._fitted_db(counts, "noncoherent") - self._fitted_db(counts, "coherent")
        return float(gains[0]), float(gains[1:].std())

    def _fitted_db(self, counts: Integers, receiver: str) -> Floats:
        """The likeliest crossing of a hazard that falls exponentially, by the points near it."""
        rough_db = self.rough_db(receiver)
        if math.isnan(rough_db):
            return np.full(counts.shape[:-3], math.nan)
        near = abs(self.snr_db - rough_db) <= _NEAR_DB
        above_db = self.snr_db[near, None, None] - rough_db - _SHIFTS_DB[:, None]
        hazard = -math.log1p(-TARGET_LOSS) * np.exp(-_SLOPES * above_db).reshape(near.sum(), -1)
        lost = _lost(counts, receiver)[..., near]
        likelihood = lost @ np.log(-np.expm1(-hazard)) - (self.trials[near] - lost) @ hazard
        return rough_db + _SHIFTS_DB[likelihood.argmax(axis=-1) // _SLOPES.size]


def _lost(counts: Integers, receiver: str) -> Integers:
    return counts.take(1, axis=RECEIVERS.index(receiver) - 2).sum(axis=-1)
