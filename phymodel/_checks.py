"""Turn arguments into arrays, or refuse them with a `ValueError` that gives name, rule and value.

numpy is slow on single numbers, and simulators ask about one frame at a time. So there are two
shortcuts. Settings that recur are checked once, by `cached_for_scalars`. A power or a time that
passes `is_scalar_in` needs no array. All else goes through numpy, and so does every error.
"""

import functools
import math
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MIN_SF, MAX_SF = 5, 12
MAX_SYMBOLS = 1024
MAX_PHASE_STD_RAD = 0.4
MAX_NOISE_FIGURE_DB = 100
RECEIVERS = ("noncoherent", "coherent")
LARGEST = sys.float_info.max

_SCALAR_TYPES = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_Checker = TypeVar("_Checker", bound=Callable[..., Any])

# The SF of each of EU868's data rates, by its number and its bandwidth in Hz.
_EU868_SFS = {(rate, 125e3): 12 - rate for rate in range(6)}
_EU868_SFS |= {(6, 250e3): 7, (12, 125e3): 6, (13, 125e3): 5}


def is_scalar_in(value: Any, low: float = -math.inf, high: Any = math.inf) -> bool:
    """Whether the value is a single real number from `low` to `high`. NaN is not."""
    return type(value) in _SCALAR_TYPES and low <= float(value) <= high


def cached_for_scalars(checker: _Checker) -> _Checker:
    """Cache a function's results for positional arguments that are all scalars or None.

    A call with an array or a list among its arguments runs the function each time.
    """

    @functools.lru_cache(maxsize=2**14, typed=True)
    def cached(*settings: Any) -> Any:
        if not all(one is None or np.isscalar(one) for one in settings):
            raise TypeError  # Treat a tuple like an array or a list, which the cache cannot hash.
        return checker(*settings)

    @functools.wraps(checker)
    def look_up(*settings: Any) -> Any:
        try:
            return cached(*settings)
        except TypeError:
            pass
        return checker(*settings)

    return cast(_Checker, look_up)


def single(owner: str, **values: Any) -> None:
    """Refuse any of the values that is a list or an array. `owner` says whose they are."""
    for name, value in values.items():
        if isinstance(value, list | tuple) or np.ndim(value):
            raise ValueError(f"{owner}'s {name} must be a single number")


def numbers(name: str, value: ArrayLike) -> Floats:
    """Allow any real numbers, infinite ones included, and refuse NaN."""
    return within(name, value, -math.inf, math.inf, "must be a number")


def finite(name: str, value: ArrayLike) -> Floats:
    return within(name, value, -LARGEST, LARGEST, "must be a finite number")


def time(name: str, value: float) -> float:
    """Allow one finite number of seconds, as a radio's methods take."""
    if is_scalar_in(value, -LARGEST, LARGEST):
        return value
    single("a radio", **{name: value})
    return float(finite(name, value))


def within(name: str, value: ArrayLike, low: float, high: float, rule: str = "") -> Floats:
    """Allow numbers from `low` to `high`. A `rule` replaces the range in the error's words."""
    return _in_range(name, _array(name, value).astype(np.float64, copy=False), low, high, rule)


def whole(name: str, value: ArrayLike, low: int, high: int) -> Integers:
    """Allow whole numbers from `low` to `high`, also when they are given as floats."""
    array = _array(name, value)
    if array.dtype.kind == "i":
        return _in_range(name, array.astype(np.int64, copy=False), low, high)
    integers = within(name, array, low, high).astype(np.int64)
    require(name, "must be a whole number", array, integers == array)
    return integers


def flag(name: str, value: bool) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r:.60}")
    return bool(value)


def spreading_factor(value: ArrayLike, name: str = "sf") -> Integers:
    return whole(name, value, MIN_SF, MAX_SF)


def bandwidth(bandwidth_hz: ArrayLike) -> Floats:
    return within("bandwidth_hz", bandwidth_hz, 7800, 500e3)


