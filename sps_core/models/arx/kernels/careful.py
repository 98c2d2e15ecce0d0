"""The rank one copy at a time, by orthogonalisation: right for any input.

    ε_i = α_i ∘ N̂,    A(z⁻¹) D_i = ε_i - N̂ from rest,    Z_i = n ‖S_i‖² = ‖P_i ε_i‖²

Copy i has the output Y + D_i, and P_i projects on its regressors: the lags of that output, and the
exogenous ones. Ranks compare the shares Z_i / ‖N̂‖², which lie in [0, 1] and tie within `TIE`.

    basis, norms  (d + 1, n), (d + 1,)  one record's, from `Design`
    starts        (experiments + 1,)    the first error of each
    bridges       (experiments, na²)    which carry D_i into each, as in `models.linear.gaps`
    signs         (n, bytes)            α, packed
    a             (na,)                 A = 1 + a_1 z⁻¹ + …
    errors        (n,)                  N̂(θ)
    permutation   (m,)                  breaks ties
"""

import math

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import Bytes2, Floats1, Floats2, Ints1, kernel
from sps_core.compiler.vectors import absolute_sum, dot, remove, scale_into, unit_scale
from sps_core.geometry.tolerances import SINGULAR, TIE
from sps_core.models.arx.kernels.design import Design, prediction_errors
from sps_core.models.linear.gaps import bridges
from sps_core.models.linear.regeneration import regenerate
from sps_core.models.ranking import rank_of_reference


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


def shares(
    design: Design, signs: ByteArray, m: int, a: FloatArray, errors: FloatArray
) -> tuple[FloatArray, float]:
    """The share of ‖N̂‖² that each copy's regressors explain of α N̂, and ‖N̂‖."""
    experiments = design.starts, bridges(a[None], design.pauses)[0]
    return _project(design.basis[0], design.norms[0], *experiments, signs, m, a, errors)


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
