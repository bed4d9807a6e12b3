"""Find the gateways that matter in each part of a large city, without computing every pair.

Devices that stand close together form a *tile*. Under the built-in formulas the loss grows with
distance, so the point of a tile that is nearest to a gateway bounds the median SNR of all its paths
there. The *shortfall* is how far that bound lies below the SNR at which a path matters. Shadowing
of σ dB would have to make it up:

- If the shortfall is at most 2 σ, the tile's paths to the gateway are computed.
- If it is at most 6 σ, only their shadowing is drawn, at about a tenth of the cost. They are
  computed if the largest draw makes up the shortfall.
- Beyond that they are skipped. A draw over 6 σ has a probability of 1e-9.

So the paths that are kept are those that computing every pair would give, whatever the tiles are.
The power on the paths that are not computed is estimated from a few devices of the tile.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim._types import Floats
from netsim._world import shadowing
from netsim._world.link_budget import LinkBudget
from netsim._world.paths import LN_PER_DB, NO_SIGNAL_DB

_LEAST_DEVICES = 10_000
_PAIRS_PER_DEVICE, _PAIRS_PER_TILE = 200, 40_000
"""With 6 dB of shadowing, a survey costs about as much as computing so many pairs."""
_NEAR_DEVIATIONS, _FAR_DEVIATIONS = 2.0, 6.0
_TILE_DEVICES = 512, 1024
_NOISE_SAMPLES = 8
_BAND_DB = 3.0
_ROUNDING_DB = 0.01
"""More than an SNR can gain by being rounded to single precision."""
_GRID_BITS = 24

_Indices = NDArray[np.intp]


class Tile(NamedTuple):
    """Some devices that stand close together, and the gateways as they see them.

    Attributes:
        devices: The devices' indices.
        near: The gateways to which one of them may have a path that matters.
        far: All other gateways.
        shortfall_db: The shortfall to each of the `far` gateways.
    """

    devices: _Indices
    near: _Indices
    far: _Indices
    shortfall_db: Floats


class Survey:
    """The tiles of one group's `SENDER`s. The `budget`'s loss must grow with distance."""

    def __init__(self, budget: LinkBudget, senders: NDArray[Any]) -> None:
        self._budget, self._senders = budget, senders
        self._strength_db = senders["power_over_noise_db"] - senders["extra_loss_db"]
        codes = _z_order(senders["x_m"], senders["y_m"])
        self._order = codes.argsort()
        self._codes = codes[self._order]
        self._tile_devices = _tile_devices(len(senders), len(budget.gateway_keys))

    @staticmethod
    def is_worthwhile(budget: LinkBudget, devices: int) -> bool:
        """Whether a survey is possible, and likely to be quicker than computing every pair."""
        gateways = len(budget.gateway_keys)
        pairs = _PAIRS_PER_DEVICE + _PAIRS_PER_TILE / _tile_devices(devices, gateways)
        return budget.grows_with_distance and devices >= _LEAST_DEVICES and gateways > pairs

    def assured_db(self) -> Floats:
        """A lower bound on each device's best SNR: the best among the gateways closest to it."""
        assured_db = np.empty(len(self._senders))
        for devices in _quadtree(self._order, self._codes, 2 * self._tile_devices):
            some = self._senders.take(devices)
            nearest_m, furthest_m = self._distances_m(some)
            least_db = self._budget.gains_db(furthest_m).max() - _ROUNDING_DB
            closest = np.flatnonzero(self._budget.gains_db(nearest_m) >= least_db)
            blocks = self._budget.snrs_db(some, closest)
            assured_db[devices] = np.concatenate([block.max(axis=1) for block in blocks])
        return assured_db

    def tiles(self, least_db: Floats) -> Iterator[Tile]:
        """Divide the devices into tiles. A path matters if its SNR reaches its device's `least_db`.

        The devices of one tile need the same gain to within 3 dB. Otherwise a few that hear no
        gateway well would widen the search for all their neighbours.
        """
        needed_db = least_db - self._strength_db
        bands = (needed_db[self._order] // _BAND_DB).astype(np.int64)
        for band in np.unique(bands):
            within = bands == band
            for devices in _quadtree(self._order[within], self._codes[within], self._tile_devices):
                yield self._tile(devices, needed_db[devices].min())

    def far_power(self, tile: Tile, duty: Floats) -> Floats:
        """The tile's mean power at each far gateway, as a ratio to its noise and before fading.

        The devices are on the air for the shares `duty` of the time. Eight of them stand for all,
        chosen at even steps of the cumulative mean power.

        The shadowing of these paths is known to stay under t = shortfall / σ standard deviations.
        With s = σ ln(10) / 10, it multiplies a power by exp(s² / 2) Φ(t − s) / Φ(t) on average,
        which is the mean of a truncated log-normal distribution.
        """
        from scipy.special import log_ndtr

        summed = np.cumsum(duty * np.exp(LN_PER_DB * self._strength_db[tile.devices]))
        step = summed[-1] / _NOISE_SAMPLES
        places = summed.searchsorted(step * (np.arange(_NOISE_SAMPLES) + 0.5))
        sample = self._senders.take(tile.devices[places])
        x_m, y_m, _ = self._budget.sites[:, tile.far]
        squared = (sample["x_m"][:, None] - x_m) ** 2 + (sample["y_m"][:, None] - y_m) ** 2
        log_gains = LN_PER_DB * self._budget.gains_db(np.sqrt(squared), tile.far)
        if shadowing_db := self._budget.shadowing_db:
            s, t = LN_PER_DB * shadowing_db, tile.shortfall_db / shadowing_db
            log_gains += s**2 / 2 + log_ndtr(t - s) - log_ndtr(t)
        return np.asarray(step * np.exp(log_gains).sum(axis=0))

    def _tile(self, devices: _Indices, needed_db: float) -> Tile:
        """Sort the gateways into near and far, for devices that need a gain of `needed_db`."""
        some, shadowing_db = self._senders.take(devices), self._budget.shadowing_db
        gains_db = self._budget.gains_db(self._distances_m(some)[0])
        gains_db = np.maximum(gains_db, NO_SIGNAL_DB - some["power_over_noise_db"].min())
        shortfall_db = needed_db - gains_db - _ROUNDING_DB
        near = shortfall_db <= _NEAR_DEVIATIONS * shadowing_db
        near[shortfall_db.argmin()] = True  # Whatever the draws, each device must have a path.
        doubtful = np.flatnonzero(~near & (shortfall_db <= _FAR_DEVIATIONS * shadowing_db))
        if doubtful.size:
            largest_draws = shadowing.largest_draws(
                some["key"], self._budget.gateway_keys[doubtful]
            )
            near[doubtful] = shadowing_db * largest_draws >= shortfall_db[doubtful]
        return Tile(devices, np.flatnonzero(near), np.flatnonzero(~near), shortfall_db[~near])

    def _distances_m(self, senders: NDArray[Any]) -> tuple[Floats, Floats]:
        """Each gateway's distance to the nearest and the furthest point of the senders' box."""
        nearest_m2, furthest_m2 = 0.0, 0.0
        for side, sites_m in zip(("x_m", "y_m"), self._budget.sites[:2], strict=True):
            before_m, beyond_m = senders[side].min() - sites_m, sites_m - senders[side].max()
            nearest_m2 += np.maximum(np.maximum(before_m, beyond_m), 0) ** 2
            furthest_m2 += np.minimum(before_m, beyond_m) ** 2
        return np.sqrt(nearest_m2), np.sqrt(furthest_m2)


def _tile_devices(devices: int, gateways: int) -> int:
    """The most devices in a tile, which is about one gateway's share of them."""
    fewest, most = _TILE_DEVICES
    return min(max(devices // gateways, fewest), most)


def _z_order(x_m: Floats, y_m: Floats) -> NDArray[np.int64]:
    """The Morton code of each point, which interleaves the bits of its x and y on a fine grid.

    Sorted by these codes, the points of any square of a quadtree are next to each other.
    """
    per_m = (2**_GRID_BITS - 1) / max(np.ptp(x_m), np.ptp(y_m), 1.0)
    byte = np.arange(256)
    # Each byte with a 0 between its bits, so that 0b111 becomes 0b10101.
    spaced = sum(((byte >> bit) & 1) << (2 * bit) for bit in range(8))
    codes = np.zeros(len(x_m), np.int64)
    for axis, side_m in enumerate((x_m, y_m)):
        steps = ((side_m - side_m.min()) * per_m).astype(np.int64)
        for shift in range(0, _GRID_BITS, 8):
            codes |= np.take(spaced, (steps >> shift) & 255) << (2 * shift + axis)
    return codes


def _quadtree(devices: _Indices, codes: NDArray[np.int64], most: int) -> Iterator[_Indices]:
    """Halve the area of these devices again and again, until no part holds over `most` of them.

    `codes` are their Morton codes, in ascending order.
    """
    first, last = int(codes[0]), int(codes[-1])
    if len(devices) <= most:
        yield devices
        return
    middle = len(devices) // 2  # If they all stand at one place.
    if first != last:
        # Split at the highest bit in which the codes differ.
        bit = (first ^ last).bit_length() - 1
        middle = int(codes.searchsorted(last >> bit << bit))
    yield from _quadtree(devices[:middle], codes[:middle], most)
    yield from _quadtree(devices[middle:], codes[middle:], most)
