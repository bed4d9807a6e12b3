"""Split a plan's interferer grids into independent tasks, and join their results."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import phymodel
from lut._building.plan import Plan, severity_axes
from lut._model import ensemble
from lut._model.ensemble import PREAMBLE_PHASES, Ensemble, Method
from lut._model.frames import GridJob, added_hazards, mean_hazard
from lut._model.severity import severities
from phymodel._internals import HAZARD_FLOOR, Axes, Floats, Grid

# Interferers' hazards keep this many bits, an error of 0.1% at most, so that they compress.
# A severity only shapes a result, and the fer column is only for people to read.
_HAZARD_BITS, _SEVERITY_BITS, _FER_BITS = 9, 5, 7
_NOISE_IN_SNR = 0.004  # A smaller rise with SNR is quadrature and rounding, not the waveform.
_SFS_A_TASK = 4  # More would share more, but each holds about 70 MB of ensembles.


@dataclass(frozen=True)
class Task:
    """Grids at one carrier offset that have the same SIRs, and so share much of their work.

    `coded` are the lengths of their severity grids, if those are wanted.
    """

    grids: tuple[Axes, ...]
    coded: tuple[int, ...]
    cfo: float
    method: Method
    offsets: int
    symbols: int
    seed: int


def tasks_for(plan: Plan, grids: list[Axes]) -> list[Task]:
    """A task has one kind of same-SF interferer at a few SFs, or both kinds at a pair of SFs."""
    groups: dict[tuple[str | int, int], list[Axes]] = defaultdict(list)
    for axes in grids:
        if axes.interferer_sf == axes.sf:
            groups[axes.interferer, plan.sf.index(axes.sf) // _SFS_A_TASK].append(axes)
        else:
            groups[axes.sf, axes.interferer_sf].append(axes)
    sampling = (plan.method, plan.offsets, plan.symbols, plan.seed)
    tasks = [
        Task(tuple(group), plan.coded_lengths(group[0]), cfo, *sampling)
        for group in groups.values()
        for cfo in _computed_cfos(group[0])
    ]
    # The long ones go first, so that workers end together.
    return sorted(tasks, key=lambda task: task.grids[0].interferer_sf != task.grids[0].sf)


def compute(task: Task) -> dict[str, Floats]:
    """Each grid's hazards, as `added_hazards` gives them, by the grid's `name_of`."""
    first = task.grids[0]
    same_sf = first.interferer_sf == first.sf
    # The paper's methods cover same-SF data alone.
    method = task.method.name if same_sf and first.interferer == "data" else "exact"
    drawn = functools.cache(functools.partial(_ensembles, task))
    by_receiver = defaultdict(list)
    for axes in task.grids:
        coherent = axes.receiver == "coherent"
        phases = PREAMBLE_PHASES if axes.interferer == "preamble" and same_sf and coherent else 1
        own = drawn(axes.interferer == "preamble", axes.sf, axes.interferer_sf)[axes.receiver]
        by_receiver[coherent].append(
            GridJob(own, axes, task.coded, phases, round(task.cfo * phases))
        )
    with threadpool_limits(1):  # Sums then round alike at any number of workers.
        return {
            name_of(job.axes): hazards
            for jobs in by_receiver.values()
            for job, hazards in zip(jobs, added_hazards(jobs, method), strict=True)
        }


def name_of(axes: Axes) -> str:
    return f"{axes.receiver} SF{axes.sf} under SF{axes.interferer_sf} {axes.interferer}"


def _ensembles(task: Task, preamble: bool, sf: int, own_sf: int) -> dict[str, Ensemble]:
    """For each receiver. They do not depend on what else is in the task."""
    rng = np.random.default_rng([task.seed, preamble, sf, own_sf, round(task.cfo * 1e6)])
    if own_sf != sf:
        sizes = (max(task.offsets // 16, 4), task.symbols if preamble else 2 * task.symbols)
        return ensemble.other_sf_ensembles(rng, 2**sf, 2**own_sf, *sizes, preamble)
    if preamble:
        return ensemble.preamble_ensembles(rng, 2**sf, task.cfo, task.offsets // 2)
    return ensemble.data_ensembles(rng, 2**sf, task.cfo, task.offsets, task.symbols, task.method)


def joined(plan: Plan, axes: Axes, results: Mapping[Task, Mapping[str, Floats]]) -> list[Grid]:
    """The finished grid, and its severity grid if it has one, from the results of all tasks."""
    name = name_of(axes)
    slices = {task.cfo: result[name] for task, result in results.items() if name in result}
    by_cfo = [_average(axes, slices) if cfo is None else slices[cfo] for cfo in axes.lambda_cfo]
    uncoded, coded = np.split(np.stack(by_cfo, axis=1), [len(axes.n_interfered)], axis=2)
    grid = Grid(axes, _tidied(axes, uncoded))
    return [grid, _severity_grid(grid, coded)] if plan.coded_lengths(axes) else [grid]


def _severity_grid(grid: Grid, coded: Floats) -> Grid:
    axes = severity_axes(grid.axes)
    kept = np.isin(grid.axes.phase_std_rad, axes.phase_std_rad)
    lengths = np.array(grid.axes.n_interfered, dtype=np.float64)
    uncoded = np.moveaxis(grid.hazard[kept].astype(np.float64), 2, 0)
    found = [
        severities(lengths, uncoded, covered, coded[kept, :, row])
        for row, covered in enumerate(axes.n_interfered)
    ]
    return Grid(axes, _rounded(np.stack(found, axis=2), np.rint, _SEVERITY_BITS))


def noise_grid(axes: Axes) -> Grid:
    return Grid(axes, np.maximum(_noise_hazard(axes), HAZARD_FLOOR).astype(np.float32))


def fer_column(grid: Grid) -> NDArray[np.float32]:
    if grid.axes.is_severity:
        return np.full(grid.hazard.shape, np.nan, np.float32)
    lengths = np.array(grid.axes.n_interfered)[:, None, None]
    hazard = np.where(grid.hazard > HAZARD_FLOOR, grid.hazard, 0)
    return _rounded(-np.expm1(-hazard - lengths * _noise_hazard(grid.axes)), np.rint, _FER_BITS)


def _averaged_cfos(axes: Axes) -> list[float]:
    """Rates are periodic and even in the offset, so the trapezoid rule needs few nodes."""
    if axes.interferer_sf != axes.sf:
        return [0.0]  # Its ensemble draws the offsets itself.
    count = PREAMBLE_PHASES if axes.interferer == "preamble" else 10
    return [node / count for node in range(count // 2 + 1)]


def _computed_cfos(axes: Axes) -> list[float]:
    averaged = _averaged_cfos(axes) if None in axes.lambda_cfo else []
    return sorted({*averaged, *(cfo for cfo in axes.lambda_cfo if cfo is not None)})


def _average(axes: Axes, slices: Mapping[float, Floats]) -> Floats:
    cfos = _averaged_cfos(axes)
    weights = np.array([1.0 if cfo in (0, 0.5) else 2.0 for cfo in cfos])
    with threadpool_limits(1):
        return mean_hazard(np.stack([slices[cfo] for cfo in cfos]), weights / weights.sum())


@functools.cache
def _noise_hazard(axes: Axes) -> Floats:
    """One symbol's hazard in noise alone, shaped to broadcast over the grid."""
    phases = np.array(axes.phase_std_rad).reshape(-1, 1, 1, 1, 1)
    ser = phymodel.awgn_ser(
        sf=axes.sf, snr_db=axes.snr_db, receiver=axes.receiver, phase_std_rad=phases
    )
    return -np.log1p(-ser)


