"""Numbers and arrays as a public function takes them, or one clear error."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import FloatArray


def finite_array(name: str, value: ArrayLike) -> FloatArray:
    """A contiguous float copy of `value`, which must hold finite real numbers."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; every value is needed")
    given = np.asarray(value)
    if given.dtype.kind not in "biufO" or value is None:
        raise TypeError(f"{name} must hold real numbers, not {given.dtype}")
    array = np.array(given, dtype=np.float64, order="C")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {index}")
    return array


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive_number(name: str, value: object) -> float:
    if not 1e-100 <= (number := real_number(name, value)) <= 1e100:
        raise ValueError(f"{name} must be positive, from 1e-100 to 1e100, not {value}")
    return number


def probability(name: str, value: object, example: float = 0.95) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, such as {example}, not {value}"
        )
    return number
