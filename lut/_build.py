"""Run a plan and write its table."""

from pathlib import Path
from typing import Any

import numpy as np

import phymodel
from lut import _acquisition, _calibration, _grids, _parallel
from lut._checkpoints import Checkpoints, checkpoints_beside
from lut._plan import Plan
from phymodel._workshop import RECEIVERS, SHIPPED_PATH, Axes, Contents, read_table, write_table
from phymodel.runtime.workers import Workers


def build(plan: Plan, path: Path, workers: Workers) -> None:
    """Whatever is at `path` stays until the new table is whole."""
    with checkpoints_beside(path, workers) as checkpoints:
        contents = _contents(plan, checkpoints)
        write_table(path, contents, [_grids.fer_column(grid) for grid in contents.grids])


def measure(path: Path, trials: int, seed: int, workers: Workers) -> None:
    """Write the grids on finding frames, and what imperfect timing and phase cost."""
    with checkpoints_beside(path, workers) as checkpoints:
        tasks = _acquisition.tasks_for(trials, seed)
        results = checkpoints.run("Preambles", _acquisition.measure, tasks)
        grids = _acquisition.grids_of(tasks, results)
        streams = _parallel.loss_tasks(trials, seed)
        losses = checkpoints.run("Packets", _parallel.losses, streams)
        provenance = {"phymodel_version": phymodel.__version__, "trials": trials, "seed": seed}
        provenance["parallel_offsets"] = _parallel.offsets_of(streams, losses)
        no_rates = [np.full(grid.hazard.shape, np.nan, np.float32) for grid in grids]
        write_table(path, Contents(tuple(grids), {}, provenance), no_rates)


def _contents(plan: Plan, checkpoints: Checkpoints) -> Contents:
    computed = [
        axes for axes in plan.grids() if _is_main(axes) or (plan.recalibrate and _is_extra(axes))
    ]
    tasks = _grids.tasks_for(plan, computed)
    results = dict(zip(tasks, checkpoints.run("Grids", _grids.compute, tasks), strict=True))
    grids = [grid for axes in computed for grid in _grids.joined(plan, axes, results)]
    grids += [_grids.noise_grid(axes) for axes in plan.grids() if axes.interferer == "none"]

    if plan.recalibrate:
        guess = dict.fromkeys(RECEIVERS, _calibration.FIRST_GUESS)
        contents = Contents(tuple(grids), guess, _provenance(plan, "computed"))
        trials = _calibration.trials_for(contents, plan.seed, plan.symbols // 2)
        counts = checkpoints.run("Calibration", _calibration.simulate, trials)
        contents = _calibration.calibrated(contents, trials, counts)
    else:
        shipped, identity = read_table(SHIPPED_PATH)
        grids += [
            grid
            for grid in shipped.grids
            if _is_extra(grid.axes)
            and grid.axes.sf in plan.sf
            and grid.axes.receiver in plan.receiver
        ]
        provenance = _provenance(plan, f"copied from the shipped tables {identity}")
        contents = Contents(tuple(grids), shipped.calibration, provenance)
    return contents


def _is_main(axes: Axes) -> bool:
    return axes.interferer == "data" and axes.interferer_sf == axes.sf


def _is_extra(axes: Axes) -> bool:
    """A grid that only the collision rule reads: preambles, other SFs and severities."""
    return axes.interferer != "none" and not _is_main(axes)


def _provenance(plan: Plan, collisions: str) -> dict[str, Any]:
    method = plan.method
    parameters: dict[str, float] = {"offsets": plan.offsets, "symbols": plan.symbols}
    if method.name != "exact":
        parameters |= {"epsilon": method.epsilon, "rho": method.rho}
    if method.name == "approximation":
        parameters["k"] = method.k
    return {
        "phymodel_version": phymodel.__version__,
        "method": method.name,
        "parameters": parameters,
        "seed": plan.seed,
        "collision_rule": collisions,
    }
