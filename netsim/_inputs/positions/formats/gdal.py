"""Read the layers of local files with GDAL, through pyogrio.

GDAL runs in a process of its own, which executes this file. It picks a driver by a file's contents,
and some drivers open other files or the network. Drivers can be turned off only when GDAL starts,
and a GDAL in the user's own process must keep them. A separate process also turns a crash or a hang
on a damaged file into an error.
"""

import json
import os
import struct
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_DRIVERS = {"LIBKML", "GPX", "ESRI Shapefile", "GPKG"}
_LIMIT_S = 120
_POINT, _MULTIPOINT = 1, 4
_COORDINATES = (2, 3, 3, 4)  # Of a point in XY, XYZ, XYM and XYZM, by the thousands of its type.


def read_layers(paths: list[str], max_rows: int) -> list[dict[str, Any]]:
    """Read all layers of these files, which may have `max_rows` rows in all.

    Returns:
        For each layer, its file's `path`, its `name`, its `crs`, whether it is `spatial` and not a
            plain table, and its `rows`. A row is a list of points and a dictionary of values.
    """
    if find_spec("pyogrio") is None:
        raise ValueError(
            "KML, KMZ, GPX, Shapefile and GeoPackage need the extra gis: "
            "pip install 'phymodel[gis]'. Or save it as CSV or GeoJSON"
        )
    import pyogrio

    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("OGR_", "LIBKML_"))
    }
    options = {
        "GDAL_SKIP": ",".join(set(pyogrio.list_drivers()) - _DRIVERS),
        "GDAL_DRIVER_PATH": "disable",
        "SHAPE_RESTORE_SHX": "YES",
    }
    command = [sys.executable, "-P", "-Wignore", __file__, str(max_rows), *paths]
    try:
        done = subprocess.run(command, env=kept | options, capture_output=True, timeout=_LIMIT_S)
    except subprocess.TimeoutExpired:
        raise ValueError(f"it takes over {_LIMIT_S} s to read, which is the limit") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = cause.replace(str(Path(paths[0]).parent), "").partition("; It might")[0]
        raise ValueError(f"GDAL cannot read it: {cause or 'it is damaged':.160}")
    return json.loads(done.stdout)


def _layers(paths: list[str], max_rows: int) -> list[dict[str, Any]]:
    """Do the work of `read_layers`, in GDAL's process."""
    import pyogrio

    layers, rows_left = [], max_rows
    for path in paths:
        for number, (name, shape) in enumerate(pyogrio.list_layers(path)):
            rows = []
            with pyogrio.open_arrow(path, layer=number, use_pyarrow=True) as (meta, batches):
                for values in (row for batch in batches for row in batch.to_pylist()):
                    wkb = values.pop(meta["geometry_name"] or "wkb_geometry", None)
                    given = {key: value for key, value in values.items() if value not in (None, "")}
                    rows.append((_points(wkb) if wkb else [], given))
                    rows_left -= 1
                    if rows_left < 0:
                        raise ValueError(f"it has more than {max_rows:,} rows, which is the limit")
            layers.append(
                {
                    "path": path,
                    "name": name,
                    "crs": meta["crs"],
                    "spatial": bool(shape),
                    "rows": rows,
                }
            )
    return layers


def _points(wkb: bytes) -> list[tuple[float, ...]]:
    """Return the points of a Point or MultiPoint in ISO well-known binary. Other shapes have none.

    A shape starts with 1 byte for its byte order and 4 for its type. A Point then has its
    coordinates, of 8 bytes each. A MultiPoint has a count of 4 bytes, and then whole Points.
    """
    order = "<" if wkb[0] else ">"
    dimensions, shape = divmod(struct.unpack_from(f"{order}I", wkb, 1)[0], 1000)
    size = 5 + 8 * _COORDINATES[dimensions]  # Of one Point.
    starts = {_POINT: [5], _MULTIPOINT: range(14, len(wkb), size)}.get(shape, [])
    return [struct.unpack_from(f"{order}2d", wkb, start) for start in starts]


if __name__ == "__main__":
    # pyogrio loads pandas if it can, which doubles the time that a small file takes.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        print(json.dumps(_layers(sys.argv[2:], int(sys.argv[1])), default=str))
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
