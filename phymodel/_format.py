"""The Parquet format of FER tables; docs/formats.md describes it for users."""

import bisect
import hashlib
import inspect
import itertools
import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from phymodel._checks import MAX_SF, MIN_SF, RECEIVERS
from phymodel.runtime.digests import BLANK_SEAL, is_intact, seal
from phymodel.runtime.files import atomic_path

FORMAT_NAME = "phymodel-fer-table"
FORMAT_VERSION = 3
MAX_ROWS = 100_000_000
HAZARD_FLOOR = 2.0**-100
"""The smallest stored hazard, about 1e-30. It stands for zero, which has no logarithm."""

SEVERITY = "_severity"
"""The suffix that turns a grid's `interferer`, "data" or "preamble", into its grid of severities.

A severity says how strongly that interferer's errors come in bursts: see docs/model.md, "Decoding".
"""

_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)
_METADATA_KEY = b"phymodel"
_GROUP_ROWS = 2**21  # The most rows in one of Parquet's row groups.
_LARGE_GRID_ROWS = 2**17
_USUAL_PHASES = 2  # Most runs need only so many of the first nodes of the phase error.
_COLUMNS = {
    "interferer": "none, or what it sends over the interfered symbols: data or preamble upchirps; "
    "with _severity, the hazard column says how the errors of that one bunch",
    "sf": "spreading factor of the wanted frame",
    "interferer_sf": "spreading factor of the interferer",
    "receiver": "coherent or noncoherent",
    "phase_std_rad": "standard deviation of the coherent receiver's phase error",
    "lambda_cfo": "the interferer's fractional carrier offset in bins; empty: averaged over it",
    "n_symbols": "F, the length of the frame that fer refers to",
    "n_interfered": "F_I, the symbols of it that the interferer covers",
    "sir_db": "wanted over interfering power",
    "snr_db": "wanted over noise power, in the LoRa bandwidth",
    "fer": "frame error rate, rounded by at most 0.4%",
    "hazard": "what this row's cause, the interferer or else the noise, adds to -ln(1 - fer)",
}


@dataclass(frozen=True)
class Axes:
    """Which case one rectangular grid of a table holds, and the nodes of its five axes.

    The fields are the columns of the same names. The last node of `lambda_cfo` may be None, which
    stands for the average over all offsets.
    """

    interferer: str
    sf: int
    interferer_sf: int
    receiver: str
    phase_std_rad: tuple[float, ...]
    lambda_cfo: tuple[float | None, ...]
    n_interfered: tuple[int, ...]
    sir_db: tuple[float, ...]
    snr_db: tuple[float, ...]

    @property
    def nodes(self) -> dict[str, tuple[Any, ...]]:
        """The axes by name, from the one that changes most slowly down the file's rows."""
        names = ("phase_std_rad", "lambda_cfo", "n_interfered", "sir_db", "snr_db")
        return {name: getattr(self, name) for name in names}

    @property
    def is_severity(self) -> bool:
        return self.interferer.endswith(SEVERITY)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.nodes.values()))


class Grid(NamedTuple):
    """A grid with its values. `hazard` has the shape `axes.shape`, and holds −ln(1 − FER)."""

    axes: Axes
    hazard: NDArray[np.float32]


class Calibration(NamedTuple):
    """The fitted constants of the collision rule, for one receiver; docs/model.md explains them."""

    leak: float
    other_sf_leak: float
    sweep_leak: float
    rival_noise: float
    meeting_bins: float
    meeting_share: float


VERSION_1_CALIBRATION = {
    "noncoherent": Calibration(0.41, 0.92, 0.44, 0.2, 1.5, 0.66),
    "coherent": Calibration(0.0, 0.84, 0.56, 0.19, 2.8, 0.63),
}
"""A version 1 file holds the constants of another rule, so it is read with these."""


@dataclass(frozen=True)
class Contents:
    """Everything in a table file. `provenance` says how it was made."""

    grids: tuple[Grid, ...]
    calibration: dict[str, Calibration]
    provenance: dict[str, Any]
    format_version: int = FORMAT_VERSION


def describe(
    grids: Sequence[Axes],
    calibration: dict[str, Calibration],
    provenance: dict[str, Any],
    version: int,
) -> dict[str, Any]:
    """The metadata of a table's file, without its identity and the text on its columns."""
    return {
        "format": FORMAT_NAME,
        "format_version": version,
        **provenance,
        "calibration": {name: fit._asdict() for name, fit in calibration.items()},
        "grids": [dict(vars(axes)) for axes in grids],
    }


