"""A device, as a user's SimPy process drives it."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import simpy

from netsim._engine.air import Air
from netsim._engine.device.mac import repeats, send_message, send_raw
from netsim._engine.device.traffic import is_measured
from netsim._engine.log import at
from netsim._engine.records import DELIVERED
from netsim._inputs.plan import GroupPlan, Plan
from netsim._inputs.schema import Devices

Steps = Generator[simpy.Event, Any, Any]


@dataclass(slots=True)
class Group:
    """What the devices of a group share in one run."""

    env: simpy.Environment
    air: Air
    settings: Devices
    plan: GroupPlan
    network: Plan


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
        self._group, self._state = group, group.air.state.devices[index]
        self.env, self.index, self.x_m, self.y_m = group.env, index, x_m, y_m
        self.seed = int(self._state["key"])
        self._payload_bytes = int(self._state["payload_bytes"])
        self._turn = simpy.Resource(group.env)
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
        size = self._payload_bytes if payload_bytes is None else payload_bytes
        plan.airtime_s(int(self._state["slowest_sf"]) if settings.sf == "adr" else self._sf, size)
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
        size = self._payload_bytes if payload_bytes is None else payload_bytes
        power_dbm = self._power_dbm if power_dbm is None else power_dbm
        most = group.network.region.max_power_dbm
        if not -100 <= power_dbm <= most:
            raise ValueError(f"power_dbm must be -100 to {most}, got {power_dbm}")
        airtime_s = group.plan.airtime_s(sf, size)

        group.air.make_room(self.index, now_s)
        state = group.air.state
        frame = at(state.frames, state.clock[0]["frames"])
        frame["start_s"], frame["end_s"], frame["power_dbm"] = now_s, now_s + airtime_s, power_dbm
        frame["channel"] = group.network.channels.index(channels[frequency])
        frame["sf"], frame["payload_bytes"] = sf, size
        send_raw(state, self.index)
        return airtime_s

    def _send_in_turn(self, payload_bytes: int) -> Steps:
        env, air, own, due_s = self.env, self._group.air, self._state, self.env.now
        clock, mac = air.state.clock[0], air.state.macs[own["group"]]
        own["fell_due"] += is_measured(mac, due_s)
        with self._turn.request() as turn:
            yield turn
            own["payload_bytes"], own["message_due_s"] = payload_bytes, due_s
            yield _until(env, own["free_s"])
            while not self._send(retry=False):
                yield _until(env, own["free_s"])
            clock["open_messages"] += own["counted"]
            while True:
                closed_s = None
                while closed_s != own["closed_s"]:  # A reply may outlast the windows.
                    closed_s = own["closed_s"]
                    yield _until(env, closed_s)
                    air.hear(self.index, env.now)
                if own["replied"] or own["attempt"] >= repeats(own, mac):
                    break
                yield _until(env, max(own["retry_s"], own["free_s"]))
                self._send(retry=True)
            clock["open_messages"] -= own["counted"]
            self._note_settings()
        return bool(own["outcome"] == DELIVERED)

    def _send(self, *, retry: bool) -> bool:
        self._group.air.make_room(self.index, self.env.now)
        return send_message(self._group.air.state, self.index, float(self.env.now), retry)

    def _note_settings(self) -> None:
        # Copies, because a reply changes the record whenever its batch happens to be resolved.
        self._sf, self._power_dbm = int(self._state["sf"]), float(self._state["power_dbm"])
