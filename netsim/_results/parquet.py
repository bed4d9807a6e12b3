"""Parquet files that carry their metadata, and the trace of every frame."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from netsim._engine.records import OUTCOMES, Records
from netsim._lorawan.plan import Channel
from netsim._results.provenance import FORMAT_VERSION
from phymodel.runtime.files import atomic_path

_KEY = b"netsim"
_TRACED = (
    "device", "message", "attempt", "due_s", "start_s", "end_s", "sf", "power_dbm",
    "payload_bytes", "counted", "gateway", "snr_db", "copies", "window",
)  # fmt: skip
_ROW_GROUP = 65536


def write_table(path: Path, table: pd.DataFrame, metadata: dict[str, Any]) -> None:
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    with atomic_path(path) as temporary:
        pq.write_table(arrow.replace_schema_metadata({_KEY: json.dumps(metadata)}), temporary)


def read_metadata(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            metadata = json.loads(pq.read_schema(file).metadata[_KEY])
            version, _, _ = metadata["format_version"], metadata["kind"], metadata["fingerprint"]
            newer = version > FORMAT_VERSION
        except (pa.ArrowException, OSError):
            raise ValueError(f"{path} is damaged, or is not a Parquet file") from None
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"{path} was not written by netsim") from None
    if newer:
        raise ValueError(
            f"{path} has format version {version}, and this netsim reads up to {FORMAT_VERSION}; "
            "upgrade it"
        )
    return metadata


def read_table(path: Path) -> pd.DataFrame:
    try:
        return pq.ParquetFile(path).read().to_pandas()
    except (pa.ArrowException, OSError):
        raise ValueError(f"{path} is damaged") from None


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
            **{name: frames[name].copy() for name in _TRACED},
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
            self._writer = self._writer or pq.ParquetWriter(self._path, table.schema)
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
