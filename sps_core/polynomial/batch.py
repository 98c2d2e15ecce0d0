"""Many records at once, as `sps_core.batches` describes."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sps_core.arrays import BoolArray, ByteArray, FloatArray, IntArray
from sps_core.kernels.polynomial.predictor import Records
from sps_core.polynomial import indicator
from sps_core.polynomial.estimation import Estimates, estimates
from sps_core.structure import Structure
from sps_core.tolerances import SINGULAR, rounding_level


class PolynomialBatch:
    def __init__(
        self,
        structure: Structure,
        y: FloatArray,
        u: FloatArray,
        warm_up: int = 0,
        spans: Sequence[slice] = (),
    ) -> None:
        self._records, self._each = Records.of(structure, y, u, warm_up, spans), np.arange(len(y))

    def ranks(
        self, signs: ByteArray, m: int, theta: FloatArray, permutation: Callable[[int], IntArray]
    ) -> IntArray:
        points = np.tile(theta, (len(signs), 1))
        return indicator.ranks(self._records, signs, m, 0, points, self._each, permutation)

    @cached_property
    def _estimates(self) -> Estimates:
        return estimates(self._records)

    def converged(self) -> BoolArray:
        return self._estimates.converged

    def ellipsoid_statistics(self, theta: FloatArray, *, robust: bool = False) -> FloatArray:
        """If `robust`, with the HC0 covariance in place of σ̂² R_n⁻¹."""
        records, fits = self._records, self._estimates.theta
        n, d = records.n, len(theta)
        if n <= d:
            return np.full(len(fits), np.nan)
        with np.errstate(all="ignore"):
            signals = records._replace(offsets=0 * records.offsets).signals(fits, self._each)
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
