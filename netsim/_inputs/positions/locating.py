"""Find where each row of a list stands, and which rows have no usable position."""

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

_SAMPLE_ROWS = 10_000
_SCALED = re.compile(r"(?:lat|lon|lng|long|itude)[\W_]*(?:1?e([5-7])|i)\W*$", re.IGNORECASE)


def choose_pair(sheet: Sheet, columns: Headings, request: Request) -> Pair:
    """Choose the columns of the position. A choice that the rules leave open is refused."""
    key, seen = f"{request.table}.columns", some_of(filter(None, sheet.headings), 40)
    pairs = columns.pairs()
    is_no_table = len(sheet.headings) < 2 or sheet.headings[0].startswith(("<", "%PDF"))
    if is_no_table and not pairs and not sheet.has_geometry:
        raise ValueError(
            f"found no table in it, only {seen:.60}. Save it as CSV, with a column each for "
            "latitude and longitude, or for x_m and y_m"
        )
    paired = [sheet.headings[at] for pair in pairs for at in pair.east + pair.north]
    if are_values(sheet.headings) and (not paired or any(map(is_coordinate, paired))):
        also = f", and remove {key}" if request.columns else ""
        raise ValueError(
            f"it has no header, as {some_of(sheet.headings, 6)} are values. Add a first row that "
            f"names the columns, with latitude and longitude, or x_m and y_m, among them{also}"
        )
    if missing := columns.missing():
        raise ValueError(f"{key} names {missing[0]!r:.60}, but the columns are: {seen}")
    if any(pair.east == pair.north for pair in pairs):
        raise ValueError(f"{key} names one column twice; give each coordinate a column of its own")
    if sheet.has_geometry and not dict(request.columns).keys() & {*DEGREES, *METRES}:
        return Pair(METRES if request.crs or sheet.crs else DEGREES, [0], [1])

    # Each preference in turn narrows the choice, unless no pair meets it.
    if request.prefers_metres or crs.is_local(request.crs) or "x_m" in dict(request.within or ()):
        pairs = [pair for pair in pairs if pair.axes == METRES] or pairs
    pairs = [pair for pair in pairs if pair.is_plain] or pairs
    pairs = [pair for pair in pairs if pair.axes == DEGREES] or pairs
    pairs = [pair for pair in pairs if not _stated_power(sheet.headings[pair.north[0]])] or pairs
    if len(pairs) == 1:
        return pairs[0]
    if merged := columns.as_sources(pairs):
        return merged
    if pairs:
        cause = "several pairs of columns could be the position"
    else:
        cause = "found no header with the columns latitude and longitude, or x_m and y_m"
    raise ValueError(
        f"{cause}. The columns seen are: {seen or 'none'}. "
        f'Name yours with {key} = {{ latitude = "...", longitude = "..." }}, or x_m and y_m. '
        "If one cell holds both, split it first"
    )


