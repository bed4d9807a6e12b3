"""The joint distribution of the interference in the wanted bin and of the largest wrong bin.

Given a pattern, the noisy bins are independent. Let C_l(y) be the chance that a bin at the level l
stays below y when noise is added, and let n_l bins lie at that level. Then all N bins stay below y
with the chance

    W(y) = Π_l C_l(y)^n_l.

The wanted symbol falls on each bin with the chance 1/N, and that bin then leaves the product. So

    P(the wanted bin's interference is at the level l, and every wrong bin is below y)
        = (n_l/N) · W(y) / C_l(y).

W/C_l is the product of distribution functions in the exact expression of the paper's Section III-B,
with its sum over s done inside the integral over y. The axis of y is cut into *cells*, one around
each of the `wrong_bin_levels`. Cell c lies between the *edges* c and c + 1, and its *mass* is the
rise of the probability above from the one edge to the other.

The division by C_l is the same for every symbol, so it is done once for a state, on the weighted
sum of the symbols' W. Only a symbol's highest level is kept apart, since its C_l may be too small
to divide by.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from lut._model import Floats, Integers
from phymodel.runtime.compiled import LANES, add_lanes, inlined, kernel, pointer

_NEGLIGIBLE_CDF = 1e-13
_UNDERFLOW = -40.0  # e^x counts as 0 from this x down.
_HALVINGS = 8


@kernel
def aligned_zeros(size: int) -> Floats:
    """Make zeros that start at a multiple of `LANES` numbers in memory.

    A vector instruction reads `LANES` numbers from such a place in half the time.
    """
    space = np.zeros(size + LANES)
    first = -(np.int64(space.ctypes.data) // space.itemsize) % LANES
    return space[first : first + size]


class BinCdfs(NamedTuple):
    """The distribution functions C_l at the cells' edges, laid out for vector instructions.

    The three arrays of numbers are flat, and hold a level's value for an edge at the place
    `level * width + edge`. Rows are padded with C_l = 1, so that any `LANES` edges may be read.

    Attributes:
        width: The length of a padded row.
        cdf: C_l.
        log_cdf: ln C_l.
        reciprocal: 1/C_l.
        first_edge: For each level, a multiple of `LANES` below which C_l is negligible.
        end_edge: For each level, the edge from which on C_l is 1.
    """

    width: int
    cdf: Floats
    log_cdf: Floats
    reciprocal: Floats
    first_edge: Integers
    end_edge: Integers

    @classmethod
    def of(cls, cdf: Floats) -> Self:
        """Lay out C_l, which is given as `[level, edge]`."""
        padding = -cdf.shape[1] % LANES + 2 * LANES
        padded = np.pad(cdf, ((0, 0), (0, padding)), constant_values=1)
        reciprocal = 1 / np.maximum(padded.ravel(), 1e-100)
        log_cdf = aligned_zeros(reciprocal.size)
        log_cdf[:] = -np.log(reciprocal)
        first_edge = np.maximum((cdf < _NEGLIGIBLE_CDF).sum(axis=1) - 1, 0) // LANES * LANES
        end_edge = (cdf < 1).sum(axis=1)
        return cls(padded.shape[1], padded.ravel(), log_cdf, reciprocal, first_edge, end_edge)


class _Sums(NamedTuple):
    """What the symbols of one state have added so far, and working space for the next symbol.

    Attributes:
        undivided: By level and cell, as in `BinCdfs`: the weighted sum of the rises of W.
        top_masses: In the same layout: the finished masses of each symbol's highest level.
        first_cell: For each level, the first cell to which anything was added.
        without_top: By edge: one symbol's W without one of its highest bins.
        product: By edge: that symbol's W.
        rises: By cell: the rise of either of the last two.
    """

    undivided: Floats
    top_masses: Floats
    first_cell: Integers
    without_top: Floats
    product: Floats
    rises: Floats


@kernel
def wrong_bin_masses(
    starts: Integers,
    levels: Integers,
    counts: Floats,
    symbol_weights: Floats,
    cdfs: BinCdfs,
    columns: Integers,
    shares: Floats,
    out: Floats,
) -> int:
    """Compute each state's joint distribution, as the weighted mean over its symbols.

    The masses are wanted as a matrix `[state, column]`, which `decision` multiplies by each
    column's chance of an error. A pair of a level and a cell finds its column in one of two ways:

    - If `shares` has three entries for the pair, its mass is shared out among the three columns
      from `columns[level, cell]` on. The coherent receiver uses this.
    - If it has one, the pair gets a column to itself. Few pairs have any mass, so `columns` starts
      as −1, and is filled with the numbers 0, 1, 2… as the pairs are met.

    Args:
        starts, levels, counts, symbol_weights: The fields of an `Ensemble`.
        cdfs: C_l at the edges.
        columns: `[level, cell]`.
        shares: `[level, cell, 1 or 3]`.
        out: Zeros `[state, column]`, which receive the masses.

    Returns:
        How many columns were given a number in the second way.
    """
    states, symbols = symbol_weights.shape
    sums = _Sums(
        undivided=aligned_zeros(cdfs.cdf.size),
        top_masses=aligned_zeros(cdfs.cdf.size),
        first_cell=np.full(len(columns), cdfs.width),
        without_top=aligned_zeros(cdfs.width),
        product=aligned_zeros(cdfs.width),
        rises=aligned_zeros(cdfs.width),
    )
    n = counts[starts[0] : starts[1]].sum()
    numbered = 0
    for state in range(states):
        end_cell = 0
        for symbol in range(symbols):
            row = state * symbols + symbol
            first, last = starts[row], starts[row + 1] - 1
            _add_symbol(levels, counts, first, last, symbol_weights[state, symbol] / n, cdfs, sums)
            end_cell = max(end_cell, cdfs.end_edge[levels[last]])
        for level in range(len(columns)):
            if sums.first_cell[level] < end_cell:
                numbered = _finish_level(
                    cdfs, sums, level, end_cell, numbered, columns[level], shares[level], out[state]
                )
    return numbered


@inlined
def _add_symbol(
    levels: Integers,
    counts: Floats,
    first: int,
    last: int,
    bin_weight: float,
    cdfs: BinCdfs,
    sums: _Sums,
) -> None:
    """Add one symbol to `sums`. Its histogram is the entries `first` to `last` of the ensemble.

    `bin_weight` is the symbol's weight divided by N. Each of its levels gets n_l times that weight
    of the rises of W. Its highest level gets those of W/C_l instead, as a product that lacks C_l.
    """
    level_at, count_at, first_cell = pointer(levels), pointer(counts), pointer(sums.first_cell)
    without_top, product = pointer(sums.without_top), pointer(sums.product)
    rises, end_edge = pointer(sums.rises), pointer(cdfs.end_edge)
    top, width = level_at[last], cdfs.width
    second_highest = top if count_at[last] > 1 else level_at[last - 1]
    start, end = cdfs.first_edge[second_highest], end_edge[top]
    padded_end = (end // LANES + 1) * LANES

    # Sum n_l·ln C_l over all bins but one of the highest, from the highest level down.
    for edge in range(start, padded_end + 1):
        without_top[edge] = 0.0
    for j in range(last, first - 1, -1):
        level = level_at[j]
        bins = count_at[j] - 1 if j == last else count_at[j]
        if end_edge[level] <= start:
            break  # This level and all below it have C_l = 1 at all of these edges.
        for edge in range(start, end_edge[level], LANES):
            add_lanes(without_top, edge, bins, pointer(cdfs.log_cdf), level * width + edge)
    cdf = pointer(cdfs.cdf)
    for edge in range(start, padded_end):
        without_top[edge] = _exp(without_top[edge])
        product[edge] = without_top[edge] * cdf[top * width + edge]
    without_top[padded_end] = product[padded_end] = 1.0

    # The wanted symbol falls on one of the highest bins.
    for cell in range(start, padded_end):
        rises[cell] = without_top[cell + 1] - without_top[cell]
    top_weight = bin_weight * count_at[last]
    for cell in range(start, end, LANES):
        add_lanes(pointer(sums.top_masses), top * width + cell, top_weight, rises, cell)
    first_cell[top] = min(first_cell[top], start)

    # The wanted symbol falls on a lower bin.
    start = cdfs.first_edge[top]
    while start + LANES < end and product[start + LANES] == 0:
        start += LANES
    for cell in range(start, padded_end):
        rises[cell] = product[cell + 1] - product[cell]
    for j in range(first, last):
        level, level_weight = level_at[j], bin_weight * count_at[j]
        for cell in range(start, end, LANES):
            add_lanes(pointer(sums.undivided), level * width + cell, level_weight, rises, cell)
        first_cell[level] = min(first_cell[level], start)


@inlined
def _finish_level(
    cdfs: BinCdfs,
    sums: _Sums,
    level: int,
    end_cell: int,
    numbered: int,
    columns: Integers,
    shares: Floats,
    out: Floats,
) -> int:
    """Divide one level's sums by C_l, move the masses to `out`, and clear the sums for reuse.

    The rise of W/C_l over the cell c is

        (W[c + 1] − W[c]) / C_l[c + 1] + W[c] · (1/C_l[c + 1] − 1/C_l[c]).

    The last three arguments are this level's and this state's rows of those of `wrong_bin_masses`.
    `numbered` columns have a number so far, and the new count is returned.
    """
    undivided, top_masses = pointer(sums.undivided), pointer(sums.top_masses)
    reciprocal, masses = pointer(cdfs.reciprocal), pointer(out)
    column_of, share_at = pointer(columns), pointer(shares)
    product = 0.0  # W at the cell's lower edge
    for cell in range(sums.first_cell[level], end_cell):
        at, column = level * cdfs.width + cell, column_of[cell]
        mass = (
            top_masses[at]
            + undivided[at] * reciprocal[at + 1]
            + product * (reciprocal[at + 1] - reciprocal[at])
        )
        product += undivided[at]
        undivided[at] = top_masses[at] = 0.0
        if shares.shape[1] == 3:
            masses[column] += mass * share_at[3 * cell]
            masses[column + 1] += mass * share_at[3 * cell + 1]
            masses[column + 2] += mass * share_at[3 * cell + 2]
        elif mass != 0:
            if column < 0:
                column_of[cell] = numbered
                numbered += 1
            masses[column_of[cell]] = mass
    sums.first_cell[level] = cdfs.width
    return numbered


@inlined
def _exp(x: float) -> float:
    """Compute e^x for x ≤ 0 to within 1e-13, in a way that vectorises, as `math.exp` does not.

    A Taylor series gives e^(x/256), which is then squared eight times. Near x = 0 the small
    difference from 1 is what matters. So there u = e^y − 1 is carried instead, by
    e^2y − 1 = u·(2 + u), and the result is exact to rounding.
    """
    y = max(x, _UNDERFLOW) / 2**_HALVINGS
    series = 1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y / 3628800)))
    u = y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * series)))))
    power = 1 + u
    for _ in range(_HALVINGS):
        u, power = u * (2 + u), power * power
    far_from_0 = power if x > _UNDERFLOW else 0.0
    return 1 + u if x > -math.log(2) else far_from_0
