"""The record's own Wald statistics, n (θ - θ̂)' C⁻¹ (θ - θ̂) for an estimated covariance C."""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats2, Out2, kernel
from sps_core.compiler.vectors import dot, remove, scale_into
from sps_core.geometry.tolerances import SINGULAR
from sps_core.models.model import Model, noise_shape


def wald(data: Model, theta: FloatArray, robust: bool) -> FloatArray:
    """With σ̂² R_n⁻¹, or if `robust` with HC0. NaN where that covariance is singular."""
    deviation = data.deviation
    if data.singular or not deviation > 0:
        return np.full(len(theta), np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = data.whitened(theta) / deviation
    offsets[np.isnan(offsets)] = np.inf
    return _lengths(_scores(data) if robust else np.empty((0, 0)), offsets)


def _scores(data: Model) -> FloatArray:
    """ψ times the residuals, (d, n), in the coordinates of `whitened` and over σ̂."""
    shape = noise_shape(data)
    basis, residuals = data.orthonormal[: -len(shape)], data.orthonormal[-len(shape) :]
    if len(shape) > 1:
        residuals = np.asarray(np.linalg.solve(shape, residuals), np.float64)
    return np.ascontiguousarray(basis * (residuals / data.deviation)[:, None]).reshape(data.d, -1)


@kernel
def _lengths(weighted: Out2, offsets: Floats2) -> FloatArray:
    """Squared, in the metric that the scores give, if they are given."""
    z = offsets.copy()
    for j in range(len(weighted)):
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
