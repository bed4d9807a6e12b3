"""The grids of amplitudes, called levels, on which the model holds its distributions.

The paper integrates over continuous amplitudes. We round them to levels, so that a distribution
function is computed once for all the bins at one level. The unit is the interferer's amplitude.
"""

import functools

import numpy as np

from lut._model import Floats
from phymodel.runtime.compiled import inlined

STEPS_PER_SIGMA = 4
"""The levels in one σ. The largest of N noise bins has a spread of about a quarter of σ."""

_FINEST_STEP, _WIDEST_STEP = 1e-4, 0.01
_TAIL_SIGMAS = 10  # Noise practically never moves a bin by more than so many σ.
_SAFE_SIGMAS = 16  # A wanted bin so many σ above the highest wrong level is never beaten.


@functools.cache
def bin_levels(coherent: bool) -> Floats:
    """List the rising levels to which a bin of a pattern is rounded.

    The coherent receiver decides on Re V_k, so its levels run from −1 to 1. The non-coherent one
    decides on |V_k|, from 0 to 1. The levels are dense near 0, where most bins lie, and near 1,
    where an interferer as strong as the wanted signal sets the error floor.
    """
    levels = [0.0]
    while levels[-1] < 1:
        level = levels[-1]
        step_near_0, step_near_1 = _FINEST_STEP + 0.2 * level, 2 * _FINEST_STEP + 0.05 * (1 - level)
        levels.append(level + min(step_near_0, _WIDEST_STEP, step_near_1))
    positive = np.array(levels) / levels[-1]
    if not coherent:
        return positive
    # A bin that points away from the wanted signal cannot win, so coarser levels do for it.
    negative = -np.concatenate([positive[positive < 0.05], np.linspace(0.06, 1, 48)])
    return np.concatenate([negative[:0:-1], positive])


def wrong_bin_levels(sigma: float) -> Floats:
    """List the rising levels of the largest wrong bin, noise included, from 0 to about 1 + 10σ.

    They are about σ/4 apart. In weak noise they are chosen among the `bin_levels`, so that a peak
    of the pattern is not rounded a second time.
    """
    step = sigma / STEPS_PER_SIGMA
    if step > _WIDEST_STEP:
        return np.arange(step / 2, 1 + _TAIL_SIGMAS * sigma, step)
    chosen = [0.0]
    for level in bin_levels(False)[1:]:
        if level - chosen[-1] > 0.6 * step:
            chosen.append(level)
    tail = chosen[-1] + max(step, _FINEST_STEP) * np.arange(1, _TAIL_SIGMAS * STEPS_PER_SIGMA)
    return np.concatenate([chosen, tail])


def wanted_levels(sigma: float, coherent: bool) -> Floats:
    """List the rising levels of the wanted bin without noise, between which rates are interpolated.

    They cover the `wrong_bin_levels` at twice their density, and go on to where no error is left.
    """
    wrong = wrong_bin_levels(sigma)
    step = max(sigma / STEPS_PER_SIGMA, _FINEST_STEP)
    above = wrong[-1] + np.arange(1, _SAFE_SIGMAS * STEPS_PER_SIGMA) * step
    parts = [np.zeros(1), wrong, above]
    if coherent:
        # These levels also hold the largest wrong bin's lead over Re V_s, the interference in the
        # wanted bin. Since Re V_s is between −1 and 1, that lead reaches further at both ends.
        wide_step = max(step, _WIDEST_STEP)
        parts.append(-np.arange(1, _TAIL_SIGMAS * STEPS_PER_SIGMA) * wide_step)
        parts.append(np.arange(above[-1] + step, above[-1] + 1, wide_step))
    levels = np.unique(np.concatenate(parts))
    midpoints = (levels[1:] + levels[:-1]) / 2
    return np.sort(np.concatenate([levels, midpoints]))


@inlined
def quadratic_weights(levels: Floats, value: float, hint: int) -> tuple[int, float, float, float]:
    """Find the three levels a < b < c around `value`, and their weights in an interpolation.

    These are Lagrange's weights for a parabola: (value − b)·(value − c) / ((a − b)·(a − c)) for a,
    and so on. A probability that is shared out by them keeps its mean and its variance.

    Args:
        levels: Rising levels. A value beyond them is moved to their end.
        value: The amplitude to interpolate at.
        hint: The index at which the search starts. The last call's result makes it short.

    Returns:
        The index of a, and the weights of a, b and c.
    """
    value, above = min(max(value, levels[0]), levels[-1]), hint + 1
    while levels[above] < value:
        above += 1
    while above > 1 and levels[above - 1] >= value:
        above -= 1
    nearest = above - 1 if value - levels[above - 1] < levels[above] - value else above
    first = min(max(nearest - 1, 0), levels.size - 3)
    a, b, c = levels[first], levels[first + 1], levels[first + 2]
    low = (value - b) * (value - c) / ((a - b) * (a - c))
    high = (value - a) * (value - b) / ((c - a) * (c - b))
    return first, low, 1 - low - high, high
