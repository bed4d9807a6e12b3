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
_REQUIRED_METADATA = {"format_version": int, "kind": str, "fingerprint": str}


class ResultTable(NamedTuple):
    """A table as it was read. It is `sealed` if it has a checksum; the first release wrote none."""

    rows: pd.DataFrame
    metadata: dict[str, Any]
    sealed: bool


def write_table(path: Path, table: pd.DataFrame, metadata: dict[str, Any]) -> None:
    """Write a table with its metadata, and a checksum that covers the file's name too."""
    write_sealed(path, table, KEY, metadata, path.name)


def read_metadata(path: Path) -> dict[str, Any]:
    """Return a table's metadata, without reading or checking its rows."""
    with path.open("rb") as file:
        return _metadata(path, file)


def read_table(path: Path) -> ResultTable:
    """Read a table, and raise a `ValueError` if it is damaged, edited or of a newer format."""
    data = path.read_bytes()
    sealed = has_seal(data)
    if sealed:
        check_seal(path, data, path.name)
    metadata = _metadata(path, pa.BufferReader(data))
    check_format(path, metadata, FORMAT_VERSION)
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        table = file.read(use_threads=False)
        table.validate(full=True)
        if not sealed and (CHECKSUM_KEY in table.schema.metadata or not _fits_statistics(file)):
            raise ValueError("its checksum or its values are damaged")
        return ResultTable(table.to_pandas(use_threads=False), metadata, sealed)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise ValueError(f"{path} is damaged") from None


def _fits_statistics(file: Any) -> bool:
    """Return whether each column has the least and greatest values that Parquet recorded for it.

    For a file with no checksum, that is the best check there is.
    """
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
    """Read netsim's metadata from an open file or buffer. `path` is its name for errors."""
    try:
        described = pq.read_schema(source).metadata
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise ValueError(f"{path} is damaged, or is not a Parquet file") from None
    try:
        metadata = json.loads(described[KEY])
        is_ours = all(type(metadata[key]) is kind for key, kind in _REQUIRED_METADATA.items())
    except (KeyError, TypeError, ValueError):
        is_ours = False
    if not is_ours:
        raise ValueError(f"{path} was not written by netsim")
    return metadata
