"""Load a table's grids into the arrays that kernels read, each when a lookup first needs it."""

import functools
import math
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from phymodel._format import Contents, Grid, StoredTable, describe
from phymodel._lookup.layout import Arrays, Packing

SHIPPED_PATH = Path(__file__).parent / "data" / "fer.parquet"
SYNCHRONISATION_PATH = SHIPPED_PATH.with_name("synchronisation.parquet")

_NOTHING_LOADED = -1.0  # It lies below every phase error.


class LoadedTable:
    """A table of error rates in memory, joined with the shipped grids of missed preambles.

    Decompressing a whole table is slow, and most programs use few of its grids. So `arrays` starts
    without values, and `load` fills them in. Until then a lookup gives NaN, as it does outside the
    table's axes.

    Attributes:
        stored: The checked file.
        provenance: How the table was made.
        grids: The axes of all grids, those of the shipped files included.
        arrays: What the kernels read.
    """

    def __init__(self, source: Path | bytes) -> None:
        self.stored = stored = StoredTable(source)
        if not any(axes.interferer == "data" for axes in stored.grids):
            raise ValueError(
                f"{stored.name} holds no error rates: `lut build` did not write this file"
            )
        self.provenance = stored.provenance
        # Each grid is known by the file that holds it and its number in that file.
        self._origins = [(stored, number) for number in range(len(stored.grids))]
        if stored.format_version == 1:
            self._borrow_severities()
        preambles = synchronisation_table()
        self._origins += [(preambles, number) for number in range(len(preambles.grids))]
        self.grids = [table.grids[number] for table, number in self._origins]
        self._packing = Packing(self.grids, stored.calibration)
        self.arrays = self._packing.arrays
        self._lock = threading.Lock()
        # The phase error, in radians, up to which each pair of a receiver and an SF is loaded.
        self._highest_phases: dict[tuple[str, int], float] = {}

    def load(self, receiver: str, sfs: Iterable[int], phase_std_rad: float = 0.0) -> Arrays:
        """Load this receiver's grids at these SFs, up to this phase error, and give the arrays."""
        for sf in sfs:
            if not phase_std_rad <= self._highest_phases.get((receiver, sf), _NOTHING_LOADED):
                with self._lock:
                    self._load_sf(receiver, sf, phase_std_rad)
        return self.arrays

    def contents(self) -> Contents:
        """All grids with their values, those of the shipped files included."""
        grids = (Grid(table.grids[n], table.hazards(n)) for table, n in self._origins)
        stored = self.stored
        return Contents(tuple(grids), stored.calibration, self.provenance, stored.format_version)

    def summary(self) -> dict[str, Any]:
        """The table's metadata, with the axes of its same-SF grids in place of the list of all."""
        stored = self.stored
        metadata = describe(self.grids, stored.calibration, self.provenance, stored.format_version)
        same_sf = [
            grid
            for grid in metadata.pop("grids")
            if grid["interferer"] == "data" and grid["interferer_sf"] == grid["sf"]
        ]
        axes = {
            name: list(dict.fromkeys(grid[name] for grid in same_sf)) for name in ("sf", "receiver")
        }
        # Only the coherent receiver's grids have an axis of phase errors.
        fullest = next((grid for grid in same_sf if grid["receiver"] == "coherent"), same_sf[0])
        for name in ("phase_std_rad", "lambda_cfo", "n_interfered", "sir_db"):
            axes[name] = list(fullest[name])
        for grid in same_sf:
            axes[f"snr_db at SF{grid['sf']}"] = list(grid["snr_db"])
        rows = sum(math.prod(grid.shape) for grid in self.grids)
        return {**metadata, "rows": rows, "axes": axes}

    def _load_sf(self, receiver: str, sf: int, phase_std_rad: float) -> None:
        if phase_std_rad <= self._highest_phases.get((receiver, sf), _NOTHING_LOADED):
            return  # Another thread has loaded them while this one waited for the lock.
        highest_rad = math.inf
        for index, axes in enumerate(self.grids):
            if (axes.receiver, axes.sf) == (receiver, sf):
                table, number = self._origins[index]
                hazards = table.hazards(number, phase_std_rad)
                self._packing.add(index, hazards)
                if len(hazards) < len(axes.phase_std_rad):
                    highest_rad = min(highest_rad, axes.phase_std_rad[len(hazards) - 1])
        self._highest_phases[receiver, sf] = highest_rad

    def _borrow_severities(self) -> None:
        """A file of format version 1 has no grids of severity, so it takes the shipped ones."""
        shipped = StoredTable(SHIPPED_PATH)
        held = {(axes.sf, axes.receiver) for axes in self.stored.grids}
        self._origins += [
            (shipped, number)
            for number, axes in enumerate(shipped.grids)
            if axes.is_severity and (axes.sf, axes.receiver) in held
        ]
        note = f"borrowed from the shipped tables {shipped.identity}"
        self.provenance = self.provenance | {"severities": note}


def read_current(source: Path | bytes) -> tuple[Contents, str]:
    """A table's contents and identity as `read_table` gives them, with the grids that lookups add.

    Those are the grids of missed preambles, and for a file of version 1 those of severity.
    """
    loaded = LoadedTable(source)
    return loaded.contents(), loaded.stored.identity


@functools.cache
def synchronisation_table() -> StoredTable:
    """The shipped table of missed preambles, which `lut measure` made. All tables share it."""
    return StoredTable(SYNCHRONISATION_PATH)
