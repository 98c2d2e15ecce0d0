"""Names for array types, and the checks that public functions make at the door."""

import math
import numbers
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
RankArray: TypeAlias = NDArray[np.int32]  #: as kernels write them
BoolArray: TypeAlias = NDArray[np.bool_]
ByteArray: TypeAlias = NDArray[np.uint8]
WordArray: TypeAlias = NDArray[np.uint64]


def product(axes: Sequence[FloatArray]) -> FloatArray:
    """Every combination of one value from each axis, (points, len(axes)), in "ij" order."""
    if len(axes) < 2:
        return axes[0][:, None] if axes else np.empty((1, 0))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def inverse(matrix: FloatArray) -> FloatArray:
    """That of a single number is quicker without LAPACK."""
    return 1 / matrix if len(matrix) == 1 else np.asarray(np.linalg.inv(matrix), np.float64)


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
