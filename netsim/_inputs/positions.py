"""Lists of gateways or devices, from CSV, GeoJSON or a scenario's own `sites`."""

import difflib
import functools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim._inputs.keys import validated
from netsim._inputs.schema import MAX_DEVICES, MAX_GATEWAYS, Hardware, Site
from netsim._inputs.spreadsheet import decimal_mark, find_table, parse_number
from netsim._inputs.text import decode

_SPELLINGS = {
    "latitude": ("lat", "latitude", "lat_deg", "latitude_deg"),
    "longitude": ("lon", "lng", "long", "longitude", "lon_deg", "lng_deg", "longitude_deg"),
    "x_m": ("x_m", "easting"),
    "y_m": ("y_m", "northing"),
    "x": ("x",),
    "y": ("y",),
}
_COORDINATES = {spelling: name for name, all_ in _SPELLINGS.items() for spelling in all_}
_PAIRS = (("longitude", "latitude"), ("x_m", "y_m"), ("x", "y"))
_NAMES = ("name", "gateway", "gateway_id", "id", "eui", "eui_id", "device", "device_id")
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_LIMITS = {"latitude": 90, "longitude": 180}
_MAX_COORDINATE_M = 1e8

_Record = tuple[str, dict[str, Any]]
"""Where a row stands in its file, and its cells by column."""


@dataclass(frozen=True)
class Positions:
    """`points` are longitude and latitude if `in_degrees`, else metres east and north.

    `places` say where each stands in the `source`; `own` has a gateway's own values of `Site`.
    `guessed` is whether the `names` depend on a guess at the file's encoding.
    """

    source: str
    points: NDArray[np.float64]
    in_degrees: bool
    places: list[str]
    names: list[str]
    own: list[dict[str, Any]]
    guessed: bool = False


@functools.lru_cache(maxsize=8)
def parse_positions(
    source: str, data: bytes, encoding: str | None, crs: str | None, gateways: bool
) -> Positions:
    try:
        text, guessed = decode(data, encoding)
        read = _from_geojson if text.lstrip()[:1] == "{" else _from_csv
        positions = read(source, text, crs, gateways)
        return replace(positions, guessed=guessed and not "".join(positions.names).isascii())
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def listed_positions(sites: Sequence[Mapping[str, Any]], crs: str | None) -> Positions:
    known = (*_COORDINATES, "name", *Site.model_fields)
    try:
        records = []
        for number, site in enumerate(sites, 1):
            for key in site:
                if _column(key) not in known:
                    nearest = difflib.get_close_matches(_column(key), known, 1, 0)[0]
                    raise ValueError(f"site {number}: unknown key {key!r}; did you mean {nearest}?")
            records.append((f"site {number}", {_column(k): v for k, v in site.items()}))
        pair = _pair(records[0][1])
        if pair is None:
            raise ValueError("site 1 needs x_m and y_m, or latitude and longitude")
        return _located(_collect("gateways.sites", records, pair, True, "."), crs)
    except ValueError as error:
        raise ValueError(f"gateways.sites: {error}") from None


def _from_csv(source: str, text: str, crs: str | None, gateways: bool) -> Positions:
    table = find_table(text, lambda cells: _pair(map(_column, cells)) is not None)
    if table is None:
        raise ValueError("found no header with the columns latitude and longitude, or x_m and y_m")
    header, rows, delimiter = table
    columns = [_column(cell) for cell in header]
    pair = _pair(columns)
    assert pair is not None
    numeric = (*pair, *(Site.model_fields if gateways else ()))
    for name in numeric:
        if columns.count(name) > 1:
            raise ValueError(f"two columns give {name}; remove one")
    used = {name: columns.index(name) for name in (*numeric, *_NAMES) if name in columns}
    records = _limited(
        ((f"line {line}", {name: cells[at] for name, at in used.items()}) for line, cells in rows),
        gateways,
    )
    mark = decimal_mark((row.get(name, "") for _, row in records for name in numeric), delimiter)
    positions = _collect(source, records, pair, gateways, mark)
    points = positions.points
    small = (abs(points) <= (180, 90)).all() and np.ptp(points, axis=0).max() < 5
    if pair == ("x", "y") and crs is None and small and (points % 1).any():
        raise ValueError("x and y look like degrees; name them lon and lat, or x_m and y_m")
    return _located(positions, crs)


def _from_geojson(source: str, text: str, crs: str | None, gateways: bool) -> Positions:
    try:
        document = json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply to be GeoJSON") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    declared = _member(_member(_member(document, "crs"), "properties"), "name")
    crs = crs or (str(declared) if declared else None)
    pair = ("x_m", "y_m") if crs else ("longitude", "latitude")
    records = _limited(_features(document, pair), gateways)
    return _located(_collect(source, records, pair, gateways, "."), crs)


