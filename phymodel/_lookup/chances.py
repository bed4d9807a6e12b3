"""The kernels through which Python reaches the collision rule."""

import numpy as np

from phymodel._checks import Floats, Integers
from phymodel._interferers import Collisions, Records
from phymodel._lookup.layout import Arrays
from phymodel._lookup.on_demand import OnDemand
from phymodel._lookup.stages import Room, make_room, stage_chance
from phymodel.runtime.compiled import lean_kernel


def stage_chances(
    arrays: Arrays, model: Records, stage: int, collisions: Collisions, stop_above: Floats
) -> Floats:
    """`stage_chance` for each frame. It changes `collisions` as `adapt` does."""
    room = make_room(arrays, np.diff(collisions.offsets).max(initial=0))
    chances, lookups = np.empty(stop_above.size), stop_above.size + collisions.interferers.size
    _fill.run_many(lookups, room, model, stage, (*collisions,), stop_above, chances)
    return chances


@OnDemand
@lean_kernel
def _fill(
    rule: int,
    room: Room,
    model: Records,
    stage: int,
    collisions: tuple[Records, Integers, Records],
    stop_above: Floats,
    chances: Floats,
) -> None:
    frames, offsets, interferers = collisions
    for i in range(frames.size):
        own = interferers[offsets[i] : offsets[i + 1]]
        chances[i] = stage_chance(rule, room, model[0], stage, frames[i], own, (0.0, stop_above[i]))