def _tidied(axes: Axes, hazard: Floats) -> NDArray[np.float32]:
    """Round the hazards, and take out the numerical noise that would break their order."""
    noise = _noise_hazard(axes) * np.array(axes.n_interfered)[:, None, None]
    hazard = np.maximum.accumulate(hazard[:, :, :, ::-1], axis=3)[:, :, :, ::-1]
    rounded = _rounded(hazard, np.rint)
    for node in range(1, hazard.shape[-1]):
        level = rounded[..., node - 1] + (noise[..., node - 1] - noise[..., node])
        level = np.maximum(_rounded(level, np.floor), rounded[..., node - 1])
        # An interferer can gain from less noise only if it is stronger than the wanted signal.
        slack = np.where(np.array(axes.sir_db) >= 0, math.inf, 1 + _NOISE_IN_SNR)
        spurious = (rounded[..., node] > level) & (rounded[..., node] < level * slack)
        rounded[..., node] = np.where(spurious, level, rounded[..., node])
    rounded = np.maximum.accumulate(rounded[:, :, :, ::-1], axis=3)[:, :, :, ::-1]
    return np.maximum.accumulate(rounded, axis=2)


def _rounded(values: Floats, rounding: np.ufunc, bits: int = _HAZARD_BITS) -> NDArray[np.float32]:
    fraction, exponent = np.frexp(np.maximum(values, HAZARD_FLOOR))
    scale = 2.0 ** (bits + 1)
    return np.ldexp(rounding(fraction * scale) / scale, exponent).astype(np.float32)
