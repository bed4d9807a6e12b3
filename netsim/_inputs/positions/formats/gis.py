"""Which files of KML, GPX, Shapefile or GeoPackage some bytes hold, ready for GDAL to read."""

import io
import re
import struct
import tempfile
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from netsim._inputs.files.delimited import IsHeader
from netsim._inputs.files.tables import some_of
from netsim._inputs.files.text import decode
from netsim._inputs.positions.formats.gdal import read_layers
from netsim._inputs.positions.formats.json_records import sheet_of, sheet_of_points
from netsim._inputs.positions.formats.workbook import check_unpacked, plain_errors
from netsim._inputs.positions.sheet import MAX_ROWS, Sheet, is_number

SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_SHAPEFILE, _SQLITE = b"\0\0\x27\x0a\0\0\0\0", b"SQLite format 3\0"
_MAX_FILES = 100
_XML = re.compile(r"\s*<(\?xml|!--|!doctype|(\w+:)?(kml|gpx|html)\b)", re.IGNORECASE)
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.IGNORECASE)

_KML_LOOKS = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}
_PATHS = ("route_points", "track_points")

_Layer = dict[str, Any]


@dataclass
class GisFile:
    """Its `parts` by suffix, the main one first. `guessed` is whether their encoding is guessed.
    `placemarks` counts those of KML."""

    name: str
    parts: dict[str, bytes]
    guessed: bool = False
    placemarks: int = 0
    notes: list[str] = field(default_factory=list)


def is_shapefile(data: bytes) -> bool:
    return data.startswith(_SHAPEFILE)


