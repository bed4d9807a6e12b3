"""Adaptive data rate: ChirpStack's rule in the network server."""

import math

from netsim._engine.records import ADR_HISTORY, DELIVERED, POWER_STEP_DB, Record
from netsim._lorawan.regions import MAX_SF, NOMINAL_DB
from phymodel.runtime.compiled import inlined

_STEP_DB = 3.0


@inlined
def remember(frame: Record, session: Record) -> None:
    """Note a delivered frame. A change of its settings clears the history."""
    if differs(frame, session["setting"]):
        assign(session["setting"], frame)
        session["history_count"] = 0
    if frame["earlier_outcome"] != DELIVERED or session["history_count"] == 0:
        session["history_db"][session["history_count"] % ADR_HISTORY] = frame["snr_db"]
        session["counters"][session["history_count"] % ADR_HISTORY] = frame["message"]
        session["history_count"] += 1


@inlined
def decide(session: Record, device: Record, mac: Record, rules: Record) -> None:
    """Write the `command`: what the device should use, by the frames that are remembered."""
    now, command, heard = session["setting"], session["command"], session["history_count"]
    best_db = -math.inf
    for slot in range(min(heard, ADR_HISTORY)):
        best_db = max(best_db, session["history_db"][slot])
    steps = int((best_db - NOMINAL_DB[now["sf"]] - rules["adr_margin_db"]) / _STEP_DB)
    if steps < 0 and heard < ADR_HISTORY:
        steps = 0
    full_dbm = device["full_power_dbm"]
    index = int((full_dbm - now["power_dbm"]) / POWER_STEP_DB + 0.5)
    max_index = int(max(full_dbm - rules["min_power_dbm"], 0.0) / POWER_STEP_DB)
    rate, max_rate = MAX_SF - now["sf"], MAX_SF - mac["fastest_sf"]
    rate, index = take_steps(steps, rate, index, max_rate, max_index)
    command["sf"], command["power_dbm"] = MAX_SF - rate, full_dbm - POWER_STEP_DB * index
    if mac["adr_repeats"]:
        counters = session["counters"]
        spanned = counters[(heard - 1) % ADR_HISTORY] - counters[heard % ADR_HISTORY] + 1
        missing = spanned - ADR_HISTORY if heard >= ADR_HISTORY else 0
        command["nb_trans"] = nb_trans_for(now["nb_trans"], missing / ADR_HISTORY)


@inlined
def take_steps(steps: int, rate: int, index: int, max_rate: int, max_index: int) -> tuple[int, int]:
    """Positive steps raise the data rate, then the power index. Negative ones lower the index."""
    faster = max(min(steps, max_rate - rate), 0)
    return rate + faster, max(min(index + steps - faster, max_index), 0)


@inlined
def nb_trans_for(nb_trans: int, loss: float) -> int:
    """Under 5% of loss one fewer, from 10% one more, and from 30% all three."""
    change = -1 + (loss >= 0.05) + (loss >= 0.1) + (loss >= 0.3)
    return max(min(nb_trans + change, 3), 1)


@inlined
def differs(one: Record, other: Record) -> bool:
    same_power = one["power_dbm"] == other["power_dbm"]
    return not (one["sf"] == other["sf"] and same_power and one["nb_trans"] == other["nb_trans"])


@inlined
def assign(to: Record, source: Record) -> None:
    to["sf"], to["power_dbm"], to["nb_trans"] = (
        source["sf"],
        source["power_dbm"],
        source["nb_trans"],
    )
