"""Tables of results as Parquet files that carry their metadata."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from netsim._inputs.files.sealed import CHECKSUM_KEY, check_format, check_seal, write_sealed
from netsim._results.provenance import FORMAT_VERSION
from phymodel.runtime.digests import has_seal

KEY = b"netsim"


class StoredTable(NamedTuple):
    """The first release wrote no checksum, so its tables are not `sealed`."""

    rows: pd.DataFrame
    metadata: dict[str, Any]
    sealed: bool


def write_table(path: Path, table: pd.DataFrame, metadata: dict[str, Any]) -> None:
    write_sealed(path, table, KEY, metadata, path.name)


def read_metadata(path: Path) -> dict[str, Any]:
    """Whose a file is, without a check of its rows."""
    with path.open("rb") as file:
        return _metadata(path, file)


def read_table(path: Path) -> StoredTable:
    data = path.read_bytes()
    if sealed := has_seal(data):
        check_seal(path, data, path.name)
    metadata = _metadata(path, pa.BufferReader(data))
    check_format(path, metadata, FORMAT_VERSION)
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        table = file.read(use_threads=False)
        table.validate(full=True)
        if not sealed and (CHECKSUM_KEY in table.schema.metadata or not _in_its_ranges(file)):
            raise ValueError("its checksum or its values are damaged")
        return StoredTable(table.to_pandas(use_threads=False), metadata, sealed)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise ValueError(f"{path} is damaged") from None


def _in_its_ranges(file: Any) -> bool:
    """With no checksum, the least and greatest values that Parquet records are the best check."""
    for group in range(file.num_row_groups):
        columns = file.read_row_group(group, use_threads=False).columns
        for place, column in enumerate(columns):
            noted = file.metadata.row_group(group).column(place).statistics
            if noted is not None and noted.has_min_max:
                found = pc.min_max(column).as_py()
                if (found["min"], found["max"]) != (noted.min, noted.max):
                    return False
    return True


def _metadata(path: Path, source: Any) -> dict[str, Any]:
    try:
        described = pq.read_schema(source).metadata
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise ValueError(f"{path} is damaged, or is not a Parquet file") from None
    try:
        metadata = json.loads(described[KEY])
        kinds = [type(metadata[key]) for key in ("format_version", "kind", "fingerprint")]
    except (KeyError, TypeError, ValueError):
        kinds = []
    if kinds != [int, str, str]:
        raise ValueError(f"{path} was not written by netsim")
    return metadata
