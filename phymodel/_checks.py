"""Turn arguments into arrays, or refuse them by name, rule and value."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MIN_SF, MAX_SF = 7, 12
MAX_SYMBOLS = 1024
MAX_PHASE_STD_RAD = 0.4
RECEIVERS = ("noncoherent", "coherent")


def numbers(name: str, value: ArrayLike) -> Floats:
    """Real numbers, infinite ones included."""
    array = _floats(name, value)
    require(name, "must be a number", array, ~np.isnan(array))
    return array


def finite(name: str, value: ArrayLike) -> Floats:
    array = _floats(name, value)
    require(name, "must be a finite number", array, np.isfinite(array))
    return array


def within(name: str, value: ArrayLike, low: float, high: float) -> Floats:
    array = _floats(name, value)
    require(name, f"must be {low:g} to {high:g}", array, (array >= low) & (array <= high))
    return array


def whole(name: str, value: ArrayLike, low: int, high: int) -> Integers:
    array = within(name, value, low, high)
    integers = array.astype(np.int64)
    require(name, "must be a whole number", array, integers == array)
    return integers


def spreading_factor(value: ArrayLike, name: str = "sf") -> Integers:
    return whole(name, value, MIN_SF, MAX_SF)


def is_coherent(receiver: str) -> bool:
    if not isinstance(receiver, str) or receiver not in RECEIVERS:
        raise ValueError(f"receiver must be 'noncoherent' or 'coherent', got {receiver!r}")
    return receiver == "coherent"


def phase_error(value: ArrayLike, receiver: str) -> Floats:
    array = within("phase_std_rad", value, 0, MAX_PHASE_STD_RAD)
    if not is_coherent(receiver):
        require("phase_std_rad", "must be 0 for the noncoherent receiver", array, array == 0)
    return array


def require(name: str, rule: str, values: NDArray[np.generic], good: ArrayLike) -> None:
    good = np.asarray(good)
    if not good.all():
        raise ValueError(f"{name} {rule}, got {np.broadcast_to(values, good.shape)[~good][0]:g}")


def common_shape(**arrays: NDArray[np.generic]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(f"the shapes do not broadcast: {shapes}") from None


def _floats(name: str, value: ArrayLike) -> Floats:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} must not hold masked values")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a number or an array of numbers, got {value!r:.60}")
    return array.astype(np.float64, copy=False)
