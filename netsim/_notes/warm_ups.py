"""How long each part of a network takes to settle, with a margin of about two.

The times are in seconds. The factors come from long runs, which test_settling.py holds them to.
"""

from typing import Any, NamedTuple

import numpy as np

from netsim._engine.budget import HOUR_S, SLOT_S
from netsim._engine.device.mac import MEAN_RETRY_WAIT_S
from netsim._engine.records import Record

BUDGETS_S = 6 * (HOUR_S + SLOT_S)
"""A budget that starts too full is spent in a burst, which echoes every hour."""

FULL_BUDGETS_S = 4 * BUDGETS_S
"""For the queue behind a budget that is all but used up."""

ADR_MESSAGES, SLOW_ADR_MESSAGES = 40, 1000
"""The latter where devices back off, or where ADR goes on meeting luckier fades."""

_CYCLES, _RELAXATIONS = 10, 4
_COMMANDS = 5  # For each device, with those that are wasted.
_HEAVIEST_LOAD = 0.9


class Pace(NamedTuple):
    """Of devices that follow `mac`: one's airtime and `frames` for each message, or arrays."""

    mac: Record
    airtime_s: Any
    frames: Any
    period_s: Any

    @property
    def duty(self) -> float:
        return float(self.mac["duty"].sum())

    @property
    def busy_s(self) -> Any:
        return self.frames * (self.airtime_s + self.mac["windows_s"] + MEAN_RETRY_WAIT_S)

    @property
    def cycle_s(self) -> Any:
        """The least time from message to message that a device can keep up."""
        return np.maximum(self.busy_s, self.frames * self.airtime_s / self.duty)

    @property
    def interval_s(self) -> Any:
        """From message to message. What falls due in a silence may be dropped."""
        if self.mac["drops"] and not self.mac["budget"]:
            return self.period_s + self.cycle_s
        return np.maximum(self.period_s, self.cycle_s)


def repeats_s(pace: Pace, load: Any) -> Any:
    """For repeats to pile up, and then the queue behind them, at this load."""
    load = np.minimum(load, _HEAVIEST_LOAD) * (not pace.mac["drops"])
    piling_s = _CYCLES * (pace.busy_s if pace.mac["budget"] else pace.cycle_s)
    return np.maximum(piling_s, _RELAXATIONS * pace.cycle_s * load / (1 - load) ** 2)


def adr_s(pace: Pace, messages: int, devices: float, command_s: float) -> Any:
    """A gateway has so many `devices`, and may send a command every `command_s`."""
    erlang = devices * pace.airtime_s * pace.frames / pace.interval_s / pace.mac["channels"]
    crowded = np.maximum(messages, ADR_MESSAGES * (1 + erlang))
    return crowded * pace.interval_s + _COMMANDS * devices * command_s


def downlinks_s(turn_s: Any, load: Any) -> Any:
    """For a queue that lets a message go every `turn_s`, by the relaxation time of M/M/1."""
    return _RELAXATIONS * turn_s / (1 - np.sqrt(load)) ** 2
