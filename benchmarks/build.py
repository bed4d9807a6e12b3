"""Estimate the CPU time of a full `lut build` of SF7 to SF12, here and in an earlier checkout.

    python benchmarks/build.py EARLIER_CHECKOUT

The two checkouts take turns at a sample of each part of the work, and the sample's time is scaled
up to the whole part. Joining the results, fitting the constants and writing the file are left out.
"""

import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

PARTS = ("data", "preamble", "other SFs", "calibration")
SFS, SAMPLED_SFS = (7, 8, 9, 10, 11, 12), (7, 9, 12)
SAMPLED_CFO = 0.2
CALIBRATION_STRIDE = 25  # One task of so many is run.


def grid_tasks(part: str, sfs: tuple[int, ...]) -> list:
    """List the tasks of one part of a build, with the frame and the interferer both at `sfs`."""
    from lut._building import grids
    from lut._building.plan import Plan

    plan = Plan(sf=sfs)
    chosen = [
        axes
        for axes in plan.grids()
        if axes.interferer != "none"
        and axes.interferer_sf in sfs
        and part == (axes.interferer if axes.interferer_sf == axes.sf else "other SFs")
    ]
    return grids.tasks_for(plan, chosen)


def whole_time_s(part: str) -> float:
    """Time a sample of one part with the `lut` on the import path, and scale it to the whole."""
    from lut._building import calibration, grids
    from phymodel._internals import SHIPPED_PATH, read_table

    if part == "calibration":
        # Older checkouts have the second name.
        tasks_for = getattr(calibration, "tasks_for", None) or calibration.trials_for
        tasks = tasks_for(read_table(SHIPPED_PATH)[0], 0, 64)
        run, warm_up, sample = calibration.simulate, tasks[1], tasks[::CALIBRATION_STRIDE]
        share = len(sample) / len(tasks)
    else:
        tasks, sample = grid_tasks(part, SFS), grid_tasks(part, SAMPLED_SFS)
        if part != "other SFs":
            sample = [task for task in sample if task.cfo == SAMPLED_CFO]
        run, warm_up = grids.compute, replace(sample[0], offsets=8, symbols=8)
        share = sum(len(task.grids) for task in sample) / sum(len(task.grids) for task in tasks)
    run(warm_up)  # This compiles, and fills the caches that a worker keeps from task to task.
    start_s = time.process_time()
    for task in sample:
        run(task)
    return (time.process_time() - start_s) / share


def in_checkout(checkout: str, part: str) -> float:
    """Run `whole_time_s` in a process that imports the packages of that checkout."""
    paths = os.pathsep.join(filter(None, [checkout, os.environ.get("PYTHONPATH")]))
    command = [sys.executable, __file__, "--part", part]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths}))


def main(earlier: str) -> None:
    if not Path(earlier, "lut").is_dir():
        sys.exit(f"{earlier} is not a checkout of phymodel")
    print(f"{'CPU seconds':12}{'earlier':>9}{'this':>9}{'ratio':>7}")
    totals = [0.0, 0.0]
    for part in PARTS:
        old, new = (in_checkout(one, part) for one in (earlier, str(Path(__file__).parents[1])))
        totals = [totals[0] + old, totals[1] + new]
        print(f"{part:12}{old:9.0f}{new:9.0f}{new / old:7.2f}", flush=True)
    print(f"{'all':12}{totals[0]:9.0f}{totals[1]:9.0f}{totals[1] / totals[0]:7.2f}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--part", part]:
            print(whole_time_s(part))
        case [earlier]:
            main(earlier)
        case _:
            sys.exit(__doc__)