def _identity(grids: tuple[Grid, ...], description: dict[str, Any]) -> str:
    """A hash of all the numbers in a file that a lookup depends on."""
    axes = [list(vars(grid.axes).values()) for grid in grids]
    fits = {name: list(fit.values()) for name, fit in description["calibration"].items()}
    digest = hashlib.sha256(json.dumps([axes, fits], sort_keys=True).encode())
    for grid in grids:
        digest.update(np.ascontiguousarray(grid.hazard, dtype="<f4").data)
    return digest.hexdigest()[:32]


def write_table(path: str | os.PathLike[str], contents: Contents, fers: list[Any]) -> None:
    """Write a table atomically. `fers` holds each grid's `fer` column."""
    axes = [grid.axes for grid in contents.grids]
    description = describe(axes, contents.calibration, contents.provenance, FORMAT_VERSION)
    description |= {"identity": _identity(contents.grids, description), "columns": _COLUMNS}
    metadata = {_METADATA_KEY: json.dumps(description).encode(), b"phymodel_seal": BLANK_SEAL}
    values = ["fer", "hazard"]
    schema = _rows(contents.grids[0], fers[0]).schema
    options = {
        "compression": "zstd",
        "compression_level": 17,
        "use_dictionary": [name for name in schema.names if name not in values],
        "use_byte_stream_split": values,
        "write_statistics": ["interferer", "sf", "interferer_sf", "receiver"],
        "data_page_size": 4 * _GROUP_ROWS,
    }
    # Later releases of pyarrow cut pages short by default, which makes the file a fifth larger.
    if "max_rows_per_page" in inspect.signature(pq.ParquetWriter).parameters:
        options["max_rows_per_page"] = _GROUP_ROWS
    with atomic_path(path) as temporary:
        with pq.ParquetWriter(temporary, schema.with_metadata(metadata), **options) as writer:
            for grid, fer in zip(contents.grids, fers, strict=True):
                rows, usual = _rows(grid, fer), _usual_rows(grid.axes)
                writer.write_table(rows[:usual], _GROUP_ROWS)
                if usual < len(rows):
                    writer.write_table(rows[usual:], _GROUP_ROWS)
        seal(temporary, FORMAT_NAME)


