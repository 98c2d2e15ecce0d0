"""A record of an ARX system, and its least-squares fit."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import FAINT, NEARLY_SINGULAR
from sps_core.models.arx import arms, places
from sps_core.models.arx.kernels.design import prepare
from sps_core.models.linear.data import LinearData
from sps_core.models.regression import Regression
from sps_core.regions import Place, Seen
from sps_core.regions.ellipsoid import Ellipsoid


class ArxData(LinearData, Regression):
    """A record of an ARX system, with its least-squares fit.

    The model is::

        y[t] + a1 y[t-1] + … = b1 u[t-nk] + … + c + noise[t]

    θ holds the a's, then `nb` b's for each input, then the intercept c if there is one. The first
    max(na, nk + nb - 1) samples are initial conditions, and `n` counts the rest. Several
    experiments go through `pooled`.

    Parameters
    ----------
    y : array_like, shape (T,)
        The output. Signals with labels, as from pandas, must have the same index, which rises
        in even steps.
    u : array_like, shape (T,) or (T, inputs), optional
        The inputs, on the time axis of `y`. It may be None when `nb` is 0, and is then ignored.
    na : int, default 1
        The number of a's.
    nb : int, default 1
        The number of b's for each input.
    nk : int or sequence of int, default 1
        The delay in samples, or a list with one for each input.
    intercept : bool, default False
        Whether the model has the constant c.
    from_rest : bool, default False
        Whether y and u were 0 before the first sample. Those zeros are then the initial conditions,
        and every sample gives a prediction error.

    Attributes
    ----------
    y : ndarray, shape (T,)
        A copy of the output. Pooled experiments stand one after another. From rest, each
        begins with the zeros that are its initial conditions.
    u : ndarray, shape (T, inputs)
        The same of the inputs.
    n : int
        The number of prediction errors.
    na, nb, nc, nd, nf, warm_up : int
        The orders and the warm-up, of which the last four are 0 for ARX.
    nk : int or tuple of int
        The delay, which is a tuple only if the inputs' delays differ.
    intercept : bool
        Whether θ ends with c.
    from_rest : bool
        As given.
    experiments : list of slice
        The samples of each experiment in `y` and `u`.
    gaps : list of int or None
        Between each experiment and the next, as `pooled` takes them.
    times : pandas.Index or None
        The labels of a single experiment's samples, if they came with any.
    structure : Structure
        The orders as one value, which knows the layout of θ.
    design : Design
        The regressors and their factorisation, as the kernels take them.

    Raises
    ------
    ValueError
        If the signals are not finite, do not match or end within the initial conditions, or if
        the model has no parameters or more than 32.
    TypeError
        If a signal does not hold real numbers, an order is not an integer, or a subclass overrides
        what the kernels work out for themselves, such as `errors` or `estimate`.

    Examples
    --------
    The system y[t] - 0.7 y[t-1] = u[t-1] + noise[t] has the parameters (-0.7, 1).

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> data = ArxData(y, u, na=1, nb=1)
    >>> print(data.n, data.parameter_names, data.estimate.round(2))
    199 ['a1', 'b1'] [-0.7   0.99]
    """

    _compiled = (
        *LinearData._compiled,
        *("regressors", "outputs", "estimate", "residuals", "deviation", "noise_variance"),
        *("singular", "whitened", "orthonormal"),
    )

    def __init__(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        na: int = 1,
        nb: int = 1,
        nk: int | Sequence[int] = 1,
        intercept: bool = False,
        *,
        from_rest: bool = False,
    ) -> None:
        orders = Structure._make([na, nb, 0, 0, 0, nk, intercept, 0])
        super().__init__(y, u, orders, from_rest=from_rest)

    def _prepare(self) -> None:
        self.design = prepare(
            self.structure, self.y[None], self.u[None], self.experiments, self.gaps
        )

    def __repr__(self) -> str:
        orders = f"na={self.na}, nb={self.nb}, nk={self.nk}, intercept={self.intercept}"
        return f"ArxData(n={self.n}, {orders}{', from_rest=True' * self.from_rest})"

    @property
    def regressors(self) -> FloatArray:
        """φ_t = (-y[t-1], …, u[t-nk], …) for t = 1 … n, with a last 1 for an intercept, (n, d)."""
        return self.design.columns[0, :-1].T

    @property
    def outputs(self) -> FloatArray:
        """Y_t for t = 1 … n, which is `y` without its initial conditions."""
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
        """Compute the prediction errors Y_t - φ_t' θ. See `Model.errors`."""
        return np.asarray(self.outputs - self.regressors @ theta)

    def _gradients_at(self, theta: FloatArray) -> FloatArray:
        return self.regressors

    def whitened(self, theta: FloatArray) -> FloatArray:
        factor = self.design.factor[0]
        return np.asarray(theta @ factor[:-1, :-1].T - factor[:-1, -1])

    def places(self, seen: Seen, ellipsoid: Ellipsoid, max_pole: float) -> Iterator[Place]:
        """Offer the far arms, slivers and islands of an ARX region. See `Model.places`."""
        directions = arms.single_sample_directions(self, self.leverage)
        return places.places(self, self.leverage, seen, ellipsoid, max_pole, directions)

    @cached_property
    def leverage(self) -> float:
        """The greatest leverage φ_t' (n R_n)⁻¹ φ_t of any sample. R_n must be regular."""
        design = self.design
        return arms.leverage(design.basis[0], design.inverse[0], design.scale[0], self.na)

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
