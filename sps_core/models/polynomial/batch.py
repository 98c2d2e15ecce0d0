"""Many records at once, of a model beyond ARX."""

from functools import cached_property

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.geometry.tolerances import SINGULAR, rounding_level
from sps_core.models.linear.batch import LinearBatch
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.estimation import Estimates, estimates
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.ranking import Ranker
from sps_core.models.record import BatchDraws


class PolynomialBatch(LinearBatch):
    @cached_property
    def records(self) -> Records:
        return Records.of(self.structure, self.y, self.u)

    @cached_property
    def _estimates(self) -> Estimates:
        return estimates(self.records)

    def _model(self, r: int) -> PolynomialData:
        return PolynomialData(self.y[r], self.u[r], *self.structure[:-1])

    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        return Ranker(self.records, draws).ranks(theta[None])[:, 0]

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        return wald_of_each(self.records, self._estimates.theta, theta, robust=False)

    def converged(self) -> BoolArray:
        return self._estimates.converged


def wald_of_each(records: Records, fits: FloatArray, theta: FloatArray, robust: bool) -> FloatArray:
    """`wald.wald` for all these records at once, whose estimates are `fits`."""
    n, d = records.n, len(theta)
    if n <= d:
        return np.full(len(fits), np.nan)
    with np.errstate(all="ignore"):
        signals = records._replace(offsets=0 * records.offsets).signals(fits, np.arange(len(fits)))
        sizes = np.abs(signals).max(axis=2)
        defined = sizes[:, -1] > 8 * rounding_level(d) * np.abs(records.y).max(axis=1)
        signals = np.nan_to_num(signals / sizes[:, :, None])
        psi, residuals = signals[:, :-1].mT, signals[:, -1]
        step = ((theta - fits) * sizes[:, :-1] / sizes[:, -1:])[:, :, None]
        # The covariance is R⁻¹ W R⁻¹, where W sums ψ ψ' times σ̂² or each squared residual.
        variance = np.sum(residuals**2, axis=1, keepdims=True) / (n - d)
        weights = residuals if robust else np.sqrt(variance)
        factor: FloatArray = np.linalg.qr(psi * weights[:, :, None], "r")  # type: ignore[assignment]
        pivots = np.abs(factor.diagonal(axis1=1, axis2=2))
        defined &= (pivots > SINGULAR * np.linalg.norm(factor, axis=1)).all(axis=1)
        factor = np.where(defined[:, None, None], factor, np.eye(d))
        z = np.linalg.solve(factor.mT, psi.mT @ (psi @ step))
        return np.where(defined, np.square(z).sum(axis=(1, 2)), np.nan)
