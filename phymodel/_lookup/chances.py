"""The kernels through which Python reaches the collision rule."""

import numpy as np

from phymodel._checks import Floats, Integers
from phymodel._interferers import FRAME, INTERFERER, Collisions, Records
from phymodel._lookup.background import SOURCE
from phymodel._lookup.collision import WORKSPACE_SHAPE
from phymodel._lookup.layout import Arrays
from phymodel._lookup.on_demand import OnDemand
from phymodel._lookup.stages import WHOLE, Workspace, make_workspace, stage_chance
from phymodel.runtime.compiled import kernel, lean_kernel


def stage_chances(
    arrays: Arrays, model: Records, stage: int, collisions: Collisions, stop_above: Floats
) -> Floats:
    """`stage_chance` for each frame. It changes `collisions` as `adapt` does."""
    workspace = make_workspace(arrays, np.diff(collisions.offsets).max(initial=0))
    chances, lookups = np.empty(stop_above.size), stop_above.size + collisions.interferers.size
    _fill.run_many(lookups, workspace, model, stage, (*collisions,), stop_above, chances)
    return chances


@OnDemand
@lean_kernel
def _fill(
    rule: int,
    workspace: Workspace,
    model: Records,
    stage: int,
    collisions: tuple[Records, Integers, Records],
    stop_above: Floats,
    chances: Floats,
) -> None:
    frames, offsets, interferers = collisions
    for i in range(frames.size):
        own = interferers[offsets[i] : offsets[i + 1]]
        chances[i] = stage_chance(
            rule, workspace, model[0], stage, frames[i], own, (0.0, stop_above[i])
        )


@OnDemand
@kernel
def one_chance(
    rule: int,
    arrays: Arrays,
    model: Records,
    frame: bytes,
    snr_db: float,
    phase_std_rad: float,
    interferers: bytes,
) -> float:
    """The chance that one `FRAME` is lost under these `packed` interferers."""
    frames, met = np.frombuffer(frame, FRAME).copy(), np.frombuffer(interferers, INTERFERER).copy()
    wanted = frames[0]
    wanted["snr_db"], wanted["phase_std_rad"] = snr_db, phase_std_rad
    for one in met:
        one["sf"] = one["sf"] or wanted["sf"]
    rows = np.zeros((WORKSPACE_SHAPE[0], int(wanted["n_symbols"])))
    workspace = (arrays, np.empty(met.size, SOURCE), rows)
    chance = stage_chance(rule, workspace, model[0], WHOLE, wanted, met, (0.0, 1.0))
    return chance if frames.size else np.nan  # A record does not keep its array alive; this does.
