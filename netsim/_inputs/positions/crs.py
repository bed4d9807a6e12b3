"""Convert coordinates in a named coordinate reference system (crs) to degrees.

A map's metre is seldom a metre on the ground, so distances are never taken from it.
"""

import functools
from typing import Any

import numpy as np

from netsim._types import Points

# Margins around the area in which a crs is meant to be used. The wide one is needed because a UTM
# zone is often used for a whole country.
_NEAR_DEG, _FAR_DEG = 0.5, 8.0


def is_local(crs: str | None) -> bool:
    return crs is not None and crs.strip().lower() == "local"


def is_projected(crs: str | None) -> bool:
    return crs is not None and not is_local(crs) and not _system(crs).is_geographic


def may_be_degrees(points: Points) -> bool:
    """Whether most points are in the range of degrees, and some coordinate has decimals."""
    return _fit_degrees(points) and bool((points % 1).any())


def look_like_degrees(points: Points) -> bool:
    """Whether the points may be degrees, and as metres nearly all would lie within 5 m."""
    some = points[points.any(axis=1)]  # 0 and 0 stands for no position.
    some = some if len(some) > 1 else points
    close = (abs(some - np.median(some, axis=0)) < 2.5).all(axis=1).mean() >= 0.8
    return may_be_degrees(some) and bool(close or np.ptp(some, axis=0).max() < 5)


def are_degrees(points: Points, crs: str) -> bool:
    """Whether points that are said to be in a projected crs cannot be its metres.

    A published projection has its origin far from where it is used, so its coordinates are never as
    small as degrees.
    """
    some = points[points.any(axis=1)]
    published = _system(crs).area_of_use is not None
    return look_like_degrees(points) or (published and len(some) > 0 and _fit_degrees(some))


def to_degrees(points: Points, crs: str, names_sides: bool) -> tuple[Points, list[str]]:
    """Convert points to longitudes and latitudes, and return those with any notes.

    A point that has no place on the earth becomes infinite. With `names_sides` the points are east
    and north. Otherwise they are x and y, and x is east unless only the other order puts them where
    the crs is used.
    """
    system = _system(crs)
    as_given = _transformed(points, crs)
    if system.is_geographic or system.area_of_use is None:
        return as_given, []
    swapped, area = _transformed(points[:, ::-1], crs), system.area_of_use
    north_first = system.axis_info[0].direction == "north"
    if not names_sides and _within(swapped, area, _NEAR_DEG):
        if not _within(as_given, area, _NEAR_DEG if north_first else _FAR_DEG):
            return swapped, [f"x was read as north and y as east, as only that lies within {crs}."]
        if north_first:
            return as_given, [
                f"x was read as east and y as north, as maps export them, which is around "
                f"{on_earth(*np.median(as_given, axis=0))}. {crs} itself has north first: for "
                f"{on_earth(*np.median(swapped, axis=0))}, call the first column northing and the "
                "second easting."
            ]
    if not _within(as_given, area, _FAR_DEG):
        return as_given, [
            f"its positions lie far outside the area of {crs:.60}. Is that the right crs?"
        ]
    return as_given, []


def on_earth(longitude: float, latitude: float) -> str:
    """Write a position for a note, as in "47.377 N, 8.542 E"."""
    north, east = round(latitude, 3), round(longitude, 3)
    north_or_south, east_or_west = "S" if north < 0 else "N", "W" if east < 0 else "E"
    return f"{abs(north):.3f} {north_or_south}, {abs(east):.3f} {east_or_west}"


def _fit_degrees(points: Points) -> bool:
    """Whether most points are in the range of degrees, in either order."""
    return bool((np.sort(abs(points), axis=1) <= (90, 180)).all(axis=1).mean() > 0.5)


def _within(points: Points, area: Any, margin_deg: float) -> bool:
    """Whether half of the points or more lie in an area, which may span the date line."""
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
    """Return pyproj's record of a crs, and its transformer to longitude and latitude."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        return CRS(crs), Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:
        raise ValueError(
            f'crs must be "local" or a name such as "EPSG:2056", got {crs!r:.80}; '
            "the scenario's key crs goes before a file's own"
        ) from None
