"""The built-in processes: Poisson and periodic traffic."""

import itertools
import math
from collections.abc import Iterator

import simpy

from netsim._engine.device import Device, Steps
from netsim._engine.draws import uniform
from netsim._inputs.schema import Devices


def follow_schedule(device: Device) -> Steps:
    """Send each message when it falls due or, if the device is busy then, defer or drop it."""
    env, group, clock = device.env, device._mac.group, device._mac.clock
    drops, confirmed, timeout = group.when_busy == "drop", group.confirmed, simpy.Timeout
    now_s = 0.0
    for due_s in _arrivals(group, device._key):
        device._due_s = due_s
        while True:
            start_s = device._free_s
            if due_s >= start_s:
                start_s = due_s
            elif drops:
                device._dropped += clock.warmup_s <= due_s < clock.duration_s
                break
            yield timeout(env, start_s - now_s if start_s > now_s else 0.0)
            now_s = env.now
            if device._listening and device._listen() and device._free_s > start_s:
                continue  # A downlink is still coming in.
            device._emit(now_s, 0)
            if confirmed:
                device._due_s = math.nextafter(due_s, math.inf)
                yield from device._see_through(promptly=False)
                now_s = env.now
            break


def unsent(device: Device) -> tuple[int, int]:
    """At the end of the measured time, a scheduled device's dropped and still queued messages."""
    group, clock = device._mac.group, device._mac.clock
    if device._due_s >= clock.duration_s:
        return device._dropped, 0
    drops = group.when_busy == "drop"
    since_s = max(device._due_s, clock.warmup_s) if drops else device._due_s
    due = itertools.takewhile(clock.duration_s.__gt__, _arrivals(group, device._key))
    late = sum(due_s >= since_s for due_s in due)
    return (device._dropped + late, 0) if drops else (0, late)


def _arrivals(group: Devices, key: int) -> Iterator[float]:
    period_s, jitter_s, log = group.period_s, group.jitter_s, math.log
    if group.traffic == "poisson":
        due_s = 0.0
        for counter in itertools.count(-1, -1):
            due_s -= period_s * log(uniform(key, counter))
            yield due_s
    phase_s = period_s * uniform(key, -1)
    # From one period back, since jitter can carry that message into the run.
    for number in itertools.count(-1):
        due_s = phase_s + number * period_s
        if jitter_s:
            due_s += jitter_s * uniform(key, -3 - number)
        if due_s >= 0:
            yield due_s
