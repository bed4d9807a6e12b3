"""Lists in JSON, as network servers and maps export them, in JSON lines and in GeoJSON.

A *record* is the object or array that describes one gateway or device. Its nested members become
columns with dotted names, such as `antennas.0.location.latitude`.
"""

import dataclasses
import functools
import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from netsim._inputs.files.delimited import MAX_COLUMNS, IsHeader
from netsim._inputs.files.tables import some_of
from netsim._inputs.positions.sheet import KEY_COLUMN, Sheet, Unreadable, is_named_for, is_number

_MAX_DEPTH = 6
_START = re.compile(r'\s*+(?:(?://|/\*|#|```).*\n\s*+)*+(\{|\[\s*([{\[\]"]|$))')
_SPACE = re.compile(r"\s*")
_POSITION_KEY = re.compile(
    r"(geo|gps|last)?_?(loc(ations?)?|pos(ition)?|coord(inate)?s?|geometry|point|)"
)
_SOURCES = re.compile(r"user|frm[-_]payload|lora-cloud-.*")
_WRAPPERS = ("properties", "attributes")
_TOTALS = ("totalcount", "total_count", "total")
_NO_POINT = Unreadable("its geometry is not a Point", unplaced=True)

_Entry = tuple[str, Mapping[str, Any]]
"""A record's reference, such as "entry 3", and its values by heading."""
_Feature = tuple[str, list[Any], dict[str, Any]]
"""A feature's reference, its points, and its values by heading."""


def is_json(text: str) -> bool:
    """Whether a text starts as JSON does.

    Comments may come first, so that they are refused as bad JSON and not as bad CSV.
    """
    return bool(_START.match(text))


def read_json(text: str, is_header: IsHeader, name: str | None, kind: str, sheet_key: str) -> Sheet:
    """Read the list at the dotted path `name`, or else the one list that has positions."""
    document = _parse(text)
    if (features := _features(document)) is not None:
        sheet = sheet_of_points(_points(features))
        declared = _member(_member(_member(document, "crs"), "properties"), "name")
        sheet.crs = str(declared) if declared else None
        return sheet
    document = _as_records(document, is_header)
    lists = dict(_lists(document, (), is_header))
    if name is not None:
        path = next((path for path in lists if path.lower() == name.strip().lower()), None)
        if path is None:
            raise ValueError(
                f"it has no list {name!r} with positions; "
                + (f"{sheet_key} may be {some_of(lists)}" if lists else f"remove {sheet_key}")
            )
    else:
        # Beside records, bare pairs are a map's bounds or the like.
        named = [path for path in lists if "[0]" not in next(_entries(lists[path]))[1]]
        fitting = [path for path in lists if is_named_for(path, kind)] or named or list(lists)
        if len(fitting) > 1:
            raise ValueError(f"it has the lists {some_of(fitting)}; choose one with {sheet_key}")
        path = fitting[0] if fitting else None
    records = _likeliest(document, is_header) if path is None else lists[path]
    sheet = sheet_of(_entries(records))
    if name is None and (others := [other for other in lists if other != path]):
        sheet.notes.append(
            f"the list {path!r} was read, and not {some_of(others)}. {sheet_key} chooses another."
        )
    for total in (str(_member(document, key)) for key in _TOTALS):
        if total.isdecimal() and int(total) > len(records):
            sheet.notes.append(
                f"it lists {len(records):,} of {total}: is it one page of an export?"
            )
    system = _member(document, "spatialreference")  # As ArcGIS declares it.
    if number := _member(system, "latestwkid") or _member(system, "wkid"):
        sheet.crs = f"{'ESRI' if len(str(number)) > 5 else 'EPSG'}:{number}"
    return sheet


def sheet_of(entries: Iterable[_Entry], first: tuple[str, ...] = ()) -> Sheet:
    """Make a sheet with a column for each heading that any entry has, after the `first` ones."""
    numbers = {heading: number for number, heading in enumerate(first)}
    rows = []
    for reference, values in entries:
        cells: dict[int, Any] = defaultdict(lambda: None)
        for heading, value in values.items():
            cells[numbers.setdefault(heading, len(numbers))] = value
        rows.append((reference, cells))
        if len(numbers) > MAX_COLUMNS:
            raise ValueError(f"it has more than {MAX_COLUMNS:,} columns, which is the limit")
    return Sheet(list(numbers), rows)


def sheet_of_points(features: Iterable[_Feature]) -> Sheet:
    """Make a sheet with a row for each point. A feature with none gives a row with no position."""
    entries = (
        (reference, values | {"(east)": point[0], "(north)": point[1]})
        for reference, points, values in features
        for point in points or [(_NO_POINT, _NO_POINT)]
    )
    return dataclasses.replace(sheet_of(entries, first=("(east)", "(north)")), has_geometry=True)