class Locator:
    """Reads the positions of a list's rows, and refuses or leaves out the rows that have none.

    Attributes:
        kept: The indices of the rows that remain.
        points: The position of each of those, east first.
        in_degrees: Whether the points are longitudes and latitudes, and not metres on a flat map.
        notes: How the positions were found, where that is not obvious.
    """

    def __init__(
        self, sheet: Sheet, rows: Sequence[SheetRow], pair: Pair, mark: str, request: Request
    ) -> None:
        self._sheet, self._rows, self._pair, self._request = sheet, rows, pair, request
        self._unplaced: dict[int, str] = {}  # By row, a sentence on why it has no position.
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
        if self.in_degrees and not sheet.is_inline:
            space = outliers.in_space(self.points, in_degrees=True)
            marked = outliers.placeholders(self._written, self.points, space)
            self._drop(marked, "has a placeholder for a position, such as 0, 0")
        if request.within is not None:
            self._keep_within(dict(request.within))
        if self.in_degrees or request.skip_unplaced:
            self._drop_far()

    def skipped_note(self, label: Callable[[int], str]) -> list[str]:
        """Return the note on the rows that were skipped, if any were. `label` names a row."""
        if not self._unplaced:
            return []
        rows = sorted(self._unplaced)
        were = "was" if len(rows) == 1 else "were"
        return [
            f"{len(rows):,} of {len(self._rows):,} rows {were} skipped "
            f"for having no usable position: {some_of(map(label, rows), 5)}. "
            f"For example, {self._unplaced[rows[0]]}."
        ]

    def _reference(self, point: int | np.integer) -> str:
        """Say where the row of one of the `points` stands in its file."""
        return self._rows[self.kept[point]][0]

    def _read(self, row: int, mark: str) -> list[float]:
        """Read a row's east and north, which are NaN if it has no position."""
        (reference, cells), pair = self._rows[row], self._pair
        east, north = pair.east, pair.north
        if pair.is_ranked:
            given = (([x], [y]) for x, y in zip(east, north, strict=True) if cells[x] or cells[y])
            east, north = next(given, (east, north))
        try:
            sides = zip(pair.axes, (east, north), strict=True)
            return [_coordinate(name, cells, columns, mark, self._power) for name, columns in sides]
        except UnplacedError as error:
            self._unplaced[row] = f"{reference}: {error}"
            return [np.nan, np.nan]
        except ValueError as error:
            raise ValueError(f"{reference}: {error}") from None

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
        where = "" if self._sheet.is_inline else f", in the file or in {table}.columns"
        as_degrees = f"name them lon and lat{where}"
        if system is None or crs.is_local(system):
            if system is None and pair.has_no_unit and crs.look_like_degrees(self.points):
                raise ValueError(f"x and y look like degrees; {as_degrees}, or x_m and y_m")
            if (pair.has_no_unit or self._sheet.has_geometry) and crs.may_be_degrees(self.points):
                self.notes.append("its coordinates were read as metres, but could be degrees.")
            return False
        if crs.is_projected(system) and crs.are_degrees(self.points, system):
            if not self._sheet.has_geometry:
                raise ValueError(
                    f"its coordinates look like degrees, but the crs {system} is in metres; "
                    + as_degrees
                )
            self.notes.append(f"its points are degrees, and not {system:.60}.")
            return True
        self.points, notes = crs.to_degrees(self.points, system, pair.names_sides)
        self.notes += notes
        return True

    def _drop_impossible(self) -> None:
        for axis, name in enumerate(DEGREES):
            limit = LIMITS_DEG[name]
            reason = f"is no point on earth in its crs: {name} must be -{limit} to {limit}"
            self._drop(~(abs(self.points[:, axis]) <= limit), reason)

    def _keep_within(self, within: dict[str, float]) -> None:
        """Keep only the rows in the circle of the key `within`."""
        key, system = f"{self._request.table}.within", self._request.crs or self._sheet.crs
        centre, in_degrees, radius_m = _circle_of(within, key)
        if system and not in_degrees and self._pair.axes == METRES and crs.is_projected(system):
            centre, in_degrees = crs.to_degrees(centre, system, self._pair.names_sides)[0], True
        if in_degrees != self.in_degrees:
            unit, axes = ("degrees", DEGREES) if self.in_degrees else ("metres", METRES)
            raise ValueError(f"it is in {unit}, so {key} needs {' and '.join(axes)}")
        distances_m = _ground_distances_m(self.points, centre, in_degrees)
        inside = distances_m <= radius_m
        if not inside.any():
            raise ValueError(
                f"no row lies in the circle of {key}; the nearest, "
                f"{self._reference(distances_m.argmin())}, is {distances_m.min():,.0f} m "
                "from its centre"
            )
        self.notes.append(
            f"{key} keeps {inside.sum():,} of {len(inside):,} rows, and leaves out "
            f"{(~inside).sum():,}."
        )
        self._keep(inside)

    def _drop_far(self) -> None:
        """Drop the rows that are too far from the rest for one flat map."""
        space = outliers.in_space(self.points, self.in_degrees)
        limit_km = outliers.MAX_EXTENT_M / 1e3
        far = outliers.beyond_the_map(space)
        innermost, outermost = np.argsort(outliers.from_middle_m(space), kind="stable")[[0, -1]]
        around = _circle_around(self.points[innermost], self.in_degrees)
        advice = f"keep one region, as with {self._request.table}.within = {around}"
        if far.mean() >= 0.5:
            raise ValueError(
                f"its rows lie too far apart for one map, as {self._reference(innermost)} and "
                f"{self._reference(outermost)} do; {advice}"
            )
        kind = self._request.kind
        reason = f"lies over {limit_km:,.0f} km from the {kind}' centre, which is the limit"
        self._drop(far, f"{reason} (are its coordinates swapped?)", f"{advice}, or ")

    def _drop(self, unplaced: NDArray[np.bool_], reason: str = "", advice: str = "") -> None:
        """Leave out the `unplaced` points, or refuse the first of them if `skip_unplaced` is not
        set.

        `reason` follows a row's reference in the message. Without it, the rows have theirs already.
        """
        rows = self.kept[unplaced].tolist()
        if not rows:
            return
        if reason:
            self._unplaced |= {row: f"{self._rows[row][0]} {reason}" for row in rows}
        first = self._unplaced[rows[0]]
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
    """Read one coordinate of a row. If several columns give it, they must agree."""
    if len(columns) == 1:
        return parse_coordinate(name, cells[columns[0]], mark, power)
    given = [cells[at] for at in columns if is_given(cells[at])] or [None]
    values = {parse_coordinate(name, cell, mark, power) for cell in given}
    if len(values) > 1:
        raise ValueError(f"two columns give {name}; remove one")
    return values.pop()


