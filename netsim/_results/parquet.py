"""Parquet files that carry their metadata, and the trace of every frame."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from netsim._engine.records import OUTCOMES, Records
from netsim._inputs.plan import Channel
from netsim._results.provenance import FORMAT_VERSION
from phymodel.runtime.digests import BLANK_SEAL, has_seal, is_intact, seal
from phymodel.runtime.files import atomic_path

_KEY, _CHECKSUM_KEY = b"netsim", b"netsim_checksum"
_TRACED = {
    "device": "i4", "message": "i8", "attempt": "i1", "due_s": "f8", "start_s": "f8", "end_s": "f8",
    "sf": "i1", "power_dbm": "f8", "payload_bytes": "i2", "counted": "?", "gateway": "i4",
    "snr_db": "f8", "copies": "i4", "window": "i1",
}  # fmt: skip
_ROW_GROUP = 65536


class StoredTable(NamedTuple):
    """The first release wrote no checksum, so its tables are not `sealed`."""

    rows: pd.DataFrame
    metadata: dict[str, Any]
    sealed: bool


def write_table(path: Path, table: pd.DataFrame, metadata: dict[str, Any]) -> None:
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    described = {_KEY: json.dumps(metadata), _CHECKSUM_KEY: BLANK_SEAL}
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
        metadata = json.loads(described[_KEY])
        kinds = [type(metadata[key]) for key in ("format_version", "kind", "fingerprint")]
    except (KeyError, TypeError, ValueError):
        kinds = []
    if kinds != [int, str, str]:
        raise ValueError(f"{path} was not written by netsim")
    return metadata


class Trace:
    """Streams frames to a file, a row group at a time."""

    def __init__(self, path: Path, channels: tuple[Channel, ...], metadata: dict[str, Any]) -> None:
        self._path, self._metadata = path, {_KEY: json.dumps(metadata | {"kind": "trace"})}
        self._frequencies_mhz, self._bandwidths_khz = map(np.array, zip(*channels, strict=True))
        self._waiting: list[pa.Table] = []
        self._writer: Any = None

    def add(self, receiver: str, frames: Records) -> None:
        columns = {
            "receiver": pa.repeat(receiver, len(frames)),
            **{name: frames[name].astype(kind) for name, kind in _TRACED.items()},
            "frequency_mhz": self._frequencies_mhz[frames["channel"]],
            "bandwidth_khz": self._bandwidths_khz[frames["channel"]],
            "outcome": pa.array(OUTCOMES).take(frames["outcome"].copy()),
        }
        self._waiting.append(pa.table(columns))
        if sum(map(len, self._waiting)) >= _ROW_GROUP:
            self._flush()

    def close(self) -> None:
        self._flush()
        if self._writer:
            self._writer.close()

    def _flush(self) -> None:
        if self._waiting:
            table = pa.concat_tables(self._waiting).replace_schema_metadata(self._metadata)
            self._writer = self._writer or pq.ParquetWriter(
                self._path, table.schema, write_page_checksum=True
            )
            self._writer.write_table(table)
            self._waiting = []


@contextmanager
def open_trace(
    path: Path | None, channels: tuple[Channel, ...], metadata: dict[str, Any]
) -> Iterator[Trace | None]:
    """The file appears only if the block succeeds."""
    if path is None:
        yield None
        return
    with atomic_path(path) as temporary:
        trace = Trace(temporary, channels, metadata)
        try:
            yield trace
        finally:
            trace.close()
