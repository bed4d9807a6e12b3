"""Carrier sense at a user's device: `phymodel.NodeRadio`'s channel activity detection."""

import math
from collections.abc import Sequence

import numpy as np

from netsim._engine import draws
from netsim._engine.draws import derive, uniform
from netsim._engine.frame_log import at
from netsim._engine.records import Records, State
from netsim._reception import UPCHIRPS
from netsim._world.deployment import Deployment
from netsim._world.propagation import thermal_noise_dbm
from phymodel.gateway import SIGNAL, activity_chance
from phymodel.runtime.compiled import lean_kernel


class CarrierSense:
    """Keeps the present position of every device, and says what a device hears of the others."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self.x_m = deployment.devices["x_m"].to_numpy(copy=True)
        self.y_m = deployment.devices["y_m"].to_numpy(copy=True)
        self._signals, self._senders = np.zeros(0, SIGNAL), np.zeros(0, np.int64)
        self._tuning = np.zeros(1, SIGNAL)

    def is_busy(
        self,
        state: State,
        index: int,
        channels: Sequence[int],
        sf: int,
        noise_figure_db: float,
        now_s: float,
    ) -> bool:
        """Whether the device `index` now detects a frame of this SF on any of these channels."""
        if self._senders.size < state.frames.size:
            self._signals = np.zeros(state.frames.size, SIGNAL)
            self._senders = np.zeros(state.frames.size, np.int64)
        count = _list_on_air(
            state.status, state.frames, state.channels, index, now_s, self._signals, self._senders
        )
        if not count:
            return False
        signals, senders = self._signals[:count], self._senders[:count]
        here, there = (self.x_m[index], self.y_m[index]), (self.x_m[senders], self.y_m[senders])
        linker = self._deployment.linker
        signals["rssi_dbm"] -= linker.loss_between_db(index, *here, senders, *there)
        key = int(state.devices["key"][index])
        for channel in channels:
            mhz, khz = self._deployment.plan.channels[channel]
            self._tuning[["sf", "bandwidth_hz", "frequency_hz"]] = (sf, 1e3 * khz, 1e6 * mhz)
            floor_dbm = thermal_noise_dbm(1e3 * khz) + noise_figure_db
            if _detects_activity(self._tuning, floor_dbm, signals, key, now_s):
                return True
        return False


@lean_kernel
def _list_on_air(
    statuses: Records,
    frames: Records,
    channels: Records,
    listener: int,
    now_s: float,
    signals: Records,
    senders: Records,
) -> int:
    """List the other devices' frames that are on the air now, and return their count.

    Each gets a `SIGNAL` whose `rssi_dbm` is still the EIRP that it was sent with, and its device
    goes to `senders`.
    """
    status, count = statuses[0], 0
    for serial in range(status["next_frame"] - 1, status["first_frame"] - 1, -1):
        frame = at(frames, serial)
        if frame["start_s"] < now_s - status["longest_s"]:
            break
        if frame["start_s"] < now_s < frame["end_s"] and frame["device"] != listener:
            signal, channel = signals[count], channels[frame["channel"]]
            signal["start_s"], signal["end_s"] = frame["start_s"], frame["end_s"]
            signal["sf"], signal["symbol_s"] = frame["sf"], frame["symbol_s"]
            signal["frequency_hz"] = 1e6 * channel["frequency_mhz"]
            signal["bandwidth_hz"], signal["preamble"] = channel["bandwidth_hz"], UPCHIRPS
            signal["rssi_dbm"], senders[count] = frame["power_dbm"], frame["device"]
            count += 1
    return count


@lean_kernel
def _detects_activity(
    tunings: Records, floor_dbm: float, signals: Records, key: int, now_s: float
) -> bool:
    """Draw whether a radio with this tuning and noise floor detects one of the `signals`.

    The draw depends on the device's `key`, the channel and the time, so asking twice at one moment
    gives one answer.
    """
    tuning = tunings[0]
    channel_key = derive(derive(key, draws.CARRIER_SENSE), math.floor(tuning["frequency_hz"]))
    draw = uniform(channel_key, math.floor(now_s * tuning["bandwidth_hz"]))
    return draw < activity_chance(tuning, floor_dbm, signals, now_s)
