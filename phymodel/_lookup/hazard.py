"""Interpolate a table's hazards, and continue them past its edges.

For noise, a table holds h₀ = −ln(1 − p₀), where p₀ is the symbol error rate. For an interferer over
F_I of a frame's F symbols, it holds what that adds to the frame's hazard:

    H_I = −ln(1 − FER) − F·h₀,

with the FER of the paper's section V. H_I depends on F_I, here called `length`, and not on F.

ln H is interpolated multilinearly over the phase error, the carrier offset, ln F_I, the SIR and
the SNR, with the bends that `layout` describes. A `grid` is the place of a grid's descriptor there.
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
    """How the wanted frame's symbols are detected. `phase_std_rad` is 0 unless it is coherent."""

    coherent: bool
    sf: int
    phase_std_rad: float


class Noise(NamedTuple):
    """An SNR, and h₀ at that SNR."""

    snr_db: float
    hazard: float


class Bracket(NamedTuple):
    """Where a value lies on an axis: the node at or below it, and the weight of the next node."""

    node: int
    weight: float


class GridCell(NamedTuple):
    """Where a point lies on all axes but the SNR.

    `place` is that of the cell's lowest corner in `values`, at the first SNR. The other fields are
    the weights of the next node along each axis.
    """

    place: int
    phase: float
    cfo: float
    length: float
    sir: float


CERTAIN_HAZARD = 40.0
"""From this hazard on, the chance of loss rounds to 1."""

LN_AMPLITUDE_PER_DB = math.log(10) / 20
_LN_2 = math.log(2)
_LOG_CERTAIN_HAZARD = math.log(CERTAIN_HAZARD)
_STORED_ZERO = 1.001 * HAZARD_FLOOR  # The margin covers the rounding of its logarithm to float32.


@inlined
def hazard_of(chance: float) -> float:
    """Compute −ln(1 − chance)."""
    return math.inf if chance >= 1 else -math.log1p(-chance)


@inlined
def snr_db_of(noise_power: float) -> float:
    """Compute the SNR from the noise's power over the wanted frame's."""
    return -math.log(noise_power) / (2 * LN_AMPLITUDE_PER_DB)


@inlined
def noise_at(table: PackedTable, detector: Detector, snr_db: float) -> Noise:
    return Noise(snr_db, noise_hazard(table, detector, snr_db))


@inlined
def noise_hazard(table: PackedTable, detector: Detector, snr_db: float) -> float:
    """Look up h₀, the hazard of one symbol in noise alone.

    With no signal the receiver picks one of N symbols at random, which is a hazard of ln N. So at
    d dB below the lowest node, where the table holds h, the result is ln N + (h − ln N)·10^(−d/20).
    """
    grid, phase_std_rad = grid_of(detector, layout.NOISE_SLOT), detector.phase_std_rad
    if _is_missing(table, grid):
        return math.nan
    node, weight = locate(table, grid + layout.SNR_AXIS, snr_db)
    place, step = _integer(table, grid) + node, _step(1, weight)
    if phase_std_rad == 0:
        log_hazard = _between(table, place, step, weight)
    else:
        phase_node, phase_weight = locate(table, grid + layout.PHASE_AXIS, phase_std_rad)
        stride = _integer(table, grid + layout.PHASE_STRIDE)
        place += phase_node * stride
        log_hazard = _between(table, place, step, weight)
        at_next_phase = _between(table, place + _step(stride, phase_weight), step, weight)
        log_hazard += phase_weight * (at_next_phase - log_hazard)
    hazard, ln_n = _from_log(log_hazard), detector.sf * _LN_2
    below_db = snr_db - _node(table, grid + layout.SNR_AXIS, 0)
    if below_db < 0:
        return ln_n + (hazard - ln_n) * math.exp(below_db * LN_AMPLITUDE_PER_DB)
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
    """Look up H_I, which an interferer over `length` symbols adds to the hazard of the noise.

    The `slot` says what it sends, and at which SF. `cfo` is its carrier offset in bins, or NaN for
    the mean over all offsets.
    """
    if is_absent(length, sir_db):
        return 0.0
    grid = grid_of(detector, slot)
    if _is_missing(table, grid):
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
    """Interpolate a grid of severities or of missed preambles. Past its edges it stays level."""
    grid = grid_of(detector, slot)
    if _is_missing(table, grid):
        return math.nan
    snr = locate(table, grid + layout.SNR_AXIS, snr_db)
    longest = _axis_item(table, grid + layout.LENGTH_AXIS, layout.LAST_NODE)
    log_length = min(math.log(max(length, 1.0)), longest)
    cell = find_cell(table, grid, detector.phase_std_rad, cfo, log_length, sir_db)
    low, high = read_cell(table, grid, cell, snr)
    return math.exp(low + snr.weight * (high - low))


