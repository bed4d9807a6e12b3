"""The C++ header, and the binary table file that it reads; docs/formats.md gives the layout."""

import itertools
import re
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phymodel._workshop import (
    RECEIVERS,
    SHIPPED_PATH,
    Contents,
    chip_offsets,
    pack,
    parallel_offsets,
    read_current,
)
from phymodel.runtime.files import atomic_path, refuse_overwrite

MAGIC = b"PHYMODEL"
FORMAT_VERSION = 2

HEADERS = Path(__file__).with_name("header")
_OWN_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
_STANDARD_INCLUDE = re.compile(r"^#include <.+>\n", re.MULTILINE)


def export(folder: Path, table: Path | None, overwrite: bool) -> list[Path]:
    header_path, table_path = folder / "phymodel.hpp", folder / "phymodel.tables"
    refuse_overwrite(header_path, table_path, overwrite=overwrite)
    files = {
        table_path: _encoded(*read_current(table or SHIPPED_PATH)),
        header_path: _joined_header().encode(),
    }
    for path, data in files.items():
        with atomic_path(path) as temporary:
            temporary.write_bytes(data)
    return list(files)


def _joined_header() -> str:
    """phymodel.hpp with all that it includes, so that users have one file to copy."""
    texts: dict[str, str] = {}

    def add(name: str) -> None:
        text = (HEADERS / name).read_text("utf-8")
        for needed in _OWN_INCLUDE.findall(text):
            if needed not in texts:
                add(needed)
        texts[name] = _OWN_INCLUDE.sub("", text).replace("#pragma once\n", "")

    add("phymodel.hpp")
    introduction = texts.pop("phymodel.hpp")
    body = "\n".join(f"// {f'---- {name} ':-<97}\n{text}" for name, text in texts.items())
    parts = (
        introduction,
        "#ifndef PHYMODEL_HPP\n#define PHYMODEL_HPP\n",
        "".join(sorted(set(_STANDARD_INCLUDE.findall(body)))),
        _STANDARD_INCLUDE.sub("", body),
        "#endif  // PHYMODEL_HPP\n",
    )
    return re.sub(r"\n{3,}", "\n\n", "\n".join(parts))


def _encoded(contents: Contents, identity: str) -> bytes:
    values, index, reals, fit = pack(contents)
    offsets = (chip_offsets(), *map(parallel_offsets, RECEIVERS))
    body = [
        identity.encode("ascii"),
        struct.pack("<4I", index.size, reals.size, values.size, len(contents.grids)),
        index.astype("<i4").tobytes(),
        reals.astype("<f8").tobytes(),
        *(constants.astype("<f8").tobytes() for constants in (fit, *itertools.chain(*offsets))),
        *(_encoded_grid(grid.hazard) for grid in contents.grids),
    ]
    data = b"".join(body)
    return MAGIC + struct.pack("<3I", FORMAT_VERSION, len(data), zlib.crc32(data)) + data


def _encoded_grid(hazard: NDArray[np.float32]) -> bytes:
    """The floats' bits, less their shared trailing zeros, as residuals from a plane.

    The bits of a positive float grow like its logarithm, so a value is close to its neighbour in
    SNR plus the step that the row before it took.
    """
    bits = np.ascontiguousarray(hazard).view(np.uint32).ravel().astype(np.int64)
    together = int(np.bitwise_or.reduce(bits))
    shift, row = (together & -together).bit_length() - 1, hazard.shape[-1]
    steps = np.diff(bits >> shift, prepend=0)
    steps[row:] -= steps[:-row].copy()
    return struct.pack("<3I", bits.size, row, shift) + _varints((steps << 1) ^ (steps >> 63))


def _varints(numbers: NDArray[np.int64]) -> bytes:
    """LEB128: seven bits a byte, the lowest first, with the top bit set on all but the last."""
    rests = numbers[:, None] >> (7 * np.arange(5))
    used = rests > 0
    used[:, 0] = True
    return ((rests & 127) | ((rests > 127) << 7))[used].astype(np.uint8).tobytes()
