"""Put gateways and devices on one flat map, in metres."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.positions import MAX_EXTENT_M, Positions
from netsim._inputs.schema import Devices
from netsim._types import Points

_LLOYD_STEPS = 60
_POINTS_WITHOUT_TREE = 300
"""Among up to so many points, trying them all finds the nearest sooner than a k-d tree does."""


class Map:
    """A flat map in metres, for positions that are given in degrees or in metres.

    Degrees go through an azimuthal equidistant projection of WGS 84, centred on the mean of the
    points `degrees`. That centre is `centre_deg`, as longitude and latitude. With no such points it
    is None, and metres stay as they are.
    """

    def __init__(self, degrees: Points | None) -> None:
        self._projection: Any = None
        self.centre_deg: tuple[float, float] | None = None
        if degrees is not None:
            from pyproj import Proj

            # The mean direction, since the mean longitude is wrong across the date line.
            longitude, latitude = np.radians(degrees.T)
            equatorial = (np.cos(latitude) * np.exp(1j * longitude)).mean()
            east = math.degrees(np.angle(equatorial))
            north = math.degrees(math.atan2(np.sin(latitude).mean(), abs(equatorial)))
            self._projection = Proj(proj="aeqd", ellps="WGS84", lon_0=east, lat_0=north)
            self.centre_deg = east, north

    def metres(self, positions: Positions) -> Points:
        """The positions on this map, of shape (points, 2). Any that lies too far out is refused."""
        if not positions.in_degrees:
            return positions.points
        points = np.column_stack(self._projection(*positions.points.T))
        distances_m = np.hypot(*points.T)
        if not distances_m.max() <= MAX_EXTENT_M:
            row = distances_m.argmax()
            message = (
                f"{positions.source}: {positions.label(row)} lies "
                f"{distances_m[row] / 1e3:,.0f} km from the map's centre, "
                f"and the limit is {MAX_EXTENT_M / 1e3:,.0f} km; "
                "are its latitude and longitude swapped, or zero?"
            )
            if not positions.source.endswith(".centre"):
                message += (
                    " Lists must share one region: the key within keeps a list's rows in a circle"
                )
            raise ValueError(message)
        return points

    def around(self, centre: Positions, offsets_m: Points) -> Points:
        """The points that lie `offsets_m` east and north of a centre, on this map.

        The offsets are laid out on the centre's own map, so they reach the same places on the earth
        wherever this map is centred.
        """
        origin_m = self.metres(centre)
        if not centre.in_degrees:
            return origin_m + offsets_m
        at = Map(centre.points).columns(offsets_m)
        return np.column_stack(self._projection(at["longitude"], at["latitude"]))

    def columns(self, points: Points) -> dict[str, NDArray[np.float64]]:
        """The columns x_m and y_m of these points, with latitude and longitude if known."""
        columns = {"x_m": points[:, 0], "y_m": points[:, 1]}
        if self._projection is not None:
            longitude, latitude = self._projection(*points.T, inverse=True)
            columns |= {"latitude": latitude, "longitude": longitude}
        return columns


def scatter(group: Devices, rng: np.random.Generator) -> Points:
    """Random points, uniform over the group's disc or ring around (0, 0), of shape (count, 2).

    A larger count keeps the points of a smaller one.
    """
    # The third draw is unused. Without it, a seed would place its devices unlike earlier releases.
    area, turn, _ = rng.random((group.count, 3)).T
    inner, outer = group.inner_radius_m**2, group.radius_m**2
    return _polar(np.sqrt(inner + area * (outer - inner)), turn)


@functools.lru_cache(maxsize=16)
def spread_evenly(count: int) -> Points:
    """So many points, spread evenly over the unit disc, of shape (count, 2).

    Lloyd's algorithm moves each point to the centroid of the part of the disc that is nearest to
    it, again and again. A dense spiral of samples stands in for the disc.
    """
    if count == 1:
        return np.zeros((1, 2))
    from scipy.cluster.vq import vq
    from scipy.spatial import KDTree

    points, disc = _sunflower(count), _sunflower(max(20 * count, 4000))
    for _ in range(_LLOYD_STEPS):
        if count > _POINTS_WITHOUT_TREE:
            _, nearest = KDTree(points).query(disc)
        else:
            nearest, _ = vq(disc, points, check_finite=False)
        sums = np.column_stack([np.bincount(nearest, side, count) for side in disc.T])
        sizes = np.bincount(nearest, minlength=count)[:, None]
        np.divide(sums, sizes, out=points, where=sizes > 0)
    return points - points.mean(axis=0)


def _sunflower(count: int) -> Points:
    """Points that fill the unit disc with equal density, a golden angle apart on a spiral."""
    index = np.arange(count)
    return _polar(np.sqrt((index + 0.5) / count), index * (math.sqrt(5) - 1) / 2)


def _polar(radius: NDArray[np.float64], turn: NDArray[Any]) -> Points:
    """The x and y of points at a radius and an angle, which is given in whole turns."""
    return np.column_stack((radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)))
