"""Adaptive data rate: ChirpStack's rule in the network server, and the device's back-off."""

import math

from netsim._engine.records import ADR_HISTORY, DELIVERED, POWER_STEP_DB, Record
from phymodel.runtime.compiled import inlined

ASK_FROM_FRAME = 64
_PATIENCE_FRAMES = 32
_STEP_DB = 3.0


@inlined
def command(frame: Record, session: Record, mac: Record, rules: Record) -> tuple[int, float]:
    """Note a delivered frame, and give the SF and power that its device should use."""
    if frame["sf"] != session["sf"] or frame["power_dbm"] != session["power_dbm"]:
        session["sf"], session["power_dbm"] = frame["sf"], frame["power_dbm"]
        session["heard"] = 0
    if frame["earlier"] != DELIVERED or session["heard"] == 0:
        session["history_db"][session["heard"] % ADR_HISTORY] = frame["snr_db"]
        session["heard"] += 1
    best_db = -math.inf
    for slot in range(min(session["heard"], ADR_HISTORY)):
        best_db = max(best_db, session["history_db"][slot])
    steps = int((best_db - rules["nominal_db"][frame["sf"]] - rules["adr_margin_db"]) / _STEP_DB)
    if steps < 0 and session["heard"] < ADR_HISTORY:
        steps = 0
    full_power_dbm = mac["full_power_dbm"]
    index = int((full_power_dbm - frame["power_dbm"]) / POWER_STEP_DB + 0.5)
    fastest = 12 - mac["fastest_sf"]
    rate, index = take_steps(steps, 12 - frame["sf"], index, fastest, mac["power_steps"])
    return 12 - rate, full_power_dbm - POWER_STEP_DB * index


@inlined
def take_steps(steps: int, rate: int, index: int, max_rate: int, max_index: int) -> tuple[int, int]:
    """Positive steps raise the data rate, then the power index. Negative ones lower the index."""
    faster = max(min(steps, max_rate - rate), 0)
    return rate + faster, max(min(index + steps - faster, max_index), 0)


@inlined
def back_off(device: Record, mac: Record) -> None:
    """Count a new message. With no downlink, go to full power, and then a rate down at a time."""
    overdue = device["unanswered"] - ASK_FROM_FRAME
    if overdue > 0 and overdue % _PATIENCE_FRAMES == 0:
        device["power_dbm"] = mac["full_power_dbm"]
        if overdue > _PATIENCE_FRAMES:
            device["sf"] = min(device["sf"] + 1, mac["slowest_sf"])
    device["unanswered"] += 1
