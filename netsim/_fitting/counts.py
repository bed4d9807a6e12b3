"""Reduce a log to the counts and sums that its likelihood needs: its sufficient statistics.

These words index the arrays of the whole fit:

- A *link* is a device at a gateway that has heard it at least once.
- A *mode* is a device at one SF. A device under ADR has several.
- A *row* is a link in one of its device's modes.

The *level* of a reception is its SNR in dB, corrected where the reported SNR has saturated. T and w
are the middle and the width of a mode's decoding curve, as in `likelihood`.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from netsim._fitting.devices import DeviceProfiles
from netsim._logs import Log
from netsim._sensitivity import decoding_curve
from netsim._types import Floats

MAX_CELLS = 10_000_000
"""The limit on rows × channels, which is the size of the fit's largest arrays."""

KNEE_DB = 7.0
"""K. Chips report at most 8 to 14 dB, however strong a frame is. Below K they are about linear."""

# A log with over this share of SNRs above what any chip reports does not saturate.
_HIGHEST_REPORTED_DB = 16.0
_UNSATURATED_SHARE = 0.01
# Between these SNRs, both the SNR and the RSSI follow the signal, so they give the noise floor.
_LINEAR_DB = (0.0, 6.0)
_FLOOR_FRAMES = 5  # A floor needs so many such receptions.
_USUAL_FLOOR_DBM = -117.0  # Thermal noise in 125 kHz, with a noise figure of 6 dB.

# These count from T. A level under _STRAY_DB is taken as a false report, since the curve lets
# hardly any such frame through. One over _EDGE_DB says nothing of the threshold.
_STRAY_DB, _NEAR_DB, _EDGE_DB = -4.0, 5.0, 8.0

