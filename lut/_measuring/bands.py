"""Fit the constants of the rule for other bands to the sample-level simulator.

Each case is a 22-byte packet under one interferer, with no noise. The fit brings the SIR at which
the rule loses half of the packets onto the SIR at which the simulator does. The cases are from SF7
on, so SF5 and SF6 remain a check. The section "Other bands" of docs/model.md describes the rule.

Widths and carrier offsets are in bandwidths of the wanted frame.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

import phymodel
from phymodel._internals import Band, BandFit, Floats, equivalent_under, half_lost_sir_db

_PHY_BYTES = 22
_TRIALS_AT_SF7 = 96  # Each SF above takes √2 fewer, since its packets cost more and vary less.
_SFS = np.arange(7, 13)
_SF_SHARES = np.array([4, 3, 3, 1, 1, 1]) / 13
_MOST_WIDTH_RATIO = 8.0  # The wider band is at most so many times the narrower.
_MOST_OVERSAMPLING = 32
# An interferer that sends fewer symbols in each of the frame's may miss the packet, at any power.
_LEAST_SYMBOL_RATE = 1 / 32
# These kinds reach the frame mostly by leaking. They vary more, and get less weight in the fit, so
# that they do not move the rule for bands that overlap.
_LEAKS, _LEAK_WEIGHT = ("edge", "neighbour"), 0.4
_START = BandFit(
    skirt=0.1, broken=0.2, fresnel=2, slow_crest=10, fast_crest=20, least_rate=0.3, norm=0.7,
    tail=0.025, click_crest=5,
)  # fmt: skip
_KINDS = (
    "equal slopes",
    "nearly equal slopes",
    "other slopes",
    "other slopes",
    "one bandwidth",
    "inverted",
    "edge",
    "neighbour",
    "neighbour",
)


class BandCase(NamedTuple):
    """A packet at `sf` under an interferer at `other_sf` on `band`, and its simulation's seed."""

    kind: str
    sf: int
    other_sf: int
    band: Band
    seed: tuple[int, ...]


def draw_cases(count: int, seed: int) -> list[BandCase]:
    """Draw cases of the `_KINDS` in turn. A kind that is listed twice gets twice as many."""
    return [_draw_case(_KINDS[place % len(_KINDS)], (seed, 0, place)) for place in range(count)]


def _draw_case(kind: str, seed: tuple[int, ...]) -> BandCase:
    """Draw SFs and a band of one kind, until they are cheap enough to simulate.

    A chirp's slope is bandwidth²/2^SF, so two slopes are equal at the width 2^((other_sf − sf)/2).
    "one bandwidth" has the frame's width, on a shifted carrier. "edge" has a band that almost or
    barely overlaps the frame's, and "neighbour" one that leaves a gap.
    """
    rng = np.random.default_rng([*seed, 0])
    while True:
        sf, other_sf = int(rng.choice(_SFS, p=_SF_SHARES)), int(rng.choice(_SFS))
        width = 2.0 ** rng.choice([-2, -1, 0, 0, 1, 2])
        if kind == "other slopes":
            width = 2.0 ** rng.choice([rng.uniform(-3, 3), float(rng.integers(-3, 4))])
        elif kind == "equal slopes":
            width = 2 ** ((other_sf - sf) / 2)
        elif kind == "nearly equal slopes":
            mismatch = rng.choice((-1, 1)) * 10 ** rng.uniform(-3, -0.7)
            width = 2 ** ((other_sf - sf) / 2) * (1 + mismatch)
        elif kind == "one bandwidth" or (kind in _LEAKS and rng.random() < 0.4):
            width = 1.0
            if rng.random() < 0.4:
                other_sf = sf
        touching = (1 + width) / 2  # At this offset, the edges of the two bands meet.
        if kind == "edge":
            offset = touching + min(width, 1) * rng.choice((-1, 1)) * 10 ** rng.uniform(-3, -0.7)
        elif kind == "neighbour":
            offset = touching + 10 ** rng.uniform(-1.5, 0.6)
        else:
            offset = rng.uniform(0, touching)
            if kind != "one bandwidth" and rng.random() >= 0.6:
                offset = 0.0
        band = Band(float(width), float(offset), kind == "inverted")
        if (
            1 / _MOST_WIDTH_RATIO <= width <= _MOST_WIDTH_RATIO
            and band.oversampling <= _MOST_OVERSAMPLING
            and width * 2.0 ** (sf - other_sf) >= _LEAST_SYMBOL_RATE
        ):
            return BandCase(kind, sf, other_sf, band, seed)


def simulate(case: BandCase) -> dict[str, float]:
    """Find the SIR in dB at which the simulator loses half of the packets."""
    rng = np.random.default_rng([*case.seed, 1])
    trials = round(_TRIALS_AT_SF7 / 2 ** ((case.sf - 7) / 2))
    return {"sir_db": half_lost_sir_db(rng, trials, case.sf, _PHY_BYTES, case.other_sf, case.band)}


def errors_db(fit: BandFit, cases: Sequence[BandCase], simulated_db: Sequence[float]) -> Floats:
    """Compute the SIR that loses half of the packets by the rule, minus that by the simulator.

    An error is positive where the rule is too harsh.
    """
    by_rule_db = []
    for case in cases:
        # The simulator's filter is ideal, so the last argument allows no leak of a real chip.
        table_sf, shift_db = equivalent_under(fit, case.sf, case.other_sf, *case.band, 0.0)
        by_rule_db.append(_tabulated_db(case.sf, table_sf) - shift_db)
    return np.array(by_rule_db) - simulated_db


def fit_to(cases: Sequence[BandCase], simulated_db: Sequence[float]) -> BandFit:
    """Fit the constants by least squares, in which an error of over 1 dB counts only in proportion.

    The fit varies their logarithms, so they stay positive.
    """
    weights = np.array([_LEAK_WEIGHT if case.kind in _LEAKS else 1.0 for case in cases])
    found = optimize.least_squares(
        lambda logs: weights * errors_db(BandFit(*np.exp(logs).tolist()), cases, simulated_db),
        np.log(_START),
        loss="soft_l1",
    )
    return BandFit(*np.exp(found.x).tolist())


@functools.cache
def _tabulated_db(sf: int, other_sf: int) -> float:
    """Find the SIR at which `per` loses half of the packets to a frame on their own band."""

    def excess_loss(sir_db: float) -> float:
        other = phymodel.Interferer(-20, 100, sir_db, other_sf)
        return phymodel.per(sf=sf, phy_bytes=_PHY_BYTES, snr_db=100, interferers=[other]) - 0.5

    return float(optimize.brentq(excess_loss, -45, 10, xtol=1e-3))
