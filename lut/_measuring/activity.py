"""Fit the constants of channel activity detection (CAD) to the simulated detector.

`phymodel.NodeRadio` takes CAD's chance of finding a frame from a formula with these constants. The
section "Carrier sense" of docs/gateways.md gives the detector, and how well the formula meets it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from phymodel._internals import FALSE_ALARM, CadFit, Floats, cad_chance_under, check, share_found

_TRIALS = 400
_PEAK_SNRS_DB = (5.0, 20.0)  # Between these SNRs of the dechirped peak, the chance rises to 1.
_START = CadFit(
    needed_at_sf0=3,
    needed_per_sf=0.5,
    earlier_weight=1,
    upchirp_spread=2,
    data_spread=2,
    steepness=3,
)


class CadCase(NamedTuple):
    """A frame for the detector to find, and the seed of its simulation.

    The frame fills the last share `covered` of the two symbols for which the detector listens. It
    sends `upchirps` there, or else data.
    """

    sf: int
    snr_db: float
    covered: float
    upchirps: bool
    seed: tuple[int, ...]


def draw_cases(count: int, seed: int) -> list[CadCase]:
    """Draw cases at every SF. A third of the frames fill all of the time of listening."""
    rng, cases = np.random.default_rng([seed, 1]), []
    for place in range(count):
        sf = int(rng.integers(check.MIN_SF, check.MAX_SF + 1))
        covered = min(rng.uniform(0.05, 1.5), 1.0)
        # A peak's SNR is N times the frame's, times the squared share of its symbol that is filled.
        later, earlier = min(2 * covered, 1), max(2 * covered - 1, 0)
        gain = 2**sf * (later**2 + earlier**2)
        snr_db = rng.uniform(*_PEAK_SNRS_DB) - 10 * math.log10(gain)
        cases.append(CadCase(sf, snr_db, covered, place % 2 == 0, (seed, 2, place)))
    return cases


def simulate(case: CadCase) -> dict[str, float]:
    """Simulate the share of frames that the detector finds, with its false alarms taken out."""
    rng = np.random.default_rng(case.seed)
    found = share_found(rng, _TRIALS, case.sf, case.snr_db, case.covered, case.upchirps)
    return {"found": (found - FALSE_ALARM) / (1 - FALSE_ALARM)}


def errors(fit: CadFit, cases: Sequence[CadCase], simulated: Sequence[float]) -> Floats:
    """Compute each case's chance by the formula, minus the simulated share."""
    chances = [
        cad_chance_under(fit, case.sf, case.snr_db, case.covered, case.upchirps) for case in cases
    ]
    return np.array(chances) - simulated


def fit_to(cases: Sequence[CadCase], simulated: Sequence[float]) -> CadFit:
    """Fit the constants by least squares. It varies their logarithms, so they stay positive."""
    found = optimize.least_squares(
        lambda logs: errors(CadFit(*np.exp(logs)), cases, simulated), np.log(_START)
    )
    return CadFit(*np.exp(found.x).tolist())