@inlined
def is_absent(length: float, sir_db: float) -> bool:
    """Tell whether an interferer covers no symbol, or has no power."""
    return length <= 0 or sir_db == math.inf


@inlined
def grid_of(detector: Detector, slot: int) -> int:
    """Give the place in `integers` of the descriptor of a grid."""
    row = int(detector.coherent) * layout.SF_COUNT + detector.sf - MIN_SF
    return (row * layout.SLOTS + slot) * layout.DESCRIPTOR_SIZE


@inlined
def locate(table: PackedTable, axis: int, x: float) -> Bracket:
    """Find x on an `axis`, such as `grid + layout.SNR_AXIS`.

    The weight is 0 on a node and past either end node. It is NaN where no lookup is allowed.
    """
    record = _integer(table, axis)
    start = _integer(table, record)
    if not _real(table, start + layout.LOWEST) <= x <= _real(table, start + layout.HIGHEST):
        return Bracket(0, math.nan)
    first = _real(table, start + layout.FIRST_NODE)
    x = min(max(x, first), _real(table, start + layout.LAST_NODE))
    guide_step = int((x - first) * _real(table, start + layout.GUIDE_SCALE))
    node = _integer(table, record + layout.GUIDE + guide_step)
    cells, size = start + layout.CELLS, layout.CELL_SIZE
    # The guide is at most one node short unless nodes are unusually close. That one step is taken
    # without a branch, which the processor would often mispredict.
    node += int(x >= _real(table, cells + size * (node + 1)))
    while x >= _real(table, cells + size * (node + 1)):
        node += 1
    cell = cells + size * node
    share = (x - _real(table, cell)) * _real(table, cell + layout.INVERSE_WIDTH)
    return Bracket(node, share - _real(table, cell + layout.BEND) * share * (1 - share))


