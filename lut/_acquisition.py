"""Measure how often a receiver misses a preamble, by sample-level simulation."""

from dataclasses import dataclass

import numpy as np

from lut._plan import SFS
from phymodel._checks import Floats
from phymodel._format import HAZARD_FLOOR, Axes, Grid
from phymodel._interferers import INTERFERER, LISTENING_SYMBOLS, LORAWAN_PREAMBLE_SYMBOLS
from phymodel._waveform.link import Link

_SYMBOL_SNR_DB = (-6, 0, 3, 5, 7, 9, 10.5, 12, 14, 17, 20, 25, 35, 72)
_ALONE_SYMBOL_SNR_DB = (-6, 0, *np.arange(2, 16.5, 0.5).tolist(), 18, 72)
_SIR_DB = (-48, -24, -12, -9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 5, 8, 24)
_POSITIONS = {"tail": (1, 2, 4, 6, 8, 10), "head": (1, 3, 5, 7, 8, 9, 10, 11, 12, 14, 17, 20, 22)}
_ALONE_TRIALS = 20  # times as many, for its rates matter down to 1e-4
_SAMPLES_AT_ONCE = 2**17
_LEAST, _CERTAIN = 1e-7, 20.0  # the hazards of a count of none, and of all


@dataclass(frozen=True)
class Task:
    """One place of the interferer, at every SIR and SNR of a grid."""

    axes: Axes
    position: int
    trials: int
    seed: int


def tasks_for(trials: int, seed: int) -> list[Task]:
    """`trials` is for SF7; each SF above gets 30% fewer, as its symbols cost twice as much."""
    tasks = []
    for sf in SFS:
        count = round(trials * 0.7 ** (sf - SFS[0]))
        alone = _axes("single_alone", sf, (1,), (0,), _ALONE_SYMBOL_SNR_DB)
        tasks.append(Task(alone, 1, _ALONE_TRIALS * count, seed))
        for kind, positions in _POSITIONS.items():
            axes = _axes(f"single_{kind}", sf, positions, _SIR_DB, _SYMBOL_SNR_DB)
            tasks += [Task(axes, position, count, seed) for position in positions]
    return tasks


def measure(task: Task) -> dict[str, Floats]:
    """The shares missed, as `[SIR, SNR]`; a last row has those of the same noise alone."""
    axes, end = task.axes, task.position - LISTENING_SYMBOLS
    start = end - LORAWAN_PREAMBLE_SYMBOLS
    span = (start, 1e3) if axes.interferer.endswith("head") else (-1e3, end)
    other = np.array([(*span, 0, axes.sf, np.nan, LORAWAN_PREAMBLE_SYMBOLS)], INTERFERER)
    alone = axes.interferer.endswith("alone")
    link = Link(axes.sf, 0, 1, 0, False, other[: int(not alone)], "jittered")
    sirs_db = np.array([np.inf] if alone else [*axes.sir_db, np.inf])
    rng = np.random.default_rng([task.seed, axes.sf, task.position, *axes.interferer.encode()])
    step = _SAMPLES_AT_ONCE >> axes.sf
    missed = sum(
        link.count_missed(rng, min(step, task.trials - first), sirs_db, np.array(axes.snr_db))
        for first in range(0, task.trials, step)
    )
    return {"missed": np.asarray(missed) / task.trials}


def grids_of(tasks: list[Task], results: list[dict[str, Floats]]) -> list[Grid]:
    slices: dict[Axes, list[Floats]] = {}
    for task, result in zip(tasks, results, strict=True):
        hazard = np.minimum(-np.log(np.maximum(1 - result["missed"], HAZARD_FLOOR)), _CERTAIN)
        if len(hazard) > 1:
            hazard = np.where(hazard[:-1] < _CERTAIN, hazard[:-1] - hazard[-1], _CERTAIN)
        slices.setdefault(task.axes, []).append(np.maximum(hazard, _LEAST))
    return [
        Grid(axes, np.array(own, np.float16).astype(np.float32).reshape(axes.shape))
        for axes, own in slices.items()
    ]


def _axes(
    kind: str,
    sf: int,
    positions: tuple[int, ...],
    sirs_db: tuple[float, ...],
    symbol_snrs_db: tuple[float, ...],
) -> Axes:
    snrs_db = tuple(float(node - 3 * sf) for node in symbol_snrs_db)
    return Axes(kind, sf, sf, "noncoherent", (0.0,), (None,), positions, sirs_db, snrs_db)
