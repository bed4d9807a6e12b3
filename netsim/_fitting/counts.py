"""All that the estimate needs of a log, as sums.

A *link* is a device at a gateway that has heard it. A *mode* is a device at one SF. A *row* is a
link in one of its device's modes.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from netsim._fitting.devices import Habits
from netsim._logs import Log
from netsim._sensitivity import decoding_curve
from netsim._types import Floats

MAX_CELLS = 10_000_000
_SF_CODES = 13
# Levels count from T. One far below it is no frame that the curve let through, but a stray report.
_STRAY_DB, _NEAR_DB, _LOW_DB = -4.0, 5.0, 8.0

KNEE_DB = 7.0
"""Chips report at most 8 to 14 dB, however strong a frame is. Below this they are about linear."""
_HIGHEST_REPORTED_DB = 16.0
_LINEAR_DB = (0.0, 6.0)
_USUAL_FLOOR_DBM = -117.0
_FLOOR_FRAMES = 5

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Counts:
    """Links are in the order of their devices, and rows in that of their links.

    Attributes:
        uses: By device and channel, whether it was ever heard there.
        needed_db, width_db: By mode, the T and w of its `decoding_curve`.
        heard: By mode and channel, the frames that some gateway logged.
        missed: By mode, the frames that only the counter shows, on channels that nobody knows.
        unseen: The same, with a gap of the usual length for the first frame of each run of the
            counter. That frame was logged by definition, and so is no evidence of delivery.
        got: By row and channel, the frames that the link's gateway logged. Of those,
            `saturated` ones have no level, and the `levelled` give the two sums.
        near: Of the frames in `got`, those whose level is under T + 5 dB.
        low_row, low_db: The row and the level of each reception that is near enough to T to bear
            on its gateway's threshold.
    """

    link_device: Indices
    link_gateway: Indices
    mode_device: Indices
    mode_sf: Indices
    row_link: Indices
    row_mode: Indices
    uses: NDArray[np.bool_]
    needed_db: Floats
    width_db: Floats
    heard: Floats
    missed: Floats
    unseen: Floats
    got: Floats
    saturated: Floats
    levelled: Floats
    sum_db: Floats
    sum_db2: Floats
    near: Floats
    low_row: Indices
    low_db: Floats

    @functools.cached_property
    def gateways(self) -> int:
        return int(self.link_gateway.max()) + 1

    @functools.cached_property
    def by_link(self) -> Any:
        """The matrix that sums rows into links."""
        return _summing(self.row_link, self.link_device.size)

    @functools.cached_property
    def by_mode(self) -> Any:
        return _summing(self.row_mode, self.mode_device.size)

    @functools.cached_property
    def modes_by_device(self) -> Any:
        return _summing(self.mode_device, len(self.uses))

    @functools.cached_property
    def link_logged(self) -> Floats:
        return self.by_link @ self.got.sum(axis=1)

    @functools.cached_property
    def equal_shares(self) -> Floats:
        """By device and channel."""
        return self.uses / self.uses.sum(axis=1, keepdims=True)

    @functools.cached_property
    def sent(self) -> Floats:
        """By mode."""
        return self.heard.sum(axis=1) + self.missed

    def decoded(self) -> tuple[Floats, Floats]:
        """The frames that arrived, by link and by device."""
        return self.link_logged, self.by_device(self.heard.sum(axis=1))

    def by_device(self, of_modes: Floats) -> Floats:
        return np.bincount(self.mode_device, of_modes, len(self.uses)).astype(float)


def with_levels(log: Log) -> Log:
    """Its receptions gain the column `level_db`."""
    receptions = log.receptions.assign(level_db=_levels_db(log.receptions))
    return dataclasses.replace(log, receptions=receptions)


def _levels_db(receptions: pd.DataFrame) -> NDArray[np.float64]:
    """From the knee on, the RSSI over the gateway's noise floor. With no RSSI that is infinite,
    which stands for anything over the knee."""
    snr_db, rssi_dbm = (receptions[name].to_numpy(float) for name in ("snr_db", "rssi_dbm"))
    if (snr_db > _HIGHEST_REPORTED_DB).mean() > 0.01:
        return snr_db
    if receptions["rssi_dbm"].nunique() < 2:
        rssi_dbm = np.full(snr_db.size, np.nan)
    linear = (snr_db >= _LINEAR_DB[0]) & (snr_db <= _LINEAR_DB[1])
    floors_dbm = pd.Series(rssi_dbm - snr_db)[linear].dropna()
    usual_dbm = floors_dbm.median() if len(floors_dbm) >= _FLOOR_FRAMES else _USUAL_FLOOR_DBM
    gateway = receptions["gateway"].to_numpy()
    own = floors_dbm.groupby(gateway[floors_dbm.index]).agg(["median", "size"])
    own = own["median"][own["size"] >= _FLOOR_FRAMES].reindex(range(gateway.max() + 1))
    by_rssi_db = np.maximum(rssi_dbm - own.fillna(usual_dbm).to_numpy()[gateway], snr_db)
    return np.where(snr_db >= KNEE_DB, np.nan_to_num(by_rssi_db, nan=np.inf), snr_db)


def count(log: Log, habits: Habits, chosen: NDArray[np.bool_] | None = None) -> Counts:
    """Of the `chosen` frames of a log `with_levels`, or of all. The links are the whole log's."""
    frames, receptions, channels = log.frames, log.receptions, habits.channels_mhz.size
    weight = np.ones(len(frames)) if chosen is None else chosen.astype(float)
    device, frame = frames["device"].to_numpy(np.intp), receptions["frame"].to_numpy(np.intp)
    modes, mode = np.unique(device * _SF_CODES + frames["sf"].to_numpy(), return_inverse=True)
    pairs = device[frame] * len(log.gateways) + receptions["gateway"].to_numpy()
    links, link = np.unique(pairs, return_inverse=True)
    link_device, link_gateway = np.divmod(links, len(log.gateways))
    mode_device, mode_sf = np.divmod(modes, _SF_CODES)

    per_device = np.bincount(mode_device)
    first_mode, per_link = per_device.cumsum() - per_device, per_device[link_device]
    shift = per_link.cumsum() - per_link - first_mode[link_device]  # From a mode to its row.
    row_link = np.repeat(np.arange(links.size), per_link)
    if row_link.size * channels > MAX_CELLS:
        raise ValueError(
            f"the log's links, SFs and channels make {row_link.size * channels:,} combinations; "
            f"the limit is {MAX_CELLS:,}"
        )
    row = mode[frame] + shift[link]
    cell = row * channels + habits.channel[frame]

    def sums(values: Any) -> Floats:
        totals = np.bincount(cell, weight[frame] * values, row_link.size * channels)
        return totals.astype(float).reshape(-1, channels)

    level_db = receptions["level_db"].to_numpy()
    known_db = np.nan_to_num(level_db, posinf=0.0)
    heard: Any = np.bincount(mode * channels + habits.channel, weight, modes.size * channels)
    heard = heard.reshape(-1, channels)
    # Lost frames had the SF of the frame before them, or of that after.
    half = weight * frames["missed"].to_numpy() / 2
    missed: Any = np.bincount(mode, half) + np.bincount(np.roll(mode, 1), half)
    gaps = np.bincount(device, weight * frames["elapsed_s"].notna())
    unseen = missed * (np.bincount(device, weight) / np.maximum(gaps, 1))[mode_device]
    own = habits.table.iloc[mode_device]
    packets = zip(mode_sf.tolist(), own["payload_bytes"], own["bandwidth_khz"], strict=True)
    needed_db, width_db = np.array([decoding_curve(*one, log.coding_rate) for one in packets]).T
    row_mode = np.arange(row_link.size) - shift[row_link]
    over_db = level_db - needed_db[mode[frame]]
    low = (over_db > _STRAY_DB) & (over_db < _LOW_DB) & (weight[frame] > 0)
    return Counts(
        link_device, link_gateway, mode_device, mode_sf, row_link, row_mode, habits.uses,
        needed_db, width_db, heard, missed, unseen, sums(1), sums(np.isinf(level_db)),
        sums(np.isfinite(level_db)), sums(known_db), sums(known_db**2), sums(over_db < _NEAR_DB),
        row[low], level_db[low],
    )  # fmt: skip


def _summing(labels: Indices, size: int) -> Any:
    places = (labels, np.arange(labels.size))
    return sparse.csr_array((np.ones(labels.size), places), shape=(size, labels.size))
