"""The lowest SNR at which a loss rate meets a target."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._checks import Floats
from phymodel._interferers import Columns

# Under a strong interferer the rate can rise again, so a scan finds the first crossing.
_SCAN_SYMBOL_SNR_DB = np.concatenate([[-410.0], np.arange(-10, 100.25, 0.5)])
_SPLIT = np.linspace(0, 1, 9)
_TOLERANCE_DB = 1e-10
_AT_ONCE = 256


def checked_target(name: str, value: ArrayLike) -> Floats:
    target = check.within(name, value, 1e-15, 1)
    check.require(name, "must be below 1", target, target < 1)
    return target


def lowest_snr(rates: Callable[[Columns], Floats], case: Columns, target: str) -> Floats:
    """`rates` takes the other columns of `case`, and then `snr_db`.

    The answer is inf under the error floor. Off a narrow table the rate is NaN, and so is the
    answer if it could lie there.
    """
    shape = check.common_shape(**case)
    flat = {name: np.broadcast_to(column, shape).reshape(-1, 1) for name, column in case.items()}
    answers = np.empty(math.prod(shape))
    for first in range(0, answers.size, _AT_ONCE):
        part = {name: column[first : first + _AT_ONCE] for name, column in flat.items()}
        targets = part.pop(target)
        answers[first : first + _AT_ONCE] = _search(rates, part, targets)
    return answers.reshape(shape)


def _search(rates: Callable[[Columns], Floats], case: Columns, targets: Floats) -> Floats:
    rows = np.arange(len(targets))
    snr_db = _SCAN_SYMBOL_SNR_DB - 3 * case["sf"]
    scanned = rates(case | {"snr_db": snr_db})
    met = scanned <= targets
    first = met.argmax(axis=1)
    # With no crossing, `first` is 0 and the rate before it is the last one.
    unknown = np.isnan(scanned[rows, first - 1]) & ~met[:, 0]
    inside = np.maximum(first, 1)
    low, high = snr_db[rows, inside - 1], snr_db[rows, inside]
    while (high - low)[first > 0].max(initial=0) > _TOLERANCE_DB:
        snr_db = low[:, None] + (high - low)[:, None] * _SPLIT
        finer = rates(case | {"snr_db": snr_db[:, 1:]}) <= targets
        finer[:, -1] = True
        below = finer.argmax(axis=1)
        low, high = snr_db[rows, below], snr_db[rows, below + 1]
    return np.select([unknown, met[:, 0], first == 0], [math.nan, -math.inf, math.inf], high)
