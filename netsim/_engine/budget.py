"""The duty cycle as a budget of airtime over the last hour.

As in Semtech's SWL2001, airtime is summed in slots of a minute. A frame counts in the slot in which
it ends, and its airtime is free again an hour after the end of that slot.
"""

import math

from netsim._engine.records import BUDGET_SLOTS, Record
from phymodel.runtime.compiled import subroutine

HOUR_S = 3600.0
SLOT_S = 60.0


@subroutine
def spend(budget: Record, start_s: float, end_s: float) -> None:
    """Charge a frame to a `BUDGET`, after clearing the slots that have begun since the last."""
    slot = math.floor((end_s - budget["phase_s"]) / SLOT_S)
    for new_slot in range(max(budget["slot"], slot - BUDGET_SLOTS) + 1, slot + 1):
        budget["spent_s"][new_slot % BUDGET_SLOTS] = 0
    budget["slot"] = max(budget["slot"], slot)
    budget["spent_s"][budget["slot"] % BUDGET_SLOTS] += end_s - start_s


@subroutine
def earliest_start_s(budget: Record, duty: float, airtime_s: float) -> float:
    """Return from when a frame of this airtime fits in the share `duty` of an hour.

    Going back from the newest slot, the first that no longer fits beside the frame must expire. So
    a frame that exceeds the whole budget needs an idle hour.
    """
    left_s = duty * HOUR_S - airtime_s
    for age in range(BUDGET_SLOTS):
        spent_s = budget["spent_s"][(budget["slot"] - age) % BUDGET_SLOTS]
        left_s -= spent_s
        if left_s < 0 and spent_s > 0 and duty < 1:
            return budget["phase_s"] + (budget["slot"] - age + 1) * SLOT_S + HOUR_S
    return -math.inf
