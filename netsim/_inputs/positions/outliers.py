"""Rows that lie far from the rest of their list: strays, and stand-ins for an unknown position."""

import numpy as np
from numpy.typing import NDArray

from netsim._types import Points

_Mask = NDArray[np.bool_]

MAX_EXTENT_M = 1e6  # Within this, the projection keeps short distances to 0.4%.
_EARTH_RADIUS_M = 6_371_000.0
_GAP_FACTOR, _GAP_M = 3.0, 5_000.0
_ALONE_M = 300_000.0


def in_space(points: Points, in_degrees: bool) -> Points:
    """Metres in which a straight line is a distance, across the date line too."""
    if not in_degrees:
        return points
    longitude, latitude = np.radians(points.T)
    level = np.cos(latitude)
    axes = level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)
    return _EARTH_RADIUS_M * np.column_stack(axes)


def from_middle_m(space: Points) -> NDArray[np.float64]:
    """Each point's distance from the median, which no minority can move."""
    return np.linalg.norm(space - np.median(space, axis=0), axis=1)


def strays(space: Points) -> _Mask:
    """The outermost points, a third at most, if they lie over 3 times as far from the middle as
    all others, and 5 km more."""
    distances_m = from_middle_m(space)
    outer = np.sort(distances_m)[-(len(space) // 3) - 1 :]
    gaps = np.flatnonzero(outer[1:] > _GAP_FACTOR * outer[:-1] + _GAP_M)
    return distances_m > (outer[gaps[0]] if gaps.size else np.inf)


def placeholders(written: Points, degrees: Points, space: Points) -> _Mask:
    """What servers write for no position: 0 and 0, 1 and 1, or a pole, with no other row near.

    `written` are the coordinates as the file has them.
    """
    marked = (written[:, 0] == written[:, 1]) & np.isin(written[:, 0], (-1, 0, 1))
    polar = abs(degrees[:, 1]) > 89.9
    others = space[~marked & ~polar]
    if not len(others):  # One such row alone may be the origin of a made-up map.
        return polar | (len(written) > 1)
    for point in np.unique(space[marked], axis=0):
        if np.linalg.norm(others - point, axis=1).min() < _ALONE_M:
            marked &= (space != point).any(axis=1)
    return marked | polar


def beyond_the_map(space: Points) -> _Mask:
    """The points that one flat map cannot hold together with the rest."""
    centre = space[~strays(space)].mean(axis=0)
    beyond = np.linalg.norm(space - centre, axis=1) > MAX_EXTENT_M
    by_median = from_middle_m(space) > MAX_EXTENT_M
    return by_median if beyond.any() and by_median.any() else beyond
