"""Interpolate hazards. A frame's hazard is −ln(1 − FER), so independent causes add.

Logarithms are interpolated multilinearly. A lookup outside a table's range gives NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._checks import MIN_SF
from phymodel._format import HAZARD_FLOOR
from phymodel._lookup import layout
from phymodel._lookup.layout import PackedTable
from phymodel.runtime.compiled import inlined


class Detector(NamedTuple):
    """The receiver of one SF."""

    coherent: bool
    sf: int
    phase_std_rad: float


class Noise(NamedTuple):
    """An SNR, and the hazard of one symbol at it with no interferer."""

    snr_db: float
    hazard: float


class Bracket(NamedTuple):
    """The node at or below a value, and the weight of the next one."""

    node: int
    weight: float


class GridCell(NamedTuple):
    """A place in `values`, and the weights of the next phase error, offset, length and SIR."""

    place: int
    phase: float
    cfo: float
    length: float
    sir: float


CERTAIN = 40.0
"""At this hazard the FER rounds to 1."""

LN_AMPLITUDE_PER_DB = math.log(10) / 20
_LN_2 = math.log(2)
_LOG_CERTAIN = math.log(CERTAIN)
_ZERO = 1.001 * HAZARD_FLOOR


@inlined
def hazard_of(chance: float) -> float:
    return math.inf if chance >= 1 else -math.log1p(-chance)


@inlined
def noise_at(table: PackedTable, detector: Detector, snr_db: float) -> Noise:
    return Noise(snr_db, noise_hazard(table, detector, snr_db))


@inlined
def noise_hazard(table: PackedTable, detector: Detector, snr_db: float) -> float:
    """The hazard of one symbol in noise alone."""
    grid, phase = grid_of(detector, layout.NOISE_SLOT), detector.phase_std_rad
    if _integer(table, grid) < 0:
        return math.nan
    node, weight = locate(table, grid + layout.SNR_AXIS, snr_db)
    place, step = _integer(table, grid) + node, int(weight > 0)
    if phase == 0:
        log_hazard = _between(table, place, step, weight)
    else:
        phase_node, phase_weight = locate(table, grid + layout.PHASE_AXIS, phase)
        stride = _integer(table, grid + layout.PHASE_STRIDE)
        place += phase_node * stride
        log_hazard = _between(table, place, step, weight)
        above = _between(table, place + stride * (phase_weight > 0), step, weight)
        log_hazard += phase_weight * (above - log_hazard)
    hazard, guess = _exp(log_hazard), detector.sf * _LN_2
    below_db = snr_db - _node(table, grid + layout.SNR_AXIS, 0)
    if below_db < 0:  # The receiver ends up guessing among 2^SF symbols.
        return guess + (hazard - guess) * math.exp(below_db * LN_AMPLITUDE_PER_DB)
    return hazard


@inlined
def interferer_hazard(
    table: PackedTable,
    detector: Detector,
    noise: Noise,
    slot: int,
    cfo: float,
    length: float,
    sir_db: float,
) -> float:
    """What an interferer over `length` symbols adds to the hazard of the noise."""
    if is_absent(length, sir_db):
        return 0.0
    grid = grid_of(detector, slot)
    if _integer(table, grid) < 0:
        return math.nan
    snr = locate(table, grid + layout.SNR_AXIS, noise.snr_db)
    cell = find_cell(table, grid, detector.phase_std_rad, cfo, math.log(max(length, 1.0)), sir_db)
    logs = read_cell(table, grid, cell, snr)
    return hazard_between(table, detector, grid, snr, logs, noise, length, sir_db)


@inlined
def tabulated(
    table: PackedTable,
    detector: Detector,
    snr_db: float,
    slot: int,
    cfo: float,
    length: float,
    sir_db: float,
) -> float:
    """A grid's own value, which stays level past its ends."""
    grid = grid_of(detector, slot)
    if _integer(table, grid) < 0:
        return math.nan
    snr = locate(table, grid + layout.SNR_AXIS, snr_db)
    log_length = min(
        math.log(max(length, 1.0)), _head(table, grid + layout.LENGTH_AXIS, layout.LAST_NODE)
    )
    cell = find_cell(table, grid, detector.phase_std_rad, cfo, log_length, sir_db)
    low, high = read_cell(table, grid, cell, snr)
    return math.exp(low + snr.weight * (high - low))


