"""Fit the constants of the collision rule to sample-level simulations."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import phymodel
from lut._cases import KINDS, Case, draw_case, informative
from phymodel._checks import RECEIVERS, Floats
from phymodel._format import Calibration, Contents
from phymodel._interferers import Collisions, interferer_rows
from phymodel._lookup.collision import frame_fers
from phymodel._lookup.layout import CONSTANTS, Table, pack

# The rule's own reasoning gives these; the fit starts from them, and stays between the bounds.
FIRST_GUESS = Calibration(2.0, 0.6, 1.0, 1.0, 0.1, 0.5, 0.6, 0.05, 0.9)
_LOWEST = Calibration(1.0, 0.02, 0.1, 0.1, 0.0, 0.0, 0.1, 0.0, 0.1)
_HIGHEST = Calibration(8.0, 2.0, 3.0, 3.0, 1.0, 5.0, 1.0, 5.0, 2)

_TASK_CASES = 7
_CHIPS_A_CASE = 2**18  # frames × 2^SF


@dataclass(frozen=True)
class Trial:
    """Cases to simulate."""

    cases: tuple[Case, ...]
    seed: int


def trials_for(contents: Contents, seed: int, cases_a_kind: int) -> list[Trial]:
    table = pack(contents)
    sfs = sorted({grid.axes.sf for grid in contents.grids})
    rng = np.random.default_rng([seed, len(KINDS)])

    def case(kind: str, receiver: str) -> Case:
        return informative(
            lambda: draw_case(rng, kind, sfs, receiver),
            lambda drawn: _predicted(table, receiver, _collisions([drawn]))[0],
        )

    cases = [case(kind, one) for _ in range(cases_a_kind) for one in RECEIVERS for kind in KINDS]
    return [
        Trial(tuple(cases[first : first + _TASK_CASES]), int(rng.integers(2**32)))
        for first in range(0, len(cases), _TASK_CASES)
    ]


def simulate(trial: Trial) -> dict[str, Floats]:
    counts = [
        phymodel.simulate_frame_fer(
            **case.arguments, frames=_CHIPS_A_CASE >> case.sf, seed=trial.seed + i, threads=1
        )
        for i, case in enumerate(trial.cases)
    ]
    return {
        name: np.array([getattr(count, name) for count in counts]) for name in ("lost", "frames")
    }


def calibrated(
    contents: Contents, trials: Sequence[Trial], results: Sequence[dict[str, Floats]]
) -> Contents:
    table = pack(contents)
    cases = np.array([case for trial in trials for case in trial.cases])
    lost, frames = (np.concatenate([one[name] for one in results]) for name in ("lost", "frames"))
    fits = {}
    for receiver in RECEIVERS:
        own = np.array([case.receiver == receiver for case in cases])
        fits[receiver] = _fit(
            table, receiver, _collisions(list(cases[own])), lost[own], frames[own]
        )
    return dataclasses.replace(contents, calibration=fits)


def _fit(
    table: Table, receiver: str, collisions: Collisions, lost: Floats, frames: Floats
) -> Calibration:
    reals, first = table[2], RECEIVERS.index(receiver) * CONSTANTS

    def residuals(constants: Floats) -> Floats:
        reals[first : first + CONSTANTS] = constants
        fer = _predicted(table, receiver, collisions)
        # Weighing by the mean of both keeps a lucky count from dominating.
        middle = (fer + lost / frames) / 2
        spread = middle * (1 - middle)
        return (fer - lost / frames) / np.sqrt((0.001 + 0.08 * spread) ** 2 + spread / frames)

    fit = optimize.least_squares(
        residuals, FIRST_GUESS, bounds=(_LOWEST, _HIGHEST), loss="soft_l1", diff_step=1e-3
    )
    return Calibration(*fit.x.round(3).tolist())


def _predicted(table: Table, receiver: str, collisions: Collisions) -> Floats:
    never_stop = np.ones(collisions.offsets.size - 1)
    return frame_fers(table, receiver == "coherent", *collisions, never_stop)


def _collisions(cases: Sequence[Case]) -> Collisions:
    frames = [(case.sf, case.snr_db, case.n_symbols, case.phase_std_rad) for case in cases]
    offsets = np.cumsum([0, *(len(case.interferers) for case in cases)])
    rows = interferer_rows(one for case in cases for one in case.interferers)
    return Collisions(np.array(frames, dtype=np.float64).T.copy(), offsets, rows)
