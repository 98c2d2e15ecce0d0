"""A record of an ARX system, and its least-squares fit."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import BoolArray, FloatArray, finite_array, whole_number
from sps_core.arx import arms, places
from sps_core.ellipsoid import Ellipsoid
from sps_core.kernels.design import Design, history, prepare
from sps_core.labels import check_same_times, times_of
from sps_core.model import Model
from sps_core.regions import Domain, Place, Seen
from sps_core.stability import poles_within
from sps_core.tolerances import FAINT, NEARLY_SINGULAR

MOST_PARAMETERS = 32


class ArxData(Model):
    """Output `y` and input `u` of y[t] + a1 y[t-1] + … = b1 u[t-nk] + … + c + noise[t].

    `u` has the shape (T,) or (T, inputs), or is None when `nb` is 0. The first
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
        nk: int = 1,
        intercept: bool = False,
    ) -> None:
        self.na = whole_number("na", na, 0)
        self.nb = whole_number("nb", nb, 0)
        self.nk = whole_number("nk", nk, 0)
        if not isinstance(intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {intercept!r}")
        self.intercept = bool(intercept)
        self.y = finite_array("y", y)
        if self.y.ndim == 2 and self.y.shape[1] == 1:
            self.y = self.y[:, 0]
        if self.y.ndim != 1:
            raise ValueError(f"y must be one signal of shape (T,), not {self.y.shape}")
        self.u = _inputs(u, self.nb, len(self.y))
        self.times = times_of("y", y)  #: the labels of the samples, if they came with any
        if self.nb:
            check_same_times("y", self.times, "u", times_of("u", u))

        self.d = self.na + self.nb * self.u.shape[1] + self.intercept
        if self.d == 0:
            raise ValueError("the model has no parameters; raise na or nb")
        if self.d > MOST_PARAMETERS:
            raise ValueError(f"the model has {self.d} parameters; the limit is {MOST_PARAMETERS}")
        initial = history(self.na, self.nb, self.nk)
        self.n = len(self.y) - initial
        if self.n < 1:
            raise ValueError(
                f"{len(self.y)} samples are too few: the first {initial} are initial conditions"
            )
        self.design = prepare(self.y[None], self.u[None], self.na, self.nb, self.nk, self.intercept)

    def __repr__(self) -> str:
        orders = f"na={self.na}, nb={self.nb}, nk={self.nk}, intercept={self.intercept}"
        return f"ArxData(n={self.n}, {orders})"

    @property
    def parameter_names(self) -> list[str]:
        return list(self._names)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        inputs = self.u.shape[1]
        suffixes = [f"_u{i + 1}" for i in range(inputs)] if inputs > 1 else [""]
        b = [f"b{j + 1}{suffix}" for suffix in suffixes for j in range(self.nb)]
        return (*(f"a{j + 1}" for j in range(self.na)), *b, *["c"] * self.intercept)

    @property
    def used_inputs(self) -> slice:
        """The samples of `u` that occur in some regressor."""
        stop = len(self.y) - self.nk
        return slice(stop - self.n - self.nb + 1, stop) if self.nb else slice(0, 0)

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

        deviation = lfilter([1.0], [1.0, *theta[: self.na]], errors - self.errors(theta))
        phi = np.repeat(self.regressors[None], len(errors), axis=0)
        for j in range(min(self.na, self.n)):
            phi[:, j + 1 :, j] -= deviation[:, : self.n - j - 1]
        return phi

    def domain(self, max_pole: float) -> Domain | None:
        if not self.na or max_pole == math.inf:
            return None
        return lambda theta: poles_within(np.ascontiguousarray(theta[:, : self.na]), max_pole)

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
        return Ellipsoid(self.estimate, factor, self._inverse, level, self.na, self._names)

    @property
    def _inverse(self) -> FloatArray:
        return np.full((self.d, self.d), np.nan) if self.singular else self.design.inverse[0]


def is_regular(design: Design) -> BoolArray:
    """Whether each record's R_n is invertible."""
    return np.asarray(design.factor.diagonal(axis1=1, axis2=2)[:, :-1].all(axis=1))


def _inputs(u: ArrayLike | None, nb: int, length: int) -> FloatArray:
    if nb == 0:
        return np.empty((length, 0))
    if u is None:
        raise ValueError(f"nb = {nb} needs an input u; use nb = 0 for a model without one")
    inputs = finite_array("u", u)
    if inputs.ndim not in (1, 2) or len(inputs) != length or 0 in inputs.shape[1:]:
        raise ValueError(
            f"u must have shape ({length},) or ({length}, inputs) to match y, not {inputs.shape}"
        )
    return inputs if inputs.ndim == 2 else inputs[:, None]
