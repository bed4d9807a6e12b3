"""Tables of results as Parquet files that carry their metadata."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from netsim._results.provenance import FORMAT_VERSION
from phymodel.runtime.digests import BLANK_SEAL, has_seal, is_intact, seal

KEY, _CHECKSUM_KEY = b"netsim", b"netsim_checksum"


class StoredTable(NamedTuple):
    """The first release wrote no checksum, so its tables are not `sealed`."""

    rows: pd.DataFrame
    metadata: dict[str, Any]
    sealed: bool


def write_table(path: Path, table: pd.DataFrame, metadata: dict[str, Any]) -> None:
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    described = {KEY: json.dumps(metadata), _CHECKSUM_KEY: BLANK_SEAL}
    with path.open("wb") as file:
        pq.write_table(arrow.replace_schema_metadata(described), file)
    seal(path, path.name)


def read_metadata(path: Path) -> dict[str, Any]:
    """Whose a file is, without a check of its rows."""
    with path.open("rb") as file:
        return _metadata(path, file)


def read_table(path: Path) -> StoredTable:
    data = path.read_bytes()
    sealed = has_seal(data)
    if sealed and not is_intact(data, path.name):
        raise ValueError(f"{path} is damaged or was edited: its checksum does not match")
    metadata = _metadata(path, pa.BufferReader(data))
    if metadata["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {metadata['format_version']}, and this netsim reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        table = file.read(use_threads=False)
        table.validate(full=True)
        if not sealed and (_CHECKSUM_KEY in table.schema.metadata or not _in_its_ranges(file)):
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
