"""Points all over Θ_c at which a region may have pieces.

Along the `tube`, the *score* n ‖S_0‖² / σ̂² costs a small share of a rank, and members have low
ones. It is zero at every stationary point of the cost, and it has other hollows at the edge of
Θ_c. Angles are (filters, points).
"""

from typing import Protocol

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.geometry.lattice import ordered_lattice
from sps_core.models.polynomial.kernels.sweeps import sweep
from sps_core.models.polynomial.profile import Profile
from sps_core.regions.general.scatter import spokes

_HOLLOWS, _SCREENED = 0.45, 0.4  # shares of the points; the rest are taken whatever their scores
_LOW = 3.0  # times μ, for a score
_CANDIDATES = 2  # for each point
_STEPS = 12
_LONGEST_STEP, _WIDEST = 0.4, 0.3  # radians
_NUDGE = 1e-5


class AlongAngles(Protocol):
    """What a survey needs of the tube."""

    profile: Profile
    mu: float

    def fitted(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `Profile.fitted`."""

    def cross_sections(self, angles: FloatArray) -> FloatArray:
        """Their volumes."""


class Survey:
    def __init__(self, tube: AlongAngles, rng: np.random.Generator) -> None:
        self._tube, self._profile, self._mu, self._rng = tube, tube.profile, tube.mu, rng
        self._count = len(self._profile.filters)

    def points(self, count: int) -> FloatArray:
        """About so many, in the tube's coordinates. Those whose A is unstable are not left out."""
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
        angles = np.arcsin(np.sin(np.hstack([around, angles[:, screened], others])))
        width = len(self._profile.affine)
        return np.hstack([self._ball(angles.shape[1], max(1, width))[:, :width, 0], angles.T])

    def _even(self, count: int) -> FloatArray:
        cube = (ordered_lattice(count, self._count) + self._rng.random(self._count)) % 1
        return np.asarray(np.pi * (cube.T - 0.5))

    def _residuals(self, angles: FloatArray) -> FloatArray:
        """(filters, points), whose squares add up to the score."""
        profile, result = self._profile, np.empty(angles.shape)
        moments = profile.moments(self._tube.fitted(angles)[0], np.zeros(angles.shape[1], np.int64))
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
        """Half of the points are shared out evenly, and half by a hollow's likely volume."""
        widths = matrix_power(curvature / self._mu + np.eye(self._count) / _WIDEST**2, -0.5)
        stretch = np.abs(np.cos(hollows)) + np.linalg.norm(widths, axis=2).T / 2
        volumes = np.linalg.det(widths) * self._tube.cross_sections(hollows)
        scores = np.square(self._residuals(hollows)).sum(axis=0)
        volumes = np.nan_to_num(volumes * stretch.prod(axis=0) * np.exp(-scores / 2)) + 1e-300
        ends = np.cumsum(volumes / volumes.sum() + 1 / len(volumes))
        which = np.searchsorted(ends[:-1], np.arange(0.5, count) * 2 / count)
        return np.asarray(hollows[:, which] + (widths[which] @ self._ball(count, self._count)).T[0])

    def _ball(self, count: int, d: int) -> FloatArray:
        """(count, d, 1): mostly well within the unit ball, and some far beyond it."""
        shares, directions = spokes(self._rng, count, d)
        radii = np.interp(shares, [0, 0.85, 1], [0, 1.1, 3])
        return self._rng.permutation(radii[:, None] * directions)[:, :, None]


def matrix_power(matrices: FloatArray, power: float) -> FloatArray:
    """Of symmetric ones, (count, k, k)."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.maximum(values, 1e-300)[:, None] ** power @ vectors.mT)
