"""Recordings of complex baseband, read a slice at a time: raw .cf32, and SigMF."""

import json
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from phymodel._modem.resampling import Samples

_RAW_SUFFIXES = (".cf32", ".fc32", ".cfile")
_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_MAX_META_BYTES = 2**26
_PART_TYPES = {"cf32": "f4", "cf64": "f8", "ci32": "i4", "ci16": "i2", "ci8": "i1"}
_PART_TYPES |= {"cu32": "u4", "cu16": "u2", "cu8": "u1"}
_OTHER_FORMATS = (b"RIFF", b"PK\3\4", b"\x93NUMPY", b"\x1f\x8b\x08", b"MATLAB", b"\x89HDF", b"PAR1")


@dataclass(frozen=True)
class Recording:
    """`count` samples from the byte `offset` on, each two numbers of the type `part`.

    `sample_hz` and `carrier_hz` are None unless the file states them.
    """

    path: Path
    offset: int
    count: int
    part: np.dtype[Any]
    sample_hz: float | None = None
    carrier_hz: float | None = None

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, samples: slice) -> Samples:
        first, last, _ = samples.indices(self.count)
        offset = self.offset + 2 * self.part.itemsize * first
        parts = np.fromfile(self.path, self.part, 2 * (last - first), offset=offset)
        middle = np.iinfo(self.part).max / 2 if self.part.kind == "u" else 0
        return (parts.astype(np.float32) - np.float32(middle)).view(np.complex64)


def open_recording(path: Path) -> Recording:
    """By its suffix. A `ValueError` says why a file cannot be read."""
    suffix = path.suffix.lower()
    if suffix in _RAW_SUFFIXES:
        with path.open("rb") as file:
            head = file.read(4096)
        if head.startswith(_OTHER_FORMATS) or (head.isascii() and head.split() and 0 not in head):
            raise ValueError(f"{path} is text or another format, and not pairs of float32")
        return _sized(path, 0, path.stat().st_size, np.dtype("<f4"))
    if suffix in (_META, _DATA):
        data = path.with_suffix(_DATA)
        with path.with_suffix(_META).open("rb") as file:
            meta = file.read(_MAX_META_BYTES)
        return _described(data, 0, data.stat().st_size, meta)
    if suffix == _ARCHIVE:
        return _in_archive(path)
    raise ValueError(
        f"{path} is not a recording that can be read: give little-endian float32 pairs as .cf32, "
        f"or SigMF as {_META}, {_DATA} or {_ARCHIVE}"
    )


def _in_archive(path: Path) -> Recording:
    try:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isfile()]
            metas, datas = ([m for m in members if m.name.endswith(end)] for end in (_META, _DATA))
            meta = archive.extractfile(metas[0]) if len(metas) == len(datas) == 1 else None
            if meta is None:
                raise ValueError(f"{path} must hold exactly one SigMF recording")
            return _described(path, datas[0].offset_data, datas[0].size, meta.read(_MAX_META_BYTES))
    except tarfile.TarError as error:
        raise ValueError(f"{path} is not a whole, uncompressed SigMF archive: {error}") from None


def _described(path: Path, offset: int, size: int, meta: bytes) -> Recording:
    try:
        description = json.loads(meta)
        whole, captures = description["global"], description.get("captures", [])
        kind, _, order = whole["core:datatype"].partition("_")
        sample_hz = float(whole["core:sample_rate"]) if "core:sample_rate" in whole else None
        carriers_hz = {float(one["core:frequency"]) for one in captures if "core:frequency" in one}
        framed = whole.get("core:trailing_bytes") or any(
            c.get("core:header_bytes") for c in captures
        )
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"the metadata of {path} is not SigMF: {error!r:.80}") from None
    if kind not in _PART_TYPES or order not in ("", "le", "be"):
        raise ValueError(f"{path} must hold complex samples, got {whole['core:datatype']!r:.20}")
    if whole.get("core:num_channels", 1) != 1 or len(carriers_hz) > 1 or framed:
        raise ValueError(f"{path} must hold one channel at one frequency, and samples alone")
    part = np.dtype((">" if order == "be" else "<") + _PART_TYPES[kind])
    return _sized(path, offset, size, part, sample_hz, max(carriers_hz, default=0) or None)


def _sized(path: Path, offset: int, size: int, part: np.dtype[Any], *rates: Any) -> Recording:
    count, rest = divmod(size, 2 * part.itemsize)
    if rest or not count:
        raise ValueError(f"{path} has {size:,} bytes of samples, which is empty or cut short")
    return Recording(path, offset, count, part, *rates)
