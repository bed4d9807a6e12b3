"""Compute a plan's grids: split them into independent tasks, and join and round the results.

A grid's array has the axes `[phase error, carrier offset, length, SIR, SNR]`, where the length is
the number of symbols that the interferer covers.
"""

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

# Values are rounded to so many bits, so that they compress. A hazard is then within 0.1%. A
# severity only shapes a result, and the fer column is only for people to read.
_HAZARD_BITS, _SEVERITY_BITS, _FER_BITS = 9, 5, 7
_NUMERICAL_RISE = 0.004  # A smaller relative rise with the SNR comes from quadrature and rounding.
_SFS_PER_TASK = 4  # More would share more work, but each SF holds about 70 MB of ensembles.
_LENGTH_AXIS, _SIR_AXIS = 2, 3


@dataclass(frozen=True)
class GridTask:
    """Grids that have the same SIRs, and so share much of their work, at one carrier offset.

    Attributes:
        grids: Their axes.
        coded_lengths: The lengths of their severity grids. It is empty if they get none.
        cfo: The interferer's carrier offset λ, in bins.
        method, offsets, symbols, seed: As in the `Plan`.
    """

    grids: tuple[Axes, ...]
    coded_lengths: tuple[int, ...]
    cfo: float
    method: Method
    offsets: int
    symbols: int
    seed: int


