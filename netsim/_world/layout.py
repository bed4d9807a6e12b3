"""Put gateways and devices on one flat map, in metres."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.positions import Positions
from netsim._inputs.schema import Devices

_Points = NDArray[np.float64]
_MAX_EXTENT_M = 1e6  # Within this, the projection keeps short distances to 0.4%.


class Map:
    """Degrees are projected about the gateways' centre; metres stay as they are."""

    def __init__(self, gateways: Positions | None) -> None:
        self._projection: Any = None
        if gateways and gateways.in_degrees:
            from pyproj import Proj

            # The mean direction, since the mean longitude is wrong across the date line.
            longitude, latitude = np.radians(gateways.points.T)
            level = (np.cos(latitude) * np.exp(1j * longitude)).mean()
            self._projection = Proj(
                proj="aeqd",
                ellps="WGS84",
                lon_0=math.degrees(np.angle(level)),
                lat_0=math.degrees(math.atan2(np.sin(latitude).mean(), abs(level))),
            )

    def metres(self, positions: Positions) -> _Points:
        if positions.in_degrees != (self._projection is not None):
            units = ("metres", "degrees")
            raise ValueError(
                f"{positions.source} is in {units[positions.in_degrees]} and the gateways are in "
                f"{units[not positions.in_degrees]}; give both in one unit, or name the crs"
            )
        if not positions.in_degrees:
            return positions.points
        points = np.column_stack(self._projection(*positions.points.T))
        distances_m = np.hypot(*points.T)
        if not distances_m.max() <= _MAX_EXTENT_M:
            row = distances_m.argmax()
            raise ValueError(
                f"{positions.source}: {positions.places[row]} lies "
                f"{distances_m[row] / 1e3:,.0f} km from the gateways' centre, "
                f"and the limit is {_MAX_EXTENT_M / 1e3:,.0f} km; "
                "are its latitude and longitude swapped, or zero?"
            )
        return points

    def columns(self, points: _Points) -> dict[str, NDArray[np.float64]]:
        """x_m and y_m, and latitude and longitude where they are known."""
        columns = {"x_m": points[:, 0], "y_m": points[:, 1]}
        if self._projection is not None:
            longitude, latitude = self._projection(*points.T, inverse=True)
            columns |= {"latitude": latitude, "longitude": longitude}
        return columns


def scatter(group: Devices, gateways: _Points, rng: np.random.Generator) -> _Points:
    """Uniform over a disc or ring. A larger count keeps the devices of a smaller one."""
    area, turn, choice = rng.random((group.count, 3)).T
    inner, outer = group.inner_radius_m**2, group.radius_m**2
    centres = gateways.mean(axis=0)
    if group.placement == "around_gateways":
        centres = gateways[(choice * len(gateways)).astype(int)]
    return centres + _polar(np.sqrt(inner + area * (outer - inner)), turn)


@functools.lru_cache(maxsize=16)
def spread_evenly(count: int) -> _Points:
    """Points of the unit disc that each lie at the centre of their cell (Lloyd's algorithm)."""
    if count == 1:
        return np.zeros((1, 2))
    from scipy.cluster.vq import kmeans2

    points, _ = kmeans2(_sunflower(max(20 * count, 4000)), _sunflower(count), 60, minit="matrix")
    return points - points.mean(axis=0)


def _sunflower(count: int) -> _Points:
    index = np.arange(count)
    return _polar(np.sqrt((index + 0.5) / count), index * (math.sqrt(5) - 1) / 2)


def _polar(radius: NDArray[np.float64], turn: NDArray[Any]) -> _Points:
    return np.column_stack((radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)))