def _parse(text: str) -> Any:
    """Parse JSON. Several documents one after another, as in JSON lines, make an array."""
    decoder, documents, at = json.JSONDecoder(object_pairs_hook=_object), [], 0
    try:
        while (space := _SPACE.match(text, at)) and space.end() < len(text):
            document, at = decoder.raw_decode(text, space.end())
            documents.append(document)
    except RecursionError:
        raise ValueError("it is nested too deeply to be a list of positions") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    return documents[0] if len(documents) == 1 else documents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object, and refuse one that has two different values under one name."""
    members = dict(pairs)
    if len(members) < len(pairs):
        for name, value in pairs:
            if members[name] != value:
                raise ValueError(f"an object has {name!r:.60} twice; rename one")
    return members


def _member(value: Any, name: str) -> Any:
    """Return an object's member by its name in lower case, or None if there is no such member."""
    members = value.items() if isinstance(value, dict) else ()
    return next((member for key, member in members if key.strip().lower() == name), None)


def _features(document: Any) -> list[Any] | None:
    """Return the features of GeoJSON, or None if the document is not GeoJSON."""
    listed = document if isinstance(document, list) else _member(document, "features")
    features = listed if isinstance(listed, list) else [document]
    kinds = {str(_member(one, "type")).lower() for one in (document, *features[:100])}
    has_geometries = any(_member(_member(one, "geometry"), "coordinates") for one in features[:100])
    is_lone_point = kinds & {"point", "multipoint"} and isinstance(
        _member(document, "coordinates"), list
    )
    has_features = kinds & {"feature", "featurecollection"} or (
        has_geometries and listed is not document
    )
    return features if has_features or is_lone_point else None


def _points(features: list[Any]) -> Iterator[_Feature]:
    """Yield each feature with its points. It has none unless it is a Point or a MultiPoint."""
    for number, feature in enumerate(features, 1):
        geometry = _member(feature, "geometry") or feature
        kind, points = str(_member(geometry, "type")).lower(), _member(geometry, "coordinates")
        if kind not in ("point", "multipoint") or not isinstance(points, list) or not points:
            kind, points = "multipoint", []
        own = _flat({"properties": _member(feature, "properties") or {}})
        own |= _flat({"(id)": _member(feature, "id")})
        points = [points] if kind == "point" else points
        if not all(isinstance(point, list) and len(point) > 1 for point in points):
            raise ValueError(f"feature {number} must have two coordinates")
        yield f"feature {number}", points, own


def _as_records(node: Any, is_header: IsHeader, depth: int = 0) -> Any:
    """Rewrite two other layouts as records, wherever they are in a document.

    One is an object of whole columns, such as {"lat": [...], "lon": [...]}. The other is an object
    of bare coordinates by name, such as {"Hill": [0, 0], "Dale": [900, 200]}.
    """
    if not isinstance(node, dict) or depth >= _MAX_DEPTH:
        return node
    members = [one for one in node.values() if one]
    nested = [one for one in members if isinstance(one, dict | list)]
    lengths = {
        len(one) if isinstance(one, list) and not isinstance(one[0], dict | list) else 0
        for one in members
    }
    # Arrays of one length are columns, unless they are short enough to be coordinates.
    has_even_columns = len(members) > 1 and len(lengths) == 1 and min(lengths) > 3
    if has_even_columns or (members and nested == members and is_header(list(node))):
        records: dict[Any, dict[str, Any]] = defaultdict(dict)
        for heading, column in node.items():
            for row, cell in (
                column.items() if isinstance(column, dict) else enumerate(column or ())
            ):
                records[row][heading] = cell
        return list(records.values())
    pairs = [key for key, one in node.items() if _is_pair(one) and not _is_part_of_record(key)]
    several = len(pairs) > 1 or (not depth and len(pairs) == len(node))
    if several and len(pairs) == len(nested) and not is_header(list(node)):
        return {key: _flat(one) for key, one in node.items()}
    return {key: _as_records(one, is_header, depth + 1) for key, one in node.items()}


def _is_pair(value: Any) -> bool:
    """Whether it may be two coordinates, or three."""
    return isinstance(value, list) and len(value) in (2, 3) and all(map(is_number, value))


