"""What each device of a log sends: its SF, bandwidth, payload, period and channels."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._inputs.schema import MAX_PERIOD_S, Devices
from netsim._logs import Log

_RECENT_FRAMES = 100
_LEAST_PERIOD_S = 0.01


class DeviceProfiles(NamedTuple):
    """The traffic of a log's devices.

    Attributes:
        table: A row for each device, with its name as `device`, its `sf`, `bandwidth_khz`,
            `payload_bytes` and `period_s`, and the numbers of frames `sent` and `logged`.
        channels_mhz: The log's frequencies in ascending order, of shape (channels,). If some frames
            have no frequency, they share a last channel of NaN.
        uses: Whether a device was ever heard on a channel, of shape (devices, channels).
        channel: Each frame's index into `channels_mhz`, of shape (frames,).
    """

    table: pd.DataFrame
    channels_mhz: NDArray[np.float64]
    uses: NDArray[np.bool_]
    channel: NDArray[np.intp]


def at_one_bandwidth(log: Log) -> Log:
    """Keep only the frames at each device's usual bandwidth, as a simulated device has one."""
    frames, receptions = log.frames, log.receptions
    usual_khz = _commonest(frames, "bandwidth_khz")
    kept = frames["bandwidth_khz"].to_numpy() == usual_khz[frames["device"]]
    if kept.all():
        return log
    frames = frames[kept].reset_index(drop=True)
    # A device's first frame may have changed, and its counter's run starts there.
    frames.loc[~frames["device"].duplicated(), ["missed", "elapsed_s"]] = 0, np.nan
    receptions = receptions[kept[receptions["frame"]]].reset_index(drop=True)
    receptions["frame"] = (kept.cumsum() - 1)[receptions["frame"]]
    skipped = log.skipped | {"frames not at their device's usual bandwidth": int((~kept).sum())}
    return dataclasses.replace(log, frames=frames, receptions=receptions, skipped=skipped)


def _commonest(frames: pd.DataFrame, column: str) -> NDArray[np.int64]:
    """Each device's most frequent value of a column, of shape (devices,)."""
    counts = frames.groupby(["device", column]).size().sort_values(kind="stable").reset_index()
    return counts.groupby("device")[column].last().to_numpy(np.int64)


def device_profiles(log: Log) -> DeviceProfiles:
    """Describe each device by its typical frame.

    Its SF is the most frequent among its last 100 frames, and its payload is the median. Its period
    is the time that its counter covers, divided by the counter's steps, so lost frames count too.
    """
    frames = log.frames
    counter_steps = (frames["missed"] + 1).where(frames["elapsed_s"].notna(), 0)
    sums = (
        frames.assign(steps=counter_steps).groupby("device")[["missed", "steps", "elapsed_s"]].sum()
    )
    logged = np.bincount(frames["device"])
    periods_s = (sums["elapsed_s"] / sums["steps"]).where(sums["elapsed_s"] > 0)
    sizes = frames.groupby("device")["payload_bytes"].median()
    table = pd.DataFrame(
        {
            "device": log.devices,
            "sf": _commonest(frames.groupby("device").tail(_RECENT_FRAMES), "sf"),
            "bandwidth_khz": _commonest(frames, "bandwidth_khz"),
            "payload_bytes": _or_usual(sizes, Devices().payload_bytes).round().astype(np.int64),
            "period_s": _or_usual(periods_s, Devices().period_s).clip(
                _LEAST_PERIOD_S, MAX_PERIOD_S
            ),
            "sent": logged + sums["missed"].to_numpy(np.int64),
            "logged": logged,
        }
    )
    channels_mhz, channel = np.unique(frames["frequency_mhz"].to_numpy(float), return_inverse=True)
    uses = np.zeros((len(table), channels_mhz.size), bool)
    uses[frames["device"], channel] = True
    return DeviceProfiles(table, channels_mhz, uses, channel)


def _or_usual(values: pd.Series, default: float) -> pd.Series:
    """Fill missing values with the median of the other devices, or else with the default."""
    return values.astype(float).fillna(values.median() if values.notna().any() else default)
