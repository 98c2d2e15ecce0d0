"""The whitened record, in which θ = θ̂ + axes z and the reference statistic is |z|²."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import Floats1, Floats2, Floats3, kernel
from sps_core.models.arx.data import ArxData
from sps_core.proofs.conditions import blur

_LANES = 16
_THINNEST = 1e-6
_BATCH = 2**18  # floats
_ROUNDNESS = 0.05  # over ν, for each |z_a|², so that harmless axes do not set the norms
_MOST_GAIN = 1000.0  # of a damped A0


class Filters(NamedTuple):
    """G = A / A0 - 1 = Σ u_k G_k, where u = `to_u` (z_a - `origin`). Its size g is |u|."""

    a: FloatArray  #: of A0
    origin: FloatArray  #: the z_a of A0
    to_u: FloatArray
    steps: FloatArray  #: (na, na): the a's of A - A0, for a unit of each u_k

    def apply(self, signals: FloatArray, *, transposed: bool = False) -> FloatArray:
        """Each G_k, or its transpose: from (copies, count, n) to (copies, na, count, n)."""
        own, steps = np.ascontiguousarray(signals), np.ascontiguousarray(self.steps)
        result = filtered_lags(own, self.a, steps, transposed)
        return result.reshape(len(own), len(steps), *own.shape[1:])

    def responses(self, n: int) -> FloatArray:
        """Of each G_k to an impulse, (na, n)."""
        return self.apply(np.eye(1, n)[None])[0, :, 0]

    def greatest_gain(self, n: int) -> float:
        """Of G over n samples, where g ≤ 1. Its matrix is a part of a circulant twice as large."""
        spectra = np.fft.rfft(self.responses(n), 2 ** (2 * n - 1).bit_length())
        return float(np.sqrt((np.abs(spectra) ** 2).sum(axis=0).max()))

    def sizes(self, boxes: FloatArray) -> FloatArray:
        """A ceiling on g over each of these boxes in z."""
        own = boxes[:, :, : len(self.a)]
        middle, half = own.mean(axis=1) - self.origin, (own[:, 1] - own[:, 0]) / 2
        u = np.abs(middle @ self.to_u.T) + half @ np.abs(self.to_u.T)
        return np.asarray(np.sqrt(np.vecdot(u, u)))

    def size(self, boxes: FloatArray) -> float:
        return float(self.sizes(boxes).max())


class Geometry:
    def __init__(self, data: ArxData, signs: ByteArray, max_pole: float) -> None:
        self.data, self.na, self.d, self.n = data, data.na, data.d, data.n
        self.freedom, self.max_pole, self._signs = data.n - data.d, max_pole, signs
        self.deviation, self.blur = data.deviation, blur(data)
        self.axes = self.deviation * data.ellipsoid().inverse
        #: (d + 1, n): N̂ / σ̂ = (1, z) @ channels
        self.channels = np.vstack([data.orthonormal[-1] / self.deviation, -data.orthonormal[:-1]])
        self.squares = float(self.channels[0] @ self.channels[0])  #: ν, as computed
        self.to_a = np.ascontiguousarray(self.axes[: self.na, : self.na])
        self.turn = self._principal_axes()  #: z = whitened @ turn
        self.axes, self.channels[1:] = self.axes @ self.turn, self.turn.T @ self.channels[1:]
        self.to_a = np.ascontiguousarray(self.axes[: self.na, : self.na])
        self.lengths = np.hypot.reduce(np.abs(self.axes), axis=1)
        unit = self.axes / self.lengths[:, None]
        self.directions = np.concatenate([-unit, unit])  #: of the lower bounds, then of the upper

    def _principal_axes(self) -> FloatArray:
        """Within z_a, so that the size of G grows along few of them."""
        na, turn = self.na, np.eye(self.d)
        responses = self.along_z(self.damped(self.data.estimate[:na], 0.995)).responses(self.n)
        turn[:na, :na] = np.linalg.eigh(responses @ responses.T).eigenvectors
        return turn

    def along_z(self, a: FloatArray) -> Filters:
        """Around this A0, with a G_k for each axis of z_a."""
        return Filters(a, self.z_a(a), np.eye(self.na), self.to_a.T)

    def filters(self, a: FloatArray) -> Filters:
        """Around this A0. Any size would do; this one is a little over the impulse response's."""
        responses = (plain := self.along_z(a)).responses(self.n)
        gram = responses @ responses.T
        ridge = _ROUNDNESS / self.freedom + 1e-12 * np.trace(gram)
        root = np.linalg.cholesky(gram + ridge * np.eye(self.na))
        return plain._replace(
            to_u=root.T, steps=np.asarray(np.linalg.solve(root, plain.steps), float)
        )

    def kappas(self, a: FloatArray) -> FloatArray:
        """The ℓ1 norm of each of their impulse responses, which bounds its gain over the record."""
        return np.asarray(np.abs(self.along_z(a).responses(self.n)).sum(axis=1))

    def damped(self, a: FloatArray, radius: float) -> FloatArray:
        """With its poles drawn in to `radius` or further."""
        largest, powers = np.abs(np.roots([1.0, *a])).max(initial=0.0), np.arange(1, len(a) + 1)
        while True:
            damped = a * min(1.0, radius / max(largest, 1e-300)) ** powers
            if self.gain(damped) <= _MOST_GAIN:
                return damped
            radius = min(radius, largest) ** 2 * 0.999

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

    def gain(self, a: FloatArray) -> float:
        """A bound over the record on the gain of A times that of 1 / A; inf where it overflows."""
        response = filtered_lags(np.eye(1, self.n + 1)[None], a, np.ones((1, 1)), False)
        with np.errstate(over="ignore"):
            total = float(np.abs(response).sum() * (1 + np.abs(a).sum()))
        return total if total < math.inf else math.inf


