"""The joint distribution of the interference in the wanted bin and of the largest wrong bin.

Given a pattern, the noisy bins are independent, so the chance that all wrong ones stay below y is
a product of one factor for each. Every bin takes its turn as the wanted one, and leaves the
product then. This is the paper's exact expression, with the sum over s done inside the integral.
"""

import math

import numpy as np

from lut._model.arrays import Floats, Integers
from phymodel.runtime.compiled import kernel, lean_kernel

_UNDERFLOW = -40.0


@kernel
def wrong_bin_masses(
    starts: Integers,
    levels: Integers,
    counts: Floats,
    symbol_weights: Floats,
    below: Floats,
    column: Integers,
    spread: Floats,
    out: Floats,
) -> None:
    """Add each state's distribution to `out[state]`. The first four describe an `Ensemble`.

    `below[level, edge]` is the chance that a bin at that level stays under that edge of the
    largest wrong bin's cells. The mass at (level, cell) goes to three neighbours from
    `column[level, cell]`, in the shares `spread[level, cell]`.
    """
    inverse = 1 / np.maximum(below, 1e-100)
    log_below = -np.log(inverse)
    # Outside these edges, a level's factor is 0 or 1 to rounding.
    lowest = np.maximum((below < 1e-13).sum(axis=1) - 1, 0)
    highest = (below < 1).sum(axis=1)
    mass = np.zeros(column.shape)
    scratch = np.empty((2, below.shape[1]))
    windows = np.empty((len(below), 2), dtype=np.int64)
    for state in range(len(symbol_weights)):
        windows[:, 0], windows[:, 1] = below.shape[1], 0
        for i in range(symbol_weights.shape[1]):
            symbol = state * symbol_weights.shape[1] + i
            bins = slice(starts[symbol], starts[symbol + 1])
            _add_symbol(
                levels[bins], counts[bins], symbol_weights[state, i], below, log_below, inverse,
                lowest, highest, scratch[0], scratch[1], mass, windows,
            )  # fmt: skip
        for level in range(len(below)):
            for cell in range(windows[level, 0], windows[level, 1]):
                for k in range(spread.shape[2]):
                    out[state, column[level, cell] + k] += (
                        mass[level, cell] * spread[level, cell, k]
                    )
                mass[level, cell] = 0


@lean_kernel
def _add_symbol(
    levels: Integers,
    counts: Floats,
    weight: float,
    below: Floats,
    log_below: Floats,
    inverse: Floats,
    lowest: Integers,
    highest: Integers,
    rest: Floats,
    whole: Floats,
    mass: Floats,
    windows: Integers,
) -> None:
    last = levels.size - 1
    top = levels[last]
    runner_up = top if counts[last] > 1 else levels[last - 1]
    first, end = lowest[runner_up], highest[top]
    bins = 0.0
    for edge in range(first, end + 1):
        rest[edge] = 0
    for j in range(levels.size):
        bins += counts[j]
        others = counts[j] - (j == last)
        # Slices that start at 0 let the compiler vectorise these loops.
        factors = log_below[levels[j], first : highest[levels[j]]]
        logs = rest[first : first + factors.size]
        for edge in range(factors.size):
            logs[edge] += others * factors[edge]
    # `rest` leaves out one top bin, whose factor may be too small to divide by.
    for edge in range(first, end + 1):
        log = rest[edge]
        rest[edge] = 1.0 if log == 0 else math.exp(log) if log > _UNDERFLOW else 0.0
        whole[edge] = rest[edge] * below[top, edge]
    for cell in range(first, end):
        mass[top, cell] += weight * counts[last] / bins * (rest[cell + 1] - rest[cell])
    _widen(windows, top, first, end)

    first = lowest[top]
    while first + 1 < end and whole[first + 1] == 0:
        first += 1
    lower, upper = whole[first:end], whole[first + 1 : end + 1]
    for j in range(last):
        level, share = levels[j], weight * counts[j] / bins
        row = mass[level, first:end]
        at_lower, at_upper = inverse[level, first:end], inverse[level, first + 1 : end + 1]
        for cell in range(row.size):
            row[cell] += share * (upper[cell] * at_upper[cell] - lower[cell] * at_lower[cell])
        _widen(windows, level, first, end)


@lean_kernel
def _widen(windows: Integers, level: int, first: int, end: int) -> None:
    windows[level, 0] = min(windows[level, 0], first)
    windows[level, 1] = max(windows[level, 1], end)
