"""Frames with at most one interferer, of their own SF."""

import math

import numpy as np

from phymodel._checks import MIN_SF, Floats, Integers
from phymodel._lookup import layout as at
from phymodel._lookup.hazard import (
    find_cell,
    grid_of,
    hazard_between,
    interferer_hazard,
    is_absent,
    locate,
    noise_hazard,
    read_cell,
)
from phymodel._lookup.layout import Table
from phymodel.runtime.compiled import kernel, lean_kernel

Points = tuple[Integers, Integers, Floats, Floats, Floats, Floats, Floats]
"""sf, n_symbols, phase, cfo, sir_db, n_interfered and one more, each with one entry or all."""

_BLOCK = 256
_SCAN_SYMBOL_SNR_DB = (-10.0, 100.0)
_SCAN_STEP_DB = 0.5
_DEEP_DB = 400.0
_TOLERANCE_DB = 1e-10


@lean_kernel
def fer_at(
    table: Table,
    coherent: bool,
    sf: int,
    n_symbols: int,
    phase: float,
    cfo: float,
    sir_db: float,
    n_interfered: float,
    snr_db: float,
) -> float:
    link = (coherent, sf, phase)
    noise = noise_hazard(table, link, snr_db)
    added = interferer_hazard(table, link, snr_db, noise, sf - MIN_SF, cfo, n_interfered, sir_db)
    return -math.expm1(-n_symbols * noise - added)


@kernel
def fill_fer(table: Table, coherent: bool, points: Points, out: Floats) -> None:
    """`fer_at` for each of the points, whose last column is snr_db."""
    integers, reals = np.empty((3, _BLOCK), dtype=np.int64), np.empty((9, _BLOCK))
    for first in range(0, out.size, _BLOCK):
        _fill_block(table, coherent, points, first, out[first : first + _BLOCK], integers, reals)


@lean_kernel
def _fill_block(
    table: Table,
    coherent: bool,
    points: Points,
    first: int,
    out: Floats,
    integers: Integers,
    reals: Floats,
) -> None:
    """The steps of `fer_at`, each as a loop of its own.

    One point is a long chain of dependent loads. In short loops the processor overlaps many.
    """
    sf, n_symbols, phase, cfo, sir_db, length, snr_db = points
    grids, places, snr_nodes = integers[0], integers[1], integers[2]
    noise, snr_weights, lows, highs, weights = reals[0], reals[1], reals[2], reals[3], reals[4:]
    for i in range(out.size):
        link = (coherent, int(_pick(sf, first + i)), _pick(phase, first + i))
        noise[i] = noise_hazard(table, link, _pick(snr_db, first + i))
        absent = is_absent(_pick(length, first + i), _pick(sir_db, first + i))
        # A table has both of an SF's grids or neither, and then the noise is NaN.
        grids[i] = -1 if absent or math.isnan(noise[i]) else grid_of(link, link[1] - MIN_SF)
    for i in range(out.size):
        if grids[i] >= 0:
            snr_nodes[i], snr_weights[i] = locate(
                table, grids[i] + at.SNR, _pick(snr_db, first + i)
            )
            weights[4, i] = math.log(max(_pick(length, first + i), 1.0))
    for i in range(out.size):
        if grids[i] >= 0:
            places[i], weights[0, i], weights[1, i], weights[2, i], weights[3, i] = find_cell(
                table, grids[i], _pick(phase, first + i), _pick(cfo, first + i), weights[4, i],
                _pick(sir_db, first + i),
            )  # fmt: skip
    for i in range(out.size):
        if grids[i] >= 0:
            cell = (places[i], weights[0, i], weights[1, i], weights[2, i], weights[3, i])
            lows[i], highs[i] = read_cell(table, grids[i], cell, (snr_nodes[i], snr_weights[i]))
    for i in range(out.size):
        out[i] = _pick(n_symbols, first + i) * noise[i]
        if grids[i] >= 0:
            link = (coherent, int(_pick(sf, first + i)), _pick(phase, first + i))
            out[i] += hazard_between(
                table, link, grids[i], (snr_nodes[i], snr_weights[i]), (lows[i], highs[i]),
                _pick(snr_db, first + i), noise[i], _pick(length, first + i),
                _pick(sir_db, first + i),
            )  # fmt: skip
    for i in range(out.size):
        out[i] = -math.expm1(-out[i])


@lean_kernel
def fill_required_snr(table: Table, coherent: bool, points: Points, out: Floats) -> None:
    """The inverse of `fill_fer`: the last column is the target FER.

    It scans upwards before it bisects, as under a strong interferer the FER can rise again.
    """
    sf, n_symbols, phase, cfo, sir_db, length, targets = points
    for i in range(out.size):
        one_sf, target = int(_pick(sf, i)), _pick(targets, i)
        case = (
            table, coherent, one_sf, int(_pick(n_symbols, i)), _pick(phase, i), _pick(cfo, i),
            _pick(sir_db, i), _pick(length, i),
        )  # fmt: skip
        # `low` misses the target and `high` is to meet it. Outside a narrow table the FER is NaN,
        # and so is the answer if it could lie there.
        low = high = _SCAN_SYMBOL_SNR_DB[0] - 3 * one_sf - _DEEP_DB
        before = math.nan
        while True:
            fer = fer_at(*case, high)
            if fer <= target or high >= _SCAN_SYMBOL_SNR_DB[1] - 3 * one_sf:
                break
            low, before, high = high, fer, high + (_DEEP_DB if low == high else _SCAN_STEP_DB)
        if low == high:
            out[i] = -math.inf
        elif math.isnan(before + fer) or fer > target:
            out[i] = math.inf + before + fer
        else:
            while high - low > _TOLERANCE_DB:
                middle = (low + high) / 2
                low, high = (low, middle) if fer_at(*case, middle) <= target else (middle, high)
            out[i] = high


@lean_kernel
def _pick(column: Floats | Integers, i: int) -> float:
    return column[np.uint64(i if column.size > 1 else 0)]