def _usual_rows(axes: Axes) -> int:
    """How many of a grid's first rows most runs need: in a large grid, the smallest phase errors.

    They get a row group of their own, so that they can be read without the others.
    """
    size = math.prod(axes.shape)
    if size < _LARGE_GRID_ROWS:
        return size
    return min(_USUAL_PHASES * size // len(axes.phase_std_rad), size)


class StoredTable:
    """A table's file, checked and held in memory. A `ValueError` says why a file is not one.

    A file's *seal* is a checksum of its bytes. If that is intact, a grid is decompressed only when
    it is asked for. Otherwise the file may be older than seals, or rewritten by another program.
    Then all grids are decompressed at once, and checked against the `identity`.
    """

    def __init__(self, source: Path | bytes) -> None:
        self.name = "the given data" if isinstance(source, bytes) else str(source)
        data = _parquet_bytes(self.name, source)
        try:
            self._file = pq.ParquetFile(pa.BufferReader(data))
        except (pa.ArrowException, OSError, ValueError):
            message = f"{self.name} is truncated or damaged: its footer is unreadable"
            raise ValueError(message) from None
        self._description = description = _description(self.name, self._file)
        self.format_version: int = description["format_version"]
        self.identity = str(description.get("identity"))
        derived = {"format", "format_version", "calibration", "grids", "identity", "columns"}
        self.provenance = {key: value for key, value in description.items() if key not in derived}
        with self._refusing_damage():
            self.grids = tuple(map(_axes_of, description["grids"]))
            self.calibration = VERSION_1_CALIBRATION
            if self.format_version > 1:
                fits = description["calibration"].items()
                self.calibration = {name: Calibration(**fit) for name, fit in fits}
            sizes = (math.prod(axes.shape) for axes in self.grids)
            self._grid_starts = list(itertools.accumulate(sizes, initial=0))
            rows, needed = self._file.metadata.num_rows, self._grid_starts[-1]
            if rows != needed:
                raise ValueError(f"it has {rows} rows where its axes need {needed}")
        metadata = self._file.metadata
        group_rows = (metadata.row_group(n).num_rows for n in range(metadata.num_row_groups))
        self._group_starts = list(itertools.accumulate(group_rows, initial=0))
        self._contents = None if is_intact(data, FORMAT_NAME) else self.contents()

    def hazards(self, grid: int, phase_std_rad: float = math.inf) -> NDArray[np.float32]:
        """The hazards of the grid with this number, for at least the phase errors up to this one.

        The array has the grid's shape, but its first axis, the phase error, may be cut short.
        """
        if self._contents:
            return self._contents.grids[grid].hazard
        axes, first = self.grids[grid], self._grid_starts[grid]
        is_usual = phase_std_rad <= axes.phase_std_rad[:_USUAL_PHASES][-1]
        end = first + _usual_rows(axes) if is_usual else self._grid_starts[grid + 1]
        starts = self._group_starts
        groups = range(bisect.bisect_left(starts, first), bisect.bisect_left(starts, end))
        with self._refusing_damage():
            return self._read_hazards(groups).reshape(-1, *axes.shape[1:])

    def contents(self) -> Contents:
        """Decompress every grid, and check their values against the identity."""
        with self._refusing_damage():
            column = self._read_hazards(range(self._file.num_row_groups))
            hazards = np.split(column, self._grid_starts[1:-1])
            each = zip(self.grids, hazards, strict=True)
            grids = tuple(Grid(axes, hazard.reshape(axes.shape)) for axes, hazard in each)
            identity = _identity(grids, self._description)
        if identity != self.identity:
            raise ValueError(
                f"{self.name} is damaged or edited: its values do not match their checksum"
            )
        return Contents(grids, self.calibration, self.provenance, self.format_version)

    def _read_hazards(self, groups: range) -> NDArray[np.float32]:
        table = self._file.read_row_groups(list(groups), ["hazard"], use_threads=False)
        column = table["hazard"]
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        if column.type != pa.float32() or column.null_count:
            raise ValueError("the hazard column is not all float32")
        # Unlike `to_numpy`, this does not import pandas.
        _, values = column.buffers()
        return np.frombuffer(values, np.float32, count=len(column), offset=4 * column.offset)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:  # Arrow's MemoryError is an ArrowException too, but means no damage.
            raise
        except (pa.ArrowException, OSError, *_MALFORMED) as error:
            raise ValueError(f"{self.name} is damaged: {error}") from None


def read_table(source: Path | bytes) -> tuple[Contents, str]:
    """A table's whole contents, and its identity."""
    stored = StoredTable(source)
    return stored._contents or stored.contents(), stored.identity


def _parquet_bytes(name: str, source: Path | bytes) -> bytes:
    """Read a file. Its start is checked first, so as not to read a huge file of another kind."""
    with pa.BufferReader(source) if isinstance(source, bytes) else source.open("rb") as stream:
        if stream.read(4) != b"PAR1":
            raise ValueError(f"{name} is not a phymodel table: it is not a Parquet file")
    return source if isinstance(source, bytes) else source.read_bytes()


def _description(name: str, file: Any) -> dict[str, Any]:
    """A Parquet file's metadata, once that shows a table which this release can read."""
    try:
        description = json.loads((file.metadata.metadata or {})[_METADATA_KEY])
        known, version = description["format"] == FORMAT_NAME, int(description["format_version"])
    except (KeyError, TypeError, ValueError):
        known = False
    if not known:
        raise ValueError(f"{name} is not a phymodel table: `lut build` did not write this file")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has the newer format version {version}, and this phymodel reads up to "
            f"{FORMAT_VERSION}: upgrade phymodel"
        )
    if file.metadata.num_rows > MAX_ROWS:
        raise ValueError(f"{name} has {file.metadata.num_rows:,} rows; the limit is {MAX_ROWS:,}")
    return description | {"format_version": version}


def _axes_of(entry: dict[str, Any]) -> Axes:
    fields: Any = {key: tuple(v) if isinstance(v, list) else v for key, v in entry.items()}
    axes, sfs = Axes(**fields), range(MIN_SF, MAX_SF + 1)
    if axes.sf not in sfs or axes.interferer_sf not in sfs or axes.receiver not in RECEIVERS:
        raise ValueError("a grid has an unknown SF or receiver")
    return axes


def _rows(grid: Grid, fer: NDArray[np.float32]) -> Any:
    """One grid as an Arrow table, with a row for each node and the file's `_COLUMNS`."""
    axes, count = grid.axes, grid.hazard.size
    alone = axes.interferer == "none"
    nodes = [np.array(axis, dtype=np.float64) for axis in axes.nodes.values()]
    phase, cfo, length, sir, snr = (axis.ravel() for axis in np.meshgrid(*nodes, indexing="ij"))

    def label(text: str) -> Any:
        return pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), [text])

    return pa.table(
        {
            "interferer": label(axes.interferer),
            "sf": np.full(count, axes.sf, np.int32),
            "interferer_sf": np.full(count, axes.interferer_sf, np.int32),
            "receiver": label(axes.receiver),
            "phase_std_rad": phase,
            "lambda_cfo": pa.array(cfo, mask=np.isnan(cfo)),
            "n_symbols": np.maximum(length, 1).astype(np.int32),
            "n_interfered": length.astype(np.int32),
            "sir_db": np.full(count, np.inf) if alone else sir,
            "snr_db": snr,
            "fer": pa.array(fer.ravel(), mask=np.isnan(fer.ravel())),
            "hazard": grid.hazard.ravel(),
        }
    )
