"""How a copy's deviation from the record crosses a gap.

After a gap the output still depends on the noise before it, so a copy cannot start there from the
recorded output. Its deviation D obeys A(z⁻¹) D = (α - 1) N̂, which needs neither y nor u. Where the
error is unknown, α is 1 and D runs on freely. The latest values of D, the newest first, are then
multiplied by a power of A's companion matrix, which is called the *bridge*.

    a       (points, order)  A without its leading 1
    pauses  (experiments,)   the samples without an error before each; 0 where D starts from rest
"""

import numpy as np

from sps_core.arrays import FloatArray, IntArray

_LARGEST = 1e100  # beside a deviation that has grown by this much, all else is below rounding


def bridges(a: FloatArray, pauses: IntArray) -> FloatArray:
    """(points, experiments, order²), row by row. Without a gap, one point stands for all."""
    points, order = a.shape
    if not (order and any(pauses.tolist())):
        return np.zeros((1, len(pauses), order * order))
    steps, which = np.unique(pauses, return_inverse=True)
    square = np.tile(np.eye(order, k=-1), (points, 1, 1, 1))
    square[:, 0, 0] = -a
    result = np.tile(np.eye(order) * (steps > 0)[:, None, None], (points, 1, 1, 1))
    with np.errstate(all="ignore"):
        for bit in range(int(steps[-1]).bit_length()):
            odd, square = (steps >> bit) % 2 == 1, _limited(square)
            result[:, odd] = _limited(square @ result[:, odd])
            square = square @ square
    return np.ascontiguousarray(result[:, which].reshape(points, len(pauses), -1))


def _limited(matrices: FloatArray) -> FloatArray:
    sizes = np.abs(matrices).max(axis=(-2, -1), keepdims=True)
    return np.asarray(matrices / np.maximum(sizes / _LARGEST, 1.0))
