"""Step 4 of the collision rule: the chance that a packet's blocks fail, from that of its symbols.

LoRa interleaves Hamming codewords of 5 to 8 bits into *blocks* of as many symbols, so that each
symbol holds one bit of each codeword. A *corrupted* symbol is one that noise or interference has
replaced by a random one, so each of its bits is right half of the time. If k of the symbols that
the decoder reads are corrupted, a codeword survives with the chance

    s(k) = 1/2^k          at the rates 4/5 and 4/6, which correct nothing,
    s(k) = (1 + k)/2^k    at 4/7 and 4/8, which correct one bit. The first block is always at 4/8.

A block of C codewords then fails with the chance Σ Pr(k)·(1 − s(k)^C), and the packet's hazard is
the sum of its blocks' hazards. In this module, symbols are corrupted independently of each other.
"""

import math
from typing import NamedTuple

import numpy as np

from phymodel._checks import MAX_SF, Floats
from phymodel._interferers import Record
from phymodel._packet import FIRST_BLOCK_SYMBOLS, first_codewords
from phymodel.runtime.compiled import arithmetic, inlined, subroutine

CORRECTING_SYMBOLS = 7
"""The decoder reads so many of a block's symbols at the rates 4/7 and 4/8."""

_DATA_SYMBOLS = 4  # It reads so many at 4/5 and 4/6.

_K = np.arange(CORRECTING_SYMBOLS + 1)
_SURVIVAL = np.array([1 / 2.0**_K, (1 + _K) / 2.0**_K])
_FAILURE = 1 - _SURVIVAL[:, None, :] ** np.arange(MAX_SF + 1)[:, None]
"""1 − s(k)^C, indexed by [whether the code corrects, C, k]."""
_WAYS = np.array(
    [[math.comb(n, k) for k in _K] for n in (_DATA_SYMBOLS, CORRECTING_SYMBOLS)], float
)
"""The ways to choose k of the symbols that are read, indexed by [whether the code corrects, k]."""

_LEAST_SURVIVAL = 1e-15
_LARGEST_ODDS = 1e100  # Larger ones are turned into a hazard before they can overflow.
_SMALL = 1e-5  # Below this, two terms of a series are exact to 1e-10, and far quicker.


class Block(NamedTuple):
    """A block of the interleaver.

    Attributes:
        first: The number of its first symbol.
        corrects: Whether its code corrects one bit in each codeword.
        codewords: C, the number of its codewords that are not padding.
    """

    first: int
    corrects: bool
    codewords: int


@inlined
def corruption_chance(hazard: float, sf: int) -> float:
    """Turn a symbol's hazard into its chance of being corrupted, (1 − exp(−hazard)) / (1 − 1/N).

    That exceeds its chance of being wrong, since a random symbol is right once in N times.
    """
    return min(chance_of(hazard) / (1 - 1 / (1 << sf)), 1.0)


@inlined
def uniform_hazard(frame: Record, corrupted: float) -> float:
    """Compute a packet's hazard if every symbol is corrupted with the same chance, as in noise."""
    if corrupted == 0:
        return 0.0
    last = _block_of(frame, frame["n_symbols"] - 1)
    first_odds = _odds(_uniform_failure(_block(frame, 0), corrupted))
    if last == 0:
        return _log1p(first_odds)
    last_odds = _odds(_later_failure(_block(frame, last), corrupted))
    middle = (last - 1) * _log1p(_odds(_later_failure(_block(frame, 1), corrupted)))
    return middle + _log1p(first_odds + last_odds + first_odds * last_odds)


@subroutine
def added_hazard(
    frame: Record, corrupted: Floats, first: int, last: int, exposed: Floats, chance: float
) -> float:
    """Compute what one more cause of errors adds to a packet's hazard.

    So far, symbol i is corrupted with the chance `corrupted[i]`. The new cause corrupts it with the
    chance `chance`·`exposed[i]`. Both arrays have the shape (F,), and `exposed` must be 0 but for
    the symbols from `first` to before `last`.

    A block whose chance of failure rises from f₀ to f₁ adds ln((1 − f₀)/(1 − f₁)).
    """
    hazard = odds = 0.0
    for number in range(_block_of(frame, first), _block_of(frame, last - 1) + 1):
        block = _block(frame, number)
        if block.corrects:
            before = _correcting_failure(block, corrupted, exposed, 0.0)
            after = _correcting_failure(block, corrupted, exposed, chance)
        else:
            before = _plain_failure(block, corrupted, exposed, 0.0)
            after = _plain_failure(block, corrupted, exposed, chance)
        # A hazard is ln(1 + odds). Multiplying the 1 + odds saves a logarithm for each block.
        odds += (1 + odds) * (max(after - before, 0.0) / max(1 - after, _LEAST_SURVIVAL))
        if odds > _LARGEST_ODDS:
            hazard, odds = hazard + math.log1p(odds), 0.0
    return hazard + _log1p(odds)