def _features(document: Any, pair: tuple[str, str]) -> Iterator[_Record]:
    features = _member(document, "features")
    for number, feature in enumerate(features if isinstance(features, list) else [document], 1):
        geometry = _member(feature, "geometry") or feature
        kind, points = str(_member(geometry, "type")).lower(), _member(geometry, "coordinates")
        if kind not in ("point", "multipoint") or not isinstance(points, list) or not points:
            raise ValueError(f"feature {number} must be a Point with coordinates")
        properties = _member(feature, "properties")
        cells = (
            {_column(k): v for k, v in properties.items()} if isinstance(properties, dict) else {}
        )
        for point in [points] if kind == "point" else points:
            if not isinstance(point, list) or len(point) < 2:
                raise ValueError(f"feature {number} must have two coordinates")
            row = {"id": _member(feature, "id"), **cells, pair[0]: point[0], pair[1]: point[1]}
            yield f"feature {number}", row


def _member(value: Any, name: str) -> Any:
    members = value.items() if isinstance(value, dict) else ()
    return next((member for key, member in members if key.strip().lower() == name), None)


def _limited(records: Iterable[_Record], gateways: bool) -> list[_Record]:
    limit, kind = (MAX_GATEWAYS, "gateways") if gateways else (MAX_DEVICES, "devices")
    kept = [record for _, record in zip(range(limit + 1), records, strict=False)]
    if len(kept) > limit:
        raise ValueError(f"it lists more than {limit:,} {kind}, which is the limit")
    if not kept:
        raise ValueError(f"it lists no {kind}")
    return kept


def _collect(
    source: str, records: list[_Record], pair: tuple[str, str], gateways: bool, mark: str
) -> Positions:
    points, names, own = [], [], []
    for place, row in records:
        try:
            points.append([_coordinate(name, row.get(name), mark) for name in pair])
            own.append(_own_values(row, mark) if gateways else {})
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        names.append(next((str(row[key]).strip() for key in _NAMES if _given(row.get(key))), ""))
        if _SUMMARY.fullmatch(names[-1]):
            raise ValueError(f"{place}: {names[-1]!r} looks like a summary; remove or rename it")
    places = [place for place, _ in records]
    return Positions(source, np.array(points), pair[1] == "latitude", places, names, own)


def _coordinate(name: str, cell: Any, mark: str) -> float:
    if not _given(cell):
        raise ValueError(f"{name} is missing")
    in_degrees = name in _LIMITS
    text = str(cell).strip()
    value = parse_number(
        name, text.removesuffix("°") if in_degrees else text, None if in_degrees else mark
    )
    limit = _LIMITS.get(name, _MAX_COORDINATE_M)
    if not abs(value) <= limit:
        hint = "; for metres, name a crs" if in_degrees and abs(value) > 360 else ""
        raise ValueError(f"{name} must be -{limit:.0f} to {limit:.0f}, got {cell}{hint}")
    return value


def _own_values(row: dict[str, Any], mark: str) -> dict[str, Any]:
    values = {name: row[name] for name in Site.model_fields if _given(row.get(name))}
    for name, cell in values.items():
        if isinstance(cell, str) and name in Hardware.model_fields:
            values[name] = parse_number(name, cell.strip(), mark)
    return validated(Site, values).model_dump(exclude_unset=True)


def _located(positions: Positions, crs: str | None) -> Positions:
    """Map coordinates become degrees, since a map's metre is seldom a metre on the ground."""
    if positions.in_degrees or crs is None or crs.lower() == "local":
        return positions
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except ProjError:
        raise ValueError(
            f'crs must be "local" or a name such as "EPSG:2056", got {crs!r}'
        ) from None
    points = np.column_stack(transformer.transform(*positions.points.T))
    for place, point in zip(positions.places, points.tolist(), strict=True):
        for name, value in zip(_PAIRS[0], point, strict=True):
            if not abs(value) <= (limit := _LIMITS[name]):
                got = f"{value:g}" if math.isfinite(value) else f"a point outside {crs}"
                raise ValueError(f"{place}: {name} must be -{limit} to {limit}, got {got}")
    return replace(positions, points=points, in_degrees=True)


@functools.lru_cache(maxsize=1024)
def _column(heading: str) -> str:
    """`Latitude (°)` is latitude, and `X [m]` is x_m."""
    name = re.sub(r"[\W_]+", "_", heading.lower()).strip("_")
    return _COORDINATES.get(name, name)


def _pair(columns: Iterable[str]) -> tuple[str, str] | None:
    present = set(columns)
    return next((pair for pair in _PAIRS if present.issuperset(pair)), None)


def _given(cell: Any) -> bool:
    return cell is not None and str(cell).strip().lower() not in _BLANKS
