"""Export the C++ header, its CMake target, and the table file that docs/formats.md lays out."""

import os
import re
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phymodel._internals import (
    RECEIVERS,
    SHIPPED_PATH,
    SLOTS,
    Contents,
    check,
    pack,
    parallel_offsets,
    read_current,
)
from phymodel.gateway import RECEIVER_NAMES, receiver_record
from phymodel.runtime.files import atomic_path, refuse_overwrite

MAGIC = b"PHYMODEL"
FORMAT_VERSION = 3

HEADERS = Path(__file__).with_name("header")
_OWN_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
_STANDARD_INCLUDE = re.compile(r"^#include <.+>\n", re.MULTILINE)

CMAKE_NAME = "CMakeLists.txt"
_CMAKE = b"""\
#
#   add_subdirectory(this_folder)
#   target_link_libraries(your_program PRIVATE phymodel::phymodel)
#
# PHYMODEL_TABLES is then the table file's path, in CMake and as a string in C++.

cmake_minimum_required(VERSION 3.12...3.25)
project(phymodel LANGUAGES CXX)

if(NOT TARGET phymodel::phymodel)
  set(PHYMODEL_TABLES "${CMAKE_CURRENT_LIST_DIR}/phymodel.tables" CACHE INTERNAL "")
  add_library(phymodel INTERFACE)
  add_library(phymodel::phymodel ALIAS phymodel)
  target_include_directories(phymodel INTERFACE "${CMAKE_CURRENT_LIST_DIR}")
  target_compile_features(phymodel INTERFACE cxx_std_17)
  target_compile_definitions(phymodel INTERFACE "PHYMODEL_TABLES=\\"${PHYMODEL_TABLES}\\"")
endif()
"""


def export(folder: Path, table: Path | None, overwrite: bool) -> list[Path]:
    """Write the library and return its files. A user's own CMakeLists.txt is left alone."""
    cmake = {} if _is_the_users(folder / CMAKE_NAME) else {CMAKE_NAME: _signed(_CMAKE)}
    return write_with_library(folder, cmake, table, overwrite)


def write_with_library(
    folder: Path,
    files: Mapping[str, bytes],
    table: Path | None,
    overwrite: bool,
    *,
    header_name: str = "phymodel.hpp",
    tables_name: str = "phymodel.tables",
) -> list[Path]:
    """Write the table file, the header and `files`, all named by their paths within `folder`.

    Nothing is written if a file is in the way of any of them, unless `overwrite` allows it. The
    folder's other files are left alone.
    """
    source = table or SHIPPED_PATH
    paths = [folder / name for name in (header_name, tables_name, *files)]
    refuse_overwrite(*paths, overwrite=overwrite, inputs=[source])
    contents = {
        tables_name: _encoded(*read_current(source)),
        header_name: _joined_header().encode(),
        **files,
    }
    for name, data in contents.items():
        with atomic_path(folder / name) as temporary:
            temporary.write_bytes(data)
    return [folder / name for name in contents]


def packaged_files(root: Path) -> dict[str, bytes]:
    """Read every file under one of this package's folders of sources, by its path within it."""
    paths = sorted(path for path in root.rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def _signed(text: bytes) -> bytes:
    """Put a line with the text's checksum before it.

    That line is how later releases know the file as ours and unedited, so it must keep its form.
    """
    line = b"# From `lut export`, which leaves it alone once it is edited. CRC-32 %08x\n"
    return line % zlib.crc32(text) + text


def _is_the_users(path: Path) -> bool:
    """Tell whether something is at this path, other than an unedited file of ours."""
    try:
        text = path.read_bytes().replace(b"\r\n", b"\n")  # as git may check it out
    except OSError:
        return os.path.lexists(path)
    return text != _signed(text.partition(b"\n")[2])


def _joined_header() -> str:
    """Join phymodel.hpp with all that it includes, so that users have one file to copy."""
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
    """Encode a table as the file that the C++ header reads."""
    values, index, reals, fit = pack(contents)
    entries = _entries(fit)
    body = [
        identity.encode("ascii"),
        struct.pack("<4I", index.size, reals.size, values.size, len(contents.grids)),
        index.astype("<i4").tobytes(),
        _reals(reals),
        struct.pack("<I", len(entries)),
        *(_sized(name.encode()) + _sized(content) for name, content in entries.items()),
        *(_encoded_grid(grid.hazard) for grid in contents.grids),
    ]
    data = b"".join(body)
    return MAGIC + struct.pack("<3I", FORMAT_VERSION, len(data), zlib.crc32(data)) + data


def _entries(fit: NDArray[np.float64]) -> dict[str, bytes]:
    """Encode the constants and the chips, each under a name.

    A reader passes over a name that it does not know, so a new entry needs no new format version.
    """
    entries = {"layout": struct.pack("<3I", check.MIN_SF, check.MAX_SF, SLOTS)}
    for detector, constants in zip(RECEIVERS, fit, strict=True):
        entries[f"collision/{detector}"] = _reals(constants)
        entries[f"parallel/{detector}"] = b"".join(map(_reals, parallel_offsets(detector)))
    for receiver in map(receiver_record, RECEIVER_NAMES):
        if receiver.is_chip:
            entries[f"chip/{receiver.name}"] = receiver.file
    return entries


def _reals(numbers: NDArray[np.float64]) -> bytes:
    return numbers.astype("<f8").tobytes()


def _sized(content: bytes) -> bytes:
    return struct.pack("<I", len(content)) + content


def _encoded_grid(hazard: NDArray[np.float32]) -> bytes:
    """Compress a grid without loss, by storing how far each value is from a prediction.

    Read as an integer, the bits of a positive float grow like its logarithm. So they are close to
    those of the value at the SNR before, plus the step that the row before took at that place. The
    trailing zeros that all values share are dropped first.
    """
    bits = np.ascontiguousarray(hazard).view(np.uint32).ravel().astype(np.int64)
    used_bits = int(np.bitwise_or.reduce(bits))
    trailing_zeros = (used_bits & -used_bits).bit_length() - 1
    row_length = hazard.shape[-1]
    residuals = np.diff(bits >> trailing_zeros, prepend=0)
    residuals[row_length:] -= residuals[:-row_length].copy()
    zigzag = np.where(residuals < 0, -2 * residuals - 1, 2 * residuals)  # 0, −1, 1… as 0, 1, 2…
    return struct.pack("<3I", bits.size, row_length, trailing_zeros) + _varints(zigzag)


def _varints(numbers: NDArray[np.int64]) -> bytes:
    """Encode as LEB128: seven bits a byte, lowest first, with the top bit set if more follow."""
    rests = numbers[:, None] >> (7 * np.arange(5))
    used = rests > 0
    used[:, 0] = True
    return np.where(rests > 127, (rests & 127) | 128, rests)[used].astype(np.uint8).tobytes()
