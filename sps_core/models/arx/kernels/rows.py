"""Rows: one pass over the record serves every point that shares its a.

    N̂(a, b) = e(a) - X δ,    δ = -X' N̂(a, b)

X is the orthonormal exogenous regressors, and e(a) the prediction errors at the b that is least
squares for this a. So δ is affine in θ, and is zero at that b.

    a        (rows, na)
    b        (points, k)
    offsets  (rows, k, points)         δ
    tables   (rows, groups, slots, 8)  as in `tables`
"""

import math

import numpy as np

from sps_core.arrays import ByteArray, FloatArray
from sps_core.compiler.jit import Floats2, Floats3, kernel, short_loops
from sps_core.geometry.tolerances import rounding_level
from sps_core.models.arx.kernels.comparison import Ranking
from sps_core.models.arx.kernels.design import Design
from sps_core.models.arx.kernels.sums import PIECE
from sps_core.models.arx.kernels.tables import batches, slots, sum_rounding, tabulate

#: Beyond this many sums for a copy, a row takes too long to compile.
_MOST_SLOTS = 500


class Rows:
    """Tables of one record, for values of a and offsets δ from each one's least-squares b."""

    def __init__(self, design: Design, signs: ByteArray, m: int) -> None:
        self.design, self.signs, self.m = design, signs, m
        na, d = design.na, design.d
        self.channels = d - na + 1
        self.table_size = m * slots(na, self.channels)
        record = design.factor, design.inverse, design.scale[0], na, design.n
        self._doubt = doubt_of(*record, rounding_level(d))

    @staticmethod
    def suits(design: Design) -> bool:
        na, k = design.na, design.d - design.na
        independent = all(design.factor[0].diagonal().tolist()[na:-1])
        return independent and k <= 16 and slots(na, k + 1) <= _MOST_SLOTS

    def offsets(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """δ (rows, k, points) for every pair of `a` (rows, na) and `b` (points, k)."""
        na = self.design.na
        loadings = self.design.factor[0, na:-1] * self.design.scale[0]
        shift = a @ loadings[:, :na].T - loadings[:, -1]
        return np.ascontiguousarray(shift[:, :, None] + loadings[:, na:-1] @ b.T)

    def tables(self, a: FloatArray, reach: float) -> FloatArray:
        fixed, by_a, by_offset = self._doubt.tolist()
        errors, size = row_errors(self.design.basis, a)
        doubt = fixed + by_a * size + by_offset * reach
        return tabulate(self.design, self.signs, self.m, a, errors, self.channels, reach, doubt)

    def fill(self, ranking: Ranking, a: FloatArray, reach: float) -> None:
        """The rows that are not settled yet, batch by batch, while the tables are in the cache."""
        rows = (~ranking.settled).nonzero()[0]
        for batch in batches(len(rows), self.table_size + self.design.n):
            ranking.fill(rows[batch], self.tables(a.take(rows[batch], axis=0), reach))
            if not ranking.left:
                return


@kernel
def doubt_of(
    factor: Floats3, inverse: Floats3, scale: float, na: int, n: int, level: float
) -> FloatArray:
    """That of N̂: a constant, and the factors on max |a| and on max |δ|.

    The point kernel's N̂ is rounded at the size of its terms, |Y| + Σ |θ_j φ_j|. To answer as it
    would, allow for that size.
    """
    short_loops()
    d, rounding = inverse.shape[1], 2 * level
    if na == 1 and d == 2:  # in a plane, the output and its lag are summed apart
        rounding += sum_rounding(min(n, PIECE))
        rounding += sum_rounding(n // PIECE + 1) if n > PIECE else 0.0
    norms, doubt = np.zeros(d + 1), np.zeros(3)
    for j in range(d + 1):
        for i in range(d + 1):
            norms[j] = math.hypot(norms[j], factor[0, i, j])
        if not na <= j < d:
            doubt[int(j < d)] += rounding * (norms[j] * scale)
    for c in range(na, d):
        weight = 0.0  # what a unit of δ_c adds to the sizes of the terms
        for i in range(na, d):
            weight += norms[i] * abs(inverse[0, i, c])
        doubt[0] += 2 * level * weight * abs(factor[0, c, d] * scale)
        for j in range(na):
            doubt[1] += 2 * level * weight * abs(factor[0, c, j] * scale)
        doubt[2] += 2 * level * weight
    return doubt


@kernel
def row_errors(basis: Floats3, a: Floats2) -> tuple[FloatArray, float]:
    """N̂ at each a and its least-squares b, and max |a|. What overflows comes back unsettled."""
    errors, size = np.empty((len(a), basis.shape[2])), 0.0
    for row in range(len(a)):
        for t in range(basis.shape[2]):
            errors[row, t] = basis[0, -1, t]
        for j in range(a.shape[1]):
            coefficient = a[row, j]
            size = max(size, abs(coefficient))
            for t in range(basis.shape[2]):
                errors[row, t] -= coefficient * basis[0, j, t]
    return errors, size
