"""Where the devices that miss a delivery ratio gather, so that a gateway can be tried there."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from netsim._results.chances import chances
from netsim._results.contents import RunContents

DEFAULT_TARGET = 0.9
_MOST_HOLES = 3
_MOST_CENTRES = 500
_LEAST_RADIUS_M = 10


def target_of(results: RunContents) -> float:
    return float(results.metadata["options"].get("target", DEFAULT_TARGET))


def placed_devices(results: RunContents) -> pd.DataFrame:
    """Those with a position. Results that were stored without `chance` get it here."""
    devices = results.devices
    if "chance" not in devices:
        parts = devices.groupby("receiver", sort=False)
        devices = pd.concat(part.assign(chance=chances(part)) for _, part in parts)
    return devices.dropna(subset=["x_m", "y_m"])


def holes(results: RunContents) -> pd.DataFrame:
    """For each receiver, the circles whose devices fall furthest short of the target in sum.

    Each lies around one of those devices. `devices` counts them, and `chance` is their mean.
    """
    if results.metadata["scenario"]["propagation"]["model"] == "fixed_snr":
        return pd.DataFrame()  # Places make no difference.
    devices, target = placed_devices(results), target_of(results)
    sites = results.gateways[["x_m", "y_m"]].dropna().drop_duplicates().to_numpy()
    short = devices[devices["chance"] < target].groupby("receiver", sort=False)
    return pd.DataFrame(hole for _, part in short for hole in _holes(part, sites, target))


def _holes(short: pd.DataFrame, sites: Any, target: float) -> Iterator[dict[str, Any]]:
    from scipy.spatial import KDTree

    points, chance = short[["x_m", "y_m"]].to_numpy(), short["chance"].to_numpy()
    tree, shortfall = KDTree(points), target - chance
    # A gateway at the centre would about halve the distance of any device in the circle.
    distance_m = np.median(KDTree(sites).query(points)[0])
    radius_m = float(f"{max(distance_m / 2, _LEAST_RADIUS_M):.2g}")
    for number in range(1, _MOST_HOLES + 1):
        if not shortfall.any():
            return
        # Evenly through the summed shortfall, so that no deep hole lacks a candidate.
        steps = (np.arange(_MOST_CENTRES) + 0.5) / _MOST_CENTRES * shortfall.sum()
        centres = points[np.unique(shortfall.cumsum().searchsorted(steps))]
        circles = (np.array(tree.query_ball_point(centre, radius_m)) for centre in centres)
        inside = max(circles, key=lambda rows: shortfall[rows].sum())
        inside = inside[shortfall[inside] > 0]
        middle = np.average(points[inside], axis=0, weights=shortfall[inside])
        centre = inside[np.hypot(*(points[inside] - middle).T).argmin()]
        inside = np.flatnonzero((np.hypot(*(points - points[centre]).T) <= radius_m) * shortfall)
        yield {
            **short.iloc[centre].filter(["receiver", "x_m", "y_m", "latitude", "longitude"]),
            "hole": number,
            "radius_m": radius_m,
            "devices": len(inside),
            "chance": chance[inside].mean(),
        }
        shortfall[inside] = 0
