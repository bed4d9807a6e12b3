"""A device, as a user's SimPy process drives it."""

from __future__ import annotations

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
from netsim._inputs.plan import GroupPlan, RadioPlan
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
    network: RadioPlan  # The region, and the channels of all groups.
    carrier_sense: CarrierSense
    notes: dict[str, None]  # The run's notes, as a set that keeps its order.


class Message(NamedTuple):
    """How a message went, as `Device.last` gives it.

    Attributes:
        delivered: Whether any gateway decoded it. A real device cannot know this.
        acknowledged: Whether the device got a downlink in reply.
        attempts: How many frames were sent for it.
        snr_db: The SNR of its first decoded frame at the best gateway, or NaN if it was lost.
        gateways: How many gateways decoded that frame, or 0 if it was lost.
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
    """One end device, as a user's SimPy process drives it.

    A process is a generator function that takes a `Device`, and is given in `Plugins.processes`.
    netsim makes the devices, and starts the process once for each. The process yields SimPy events,
    such as timeouts and the result of `send`.

    It may keep attributes of its own on the device, under any name but `x_m`, `y_m`, `sf` and
    `power_dbm`. The simulation neither reads nor changes them.

    Attributes:
        env: The SimPy environment. Its time is in seconds.
        index: The device's row in the results' table `devices`.
        seed: A seed for the process's own random draws. It follows from the scenario's seed.
        x_m, y_m: The device's position, in metres east and north.
        sf: Its spreading factor.
        power_dbm: Its EIRP in dBm, from −100 to the region's limit.
        last: How the last message went that `send` has finished, or None before the first. It
            has `delivered`, `acknowledged`, `attempts`, and the `snr_db` and the number of
            `gateways` of the first decoded frame.

    Source:
        Our own interface, in docs/own-rules.md.

    Example:
        >>> import netsim
        >>> def process(device):
        ...     for x_m in (1_000, 50_000):
        ...         device.x_m = x_m
        ...         yield device.send()
        ...         print(device.x_m, device.last.delivered)
        >>> cell = netsim.Scenario({"receivers": ["sx1301"], "devices.count": 1})
        >>> results = netsim.run(cell, plugins=netsim.Plugins(processes={"devices": process}))
        1000.0 True
        50000.0 False
    """

    def __init__(self, group: GroupContext, index: int) -> None:
        self.__node = _Node(group, index)  # Python mangles the name, so no user's can be the same.
        self.env, self.index = group.env, index
        self.seed = int(group.engine.state.devices[index]["key"])

    @property
    def x_m(self) -> float:
        """The position in metres east. An assigned one holds from the next frame."""
        return self.__node.x_m

    @x_m.setter
    def x_m(self, x_m: float) -> None:
        self.__node.x_m = x_m

    @property
    def y_m(self) -> float:
        """The position in metres north. An assigned one holds from the next frame."""
        return self.__node.y_m

    @y_m.setter
    def y_m(self, y_m: float) -> None:
        self.__node.y_m = y_m

    @property
    def sf(self) -> int:
        """The spreading factor. An assigned one holds from the next frame, until ADR changes it."""
        return self.__node.sf

    @sf.setter
    def sf(self, sf: int) -> None:
        self.__node.sf = sf

    @property
    def power_dbm(self) -> float:
        """The EIRP in dBm. An assigned one holds from the next frame, until ADR changes it."""
        return self.__node.power_dbm

    @power_dbm.setter
    def power_dbm(self, power_dbm: float) -> None:
        self.__node.power_dbm = power_dbm

    @property
    def last(self) -> Any:
        """How the last finished message went. A value assigned to it stays until it is deleted."""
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
        """Send a message by the group's rules: duty cycle, receive windows, repeats and ADR.

        The arguments hold for this message and its repeats alone. Messages queue in the order of
        the calls.

        Args:
            payload_bytes: The application's bytes, from 0 to the region's limit at the SF. The
                default is the scenario's.
            sf: A spreading factor that the region has, up to the group's `max_sf`. The default is
                the device's own.
            power_dbm: The EIRP in dBm, from −100 to the region's limit. The default is the
                device's own.
            channel_mhz: One of the group's channels, in MHz. By default each frame takes a random
                one that its duty cycle allows.

        Returns:
            A SimPy event. Yield it to wait until the last receive window has closed. Its value is
            whether the message was delivered, and `last` then says more.

        Raises:
            ValueError: If an argument is out of range, or no gateway receives the SF.

        Source:
            LoRaWAN's class A, as docs/lorawan.md describes it.

        Example:
            >>> import netsim
            >>> def process(device):
            ...     delivered = yield device.send(payload_bytes=20, sf=9)
            ...     print(delivered, round(device.env.now, 2))
            >>> cell = netsim.Scenario({"receivers": ["sx1301"], "devices.count": 1})
            >>> results = netsim.run(cell, plugins=netsim.Plugins(processes={"devices": process}))
            True 2.51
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
        """Put one frame on the air now, whatever the duty cycle and the receive windows say.

        The frame counts as a message, and gets no reply. The call does not wait for its end.

        Args:
            channel_mhz: One of the group's channels, in MHz. The default is its first.
            sf: The spreading factor, as in `send`.
            power_dbm: The EIRP in dBm, as in `send`.
            payload_bytes: The application's bytes, as in `send`.

        Returns:
            The frame's airtime in seconds.

        Raises:
            ValueError: If an argument is out of range, or no gateway receives the SF.

        Source:
            Our own interface, in docs/own-rules.md. The airtime is that of `phymodel.airtime`.

        Example:
            >>> import netsim
            >>> def process(device):
            ...     airtime_s = device.transmit(channel_mhz=868.1, sf=7, payload_bytes=9)
            ...     print(round(airtime_s, 4))
            ...     yield device.env.timeout(airtime_s)
            >>> cell = netsim.Scenario({"receivers": ["sx1301"], "devices.count": 1})
            >>> results = netsim.run(cell, plugins=netsim.Plugins(processes={"devices": process}))
            0.0566
        """
        return self.__node.transmit(channel_mhz, sf, power_dbm, payload_bytes)

    def channel_busy(self, channel_mhz: float | None = None, sf: int | None = None) -> bool:
        """Draw whether channel activity detection (CAD), here and now, finds another's frame.

        The other devices are heard over the path loss and the shadowing between the two, with no
        fading. Sensing takes no time and no energy.

        Args:
            channel_mhz: One of the group's channels, in MHz. By default all of them are tried.
            sf: The spreading factor to listen for. The default is the device's own.

        Returns:
            True if a frame is detected.

        Raises:
            ValueError: If the group has no such channel or SF.

        Source:
            The carrier sense of `phymodel.NodeRadio`, in docs/gateways.md.

        Example:
            >>> import netsim
            >>> def process(device):
            ...     device.x_m, device.y_m = 100 * device.index, 0
            ...     yield device.env.timeout(0.01 * device.index)
            ...     print(device.index, device.channel_busy())
            ...     yield device.send()
            >>> cell = netsim.Scenario({"receivers": ["sx1301"], "devices.count": 2})
            >>> results = netsim.run(cell, plugins=netsim.Plugins(processes={"devices": process}))
            0 False
            1 True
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
        check_sf(self._group.engine.receivers, sf, "a process")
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
