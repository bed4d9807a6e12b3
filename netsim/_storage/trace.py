"""The trace: a Parquet file with a row for every frame."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from netsim._engine.records import OUTCOMES, Records
from netsim._inputs.plan import Channel
from netsim._storage.parquet import KEY
from phymodel.runtime.files import atomic_path

# The fields of a `LOGGED_FRAME` that become columns, with their stored types.
_TRACED = {
    "device": "i4", "message": "i8", "attempt": "i1", "due_s": "f8", "start_s": "f8", "end_s": "f8",
    "sf": "i1", "power_dbm": "f8", "payload_bytes": "i2", "counted": "?", "gateway": "i4",
    "snr_db": "f8", "copies": "i4", "window": "i1",
}  # fmt: skip
_ROW_GROUP = 65536  # The frames that are gathered before any is written.


class Trace:
    """Streams frames to a file, a row group at a time."""

    def __init__(self, path: Path, channels: tuple[Channel, ...], metadata: dict[str, Any]) -> None:
        self._path, self._metadata = path, {KEY: json.dumps(metadata | {"kind": "trace"})}
        self._frequencies_mhz, self._bandwidths_khz = map(np.array, zip(*channels, strict=True))
        self._waiting: list[pa.Table] = []
        self._writer: Any = None

    def add(self, receiver: str, frames: Records) -> None:
        """Add a batch of `LOGGED_FRAME`s from the run with this receiver."""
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
        """Write the frames that still wait, and finish the file."""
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
    """Give a `Trace`, or None if there is no path. The file appears only if the block succeeds."""
    if path is None:
        yield None
        return
    with atomic_path(path) as temporary:
        trace = Trace(temporary, channels, metadata)
        try:
            yield trace
        finally:
            trace.close()
