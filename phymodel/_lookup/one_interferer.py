"""The paper's case: a frame in noise, with at most one interferer of its own SF.

    FER = 1 − exp(−F·h₀ − H_I)

Both hazards come from the table, as `hazard` describes. On the table's nodes this is the FER of a
partial collision in the paper's section V, and no fitted constant enters it.
"""

import math

import numpy as np

from phymodel._checks import MIN_SF, Floats, Integers
from phymodel._interferers import Records
from phymodel._lookup import layout
from phymodel._lookup.hazard import (
    Bracket,
    Detector,
    GridCell,
    Noise,
    find_cell,
    grid_of,
    hazard_between,
    interferer_hazard,
    is_absent,
    locate,
    noise_at,
    noise_hazard,
    read_cell,
)
from phymodel._lookup.layout import Arrays, PackedTable, open_table
from phymodel._lookup.on_demand import OnDemand
from phymodel.runtime.compiled import inlined, kernel, lean_kernel

FerArguments = tuple[Integers, Integers, Floats, Floats, Floats, Floats, Floats]
"""The arguments of `fer_at` from `sf` on. Each has the shape (points,), or (1,) for all points."""

_CHUNK = 256  # So many points are looked up together, which keeps their state in the cache.
_NO_GRID = -1
_LOOKUP = np.dtype(
    [
        ("grid", "i8"),  # `_NO_GRID` if the point has no interferer
        ("noise_hazard", "f8"),
        ("log_length", "f8"),
        # The `Bracket` of its SNR.
        ("snr_node", "i8"),
        ("snr_weight", "f8"),
        # Its `GridCell`.
        ("place", "i8"),
        ("phase", "f8"),
        ("cfo", "f8"),
        ("length", "f8"),
        ("sir", "f8"),
        # What `read_cell` gave.
        ("log_low", "f8"),
        ("log_high", "f8"),
    ]
)
"""The state of one point's lookup, between the loops of `_fill_chunk`."""


@OnDemand
@lean_kernel
def fer_at(
    arrays: Arrays,
    coherent: bool,
    sf: int,
    n_symbols: int,
    phase_std_rad: float,
    cfo: float,
    sir_db: float,
    n_interfered: float,
    snr_db: float,
) -> float:
    """Compute the FER of F = `n_symbols` symbols, of which F_I = `n_interfered` are covered.

    `cfo` is the interferer's carrier offset in bins, or NaN for the mean over all offsets.
    """
    table, detector = open_table(arrays, coherent), Detector(coherent, sf, phase_std_rad)
    noise = noise_at(table, detector, snr_db)
    added = interferer_hazard(table, detector, noise, sf - MIN_SF, cfo, n_interfered, sir_db)
    return -math.expm1(-n_symbols * noise.hazard - added)


@OnDemand
@kernel
def fill_fer(arrays: Arrays, coherent: bool, points: FerArguments, out: Floats) -> None:
    """Write what `fer_at` gives for each of the points to `out`, which has the shape (points,)."""
    lookups = np.empty(_CHUNK, _LOOKUP)
    for first in range(0, out.size, _CHUNK):
        chunk = out[first : first + _CHUNK]
        _fill_chunk(open_table(arrays, coherent), coherent, points, first, chunk, lookups)


@inlined
def _fill_chunk(
    table: PackedTable,
    coherent: bool,
    points: FerArguments,
    first: int,
    out: Floats,
    lookups: Records,
) -> None:
    """Run the steps of `fer_at` for the points from `first` on, each step as a loop of its own.

    One lookup is a long chain of reads from memory, each of which waits for the last. In short
    loops, the processor overlaps the reads of many points.
    """
    sf, n_symbols, phase_std_rad, cfo, sir_db, length, snr_db = points
    for i in range(out.size):
        one, row = lookups[i], first + i
        detector = Detector(coherent, int(_pick(sf, row)), _pick(phase_std_rad, row))
        one["noise_hazard"] = noise_hazard(table, detector, _pick(snr_db, row))
        # A table that lacks the interferer's grid lacks that of the noise too, which gives NaN.
        if is_absent(_pick(length, row), _pick(sir_db, row)) or math.isnan(one["noise_hazard"]):
            one["grid"] = _NO_GRID
        else:
            one["grid"] = grid_of(detector, detector.sf - MIN_SF)
    for i in range(out.size):
        one, row = lookups[i], first + i
        if one["grid"] != _NO_GRID:
            snr = locate(table, one["grid"] + layout.SNR_AXIS, _pick(snr_db, row))
            one["snr_node"], one["snr_weight"] = snr
            one["log_length"] = math.log(max(_pick(length, row), 1.0))
    for i in range(out.size):
        one, row = lookups[i], first + i
        if one["grid"] != _NO_GRID:
            cell = find_cell(
                table,
                one["grid"],
                _pick(phase_std_rad, row),
                _pick(cfo, row),
                one["log_length"],
                _pick(sir_db, row),
            )
            one["place"], one["phase"], one["cfo"], one["length"], one["sir"] = cell
    for i in range(out.size):
        one = lookups[i]
        if one["grid"] != _NO_GRID:
            cell = GridCell(one["place"], one["phase"], one["cfo"], one["length"], one["sir"])
            snr = Bracket(one["snr_node"], one["snr_weight"])
            one["log_low"], one["log_high"] = read_cell(table, one["grid"], cell, snr)
    for i in range(out.size):
        one, row = lookups[i], first + i
        out[i] = _pick(n_symbols, row) * one["noise_hazard"]
        if one["grid"] != _NO_GRID:
            out[i] += hazard_between(
                table,
                Detector(coherent, int(_pick(sf, row)), _pick(phase_std_rad, row)),
                one["grid"],
                Bracket(one["snr_node"], one["snr_weight"]),
                (one["log_low"], one["log_high"]),
                Noise(_pick(snr_db, row), one["noise_hazard"]),
                _pick(length, row),
                _pick(sir_db, row),
            )
    for i in range(out.size):
        out[i] = -math.expm1(-out[i])


@inlined
def _pick(column: Floats | Integers, row: int) -> float:
    """Read a point's argument. An unsigned index saves numba its test for negative ones."""
    return column[np.uint64(row if column.size > 1 else 0)]
