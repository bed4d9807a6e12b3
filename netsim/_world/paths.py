"""Keep the paths from devices to gateways that can matter, and count the rest as noise.

A path is kept if a frame on it could come within 6 dB of being detected, at the device's slowest SF
and highest power, and on a lucky fade. So the cutoff on a path's SNR is, in dB,

    the SF's nominal SNR − the detection margin − 6 − the lucky fade − the device's spare power.

The path loss and the shadowing are already in that SNR, whatever their model. A device always keeps
its best path. A path that is dropped adds its mean power to the noise of its gateway: its SNR as a
ratio, times its device's share of time on the air, divided among the device's channels.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.checked import Inputs
from netsim._inputs.schema import MAX_PATHS
from netsim._lorawan.regions import NOMINAL_DB
from netsim._types import Floats

PATH = np.dtype([("gateway", "i4"), ("snr_db", "f4")])
"""One device at one gateway. `snr_db` is at its full power, with shadowing and without fading."""

NO_SIGNAL_DB = -300.0
LN_PER_DB = math.log(10) / 10
"""A power of x dB is the ratio exp(LN_PER_DB × x)."""

_MARGIN_DB = 6.0
_LEAST_DETECTION_MARGIN_DB = 6.0
# A lucky fade is so many standard deviations of the spread, and so much more under fading.
_SPREAD_DEVIATIONS, _RAYLEIGH_DB = 3.0, 6.0


class Paths(NamedTuple):
    """The paths of all devices that were kept, and the noise of those that were not.

    Attributes:
        records: The `PATH`s, device after device.
        counts: The number of each device's paths.
        best: The gateway of each device's strongest path.
        far_noise: The mean power on all dropped paths, as a ratio to the gateway's own noise. The
            shape is (gateways, channels).
        lowest_db: Each device's cutoff. It keeps the paths with at least this SNR.
        order: The gateways, sorted by their keys. A device's paths follow this order, and the first
            wins a tie, so that the order of a list decides nothing.
        links: In a measured network, the index of each path's link. Otherwise it is empty.
    """

    records: NDArray[Any]
    counts: NDArray[np.int64]
    best: NDArray[np.int64]
    far_noise: NDArray[np.float64]
    lowest_db: NDArray[np.float32]
    order: NDArray[np.int64]
    links: NDArray[np.int32] = np.zeros(0, np.int32)


class _Part(NamedTuple):
    """The fields of `Paths` for the few `devices` of one call of `PathFilter.add`."""

    devices: NDArray[np.intp]
    records: NDArray[Any]
    counts: NDArray[np.int64]
    best: NDArray[np.int64]
    lowest_db: NDArray[np.float32]


class PathFilter:
    """The builder of `Paths`. `add` takes every device once, a few at a time and in any order."""

    def __init__(self, inputs: Inputs, gateway_keys: NDArray[np.int64]) -> None:
        settings, channels = inputs.settings, len(inputs.plan.channels)
        propagation = settings.propagation
        spread_db = propagation.by_frame_and_channel_db
        fading_gain_db = _SPREAD_DEVIATIONS * spread_db
        if propagation.fading != "none":
            fading_gain_db += _RAYLEIGH_DB
        detection_db = max(settings.reception.detection_margin_db, _LEAST_DETECTION_MARGIN_DB)
        detection_db += inputs.extra_margin_db()
        self._lowest_db = NOMINAL_DB - detection_db - _MARGIN_DB - fading_gain_db
        # A spread that is normal in dB raises the mean power by this factor.
        self._mean_fade = math.exp((spread_db * math.log(10) / 10) ** 2 / 2)
        self._keys = gateway_keys
        self._far_noise = np.zeros((len(gateway_keys), channels))
        self._parts: list[_Part] = []
        self._kept = 0

    def cutoffs_db(
        self, slowest_sf: NDArray[Any], spare_power_db: Floats | float
    ) -> NDArray[np.float32]:
        """Each device's cutoff, if it may use this SF and raise its power by `spare_power_db`."""
        return (self._lowest_db[slowest_sf] - spare_power_db).astype(np.float32)

    def add(
        self,
        devices: NDArray[np.intp],
        gateways: NDArray[np.intp],
        snr_db: NDArray[np.float32],
        cutoffs_db: NDArray[np.float32],
        duty: Floats,
        channels: list[int],
    ) -> None:
        """Keep these devices' paths from their cutoffs up, and add the others to the noise.

        `snr_db` has the shape (devices, gateways), and must hold every gateway that may matter to
        them. A device is on the air for the share `duty` of the time, evenly over its `channels`.
        """
        keys = self._keys[gateways]
        if (keys[1:] < keys[:-1]).any():
            order = keys.argsort(kind="stable")
            gateways, snr_db = gateways[order], snr_db.take(order, axis=1)
        kept, best = snr_db >= cutoffs_db[:, None], snr_db.argmax(axis=1)
        kept[np.arange(len(kept)), best] = True
        places = np.flatnonzero(kept)
        self._kept += places.size
        if self._kept > MAX_PATHS:
            raise ValueError(
                f"over {MAX_PATHS:,} paths are strong enough to matter: that is the limit"
            )
        records = np.empty(places.size, PATH)
        records["gateway"] = gateways[places % kept.shape[1]]
        records["snr_db"] = snr_db.ravel()[places]
        counts = np.bincount(places // kept.shape[1], minlength=len(kept))
        self._parts.append(_Part(devices, records, counts, gateways[best], cutoffs_db))
        if places.size < kept.size:
            powers = snr_db * np.float32(LN_PER_DB)
            powers.ravel()[places] = -np.inf
            np.exp(powers, out=powers)
            mean = np.einsum("d,dg->g", duty.astype(np.float32), powers)
            self.add_noise(gateways, mean, channels)

    def add_noise(
        self, gateways: NDArray[np.intp], power: NDArray[Any], channels: list[int]
    ) -> None:
        """Add a mean `power` to each gateway's noise, divided evenly among the `channels`.

        The power is a ratio to the gateway's own noise, before fading.
        """
        each = self._mean_fade * power[:, None] / len(channels)
        self._far_noise[gateways[:, None], channels] += each

    def paths(self) -> Paths:
        """Join the parts, with the devices in the order of their indices."""
        devices, records, *columns = zip(*self._parts, strict=True)
        numbers = np.concatenate(devices)
        counts, best, lowest_db = map(np.concatenate, columns)
        if (numbers[1:] > numbers[:-1]).all():  # They came in order, as they do with no survey.
            joined = np.concatenate(records)
        else:
            for column in (counts, best, lowest_db):
                column[numbers] = column.copy()
            joined, ends = np.empty(self._kept, PATH), counts.cumsum()
            for part in self._parts:
                # How far each record moves, from its place in the part to that in the whole.
                shifts = (ends[part.devices] - part.counts.cumsum()).repeat(part.counts)
                joined.put(shifts + np.arange(shifts.size), part.records)
        order = self._keys.argsort(kind="stable")
        return Paths(joined, counts, best, self._far_noise, lowest_db, order)
