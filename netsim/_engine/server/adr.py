"""Adaptive data rate in the network server, by ChirpStack's rule.

docs/lorawan.md states the rule. The device's own back-off is in `device.mac`. A *setting* is any
record with an `sf`, a `power_dbm` and an `nb_trans`: a frame, a device or a command.
"""

import math

from netsim._engine.records import ADR_HISTORY, DELIVERED, POWER_STEP_DB, Record
from netsim._lorawan.regions import MAX_SF, NOMINAL_DB
from phymodel.runtime.compiled import inlined

_STEP_DB = 3.0  # The margin that pays for one step.
_MAX_NB_TRANS = 3


@inlined
def remember(frame: Record, session: Record) -> None:
    """Add a delivered frame to the history, unless its message is already there.

    A frame with another setting than the last clears the history.
    """
    if settings_differ(frame, session["setting"]):
        copy_setting(frame, session["setting"])
        session["history_count"] = 0
    if frame["earlier_outcome"] != DELIVERED or session["history_count"] == 0:
        slot = session["history_count"] % ADR_HISTORY
        session["history_db"][slot], session["counters"][slot] = frame["snr_db"], frame["message"]
        session["history_count"] += 1


@inlined
def decide(session: Record, device: Record, mac: Record, rules: Record) -> None:
    """Write the session's `command`: the setting that the device should use, by its history.

        steps = (best SNR in the history − nominal SNR of the SF − adr_margin_db) / 3 dB,

    rounded towards 0. Negative steps count only with a full history. The loss that sets NbTrans is
    the number of counters that a full history skips, over its length.
    """
    setting, command, count = session["setting"], session["command"], session["history_count"]
    best_db = -math.inf
    for slot in range(min(count, ADR_HISTORY)):
        best_db = max(best_db, session["history_db"][slot])
    steps = int((best_db - NOMINAL_DB[setting["sf"]] - rules["adr_margin_db"]) / _STEP_DB)
    if steps < 0 and count < ADR_HISTORY:
        steps = 0
    full_dbm = device["full_power_dbm"]
    power_index = int((full_dbm - setting["power_dbm"]) / POWER_STEP_DB + 0.5)
    max_power_index = int(max(full_dbm - rules["min_power_dbm"], 0.0) / POWER_STEP_DB)
    rate, max_rate = MAX_SF - setting["sf"], MAX_SF - mac["fastest_sf"]
    rate, power_index = take_steps(steps, rate, power_index, max_rate, max_power_index)
    command["sf"], command["power_dbm"] = MAX_SF - rate, full_dbm - POWER_STEP_DB * power_index
    if mac["adr_repeats"]:
        missing = 0
        if count >= ADR_HISTORY:
            newest = session["counters"][(count - 1) % ADR_HISTORY]
            oldest = session["counters"][count % ADR_HISTORY]
            missing = newest - oldest + 1 - ADR_HISTORY
        command["nb_trans"] = nb_trans_for(setting["nb_trans"], missing / ADR_HISTORY)


@inlined
def take_steps(
    steps: int, rate: int, power_index: int, max_rate: int, max_power_index: int
) -> tuple[int, int]:
    """Return the data rate and the power index after so many steps.

    Positive steps raise the data rate as far as it goes, and then the index, which lowers the
    power. Negative steps only lower the index.
    """
    rate_steps = max(min(steps, max_rate - rate), 0)
    return rate + rate_steps, max(min(power_index + steps - rate_steps, max_power_index), 0)


@inlined
def nb_trans_for(nb_trans: int, loss: float) -> int:
    """Return the next NbTrans, from the present one and the share of messages that were lost."""
    if loss < 0.05:
        nb_trans -= 1
    elif loss >= 0.3:
        nb_trans += 2
    elif loss >= 0.1:
        nb_trans += 1
    return max(min(nb_trans, _MAX_NB_TRANS), 1)


@inlined
def settings_differ(one: Record, other: Record) -> bool:
    """Whether two settings differ in SF, power or NbTrans."""
    return (
        one["sf"] != other["sf"]
        or one["power_dbm"] != other["power_dbm"]
        or one["nb_trans"] != other["nb_trans"]
    )


@inlined
def copy_setting(source: Record, target: Record) -> None:
    """Give `target` the SF, the power and the NbTrans of `source`."""
    target["sf"] = source["sf"]
    target["power_dbm"] = source["power_dbm"]
    target["nb_trans"] = source["nb_trans"]
