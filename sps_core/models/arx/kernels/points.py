"""The point kernel: one pass over the record for each θ, which costs O(nm).

    Z_i = n ‖S_i(θ)‖² = s + h' M⁻¹ h

A point is a row with one channel and no δ, so its table holds M, h and s themselves (see `tables`).

    theta  (points, d)
    signs  (records, n, bytes)  α, packed; `statistics` takes one record's, (n, bytes)
"""

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.models.arx.kernels.comparison import compare
from sps_core.models.arx.kernels.design import Design, prediction_errors
from sps_core.models.arx.kernels.sums import pairs
from sps_core.models.arx.kernels.tables import batches, slots, tabulate

_NO_OFFSET = np.empty((1, 0, 1))


def ranks(design: Design, signs: ByteArray, m: int, q: int, theta: FloatArray) -> IntArray:
    """As `compare`, at `theta` (points, d). Point p belongs to record p, or to the only one."""
    result = np.empty(len(theta), dtype=np.int64)
    for batch in batches(len(theta), m * slots(design.na, 1) + design.n):
        own = batch if len(signs) > 1 else slice(None)
        records, a = design.select(own), np.ascontiguousarray(theta[batch, : design.na])
        tables = tabulate(records, signs[own], m, a, prediction_errors(records, theta[batch]))
        result[batch] = compare(tables, design.na, m, q, _NO_OFFSET)[:, 0]
    return result


def statistics(design: Design, signs: ByteArray, m: int, theta: FloatArray) -> FloatArray:
    """n ‖S_i‖² of one record, (points, m), with no guard against ties, small pivots or overflow."""
    na, parts = design.na, []
    for batch in batches(len(theta), m * slots(na, 1) + design.n):
        a, errors = np.ascontiguousarray(theta[batch, :na]), prediction_errors(design, theta[batch])
        parts.append(tabulate(design, signs[None], m, a, errors))
    matrix = dict(zip(pairs(na + 1), np.moveaxis(np.concatenate(parts), 2, 0), strict=False))
    with np.errstate(all="ignore"):
        for j in range(na):
            for i, other in (pair for pair in pairs(na + 1) if pair[0] > j):
                change = matrix[j, i] * matrix[j, other] / matrix[j, j]
                matrix[i, other] = matrix[i, other] + (change if i == na else -change)
        return np.asarray(matrix[na, na].reshape(len(theta), -1)[:, :m] / design.scale[0] ** 2)