@inlined
def is_absent(length: float, sir_db: float) -> bool:
    return length <= 0 or sir_db == math.inf


@inlined
def grid_of(detector: Detector, slot: int) -> int:
    """The place of a grid's header in `index`."""
    return (
        (detector.coherent * layout.SF_COUNT + detector.sf - MIN_SF) * layout.SLOTS + slot
    ) * layout.DESCRIPTOR_SIZE


@inlined
def locate(table: PackedTable, field: int, x: float) -> Bracket:
    """Find x on the axis of a header's field. The weight is 0 on a node and past either end."""
    axis = _integer(table, field)
    head = _integer(table, axis)
    if not _real(table, head + layout.LOWEST) <= x <= _real(table, head + layout.HIGHEST):
        return Bracket(0, math.nan)
    first = _real(table, head + layout.FIRST_NODE)
    x = min(max(x, first), _real(table, head + layout.LAST_NODE))
    node = _integer(table, axis + 2 + int((x - first) * _real(table, head + layout.GUIDE_SCALE)))
    cells = head + layout.CELLS
    # The first step takes no branch, and is the last one unless the nodes are unusually close.
    node += x >= _real(table, cells + 3 * node + 3)
    while x >= _real(table, cells + 3 * node + 3):
        node += 1
    share = (x - _real(table, cells + 3 * node)) * _real(table, cells + 3 * node + 1)
    return Bracket(node, share - _real(table, cells + 3 * node + 2) * share * (1 - share))


@inlined
def find_cell(
    table: PackedTable, grid: int, phase: float, cfo: float, log_length: float, sir_db: float
) -> GridCell:
    """The cell on every axis but SNR."""
    phase_node, phase_weight = locate(table, grid + layout.PHASE_AXIS, phase)
    if math.isnan(cfo):
        average = _integer(table, grid + layout.CFO_AVERAGE)
        cfo_node, cfo_weight = (average, 0.0) if average >= 0 else (0, math.nan)
    else:
        cfo_node, cfo_weight = locate(table, grid + layout.CFO_AXIS, abs(cfo - np.rint(cfo)))
    length_node, length_weight = locate(table, grid + layout.LENGTH_AXIS, log_length)
    if log_length > _head(table, grid + layout.LENGTH_AXIS, layout.LAST_NODE) and length_node:
        length_node -= 1  # A very long preamble continues the last cell's power law.
        low = _node(table, grid + layout.LENGTH_AXIS, length_node)
        length_weight = (log_length - low) / (
            _head(table, grid + layout.LENGTH_AXIS, layout.LAST_NODE) - low
        )
    sir_node, sir_weight = locate(table, grid + layout.SIR_AXIS, sir_db)
    place = (
        _integer(table, grid)
        + phase_node * _integer(table, grid + layout.PHASE_STRIDE)
        + cfo_node * _integer(table, grid + layout.CFO_STRIDE)
        + length_node * _integer(table, grid + layout.LENGTH_STRIDE)
        + sir_node * _integer(table, grid + layout.SIR_STRIDE)
    )
    return GridCell(place, phase_weight, cfo_weight, length_weight, sir_weight)


