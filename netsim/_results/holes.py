"""Find coverage holes: the circles in which devices miss a delivery ratio by the most.

A device's *shortfall* is the target less its chance of delivery. The worst hole is the circle whose
devices have the largest sum of shortfalls, and so is the first place to try another gateway.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim._results.chances import delivery_chances
from netsim._results.contents import RunContents
from netsim._types import Floats

DEFAULT_TARGET = 0.9
_MOST_HOLES = 3
_SAMPLES = 10_000
_LEAST_RADIUS_M = 10


def target_of(results: RunContents) -> float:
    """Return the delivery ratio that the run was given as its target, or else the default."""
    return float(results.metadata["options"].get("target", DEFAULT_TARGET))


def placed_devices(results: RunContents) -> pd.DataFrame:
    """Return the devices that have a position, with their `chance` of delivery.

    Results of an earlier release may lack that column, and get it here.
    """
    devices = results.devices
    if "chance" not in devices:
        parts = devices.groupby("receiver", sort=False)
        devices = pd.concat(part.assign(chance=delivery_chances(part)) for _, part in parts)
    return devices.dropna(subset=["x_m", "y_m"])


def holes(results: RunContents) -> pd.DataFrame:
    """Return a row for each of the worst holes of each receiver.

    A row has the `receiver`, the number of the `hole` from 1, its centre and its `radius_m`.
    `devices` counts those in it that miss the target and are in no worse hole, and `chance` is
    their mean chance of delivery. The centre is the position of one of them.
    """
    if results.metadata["scenario"]["propagation"]["model"] == "fixed_snr":
        return pd.DataFrame()  # Positions make no difference under this model.
    devices, target = placed_devices(results), target_of(results)
    gateways_m = results.gateways[["x_m", "y_m"]].dropna().drop_duplicates().to_numpy()
    rows: list[dict[str, Any]] = []
    for _, below_target in devices[devices["chance"] < target].groupby("receiver", sort=False):
        rows.extend(_worst_holes(below_target, gateways_m, target))
    return pd.DataFrame(rows)


def _worst_holes(
    devices: pd.DataFrame, gateways_m: Floats, target: float
) -> Iterator[dict[str, Any]]:
    """Yield the holes among one receiver's devices that miss the target, the worst first."""
    from scipy.spatial import KDTree

    points_m, chance = devices[["x_m", "y_m"]].to_numpy(), devices["chance"].to_numpy()
    shortfall = target - chance
    # With this radius, a gateway at the centre would about halve the distance of any device in the
    # circle. It is rounded to two digits.
    distances_m, _ = KDTree(gateways_m).query(points_m)
    radius_m = float(f"{max(np.median(distances_m) / 2, _LEAST_RADIUS_M):.2g}")

    def devices_around(centre_m: Floats) -> NDArray[np.intp]:
        is_inside = np.hypot(*(points_m - centre_m).T) <= radius_m
        return np.flatnonzero(is_inside & (shortfall > 0))

    for number in range(1, _MOST_HOLES + 1):
        if not shortfall.any():
            return
        # Devices are sampled in proportion to their shortfalls, so that counting the samples in a
        # circle stands for summing its shortfalls.
        steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * shortfall.sum()
        sampled = shortfall.cumsum().searchsorted(steps)
        # Where few devices fall short, each is sampled many times, and need be tried only once.
        centres_m = points_m[np.unique(sampled)]
        counts = KDTree(points_m[sampled]).query_ball_point(centres_m, radius_m, return_length=True)
        inside = devices_around(centres_m[counts.argmax()])
        # The best circle then moves to the device that is nearest to its shortfalls' centroid.
        centroid_m = np.average(points_m[inside], axis=0, weights=shortfall[inside])
        centre = inside[np.hypot(*(points_m[inside] - centroid_m).T).argmin()]
        inside = devices_around(points_m[centre])
        yield {
            **devices.iloc[centre].filter(["receiver", "x_m", "y_m", "latitude", "longitude"]),
            "hole": number,
            "radius_m": radius_m,
            "devices": len(inside),
            "chance": chance[inside].mean(),
        }
        shortfall[inside] = 0  # These devices count in no later hole.
