"""What a result came from."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import phymodel
from netsim._inputs.scenario import Scenario

FORMAT_VERSION = 1


def describe(kind: str, scenario: Scenario, **options: Any) -> dict[str, Any]:
    """The metadata of results. Equal fingerprints mean equal numbers."""
    uses_tables = "reception.tables" not in scenario._axes
    origin = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "version": phymodel.__version__,
        "code": _code_digest(),
        "scenario": scenario.to_dict(),
        "seed": scenario._settings.seed,
        "tables": scenario._tables().identity if uses_tables else "see files",
        "files": scenario._file_hashes(),
        "options": options,
    }
    # The order of the groups numbers the devices, so it counts; the order of other keys does not.
    text = json.dumps([origin, list(scenario._settings.groups)], sort_keys=True)
    fingerprint = hashlib.sha256(text.encode()).hexdigest()[:32]
    return {**origin, "name": scenario.name, "fingerprint": fingerprint}


@functools.cache
def _code_digest() -> str:
    """A hash of the sources and small data files, since an edited checkout keeps its version."""
    digest = hashlib.sha256()
    for package in (Path(phymodel.__file__).parent, Path(__file__).parents[1]):
        patterns = ("*.py", "*.csv", "synchronisation.parquet")
        paths = (path for pattern in patterns for path in package.rglob(pattern))
        for path in sorted(paths, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
