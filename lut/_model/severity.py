"""How an interferer's errors bunch, which decides whether a code can mend them.

τ is fixed over a frame, so a few frames get most of the errors. The *severity* h stands for that
whole spread in one number: coded symbols are lost as often as L uncoded ones, where L·h is the
hazard of their blocks if each symbol had the hazard h. It is found for a code that mends one symbol
in seven, and depends on how many symbols are covered. docs/model.md shows how lookups use it.
"""

import math
from collections.abc import Iterable

import numpy as np

from lut._model.arrays import Floats

BLOCK_SYMBOLS = 7
_RANGE = (2.0**-40, 4.0)  # Below, no pair of errors matters. Above, a symbol is a guess.
_BISECTIONS = 14


def block_hazard(symbols: Iterable[Floats]) -> Floats:
    """−ln of the chance that at most one of the symbols with these hazards is wrong."""
    none, one, more = np.ones(()), np.zeros(()), np.zeros(())
    for hazard in symbols:
        wrong, right = -np.expm1(-hazard), np.exp(-hazard)
        none, one, more = none * right, one * right + none * wrong, more + one * wrong
    return np.log1p(more / (none + one))


def severities(lengths: Floats, uncoded: Floats, covered: int, coded: Floats) -> Floats:
    """The severity at which `uncoded[length, ...]`, read as lookups read it, equals `coded`.

    `covered` is under one block, or a whole number of them.
    """
    size = min(covered, BLOCK_SYMBOLS)
    log_lengths, logs = np.log(lengths), np.log(uncoded)
    low, high = (np.full(coded.shape, math.log(end)) for end in _RANGE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        severity = np.exp(middle)
        blocks = covered // size * block_hazard([severity] * size)
        log_length = np.log(blocks / severity)
        node = np.clip(np.searchsorted(log_lengths, log_length) - 1, 0, lengths.size - 2)
        below, above = (np.take_along_axis(logs, node[None] + i, axis=0)[0] for i in (0, 1))
        weight = (log_length - log_lengths[node]) / np.diff(log_lengths)[node]
        hazard = np.exp(below + np.maximum(weight, 0) * (above - below))
        short = log_length < 0
        part = np.expm1(-blocks[short]) / np.expm1(-severity[short])
        hazard[short] = -np.log1p(part * np.expm1(-hazard[short]))
        enough = (hazard > coded) | (uncoded[0] < _RANGE[0] ** 2)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.exp((low + high) / 2)
