"""Without poles, the points at which one copy keeps up with the reference form an ellipsoid."""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.proofs.geometry import SLACK, Geometry

_SQUARED_SLACK = SLACK / 100  # of |ε|²; nothing here is filtered, or conditioned worse than Q
_LEAST_CURVATURE = 1e-6


def reaches(geometry: Geometry, copies: IntArray) -> FloatArray:
    """For each copy, ceilings on |z| and along each of `Geometry.directions`, (copies, 2d + 1)."""
    channels, d = geometry.channels, geometry.d
    slack = max(_SQUARED_SLACK, 10 * geometry.blur)
    sums = np.concatenate(
        [(alpha[:, None] * channels[1:]) @ channels.T for alpha in geometry.signs(copies, d)]
    )
    # With K = U diag(k) U' and x = U' z, the set is Σ curvature (x - centre)² ≤ level.
    k, u = np.linalg.eigh(sums[:, :, 1:])
    f = np.einsum("rji,rj->ri", u, sums[:, :, 0])
    curvature = 1 - k * k - slack
    bounded = curvature.min(axis=1) > _LEAST_CURVATURE
    curvature[~bounded] = 1.0
    centre = k * f / curvature
    level = np.sum(f * f + curvature * centre**2, axis=1) + slack * geometry.freedom
    along = geometry.directions @ u
    half = np.sqrt(level[:, None] * np.sum(along**2 / curvature[:, None], axis=2))
    linear = np.einsum("rvi,ri->rv", along, centre) + half
    result = np.column_stack([_farthest(curvature, centre, level), linear])
    return np.where(bounded[:, None], result, np.inf)


def _farthest(curvature: FloatArray, centre: FloatArray, level: FloatArray) -> FloatArray:
    """The trust-region problem's dual: a ceiling for any multiplier, and exact at the best."""

    def dual(excess: FloatArray) -> tuple[FloatArray, FloatArray]:
        multiplier = (1 + np.exp(excess)) / curvature.min(axis=1)
        scaled = multiplier[:, None] * curvature
        value = multiplier * level + np.sum(scaled * centre**2 / (scaled - 1), axis=1)
        return value, level - np.sum(curvature * (centre / (scaled - 1)) ** 2, axis=1)

    excess = np.zeros(len(level))
    for halving in range(20):
        excess -= np.sign(dual(excess)[1]) * 7 * 0.5**halving
    return np.sqrt(dual(excess)[0])
