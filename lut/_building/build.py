"""Run a plan and write its table."""

from pathlib import Path
from typing import Any

import phymodel
from lut._building import calibration, grids
from lut._building.plan import Plan
from lut._checkpoints import Checkpoints, checkpoints_beside
from phymodel._internals import RECEIVERS, SHIPPED_PATH, Axes, Contents, read_table, write_table
from phymodel.runtime.workers import Workers


def build(plan: Plan, path: Path, workers: Workers) -> None:
    """Whatever is at `path` stays until the new table is whole."""
    with checkpoints_beside(path, workers) as checkpoints:
        contents = _contents(plan, checkpoints)
        write_table(path, contents, [grids.fer_column(grid) for grid in contents.grids])


def _contents(plan: Plan, checkpoints: Checkpoints) -> Contents:
    computed = [
        axes for axes in plan.grids() if _is_main(axes) or (plan.recalibrate and _is_extra(axes))
    ]
    tasks = grids.tasks_for(plan, computed)
    results = dict(zip(tasks, checkpoints.run("Grids", grids.compute, tasks), strict=True))
    made = [grid for axes in computed for grid in grids.joined(plan, axes, results)]
    made += [grids.noise_grid(axes) for axes in plan.grids() if axes.interferer == "none"]

    if plan.recalibrate:
        guess = dict.fromkeys(RECEIVERS, calibration.FIRST_GUESS)
        contents = Contents(tuple(made), guess, _provenance(plan, "computed"))
        trials = calibration.trials_for(contents, plan.seed, plan.symbols // 2)
        counts = checkpoints.run("Calibration", calibration.simulate, trials)
        contents = calibration.calibrated(contents, trials, counts)
    else:
        shipped, identity = read_table(SHIPPED_PATH)
        made += [
            grid
            for grid in shipped.grids
            if _is_extra(grid.axes)
            and grid.axes.sf in plan.sf
            and grid.axes.receiver in plan.receiver
        ]
        provenance = _provenance(plan, f"copied from the shipped tables {identity}")
        contents = Contents(tuple(made), shipped.calibration, provenance)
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