@inlined
def find_cell(
    table: PackedTable,
    grid: int,
    phase_std_rad: float,
    cfo: float,
    log_length: float,
    sir_db: float,
) -> GridCell:
    """Find a point on every axis but the SNR."""
    phase_node, phase_weight = locate(table, grid + layout.PHASE_AXIS, phase_std_rad)
    if math.isnan(cfo):
        average = _integer(table, grid + layout.CFO_AVERAGE)
        cfo_node, cfo_weight = (average, 0.0) if average >= 0 else (0, math.nan)
    else:  # Only the distance to the nearest whole bin matters.
        cfo_node, cfo_weight = locate(table, grid + layout.CFO_AXIS, abs(cfo - np.rint(cfo)))
    length_node, length_weight = locate(table, grid + layout.LENGTH_AXIS, log_length)
    longest = _axis_item(table, grid + layout.LENGTH_AXIS, layout.LAST_NODE)
    if log_length > longest and length_node > 0:
        length_node -= 1  # A very long preamble continues the last cell's power law.
        low = _node(table, grid + layout.LENGTH_AXIS, length_node)
        length_weight = (log_length - low) / (longest - low)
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
    """Interpolate ln H within a cell, at the SNR node below and at the one above.

    If any weight is NaN, both results are.
    """
    place, phase_weight, cfo_weight, length_weight, sir_weight = cell
    longer = _step(_integer(table, grid + layout.LENGTH_STRIDE), length_weight)
    weaker = _step(_integer(table, grid + layout.SIR_STRIDE), sir_weight)
    step = _step(1, snr.weight)
    low = high = 0 * snr.weight  # This is 0, or NaN if the SNR is off the table.
    for i in range(2 if phase_weight > 0 else 1):
        for j in range(2 if cfo_weight > 0 else 1):
            weight = phase_weight if i else 1 - phase_weight
            weight *= cfo_weight if j else 1 - cfo_weight
            corner = place + snr.node + i * _integer(table, grid + layout.PHASE_STRIDE)
            corner += j * _integer(table, grid + layout.CFO_STRIDE)
            short_weight, long_weight = weight * (1 - length_weight), weight * length_weight
            low += short_weight * _between(table, corner, weaker, sir_weight)
            low += long_weight * _between(table, corner + longer, weaker, sir_weight)
            high += short_weight * _between(table, corner + step, weaker, sir_weight)
            high += long_weight * _between(table, corner + longer + step, weaker, sir_weight)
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
    """Compute H_I from the `logs` that `read_cell` gave, and continue it past the grid's edges.

    Where H_I falls with the SNR, its logarithm is interpolated. Where it rises, the interferer is
    taking over symbols that the noise lost before. As much of the rise as that explains then
    follows the curve of h₀, so that F·h₀ + H_I rises only where the nodes do. The rest is linear.

    An interferer can at worst make its F_I symbols random, which adds H_max = F_I·(ln N − h₀).
    With H the value at the grid's edge, the result beyond it is:

        below the lowest SNR          H, scaled as H_max is
        d dB below the lowest SIR     H_max − (H_max − H)·10^(−d/20)
        d dB above the highest SIR    H·10^(−d/10)

    A `length` under 1 is taken as the chance that one whole symbol is covered.
    """
    (node, weight), (log_low, log_high) = snr, logs
    symbols, node_db = max(length, 1.0), _node(table, grid + layout.SNR_AXIS, node)
    rises = (log_high > log_low) & (log_low < _LOG_CERTAIN_HAZARD)
    if not rises:
        hazard = _from_log(log_low + weight * (log_high - log_low))
    else:
        next_node_db = _node(table, grid + layout.SNR_AXIS, node + 1)
        noise_low = noise_hazard(table, detector, node_db)
        noise_fall = noise_low - noise_hazard(table, detector, next_node_db)
        hazard = _from_log(log_low)
        rise = _from_log(log_high) - hazard
        taken_over = min(rise, symbols * noise_fall)
        if taken_over > 0:
            hazard += taken_over * (noise_low - noise.hazard) / noise_fall
            rise -= taken_over
        hazard += rise * weight

    ln_n = detector.sf * _LN_2
    headroom = max(ln_n - noise.hazard, 0.0)
    if noise.snr_db < node_db:
        hazard *= headroom / (ln_n - noise_hazard(table, detector, node_db))
    below_db = sir_db - _axis_item(table, grid + layout.SIR_AXIS, layout.FIRST_NODE)
    above_db = sir_db - _axis_item(table, grid + layout.SIR_AXIS, layout.LAST_NODE)
    if below_db < 0:
        hazard -= max(symbols * headroom - hazard, 0.0) * math.expm1(below_db * LN_AMPLITUDE_PER_DB)
    elif above_db > 0:
        hazard *= math.exp(-2 * above_db * LN_AMPLITUDE_PER_DB)

    if length < 1:
        return hazard_of(-length * math.expm1(-hazard))
    return hazard


@inlined
def _from_log(log_hazard: float) -> float:
    """Undo the logarithm, and read the table's smallest value as the 0 that it stands for."""
    hazard = math.exp(log_hazard)
    return hazard - min(_STORED_ZERO, hazard)


@inlined
def _step(stride: int, weight: float) -> int:
    """Give the step in `values` to the next node. With no weight it is 0: there may be no node."""
    return stride if weight > 0 else 0


@inlined
def _between(table: PackedTable, place: int, step: int, weight: float) -> float:
    """Interpolate linearly between two of the `values`, in double precision."""
    low = float(np.float64(table.values[place]))
    return low + weight * (np.float64(table.values[place + step]) - low)


@inlined
def _is_missing(table: PackedTable, grid: int) -> bool:
    return _integer(table, grid) < 0


@inlined
def _node(table: PackedTable, axis: int, node: int) -> float:
    """Read the value of an axis at one of its nodes."""
    return _axis_item(table, axis, layout.CELLS + layout.CELL_SIZE * node)


@inlined
def _axis_item(table: PackedTable, axis: int, item: int) -> float:
    """Read one of the `reals` of an axis, such as its `layout.LAST_NODE`."""
    record = _integer(table, axis)
    return _real(table, _integer(table, record) + item)


@inlined
def _integer(table: PackedTable, place: int) -> int:
    return int(np.int64(table.integers[place]))


@inlined
def _real(table: PackedTable, place: int) -> float:
    return table.reals[place]
