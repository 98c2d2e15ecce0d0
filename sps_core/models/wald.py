"""The record's own Wald statistics, n (θ - θ̂)' C⁻¹ (θ - θ̂) for an estimated covariance C."""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats2, kernel
from sps_core.compiler.vectors import dot, remove, scale_into
from sps_core.geometry.tolerances import SINGULAR
from sps_core.models.model import Model


def wald(data: Model, theta: FloatArray, robust: bool) -> FloatArray:
    """With σ̂² R_n⁻¹, or if `robust` with HC0. NaN where that covariance is singular."""
    deviation = data.deviation
    if data.singular or not deviation > 0:
        return np.full(len(theta), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = data.whitened(theta) / deviation
    offsets[np.isnan(offsets)] = np.inf
    return _lengths(data.orthonormal if robust else np.empty((0, 0)), deviation, offsets)


@kernel
def _lengths(orthonormal: Floats2, deviation: float, offsets: Floats2) -> FloatArray:
    """Squared, in the metric that the regressors times the residuals give, if they are given."""
    z, weighted = offsets.copy(), orthonormal[:-1].copy()
    for j in range(len(weighted)):
        for t in range(weighted.shape[1]):
            weighted[j, t] *= orthonormal[-1, t] / deviation
        for earlier in range(j):
            along = remove(weighted[j], weighted[earlier])
            for p in range(len(z)):
                z[p, j] -= along * z[p, earlier]
        length = math.sqrt(dot(weighted[j], weighted[j]))
        if not length > SINGULAR:  # one sample alone decides a direction, and has no residual
            return np.full(len(z), np.nan)
        scale_into(weighted[j], 1 / length, weighted[j])
        for p in range(len(z)):
            z[p, j] /= length
    result = np.empty(len(z))
    for p in range(len(z)):
        square = dot(z[p], z[p])
        result[p] = math.inf if math.isnan(square) else square
    return result
