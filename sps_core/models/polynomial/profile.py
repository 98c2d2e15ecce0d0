"""The squared errors as a function of C, D and F alone.

The errors are affine in A, B and the intercept, so least squares gives those for any *filters* C, D
and F. A filter is given by its reflection coefficients: it has all its roots within a modulus just
where each of them lies in [-1, 1]. Points lie along the last axis of every array here.
"""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.kernels.sweeps import sweep


class Profile:
    """Its θ are those of the records without their offsets, and in units near 1."""

    def __init__(self, records: Records) -> None:
        self.structure, self.n, self._offsets = records.structure, records.n, records.offsets
        y, u = records.y - self._offsets[:, :1], records.u - self._offsets[:, 1:, None]
        self.y_unit, self._u_units = _unit(y), _unit(u)
        y, u = y / self.y_unit[:, None], u / self._u_units[:, :, None]
        self.records = records._replace(y=y, u=u, offsets=0 * self._offsets)
        self.moments = self.records.moments
        self.affine = np.array(self.structure.affine, np.int64)
        self.filters = np.array(self.structure.indices("cdf"), np.int64)

    def fitted(
        self, reflections: FloatArray, modulus: float, owners: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The best θ with these filters, (d, points), and its moments with A and B swept."""
        theta = np.zeros((self.structure.d, len(owners)))
        theta[self.filters] = reflections
        for place in self.structure.places("cdf"):
            theta[place] = coefficients(theta[place], modulus)
        sweep(moments := self.moments(theta, owners, affine=True), self.affine)
        theta[self.affine] = moments[self.affine, -1]
        return theta, moments

    def original(self, theta: FloatArray, owners: IntArray) -> FloatArray:
        """From its own θ, (d, points), to those of the records as they are, (points, d)."""
        structure, result, offsets = self.structure, theta.T.copy(), self._offsets[owners]
        constant = offsets[:, 0] * (1 + result[:, : structure.na].sum(axis=1))
        for i, place in enumerate(structure.places("b")):
            result[:, place] *= (self.y_unit / self._u_units[:, i])[owners, None]
            constant -= offsets[:, 1 + i] * result[:, place].sum(axis=1)
        if structure.intercept:
            result[:, -1] = result[:, -1] * self.y_unit[owners] + constant
        return np.asarray(result)

    def own(self, theta: FloatArray, owners: IntArray) -> FloatArray:
        """The way back."""
        structure, result, offsets = self.structure, theta.copy(), self._offsets[owners]
        constant = offsets[:, 0] * (1 + theta[:, : structure.na].sum(axis=1))
        for i, place in enumerate(structure.places("b")):
            result[:, place] /= (self.y_unit / self._u_units[:, i])[owners, None]
            constant -= offsets[:, 1 + i] * theta[:, place].sum(axis=1)
        if structure.intercept:
            result[:, -1] = (theta[:, -1] - constant) / self.y_unit[owners]
        return result.T

    @property
    def unit_volume(self) -> float:
        """Of its own θ, for a single record."""
        units = np.prod(self.y_unit[0] / self._u_units[0]) ** self.structure.nb
        return float(units * self.y_unit[0] ** self.structure.intercept)


def coefficients(reflections: FloatArray, modulus: float) -> FloatArray:
    """Of the filters with these reflection coefficients, by Levinson's recursion."""
    result = reflections.copy()
    for order in range(1, len(result)):
        result[:order] += reflections[order] * result[order - 1 :: -1]
    return np.asarray((result.T * modulus ** np.arange(1, len(result) + 1)).T)


def symmetric(upper: FloatArray) -> FloatArray:
    """Whole matrices from their upper triangles."""
    return np.where(np.tri(len(upper), dtype=np.bool_)[:, :, None], upper.swapaxes(0, 1), upper)


def _unit(signals: FloatArray) -> FloatArray:
    """A power of two, so that dividing by it rounds nothing."""
    return np.asarray(np.ldexp(0.5, np.frexp(np.abs(signals).max(axis=-1, initial=0.0))[1]))
