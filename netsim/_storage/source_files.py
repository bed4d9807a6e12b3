"""Remember which files some results came from, so that saving the results never replaces one.

The paths belong to one machine, so they must be neither stored nor pickled. That is why they are
kept in this module, for as long as the results exist, and not in an attribute.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from weakref import WeakKeyDictionary

from netsim._results.contents import ResultContents

_INPUTS: WeakKeyDictionary[ResultContents, list[Path]] = WeakKeyDictionary()
_TABLES: WeakKeyDictionary[ResultContents, list[Path]] = WeakKeyDictionary()


def remember_inputs(results: ResultContents, paths: Iterable[Path]) -> None:
    """Record the scenario's file, and the files that it names."""
    _INPUTS[results] = [path.absolute() for path in paths]


def remember_tables(results: ResultContents, paths: Iterable[Path]) -> None:
    """Record the files that stored results were loaded from."""
    _TABLES[results] = [path.absolute() for path in paths]


def tables_of(results: ResultContents) -> list[Path]:
    """Return the files that the results were loaded from, or none if they were just simulated."""
    return _TABLES.get(results, [])


def inputs_near(results: ResultContents, folder: Path) -> list[Path]:
    """Return the results' input files, which a writer to `folder` must spare.

    Stored or copied results have no paths, so their inputs are looked for in that folder: the
    scenario by its name, and each of its files by its name and its hash.
    """
    if results in _INPUTS:
        return _INPUTS[results]
    name = str(results.metadata.get("name", ""))
    found = [folder / name] if name.lower().endswith(".toml") else []
    for written, digest in results.metadata.get("files", {}).items():
        path = folder / PureWindowsPath(written).name  # It splits at both kinds of slash.
        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == digest:
            found.append(path)
    return found
