"""Rows that lie far from the rest of their list: strays, and placeholders for an unknown position.

An argument called `space` holds points as `in_space` gives them.
"""

import numpy as np
from numpy.typing import NDArray

from netsim._types import Points

_Mask = NDArray[np.bool_]

MAX_EXTENT_M = 1e6  # Within this, the projection keeps short distances to 0.4%.
_EARTH_RADIUS_M = 6_371_000.0
_GAP_FACTOR, _GAP_M = 3.0, 5_000.0
_ALONE_M = 300_000.0  # A row at 0, 0 with another row so near may be real.
_POLAR_DEG = 89.9


def in_space(points: Points, in_degrees: bool) -> Points:
    """Return Cartesian coordinates in metres, in which a straight line is a distance.

    Degrees become three coordinates from the earth's centre, which holds across the date line too.
    """
    if not in_degrees:
        return points
    longitude, latitude = np.radians(points.T)
    cos_latitude = np.cos(latitude)
    axes = cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude), np.sin(latitude)
    return _EARTH_RADIUS_M * np.column_stack(axes)


def from_middle_m(space: Points) -> NDArray[np.float64]:
    """Return each point's distance from the median, which a few far points cannot move."""
    return np.linalg.norm(space - np.median(space, axis=0), axis=1)


def strays(space: Points) -> _Mask:
    """Tell which points are strays.

    Those are the outermost points, a third at most, if they lie over 3 times as far from the median
    as all others, and 5 km more.
    """
    distances_m = from_middle_m(space)
    outer = np.sort(distances_m)[-(len(space) // 3) - 1 :]
    gaps = np.flatnonzero(outer[1:] > _GAP_FACTOR * outer[:-1] + _GAP_M)
    return distances_m > (outer[gaps[0]] if gaps.size else np.inf)


def placeholders(written: Points, degrees: Points, space: Points) -> _Mask:
    """Tell which points are what servers write for no position.

    Those are a pole, and (0, 0), (1, 1) and (−1, −1) if no other row is near. `written` has the
    coordinates as the file has them, and `degrees` the same as longitudes and latitudes.
    """
    marked = (written[:, 0] == written[:, 1]) & np.isin(written[:, 0], (-1, 0, 1))
    polar = abs(degrees[:, 1]) > _POLAR_DEG
    others = space[~marked & ~polar]
    if not len(others):  # One such row alone may be the origin of a made-up map.
        return polar | (len(written) > 1)
    for point in np.unique(space[marked], axis=0):
        if np.linalg.norm(others - point, axis=1).min() < _ALONE_M:
            marked &= (space != point).any(axis=1)
    return marked | polar


def beyond_the_map(space: Points) -> _Mask:
    """Tell which points one flat map cannot hold together with the rest.

    Far points draw the mean towards them, so where the median shows some too, only those are
    blamed.
    """
    centre = space[~strays(space)].mean(axis=0)
    beyond = np.linalg.norm(space - centre, axis=1) > MAX_EXTENT_M
    by_median = from_middle_m(space) > MAX_EXTENT_M
    return by_median if beyond.any() and by_median.any() else beyond
