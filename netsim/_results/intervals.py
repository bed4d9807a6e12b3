"""95% intervals over seeds."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from netsim._types import Floats


def half_width(values: ArrayLike) -> float:
    """Student's 95% interval for the mean of the values that are not NaN; NaN under two."""
    known = _known(values)
    if known.size < 2:
        return math.nan
    return float(stdtrit(known.size - 1, 0.975) * known.std(ddof=1) / math.sqrt(known.size))


def interval(
    name: str, values: ArrayLike, low: float = -math.inf, high: float = math.inf
) -> dict[str, float]:
    """The columns `name`, `name_low` and `name_high`, kept within what the measure can be."""
    known = _known(values)
    mean, half = float(known.mean()) if known.size else math.nan, half_width(known)
    lowest, highest = np.clip([mean - half, mean + half], low, high).tolist()
    return {name: mean, f"{name}_low": lowest, f"{name}_high": highest}


def noise_between(first: Floats, second: Floats) -> float:
    """How far apart luck puts the means of two independent samples, 19 times in 20.

    This is Student's test with a pooled variance: t · s · √(1/n + 1/m).
    """
    freedom = first.size + second.size - 2
    variance = (first.var() * first.size + second.var() * second.size) / freedom
    return float(stdtrit(freedom, 0.975) * math.sqrt(variance * (1 / first.size + 1 / second.size)))


def paired_ratio(name: str, above: Floats, below: Floats) -> dict[str, float]:
    """As `interval`, for the ratio of two means that were taken on the same seeds.

    To first order, the error of its logarithm is the mean of the relative errors' differences.
    """
    ratio = above.mean() / below.mean()
    spread = math.exp(half_width(above / above.mean() - below / below.mean()))
    return {name: ratio, f"{name}_low": ratio / spread, f"{name}_high": ratio * spread}


def _known(values: ArrayLike) -> Any:
    array = np.asarray(values, dtype=float)
    return array[~np.isnan(array)]
