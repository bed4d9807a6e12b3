"""Frames with at most one interferer, of their own SF.

The kernels that fill `out` take the arguments of `fer_at` as arrays of its size, or of size one.
"""

import math

from phymodel._checks import MIN_SF, Floats, Integers
from phymodel._lookup.hazard import Index, Values, interferer_hazard, noise_hazard
from phymodel.runtime.compiled import lean_kernel

_SCAN_SYMBOL_SNR_DB = (-10.0, 100.0)
_SCAN_STEP_DB = 0.5
_DEEP_DB = 400.0
_TOLERANCE_DB = 1e-10


@lean_kernel
def fer_at(
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: int,
    n_symbols: int,
    phase: float,
    cfo: float,
    sir_db: float,
    n_interfered: float,
    snr_db: float,
) -> float:
    noise = noise_hazard(values, index, reals, coherent, sf, phase, snr_db)
    added = interferer_hazard(
        values, index, reals, coherent, sf, phase, snr_db, noise,
        sf - MIN_SF, cfo, n_interfered, sir_db,
    )  # fmt: skip
    return -math.expm1(-n_symbols * noise - added)


@lean_kernel
def _pick(array: Floats | Integers, i: int) -> float:
    return array[i if array.size > 1 else 0]


@lean_kernel
def fill_fer(
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: Integers,
    n_symbols: Integers,
    phase: Floats,
    cfo: Floats,
    sir_db: Floats,
    n_interfered: Floats,
    snr_db: Floats,
    out: Floats,
) -> None:
    for i in range(out.size):
        out[i] = fer_at(
            values, index, reals, coherent, int(_pick(sf, i)), int(_pick(n_symbols, i)),
            _pick(phase, i), _pick(cfo, i), _pick(sir_db, i), _pick(n_interfered, i),
            _pick(snr_db, i),
        )  # fmt: skip


@lean_kernel
def fill_required_snr(
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: Integers,
    n_symbols: Integers,
    phase: Floats,
    cfo: Floats,
    sir_db: Floats,
    n_interfered: Floats,
    target_fer: Floats,
    out: Floats,
) -> None:
    """Scan upwards, then bisect: under a strong interferer the FER can rise again with SNR."""
    for i in range(out.size):
        one_sf, target = int(_pick(sf, i)), _pick(target_fer, i)
        case = (
            coherent, one_sf, int(_pick(n_symbols, i)), _pick(phase, i), _pick(cfo, i),
            _pick(sir_db, i), _pick(n_interfered, i),
        )  # fmt: skip
        # A narrow table gives NaN on either side of its range, and then the answer is NaN too.
        high, top = _SCAN_SYMBOL_SNR_DB[0] - 3 * one_sf, _SCAN_SYMBOL_SNR_DB[1] - 3 * one_sf
        fer = fer_at(values, index, reals, *case, -math.inf)
        if fer <= target:
            out[i] = -math.inf
            continue
        low, before = high - _DEEP_DB, fer
        fer = fer_at(values, index, reals, *case, high)
        while not fer <= target and high < top:
            low, before, high = high, fer, high + _SCAN_STEP_DB
            fer = fer_at(values, index, reals, *case, high)
        if math.isnan(before + fer) or fer > target:
            out[i] = math.inf + before + fer
            continue
        while high - low > _TOLERANCE_DB:
            middle = (low + high) / 2
            if fer_at(values, index, reals, *case, middle) <= target:
                high = middle
            else:
                low = middle
        out[i] = high
