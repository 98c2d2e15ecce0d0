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
import operator

import numpy as np

from sps_core.arrays import ByteArray, FloatArray
from sps_core.compiler.jit import Floats2, Floats3, kernel
from sps_core.geometry.tolerances import rounding_level
from sps_core.models.arx.kernels.comparison import Ranking
from sps_core.models.arx.kernels.design import Design
from sps_core.models.arx.kernels.sums import PIECE, is_plane
from sps_core.models.arx.kernels.tables import batches, slots, sum_rounding, tabulate

#: Beyond this many sums for a copy, a row takes too long to compile.
_MOST_SLOTS = 500


class Rows:
    """Tables of one record, for values of a and offsets δ from each one's least-squares b."""

    def __init__(self, design: Design, signs: ByteArray, m: int) -> None:
        self.design, self.signs, self.m = design, signs, m
        na, d, factor = design.na, design.d, design.factor[0] * design.scale[0]
        self.channels = d - na + 1
        self.table_size = m * slots(na, self.channels)
        self._loadings = factor[na:d]
        # The point kernel's N̂ is rounded at the size of its terms, |Y| + Σ |θ_j φ_j|. To answer
        # as it would, allow for that size: it is at most affine in max |a| and in max |δ|.
        columns, level = factor.T.tolist(), 2 * rounding_level(d)
        norms = [math.hypot(*column) for column in columns]
        sizes = [norm / float(design.scale[0]) for norm in norms[na:d]]
        weights = [_weighted(sizes, column) for column in design.inverse[0, na:, na:].T.tolist()]
        rounding = level
        if is_plane(na, self.channels):  # where the output and its lag are summed apart
            rounding += sum_rounding(min(design.n, PIECE))
            rounding += sum_rounding(design.n // PIECE + 1) if design.n > PIECE else 0.0
        *lags, output = (
            rounding * norms[j] + level * _weighted(weights, columns[j][na:d])
            for j in (*range(na), d)
        )
        self._doubt = output, sum(lags), level * sum(weights)

    @staticmethod
    def suits(design: Design) -> bool:
        na, k = design.na, design.d - design.na
        independent = all(design.factor[0].diagonal().tolist()[na:-1])
        return independent and k <= 16 and slots(na, k + 1) <= _MOST_SLOTS

    def offsets(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """δ (rows, k, points) for every pair of `a` (rows, na) and `b` (points, k)."""
        na = self.design.na
        shift = a @ self._loadings[:, :na].T - self._loadings[:, -1]
        return np.ascontiguousarray(shift[:, :, None] + self._loadings[:, na:-1] @ b.T)

    def tables(self, a: FloatArray, reach: float) -> FloatArray:
        fixed, by_a, by_offset = self._doubt
        errors, size = _errors(self.design.basis, a)
        doubt = fixed + by_a * size + by_offset * reach
        return tabulate(self.design, self.signs, self.m, a, errors, self.channels, reach, doubt)

    def fill(self, ranking: Ranking, a: FloatArray, reach: float) -> None:
        """The rows that are not settled yet, batch by batch, while the tables are in the cache."""
        rows = (~ranking.settled).nonzero()[0]
        for batch in batches(len(rows), self.table_size + self.design.n):
            ranking.fill(rows[batch], self.tables(a.take(rows[batch], axis=0), reach))
            if not ranking.left:
                return


def _weighted(weights: list[float], values: list[float]) -> float:
    return float(sum(map(operator.mul, weights, map(abs, values))))


@kernel
def _errors(basis: Floats3, a: Floats2) -> tuple[FloatArray, float]:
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
