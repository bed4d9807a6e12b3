"""Interpolate hazards. A frame's hazard is −ln(1 − FER), so independent causes add.

Logarithms are interpolated multilinearly. A lookup outside a table's range gives NaN.
"""

import math

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import MIN_SF, Floats
from phymodel._format import HAZARD_FLOOR
from phymodel._lookup import layout as at
from phymodel.runtime.compiled import lean_kernel

Values = NDArray[np.float32]
Index = NDArray[np.int32]

LN_2 = math.log(2)
LN_AMPLITUDE_PER_DB = math.log(10) / 20
_ZERO = 1.001 * HAZARD_FLOOR
_LOG_ZERO = math.log(_ZERO)


@lean_kernel
def _header(coherent: bool, sf: int, slot: int) -> int:
    return ((coherent * at.SF_COUNT + sf - MIN_SF) * at.SLOTS + slot) * at.HEADER


@lean_kernel
def _locate(index: Index, reals: Floats, axis: int, x: float) -> tuple[int, float]:
    """The node at or below x, and the weight of the next one: 0 on a node and past either end."""
    head = index[axis]
    if not reals[head] <= x <= reals[head + 1]:
        return 0, math.nan
    if x >= reals[head + 3]:
        return index[axis + 1] - 1, 0.0
    if x <= reals[head + 2]:
        return 0, 0.0
    node = int(index[axis + 2 + min(int((x - reals[head + 2]) * reals[head + 4]), at.GUIDE - 1)])
    cell = head + at.AXIS_HEAD + 3 * node
    while x >= reals[cell + 3]:
        node += 1
        cell += 3
    share = (x - reals[cell]) * reals[cell + 1]
    return node, share - reals[cell + 2] * share * (1 - share)


@lean_kernel
def _node(index: Index, reals: Floats, axis: int, node: int) -> float:
    return reals[index[axis] + at.AXIS_HEAD + 3 * node]


@lean_kernel
def _between(values: Values, place: int, stride: int, weight: float) -> float:
    low = np.float64(values[place])
    return low + weight * (values[place + stride] - low)


@lean_kernel
def _exp(log_hazard: float) -> float:
    return 0.0 if log_hazard <= _LOG_ZERO else math.exp(log_hazard) - _ZERO


@lean_kernel
def noise_hazard(
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: int,
    phase: float,
    snr_db: float,
) -> float:
    """The hazard of one symbol in noise alone."""
    grid = _header(coherent, sf, at.NOISE)
    if index[grid] < 0:
        return math.nan
    node, weight = _locate(index, reals, index[grid + at.SNR], snr_db)
    place, step = index[grid] + node, int(weight > 0)
    if phase == 0:
        log_hazard = _between(values, place, step, weight)
    else:
        phase_node, phase_weight = _locate(index, reals, index[grid + at.PHASE], phase)
        stride = index[grid + at.PHASE_STRIDE]
        place += phase_node * stride
        log_hazard = _between(values, place, step, weight)
        if phase_weight > 0:
            above = _between(values, place + stride, step, weight)
            log_hazard += phase_weight * (above - log_hazard)
    hazard = _exp(log_hazard)
    below_db = snr_db - _node(index, reals, index[grid + at.SNR], 0)
    if below_db < 0:  # The receiver ends up guessing among 2^SF symbols.
        return sf * LN_2 + (hazard - sf * LN_2) * math.exp(below_db * LN_AMPLITUDE_PER_DB)
    return hazard