def _lists(node: Any, path: tuple[str, ...], is_header: IsHeader) -> Iterator[tuple[str, Any]]:
    """Yield each array or object whose records have positions, with its dotted path."""
    name = ".".join(path) or "(top)"
    if isinstance(node, list):
        if any(isinstance(one, dict | list) and is_header(list(_flat(one))) for one in node):
            yield name, node
    elif isinstance(node, dict) and len(path) < _MAX_DEPTH:
        records = _keyed_records(node, is_header)
        # If the members are records themselves, only arrays beside them can be further lists.
        searched = list if records > 1 else (list, dict)
        inner = [
            found
            for key, value in node.items()
            if isinstance(value, searched) and key != "antennas"
            if not (key == "locations" and _are_sources(value))
            for found in _lists(value, (*path, key), is_header)
        ]
        # Beside a list, one object with a position is the map's centre or the like.
        if records > 1 or (records == 1 and not inner):
            yield name, node
        yield from inner


def _are_sources(value: Any) -> bool:
    """Whether a value holds one record's positions by their sources, as in The Things Stack."""
    return isinstance(value, dict) and any(
        _SOURCES.fullmatch(key) and _member(one, "latitude") is not None
        for key, one in value.items()
    )


def _keyed_records(node: dict[str, Any], is_header: IsHeader) -> int:
    """Count an object's members that are records with a position, up to 2."""
    located, seen = 0, set()
    for key, value in node.items():
        if not isinstance(value, dict) or _is_part_of_record(key):
            continue
        headings = list(_flat(value))
        if is_header(list(filter(_is_own, headings))):
            located += 1
        elif is_header([heading for heading in headings if heading in seen]):
            return 2  # Two members have it under one path, whatever its words.
        if located > 1:
            break
        seen.update(headings)
    return located


def _is_own(heading: str) -> bool:
    """Whether a column describes its record, and not another one that is nested in that."""
    *outer, _ = heading.split(".")
    return not outer or outer[0] == "antennas" or (len(outer) == 1 and _is_part_of_record(outer[0]))


@functools.lru_cache(maxsize=1024)
def _is_part_of_record(key: str) -> bool:
    """Whether a member of this name, such as `location`, is a part of a record and not
    a whole one."""
    word = key.strip().lower()
    return word in _WRAPPERS or bool(word and _POSITION_KEY.fullmatch(word))


def _likeliest(document: Any, is_header: IsHeader) -> Any:
    """Return what to read where no list has positions.

    That is the document itself if it is a lone record, or else the largest collection of records,
    whose columns the error can then show.
    """
    if not isinstance(document, dict):
        return document
    if is_header([heading for heading in _flat(document) if not heading.endswith(("[0]", "[1]"))]):
        return [document]
    keyed = all(isinstance(one, dict) for one in document.values())
    return max(_collections(document), key=len, default=document if keyed else [document])


def _collections(node: Any, depth: int = 0) -> Iterator[Any]:
    """Yield the outermost arrays of records, and objects of records that share a member."""
    if isinstance(node, list) and node and isinstance(node[0], dict | list):
        yield node
    elif isinstance(node, dict) and depth < _MAX_DEPTH:
        records = [one.keys() for one in node.values() if isinstance(one, dict)]
        if any(one & other for one, other in itertools.pairwise(records)):
            yield node
        else:
            yield from (found for one in node.values() for found in _collections(one, depth + 1))


def _entries(records: Any) -> Iterator[_Entry]:
    """Yield each record of an array or an object, flattened and with its reference."""
    if isinstance(records, list):
        yield from ((f"entry {number}", _flat(one)) for number, one in enumerate(records, 1))
        return
    for key, one in records.items():
        if one is None or isinstance(one, dict):
            yield f"entry {key!r:.60}", _flat(one) | {KEY_COLUMN: key}


def _flat(value: Any, path: str = "", depth: int = 0) -> dict[str, Any]:
    """Flatten a record into its values by dotted heading.

    Of a nested array it takes two items, which is enough to show that a record holds several
    positions. Of a gateway's antennas it takes only the first.
    """
    if isinstance(value, dict):
        members: Iterable[tuple[Any, Any]] = value.items()
        point = _member(value, "coordinates")
        if isinstance(point, list) and str(_member(value, "type")).lower() == "point":
            others = [(key, one) for key, one in members if one is not point]
            members = [*others, *zip(("longitude", "latitude"), point, strict=False)]
    elif isinstance(value, list) and not path:
        members = ((f"[{at}]", one) for at, one in enumerate(value[: MAX_COLUMNS + 1]))
    elif isinstance(value, list):
        members = enumerate(value[: 1 if path.lower().endswith("antennas") else 2])
    else:
        return {path: value} if path and value is not None else {}
    flat: dict[str, Any] = {}
    if depth >= _MAX_DEPTH:
        return flat
    for key, member in members:
        name = f"{path}.{key}" if path else str(key)
        if not isinstance(member, dict | list):
            flat[name] = member
        else:
            wraps = not depth and name.strip().lower() in _WRAPPERS
            flat |= _flat(member, "" if wraps else name, depth + 1)
    return flat
