"""Parquet files that describe themselves in JSON, and carry their own checksum."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from phymodel.runtime.digests import BLANK_SEAL, is_intact, seal

CHECKSUM_KEY = b"netsim_checksum"


def write_sealed(
    path: Path, table: pd.DataFrame, key: bytes, metadata: dict[str, Any], sealed_as: str
) -> None:
    """Write a table with its `metadata` as JSON under `key`, and with a checksum.

    The checksum covers the name `sealed_as` too, so that one table cannot pass for another.
    """
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    described = {key: json.dumps(metadata), CHECKSUM_KEY: BLANK_SEAL}
    with path.open("wb") as file:
        pq.write_table(arrow.replace_schema_metadata(described), file)
    seal(path, sealed_as)


def check_seal(source: Path | str, data: bytes, sealed_as: str) -> None:
    """Refuse a file whose checksum does not match its bytes and the name `sealed_as`."""
    if not is_intact(data, sealed_as):
        raise ValueError(f"{source} is damaged or was edited: its checksum does not match")


def check_format(source: Path | str, metadata: dict[str, Any], newest: int) -> None:
    """Refuse a file whose format is newer than `newest`."""
    if metadata["format_version"] > newest:
        raise ValueError(
            f"{source} has format version {metadata['format_version']}, and this netsim reads up "
            f"to {newest}; upgrade it"
        )
