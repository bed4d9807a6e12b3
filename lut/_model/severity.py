"""How an interferer's errors bunch, which decides whether a code can correct them.

The paper's frames are uncoded, so all of this is our own. τ is fixed over a frame, so a few frames
get most of the errors, and a code helps less than it would against scattered errors. The *severity*
h sums that up in one number: it is a symbol's hazard at those τ that do the harm.

Let B(h) be the hazard of the covered blocks if each symbol were wrong with the chance 1 − e^−h, on
its own. As many as L = B(h)/h uncoded symbols would have the same hazard. The severity is the h for
which the table's uncoded hazard at F_I = L equals the true hazard of the coded symbols:

    H_uncoded(B(h)/h) = H_coded.

It is found for a code that corrects one symbol in a block of seven, and depends on how many symbols
are covered. The section "Decoding" of docs/model.md shows how lookups use it.
"""

import math

import numpy as np

from lut._model import Floats
from phymodel.runtime.compiled import kernel

BLOCK_SYMBOLS = 7
"""The symbols of a block that matter to the decoder at the coding rates 4/7 and 4/8."""

# Below the lowest severity, two errors practically never meet. Above the highest, a symbol is a
# mere guess.
_LOWEST, _HIGHEST = 2.0**-40, 4.0
_BISECTIONS = 14


@kernel
def block_chances(error_rates: Floats, size: int, phase_step: int) -> tuple[Floats, Floats]:
    """Compute the chances that a block of `size` symbols is lost, and that it survives.

    It survives if at most one of its symbols is wrong. Symbol by symbol, with p that symbol's error
    rate, the chances of no error so far, of one, and of more become

        none·(1 − p),   one·(1 − p) + none·p,   more + one·p.

    Args:
        error_rates: A symbol's chance of being wrong, as `[state, phase, case]`.
        size: The symbols in the block.
        phase_step: By how many phases each symbol is on from the one before.

    Returns:
        The two chances, each as `[state, phase of the block's first symbol, case]`.
    """
    states, phases, cases = error_rates.shape
    lost, survives = np.zeros(error_rates.shape), np.ones(error_rates.shape)
    one = np.zeros(cases)
    for state, phase in np.ndindex(states, phases):
        none, more = survives[state, phase], lost[state, phase]  # views into the results
        for symbol in range(size):
            rates = error_rates[state, (phase + symbol * phase_step) % phases]
            for case in range(cases):
                p = rates[case]
                more[case] += one[case] * p
                one[case] = one[case] * (1 - p) + none[case] * p
                none[case] *= 1 - p
        for case in range(cases):
            survives[state, phase, case] = none[case] + one[case]
            one[case] = 0.0
    return lost, survives


def severities(lengths: Floats, uncoded: Floats, covered: int, coded: Floats) -> Floats:
    """Solve for the severity at each node of a grid, by bisection on ln h.

    Args:
        lengths: The rising values of F_I that the grid has. The first is 1.
        uncoded: H_uncoded, as `[length, ...]`.
        covered: The coded symbols that the interferer covers: less than one block, or whole blocks.
        coded: H_coded for so many symbols, with the remaining axes of `uncoded`.

    Returns:
        The severities, in the shape of `coded`.
    """
    size = min(covered, BLOCK_SYMBOLS)
    log_lengths, log_uncoded = np.log(lengths), np.log(uncoded)
    is_harmless = uncoded[0] < _LOWEST**2  # Such a node gets the lowest severity.
    low, high = np.full(coded.shape, math.log(_LOWEST)), np.full(coded.shape, math.log(_HIGHEST))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        severity = np.exp(middle)
        lost, survives = block_chances(-np.expm1(-severity).reshape(1, 1, -1), size, 0)
        blocks_hazard = covered // size * np.log1p(lost / survives).reshape(coded.shape)
        hazard = _looked_up(log_lengths, log_uncoded, blocks_hazard, severity)
        is_too_high = (hazard > coded) | is_harmless
        low, high = np.where(is_too_high, low, middle), np.where(is_too_high, middle, high)
    return np.exp((low + high) / 2)


def _looked_up(
    log_lengths: Floats, log_uncoded: Floats, blocks_hazard: Floats, severity: Floats
) -> Floats:
    """Read H_uncoded at the length L = B(h)/h, in the way that phymodel's lookups read it.

    Between the grid's lengths, ln H is linear in ln L. For L < 1, the loss of one symbol is scaled
    by (1 − e^−B) / (1 − e^−h), which is the blocks' chance of a loss over that of a symbol.
    """
    log_length = np.log(blocks_hazard / severity)
    node = np.clip(np.searchsorted(log_lengths, log_length) - 1, 0, log_lengths.size - 2)
    below = np.take_along_axis(log_uncoded, node[None], axis=0)[0]
    above = np.take_along_axis(log_uncoded, node[None] + 1, axis=0)[0]
    weight = (log_length - log_lengths[node]) / np.diff(log_lengths)[node]
    hazard = np.exp(below + np.maximum(weight, 0) * (above - below))
    is_short = log_length < 0
    share = np.expm1(-blocks_hazard[is_short]) / np.expm1(-severity[is_short])
    hazard[is_short] = -np.log1p(share * np.expm1(-hazard[is_short]))
    return hazard
