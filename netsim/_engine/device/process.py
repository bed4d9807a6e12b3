"""A device, as a user's SimPy process drives it."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import simpy

from netsim._engine.device.carrier_sense import CarrierSense
from netsim._engine.device.mac import ANY_CHANNEL, repeats, send_message, send_raw
from netsim._engine.device.traffic import is_measured
from netsim._engine.engine import Engine
from netsim._engine.frame_log import at
from netsim._engine.records import DELIVERED
from netsim._inputs.plan import GroupPlan, Plan
from netsim._inputs.receivers import check_sf
from netsim._inputs.schema import Devices

Steps = Generator[simpy.Event, Any, Any]
_Overrides = tuple[int, float, int]
"""A message's own SF, power and channel, as `send_message` takes them."""

_ONE_CHANNEL = (
    "A process used transmit with no channel, so all of those frames were on the group's first "
    "channel, and past its duty cycle. For a fair comparison use send, which takes an SF, a power "
    "and a channel too, and hops as the built-in devices do."
)


@dataclass(slots=True)
class GroupContext:
    """What the devices of a group share in one run."""

    env: simpy.Environment
    engine: Engine
    settings: Devices
    plan: GroupPlan
    network: Plan
    carrier_sense: CarrierSense
    notes: dict[str, None]


class Message(NamedTuple):
    """How a message went.

    Attributes:
        delivered: Whether a gateway decoded it. A real device knows only the next.
        acknowledged: Whether the device got a downlink in reply.
        attempts: Its frames.
        snr_db, gateways: Of its first frame to be decoded: the SNR at the best gateway, and how
            many decoded it. They are NaN and 0 if none was.
    """

    delivered: bool
    acknowledged: bool
    attempts: int
    snr_db: float
    gateways: int


def _until(env: simpy.Environment, time_s: float) -> simpy.Timeout:
    return env.timeout(max(float(time_s) - env.now, 0.0))


