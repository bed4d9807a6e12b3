"""The layers of local files, as GDAL reads them through pyogrio.

It runs as a process of its own. GDAL picks a driver by a file's contents, and some drivers open
other files or the network. Only at its start can they be turned off, and a user's own GDAL must
keep them. A damaged file that crashes or hangs it then gives an error too.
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


def read_layers(paths: list[str], max_rows: int) -> list[dict[str, Any]]:
    """Each has `path`, `name`, `crs`, `spatial`, and `rows` of points and values."""
    if find_spec("pyogrio") is None:
        raise ValueError(
            "KML, KMZ, GPX, Shapefile and GeoPackage need the extra gis: "
            "pip install 'phymodel[gis]'. Or save it as CSV or GeoJSON"
        )
    import pyogrio

    kept = {k: v for k, v in os.environ.items() if not k.startswith(("OGR_", "LIBKML_"))}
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
    import pyogrio

    layers, rows_left = [], max_rows
    for path in paths:
        for number, (name, shape) in enumerate(pyogrio.list_layers(path)):
            rows = []
            with pyogrio.open_arrow(path, layer=number, use_pyarrow=True) as (meta, batches):
                for values in (row for batch in batches for row in batch.to_pylist()):
                    wkb = values.pop(meta["geometry_name"] or "wkb_geometry", None)
                    given = {k: v for k, v in values.items() if v not in (None, "")}
                    rows.append((_points(wkb) if wkb else [], given))
                    if (rows_left := rows_left - 1) < 0:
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
    """Those of a Point or MultiPoint in ISO well-known binary, and none of any other shape."""
    order = "<" if wkb[0] else ">"
    dimensions, shape = divmod(struct.unpack_from(f"{order}I", wkb, 1)[0], 1000)
    size = 5 + 8 * (2, 3, 3, 4)[dimensions]  # Plain, with a height, a measure, or both.
    starts = {_POINT: [5], _MULTIPOINT: range(14, len(wkb), size)}.get(shape, [])
    return [struct.unpack_from(f"{order}2d", wkb, start) for start in starts]


if __name__ == "__main__":
    # pyogrio loads pandas if it can, which doubles the time that a small file takes.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        print(json.dumps(_layers(sys.argv[2:], int(sys.argv[1])), default=str))
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
