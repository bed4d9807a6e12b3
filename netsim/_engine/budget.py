"""The duty cycle as a budget of airtime over the last hour.

As in Semtech's SWL2001, airtime is summed in slots, and is free again an hour after its slot ends.
"""

import math

from netsim._engine.records import BUDGET_SLOTS, Record
from phymodel.runtime.compiled import subroutine

HOUR_S = 3600.0
SLOT_S = 60.0


@subroutine
def spend(budget: Record, start_s: float, end_s: float) -> None:
    slot = math.floor((end_s - budget["phase_s"]) / SLOT_S)
    for new in range(max(budget["slot"], slot - BUDGET_SLOTS), slot):
        budget["spent_s"][(new + 1) % BUDGET_SLOTS] = 0
    budget["slot"] = max(budget["slot"], slot)
    budget["spent_s"][budget["slot"] % BUDGET_SLOTS] += end_s - start_s


@subroutine
def earliest_start_s(budget: Record, duty: float, airtime_s: float) -> float:
    """From when such a frame may start. One that exceeds the whole budget needs an idle hour."""
    left_s = duty * HOUR_S - airtime_s
    for age in range(BUDGET_SLOTS):
        spent_s = budget["spent_s"][(budget["slot"] - age) % BUDGET_SLOTS]
        left_s -= spent_s
        if left_s < 0 < spent_s and duty < 1:
            return budget["phase_s"] + (budget["slot"] - age + 1) * SLOT_S + HOUR_S
    return -math.inf