def tasks_for(plan: Plan, grids: list[Axes]) -> list[GridTask]:
    """Group grids into tasks, with one task for each carrier offset of a group.

    A group of same-SF grids has either data or preambles, at a few SFs. A group of other-SF grids
    has both, at one pair of SFs.
    """
    groups: dict[tuple[str | int, int], list[Axes]] = defaultdict(list)
    for axes in grids:
        if axes.interferer_sf == axes.sf:
            groups[axes.interferer, plan.sf.index(axes.sf) // _SFS_PER_TASK].append(axes)
        else:
            groups[axes.sf, axes.interferer_sf].append(axes)
    sampling = (plan.method, plan.offsets, plan.symbols, plan.seed)
    tasks = [
        GridTask(tuple(group), plan.coded_lengths(group[0]), cfo, *sampling)
        for group in groups.values()
        for cfo in _computed_cfos(group[0])
    ]
    # The same-SF tasks are the long ones. They go first, so that the workers end together.
    return sorted(tasks, key=lambda task: task.grids[0].interferer_sf != task.grids[0].sf)


def compute(task: GridTask) -> dict[str, Floats]:
    """Compute the `added_hazards` of each of the task's grids, under its `name_of`."""
    same_sf = task.grids[0].interferer_sf == task.grids[0].sf
    # The paper's bound and approximation cover only data at the same SF.
    method = task.method.name if same_sf and task.grids[0].interferer == "data" else "exact"
    # Both receivers of a grid judge the same patterns, so those are drawn only once.
    ensembles = functools.cache(functools.partial(_ensembles, task))
    jobs_by_receiver = defaultdict(list)
    for axes in task.grids:
        preamble = axes.interferer == "preamble"
        phases = PREAMBLE_PHASES if preamble and same_sf and axes.receiver == "coherent" else 1
        patterns = ensembles(preamble, axes.sf, axes.interferer_sf)[axes.receiver]
        job = GridJob(patterns, axes, task.coded_lengths, phases, round(task.cfo * phases))
        jobs_by_receiver[axes.receiver].append(job)
    with threadpool_limits(1):  # Sums then round alike at any number of workers.
        return {
            name_of(job.axes): hazards
            for jobs in jobs_by_receiver.values()
            for job, hazards in zip(jobs, added_hazards(jobs, method), strict=True)
        }


def name_of(axes: Axes) -> str:
    """Name a grid, as a key to a task's results."""
    return f"{axes.receiver} SF{axes.sf} under SF{axes.interferer_sf} {axes.interferer}"


def _ensembles(task: GridTask, preamble: bool, sf: int, interferer_sf: int) -> dict[str, Ensemble]:
    """Draw one interferer's patterns, for each receiver. The task's other grids do not matter."""
    rng = np.random.default_rng([task.seed, preamble, sf, interferer_sf, round(task.cfo * 1e6)])
    if interferer_sf != sf:
        # Here a state holds only the fractions of τ and λ, so far fewer states are enough.
        states = max(task.offsets // 16, 4)
        symbols = task.symbols if preamble else 2 * task.symbols
        return ensemble.other_sf_ensembles(rng, 2**sf, 2**interferer_sf, states, symbols, preamble)
    if preamble:
        return ensemble.preamble_ensembles(rng, 2**sf, task.cfo, task.offsets // 2)
    return ensemble.data_ensembles(rng, 2**sf, task.cfo, task.offsets, task.symbols, task.method)


def joined(plan: Plan, axes: Axes, results: Mapping[GridTask, Mapping[str, Floats]]) -> list[Grid]:
    """Assemble a grid from the results of all tasks. Its severity grid follows, if it has one."""
    name = name_of(axes)
    by_cfo = {task.cfo: result[name] for task, result in results.items() if name in result}
    slices = [_average(axes, by_cfo) if cfo is None else by_cfo[cfo] for cfo in axes.lambda_cfo]
    uncoded, coded = np.split(np.stack(slices, axis=1), [len(axes.n_interfered)], _LENGTH_AXIS)
    grid = Grid(axes, _monotone(axes, uncoded))
    return [grid, _severity_grid(grid, coded)] if plan.coded_lengths(axes) else [grid]


def _severity_grid(grid: Grid, coded: Floats) -> Grid:
    """Solve for the severities, from a finished grid and the hazards of its coded lengths."""
    axes = severity_axes(grid.axes)
    phases = np.isin(grid.axes.phase_std_rad, axes.phase_std_rad)
    lengths = np.array(grid.axes.n_interfered, dtype=np.float64)
    uncoded = np.moveaxis(grid.hazard[phases].astype(np.float64), _LENGTH_AXIS, 0)
    by_length = [
        severities(lengths, uncoded, covered, coded[phases, :, place])
        for place, covered in enumerate(axes.n_interfered)
    ]
    return Grid(axes, _rounded(np.stack(by_length, _LENGTH_AXIS), np.rint, _SEVERITY_BITS))


def noise_grid(axes: Axes) -> Grid:
    """Make the grid of one symbol's hazard with no interferer."""
    return Grid(axes, np.maximum(_noise_hazard(axes), HAZARD_FLOOR).astype(np.float32))


def fer_column(grid: Grid) -> NDArray[np.float32]:
    """Compute the FER of a frame whose symbols are all interfered. A severity grid has none.

    With H the added hazard and h₀ a symbol's hazard in noise, it is 1 − exp(−H − F_I·h₀).
    """
    if grid.axes.is_severity:
        return np.full(grid.hazard.shape, np.nan, np.float32)
    lengths = np.array(grid.axes.n_interfered)[:, None, None]
    hazard = np.where(grid.hazard > HAZARD_FLOOR, grid.hazard, 0)
    return _rounded(-np.expm1(-hazard - lengths * _noise_hazard(grid.axes)), np.rint, _FER_BITS)


def _averaged_cfos(axes: Axes) -> list[float]:
    """List the carrier offsets, in bins, over which the average is taken.

    Error rates are even in the offset and have a period of one bin. So the trapezoid rule from 0 to
    0.5 is accurate with few nodes.
    """
    if axes.interferer_sf != axes.sf:
        return [0.0]  # Its ensemble draws the offsets itself.
    # Under a preamble, a node must advance ω by a whole number of its phases at each symbol.
    steps = PREAMBLE_PHASES if axes.interferer == "preamble" else 10
    return [node / steps for node in range(steps // 2 + 1)]


def _computed_cfos(axes: Axes) -> list[float]:
    """List the carrier offsets that a grid needs: its own nodes, and those of its average."""
    cfos = {cfo for cfo in axes.lambda_cfo if cfo is not None}
    if None in axes.lambda_cfo:
        cfos.update(_averaged_cfos(axes))
    return sorted(cfos)


def _average(axes: Axes, by_cfo: Mapping[float, Floats]) -> Floats:
    """Compute the hazards of a carrier offset that is uniform, but fixed over each frame."""
    cfos = _averaged_cfos(axes)
    weights = np.array([1.0 if cfo in (0, 0.5) else 2.0 for cfo in cfos])
    with threadpool_limits(1):
        return mean_hazard(np.stack([by_cfo[cfo] for cfo in cfos]), weights / weights.sum())


@functools.cache
def _noise_hazard(axes: Axes) -> Floats:
    """Compute one symbol's hazard in noise alone, −ln(1 − SER), to broadcast over the grid."""
    phases = np.array(axes.phase_std_rad).reshape(-1, 1, 1, 1, 1)
    ser = phymodel.awgn_ser(
        sf=axes.sf, snr_db=axes.snr_db, receiver=axes.receiver, phase_std_rad=phases
    )
    return -np.log1p(-ser)


def _monotone(axes: Axes, hazard: Floats) -> NDArray[np.float32]:
    """Round a grid's hazards, and take out the numerical noise that would break their order.

    Afterwards a hazard never rises with the SIR, and never falls with the length. Together with the
    noise's hazard it may rise with the SNR only under a stronger interferer, where noise can tip a
    lost decision back, and only by more than `_NUMERICAL_RISE`.
    """
    noise = _noise_hazard(axes) * np.array(axes.n_interfered)[:, None, None]
    rounded = _rounded(_falling_with_sir(hazard), np.rint)
    least_true_rise = np.where(np.array(axes.sir_db) >= 0, math.inf, 1 + _NUMERICAL_RISE)
    for snr in range(1, len(axes.snr_db)):
        before, here = rounded[..., snr - 1], rounded[..., snr]
        # At this ceiling, the total hazard would be the same as at the SNR before.
        ceiling = before + (noise[..., snr - 1] - noise[..., snr])
        ceiling = np.maximum(_rounded(ceiling, np.floor), before)
        is_spurious = (here > ceiling) & (here < ceiling * least_true_rise)
        rounded[..., snr] = np.where(is_spurious, ceiling, here)
    return np.maximum.accumulate(_falling_with_sir(rounded), _LENGTH_AXIS)


def _falling_with_sir(hazard: NDArray[np.floating]) -> NDArray[np.floating]:
    """Raise each hazard to the largest one at its own SIR or a higher."""
    return np.flip(np.maximum.accumulate(np.flip(hazard, _SIR_AXIS), _SIR_AXIS), _SIR_AXIS)


def _rounded(
    values: NDArray[np.floating], rounding: np.ufunc, bits: int = _HAZARD_BITS
) -> NDArray[np.float32]:
    """Round values to a mantissa of so many bits after the leading one, by `rint` or `floor`."""
    fraction, exponent = np.frexp(np.maximum(values, HAZARD_FLOOR))
    scale = 2.0 ** (bits + 1)
    return np.ldexp(rounding(fraction * scale) / scale, exponent).astype(np.float32)