@inlined
def read_cell(table: PackedTable, grid: int, cell: GridCell, snr: Bracket) -> tuple[float, float]:
    """The log hazard at the SNR nodes below and above; a NaN weight makes both NaN."""
    place, phase_weight, cfo_weight, length_weight, sir_weight = cell
    longer = _integer(table, grid + layout.LENGTH_STRIDE) * (length_weight > 0)
    weaker = _integer(table, grid + layout.SIR_STRIDE) * (sir_weight > 0)
    step = int(snr.weight > 0)
    low = high = 0 * snr.weight
    for i in range(1 + (phase_weight > 0)):
        for j in range(1 + (cfo_weight > 0)):
            weight = phase_weight if i else 1 - phase_weight
            weight *= cfo_weight if j else 1 - cfo_weight
            short = place + snr.node + i * _integer(table, grid + layout.PHASE_STRIDE)
            short += j * _integer(table, grid + layout.CFO_STRIDE)
            of_short, of_long = weight * (1 - length_weight), weight * length_weight
            low += of_short * _between(table, short, weaker, sir_weight)
            low += of_long * _between(table, short + longer, weaker, sir_weight)
            high += of_short * _between(table, short + step, weaker, sir_weight)
            high += of_long * _between(table, short + longer + step, weaker, sir_weight)
    return low, high


@inlined
def hazard_between(
    table: PackedTable,
    detector: Detector,
    grid: int,
    snr: Bracket,
    logs: tuple[float, float],
    noise: Noise,
    length: float,
    sir_db: float,
) -> float:
    """Interpolate along SNR, and continue past the grid to the physical limits."""
    (node, weight), (log_low, log_high) = snr, logs
    symbols, node_db = max(length, 1.0), _node(table, grid + layout.SNR_AXIS, node)
    if not (log_high > log_low) & (log_low < _LOG_CERTAIN):
        hazard = _exp(log_low + weight * (log_high - log_low))
    else:
        # The interferer's share grows as it takes over from the noise. Following the noise's own
        # curve keeps their sum from rising where the nodes do not.
        noise_low = noise_hazard(table, detector, node_db)
        fall = noise_low - noise_hazard(
            table, detector, _node(table, grid + layout.SNR_AXIS, node + 1)
        )
        hazard = _exp(log_low)
        rise = _exp(log_high) - hazard
        taken_over = min(rise, symbols * fall)
        if taken_over > 0:
            hazard += taken_over * (noise_low - noise.hazard) / fall
            rise -= taken_over
        hazard += rise * weight

    # The limits are a guess at each symbol, or no effect.
    guess = detector.sf * _LN_2
    headroom = max(guess - noise.hazard, 0.0)
    if noise.snr_db < node_db:
        hazard *= headroom / (guess - noise_hazard(table, detector, node_db))
    below_db = sir_db - _head(table, grid + layout.SIR_AXIS, layout.FIRST_NODE)
    above_db = sir_db - _head(table, grid + layout.SIR_AXIS, layout.LAST_NODE)
    if below_db < 0:
        hazard -= max(symbols * headroom - hazard, 0.0) * math.expm1(below_db * LN_AMPLITUDE_PER_DB)
    elif above_db > 0:
        hazard *= math.exp(-2 * above_db * LN_AMPLITUDE_PER_DB)

    if length < 1:  # Part of a symbol is that chance of a whole one.
        return hazard_of(-length * math.expm1(-hazard))
    return hazard


@inlined
def _exp(log_hazard: float) -> float:
    hazard = math.exp(log_hazard)
    return hazard - min(_ZERO, hazard)


@inlined
def _between(table: PackedTable, place: int, stride: int, weight: float) -> float:
    low = float(np.float64(table.values[place]))
    return low + weight * (np.float64(table.values[place + stride]) - low)


@inlined
def _node(table: PackedTable, field: int, node: int) -> float:
    return _head(table, field, layout.CELLS + 3 * node)


@inlined
def _head(table: PackedTable, field: int, item: int) -> float:
    return _real(table, _integer(table, _integer(table, field)) + item)


@inlined
def _integer(table: PackedTable, place: int) -> int:
    return int(np.int64(table.integers[place]))


@inlined
def _real(table: PackedTable, place: int) -> float:
    return table.reals[place]
