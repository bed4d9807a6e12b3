"""Hashes that tell whether code, or a stored file, is what it was."""

import functools
import hashlib
from pathlib import Path

__all__ = ["BLANK_SEAL", "code_digest", "has_seal", "is_intact", "seal"]

_ROOT = Path(__file__).parents[2]
_SOURCES = ("*.py", "*.csv", "synchronisation.parquet")
_MARK, _DIGITS = b"sealed-sha256:", 64

BLANK_SEAL = _MARK.decode() + "0" * _DIGITS
"""The placeholder for a *seal*: a file's checksum, which the file itself holds.

The last such text in a file counts, so it must come after any text that a user supplied.
"""


@functools.cache
def code_digest(package: str) -> str:
    """A hash of the sources and small data files of one of our packages, and of phymodel.

    A version would not do, since an edited checkout keeps its own.
    """
    digest = hashlib.sha256()
    for name in sorted({"phymodel", package}):
        paths = (path for pattern in _SOURCES for path in (_ROOT / name).rglob(pattern))
        for path in sorted(paths, key=Path.as_posix):
            if not any(part.startswith(".") for part in path.relative_to(_ROOT).parts):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def seal(path: Path, name: str) -> None:
    """Fill the file's `BLANK_SEAL` with a hash of the `name` it will have and its other bytes."""
    data = path.read_bytes()
    start = data.rindex(BLANK_SEAL.encode()) + len(_MARK)
    with path.open("rb+") as file:
        file.seek(start)
        file.write(_checksum(data, start, name))


def has_seal(data: bytes) -> bool:
    """Whether a file holds a seal at all. Files of earlier releases have none."""
    return data.rfind(_MARK) >= 0


def is_intact(data: bytes, name: str) -> bool:
    """Whether these are the very bytes of a file that was sealed under this name."""
    start = data.rfind(_MARK) + len(_MARK)
    return has_seal(data) and data[start : start + _DIGITS] == _checksum(data, start, name)


def _checksum(data: bytes, start: int, name: str) -> bytes:
    """The SHA-256 of the name, and of all bytes but the seal's own digits, which are at `start`."""
    digest, view = hashlib.sha256(name.encode()), memoryview(data)
    digest.update(view[:start])
    digest.update(view[start + _DIGITS :])
    return digest.hexdigest().encode()
