"""Least squares on many moment matrices at once, by the sweep operator.

A moment matrix is [[R, g], [g', s]]. Sweeping all of R's pivots turns it into

    [[-R⁻¹, x], [x', s - Z]],    with x = R⁻¹ g and Z = g' R⁻¹ g,

and sweeping some of them does the same for those regressors alone. Matrices lie side by side along
the last axis, (d + 1, d + 1, count), and only their upper triangles count.
"""

import math

import numpy as np

from sps_core.arrays import IntArray
from sps_core.compiler.jit import Floats1, Floats2, Floats3, Ints1, Out2, Out3, Out4, kernel
from sps_core.compiler.vectors import dot
from sps_core.geometry.tolerances import TIE

_NOTHING = 1e-14  # of a regressor's squared length: a smaller pivot is rounding
_TRUSTED = 0.1  # the largest product of R's condition and its rounding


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
def explained(
    moments: Out4,
    signals: Floats3,
    shared: Ints1,
    gamma: Floats1,
    least: float,
    values: Out2,
    errors: Out2,
) -> None:
    """Z of each copy, (points, m), and a bound on its error with half of the tolerance for ties.

    The sums of the `shared` gradients come from `signals`. Every sum errs by at most γ times the
    lengths of its two signals. With r = Σ |x_j| ‖ψ_j‖, and κ the trace of the inverse of R scaled
    to a unit diagonal, Z then errs by γ (2 r ‖ε‖ + r² + t ‖ε‖²) (1 + 4 t), while t = d γ κ is
    small. Elsewhere the bound is infinite, and so it is where a sum is below `least`, and may have
    underflowed.
    """
    d, m = moments.shape[1] - 1, values.shape[1]
    squares, pivots = np.empty((d, m)), np.empty(d, np.int64)
    reach, condition = np.empty(m), np.empty(m)
    for p in range(len(signals)):
        own, energy = moments[p], dot(signals[p, d], signals[p, d])
        for j in shared:
            for k in shared:
                total = dot(signals[p, j], signals[p, k]) if j <= k else 0.0
                for i in range(own.shape[2] if j <= k else 0):
                    own[j, k, i] = total
        for j in range(d):
            pivots[j], first = j, own[j, j, 0]
            for i in range(m):  # a copy's gradient inherits the rounding of the record's
                squares[j, i] = max(own[j, j, i], first) if own[j, j, i] > least else math.nan
        sweep(own, pivots)
        for i in range(m):
            reach[i], condition[i] = 0.0, 0.0 if energy > least else math.inf
        for j in range(d):
            for i in range(m):
                inflation = -own[j, j, i] * squares[j, i]
                reach[i] += own[j, d, i] * squares[j, i] * own[j, d, i]
                condition[i] += inflation if inflation > 0 else math.inf
        size, unit = math.sqrt(energy), gamma[p]
        for i in range(m):
            r, t = math.sqrt(d * reach[i]), d * unit * condition[i]
            bound = unit * (r * (2 * size + r) + t * energy) * (1 + 4 * t) + TIE / 2 * energy
            values[p, i], errors[p, i] = -own[d, d, i], bound if t < _TRUSTED else math.inf


@kernel
def settled_ranks(values: Floats2, errors: Floats2, q: int) -> IntArray:
    """Zero where the bounds leave a rank open; with q, only where they leave its side open."""
    ranks, m = np.empty(len(values), np.int64), values.shape[1]
    for p in range(len(values)):
        lowest, highest = 1, m
        for i in range(m):
            gap, slack = values[p, i] - values[p, 0], errors[p, i] + errors[p, 0]
            lowest += gap < -slack
            highest -= gap > slack
        settled = highest <= m - q or lowest > m - q if q else lowest == highest
        ranks[p] = lowest if settled else 0
    return ranks
