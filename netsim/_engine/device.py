"""A class A device: when it may transmit, on which channel, and what it does with a reply."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import simpy

from netsim._engine.adr import ASK_FROM_FRAME, back_off
from netsim._engine.air import ROW_BYTES, Air, write_row
from netsim._engine.draws import uniform
from netsim._engine.records import (
    DELIVERED,
    MAX_ATTEMPTS,
    NO_OUTCOME,
    NO_REPLY,
    RAW,
    REPLY,
    RX_DELAYS_S,
)
from netsim._engine.setup import empty_window_s
from netsim._world.deployment import Deployment

Steps = Generator[simpy.Event, Any, Any]

# Under a device's key, frames count up from 0 and arrivals down from -1.
_RETRY_WAITS = 1 << 60
_RETRY_WAIT_S = (1.0, 3.0)


@dataclass(slots=True)
class Clock:
    """Messages count if first sent from `warmup_s` until `duration_s`. `open` are being retried."""

    warmup_s: float
    duration_s: float
    open: int = 0


class Mac:
    """What the devices of one group share in one run."""

    def __init__(self, deployment: Deployment, name: str, air: Air, clock: Clock) -> None:
        settings, plan = deployment.settings, deployment.plan
        self.name, self.air, self.clock = name, air, clock
        self.group = settings.device_groups()[name]
        self.plan = plan.groups[name]
        self.adr = self.group.sf == "adr"
        self.request = REPLY if self.group.confirmed else NO_REPLY
        self.windows_s = RX_DELAYS_S[1] + empty_window_s(plan.region.rx2)
        self.max_power_dbm = plan.region.max_power_dbm
        # Each channel's index, its sub-band, and the time that a second on it closes that for.
        self.channels: list[tuple[int, int, float]] = []
        bands: dict[int | None, int] = {}
        for channel in self.plan.channels:
            band = (
                plan.region.sub_band(channel.frequency_mhz) if settings.radio.duty_cycle else None
            )
            stretch = 1.0 if band is None else 1 / plan.region.sub_bands[band].duty
            index = plan.channels.index(channel)
            self.channels.append((index, bands.setdefault(band, len(bands)), stretch))
        self.bands = len(bands)


class Device:
    """A device, as a user's process gets it.

    Attributes:
        env: The SimPy environment; its time is in seconds.
        index: Its row in the results' `devices`.
        x_m, y_m: Its position.
    """

    __slots__ = (
        "_band_free_s", "_counted", "_dropped", "_due_s", "_end_s", "_free_s", "_key",
        "_listening", "_mac", "_message", "_messages", "_outcome", "_payload_bytes", "_power_dbm",
        "_sf", "_turn", "_unanswered", "_waiting", "env", "index", "x_m", "y_m",
    )  # fmt: skip

    def __init__(
        self,
        env: simpy.Environment,
        mac: Mac,
        index: int,
        x_m: float,
        y_m: float,
        sf: int,
        key: int,
    ) -> None:
        self.env, self.index, self.x_m, self.y_m = env, index, x_m, y_m
        self._mac, self._key, self._sf, self._power_dbm = mac, key, sf, mac.group.power_dbm
        self._band_free_s = [0.0] * mac.bands
        self._free_s = self._end_s = self._due_s = 0.0
        self._messages = self._message = self._unanswered = self._dropped = self._waiting = 0
        self._payload_bytes = mac.group.payload_bytes
        self._outcome = NO_OUTCOME
        self._listening = self._counted = False
        self._turn: simpy.Resource | None = None

    @property
    def sf(self) -> int:
        return self._sf

    @property
    def power_dbm(self) -> float:
        return self._power_dbm

    @property
    def seed(self) -> int:
        """For a process's own random draws. It follows from the scenario's seed."""
        return self._key

    def send(self, payload_bytes: int | None = None) -> simpy.Process:
        """Send a message by the group's rules: duty cycle, receive windows, retries and ADR.

        Yield the result to wait until the last window has closed, and to learn whether the
        message was delivered. Messages queue in the order of the calls.
        """
        size = self._mac.group.payload_bytes if payload_bytes is None else payload_bytes
        self._mac.plan.airtime_s(self._sf, size)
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
        mac, now_s = self._mac, self.env.now
        frequencies = [channel.frequency_mhz for channel in mac.plan.channels]
        frequency = frequencies[0] if channel_mhz is None else round(channel_mhz, 6)
        if frequency not in frequencies:
            raise ValueError(f"channel_mhz must be one of {frequencies}, got {channel_mhz}")
        sf = self._sf if sf is None else sf
        size = mac.group.payload_bytes if payload_bytes is None else payload_bytes
        power_dbm = self._power_dbm if power_dbm is None else power_dbm
        if not -100 <= power_dbm <= mac.max_power_dbm:
            raise ValueError(f"power_dbm must be -100 to {mac.max_power_dbm}, got {power_dbm}")
        airtime_s = mac.plan.airtime_s(sf, size)
        air = mac.air
        if air.logged == air.capacity:
            air.make_room(now_s)
        write_row(
            air.buffer, air.logged * ROW_BYTES, now_s, now_s + airtime_s, power_dbm, self._messages,
            self.index, mac.channels[frequencies.index(frequency)][0], int(size), int(sf), 0,
            NO_OUTCOME, RAW, mac.clock.warmup_s <= now_s < mac.clock.duration_s, NO_OUTCOME,
        )  # fmt: skip
        air.logged += 1
        self._messages += 1
        return airtime_s

    def _emit(self, now_s: float, attempt: int) -> None:
        """Log a frame; attempt 0 begins a message. This is the hot path of every run."""
        mac = self._mac
        if not attempt:
            self._message = self._messages
            self._messages += 1
            self._outcome = NO_OUTCOME
            self._counted = mac.clock.warmup_s <= now_s < mac.clock.duration_s
        request = self._adapt(attempt) if mac.adr else mac.request

        channels, band_free_s = mac.channels, self._band_free_s
        if mac.bands > 1 and max(band_free_s) > now_s:
            ready_s = max(now_s, self._free_s)  # SimPy's sum of delays can fall short by a bit.
            channels = [channel for channel in channels if band_free_s[channel[1]] <= ready_s]
        choice = 0
        if len(channels) > 1:
            choice = int(uniform(self._key, self._message * MAX_ATTEMPTS + attempt) * len(channels))
        channel, band, stretch = channels[choice]

        airtime_s = mac.plan.airtimes_s[self._sf][self._payload_bytes]
        self._end_s = end_s = now_s + airtime_s
        band_free_s[band] = allowed_s = now_s + airtime_s * stretch
        if mac.bands > 1:
            allowed_s = min(band_free_s)
        closed_s = end_s + mac.windows_s
        self._free_s = allowed_s if allowed_s > closed_s else closed_s

        air = mac.air
        if air.logged == air.capacity:
            air.make_room(now_s)
        write_row(
            air.buffer, air.logged * ROW_BYTES, now_s, end_s, self._power_dbm, self._message,
            self.index, channel, self._payload_bytes, self._sf, attempt,
            self._outcome, request, self._counted, NO_OUTCOME,
        )  # fmt: skip
        air.logged += 1

    def _adapt(self, attempt: int) -> int:
        """Count a message towards the ADR back-off, and give what its frame asks for."""
        mac = self._mac
        self._listening = True
        if not attempt:
            self._sf, self._power_dbm = back_off(
                self._unanswered, self._sf, self._power_dbm, mac.plan.sfs[-1], mac.group.power_dbm
            )
            if self._payload_bytes != mac.group.payload_bytes:
                mac.plan.airtime_s(self._sf, self._payload_bytes)
            self._unanswered += 1
        return REPLY if self._unanswered > ASK_FROM_FRAME else mac.request

    def _listen(self) -> bool:
        """Take in what came of the last frame, once its windows have closed. True on a reply."""
        news = self._mac.air.feedback(self.index, self._end_s, self.env.now)
        outcome, replied, sf, power_dbm, until_s = news
        self._listening = False
        if self._outcome != DELIVERED:
            self._outcome = outcome
        if replied:
            self._sf, self._power_dbm, self._unanswered = sf, power_dbm, 0
            self._free_s = max(self._free_s, until_s)
        return replied

    def _see_through(self, promptly: bool) -> Steps:
        """Hear the reply to the message just begun, and repeat it as the group's rules say.

        Unless someone waits to hear `promptly`, it is soon enough when the device may next
        transmit, and that makes the batches larger.
        """
        mac = self._mac
        retries = mac.group.retries if mac.group.confirmed else 0
        mac.clock.open += self._counted
        for attempt in range(1, retries + 2):
            closed_s = self._end_s + mac.windows_s
            yield self._until(closed_s if promptly else self._free_s)
            if self._listen() or attempt > retries:
                break
            draw = uniform(self._key, _RETRY_WAITS + self._message * MAX_ATTEMPTS + attempt)
            wait_s = _RETRY_WAIT_S[0] + draw * (_RETRY_WAIT_S[1] - _RETRY_WAIT_S[0])
            yield self._until(max(closed_s + wait_s, self._free_s))
            self._emit(self.env.now, attempt)
        mac.clock.open -= self._counted
        self._free_s = max(self._free_s, self.env.now)

    def _send_in_turn(self, payload_bytes: int) -> Steps:
        self._turn = self._turn or simpy.Resource(self.env)
        self._waiting += 1
        with self._turn.request() as turn:
            yield turn
            yield self._until(self._free_s)
            self._waiting -= 1
            self._payload_bytes = payload_bytes
            self._emit(self.env.now, 0)
            yield from self._see_through(promptly=True)
        return self._outcome == DELIVERED

    def _until(self, time_s: float) -> simpy.Timeout:
        return self.env.timeout(max(time_s - self.env.now, 0.0))
