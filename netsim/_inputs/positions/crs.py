"""Coordinates in a named coordinate reference system (crs), as degrees.

A map's metre is seldom a metre on the ground, so distances are never taken from it.
"""

import functools
from typing import Any

import numpy as np

from netsim._types import Points

_NEAR_DEG, _FAR_DEG = 0.5, 8.0  # A UTM zone is often used for a whole country.


def is_local(crs: str | None) -> bool:
    return crs is not None and crs.strip().lower() == "local"


def is_projected(crs: str | None) -> bool:
    return crs is not None and not is_local(crs) and not _system(crs).is_geographic


def may_be_degrees(points: Points) -> bool:
    return _fit_degrees(points) and bool((points % 1).any())


def look_like_degrees(points: Points) -> bool:
    """Whether they may be degrees, and as metres nearly all would lie within a few steps."""
    some = points[points.any(axis=1)]  # 0 and 0 stands for no position.
    some = some if len(some) > 1 else points
    close = (abs(some - np.median(some, axis=0)) < 2.5).all(axis=1).mean() >= 0.8
    return may_be_degrees(some) and bool(close or np.ptp(some, axis=0).max() < 5)


def are_degrees(points: Points, crs: str) -> bool:
    """Whether points under a projected crs cannot be its metres. No map's origin is in a town."""
    some = points[points.any(axis=1)]
    published = _system(crs).area_of_use is not None
    return look_like_degrees(points) or (published and len(some) > 0 and _fit_degrees(some))


def to_degrees(points: Points, crs: str, sided: bool) -> tuple[Points, list[str]]:
    """Longitudes and latitudes, infinite where there are none, and notes.

    The points are east and north if `sided`. Otherwise they are x and y, and x is east unless only
    the other order puts them where the crs is used.
    """
    system = _system(crs)
    taken = _transformed(points, crs)
    if system.is_geographic or system.area_of_use is None:
        return taken, []
    turned, area = _transformed(points[:, ::-1], crs), system.area_of_use
    north_first = system.axis_info[0].direction == "north"
    if not sided and _within(turned, area, _NEAR_DEG):
        if not _within(taken, area, _NEAR_DEG if north_first else _FAR_DEG):
            return turned, [f"x was read as north and y as east, as only that lies within {crs}."]
        if north_first:
            return taken, [
                f"x was read as east and y as north, as maps export them, which is around "
                f"{on_earth(*np.median(taken, axis=0))}. {crs} itself has north first: for "
                f"{on_earth(*np.median(turned, axis=0))}, call the first column northing and the "
                "second easting."
            ]
    if not _within(taken, area, _FAR_DEG):
        return taken, [
            f"its positions lie far outside the area of {crs:.60}. Is that the right crs?"
        ]
    return taken, []


def on_earth(longitude: float, latitude: float) -> str:
    north, east = round(latitude, 3), round(longitude, 3)
    return f"{abs(north):.3f} {'NS'[bool(north < 0)]}, {abs(east):.3f} {'EW'[bool(east < 0)]}"


def _fit_degrees(points: Points) -> bool:
    """Whether most points are in the range of degrees, in either order."""
    return bool((np.sort(abs(points), axis=1) <= (90, 180)).all(axis=1).mean() > 0.5)


def _within(points: Points, area: Any, margin_deg: float) -> bool:
    """Whether most points are. An area may span the date line."""
    longitude, latitude = np.nan_to_num(points.T, nan=1e3, posinf=1e3, neginf=1e3)
    width = (area.east - area.west) % 360 or 360
    inside = (longitude - area.west + margin_deg) % 360 <= width + 2 * margin_deg
    inside &= (area.south - margin_deg <= latitude) & (latitude <= area.north + margin_deg)
    return bool(inside.mean() >= 0.5)


def _transformed(points: Points, crs: str) -> Points:
    return np.column_stack(_transformer(crs).transform(*points.T))


def _system(crs: str) -> Any:
    return _opened(crs)[0]


def _transformer(crs: str) -> Any:
    return _opened(crs)[1]


@functools.lru_cache(maxsize=8)
def _opened(crs: str) -> tuple[Any, Any]:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        return CRS(crs), Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:
        raise ValueError(
            f'crs must be "local" or a name such as "EPSG:2056", got {crs!r:.80}; '
            "the scenario's key crs goes before a file's own"
        ) from None
