"""The metadata that says which scenario, files, tables and code gave some results."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import phymodel
from netsim._inputs.checked import Inputs
from phymodel.gateway import DEFAULT_RECEIVER
from phymodel.runtime.digests import code_digest

FORMAT_VERSION = 1


def chip_names(metadata: Mapping[str, Any]) -> list[str]:
    """Return the names of the receivers that are chips. Earlier releases had only one chip."""
    return list(metadata.get("chips", [DEFAULT_RECEIVER]))


def describe(kind: str, inputs: Inputs, **options: Any) -> dict[str, Any]:
    """Return the metadata for results of this `kind`, which were asked for with these `options`.

    Its `fingerprint` is a digest of everything that decides the numbers. So results that have the
    same fingerprint have the same numbers.
    """
    sweeps_tables = "reception.tables" in inputs.axes
    origin = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "version": phymodel.__version__,
        "code": code_digest("netsim"),
        "scenario": inputs.to_dict(),
        "seed": inputs.settings.seed,
        "tables": "see files" if sweeps_tables else inputs.tables().identity,
        "files": inputs.file_hashes(),
        "options": options,
    }
    # The order of the groups numbers the devices, so it counts; the order of other keys does not.
    text = json.dumps([origin, list(inputs.settings.groups)], sort_keys=True)
    fingerprint = hashlib.sha256(text.encode()).hexdigest()[:32]
    chips = [chip.name for chip in inputs.chips()]
    return {**origin, "name": inputs.name, "chips": chips, "fingerprint": fingerprint}