@inlined
def _block_of(frame: Record, symbol: int) -> int:
    """Give the number of the block that holds a symbol."""
    later = symbol - FIRST_BLOCK_SYMBOLS
    return 0 if later < 0 else 1 + later // frame["block_symbols"]


@inlined
def _block(frame: Record, number: int) -> Block:
    """Describe the frame's block with this number. Each nibble of the packet is one codeword."""
    in_first_block, length = first_codewords(frame["sf"]), frame["block_symbols"]
    if number == 0:
        return Block(0, True, min(frame["nibbles"], in_first_block))
    nibbles_left = frame["nibbles"] - in_first_block - (number - 1) * frame["codewords"]
    first = FIRST_BLOCK_SYMBOLS + (number - 1) * length
    return Block(first, length >= CORRECTING_SYMBOLS, min(nibbles_left, frame["codewords"]))


@arithmetic
def _plain_failure(block: Block, corrupted: Floats, exposed: Floats, chance: float) -> float:
    """Compute the chance that a block with no correction fails, as `added_hazard` needs it.

    Each corrupted symbol loses the block with the chance 1 − 1/2^C, whatever the others do.
    """
    failure, fatal = 0.0, _FAILURE[0, block.codewords, 1]
    for offset in range(_DATA_SYMBOLS):
        symbol = block.first + offset
        p = corrupted[symbol] + (1 - corrupted[symbol]) * chance * exposed[symbol]
        failure += (1 - failure) * fatal * p
    return failure


@arithmetic
def _correcting_failure(block: Block, corrupted: Floats, exposed: Floats, chance: float) -> float:
    """Compute the chance that a block with correction fails, as `added_hazard` needs it.

    k0 to k7 are Pr(k) among the symbols so far. As single numbers they stay in registers.
    """
    k0, k1, k2, k3, k4, k5, k6, k7 = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for offset in range(CORRECTING_SYMBOLS):
        symbol = block.first + offset
        p = corrupted[symbol] + (1 - corrupted[symbol]) * chance * exposed[symbol]
        q = 1 - p
        k7, k6, k5, k4 = q * k7 + p * k6, q * k6 + p * k5, q * k5 + p * k4, q * k4 + p * k3
        k3, k2, k1, k0 = q * k3 + p * k2, q * k2 + p * k1, q * k1 + p * k0, q * k0
    fails = _FAILURE[1, block.codewords]
    few = k2 * fails[2] + k3 * fails[3]
    return few + (k4 * fails[4] + k5 * fails[5] + k6 * fails[6] + k7 * fails[7])


@inlined
def _later_failure(block: Block, corrupted: float) -> float:
    """Compute `_uniform_failure` for a block after the first, so that 4/7 is never worse than 4/5.

    Where most symbols are corrupted, correction adds a few errors of its own. The packet then
    survives with a chance under 1e-3 either way, so the smaller of the two failures is taken.
    """
    failure = _uniform_failure(block, corrupted)
    if block.corrects and corrupted > 0.5:
        return min(failure, _uniform_failure(Block(block.first, False, block.codewords), corrupted))
    return failure


@arithmetic
def _uniform_failure(block: Block, corrupted: float) -> float:
    """Compute Σ Pr(k)·(1 − s(k)^C) for a binomial k, by Horner's rule."""
    fails, ways = _FAILURE[int(block.corrects), block.codewords], _WAYS[int(block.corrects)]
    failure, power = 0.0, 1.0
    for k in range(1, 1 + (CORRECTING_SYMBOLS if block.corrects else _DATA_SYMBOLS)):
        power *= corrupted
        failure = failure * (1 - corrupted) + ways[k] * fails[k] * power
    return failure


@inlined
def _odds(failure: float) -> float:
    return failure / max(1 - failure, _LEAST_SURVIVAL)


@inlined
def _log1p(x: float) -> float:
    return x * (1 - x / 2) if x < _SMALL else math.log1p(x)


@inlined
def chance_of(hazard: float) -> float:
    """Compute 1 − exp(−hazard)."""
    return hazard * (1 - hazard / 2) if hazard < _SMALL else -math.expm1(-hazard)


@inlined
def either(one: float, other: float) -> float:
    """Compute the chance of at least one of two independent events."""
    return one + (1 - one) * other
