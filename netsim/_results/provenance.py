"""What a result came from."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import phymodel
from netsim._inputs.checked import Inputs

FORMAT_VERSION = 1


def describe(kind: str, inputs: Inputs, **options: Any) -> dict[str, Any]:
    """The metadata of results. Equal fingerprints mean equal numbers."""
    uses_tables = "reception.tables" not in inputs.axes
    origin = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "version": phymodel.__version__,
        "code": _code_digest(),
        "scenario": inputs.to_dict(),
        "seed": inputs.settings.seed,
        "tables": inputs.tables().identity if uses_tables else "see files",
        "files": inputs.file_hashes(),
        "options": options,
    }
    # The order of the groups numbers the devices, so it counts; the order of other keys does not.
    text = json.dumps([origin, list(inputs.settings.groups)], sort_keys=True)
    fingerprint = hashlib.sha256(text.encode()).hexdigest()[:32]
    return {**origin, "name": inputs.name, "fingerprint": fingerprint}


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
