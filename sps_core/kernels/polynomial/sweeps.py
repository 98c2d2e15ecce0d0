"""Least squares on many moment matrices at once, by the sweep operator.

A moment matrix is [[R, g], [g', s]]. Sweeping all of R's pivots turns it into

    [[-R⁻¹, x], [x', s - Z]],    with x = R⁻¹ g and Z = g' R⁻¹ g,

and sweeping some of them does the same for those regressors alone. Matrices lie side by side along
the last axis, (d + 1, d + 1, count), and only their upper triangles count.
"""

import math

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.kernels.compiler.jit import Floats3, Ints1, Out2, Out3, Out4, kernel
from sps_core.kernels.compiler.vectors import dot
from sps_core.tolerances import EPSILON, TIE

_NOTHING = 1e-14  # of a regressor's squared length: a smaller pivot is rounding
_TRUSTED = 0.01  # the largest product of R's condition and its rounding
_SMALLEST = 1e-280  # of the sums; below it, their terms may have underflowed


@kernel
def sweep(matrices: Out3, pivots: Ints1) -> None:
    """In place. A regressor that the earlier ones explain is dropped: its row becomes zero."""
    size, count = matrices.shape[1:]
    squares, column, row = np.empty((size, count)), np.empty((size, count)), np.empty((size, count))
    for j in pivots:
        for i in range(count):
            squares[j, i] = matrices[j, j, i]
    for j in pivots:
        for i in range(count):
            pivot = matrices[j, j, i]
            row[j, i] = 1 / pivot if pivot > _NOTHING * squares[j, i] else 0.0
        for k in range(size):
            low, high = min(j, k), max(j, k)
            for i in range(count if k != j else 0):
                column[k, i] = matrices[low, high, i]
                row[k, i] = column[k, i] * row[j, i]
        for k in range(size):
            for other in range(k, size):
                if k == j or other == j:
                    sign, source = -1.0 if k == other else 1.0, k + other - j
                    for i in range(count):
                        matrices[k, other, i] = sign * row[source, i]
                else:
                    for i in range(count):
                        matrices[k, other, i] -= column[k, i] * row[other, i]


@kernel
def explained(moments: Out4, signals: Floats3, shared: Ints1, values: Out2, errors: Out2) -> None:
    """Z of each copy, (points, m), and a bound on its error with half of the tolerance for ties.

    The sums of the `shared` gradients come from `signals`. Every sum errs by at most γ times the
    lengths of its two signals, so Z errs by at most γ (d + 1) (‖ε‖² + Σ x_j² ‖ψ_j‖²) while R is far
    from singular. Elsewhere the bound is infinite.
    """
    d, n, m = signals.shape[1] - 1, signals.shape[2], values.shape[1]
    gamma, squares, pivots = (n + 16 * d) * EPSILON, np.empty((d, m)), np.empty(d, np.int64)
    reach, condition = np.empty(m), np.empty(m)
    for p in range(len(signals)):
        own, energy = moments[p], dot(signals[p, d], signals[p, d])
        for j in shared:
            for k in shared:
                total = dot(signals[p, j], signals[p, k]) if j <= k else 0.0
                for i in range(own.shape[2]):
                    own[j, k, i] = total
        for j in range(d):
            pivots[j] = j
            for i in range(m):
                squares[j, i] = own[j, j, i]
        for i in range(own.shape[2]):
            own[d, d, i] = 0.0
        sweep(own, pivots)
        for i in range(m):
            reach[i], condition[i] = energy, 0.0 if energy > _SMALLEST else math.inf
        for j in range(d):
            for i in range(m):
                square, inflation = squares[j, i], -own[j, j, i] * squares[j, i]
                reach[i] += own[j, d, i] * square * own[j, d, i]
                condition[i] += inflation if (inflation > 0) & (square > _SMALLEST) else math.inf
        for i in range(m):
            values[p, i], bound = -own[d, d, i], gamma * (d + 1) * reach[i] + TIE / 2 * energy
            errors[p, i] = bound if d * gamma * condition[i] < _TRUSTED else math.inf


def settled_ranks(values: FloatArray, errors: FloatArray, q: int) -> IntArray:
    """Zero where the bounds leave a rank open; with q, only where they leave its side open."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps, slack = values[:, 1:] - values[:, :1], errors[:, 1:] + errors[:, :1]
        lowest, highest = 1 + (gaps < -slack).sum(axis=1), values.shape[1] - (gaps > slack).sum(1)
    last = values.shape[1] - q
    settled = (highest <= last) | (lowest > last) if q else lowest == highest
    return np.where(settled, lowest, 0)
