"""Frames with at most one interferer, of their own SF."""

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
"""sf, n_symbols, phase, cfo, sir_db, n_interfered and snr_db, each with one entry or all."""

_BLOCK = 256
_LOOKUP = np.dtype(
    [(name, "i8") for name in ("grid", "place", "snr_node")]
    + [(name, "f8") for name in ("noise", "snr_weight", "log_length", "low", "high")]
    + [(name, "f8") for name in ("phase", "cfo", "length", "sir")]
)
"""One point's lookup, between the steps of `_fill_block`."""


@OnDemand
@lean_kernel
def fer_at(
    arrays: Arrays,
    coherent: bool,
    sf: int,
    n_symbols: int,
    phase: float,
    cfo: float,
    sir_db: float,
    n_interfered: float,
    snr_db: float,
) -> float:
    table, detector = open_table(arrays, coherent), Detector(coherent, sf, phase)
    noise = noise_at(table, detector, snr_db)
    added = interferer_hazard(table, detector, noise, sf - MIN_SF, cfo, n_interfered, sir_db)
    return -math.expm1(-n_symbols * noise.hazard - added)


@OnDemand
@kernel
def fill_fer(arrays: Arrays, coherent: bool, points: FerArguments, out: Floats) -> None:
    """`fer_at` for each of the points."""
    lookups = np.empty(_BLOCK, _LOOKUP)
    for first in range(0, out.size, _BLOCK):
        _fill_block(
            open_table(arrays, coherent),
            coherent,
            points,
            first,
            out[first : first + _BLOCK],
            lookups,
        )


@inlined
def _fill_block(
    table: PackedTable,
    coherent: bool,
    points: FerArguments,
    first: int,
    out: Floats,
    lookups: Records,
) -> None:
    """The steps of `fer_at`, each as a loop of its own.

    One point is a long chain of dependent loads. In short loops the processor overlaps many.
    """
    sf, n_symbols, phase, cfo, sir_db, length, snr_db = points
    for i in range(out.size):
        one, row = lookups[i], first + i
        detector = Detector(coherent, int(_pick(sf, row)), _pick(phase, row))
        one["noise"] = noise_hazard(table, detector, _pick(snr_db, row))
        absent = is_absent(_pick(length, row), _pick(sir_db, row))
        # A table has both of an SF's grids or neither, and then the noise is NaN.
        one["grid"] = (
            -1 if absent or math.isnan(one["noise"]) else grid_of(detector, detector.sf - MIN_SF)
        )
    for i in range(out.size):
        one, row = lookups[i], first + i
        if one["grid"] >= 0:
            snr = locate(table, one["grid"] + layout.SNR_AXIS, _pick(snr_db, row))
            one["snr_node"], one["snr_weight"] = snr
            one["log_length"] = math.log(max(_pick(length, row), 1.0))
    for i in range(out.size):
        one, row = lookups[i], first + i
        if one["grid"] >= 0:
            axes = _pick(phase, row), _pick(cfo, row), one["log_length"], _pick(sir_db, row)
            cell = find_cell(table, one["grid"], *axes)
            one["place"], one["phase"], one["cfo"], one["length"], one["sir"] = cell
    for i in range(out.size):
        one = lookups[i]
        if one["grid"] >= 0:
            cell = GridCell(one["place"], one["phase"], one["cfo"], one["length"], one["sir"])
            snr = Bracket(one["snr_node"], one["snr_weight"])
            one["low"], one["high"] = read_cell(table, one["grid"], cell, snr)
    for i in range(out.size):
        one, row = lookups[i], first + i
        out[i] = _pick(n_symbols, row) * one["noise"]
        if one["grid"] >= 0:
            detector = Detector(coherent, int(_pick(sf, row)), _pick(phase, row))
            snr, logs = Bracket(one["snr_node"], one["snr_weight"]), (one["low"], one["high"])
            case = Noise(_pick(snr_db, row), one["noise"]), _pick(length, row), _pick(sir_db, row)
            out[i] += hazard_between(table, detector, one["grid"], snr, logs, *case)
    for i in range(out.size):
        out[i] = -math.expm1(-out[i])


@inlined
def _pick(column: Floats | Integers, i: int) -> float:
    return column[np.uint64(i if column.size > 1 else 0)]