def along(signals: FloatArray, basis: FloatArray) -> FloatArray:
    """Their parts in the span of these orthonormal rows, in one product for all copies."""
    rows = signals.reshape(-1, signals.shape[-1])
    return np.asarray((rows @ basis.T).dot(basis)).reshape(signals.shape)


@kernel
def filtered_lags(x: Floats3, a: Floats1, weights: Floats2, backwards: bool) -> FloatArray:
    """Apply Σ_j weights[i, j] z^-(j+1) / A from rest to each row of each stack, for each i in turn.

    The transpose runs `backwards`. Several rows go through 1 / A together, which vectorises.
    """
    (stacks, rows, n), na, lags = x.shape, len(a), weights.shape[1]
    result = np.zeros((stacks, len(weights) * rows, n))
    together, own = np.zeros((na + n, _LANES)), np.zeros(n + 2 * lags)
    for first in range(0, stacks * rows, _LANES):
        count = min(_LANES, stacks * rows - first)
        for lane in range(count):
            signal = x[(first + lane) // rows, (first + lane) % rows]
            for t in range(n):
                together[na + t, lane] = signal[np.uint64(n - 1 - t if backwards else t)]
        for t in range(n):
            for j in range(na):
                now, earlier, factor = np.uint64(na + t), np.uint64(t + j), a[na - 1 - j]
                for lane in range(_LANES):
                    together[now, lane] -= factor * together[earlier, lane]
        for lane in range(count):
            for t in range(n):
                own[np.uint64(lags + (n - 1 - t if backwards else t))] = together[na + t, lane]
            for i in range(len(weights)):
                out = result[(first + lane) // rows, i * rows + (first + lane) % rows]
                for j in range(lags):
                    source, weight = (
                        own[lags + j + 1 if backwards else lags - j - 1 :],
                        weights[i, j],
                    )
                    for t in range(n):
                        out[t] += weight * source[t]
    return result
