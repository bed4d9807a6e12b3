"""When messages fall due: a device's own, and those that the application has for it."""

import math

from netsim._engine.draws import BEFORE_RUN, uniform
from netsim._engine.records import Record, Records
from phymodel.runtime.compiled import inlined, lean_kernel, subroutine


@inlined
def is_measured(mac: Record, time_s: float) -> bool:
    return mac["warmup_s"] <= time_s < mac["duration_s"]


@subroutine
def next_uplink(device: Record, mac: Record) -> None:
    """Arrivals count from 0 at the start of the run, and those before it are negative."""
    number = device["arrivals"]
    draw = uniform(device["key"], -2 - number if number >= 0 else BEFORE_RUN + number)
    if mac["poisson"]:
        device["due_s"] -= device["period_s"] * math.log(draw)
        if number < 0 <= device["due_s"]:  # The process has no memory, so it may start anew.
            number = 0
            device["due_s"] = -device["period_s"] * math.log(uniform(device["key"], -2 - number))
    else:
        # From one period back, since jitter can carry that message into the run.
        periods = number - 1 + uniform(device["key"], -1)
        device["due_s"] = periods * device["period_s"] + draw * mac["jitter_s"]
    device["arrivals"] = number + 1
    device["fell_due"] += is_measured(mac, device["due_s"])


@subroutine
def next_send_s(device: Record, mac: Record) -> float:
    """When the next message can go. Those that find the device busy may be dropped."""
    while mac["drops"] and device["due_s"] < device["free_s"]:
        device["dropped"] += is_measured(mac, device["due_s"])
        next_uplink(device, mac)
    return max(device["due_s"], device["free_s"])


@subroutine
def next_downlink(session: Record, mac: Record) -> None:
    session["arrivals"] += 1
    draw = uniform(session["key"], -session["arrivals"])
    session["due_s"] -= mac["downlink_period_s"] * math.log(draw)
    session["fell_due"] += is_measured(mac, session["due_s"])


@lean_kernel
def count_remaining_messages(devices: Records, sessions: Records, macs: Records) -> None:
    """Count the messages that fall due in what is left of the measured time."""
    for index in range(devices.size):
        device = devices[index]
        mac = macs[device["group"]]
        while device["due_s"] < mac["duration_s"]:
            device["dropped"] += mac["drops"] and device["due_s"] >= mac["warmup_s"]
            next_uplink(device, mac)
        while mac["served"] and sessions[index]["due_s"] < mac["duration_s"]:
            next_downlink(sessions[index], mac)
