"""Run the steps of a build, from its plan to the table's file."""

from pathlib import Path
from typing import Any

import phymodel
from lut._batches import Checkpoints, checkpoints_beside
from lut._building import calibration, grids
from lut._building.plan import Plan
from phymodel._internals import RECEIVERS, SHIPPED_PATH, Axes, Contents, read_table, write_table
from phymodel.runtime.workers import Workers


def build(plan: Plan, path: Path, workers: Workers) -> None:
    """Compute a table and write it. A file at `path` stays until the new table is complete."""
    with checkpoints_beside(path, workers) as checkpoints:
        contents = _contents(plan, checkpoints)
        write_table(path, contents, [grids.fer_column(grid) for grid in contents.grids])


def _contents(plan: Plan, checkpoints: Checkpoints) -> Contents:
    """Compute the plan's grids, and either fit the collision rule or copy the shipped one."""
    to_compute = [
        axes
        for axes in plan.grids()
        if _is_the_papers_case(axes) or (plan.recalibrate and _serves_the_collision_rule(axes))
    ]
    tasks = grids.tasks_for(plan, to_compute)
    results = dict(zip(tasks, checkpoints.run("Grids", grids.compute, tasks), strict=True))
    finished = [grid for axes in to_compute for grid in grids.joined(plan, axes, results)]
    finished += [grids.noise_grid(axes) for axes in plan.grids() if axes.interferer == "none"]

    if plan.recalibrate:
        guess = dict.fromkeys(RECEIVERS, calibration.FIRST_GUESS)
        contents = Contents(tuple(finished), guess, _provenance(plan, "computed"))
        # The cases grow in number with --symbols, so that a rough build also has a quick fit.
        simulations = calibration.tasks_for(contents, plan.seed, plan.symbols // 2)
        counts = checkpoints.run("Calibration", calibration.simulate, simulations)
        return calibration.calibrated(contents, simulations, counts)

    shipped, identity = read_table(SHIPPED_PATH)
    finished += [
        grid
        for grid in shipped.grids
        if _serves_the_collision_rule(grid.axes)
        and grid.axes.sf in plan.sf
        and grid.axes.receiver in plan.receiver
    ]
    provenance = _provenance(plan, f"copied from the shipped tables {identity}")
    return Contents(tuple(finished), shipped.calibration, provenance)


def _is_the_papers_case(axes: Axes) -> bool:
    """Tell whether the grid is for an interferer that sends data at the wanted SF."""
    return axes.interferer == "data" and axes.interferer_sf == axes.sf


def _serves_the_collision_rule(axes: Axes) -> bool:
    """Tell whether it is a grid of preambles, other SFs or severities, which `fer` never reads."""
    return axes.interferer != "none" and not _is_the_papers_case(axes)


def _provenance(plan: Plan, collision_rule: str) -> dict[str, Any]:
    """Describe how the table was made, for its metadata and for `lut info`."""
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
        "collision_rule": collision_rule,
    }