_SF_CODES = 13  # More than any SF, so that device × _SF_CODES + SF numbers the modes.

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Counts:
    """The sufficient statistics of a log.

    Links and modes are in the order of their devices, and rows in the order of their links.

    Attributes:
        link_device, link_gateway: Each link's two ends, of shape (links,).
        mode_device, mode_sf: Each mode's device and SF, of shape (modes,).
        row_link, row_mode: Each row's link and mode, of shape (rows,).
        uses: Whether a device was ever heard on a channel, of shape (devices, channels).
        needed_db, width_db: T and w, of shape (modes,).
        heard: The frames that at least one gateway logged, of shape (modes, channels).
        missed: The frames that only a gap in the counter shows, of shape (modes,). Their channels
            are unknown.
        missed_adjusted: `missed`, with a gap of the device's mean length added before the first
            frame of each run of its counter. That frame was logged by definition, and would
            otherwise count as evidence of delivery.
        logged: k, the frames that the link's gateway logged, of shape (rows, channels). The next
            five arrays have that shape too.
        saturated: The logged frames whose level is known only to be over `KNEE_DB`.
        with_level: The logged frames whose level x is known.
        sum_db, squares_db2: Σx and Σx² over the frames `with_level`.
        near_edge: The logged frames whose level is under T + 5 dB.
        edge_row, edge_db: The row and the level of each reception from T − 4 dB to T + 8 dB. These
            show the gateway's threshold, and no sum can stand in for them.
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
    missed_adjusted: Floats
    logged: Floats
    saturated: Floats
    with_level: Floats
    sum_db: Floats
    squares_db2: Floats
    near_edge: Floats
    edge_row: Indices
    edge_db: Floats

    @functools.cached_property
    def gateways(self) -> int:
        """The number of gateways."""
        return int(self.link_gateway.max()) + 1

    @functools.cached_property
    def by_link(self) -> Any:
        """The sparse matrix of shape (links, rows) that sums the rows of each link."""
        return _summing(self.row_link, self.link_device.size)

    @functools.cached_property
    def by_mode(self) -> Any:
        """The sparse matrix of shape (modes, rows) that sums the rows of each mode."""
        return _summing(self.row_mode, self.mode_device.size)

    @functools.cached_property
    def modes_by_device(self) -> Any:
        """The sparse matrix of shape (devices, modes) that sums the modes of each device."""
        return _summing(self.mode_device, len(self.uses))

    @functools.cached_property
    def link_logged(self) -> Floats:
        """The number of frames that each link logged, of shape (links,)."""
        return self.by_link @ self.logged.sum(axis=1)

    @functools.cached_property
    def equal_shares(self) -> Floats:
        """π_c if each device used its channels equally, of shape (devices, channels)."""
        return self.uses / self.uses.sum(axis=1, keepdims=True)

    @functools.cached_property
    def sent(self) -> Floats:
        """The number of frames that were sent, heard or not, of shape (modes,)."""
        return self.heard.sum(axis=1) + self.missed

    def decoded(self) -> tuple[Floats, Floats]:
        """The number of frames that arrived on each link, and from each device at any gateway."""
        return self.link_logged, self.by_device(self.heard.sum(axis=1))

    def by_device(self, of_modes: Floats) -> Floats:
        """Sum an array of shape (modes,) into one of shape (devices,)."""
        return np.bincount(self.mode_device, of_modes, len(self.uses)).astype(float)


def with_levels(log: Log) -> Log:
    """The log with the column `level_db` added to its receptions."""
    receptions = log.receptions.assign(level_db=_levels_db(log.receptions))
    return dataclasses.replace(log, receptions=receptions)


def _levels_db(receptions: pd.DataFrame) -> NDArray[np.float64]:
    """The level of each reception in dB, of shape (receptions,).

        level = SNR                         if SNR < K
        level = max(RSSI − floor, SNR)      if SNR ≥ K

    K is `KNEE_DB`. A gateway's noise floor is the median of RSSI − SNR over its receptions with an
    SNR of 0 to 6 dB. A gateway with too few of those takes the median over all gateways. With no
    RSSI, a level from K on is infinite, which stands for "anything over K". With no SNR it is NaN.
    """
    snr_db, rssi_dbm = (receptions[name].to_numpy(float) for name in ("snr_db", "rssi_dbm"))
    if (snr_db > _HIGHEST_REPORTED_DB).mean() > _UNSATURATED_SHARE:
        return snr_db
    if receptions["rssi_dbm"].nunique() < 2:  # An RSSI that never varies is a placeholder.
        rssi_dbm = np.full(snr_db.size, np.nan)
    floors_dbm = _noise_floors_dbm(receptions["gateway"].to_numpy(), snr_db, rssi_dbm)
    by_rssi_db = np.maximum(rssi_dbm - floors_dbm, snr_db)
    return np.where(snr_db >= KNEE_DB, np.nan_to_num(by_rssi_db, nan=np.inf), snr_db)


def _noise_floors_dbm(gateway: Indices, snr_db: Floats, rssi_dbm: Floats) -> Floats:
    """The noise floor of each reception's gateway. All arrays have the shape (receptions,)."""
    is_linear = (snr_db >= _LINEAR_DB[0]) & (snr_db <= _LINEAR_DB[1])
    samples_dbm = pd.Series(rssi_dbm - snr_db)[is_linear].dropna()
    usual_dbm = samples_dbm.median() if len(samples_dbm) >= _FLOOR_FRAMES else _USUAL_FLOOR_DBM
    by_gateway = samples_dbm.groupby(gateway[samples_dbm.index]).agg(["median", "size"])
    known_dbm = by_gateway["median"][by_gateway["size"] >= _FLOOR_FRAMES]
    return known_dbm.reindex(range(gateway.max() + 1)).fillna(usual_dbm).to_numpy()[gateway]


