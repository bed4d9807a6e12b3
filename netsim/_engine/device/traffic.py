"""When messages fall due: a device's own, and those that the application has for it.

No queue is stored. A record holds only the due time of its first unsent message, and the next is
drawn when that one goes. So a due time in the past stands for a whole queue.
"""

import math

from netsim._engine import draws
from netsim._engine.draws import uniform
from netsim._engine.records import Record, Records
from phymodel.runtime.compiled import inlined, lean_kernel, subroutine


@inlined
def is_measured(mac: Record, time_s: float) -> bool:
    """Whether this moment lies in the measured time."""
    return mac["warmup_s"] <= time_s < mac["duration_s"]


@subroutine
def next_uplink(device: Record, mac: Record) -> None:
    """Move the device's `due_s` on to its next message.

    Poisson traffic has exponential gaps. Periodic message n falls due at (n − 1 + φ) periods plus
    its jitter, where the device's phase φ is uniform from 0 to 1. The numbers n count from 0 at the
    start of the run, and are negative before it.
    """
    number = device["arrivals"]
    counter = draws.ARRIVALS - number if number >= 0 else draws.BEFORE_RUN + number
    draw = uniform(device["key"], counter)
    if mac["poisson"]:
        device["due_s"] -= device["period_s"] * math.log(draw)
        if number < 0 and device["due_s"] >= 0:
            # The process has no memory, so it may start anew at time 0. The run's own messages
            # then do not depend on how many came before it.
            number = 0
            device["due_s"] = -device["period_s"] * math.log(uniform(device["key"], draws.ARRIVALS))
    else:
        # Message 0 is one period back, since jitter can carry it into the run.
        periods = number - 1 + uniform(device["key"], draws.TRAFFIC_PHASE)
        device["due_s"] = periods * device["period_s"] + draw * mac["jitter_s"]
    device["arrivals"] = number + 1
    if is_measured(mac, device["due_s"]):
        device["fell_due"] += 1


@subroutine
def next_send_s(device: Record, mac: Record) -> float:
    """Return when the next message can go, after dropping any that the group's rule drops."""
    while mac["drops"] and device["due_s"] < device["free_s"]:
        if is_measured(mac, device["due_s"]):
            device["dropped"] += 1
        next_uplink(device, mac)
    return max(device["due_s"], device["free_s"])


@subroutine
def next_downlink(session: Record, mac: Record) -> None:
    """Move the session's `due_s` on to the application's next message, by an exponential gap."""
    session["arrivals"] += 1
    draw = uniform(session["key"], -session["arrivals"])
    session["due_s"] -= mac["downlink_period_s"] * math.log(draw)
    if is_measured(mac, session["due_s"]):
        session["fell_due"] += 1


@lean_kernel
def count_remaining_messages(devices: Records, sessions: Records, macs: Records) -> None:
    """Count the messages, up and down, that fell due in the measured time but are still unsent."""
    for index in range(devices.size):
        device = devices[index]
        mac = macs[device["group"]]
        while device["due_s"] < mac["duration_s"]:
            if mac["drops"] and is_measured(mac, device["due_s"]):
                device["dropped"] += 1
            next_uplink(device, mac)
        while mac["served"] and sessions[index]["due_s"] < mac["duration_s"]:
            next_downlink(sessions[index], mac)
