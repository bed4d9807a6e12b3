"""Latitudes and longitudes beyond the range of degrees: scaled to whole numbers, or metres."""

import itertools
import re
from collections.abc import Sequence

from netsim._inputs.positions.cells import is_number
from netsim._inputs.positions.columns import Pair
from netsim._inputs.positions.sheet import Row, Sheet

_SAMPLE = 10_000
_SCALED = re.compile(r"(?:lat|lon|lng|long|itude)[\W_]*(?:1?e([5-7])|i)\W*$", re.IGNORECASE)


def stated_power(heading: str) -> int:
    """6 for `lat_e6`, 7 for `latitudeE7` and for Meshtastic's `latitudeI`, and else 0."""
    return int(match[1] or 7) if (match := _SCALED.search(heading)) else 0


def power_of_ten(sheet: Sheet, rows: Sequence[Row], pair: Pair, table: str) -> int:
    """What most rows' degrees were multiplied by. A scale that is left open is refused."""
    written = ([cells[pair.east[0]], cells[pair.north[0]]] for _, cells in rows)
    numbers = (
        [abs(float(str(cell).replace(",", "."))) for cell in both]
        for both in written
        if all(map(is_number, both))
    )
    points = list(itertools.islice(filter(any, numbers), _SAMPLE))
    large = [point for point in points if max(point) > 1000]
    if 2 * len(large) <= len(points):
        return 0
    if power := stated_power(sheet.headings[pair.north[0]]):
        return power
    # At a smaller power these would be off the earth, and no map has so many metres.
    if 2 * sum(east > 180e6 or north > 90e6 for east, north in large) > len(large):
        return 7
    advice = f'name their crs with {table}.crs, or "local"'
    if not sheet.geometry:
        advice = (
            f"call them x_m and y_m and {advice}. For degrees times a million or ten million, "
            "call them lat_e6 and lon_e6, or lat_e7 and lon_e7"
        )
    raise ValueError(
        f"its longitudes and latitudes are too large for degrees. For metres, {advice}"
    )
