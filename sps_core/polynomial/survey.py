"""Points all over Θ_c at which a region may have pieces.

The reference sum holds what the gradients of A and B explain of the errors. So for any filters, a
member has its A and B within about one confidence radius of the profile's: the region lies in a
tube. Along that tube, the *score* n ‖S_0‖² / σ̂² costs a small share of a rank, and members have low
ones. It is zero at every stationary point of the cost, and it has other hollows at the edge of Θ_c.

Filters are given by angles, whose sines are their reflection coefficients.
"""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.polynomial.predictor import Records
from sps_core.kernels.polynomial.sweeps import sweep
from sps_core.lattice import ordered_lattice
from sps_core.polynomial.profile import Profile, symmetric
from sps_core.regions.general.scatter import spokes

_HOLLOWS, _SCREENED = 0.45, 0.4  # shares of the points; the rest are taken whatever their scores
_LOW = 3.0  # times μ, for a score
_CANDIDATES = 2  # for each point
_STEPS = 12
_LONGEST_STEP, _WIDEST = 0.4, 0.3  # radians
_NUDGE = 1e-5


class Survey:
    """`mu` is the level of χ² that a member's score has at most, in the limit."""

    def __init__(
        self, records: Records, max_pole: float, mu: float, rng: np.random.Generator
    ) -> None:
        self._profile, self._mu, self._rng = Profile(records), mu, rng
        self._modulus = max_pole * (1 - 1e-9) if max_pole < math.inf else 1.0
        self._count = len(self._profile.filters)

    def points(self, count: int) -> FloatArray:
        """About so many θ, (count, d). Those whose A is unstable are not left out."""
        with np.errstate(all="ignore"):
            angles = self._even(_CANDIDATES * count)
            scores = np.square(self._residuals(angles)).sum(axis=0)
            order = np.argsort(scores)
            low = order[: max(np.count_nonzero(scores < _LOW * self._mu), count // 20)]
            screened = self._rng.permutation(low)[: int(_SCREENED * count)]
            # Half of the descents start from low scores, and half anywhere.
            each = max(2, count // (8 * (self._count + 1) * 2))
            starts = np.hstack([angles[:, self._rng.permutation(low)[:each]], self._even(each)])
            around = self._around(*self._hollows(starts), int(_HOLLOWS * count))
            others = self._even(int((1 - _HOLLOWS - _SCREENED) * count) + 1)
            theta = self._in_tube(np.hstack([around, angles[:, screened], others]))
        return np.asarray(theta[np.isfinite(theta).all(axis=1)])

    def _even(self, count: int) -> FloatArray:
        cube = (ordered_lattice(count, self._count) + self._rng.random(self._count)) % 1
        return np.asarray(np.pi * (cube.T - 0.5))

    def _fitted(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        owners = np.zeros(angles.shape[1], np.int64)
        return self._profile.fitted(np.sin(angles), self._modulus, owners)

    def _residuals(self, angles: FloatArray) -> FloatArray:
        """(filters, points), whose squares add up to the score."""
        profile, result = self._profile, np.empty(angles.shape)
        moments = profile.moments(self._fitted(angles)[0], np.zeros(angles.shape[1], np.int64))
        sweep(moments, profile.affine)
        variance = moments[-1, -1] / profile.n
        for i, j in enumerate(profile.filters):
            result[i] = moments[j, -1] / np.sqrt(moments[j, j] * variance)
            sweep(moments, profile.filters[i : i + 1])
        return np.nan_to_num(result, nan=1e3, posinf=1e3, neginf=-1e3)

    def _hollows(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The distinct low minima of the score that these lead to, and its curvature at each."""
        k, residuals = self._count, self._residuals(angles)
        reach = np.full(angles.shape[1], _LONGEST_STEP)
        for _ in range(_STEPS):
            nudged = (angles[:, None] + _NUDGE * np.eye(k)[:, :, None]).reshape(k, -1)
            slopes = (self._residuals(nudged).reshape(k, k, -1) - residuals[:, None]) / _NUDGE
            curvature = np.einsum("ijp,ikp->pjk", slopes, slopes)
            downhill = -np.einsum("ijp,ip->pj", slopes, residuals)
            damping = np.linalg.norm(downhill, axis=1) / reach
            damping = damping / 30 + 1e-9 * (1 + np.trace(curvature, axis1=1, axis2=2))
            step = np.linalg.solve(
                curvature + damping[:, None, None] * np.eye(k), downhill[..., None]
            )
            step = step[..., 0].T / np.maximum(1, np.linalg.norm(step, axis=(1, 2)) / reach)
            there = self._residuals(angles + step)
            better = np.square(there).sum(axis=0) < np.square(residuals).sum(axis=0)
            angles, residuals = angles + better * step, np.where(better, there, residuals)
            length = np.linalg.norm(step, axis=0) + 1e-12
            reach = np.where(better, np.minimum(2 * reach, _LONGEST_STEP), length / 3)
        scores = np.square(residuals).sum(axis=0)
        order = np.argsort(scores)[: max(1, np.count_nonzero(scores < _LOW * self._mu))]
        cells = np.round(np.arcsin(np.sin(angles[:, order])) / 0.03)
        distinct = order[np.unique(cells, axis=1, return_index=True)[1]]
        return angles[:, distinct], curvature[distinct]

    def _around(self, hollows: FloatArray, curvature: FloatArray, count: int) -> FloatArray:
        """Half of the points are shared out evenly, and half by the volume that a hollow may hold."""
        widths = _root(curvature / self._mu + np.eye(self._count) / _WIDEST**2, -0.5)
        stretch = np.abs(np.cos(hollows)) + np.linalg.norm(widths, axis=2).T / 2
        volumes = np.abs(np.linalg.det(widths) * np.linalg.det(self._tube(hollows)[1]))
        scores = np.square(self._residuals(hollows)).sum(axis=0)
        volumes = np.nan_to_num(volumes * stretch.prod(axis=0) * np.exp(-scores / 2)) + 1e-300
        ends = np.cumsum(volumes / volumes.sum() + 1 / len(volumes))
        which = np.searchsorted(ends[:-1], np.arange(0.5, count) * 2 / count)
        return np.asarray(hollows[:, which] + (widths[which] @ self._ball(count, self._count)).T[0])

    def _tube(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The profile's θ, and the axes of the ellipsoids of A and B around them."""
        (theta, moments), affine = self._fitted(angles), self._profile.affine
        inverse = -symmetric(moments)[affine][:, affine] * moments[-1, -1]
        return theta, _root(np.nan_to_num(inverse.T) * self._mu / self._profile.n, 0.5)

    def _in_tube(self, angles: FloatArray) -> FloatArray:
        (theta, axes), affine = self._tube(angles), self._profile.affine
        if len(affine):
            theta[affine] += (axes @ self._ball(len(axes), len(affine))).T[0]
        return self._profile.original(theta, np.zeros(theta.shape[1], np.int64))

    def _ball(self, count: int, d: int) -> FloatArray:
        """(count, d, 1): mostly well within the unit ball, and some far beyond it."""
        shares, directions = spokes(self._rng, count, d)
        radii = np.interp(shares, [0, 0.85, 1], [0, 1.1, 3])
        return self._rng.permutation(radii[:, None] * directions)[:, :, None]


def _root(matrices: FloatArray, power: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.maximum(values, 1e-300)[:, None] ** power)
