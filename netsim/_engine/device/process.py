"""A device, as a user's SimPy process drives it."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import simpy

from netsim._engine.device.carrier_sense import CarrierSense
from netsim._engine.device.mac import (
    ANY_CHANNEL,
    OWN_POWER,
    OWN_SF,
    SENT,
    repeats,
    send_message,
    send_raw,
)
from netsim._engine.device.traffic import is_measured
from netsim._engine.engine import Engine
from netsim._engine.frame_log import at
from netsim._engine.records import DELIVERED
from netsim._inputs.plan import GroupPlan, Plan
from netsim._inputs.receivers import check_sf
from netsim._inputs.schema import Devices

Steps = Generator[simpy.Event, Any, Any]

_MIN_POWER_DBM = -100

_ONE_CHANNEL = (
    "A process used transmit with no channel, so all of those frames were on the group's first "
    "channel, and past its duty cycle. For a fair comparison use send, which takes an SF, a power "
    "and a channel too, and hops as the built-in devices do."
)


class _Overrides(NamedTuple):
    """What one message is sent with in place of the device's own, as `send_message` takes it."""

    sf: int
    power_dbm: float
    choice: int


@dataclass(slots=True)
class GroupContext:
    """What the devices of a group share in one run."""

    env: simpy.Environment
    engine: Engine
    settings: Devices  # The group's keys in the scenario.
    plan: GroupPlan  # The group's channels and airtimes.
    network: Plan  # The region, and the channels of all groups.
    carrier_sense: CarrierSense
    notes: dict[str, None]  # The run's notes, as a set that keeps its order.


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
    """Return an event that happens at `time_s`, or at once if that has passed."""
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
    """The workings of a `Device`, kept apart so that no attribute of a process disturbs them."""

    def __init__(self, group: GroupContext, index: int) -> None:
        self._group, self._record = group, group.engine.state.devices[index]
        self.env, self.index, self._has_moved = group.env, index, False
        self._payload_bytes = int(self._record["payload_bytes"])
        self._radio = simpy.Resource(group.env)
        self.last: Message | None = None
        self._copy_settings()

    @property
    def x_m(self) -> float:
        return float(self._group.carrier_sense.x_m[self.index])

    @x_m.setter
    def x_m(self, x_m: float) -> None:
        self._group.carrier_sense.x_m[self.index] = _coordinate("x_m", x_m)
        self._has_moved = True

    @property
    def y_m(self) -> float:
        return float(self._group.carrier_sense.y_m[self.index])

    @y_m.setter
    def y_m(self, y_m: float) -> None:
        self._group.carrier_sense.y_m[self.index] = _coordinate("y_m", y_m)
        self._has_moved = True

    @property
    def sf(self) -> int:
        return self._sf

    @sf.setter
    def sf(self, sf: int) -> None:
        self._checked_airtime_s(sf, 0)
        self._group.engine.update_device(self.index, self.env.now)
        self._record["sf"] = self._sf = int(sf)

    @property
    def power_dbm(self) -> float:
        return self._power_dbm

    @power_dbm.setter
    def power_dbm(self, power_dbm: float) -> None:
        power_dbm = self._checked_dbm(power_dbm)
        self._group.engine.update_device(self.index, self.env.now)
        self._record["power_dbm"] = self._power_dbm = power_dbm

    def send(
        self,
        payload_bytes: int | None,
        sf: int | None,
        power_dbm: float | None,
        channel_mhz: float | None,
    ) -> simpy.Process:
        size = self._payload_bytes if payload_bytes is None else payload_bytes
        # Under ADR the SF may change before the message goes, so it must fit at the slowest.
        own_sf = int(self._record["slowest_sf"]) if self._group.settings.sf == "adr" else self._sf
        self._checked_airtime_s(own_sf if sf is None else sf, size)
        overrides = _Overrides(
            sf=OWN_SF if sf is None else int(sf),
            power_dbm=OWN_POWER if power_dbm is None else self._checked_dbm(power_dbm),
            choice=ANY_CHANNEL if channel_mhz is None else self._channel_choice(channel_mhz),
        )
        return self.env.process(self._send_message(int(size), overrides))

    def transmit(
        self,
        channel_mhz: float | None,
        sf: int | None,
        power_dbm: float | None,
        payload_bytes: int | None,
    ) -> float:
        group, now_s = self._group, float(self.env.now)
        channel = group.plan.channels[
            0 if channel_mhz is None else self._channel_choice(channel_mhz)
        ]
        if channel_mhz is None and len(group.plan.channels) > 1:
            group.notes[_ONE_CHANNEL] = None
        sf = self._sf if sf is None else sf
        size = self._payload_bytes if payload_bytes is None else payload_bytes
        power_dbm = self._power_dbm if power_dbm is None else self._checked_dbm(power_dbm)
        airtime_s = self._checked_airtime_s(sf, size)

        self._prepare_for_frame()
        state = group.engine.state
        frame = at(state.frames, state.status[0]["next_frame"])
        frame["start_s"], frame["end_s"], frame["power_dbm"] = now_s, now_s + airtime_s, power_dbm
        frame["channel"] = group.network.channels.index(channel)
        frame["sf"], frame["payload_bytes"] = sf, size
        send_raw(state, self.index)
        return airtime_s

    def channel_busy(self, channel_mhz: float | None, sf: int | None) -> bool:
        group = self._group
        sf = self._sf if sf is None else sf
        group.plan.airtime_s(sf, 0)  # This refuses an SF that the group may not use.
        sensed = group.plan.channels
        if channel_mhz is not None:
            sensed = (sensed[self._channel_choice(channel_mhz)],)
        channels = [group.network.channels.index(channel) for channel in sensed]
        figure_db, now_s = group.settings.noise_figure_db, float(self.env.now)
        state = group.engine.state
        return group.carrier_sense.is_busy(state, self.index, channels, sf, figure_db, now_s)

    def _channel_choice(self, channel_mhz: float) -> int:
        """Return the place of this frequency among the group's channels."""
        frequencies = [channel.frequency_mhz for channel in self._group.plan.channels]
        if not isinstance(channel_mhz, Real) or round(channel_mhz, 6) not in frequencies:
            raise ValueError(f"channel_mhz must be one of {frequencies}, got {channel_mhz!r}")
        return frequencies.index(round(channel_mhz, 6))

    def _checked_airtime_s(self, sf: int, payload_bytes: int) -> float:
        """Return a frame's airtime, or refuse it if the region or the gateways do not allow it."""
        airtime_s = self._group.plan.airtime_s(sf, payload_bytes)
        check_sf(self._group.engine.fleet, sf, "a process")
        return airtime_s

    def _checked_dbm(self, power_dbm: Any) -> float:
        max_dbm = self._group.network.region.max_power_dbm
        if not (isinstance(power_dbm, Real) and _MIN_POWER_DBM <= float(power_dbm) <= max_dbm):
            raise ValueError(f"power_dbm must be {_MIN_POWER_DBM} to {max_dbm}, got {power_dbm}")
        return float(power_dbm)

    def _send_message(self, payload_bytes: int, overrides: _Overrides) -> Steps:
        """Send one message after those before it, with its repeats; return whether it arrived."""
        env, engine, device, due_s = self.env, self._group.engine, self._record, self.env.now
        status, mac = engine.state.status[0], engine.state.macs[device["group"]]
        if is_measured(mac, due_s):
            device["fell_due"] += 1
        with self._radio.request() as turn:
            yield turn
            device["payload_bytes"], device["message_due_s"] = payload_bytes, due_s
            yield _until(env, device["windows_end_s"])
            yield from self._send_frame(overrides, retry=False)
            if device["counted"]:
                status["open_messages"] += 1
            while True:
                waited_until_s = None
                while waited_until_s != device["windows_end_s"]:  # A reply may outlast the windows.
                    waited_until_s = device["windows_end_s"]
                    yield _until(env, waited_until_s)
                    engine.update_device(self.index, env.now)
                if device["replied"] or device["attempt"] >= repeats(device, mac):
                    break
                yield _until(env, device["retry_s"])
                yield from self._send_frame(overrides, retry=True)
            if device["counted"]:
                status["open_messages"] -= 1
            self._copy_settings()
            delivered = bool(device["outcome"] == DELIVERED)
            self.last = Message(
                delivered=delivered,
                acknowledged=bool(device["replied"]),
                attempts=int(device["attempt"]) + 1,
                snr_db=float(device["snr_db"]) if delivered else math.nan,
                gateways=int(device["copies"]) if delivered else 0,
            )
        return delivered

    def _send_frame(self, overrides: _Overrides, *, retry: bool) -> Steps:
        """Send one frame as soon as the duty cycle allows."""
        engine, device = self._group.engine, self._record
        while True:
            # The device's SF may have been assigned since `send` checked that the payload fits.
            sf = int(device["sf"]) if overrides.sf == OWN_SF else overrides.sf
            self._group.plan.airtime_s(sf, int(device["payload_bytes"]))
            self._prepare_for_frame()
            now_s = float(self.env.now)
            try_again_s = send_message(engine.state, self.index, now_s, retry, *overrides)
            if try_again_s == SENT:
                return
            yield _until(self.env, try_again_s)

    def _prepare_for_frame(self) -> None:
        """Give the engine the device's new position, if any, and make space in its log."""
        if self._has_moved:
            self._group.engine.move(self.index, self.x_m, self.y_m, self.env.now)
            self._has_moved = False
        self._group.engine.make_space(self.index, self.env.now)

    def _copy_settings(self) -> None:
        """Copy the SF and the power that the process sees.

        A reply changes the record whenever the replay happens to reach it. A process that read the
        record itself would so depend on the size of a batch.
        """
        self._sf, self._power_dbm = int(self._record["sf"]), float(self._record["power_dbm"])
