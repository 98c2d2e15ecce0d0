"""A record of an ARX system, and its least-squares fit."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import BoolArray, FloatArray
from sps_core.arx import arms, places
from sps_core.ellipsoid import Ellipsoid
from sps_core.kernels.design import Design, prepare
from sps_core.linear import LinearData
from sps_core.regions import Place, Seen
from sps_core.structure import Structure
from sps_core.tolerances import FAINT, NEARLY_SINGULAR


class ArxData(LinearData):
    """Output `y` and input `u` of y[t] + a1 y[t-1] + … = b1 u[t-nk] + … + c + noise[t].

    `u` has the shape (T,) or (T, inputs), or is None when `nb` is 0. The delay `nk` may be a list,
    with one for each input. Several experiments go through `pooled`. The first
    max(na, nk + nb - 1) samples are initial conditions, and `n` counts the rest. θ holds the a's,
    then `nb` b's for each input, then the intercept c if there is one. Signals with labels, as from
    pandas, must have the same index, which rises in even steps.
    """

    def __init__(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        na: int = 1,
        nb: int = 1,
        nk: int | Sequence[int] = 1,
        intercept: bool = False,
    ) -> None:
        super().__init__(y, u, Structure._make([na, nb, 0, 0, 0, nk, intercept, 0]))
        self.design = prepare(self.structure, self.y[None], self.u[None], self.experiments)

    def __repr__(self) -> str:
        orders = f"na={self.na}, nb={self.nb}, nk={self.nk}, intercept={self.intercept}"
        return f"ArxData(n={self.n}, {orders})"

    @property
    def regressors(self) -> FloatArray:
        """φ_t for t = 1 … n, (n, d)."""
        return self.design.columns[0, :-1].T

    @property
    def outputs(self) -> FloatArray:
        """Y_t for t = 1 … n."""
        return np.asarray(self.design.columns[0, -1])

    @cached_property
    def singular(self) -> bool:
        """Whether R_n is singular, so that the data cannot identify the model."""
        return not all(self.design.factor[0].diagonal().tolist()[:-1])

    @property
    def nearly_singular(self) -> bool:
        """Whether some regressor is, to six digits, a combination of the others."""
        count = self.d - self.intercept  # the intercept's row holds the offsets, which are harmless
        if self.singular or count < 2:
            return self.singular
        factor = self.design.factor[0, :count, :count]
        sines = (abs(column[j]) / math.hypot(*column) for j, column in enumerate(factor.T.tolist()))
        if math.prod(sines) > 2 * NEARLY_SINGULAR:  # no singular value is under half of this
            return False
        unit = factor / np.hypot.reduce(np.abs(factor), axis=0)
        return bool(np.linalg.svd(unit, compute_uv=False)[-1] < NEARLY_SINGULAR)

    @property
    def nearly_exact(self) -> bool:
        """Whether the residuals are so faint beside the output that rounding shapes the region."""
        output = self.design.factor[0, :, -1].tolist()
        if self.intercept:
            del output[self.d - 1]
        return bool(abs(output[-1]) < FAINT * math.hypot(*output))

    @cached_property
    def estimate(self) -> FloatArray:
        """The least-squares estimate θ̂; one of many where R_n is singular."""
        factor, target = self.design.factor[0, :-1, :-1], self.design.factor[0, :-1, -1]
        if not self.singular:
            return np.asarray(self._inverse @ target)
        norms = np.hypot.reduce(np.abs(factor), axis=0)
        norms[norms == 0] = 1.0
        return np.asarray(np.linalg.lstsq(factor / norms, target)[0] / norms)

    @property
    def deviation(self) -> float:
        """σ̂, which can be had where its square would overflow."""
        return float(self.design.deviation[0])

    @property
    def noise_variance(self) -> float:
        """σ̂², with n - d degrees of freedom; NaN when there are none."""
        return self.deviation * self.deviation

    def errors(self, theta: FloatArray) -> FloatArray:
        return np.asarray(self.outputs - self.regressors @ theta)

    def gradients(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        """The regressors of the copies, whose outputs deviate by (`errors` - N̂) / A."""
        from scipy.signal import lfilter  # slow to import

        change = errors - self.errors(theta)
        phi = np.repeat(self.regressors[None], len(errors), axis=0)
        for own in self.stretches:
            deviation = lfilter([1.0], [1.0, *theta[: self.na]], change[:, own])
            for lag in range(1, self.na + 1):
                phi[:, own][:, lag:, lag - 1] -= deviation[:, :-lag]
        return phi

    def whitened(self, theta: FloatArray) -> FloatArray:
        factor = self.design.factor[0]
        return np.asarray(theta @ factor[:-1, :-1].T - factor[:-1, -1])

    def places(self, seen: Seen, ellipsoid: Ellipsoid, max_pole: float) -> Iterator[Place]:
        return places.places(self, seen, ellipsoid, max_pole, arms.single_sample_directions(self))

    @cached_property
    def leverage(self) -> float:
        """The greatest of any sample. R_n must be regular."""
        return arms.leverage(self.design.basis, self.design.inverse, self.design.scale[0], self.na)

    @cached_property
    def orthonormal(self) -> FloatArray:
        """The regressors times the ellipsoid's `inverse`, (d, n), and then the residuals.

        They come from `Design.basis`, so offsets cost no digits. R_n must be regular.
        """
        na, basis, scale = self.na, self.design.basis[0], self.design.scale[0]
        rows = basis.copy()
        rows[:na] = (self._inverse[:na, :na].T / scale) @ basis[:na]
        rows[-1] = (basis[-1] - self.estimate[:na] @ basis[:na]) / scale
        return np.asarray(rows)

    def _ellipsoid(self, level: float) -> Ellipsoid:
        factor = self.design.factor[0, :-1, :-1]
        names = tuple(self.parameter_names)
        return Ellipsoid(
            self.estimate, factor, self._inverse, level, self.na, names, (), self.structure
        )

    @property
    def _inverse(self) -> FloatArray:
        return np.full((self.d, self.d), np.nan) if self.singular else self.design.inverse[0]


def is_regular(design: Design) -> BoolArray:
    """Whether each record's R_n is invertible."""
    return np.asarray(design.factor.diagonal(axis1=1, axis2=2)[:, :-1].all(axis=1))
