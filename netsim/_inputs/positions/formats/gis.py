"""Lists in KML, KMZ, GPX, Shapefile and GeoPackage.

`gis_files` recognises such files and checks them for what GDAL would misread in silence. `read_gis`
then has GDAL read them, and chooses the layers that make the list.
"""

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
from netsim._inputs.positions.sheet import MAX_ROWS, Sheet, is_named_for, is_number

SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_SHAPEFILE, _SQLITE = b"\0\0\x27\x0a\0\0\0\0", b"SQLite format 3\0"
_MAX_FILES = 100
_XML = re.compile(r"\s*<(\?xml|!--|!doctype|(\w+:)?(kml|gpx|html)\b)", re.IGNORECASE)
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.IGNORECASE)

_KML_STYLE_FIELDS = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}
_GPX_TRACK_LAYERS = ("route_points", "track_points")

_Layer = dict[str, Any]
"""A layer as `read_layers` gives it, with its file's suffix under "format"."""


@dataclass
class GisFile:
    """A file that is ready for GDAL to read.

    Attributes:
        name: Its name without the suffix.
        parts: Its bytes by suffix, the main file first. Only a Shapefile has several.
        guessed: Whether its encoding is a guess.
        placemarks: How many it has, if it is KML.
        notes: What a reader of the results should know of how it was read.
    """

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
    """Return the GIS files in some bytes: none for another format, and perhaps several
    for a zip."""
    if not data.startswith(b"PK\x03\x04"):
        return _recognise(PurePosixPath(name.replace("\\", "/")), data, sidecars, encoding)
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
        if not (read := _recognise(path, main, beside, encoding)):
            raise ValueError(f"{path.name!r:.60} in it is empty or damaged")
        files += read
    return files


def _recognise(
    path: PurePosixPath, data: bytes, sidecars: Mapping[str, bytes], encoding: str | None
) -> list[GisFile]:
    """Return a list with the one GIS file that these bytes are, or an empty list if
    they are none."""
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
    """Check that a Shapefile is whole, and tell GDAL the encoding of its table in a .cpg part."""
    shapes, table = file.parts[".shp"], file.parts.get(".dbf", b"")
    # The header of each part states its length, that of the .shp in words of 2 bytes.
    records, start, width = struct.unpack_from("<IHH", table.ljust(12, b"\0"), 4)
    shapes_bytes, table_bytes = 2 * int.from_bytes(shapes[24:28]), max(32, start + records * width)
    if len(shapes) < shapes_bytes or 0 < len(table) < table_bytes:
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
    """Check KML or GPX, and return its root's tag and how often it has each tag.

    The coordinates are checked here because GDAL would read 47,5 as 47, and say nothing.
    """
    tags: Counter[str] = Counter()
    tag = text = ""
    try:
        for _, element in iterparse(io.BytesIO(data)):
            # An element comes when it ends: a point after its coordinates, and the root last.
            tag = element.tag.rpartition("}")[2]
            tags[tag] += 1
            if tag == "coordinates":
                text = element.text or ""
            elif tag == "Point" and text.strip():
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


def _check_numbers(cells: list[str], reference: str) -> None:
    if len(cells) not in (2, 3) or not all(
        is_number(one.strip()) and "," not in one for one in cells
    ):
        raise ValueError(
            f"{reference} must have a longitude and a latitude with decimal points, "
            f"got {','.join(cells).strip()!r:.60}"
        )


def read_gis(
    files: list[GisFile], is_header: IsHeader, name: str | None, kind: str, sheet_key: str
) -> Sheet:
    """Read the layer called `name`, or else the one with points, or all such folders of KML."""
    layers = _layers(files)
    notes = [note for file in files for note in file.notes]
    if not layers:
        cause = f": {notes[0].removesuffix('.')}" if notes else ""
        raise ValueError(f"it lists no {kind}{cause}")
    usable = [
        one for one in layers if not one["spatial"] or any(points for points, _ in one["rows"])
    ]
    if not usable:
        raise ValueError("it has no points, only lines, areas or empty shapes; export points")
    chosen = _choose_layers(usable, is_header, name, kind, sheet_key)
    if len(layers) > 1:
        others = [one for one in layers if not any(one is taken for taken in chosen)]
        left = f", and not {_names(others)}" if others else ""
        choice = f" {sheet_key} chooses one with points." if len(usable) > 1 else ""
        notes.append(f"its rows are those of {_names(chosen)}{left}.{choice}")
    features = []
    for layer in chosen:
        of_layer = f" of {layer['name']:.60}" if len(chosen) > 1 else ""
        for number, (points, values) in enumerate(layer["rows"], 1):
            features.append((f"feature {number}{of_layer}", points, values))
    if not chosen[0]["spatial"]:
        sheet = sheet_of((reference, values) for reference, _, values in features)
    else:
        sheet = sheet_of_points(features)
        sheet.crs = chosen[0]["crs"]
        if sheet.crs is None or "undefined" in sheet.crs[:40].lower():
            sheet.crs = None
            notes.append("the file itself names no crs.")
    sheet.notes += notes
    return sheet


def _choose_layers(
    usable: list[_Layer], is_header: IsHeader, name: str | None, kind: str, sheet_key: str
) -> list[_Layer]:
    """Choose the layers that make the list. Only the folders of KML may be several."""
    if name is not None:
        chosen = [one for one in usable if one["name"].casefold() == name.strip().casefold()]
        if not chosen:
            raise ValueError(
                f"it has no layer {name!r} with points; {sheet_key} may be {_names(usable)}"
            )
        return chosen

    def has_positions(layer: _Layer) -> bool:
        _, first_values = layer["rows"][0]
        return layer["spatial"] or is_header(list(first_values))

    def is_track(layer: _Layer) -> bool:
        return layer["format"] == ".gpx" and layer["name"] in _GPX_TRACK_LAYERS

    chosen = list(filter(has_positions, usable)) or usable
    chosen = [one for one in chosen if not is_track(one)]
    chosen = [one for one in chosen if is_named_for(one["name"], kind)] or chosen
    if not chosen:
        raise ValueError(f"it has no waypoints; {sheet_key} may be {_names(usable)}")
    if len(chosen) > 1 and any(one["format"] != ".kml" for one in chosen):
        raise ValueError(f"it has the layers {_names(chosen)}; choose one with {sheet_key}")
    return chosen


def _layers(files: list[GisFile]) -> list[_Layer]:
    """Read the layers that have any row, and give each a name that no other has.

    GDAL sees only copies of the files, under names of our own.
    """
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
    for layer in layers:
        path = Path(layer["path"])
        name = mains[layer["path"]].name if layer["name"] == path.stem else layer["name"].strip()
        taken[name.casefold()] += 1
        uses = taken[name.casefold()]
        layer["name"] = f"{name} ({uses})" if uses > 1 else name
        layer["format"] = path.suffix
        if path.suffix == ".kml":
            for _, values in layer["rows"]:
                for key in _KML_STYLE_FIELDS:
                    values.pop(key, None)
    return layers


def _names(layers: list[_Layer]) -> str:
    return some_of(one["name"] for one in layers)
