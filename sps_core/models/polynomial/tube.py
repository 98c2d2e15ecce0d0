"""Coordinates in which the far pieces of a region are plump, although in θ they are bent ribbons.

The reference sum holds what the gradients of A and B explain of the errors. So for any filters, a
member has its A and B within about one confidence radius of the profile's: the region lies in a
tube. A point's coordinates are its offset from the tube's middle, in those radii, and then angles
whose sines are the filters' reflection coefficients. The angles stretch the edge of Θ_c.
"""

import math

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.geometry.stability import reflections
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.profile import Profile, symmetric
from sps_core.models.polynomial.survey import Survey, matrix_power
from sps_core.regions import Chart


class Tube(Chart):
    """`mu` is the level of χ² that the ellipsoid has."""

    def __init__(self, records: Records, max_pole: float, mu: float) -> None:
        self.profile, self.mu = Profile(records), mu
        self.modulus = max_pole * (1 - 1e-12) if max_pole < math.inf else 1.0
        self._width = len(self.profile.affine)

    def survey(self, rng: np.random.Generator, count: int) -> FloatArray:
        return Survey(self, rng).points(count)

    def points(self, coordinates: FloatArray) -> FloatArray:
        offsets, angles = np.split(coordinates.T, [self._width])
        with np.errstate(all="ignore"):
            theta, axes = self._section(angles)
            theta[self.profile.affine] += (axes @ offsets.T[:, :, None]).T[0]
            theta[:, (np.abs(angles) > np.pi / 2).any(axis=0)] = np.nan
            return self.profile.original(theta, np.zeros(len(coordinates), np.int64))

    def coordinates(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        own, affine = self.profile.own(theta, np.zeros(len(theta), np.int64)), self.profile.affine
        with np.errstate(all="ignore"):
            places = self.profile.structure.places("cdf")
            angles = np.arcsin(np.concatenate([reflections(own[p], self.modulus) for p in places]))
            middle, axes = self._section(angles)
            sizes = np.abs(np.linalg.det(axes))
            regular = np.where((sizes > 0)[:, None, None], axes, np.eye(self._width))
            offsets = np.linalg.solve(regular, (own - middle)[affine].T[:, :, None])[:, :, 0]
            volumes = sizes * self._stretch(angles) * self.profile.unit_volume
        return np.hstack([offsets, angles.T]), volumes

    def fitted(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        owners = np.zeros(angles.shape[1], np.int64)
        return self.profile.fitted(np.sin(angles), self.modulus, owners)

    def cross_sections(self, angles: FloatArray) -> FloatArray:
        return np.asarray(np.abs(np.linalg.det(self._section(angles)[1])))

    def _section(self, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The tube's middle, (d, points), and the axes of its cross-section there."""
        (theta, moments), affine = self.fitted(angles), self.profile.affine
        inverse = -symmetric(moments)[affine][:, affine] * moments[-1, -1]
        inverse = np.nan_to_num(inverse.T * self.mu / self.profile.n, posinf=0.0, neginf=0.0)
        return theta, matrix_power(inverse, 0.5)

    def _stretch(self, angles: FloatArray) -> FloatArray:
        """The determinant of the map from the angles to the filters' coefficients."""
        places = self.profile.structure.places("cdf")
        order = np.concatenate([np.arange(1, 1 + p.stop - p.start) for p in places])[:, None]
        k = np.sin(angles)
        levinson = (1 + k) ** (order // 2) * (1 - k) ** ((order - 1) // 2)
        return np.asarray(np.prod(levinson * np.cos(angles) * self.modulus**order, axis=0))
