"""The rank one copy at a time, by orthogonalisation: right for any input.

    ε_i = α_i ∘ N̂,    A(z⁻¹) D_i = ε_i - N̂ from rest,    Z_i = n ‖S_i‖² = ‖P_i ε_i‖²

Copy i has the output Y + D_i, and P_i projects on its regressors: the lags of that output, and the
exogenous ones. Ranks compare the shares Z_i / ‖N̂‖², which lie in [0, 1] and tie within `TIE`.

    basis, norms  (d + 1, n), (d + 1,)  one record's, from `Design`
    starts        (experiments + 1,)    the first error of each
    bridges       (experiments, na²)    which carry D_i into each, as in `sps_core.gaps`
    signs         (n, bytes)            α, packed
    a             (na,)                 A = 1 + a_1 z⁻¹ + …
    errors        (n,)                  N̂(θ)
    permutation   (m,)                  breaks ties
"""

import math

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.gaps import bridges
from sps_core.kernels.compiler.jit import (
    Bytes2,
    Floats1,
    Floats2,
    Ints1,
    Out1,
    helper,
    kernel,
    short_loops,
)
from sps_core.kernels.compiler.vectors import absolute_sum, dot, remove, scale_into, unit_scale
from sps_core.kernels.design import Design, prediction_errors
from sps_core.tolerances import SINGULAR, TIE

_EXPLODED = 1e100


def statistics(design: Design, signs: ByteArray, m: int, theta: FloatArray) -> FloatArray:
    """‖S_i(θ)‖² of one record at one point."""
    errors = prediction_errors(design, theta[None])[0]
    found, size = shares(design, signs, m, theta[: design.na], errors)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(found > 0, found * np.square(size / design.scale[0]) / design.n, 0.0)


def rank(design: Design, signs: ByteArray, permutation: IntArray, theta: FloatArray) -> int:
    errors = prediction_errors(design, theta[None])[0]
    found, _ = shares(design, signs, len(permutation), theta[: design.na], errors)
    return int(rank_of_reference(found[None], permutation, TIE)[0])


@kernel
def rank_of_reference(values: Floats2, permutation: Ints1, tie: float) -> IntArray:
    """Position of each row's first value in the paper's strict order, 1 for the smallest.

    NaN never counts as larger, so a θ whose sums overflow comes last.
    """
    ranks = np.empty(len(values), np.int64)
    for row in range(len(values)):
        ranks[row] = len(permutation)
        for i in range(1, len(permutation)):
            gap = values[row, i] - values[row, 0]
            ranks[row] -= permutation[i] > permutation[0] if abs(gap) <= tie else gap > 0
    return ranks


def shares(
    design: Design, signs: ByteArray, m: int, a: FloatArray, errors: FloatArray
) -> tuple[FloatArray, float]:
    """The share of ‖N̂‖² that each copy's regressors explain of α N̂, and ‖N̂‖."""
    experiments = design.starts, bridges(a[None], design.pauses)[0]
    return _project(design.basis[0], design.norms[0], *experiments, signs, m, a, errors)


@helper
def regenerate(
    a: Floats1, errors: Floats1, flipped: Floats1, starts: Ints1, bridges: Floats2, out: Out1
) -> float:
    """Solve A(θ) D = (α - 1) N̂, from rest in each experiment into which no bridge leads.

    `out` takes each one's D after its na earlier values, times the result.
    """
    short_loops()
    na, common = len(a), 0.0  # units are kept as powers of two, since they may underflow
    rest, start, unit, power = 0, 0, 1.0, 0.0  # of the D that has been running since `out[rest]`
    for e in range(len(starts) - 1):
        first, count = starts[e], starts[e + 1] - starts[e]
        place = first + na * (e + 1)
        goes_on = e + 1 < len(bridges) and absolute_sum(bridges[e + 1]) != 0
        for t in range(count if goes_on else count - 1):  # no regressor holds the very last value
            value = unit * (flipped[first + t] - errors[first + t])
            for j in range(na):
                value -= a[j] * out[place + t - 1 - j]
            out[place + t] = value
            if abs(value) > _EXPLODED:
                factor = unit_scale(abs(value))
                unit, power = unit * factor, power + math.log2(factor)
                scale_into(out[start : place + t + 1], factor, out[start : place + t + 1])
                while out[start] == 0:  # what has underflowed need not be visited again
                    start += 1
        end = place + count
        if goes_on:
            for i in range(na):
                value = 0.0
                for j in range(na):
                    value += bridges[e + 1, i * na + j] * out[end - 1 - j]
                out[end + na - 1 - i] = value
            continue
        if power != common:  # the smaller unit serves all
            larger = out[rest:end] if power > common else out[:rest]
            scale_into(larger, 2.0 ** -abs(power - common), larger)
            common = min(common, power)
        rest, start, unit, power = end, end, 1.0, 0.0
    return float(2.0**common)


@kernel
def _project(
    basis: Floats2,
    norms: Floats1,
    starts: Ints1,
    bridges: Floats2,
    signs: Bytes2,
    m: int,
    a: Floats1,
    errors: Floats1,
) -> tuple[FloatArray, float]:
    na, d, n = len(a), len(basis) - 1, len(errors)
    shares, flipped = np.zeros(m), np.empty(n)
    deviation, lags = np.zeros(na * len(starts) + n), np.empty((na, n))
    error_scale = unit_scale(absolute_sum(errors))
    scale_into(flipped, error_scale, errors)
    size = math.sqrt(dot(flipped, flipped)) / error_scale
    for i in range(m if size != 0 else 0):
        for t in range(n):
            flipped[t] = errors[t] * (1 - 2 * (np.int64(signs[t, i >> 3]) >> (i & 7) & 1))
        unit = regenerate(a, errors, flipped, starts, bridges, deviation) if na else 1.0
        scale_into(flipped, 1 / size, flipped)
        for j in range(na):
            lag = lags[j]
            for e in range(len(starts) - 1):
                shifted = deviation[na * (e + 1) - 1 - j :]
                for t in range(starts[e], starts[e + 1]):
                    lag[t] = unit * basis[j, t] - shifted[t]
            whole = math.sqrt(dot(lag, lag) + (unit * norms[j]) ** 2)
            for _ in range(2):
                for x in range(na, d):
                    remove(lag, basis[x])
                for earlier in range(j):
                    remove(lag, lags[earlier])
            length = math.sqrt(dot(lag, lag))
            scale_into(lag, 1 / length if length > SINGULAR * whole else 0.0, lag)
            shares[i] += dot(lag, flipped) ** 2
        for x in range(na, d):
            shares[i] += dot(basis[x], flipped) ** 2
        if not (math.isfinite(shares[i]) and math.isfinite(size)):
            # θ is so large that N̂ itself overflows: it must come last, not compare its way in.
            shares[:] = 0.0
            shares[0] = 1.0
            return shares, math.inf
    return shares, size
