"""A device's rules: when a message falls due, when it may go, and on which channel.

They are compiled, and keep a device's state in one record, because a large run waits mostly for
memory: so an uplink touches little more than SimPy's own objects.
"""

import math
from typing import Any

from numpy.typing import NDArray

from netsim._engine.adr import ASK_FROM_FRAME, back_off
from netsim._engine.draws import derive, uniform
from netsim._engine.records import MAX_ATTEMPTS, NO_OUTCOME, REPLY, Record, Records
from phymodel.runtime.compiled import lean_kernel

# The counters under a frame's key go up from 0 for the gateways, and down for the device.
_CHANNEL_DRAW, _RETRY_DRAW = -1, -2
_RETRY_WAIT_S, _RETRY_SPREAD_S = 1.0, 2.0


@lean_kernel
def send_due(
    frames: Records, row: int, devices: Records, macs: Records, index: int, now_s: float
) -> float:
    """Send the message that is due, and give the wait until the next one can go."""
    send(frames, row, devices, macs, index, now_s, False)
    _next_arrival(devices[index], macs[devices[index]["group"]])
    return wait_for_due(devices, macs, index, now_s)


@lean_kernel
def wait_for_due(devices: Records, macs: Records, index: int, now_s: float) -> float:
    """The wait until the next message can go. Those that find the device busy may be dropped."""
    device = devices[index]
    mac = macs[device["group"]]
    while device["due_s"] < 0 or (mac["drops"] and device["due_s"] < device["free_s"]):
        device["dropped"] += mac["warmup_s"] <= device["due_s"] < mac["duration_s"]
        _next_arrival(device, mac)
    return max(max(device["due_s"], device["free_s"]) - now_s, 0.0)


@lean_kernel
def count_unsent(devices: Records, macs: Records, queued: NDArray[Any]) -> None:
    """Use up the messages that fell due in the measured time, as `dropped` or `queued`."""
    for index in range(devices.size):
        device = devices[index]
        mac = macs[device["group"]]
        while device["arrivals"] and device["due_s"] < mac["duration_s"]:
            if mac["drops"]:
                device["dropped"] += device["due_s"] >= mac["warmup_s"]
            else:
                queued[index] += 1
            _next_arrival(device, mac)


@lean_kernel
def send(
    frames: Records,
    row: int,
    devices: Records,
    macs: Records,
    index: int,
    now_s: float,
    retry: bool,
) -> None:
    """Log a new message's frame, or repeat the last, on a random channel that is open."""
    device = devices[index]
    mac = macs[device["group"]]
    if retry:
        device["attempt"] += 1
    else:
        device["message"], device["attempt"], device["outcome"] = device["messages"], 0, NO_OUTCOME
        device["messages"] += 1
        device["counted"] = mac["warmup_s"] <= now_s < mac["duration_s"]
        if mac["adr"]:
            back_off(device, mac)

    ready_s = max(now_s, device["free_s"])  # SimPy's sum of delays can fall short by a bit.
    band_free_s, bands = device["band_free_s"], mac["band"]
    open_channels = 0
    for choice in range(mac["channels"]):
        open_channels += band_free_s[bands[choice]] <= ready_s
    key = frame_key(device["key"], device["message"], device["attempt"])
    skip = int(uniform(key, _CHANNEL_DRAW) * open_channels)
    for choice in range(mac["channels"]):
        skip -= band_free_s[bands[choice]] <= ready_s
        if skip < 0:
            break

    airtime_s = mac["airtime_s"][device["sf"], device["payload_bytes"]]
    band_free_s[bands[choice]] = now_s + airtime_s * mac["stretch"][choice]
    allowed_s = math.inf
    for band in range(mac["bands"]):
        allowed_s = min(allowed_s, band_free_s[band])
    device["end_s"] = now_s + airtime_s
    device["closed_s"] = device["end_s"] + mac["windows_s"]
    device["free_s"] = max(allowed_s, device["closed_s"])
    device["retry_s"] = (
        device["closed_s"] + _RETRY_WAIT_S + _RETRY_SPREAD_S * uniform(key, _RETRY_DRAW)
    )
    device["replied"] = False

    frame = frames[row]
    frame["start_s"], frame["end_s"], frame["power_dbm"] = (
        now_s,
        device["end_s"],
        device["power_dbm"],
    )
    frame["device"], frame["message"], frame["attempt"] = (
        index,
        device["message"],
        device["attempt"],
    )
    frame["channel"], frame["sf"] = mac["channel"][choice], device["sf"]
    frame["payload_bytes"], frame["counted"] = device["payload_bytes"], device["counted"]
    frame["earlier"], frame["outcome"] = device["outcome"], NO_OUTCOME
    frame["request"] = REPLY if device["unanswered"] > ASK_FROM_FRAME else mac["request"]


@lean_kernel
def frame_key(device_key: int, message: int, attempt: int) -> int:
    """Under a device's key, frames count up from 0 and arrivals down from -1."""
    return derive(device_key, message * MAX_ATTEMPTS + attempt)


@lean_kernel
def _next_arrival(device: Record, mac: Record) -> None:
    number = device["arrivals"]
    device["arrivals"] += 1
    draw = uniform(device["key"], -2 - number)
    if mac["poisson"]:
        device["due_s"] = max(device["due_s"], 0.0) - mac["period_s"] * math.log(draw)
    else:
        # From one period back, since jitter can carry that message into the run.
        periods = number - 1 + uniform(device["key"], -1)
        device["due_s"] = periods * mac["period_s"] + draw * mac["jitter_s"]
