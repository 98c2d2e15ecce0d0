"""The whitened record, in which θ = θ̂ + axes z and the reference statistic is |z|²."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.arx.data import ArxData
from sps_core.kernels.compiler.jit import Floats1, Floats2, Floats3, helper, kernel
from sps_core.proofs.conditions import blur

#: The share of |ε| that a ceiling is raised by, at the least, for rounding and for ties.
SLACK = 1e-5

_THINNEST = 1e-6
_BATCH = 2**17  # floats


class Geometry:
    def __init__(self, data: ArxData, signs: ByteArray, max_pole: float) -> None:
        self.data, self.na, self.d, self.n = data, data.na, data.d, data.n
        self.freedom, self.max_pole, self._signs = data.n - data.d, max_pole, signs
        self.deviation, self.blur = data.deviation, blur(data)
        self.slack = max(SLACK, 10 * self.blur)  #: more than `SLACK` only beside large offsets
        self.axes = self.deviation * data.ellipsoid().inverse
        self.to_a = np.ascontiguousarray(self.axes[: self.na, : self.na])
        #: (d + 1, n): N̂ / σ̂ = (1, z) @ channels
        self.channels = np.vstack([data.orthonormal[-1] / self.deviation, -data.orthonormal[:-1]])
        self.lengths = np.hypot.reduce(np.abs(self.axes), axis=1)
        unit = self.axes / self.lengths[:, None]
        self.directions = np.concatenate([-unit, unit])  #: of the lower bounds, then of the upper

    def a(self, z_a: FloatArray) -> FloatArray:
        return np.asarray(self.data.estimate[: self.na] + z_a @ self.to_a.T)

    def z_a(self, a: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.solve(self.to_a, (a - self.data.estimate[: self.na]).T).T)

    @cached_property
    def corners(self) -> FloatArray:
        """The a's of the simplex that is the convex hull of Θ_c: all poles at ±`max_pole`."""
        na = self.na  # a simplex that is thinner than the rounding of a could be lost, so widen it
        radius = max(self.max_pole * (1 + 1e-9), _THINNEST ** (1 / na))
        return np.array([np.poly([radius] * j + [-radius] * (na - j))[1:] for j in range(na + 1)])

    @cached_property
    def walls(self) -> FloatArray:
        """Rows (v, c) with |v| = 1, such that v · z_a + c ≥ 0 throughout Θ_c."""
        if not self.na:
            return np.empty((0, 1))
        shares = np.linalg.inv(np.column_stack([self.corners, np.ones(self.na + 1)])).T
        normals = shares[:, :-1] @ self.to_a
        levels = shares[:, :-1] @ self.data.estimate[: self.na] + shares[:, -1] + 1e-12
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        return np.asarray(np.column_stack([normals, levels]) / lengths)

    def signs(self, copies: IntArray, signals: int) -> Iterator[FloatArray]:
        """The α of these copies, (count, n), in batches with room for so many signals each."""
        size = max(1, _BATCH // (signals * self.n))
        for start in range(0, len(copies), size):
            own = copies[start : start + size]
            yield 1.0 - 2.0 * (self._signs.T[own >> 3] >> (own & 7).astype(np.uint8)[:, None] & 1)

    def gains(self, a: FloatArray) -> tuple[FloatArray, float]:
        """Bounds over the record on the gain of Δ / A for each unit step in z_a, and of 1 / A."""
        return _gains(a, self.to_a, self.n)


@helper
def recur(x: FloatArray, a: FloatArray, backwards: bool) -> None:
    """Apply 1 / A from rest to each row, in place; or its transpose, which runs backwards."""
    n, step = x.shape[1], -1 if backwards else 1
    for done in range(1, n):
        t = n - 1 - done if backwards else done
        for j in range(min(done, len(a)) - 1, -1, -1):
            now, earlier, factor = np.uint64(t), np.uint64(t - step * (j + 1)), a[j]
            for row in range(len(x)):
                x[row, now] -= factor * x[row, earlier]


@helper
def add_lags(target: FloatArray, x: FloatArray, weights: FloatArray, backwards: bool) -> None:
    """Add Σ_j weights[j] · (x delayed by j + 1) to each row; or advanced, for the transpose."""
    n = x.shape[1]
    for row in range(len(x)):
        for j in range(min(len(weights), n)):
            lag, weight = j + 1, weights[j]
            out = target[row, : n - lag] if backwards else target[row, lag:]
            source = x[row, lag:] if backwards else x[row, : n - lag]
            for t in range(n - lag):
                out[t] += weight * source[t]


@kernel
def _gains(a: Floats1, to_a: Floats2, n: int) -> tuple[FloatArray, float]:
    """The ℓ1 norms of impulse responses; infinite where those overflow."""
    impulse, kappas = np.zeros((1, n)), np.zeros(len(a) + 1)
    impulse[0, 0] = 1.0
    recur(impulse, a, False)
    for t in range(n):
        kappas[len(a)] += abs(impulse[0, t])
        for i in range(len(a)):
            response = 0.0
            for j in range(min(t, len(a))):
                response += to_a[j, i] * impulse[0, t - 1 - j]
            kappas[i] += abs(response)
    for i in range(len(kappas)):
        kappas[i] = kappas[i] if kappas[i] < math.inf else math.inf
    return kappas[: len(a)], kappas[len(a)]


@kernel
def filtered_lags(x: Floats3, a: Floats1, weights: Floats2, backwards: bool) -> FloatArray:
    """For each stack of rows, `add_lags` of their `recur` with each row of `weights` in turn."""
    stacks, rows, n = x.shape
    result = np.zeros((stacks, len(weights) * rows, n))
    for stack in range(stacks):
        own = x[stack].copy()
        recur(own, a, backwards)
        for i in range(len(weights)):
            add_lags(result[stack, i * rows : (i + 1) * rows], own, weights[i], backwards)
    return result