def noise_figure(noise_figure_db: ArrayLike) -> Floats:
    return within("noise_figure_db", noise_figure_db, 0, MAX_NOISE_FIGURE_DB)


def frame_length(n_symbols: ArrayLike) -> Integers:
    return whole("n_symbols", n_symbols, 1, MAX_SYMBOLS)


def interfered_length(n_interfered: ArrayLike | None, n_symbols: Integers) -> Floats:
    if n_interfered is None:
        return n_symbols.astype(np.float64)
    array = within("n_interfered", n_interfered, 0, MAX_SYMBOLS)
    common_shape(n_interfered=array, n_symbols=n_symbols)
    require("n_interfered", "must not exceed n_symbols", array, array <= n_symbols)
    return array


def carrier_offset(lambda_cfo: ArrayLike | None) -> Floats:
    """None asks for the average over all offsets, which the kernels know as NaN."""
    return np.array(np.nan) if lambda_cfo is None else finite("lambda_cfo", lambda_cfo)


def is_coherent(receiver: str) -> bool:
    if not isinstance(receiver, str) or receiver not in RECEIVERS:
        raise ValueError(f"receiver must be 'noncoherent' or 'coherent', got {receiver!r}")
    return receiver == "coherent"


def typed_word(text: str) -> str:
    """Spell a command line's word as the API does: `Non-coherent` is noncoherent, `CR4/5` 4/5."""
    word = re.sub(r"^non[-_ ]", "non", text.strip().lower())
    return re.sub(r"^cr ?4/", "4/", word)


def typed_sf(flag: str, text: str, bandwidth_hz: float = 125e3) -> int:
    """Read an SF that a command line gives as 7, as SF7, or as a data rate of EU868 like DR5."""
    match = re.fullmatch(r"(sf|dr|)[-_ ]?\+?(\d{1,9})", text.strip().lower())
    if not match:
        raise ValueError(f"{flag} takes a spreading factor such as 7, SF7 or DR5, got {text!r:.60}")
    number = int(match[2])
    if match[1] != "dr":
        return number
    if (number, bandwidth_hz) not in _EU868_SFS:
        raise ValueError(
            f"{flag} takes the data rates of EU868: DR0 to DR5, DR12 and DR13 at 125 kHz, and DR6 "
            f"at 250 kHz; got DR{number} at {bandwidth_hz / 1e3:g} kHz"
        )
    return _EU868_SFS[number, bandwidth_hz]


def phase_error(value: ArrayLike, receiver: str, limit: float = MAX_PHASE_STD_RAD) -> Floats:
    if is_coherent(receiver):
        return within("phase_std_rad", value, 0, limit)
    return within("phase_std_rad", value, 0, 0, "must be 0 for the noncoherent receiver")


def require(name: str, rule: str, values: NDArray[Any], good: ArrayLike) -> None:
    """Unless all of `good` is true, raise an error with the first value that breaks the rule."""
    good = np.asarray(good)
    if not good.all():
        bad = np.broadcast_to(values, good.shape)[~good][0]
        raise ValueError(f"{name} {rule}, got {bad:.15g}")


def common_shape(**arrays: NDArray[Any]) -> tuple[int, ...]:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(f"the shapes do not broadcast: {shapes}") from None


def _array(name: str, value: ArrayLike) -> NDArray[Any]:
    if getattr(value, "_mask", None) is not None and np.ma.is_masked(value):
        raise ValueError(f"{name} must not hold masked values")
    try:
        array = np.asarray(value)
    except ValueError:  # A ragged list gets the same error as any other value that is no number.
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a number or an array of numbers, got {value!r:.60}")
    return array


def _in_range(name: str, array: Any, low: float, high: float, rule: str = "") -> Any:
    if array.ndim == 0:
        good = low <= array.item() <= high
    else:
        good = not array.size or low <= array.min() <= array.max() <= high
    if not good:
        require(
            name, rule or f"must be {low:g} to {high:g}", array, (array >= low) & (array <= high)
        )
    return array
