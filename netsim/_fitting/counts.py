"""All that the estimate needs of a log, as sums.

A *link* is a device at a gateway that has heard it. A *mode* is a device at one SF. A *row* is a
link in one of its device's modes.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from netsim._fitting.devices import Habits
from netsim._logs import Log
from netsim._lorawan.regions import NOMINAL_SNR_DB, OVERHEAD_BYTES
from netsim._reception import chances_alone
from netsim._types import Floats
from phymodel.gateway import Reception

MAX_CELLS = 10_000_000
_SF_CODES = 13
_SIZE_STEP_BYTES = 4
_MOST_UNSEEN = 3.0

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Counts:
    """Links are in the order of their devices, and rows in that of their links.

    Attributes:
        threshold_db, width_db: By mode. A frame is decoded with the chance
            Φ((SNR − threshold) / width).
        heard: By mode and channel, the frames that some gateway logged.
        missed: By mode, the frames that only the counter shows, on channels that nobody knows.
        unseen: The same, and those that were lost before the first logged one or after the last.
        got: By row and channel, the frames that the link's gateway logged. Of those,
            `saturated` ones have no level, and the `levelled` give the two sums.
    """

    link_device: Indices
    link_gateway: Indices
    mode_device: Indices
    mode_sf: Indices
    row_link: Indices
    row_mode: Indices
    uses: NDArray[np.bool_]
    threshold_db: Floats
    width_db: Floats
    heard: Floats
    missed: Floats
    unseen: Floats
    got: Floats
    saturated: Floats
    levelled: Floats
    sum_db: Floats
    sum_db2: Floats

    @functools.cached_property
    def by_link(self) -> Any:
        """The matrix that sums rows into links."""
        return _summing(self.row_link, self.link_device.size)

    @functools.cached_property
    def by_mode(self) -> Any:
        return _summing(self.row_mode, self.mode_device.size)

    @functools.cached_property
    def sent(self) -> Floats:
        """By mode."""
        return self.heard.sum(axis=1) + self.missed

    def decoded(self) -> tuple[Floats, Floats]:
        """The frames that arrived, by link and by device."""
        return self.by_link @ self.got.sum(axis=1), self.by_device(self.heard.sum(axis=1))

    def by_device(self, of_modes: Floats) -> Floats:
        return np.bincount(self.mode_device, of_modes, len(self.uses)).astype(float)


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
    cell = (mode[frame] + shift[link]) * channels + habits.channel[frame]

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
    edges = 2 * (np.bincount(device, weight) - gaps)
    unseen = missed * np.minimum(1 + edges / np.maximum(gaps, 1), _MOST_UNSEEN)[mode_device]
    own = habits.table.iloc[mode_device]
    sizes = own["payload_bytes"] // _SIZE_STEP_BYTES * _SIZE_STEP_BYTES + _SIZE_STEP_BYTES // 2
    packets = zip(mode_sf.tolist(), sizes, own["bandwidth_khz"], strict=True)
    threshold_db, width_db = np.array([_curve(*one, log.coding_rate) for one in packets]).T
    row_mode = np.arange(row_link.size) - shift[row_link]
    return Counts(
        link_device, link_gateway, mode_device, mode_sf, row_link, row_mode, habits.uses,
        threshold_db, width_db, heard, missed, unseen, sums(1),
        sums(np.isinf(level_db)), sums(np.isfinite(level_db)), sums(known_db), sums(known_db**2),
    )  # fmt: skip


@functools.cache
def _curve(sf: int, size_bytes: int, bandwidth_khz: int, coding_rate: str) -> tuple[float, float]:
    """The mean and the deviation of the SNR that today's gateway needs, as it reports that."""
    snrs_db = NOMINAL_SNR_DB[sf] + np.arange(-9, 7, 0.25)
    phy_bytes = min(size_bytes + OVERHEAD_BYTES, 255)
    packet = {"sf": sf, "phy_bytes": phy_bytes, "bandwidth_hz": 1e3 * bandwidth_khz}
    today = Reception(reported_snr=True)
    rises = np.diff(chances_alone(today, snrs_db, **packet, coding_rate=coding_rate))
    between_db = (snrs_db[1:] + snrs_db[:-1]) / 2
    mean_db = np.average(between_db, weights=rises)
    return mean_db, np.average((between_db - mean_db) ** 2, weights=rises) ** 0.5


def _summing(labels: Indices, size: int) -> Any:
    places = (labels, np.arange(labels.size))
    return sparse.csr_array((np.ones(labels.size), places), shape=(size, labels.size))