@lean_kernel
def interferer_hazard(
    values: Values,
    index: Index,
    reals: Floats,
    coherent: bool,
    sf: int,
    phase: float,
    snr_db: float,
    noise: float,
    slot: int,
    cfo: float,
    length: float,
    sir_db: float,
) -> float:
    """What an interferer over `length` symbols adds to the hazard `noise` of each symbol."""
    if length <= 0 or sir_db == math.inf:
        return 0.0
    grid = _header(coherent, sf, slot)
    if index[grid] < 0:
        return math.nan
    symbols = max(length, 1.0)
    sir_axis, snr_axis = index[grid + at.SIR], index[grid + at.SNR]
    snr_node, snr_weight = _locate(index, reals, snr_axis, snr_db)
    log_low, log_high = _at_two_snrs(
        values, index, reals, grid, phase, cfo, symbols, sir_db, snr_node, int(snr_weight > 0)
    )
    if math.isnan(log_low + snr_weight):
        return math.nan

    node_db = _node(index, reals, snr_axis, snr_node)
    if log_high <= log_low:
        hazard = _exp(log_low + snr_weight * (log_high - log_low))
    else:
        # The interferer's share grows as it takes over from the noise. Following the noise's own
        # curve keeps their sum from rising where the nodes do not.
        next_db = _node(index, reals, snr_axis, snr_node + 1)
        noise_low = noise_hazard(values, index, reals, coherent, sf, phase, node_db)
        fall = noise_low - noise_hazard(values, index, reals, coherent, sf, phase, next_db)
        hazard = _exp(log_low)
        rise = _exp(log_high) - hazard
        taken_over = min(rise, symbols * fall)
        if taken_over > 0:
            hazard += taken_over * (noise_low - noise) / fall
            rise -= taken_over
        hazard += rise * snr_weight

    # Past the grid, go to the limits: a guess at each symbol, or no effect.
    room = max(sf * LN_2 - noise, 0.0)
    if snr_db < node_db:
        edge = noise_hazard(values, index, reals, coherent, sf, phase, node_db)
        hazard *= room / (sf * LN_2 - edge)
    lowest_db, highest_db = reals[index[sir_axis] + 2], reals[index[sir_axis] + 3]
    if sir_db < lowest_db:
        kept = math.exp((sir_db - lowest_db) * LN_AMPLITUDE_PER_DB)
        hazard += max(symbols * room - hazard, 0.0) * (1 - kept)
    elif sir_db > highest_db:
        hazard *= math.exp(2 * (highest_db - sir_db) * LN_AMPLITUDE_PER_DB)

    if length < 1:  # Part of a symbol is that chance of a whole one.
        return -math.log1p(length * math.expm1(-hazard))
    return hazard


@lean_kernel
def _at_two_snrs(
    values: Values,
    index: Index,
    reals: Floats,
    grid: int,
    phase: float,
    cfo: float,
    length: float,
    sir_db: float,
    snr_node: int,
    snr_step: int,
) -> tuple[float, float]:
    """The log hazard at an SNR node and `snr_step` above it, interpolated over the other axes."""
    phase_node, phase_weight = _locate(index, reals, index[grid + at.PHASE], phase)
    if math.isnan(cfo):
        cfo_node, cfo_weight = int(index[grid + at.CFO_AVERAGE]), 0.0
    else:
        folded = abs(cfo - np.rint(cfo))
        cfo_node, cfo_weight = _locate(index, reals, index[grid + at.CFO], folded)
    length_axis, log_length = index[grid + at.LENGTH], math.log(length)
    length_node, length_weight = _locate(index, reals, length_axis, log_length)
    sir_node, sir_weight = _locate(index, reals, index[grid + at.SIR], sir_db)
    if cfo_node < 0 or math.isnan(phase_weight + cfo_weight + length_weight + sir_weight):
        return math.nan, math.nan
    if reals[index[length_axis] + 1] == math.inf and length_node == index[length_axis + 1] - 1:
        length_node -= 1  # A very long preamble continues the last cell's power law.
        cell = index[length_axis] + at.AXIS_HEAD + 3 * length_node
        length_weight = (log_length - reals[cell]) * reals[cell + 1]

    phase_stride, cfo_stride = index[grid + at.PHASE_STRIDE], index[grid + at.CFO_STRIDE]
    length_stride, sir_stride = index[grid + at.LENGTH_STRIDE], index[grid + at.SIR_STRIDE]
    corner = index[grid] + phase_node * phase_stride + cfo_node * cfo_stride
    corner += length_node * length_stride + sir_node * sir_stride + snr_node
    longer, weaker = length_stride * (length_weight > 0), sir_stride * (sir_weight > 0)
    low = high = 0.0
    for i in range(1 + (phase_weight > 0)):
        for j in range(1 + (cfo_weight > 0)):
            weight = (phase_weight if i else 1 - phase_weight) * (
                cfo_weight if j else 1 - cfo_weight
            )
            short = corner + i * phase_stride + j * cfo_stride
            long = short + longer
            low += weight * (
                (1 - length_weight) * _between(values, short, weaker, sir_weight)
                + length_weight * _between(values, long, weaker, sir_weight)
            )
            high += weight * (
                (1 - length_weight) * _between(values, short + snr_step, weaker, sir_weight)
                + length_weight * _between(values, long + snr_step, weaker, sir_weight)
            )
    return low, high
