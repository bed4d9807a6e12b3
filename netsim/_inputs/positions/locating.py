"""Where each row of a list stands, and which rows have no usable position."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.files.tables import is_given, some_of
from netsim._inputs.positions import crs, outliers
from netsim._inputs.positions.columns import DEGREES, METRES, Headings, Pair, Request
from netsim._inputs.positions.sheet import (
    LIMITS_DEG,
    MAX_COORDINATE_M,
    Sheet,
    SheetRow,
    UnplacedError,
    are_values,
    is_coordinate,
    is_number,
    parse_coordinate,
)
from netsim._types import Points

_SAMPLE = 10_000
_SCALED = re.compile(r"(?:lat|lon|lng|long|itude)[\W_]*(?:1?e([5-7])|i)\W*$", re.IGNORECASE)


def choose_pair(sheet: Sheet, columns: Headings, request: Request) -> Pair:
    """Plain headings go before those with a prefix, and degrees before metres unless the map is
    flat. A choice that these rules leave open is refused."""
    key, seen = f"{request.table}.columns", some_of(filter(None, sheet.headings), 40)
    if (
        not columns.pairs()
        and not sheet.geometry
        and (len(sheet.headings) < 2 or sheet.headings[0].startswith(("<", "%PDF")))
    ):
        raise ValueError(
            f"found no table in it, only {seen:.60}. Save it as CSV, with a column each for "
            "latitude and longitude, or for x_m and y_m"
        )
    named = [sheet.headings[at] for one in columns.pairs() for at in one.east + one.north]
    if are_values(sheet.headings) and (not named or any(map(is_coordinate, named))):
        raise ValueError(
            f"it has no header, as {some_of(sheet.headings, 6)} are values. Add a first row that "
            "names the columns, with latitude and longitude, or x_m and y_m, among them"
            + f", and remove {key}"
            * bool(request.columns)
        )
    if missing := columns.missing():
        raise ValueError(f"{key} names {missing[0]!r:.60}, but the columns are: {seen}")
    if any(one.east == one.north for one in columns.pairs()):
        raise ValueError(f"{key} names one column twice; give each coordinate a column of its own")
    if sheet.geometry and not dict(request.columns).keys() & {*DEGREES, *METRES}:
        return Pair(METRES if request.crs or sheet.crs else DEGREES, [0], [1])
    pairs, flat = columns.pairs(), request.flat or crs.is_local(request.crs)
    flat |= "x_m" in dict(request.within or ())
    pairs = [pair for pair in pairs if flat and pair.axes == METRES] or pairs
    pairs = [pair for pair in pairs if pair.plain] or pairs
    pairs = [pair for pair in pairs if pair.axes == DEGREES] or pairs
    pairs = [one for one in pairs if not _stated_power(sheet.headings[one.north[0]])] or pairs
    if len(pairs) == 1:
        return pairs[0]
    if merged := columns.as_sources(pairs):
        return merged
    cause = "found no header with the columns latitude and longitude, or x_m and y_m"
    cause = "several pairs of columns could be the position" if pairs else cause
    raise ValueError(
        f"{cause}. The columns seen are: {seen or 'none'}. "
        f'Name yours with {key} = {{ latitude = "...", longitude = "..." }}, or x_m and y_m. '
        "If one cell holds both, split it first"
    )


class Locator:
    """`points` has the position of each of the `kept` rows, and `notes` say how it was found."""

    def __init__(
        self, sheet: Sheet, rows: Sequence[SheetRow], pair: Pair, mark: str, request: Request
    ) -> None:
        self._sheet, self._rows, self._pair, self._request = sheet, rows, pair, request
        self._unplaced: dict[int, str] = {}
        self.notes: list[str] = []
        scalable = pair.axes == DEGREES
        self._power = _power_of_ten(sheet, rows, pair, request.table) if scalable else 0
        if self._power:
            self.notes.append(f"its coordinates were read as degrees × 1e{self._power}.")
        self.kept = np.arange(len(rows))
        self.points = self._written = np.array([self._read(row, mark) for row in range(len(rows))])
        self._drop(np.isnan(self.points[:, 0]))
        self.in_degrees = self._to_globe()
        if self.in_degrees:
            self._drop_impossible()
        if self.in_degrees and not sheet.typed:
            degrees = self.points, outliers.in_space(self.points, True)
            marked = outliers.placeholders(self._written, *degrees)
            self._drop(marked, "has a placeholder for a position, such as 0, 0")
        if request.within is not None:
            self._keep_within(dict(request.within))
        if self.in_degrees or request.skip_unplaced:
            self._drop_far()

    def skipped_note(self, label: Callable[[int], str]) -> list[str]:
        if not self._unplaced:
            return []
        rows = sorted(self._unplaced)
        return [
            f"{len(rows):,} of {len(self._rows):,} rows {'were' if rows[1:] else 'was'} skipped "
            f"for having no usable position: {some_of(map(label, rows), 5)}. "
            f"For example, {self._rows[rows[0]][0]}{self._unplaced[rows[0]]}."
        ]

    def _read(self, row: int, mark: str) -> list[float]:
        (place, cells), pair = self._rows[row], self._pair
        east, north = pair.east, pair.north
        if pair.ranked:
            given = (([e], [n]) for e, n in zip(east, north, strict=True) if cells[e] or cells[n])
            east, north = next(given, (east, north))
        try:
            sides = zip(pair.axes, (east, north), strict=True)
            return [_coordinate(name, cells, columns, mark, self._power) for name, columns in sides]
        except UnplacedError as error:
            self._unplaced[row] = f": {error}"
            return [np.nan, np.nan]
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None

    def _to_globe(self) -> bool:
        """Convert the points where a crs says how, and tell whether they are now degrees."""
        request, pair, table = self._request, self._pair, self._request.table
        system = request.crs or self._sheet.crs
        if pair.axes == DEGREES:
            if request.crs and not request.crs.upper().endswith(
                ("4326", "CRS84", "WGS84", "WGS 84")
            ):
                self.notes.append(f"its positions are WGS 84 degrees, so {table}.crs is not used.")
            return True
        if request.crs and self._sheet.crs and request.crs.upper() != self._sheet.crs.upper():
            self.notes.append(f"{table}.crs goes before the file's own, {self._sheet.crs:.60}.")
        where = f", in the file or in {table}.columns" * (not self._sheet.typed)
        as_degrees = f"name them lon and lat{where}"
        if system is None or crs.is_local(system):
            if system is None and pair.bare and crs.look_like_degrees(self.points):
                raise ValueError(f"x and y look like degrees; {as_degrees}, or x_m and y_m")
            if (pair.bare or self._sheet.geometry) and crs.may_be_degrees(self.points):
                self.notes.append("its coordinates were read as metres, but could be degrees.")
            return False
        if crs.is_projected(system) and crs.are_degrees(self.points, system):
            if not self._sheet.geometry:
                raise ValueError(
                    f"its coordinates look like degrees, but the crs {system} is in metres; "
                    + as_degrees
                )
            self.notes.append(f"its points are degrees, and not {system:.60}.")
            return True
        self.points, notes = crs.to_degrees(self.points, system, pair.sided)
        self.notes += notes
        return True

    def _drop_impossible(self) -> None:
        for axis, name in enumerate(DEGREES):
            limit = LIMITS_DEG[name]
            reason = f"is no point on earth in its crs: {name} must be -{limit} to {limit}"
            self._drop(~(abs(self.points[:, axis]) <= limit), reason)

    def _keep_within(self, within: dict[str, float]) -> None:
        key, system = f"{self._request.table}.within", self._request.crs or self._sheet.crs
        centre, in_degrees, radius_m = _circle_of(within, key)
        if system and not in_degrees and self._pair.axes == METRES and crs.is_projected(system):
            centre, in_degrees = crs.to_degrees(centre, system, self._pair.sided)[0], True
        if in_degrees != self.in_degrees:
            unit, axes = ("degrees", DEGREES) if self.in_degrees else ("metres", METRES)
            raise ValueError(f"it is in {unit}, so {key} needs {' and '.join(axes)}")
        distances_m = _ground_distances_m(self.points, centre, in_degrees)
        inside = distances_m <= radius_m
        if not inside.any():
            raise ValueError(
                f"no row lies in the circle of {key}; the nearest, "
                f"{self._rows[self.kept[distances_m.argmin()]][0]}, is {distances_m.min():,.0f} m "
                "from its centre"
            )
        self.notes.append(
            f"{key} keeps {inside.sum():,} of {len(inside):,} rows, and leaves out "
            f"{(~inside).sum():,}."
        )
        self._keep(inside)

    def _drop_far(self) -> None:
        space, limit_km = (
            outliers.in_space(self.points, self.in_degrees),
            outliers.MAX_EXTENT_M / 1e3,
        )
        far = outliers.beyond_the_map(space)
        one, other = np.argsort(outliers.from_middle_m(space), kind="stable")[[0, -1]]
        around = _circle_around(self.points[one], self.in_degrees)
        advice = f"keep one region, as with {self._request.table}.within = {around}"
        if far.mean() >= 0.5:
            raise ValueError(
                f"its rows lie too far apart for one map, as {self._rows[self.kept[one]][0]} and "
                f"{self._rows[self.kept[other]][0]} do; {advice}"
            )
        kind = self._request.kind
        reason = f"lies over {limit_km:,.0f} km from the {kind}' centre, which is the limit"
        self._drop(far, f"{reason} (are its coordinates swapped?)", f"{advice}, or ")

    def _drop(self, unplaced: NDArray[np.bool_], reason: str = "", advice: str = "") -> None:
        """Without the key that allows it, the first such row is refused."""
        rows = self.kept[unplaced].tolist()
        if not rows:
            return
        if reason:
            self._unplaced |= dict.fromkeys(rows, f" {reason}")
        first = f"{self._rows[rows[0]][0]}{self._unplaced[rows[0]]}"
        if unplaced.all():
            raise ValueError(f"{first}; no row has a usable position")
        if not self._request.skip_unplaced:
            raise ValueError(
                f"{first}; {advice}to skip rows with no usable position, "
                f"set {self._request.table}.skip_unplaced = true"
            )
        self._keep(~unplaced)

    def _keep(self, rows: NDArray[np.bool_]) -> None:
        self.kept, self.points = self.kept[rows], self.points[rows]
        self._written = self._written[rows]


def _coordinate(name: str, cells: Any, columns: list[int], mark: str, power: int) -> float:
    if len(columns) == 1:
        return parse_coordinate(name, cells[columns[0]], mark, power)
    given = [cells[at] for at in columns if is_given(cells[at])] or [None]
    values = {parse_coordinate(name, cell, mark, power) for cell in given}
    if len(values) > 1:
        raise ValueError(f"two columns give {name}; remove one")
    return values.pop()


def _stated_power(heading: str) -> int:
    """6 for `lat_e6`, 7 for `latitudeE7` and for Meshtastic's `latitudeI`, and else 0."""
    return int(match[1] or 7) if (match := _SCALED.search(heading)) else 0


def _power_of_ten(sheet: Sheet, rows: Sequence[SheetRow], pair: Pair, table: str) -> int:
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
    if power := _stated_power(sheet.headings[pair.north[0]]):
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


def _circle_of(within: Mapping[str, float], key: str) -> tuple[Points, bool, float]:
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


def _ground_distances_m(points: Points, centre: Points, in_degrees: bool) -> NDArray[np.float64]:
    """Along the ground."""
    if not in_degrees:
        return np.hypot(*(points - centre).T)
    from pyproj import Geod

    ends = np.hstack([points, np.broadcast_to(centre, points.shape)])
    return np.array(Geod(ellps="WGS84").inv(*ends.T.tolist())[2])


def _circle_around(point: Points, in_degrees: bool) -> str:
    """A value for `within`, as it is written in a scenario."""
    east, north = point
    degrees, metres = (
        f"latitude = {north:.3f}, longitude = {east:.3f}",
        f"x_m = {east:.0f}, y_m = {north:.0f}",
    )
    return f"{{ {degrees if in_degrees else metres}, radius_m = 50000 }}"
