"""95% intervals over seeds.

Runs with different seeds are independent, and their results are taken as normal. Below, t is the
97.5% point of Student's distribution, and s is a sample's standard deviation.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsim._types import Floats


def half_width(values: ArrayLike) -> float:
    """The half-width t s / √n of the interval for the mean of the n values that are not NaN.

    t has n − 1 degrees of freedom. With fewer than two values, the result is NaN.
    """
    known = _known(values)
    if known.size < 2:
        return math.nan
    return float(_student_t(known.size - 1) * known.std(ddof=1) / math.sqrt(known.size))


def interval(
    name: str, values: ArrayLike, low: float = -math.inf, high: float = math.inf
) -> dict[str, float]:
    """The mean and its interval, as the columns `name`, `name_low` and `name_high`.

    The interval is cut at `low` and `high`, the bounds of what the measure can be.
    """
    known = _known(values)
    mean, half = float(known.mean()) if known.size else math.nan, half_width(known)
    lowest, highest = np.clip([mean - half, mean + half], low, high).tolist()
    return {name: mean, f"{name}_low": lowest, f"{name}_high": highest}


def noise_between(first: Floats, second: Floats) -> float:
    """How far apart chance puts the means of two independent samples, 19 times in 20.

    This is Student's two-sample test: t s √(1 / n + 1 / m) for samples of n and m values, where s²
    is their pooled variance and t has n + m − 2 degrees of freedom.
    """
    freedom = first.size + second.size - 2
    variance = (first.var() * first.size + second.var() * second.size) / freedom
    return float(_student_t(freedom) * math.sqrt(variance * (1 / first.size + 1 / second.size)))


def paired_ratio(name: str, above: Floats, below: Floats) -> dict[str, float]:
    """As `interval`, for the ratio A / B of the means of `above` and `below`, on the same seeds.

    By the delta method, the error of ln(A / B) is that of the mean of a_i / A − b_i / B over the
    seeds i. With h as the `half_width` of those values, the interval is from (A / B) exp(−h) to
    (A / B) exp(h). Luck that moves both samples alike cancels.
    """
    ratio = above.mean() / below.mean()
    spread = math.exp(half_width(above / above.mean() - below / below.mean()))
    return {name: ratio, f"{name}_low": ratio / spread, f"{name}_high": ratio * spread}


def _student_t(freedom: int) -> float:
    """The 97.5th percentile of Student's distribution with so many degrees of freedom."""
    from scipy.special import stdtrit  # It is slow to load, and a single run never needs it.

    return float(stdtrit(freedom, 0.975))


def _known(values: ArrayLike) -> Any:
    """The values that are not NaN."""
    array = np.asarray(values, dtype=float)
    return array[~np.isnan(array)]