def _coordinate(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number, got {value!r:.30}")
    return float(value)


class Device:
    """A device, as a user's process gets it.

    The process may keep attributes of its own on it, under any name but those of its place and
    settings. The simulation neither reads nor changes them.

    Attributes:
        env: The SimPy environment; its time is in seconds.
        index: Its row in the results' `devices`.
        x_m, y_m, sf, power_dbm: Its place and settings. Assigned, they hold from its next frame.
        seed: For the process's own random draws. It follows from the scenario's seed.
        last: The last `Message` that `send` has finished, or None. If the process assigns
            `last`, it keeps that value until the process deletes it.
    """

    def __init__(self, group: GroupContext, index: int) -> None:
        self.__node = _Node(group, index)  # Python mangles the name, so no user's can be the same.
        self.env, self.index = group.env, index
        self.seed = int(group.engine.state.devices[index]["key"])

    @property
    def x_m(self) -> float:
        return self.__node.x_m

    @x_m.setter
    def x_m(self, x_m: float) -> None:
        self.__node.x_m = x_m

    @property
    def y_m(self) -> float:
        return self.__node.y_m

    @y_m.setter
    def y_m(self, y_m: float) -> None:
        self.__node.y_m = y_m

    @property
    def sf(self) -> int:
        return self.__node.sf

    @sf.setter
    def sf(self, sf: int) -> None:
        self.__node.sf = sf

    @property
    def power_dbm(self) -> float:
        return self.__node.power_dbm

    @power_dbm.setter
    def power_dbm(self, power_dbm: float) -> None:
        self.__node.power_dbm = power_dbm

    @property
    def last(self) -> Any:
        return vars(self).get("last", self.__node.last)

    @last.setter
    def last(self, value: Any) -> None:
        vars(self)["last"] = value

    @last.deleter
    def last(self) -> None:
        vars(self).pop("last", None)

    def send(
        self,
        payload_bytes: int | None = None,
        sf: int | None = None,
        power_dbm: float | None = None,
        channel_mhz: float | None = None,
    ) -> simpy.Process:
        """Send a message by the group's rules: duty cycle, receive windows, retries and ADR.

        The arguments hold for this message alone, and its repeats. Yield the result to wait until
        the last window has closed, and to learn whether the message was delivered. Messages queue
        in the order of the calls.
        """
        return self.__node.send(payload_bytes, sf, power_dbm, channel_mhz)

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
        return self.__node.transmit(channel_mhz, sf, power_dbm, payload_bytes)

    def channel_busy(self, channel_mhz: float | None = None, sf: int | None = None) -> bool:
        """Whether channel activity detection, here and now, finds another device's frame.

        With no channel it tries all of the group's, and with no SF it takes the device's own.
        """
        return self.__node.channel_busy(channel_mhz, sf)


class _Node:
    """The state and the workings of a `Device`, apart from the object that a process writes on."""

    def __init__(self, group: GroupContext, index: int) -> None:
        self._group, self._state = group, group.engine.state.devices[index]
        self.env, self.index, self._has_moved = group.env, index, False
        self._payload_bytes = int(self._state["payload_bytes"])
        self._turn = simpy.Resource(group.env)
        self.last: Message | None = None
        self._note_settings()

    @property
    def x_m(self) -> float:
        return float(self._group.carrier_sense.x_m[self.index])

    @x_m.setter
    def x_m(self, x_m: float) -> None:
        self._group.carrier_sense.x_m[self.index], self._has_moved = _coordinate("x_m", x_m), True

    @property
    def y_m(self) -> float:
        return float(self._group.carrier_sense.y_m[self.index])

    @y_m.setter
    def y_m(self, y_m: float) -> None:
        self._group.carrier_sense.y_m[self.index], self._has_moved = _coordinate("y_m", y_m), True

    @property
    def sf(self) -> int:
        return self._sf

    @sf.setter
    def sf(self, sf: int) -> None:
        self._checked_airtime_s(sf, 0)
        self._group.engine.update_device(self.index, self.env.now)
        self._state["sf"] = self._sf = int(sf)

    @property
    def power_dbm(self) -> float:
        return self._power_dbm

    @power_dbm.setter
    def power_dbm(self, power_dbm: float) -> None:
        power_dbm = self._checked_dbm(power_dbm)
        self._group.engine.update_device(self.index, self.env.now)
        self._state["power_dbm"] = self._power_dbm = power_dbm

    def send(
        self,
        payload_bytes: int | None,
        sf: int | None,
        power_dbm: float | None,
        channel_mhz: float | None,
    ) -> simpy.Process:
        size = self._payload_bytes if payload_bytes is None else payload_bytes
        own_sf = int(self._state["slowest_sf"]) if self._group.settings.sf == "adr" else self._sf
        self._checked_airtime_s(own_sf if sf is None else sf, size)
        overrides = (
            int(sf or 0),
            math.nan if power_dbm is None else self._checked_dbm(power_dbm),
            ANY_CHANNEL if channel_mhz is None else self._choice(channel_mhz),
        )
        return self.env.process(self._send_in_turn(int(size), overrides))

    def transmit(
        self,
        channel_mhz: float | None,
        sf: int | None,
        power_dbm: float | None,
        payload_bytes: int | None,
    ) -> float:
        group, now_s = self._group, float(self.env.now)
        channel = group.plan.channels[0 if channel_mhz is None else self._choice(channel_mhz)]
        if channel_mhz is None and len(group.plan.channels) > 1:
            group.notes[_ONE_CHANNEL] = None
        sf = self._sf if sf is None else sf
        size = self._payload_bytes if payload_bytes is None else payload_bytes
        power_dbm = self._power_dbm if power_dbm is None else self._checked_dbm(power_dbm)
        airtime_s = self._checked_airtime_s(sf, size)

        self._get_ready()
        state = group.engine.state
        frame = at(state.frames, state.status[0]["next_frame"])
        frame["start_s"], frame["end_s"], frame["power_dbm"] = now_s, now_s + airtime_s, power_dbm
        frame["channel"] = group.network.channels.index(channel)
        frame["sf"], frame["payload_bytes"] = sf, size
        send_raw(state, self.index)
        return airtime_s

    def channel_busy(self, channel_mhz: float | None, sf: int | None) -> bool:
        group, sf = self._group, self._sf if sf is None else sf
        group.plan.airtime_s(sf, 0)
        own = group.plan.channels
        own = own if channel_mhz is None else (own[self._choice(channel_mhz)],)
        channels = [group.network.channels.index(channel) for channel in own]
        figure_db, now_s = group.settings.noise_figure_db, float(self.env.now)
        return group.carrier_sense.is_busy(
            group.engine.state, self.index, channels, sf, figure_db, now_s
        )

    def _choice(self, channel_mhz: float) -> int:
        frequencies = [channel.frequency_mhz for channel in self._group.plan.channels]
        if not isinstance(channel_mhz, Real) or round(channel_mhz, 6) not in frequencies:
            raise ValueError(f"channel_mhz must be one of {frequencies}, got {channel_mhz!r}")
        return frequencies.index(round(channel_mhz, 6))

    def _checked_airtime_s(self, sf: int, payload_bytes: int) -> float:
        """Of a frame that the region allows, and that the gateways' receivers take."""
        airtime_s = self._group.plan.airtime_s(sf, payload_bytes)
        check_sf(self._group.engine.fleet, sf, "a process")
        return airtime_s

    def _checked_dbm(self, power_dbm: Any) -> float:
        most = self._group.network.region.max_power_dbm
        if not (isinstance(power_dbm, Real) and -100 <= float(power_dbm) <= most):
            raise ValueError(f"power_dbm must be -100 to {most}, got {power_dbm}")
        return float(power_dbm)

    def _send_in_turn(self, payload_bytes: int, overrides: _Overrides) -> Steps:
        env, engine, own, due_s = self.env, self._group.engine, self._state, self.env.now
        status, mac = engine.state.status[0], engine.state.macs[own["group"]]
        own["fell_due"] += is_measured(mac, due_s)
        with self._turn.request() as turn:
            yield turn
            own["payload_bytes"], own["message_due_s"] = payload_bytes, due_s
            yield _until(env, own["windows_end_s"])
            yield from self._send(overrides, retry=False)
            status["open_messages"] += own["counted"]
            while True:
                windows_end_s = None
                while windows_end_s != own["windows_end_s"]:  # A reply may outlast the windows.
                    windows_end_s = own["windows_end_s"]
                    yield _until(env, windows_end_s)
                    engine.update_device(self.index, env.now)
                if own["replied"] or own["attempt"] >= repeats(own, mac):
                    break
                yield _until(env, own["retry_s"])
                yield from self._send(overrides, retry=True)
            status["open_messages"] -= own["counted"]
            self._note_settings()
            delivered = bool(own["outcome"] == DELIVERED)
            heard = (float(own["snr_db"]), int(own["copies"])) if delivered else (math.nan, 0)
            self.last = Message(delivered, bool(own["replied"]), int(own["attempt"]) + 1, *heard)
        return delivered

    def _send(self, overrides: _Overrides, *, retry: bool) -> Steps:
        engine, own = self._group.engine, self._state
        while True:
            # Its SF may have been assigned since the message was taken.
            self._group.plan.airtime_s(overrides[0] or int(own["sf"]), int(own["payload_bytes"]))
            self._get_ready()
            open_s = send_message(engine.state, self.index, float(self.env.now), retry, *overrides)
            if open_s == -math.inf:
                return
            yield _until(self.env, open_s)

    def _get_ready(self) -> None:
        """For a frame, now."""
        if self._has_moved:
            self._group.engine.move(self.index, self.x_m, self.y_m, self.env.now)
            self._has_moved = False
        self._group.engine.make_space(self.index, self.env.now)

    def _note_settings(self) -> None:
        # Copies, because a reply changes the record whenever its batch happens to be resolved.
        self._sf, self._power_dbm = int(self._state["sf"]), float(self._state["power_dbm"])
