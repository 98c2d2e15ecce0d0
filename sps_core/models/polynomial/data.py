"""A record of an ARMAX, output-error or Box–Jenkins system, and its prediction-error fit."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import FAINT, NEARLY_SINGULAR, rounding_level
from sps_core.models.linear.data import LinearData
from sps_core.models.polynomial.estimation import Estimates, estimates
from sps_core.models.polynomial.kernels.predictor import Records
from sps_core.models.polynomial.tube import Tube
from sps_core.regions import Chart
from sps_core.regions.ellipsoid import Ellipsoid

_ONLY = np.zeros(1, np.int64)


class PolynomialData(LinearData):
    """A record of an ARMAX, output-error or Box–Jenkins system, with its prediction-error fit.

    The model is::

        A y = (B / F) u + (C / D) e + c

    A, C, D and F start with 1, and B has `nb` coefficients from the lag `nk` on. Each input has its
    own B and F. θ holds the a's, b's, c's, d's and f's, and then the intercept c if there is one.

    As in `ArxData`, the first max(na, nk + nb - 1) samples are the initial conditions of A y and
    B u. The other filters start from rest after them, which the system's did not, so the confidence
    is approximate until a `warm_up` has let that start fade. It is exact for a record that is known
    to start `from_rest`. Several experiments go through `pooled`.

    Parameters
    ----------
    y, u : array_like
        The output and the inputs, as for `ArxData`.
    na, nb, nc, nd, nf : int, default 0
        The number of parameters in A, B, C, D and F. ARMAX has A, B and C, an output-error model
        has B and F, and Box–Jenkins has B, C, D and F.
    nk : int or sequence of int, default 1
        The delay, or one for each input.
    intercept : bool, default False
        Whether the model has the constant c.
    warm_up : int, default 0
        So many samples after the initial conditions only run the filters, which lets an unknown
        start fade. `n` counts the rest.
    from_rest : bool, default False
        Whether y, u and the noise were 0 before the first sample. The filters then run from that
        sample on, as the system's did.

    Attributes
    ----------
    y, u, n, na, nb, nc, nd, nf, nk, intercept, warm_up, from_rest
        As in `ArxData`.
    experiments, gaps, times, structure
        Likewise.
    max_pole : float
        0.999, the modulus of Θ_c for a region that is not given one.
    records : Records
        The signals, as the kernels take them.

    Raises
    ------
    ValueError, TypeError
        As for `ArxData`, and if there is an F without a B, or no sample outlasts the warm-up.

    Examples
    --------
    An output-error system has its noise on the output alone. Here (b1, f1) is (1, -0.7).

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import SPS, PolynomialData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([0, 1], [1, -0.7], u) + 0.2 * noise
    >>> data = PolynomialData(y, u, nb=1, nf=1, from_rest=True)
    >>> print(data.parameter_names, data.estimate.round(1))
    ['b1', 'f1'] [ 1.  -0.7]
    >>> print(SPS(data, rng=0).contains([[1.0, -0.7], [1.0, -0.5]]))
    [ True False]
    """

    max_pole = 0.999

    def __init__(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        na: int = 0,
        nb: int = 0,
        nc: int = 0,
        nd: int = 0,
        nf: int = 0,
        nk: int | Sequence[int] = 1,
        intercept: bool = False,
        warm_up: int = 0,
        *,
        from_rest: bool = False,
    ) -> None:
        orders = Structure._make([na, nb, nc, nd, nf, nk, intercept, 0])
        super().__init__(y, u, orders, warm_up, from_rest)
        if any(gap is not None for gap in self.gaps):
            raise ValueError(
                "only the copies of an ArxData run through gaps; leave out gaps, which makes the "
                "confidence approximate"
            )

    def _prepare(self) -> None:
        self.records = Records.of(
            self.structure, self.y[None], self.u[None], self.warm_up, self.experiments
        )

    def __repr__(self) -> str:
        keys = *self.structure._fields[:-1], "warm_up", *["from_rest"] * self.from_rest
        orders = ", ".join(f"{key}={getattr(self, key)}" for key in keys)
        return f"PolynomialData(n={self.n}, {orders})"

    @cached_property
    def _estimates(self) -> Estimates:
        return estimates(self.records)

    @property
    def estimate(self) -> FloatArray:
        """The θ̂ with the least squared errors, of those whose C and F have roots within 0.999."""
        return np.array(self._estimates.theta[0])

    @property
    def converged(self) -> bool:
        """Whether θ̂ is a stationary point, as the ellipsoids assume. SPS does not need that."""
        return bool(self._estimates.converged[0])

    @cached_property
    def _at_the_estimate(self) -> FloatArray:
        return self._signals(self.estimate)

    @cached_property
    def regressors(self) -> FloatArray:
        """The record's own ψ_t = -∂e/∂θ at the estimate, for t = 1 … n, (n, d)."""
        return self._at_the_estimate[:-1].T

    @property
    def residuals(self) -> FloatArray:
        """The prediction errors at the estimate, of shape (n,)."""
        return np.array(self._at_the_estimate[-1])

    @property
    def noise_variance(self) -> float:
        """σ̂², with n - d degrees of freedom; residuals at the output's rounding level are zero."""
        variance, level = super().noise_variance, 8 * rounding_level(self.d)
        return variance * float(self._largest_residual > level * np.abs(self.records.y).max())

    @property
    def nearly_singular(self) -> bool:
        """Whether some column of `regressors` is, to six digits, a combination of the others."""
        psi = self.records.signals(self.estimate[None], _ONLY)[0, :-1]  # without the offsets
        if self.singular or not (sizes := np.abs(psi).max(axis=1, keepdims=True)).all():
            return True
        unit = psi / sizes / np.linalg.norm(psi / sizes, axis=1, keepdims=True)
        return bool(np.linalg.svd(unit, compute_uv=False)[-1] < NEARLY_SINGULAR)

    @property
    def nearly_exact(self) -> bool:
        """Whether the residuals are so faint beside the output that rounding shapes the region."""
        output = self.records.y[0] - self.records.offsets[0, 0]
        return bool(self._largest_residual < FAINT * np.abs(output).max())

    @property
    def _largest_residual(self) -> float:
        return float(np.abs(self.residuals).max())

    def errors(self, theta: FloatArray) -> FloatArray:
        """Compute the prediction errors, by solving the model for e. See `Model.errors`."""
        return np.asarray(self._signals(theta)[-1])

    def _gradients_at(self, theta: FloatArray) -> FloatArray:
        return self._signals(theta)[:-1].T

    def chart(self, max_pole: float, mu: float) -> Chart | None:
        """Give a tube along the filters C, D and F, or None without them. See `Model.chart`."""
        return None if self.structure.is_arx else Tube(self.records, max_pole, mu)

    def _signals(self, theta: FloatArray) -> FloatArray:
        records = self.records._replace(offsets=0 * self.records.offsets)
        return np.asarray(records.signals(np.asarray(theta, np.float64)[None], _ONLY)[0])

    def _ellipsoid(self, level: float) -> Ellipsoid:
        filters = tuple(p for p in self.structure.places("cdf") if p.stop > p.start)
        return dataclasses.replace(
            super()._ellipsoid(level), na=self.na, filters=filters, structure=self.structure
        )
