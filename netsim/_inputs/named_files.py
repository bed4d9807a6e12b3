"""The bytes of the files that a scenario names, which then travel with it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from netsim._inputs import keys
from netsim._inputs.files.text import read_bytes
from netsim._inputs.files.toml import BACKSLASH_HINT
from netsim._inputs.positions import SIDECARS, is_shapefile
from netsim._inputs.schema import is_chip_file

_LIMITS_MB = {"file": 200, "tables": 1000, "receiver": 2, "receivers": 2}

Files = Mapping[str, bytes]
"""The bytes of files, by their paths as the scenario writes them."""


def named_files(given: Mapping[str, Any], folder: Path, known: Files) -> dict[str, bytes]:
    """Read every file that these dotted keys name. Those that are `known` are not read again."""
    files: dict[str, bytes] = {}
    for key, value in given.items():
        if keys.leaf(key) in ("receiver", "receivers"):
            for written in filter(is_chip_file, _items(value)):
                files.update(_read(key, written, folder, known))
        elif keys.leaf(key) in _LIMITS_MB:
            for written in value if keys.is_axis(key, value) else [value]:
                files.update(_read(key, written, folder, known))
    return files


def sidecars_of(written: str, files: Files) -> tuple[tuple[str, bytes], ...]:
    """Return the other files of a Shapefile, each with its suffix."""
    names = {suffix: _beside(written, suffix) for suffix in SIDECARS}
    return tuple((suffix, files[name]) for suffix, name in names.items() if name in files)


def paths_of(files: Files, folder: Path) -> Iterator[Path]:
    """Yield the paths that the files may have been read from.

    The other files of a Shapefile may have their suffixes in capitals, so they have two each.
    """
    for written in files:
        path = _path(written, folder)
        yield path
        if path.suffix in SIDECARS:
            yield path.with_suffix(path.suffix.upper())


def _items(value: Any) -> list[Any]:
    """List the single values in a value, a list, or a list of lists."""
    return [item for one in value for item in _items(one)] if isinstance(value, list) else [value]


def _path(written: str, folder: Path) -> Path:
    """Resolve a path against the scenario's folder. A backslash is read as on Windows."""
    return folder / Path(written.replace("\\", "/")).expanduser()


def _read(key: str, written: Any, folder: Path, known: Files) -> Iterator[tuple[str, bytes]]:
    """Yield the file that a key names with its bytes, and then the other files of a Shapefile."""
    if not isinstance(written, str):
        raise ValueError(f"{key} must be a path, got {written!r}")
    if any(character < " " for character in written):
        raise ValueError(f"{key}: {written!r} is no path; {BACKSLASH_HINT}")
    path, limit_mb = _path(written, folder), _LIMITS_MB[keys.leaf(key)]
    try:
        data = known[written] if written in known else read_bytes(path, limit_mb)
        yield written, data
        if not is_shapefile(data):
            return
        for suffix in SIDECARS:
            name, paths = _beside(written, suffix), map(path.with_suffix, (suffix, suffix.upper()))
            if name in known:
                yield name, known[name]
            elif written not in known and (found := next(filter(Path.exists, paths), None)):
                yield name, read_bytes(found, limit_mb)
    except OSError as error:
        raise ValueError(f"{key}: cannot read {path}: {error.strerror}") from None


def _beside(written: str, suffix: str) -> str:
    """Return a path, as it is written, with another suffix."""
    return written.removesuffix(Path(written).suffix) + suffix