def count(log: Log, profiles: DeviceProfiles, chosen: NDArray[np.bool_] | None = None) -> Counts:
    """Count the frames of a log that has been through `with_levels`.

    `chosen`, of shape (frames,), selects the frames that count. The links, modes and rows are
    always those of the whole log, so that the counts of two parts of it line up.
    """
    frames, receptions, channels = log.frames, log.receptions, profiles.channels_mhz.size
    weight = np.ones(len(frames)) if chosen is None else chosen.astype(float)
    device, frame = frames["device"].to_numpy(np.intp), receptions["frame"].to_numpy(np.intp)
    modes, mode = np.unique(device * _SF_CODES + frames["sf"].to_numpy(), return_inverse=True)
    pairs = device[frame] * len(log.gateways) + receptions["gateway"].to_numpy()
    links, link = np.unique(pairs, return_inverse=True)
    link_device, link_gateway = np.divmod(links, len(log.gateways))
    mode_device, mode_sf = np.divmod(modes, _SF_CODES)

    # A link has one row for each mode of its device, so row = mode + shift[link].
    modes_per_device = np.bincount(mode_device)
    rows_per_link = modes_per_device[link_device]
    first_mode = modes_per_device.cumsum() - modes_per_device
    first_row = rows_per_link.cumsum() - rows_per_link
    shift = first_row - first_mode[link_device]
    row_link = np.repeat(np.arange(links.size), rows_per_link)
    if row_link.size * channels > MAX_CELLS:
        raise ValueError(
            f"the log's links, SFs and channels make {row_link.size * channels:,} combinations; "
            f"the limit is {MAX_CELLS:,}"
        )
    row = mode[frame] + shift[link]
    cell = row * channels + profiles.channel[frame]

    def sums(values: Any) -> Floats:
        """Sum a value of each chosen reception into an array of shape (rows, channels)."""
        totals = np.bincount(cell, weight[frame] * values, row_link.size * channels)
        return totals.astype(float).reshape(-1, channels)

    level_db = receptions["level_db"].to_numpy()
    known_db = np.nan_to_num(level_db, posinf=0.0)
    heard: Any = np.bincount(mode * channels + profiles.channel, weight, modes.size * channels)
    heard = heard.reshape(-1, channels)
    # The SF of a lost frame is unknown, so half of each gap goes to the mode on either side of it.
    half = weight * frames["missed"].to_numpy() / 2
    missed: Any = np.bincount(mode, half) + np.bincount(np.roll(mode, 1), half)
    gaps = np.bincount(device, weight * frames["elapsed_s"].notna())
    frames_per_gap = np.bincount(device, weight) / np.maximum(gaps, 1)

    devices = profiles.table.iloc[mode_device]
    packets = zip(mode_sf.tolist(), devices["payload_bytes"], devices["bandwidth_khz"], strict=True)
    needed_db, width_db = np.array([decoding_curve(*one, log.coding_rate) for one in packets]).T
    over_db = level_db - needed_db[mode[frame]]
    at_edge = (over_db > _STRAY_DB) & (over_db < _EDGE_DB) & (weight[frame] > 0)
    return Counts(
        link_device=link_device,
        link_gateway=link_gateway,
        mode_device=mode_device,
        mode_sf=mode_sf,
        row_link=row_link,
        row_mode=np.arange(row_link.size) - shift[row_link],
        uses=profiles.uses,
        needed_db=needed_db,
        width_db=width_db,
        heard=heard,
        missed=missed,
        missed_adjusted=missed * frames_per_gap[mode_device],
        logged=sums(1),
        saturated=sums(np.isinf(level_db)),
        with_level=sums(np.isfinite(level_db)),
        sum_db=sums(known_db),
        squares_db2=sums(known_db**2),
        near_edge=sums(over_db < _NEAR_DB),
        edge_row=row[at_edge],
        edge_db=level_db[at_edge],
    )


def _summing(labels: Indices, size: int) -> Any:
    """The sparse matrix of shape (size, labels) that sums the entries with the same label."""
    places = (labels, np.arange(labels.size))
    return sparse.csr_array((np.ones(labels.size), places), shape=(size, labels.size))
