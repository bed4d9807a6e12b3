"""A class A device as a SimPy process: the built-in traffic, and what a user's process can do."""

import functools
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from netsim._engine import mac
from netsim._engine.air import Air
from netsim._engine.mac import send, wait_for_due
from netsim._engine.records import DELIVERED, DEVICE, FRAME, MAC, NO_OUTCOME, RAW
from netsim._inputs.schema import Devices
from netsim._lorawan.plan import GroupPlan, Plan

Steps = Generator[simpy.Event, Any, Any]


@dataclass(slots=True)
class Group:
    """What the devices of a group share in one run. `open` counted messages await their end."""

    env: simpy.Environment
    air: Air
    settings: Devices
    plan: GroupPlan
    network: Plan
    open: int = 0


def follow_schedule(group: Group, index: int) -> Steps:
    """Send each message when it is due. This is the hot path of every run."""
    env, air, timeout = group.env, group.air, simpy.Timeout
    devices, macs, send_due = air.devices, air.macs, _direct_send_due()
    confirmed, adr = group.settings.confirmed, group.settings.sf == "adr"
    wait_s = wait_for_due(devices, macs, index, 0.0)
    while True:
        yield timeout(env, wait_s)
        now_s = env.now
        if adr and not confirmed:
            # A reply matters only now, and it may still be coming in.
            air.hear(index, now_s)
            if wait_s := wait_for_due(devices, macs, index, now_s):
                continue
        row = air.next_row(now_s)
        wait_s = send_due(air.frames, row, devices, macs, index, now_s)
        if confirmed:
            yield from _see_through(group, index, "free_s")
            wait_s = wait_for_due(devices, macs, index, env.now)


@functools.cache
def _direct_send_due() -> Callable[..., float]:
    """The compiled code itself: finding it by its arguments' types costs twice what it does."""
    dispatcher: Any = mac.send_due
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT, for debugging.
        return dispatcher
    frames, devices, macs = (np.zeros(1, dtype) for dtype in (FRAME, DEVICE, MAC))
    return dispatcher.compile(
        tuple(map(dispatcher.typeof_pyval, (frames, 0, devices, macs, 0, 0.0)))
    )


def _see_through(group: Group, index: int, hear_at: str) -> Steps:
    """Hear the reply to the message just begun, and repeat it as the group's rules say.

    Unless someone waits for the outcome at `closed_s`, it is soon enough to hear it at `free_s`,
    when the device may next transmit, and that makes the batches larger.
    """
    env, air = group.env, group.air
    state = air.devices[index]
    counted = bool(state["counted"])
    group.open += counted
    for retries_left in range(group.settings.retries if group.settings.confirmed else 0, -1, -1):
        yield _until(env, state[hear_at])
        air.hear(index, env.now)
        if state["replied"] or not retries_left:
            break
        yield _until(env, max(state["retry_s"], state["free_s"]))
        row = air.next_row(env.now)
        send(air.frames, row, air.devices, air.macs, index, env.now, True)
    group.open -= counted


def _until(env: simpy.Environment, time_s: float) -> simpy.Timeout:
    return env.timeout(max(float(time_s) - env.now, 0.0))


class Device:
    """A device, as a user's process gets it.

    Attributes:
        env: The SimPy environment; its time is in seconds.
        index: Its row in the results' `devices`.
        x_m, y_m: Its position.
        seed: For the process's own random draws. It follows from the scenario's seed.
    """

    def __init__(self, group: Group, index: int, x_m: float, y_m: float) -> None:
        self._group, self._state = group, group.air.devices[index]
        self.env, self.index, self.x_m, self.y_m = group.env, index, x_m, y_m
        self.seed = int(self._state["key"])
        self._turn = simpy.Resource(group.env)
        self._waiting = 0
        self._note_settings()

    @property
    def sf(self) -> int:
        return self._sf

    @property
    def power_dbm(self) -> float:
        return self._power_dbm

    def send(self, payload_bytes: int | None = None) -> simpy.Process:
        """Send a message by the group's rules: duty cycle, receive windows, retries and ADR.

        Yield the result to wait until the last window has closed, and to learn whether the
        message was delivered. Messages queue in the order of the calls.
        """
        settings, plan = self._group.settings, self._group.plan
        size = settings.payload_bytes if payload_bytes is None else payload_bytes
        plan.airtime_s(plan.sfs[-1] if settings.sf == "adr" else self._sf, size)
        return self.env.process(self._send_in_turn(int(size)))

    def transmit(
        self,
        *,
        channel_mhz: float | None = None,
        sf: int | None = None,
        power_dbm: float | None = None,
        payload_bytes: int | None = None,
    ) -> float:
        """Put one frame on the air now, past duty cycle and windows, and return its airtime in s.

        It counts as a message and gets no reply. The default channel is the group's first.
        """
        group, now_s = self._group, float(self.env.now)
        channels = {channel.frequency_mhz: channel for channel in group.plan.channels}
        frequency = next(iter(channels)) if channel_mhz is None else round(channel_mhz, 6)
        if frequency not in channels:
            raise ValueError(f"channel_mhz must be one of {list(channels)}, got {channel_mhz}")
        sf = self._sf if sf is None else sf
        size = group.settings.payload_bytes if payload_bytes is None else payload_bytes
        power_dbm = self._power_dbm if power_dbm is None else power_dbm
        most = group.network.region.max_power_dbm
        if not -100 <= power_dbm <= most:
            raise ValueError(f"power_dbm must be -100 to {most}, got {power_dbm}")
        airtime_s = group.plan.airtime_s(sf, size)

        row = group.air.next_row(now_s)
        frame, rules = group.air.frames[row], group.air.macs[self._state["group"]]
        frame["start_s"], frame["end_s"], frame["power_dbm"] = now_s, now_s + airtime_s, power_dbm
        frame["device"], frame["message"], frame["attempt"] = self.index, self._state["messages"], 0
        frame["channel"] = group.network.channels.index(channels[frequency])
        frame["sf"], frame["payload_bytes"], frame["request"] = sf, size, RAW
        frame["counted"] = rules["warmup_s"] <= now_s < rules["duration_s"]
        frame["earlier"] = frame["outcome"] = NO_OUTCOME
        self._state["messages"] += 1
        return airtime_s

    def _send_in_turn(self, payload_bytes: int) -> Steps:
        env, air = self.env, self._group.air
        self._waiting += 1
        with self._turn.request() as turn:
            yield turn
            yield _until(env, self._state["free_s"])
            self._waiting -= 1
            self._state["payload_bytes"] = payload_bytes
            row = air.next_row(env.now)
            send(air.frames, row, air.devices, air.macs, self.index, env.now, False)
            yield from _see_through(self._group, self.index, "closed_s")
            self._note_settings()
        return bool(self._state["outcome"] == DELIVERED)

    def _note_settings(self) -> None:
        # Copies, because a reply changes the record whenever its batch happens to be resolved.
        self._sf, self._power_dbm = int(self._state["sf"]), float(self._state["power_dbm"])