def _stated_power(heading: str) -> int:
    """Return the power of ten by which a heading says that its degrees were multiplied.

    It is 6 for `lat_e6`, 7 for `latitudeE7` and for Meshtastic's `latitudeI`, and else 0.
    """
    match = _SCALED.search(heading)
    return int(match[1] or 7) if match else 0


def _power_of_ten(sheet: Sheet, rows: Sequence[SheetRow], pair: Pair, table: str) -> int:
    """Return the power of ten by which most rows' degrees were multiplied, to make them whole.

    Numbers that are too large for degrees are refused if they could have another power, or be
    metres.
    """
    written = ([cells[pair.east[0]], cells[pair.north[0]]] for _, cells in rows)
    numbers = (
        [abs(float(str(cell).replace(",", "."))) for cell in both]
        for both in written
        if all(map(is_number, both))
    )
    points = list(itertools.islice(filter(any, numbers), _SAMPLE_ROWS))
    large = [point for point in points if max(point) > 1000]
    if 2 * len(large) <= len(points):
        return 0
    if power := _stated_power(sheet.headings[pair.north[0]]):
        return power
    # Divided by 10^6, such numbers would still be off the earth, and no map has so many metres.
    if 2 * sum(east > 180e6 or north > 90e6 for east, north in large) > len(large):
        return 7
    advice = f'name their crs with {table}.crs, or "local"'
    if not sheet.has_geometry:
        advice = (
            f"call them x_m and y_m and {advice}. For degrees times a million or ten million, "
            "call them lat_e6 and lon_e6, or lat_e7 and lon_e7"
        )
    raise ValueError(
        f"its longitudes and latitudes are too large for degrees. For metres, {advice}"
    )


def _circle_of(within: Mapping[str, float], key: str) -> tuple[Points, bool, float]:
    """Check the key `within`. Return its centre, whether that is in degrees, and its
    radius in m."""
    axes = DEGREES if "latitude" in within else METRES
    if within.keys() != {*axes, "radius_m"}:
        raise ValueError(
            f"{key} must have latitude, longitude and radius_m, or x_m, y_m and radius_m, "
            f"got {', '.join(within) or 'nothing':.80}"
        )
    for name, value in within.items():
        most = LIMITS_DEG.get(name, MAX_COORDINATE_M)
        least = 0 if name == "radius_m" else -most
        if not least <= value <= most:
            raise ValueError(f"{key}: {name} must be {least:,.0f} to {most:,.0f}, got {value:g}")
    return np.array([[within[name] for name in axes]], float), axes == DEGREES, within["radius_m"]


def _ground_distances_m(points: Points, centre: Points, in_degrees: bool) -> NDArray[np.float64]:
    """Return each point's distance from the centre: on a flat map, or along the WGS 84
    ellipsoid."""
    if not in_degrees:
        return np.hypot(*(points - centre).T)
    from pyproj import Geod

    ends = np.hstack([points, np.broadcast_to(centre, points.shape)])
    _, _, distances_m = Geod(ellps="WGS84").inv(*ends.T.tolist())
    return np.array(distances_m)


def _circle_around(point: Points, in_degrees: bool) -> str:
    """Suggest a value for `within` around a point, as it is written in a scenario."""
    east, north = point
    if in_degrees:
        return f"{{ latitude = {north:.3f}, longitude = {east:.3f}, radius_m = 50000 }}"
    return f"{{ x_m = {east:.0f}, y_m = {north:.0f}, radius_m = 50000 }}"