def gis_files(
    name: str, data: bytes, sidecars: Mapping[str, bytes], encoding: str | None
) -> list[GisFile]:
    """Empty for another format. An archive may hold several."""
    if not data.startswith(b"PK\x03\x04"):
        return _one(PurePosixPath(name.replace("\\", "/")), data, sidecars, encoding)
    with plain_errors("zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    paths = {PurePosixPath(one.filename): one for one in archive.infolist()}
    members = {str(path).lower(): one for path, one in paths.items()}
    mains = [path for path in paths if path.suffix.lower() in (".kml", ".gpx", ".shp", ".gpkg")]
    mains = [path for path in mains if not path.name.startswith("._")]  # Left by macOS.
    check_unpacked(archive.infolist())
    if len(mains) > _MAX_FILES:
        raise ValueError(f"it holds {len(mains):,} lists; the limit is {_MAX_FILES}")
    files = []
    for path in mains:
        found = {end: members.get(str(path.with_suffix(end)).lower()) for end in SIDECARS}
        with plain_errors("zip archive"):
            beside = {end: archive.read(one) for end, one in found.items() if one}
            main = archive.read(paths[path])
        if not (read := _one(path, main, beside, encoding)):
            raise ValueError(f"{path.name!r:.60} in it is empty or damaged")
        files += read
    return files


def _one(
    path: PurePosixPath, data: bytes, sidecars: Mapping[str, bytes], encoding: str | None
) -> list[GisFile]:
    if path.suffix.lower() in SIDECARS:
        raise ValueError(f"it is a part of a Shapefile; name {path.stem}.shp")
    if is_shapefile(data):
        return [_shapefile(GisFile(path.stem, {".shp": data, **sidecars}), encoding)]
    if data.startswith(_SQLITE):
        return [GisFile(path.stem, {".gpkg": data})]
    if not _XML.match(data[:1000].replace(b"\0", b"").decode("ascii", "ignore")):
        return []
    declared = _ENCODING.match(data)
    text, guessed = decode(data, encoding or (declared[1].decode() if declared else None))
    data = _DECLARATION.sub("", text).encode()
    root, tags = _checked_xml(data)
    file = GisFile(path.stem, {f".{root}": data}, guessed, tags["Placemark"])
    if tags["NetworkLink"]:
        file.notes.append("its links to other files are not followed; save their places in it.")
    return [file]


def _shapefile(file: GisFile, encoding: str | None) -> GisFile:
    shapes, table = file.parts[".shp"], file.parts.get(".dbf", b"")
    records, start, width = struct.unpack_from("<IHH", table.ljust(12, b"\0"), 4)
    if len(shapes) < 2 * int.from_bytes(shapes[24:28]) or 0 < len(table) < max(
        32, start + records * width
    ):
        raise ValueError("its .shp or .dbf file is cut short")
    if not table:
        file.notes.append("it has no .dbf file beside it, and so no names or columns.")
    elif b"UTF" in file.parts.get(".cpg", b"UTF").upper():
        try:
            table[start:].decode()
            encoding = "UTF-8"
        except UnicodeDecodeError:
            file.guessed = decode(table[start:].replace(b"\0", b" "), encoding)[1]
            file.parts.pop(".cpg", None)
            # Byte 29 may name a code page. Latin-1 drops no letter, as Windows-1252 would.
            encoding = encoding or (None if table[29] else "ISO-8859-1")
        if encoding:
            file.parts[".cpg"] = encoding.upper().encode()
    return file


def _checked_xml(data: bytes) -> tuple[str, Counter[str]]:
    """Its root, and how often it has each tag. GDAL would read 47,5 as 47, and say nothing."""
    tags: Counter[str] = Counter()
    tag = text = ""
    try:
        for _, element in iterparse(io.BytesIO(data)):
            tags[tag := element.tag.rpartition("}")[2]] += 1
            text = element.text or "" if tag == "coordinates" else text
            if tag == "Point" and text.strip():
                _check_numbers(text.split(","), f"point {tags[tag]}")
                text = ""
            elif tag in ("wpt", "rtept", "trkpt"):
                _check_numbers(
                    [element.get("lon", ""), element.get("lat", "")], f"{tag} {tags[tag]}"
                )
            element.clear()
    except DefusedXmlException:
        raise ValueError("it defines XML entities, which are not read") from None
    except ParseError as error:
        raise ValueError(f"it is not valid KML or GPX: {error}") from None
    if tag not in ("kml", "gpx"):
        raise ValueError(f"it is <{tag:.40}>, but of XML only KML and GPX are read; save it as CSV")
    return tag, tags


def _check_numbers(cells: list[str], place: str) -> None:
    if len(cells) not in (2, 3) or not all(
        is_number(one.strip()) and "," not in one for one in cells
    ):
        raise ValueError(
            f"{place} must have a longitude and a latitude with decimal points, "
            f"got {','.join(cells).strip()!r:.60}"
        )


def read_gis(
    files: list[GisFile], is_header: IsHeader, name: str | None, kind: str, sheet_key: str
) -> Sheet:
    """The layer called `name`, or else the one with points, or all such folders of KML."""
    layers = _layers(files)
    notes = [note for file in files for note in file.notes]
    if not layers:
        raise ValueError(f"it lists no {kind}" + "".join(f": {note[:-1]}" for note in notes[:1]))
    usable = [one for one in layers if not one["spatial"] or any(at for at, _ in one["rows"])]
    if not usable:
        raise ValueError("it has no points, only lines, areas or empty shapes; export points")
    if name is not None:
        chosen = [one for one in usable if one["name"].casefold() == name.strip().casefold()]
        if not chosen:
            raise ValueError(
                f"it has no layer {name!r} with points; {sheet_key} may be {_names(usable)}"
            )
    else:
        chosen = [
            one for one in usable if one["spatial"] or is_header(list(one["rows"][0][1]))
        ] or usable
        chosen = [one for one in chosen if one["format"] != ".gpx" or one["name"] not in _PATHS]
        chosen = [one for one in chosen if kind[:-1] in one["name"].lower()] or chosen
        if not chosen:
            raise ValueError(f"it has no waypoints; {sheet_key} may be {_names(usable)}")
        if len(chosen) > 1 and any(one["format"] != ".kml" for one in chosen):
            raise ValueError(f"it has the layers {_names(chosen)}; choose one with {sheet_key}")
    if len(layers) > 1:
        others = [one for one in layers if not any(one is taken for taken in chosen)]
        left = f", and not {_names(others)}" * bool(others)
        choice = f" {sheet_key} chooses one with points." * (len(usable) > 1)
        notes.append(f"its rows are those of {_names(chosen)}{left}.{choice}")
    features = [
        (f"feature {number}" + f" of {one['name']:.60}" * (len(chosen) > 1), points, values)
        for one in chosen
        for number, (points, values) in enumerate(one["rows"], 1)
    ]
    if not chosen[0]["spatial"]:
        sheet = sheet_of((place, values) for place, _, values in features)
    else:
        sheet = sheet_of_points(features)
        sheet.crs = chosen[0]["crs"]
        if sheet.crs is None or "undefined" in sheet.crs[:40].lower():
            sheet.crs = None
            notes.append("the file itself names no crs.")
    sheet.notes += notes
    return sheet


def _layers(files: list[GisFile]) -> list[_Layer]:
    """Those with any row. GDAL sees only copies under names of ours."""
    with tempfile.TemporaryDirectory() as folder:
        mains = {}
        for number, file in enumerate(files):
            for suffix, data in file.parts.items():
                Path(folder, f"list{number}{suffix}").write_bytes(data)
            mains[str(Path(folder, f"list{number}{next(iter(file.parts))}"))] = file
        layers = [one for one in read_layers(list(mains), MAX_ROWS) if one["rows"]]
    if sum(len(one["rows"]) for one in layers) < sum(file.placemarks for file in files):
        raise ValueError("some of its placemarks cannot be reached; put them all in one <Document>")
    taken: Counter[str] = Counter()
    for one in layers:
        path, one["format"] = Path(one["path"]), Path(one["path"]).suffix
        name = mains[one["path"]].name if one["name"] == path.stem else one["name"].strip()
        taken[name.casefold()] += 1
        one["name"] = name + f" ({taken[name.casefold()]})" * (taken[name.casefold()] > 1)
        for _, values in one["rows"] if path.suffix == ".kml" else ():
            for key in _KML_LOOKS:
                values.pop(key, None)
    return layers


def _names(layers: list[_Layer]) -> str:
    return some_of(one["name"] for one in layers)
