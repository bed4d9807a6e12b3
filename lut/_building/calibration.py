"""Fit the six constants of the collision rule to sample-level simulations.

docs/model.md describes the rule and its constants. They are fitted for each receiver apart. The
simulated frames are not decoded, so `per` has no fitted constant of its own.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import phymodel
from lut._building.cases import KINDS, Case, draw_case, informative
from lut._building.plan import LONG_SFS
from phymodel._internals import (
    FRAME,
    INTERFERER,
    RECEIVERS,
    WHOLE,
    Arrays,
    Calibration,
    Collisions,
    Contents,
    Floats,
    pack,
    packed,
    plain_model,
    stage_chances,
)

# The fit starts from the values that the rule's own reasoning gives, and stays between the bounds.
FIRST_GUESS = Calibration(
    leak=0.5,
    other_sf_leak=0.9,
    sweep_leak=0.5,
    rival_noise=0.2,
    meeting_bins=1.5,
    meeting_share=0.7,
)
_LOWEST = Calibration(0.0, 0.1, 0.1, 0.0, 0.0, 0.1)
_HIGHEST = Calibration(2.0, 2.0, 2.0, 1.0, 8.0, 1.0)

_CASES_PER_TASK = 7
_FRAMES_TIMES_CHIPS = 2**18  # A case gets this over 2^SF frames, so each costs about the same.


@dataclass(frozen=True)
class CalibrationTask:
    """A few cases for one worker to simulate. Their seeds count up from `seed`."""

    cases: tuple[Case, ...]
    seed: int


def tasks_for(contents: Contents, seed: int, cases_per_kind: int) -> list[CalibrationTask]:
    """Draw so many cases of each of the `KINDS` for each receiver, and split them into tasks.

    The cases are at SF7 to SF12, which networks mostly use, unless the table has none of those.
    """
    table, table_sfs = pack(contents), {grid.axes.sf for grid in contents.grids}
    sfs = sorted(table_sfs.intersection(LONG_SFS) or table_sfs)
    rng = np.random.default_rng([seed, len(KINDS)])

    def draw(kind: str, receiver: str) -> Case:
        return informative(
            lambda: draw_case(rng, kind, sfs, receiver),
            lambda drawn: _predicted(table, receiver, _collisions([drawn]))[0],
        )

    cases = [
        draw(kind, receiver)
        for _ in range(cases_per_kind)
        for receiver in RECEIVERS
        for kind in KINDS
    ]
    return [
        CalibrationTask(tuple(cases[first : first + _CASES_PER_TASK]), int(rng.integers(2**32)))
        for first in range(0, len(cases), _CASES_PER_TASK)
    ]


def simulate(task: CalibrationTask) -> dict[str, Floats]:
    """Simulate each case sample by sample, and count the frames that were sent and lost."""
    counts = [
        phymodel.simulate_frame_fer(
            **case.uncoded, frames=_FRAMES_TIMES_CHIPS // 2**case.sf, seed=task.seed + i, threads=1
        )
        for i, case in enumerate(task.cases)
    ]
    return {
        "lost": np.array([count.lost for count in counts]),
        "frames": np.array([count.frames for count in counts]),
    }


def calibrated(
    contents: Contents, tasks: Sequence[CalibrationTask], results: Sequence[dict[str, Floats]]
) -> Contents:
    """Return the table with the constants that best fit the tasks' results."""
    table = pack(contents)
    cases = np.array([case for task in tasks for case in task.cases])
    lost = np.concatenate([result["lost"] for result in results])
    frames = np.concatenate([result["frames"] for result in results])
    fits = {}
    for receiver in RECEIVERS:
        chosen = np.array([case.receiver == receiver for case in cases])
        collisions = _collisions(list(cases[chosen]))
        fits[receiver] = _fit(table, receiver, collisions, lost[chosen], frames[chosen])
    return dataclasses.replace(contents, calibration=fits)


def _fit(
    table: Arrays, receiver: str, collisions: Collisions, lost: Floats, frames: Floats
) -> Calibration:
    """Fit one receiver's constants by robust least squares. They are also written into `table`.

    With f the rule's FER for a case and g the simulated one, its residual is

        (f − g) / √((0.001 + 0.08·v)² + v/frames),   where v = m·(1 − m) and m = (f + g)/2.

    The first term under the root is the error that the rule is allowed, and the second is the
    simulation's own. Taking v from the mean of f and g keeps a lucky count from dominating.
    """
    *_, constants_by_receiver = table
    simulated = lost / frames

    def residuals(constants: Floats) -> Floats:
        constants_by_receiver[RECEIVERS.index(receiver)] = constants
        predicted = _predicted(table, receiver, collisions)
        mean = (predicted + simulated) / 2
        variance = mean * (1 - mean)
        return (predicted - simulated) / np.sqrt((0.001 + 0.08 * variance) ** 2 + variance / frames)

    fit = optimize.least_squares(
        residuals, FIRST_GUESS, bounds=(_LOWEST, _HIGHEST), loss="soft_l1", diff_step=1e-3
    )
    return Calibration(*fit.x.round(3).tolist())


def _predicted(table: Arrays, receiver: str, collisions: Collisions) -> Floats:
    """Compute each case's FER by the collision rule, with the constants now in `table`."""
    never_stop = np.ones(collisions.frames.size)
    return stage_chances(table, plain_model(receiver == "coherent"), WHOLE, collisions, never_stop)


def _collisions(cases: Sequence[Case]) -> Collisions:
    """Pack cases into the arrays that the rule's kernel reads."""
    frames = np.zeros(len(cases), FRAME)
    uncoded = [case.uncoded for case in cases]
    for name in ("sf", "snr_db", "n_symbols", "phase_std_rad"):
        frames[name] = [arguments[name] for arguments in uncoded]
    offsets = np.cumsum([0, *(len(case.interferers) for case in cases)])
    interferers = packed(one for case in cases for one in case.interferers)
    return Collisions(frames, offsets, np.frombuffer(interferers, INTERFERER).copy())
