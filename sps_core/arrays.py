"""Names for array types, and two small operations that NumPy lacks."""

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


def kron(left: ArrayLike, right: ArrayLike) -> FloatArray:
    """NumPy's, whose own annotation forgets the precision."""
    return np.asarray(np.kron(np.asarray(left), np.asarray(right)), np.float64)
