"""`within`: the circle that a list's rows are kept in."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.positions.cells import LIMITS_DEG, MAX_COORDINATE_M
from netsim._inputs.positions.columns import DEGREES, METRES
from netsim._types import Points


def circle_of(within: Mapping[str, float], key: str) -> tuple[Points, bool, float]:
    """Its centre, whether that is in degrees, and its radius in metres."""
    axes = DEGREES if "latitude" in within else METRES
    if within.keys() != {*axes, "radius_m"}:
        raise ValueError(
            f"{key} must have latitude, longitude and radius_m, or x_m, y_m and radius_m, "
            f"got {', '.join(within) or 'nothing':.80}"
        )
    for name, value in within.items():
        most = LIMITS_DEG.get(name, MAX_COORDINATE_M)
        if not (least := 0 if name == "radius_m" else -most) <= value <= most:
            raise ValueError(f"{key}: {name} must be {least:,.0f} to {most:,.0f}, got {value:g}")
    return np.array([[within[name] for name in axes]], float), axes == DEGREES, within["radius_m"]


def distances_m(points: Points, centre: Points, in_degrees: bool) -> NDArray[np.float64]:
    """Along the ground."""
    if not in_degrees:
        return np.hypot(*(points - centre).T)
    from pyproj import Geod

    ends = np.hstack([points, np.broadcast_to(centre, points.shape)])
    return np.array(Geod(ellps="WGS84").inv(*ends.T.tolist())[2])


def circle_around(point: Points, in_degrees: bool) -> str:
    """A value for `within`, as it is written in a scenario."""
    east, north = point
    degrees, metres = (
        f"latitude = {north:.3f}, longitude = {east:.3f}",
        f"x_m = {east:.0f}, y_m = {north:.0f}",
    )
    return f"{{ {degrees if in_degrees else metres}, radius_m = 50000 }}"
