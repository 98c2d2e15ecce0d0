"""What SPS and the search need to know of a model of a record."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from sps_core.arguments.checks import probability, real_number
from sps_core.arrays import FloatArray, kron
from sps_core.geometry.spans import orthonormalise
from sps_core.geometry.stability import checked_max_pole
from sps_core.geometry.tolerances import SINGULAR
from sps_core.regions import Chart, Domain, Place, Seen
from sps_core.regions.ellipsoid import Ellipsoid, chi_square_quantile, f_quantile


class Model(ABC):
    """A record, with a model of it. It knows nothing of signs, ranks or searches.

    This is the base of `ArxData`, `PolynomialData`, `StateSpaceData` and your own. A subclass
    sets `n`, and defines `parameter_names`, `estimate`, `errors` and `gradients`. It may also
    define `rebuild`, `domain`, `places` and `chart`.

    Attributes
    ----------
    n : int
        The number of prediction errors.
    max_pole : float
        The modulus of Θ_c for a region that is not given one. It belongs to the class, and is
        infinite unless a subclass sets it.

    Examples
    --------
    This model is y[t] = level + noise[t].

    >>> import numpy as np
    >>> from sps_core import SPS, Model
    >>> class Level(Model):
    ...     parameter_names = ["level"]
    ...
    ...     def __init__(self, y):
    ...         self.y, self.n = y, len(y)
    ...
    ...     @property
    ...     def estimate(self):
    ...         return self.y.mean(keepdims=True)
    ...
    ...     def errors(self, theta):
    ...         return self.y - theta[0]
    ...
    ...     def gradients(self, theta, errors):
    ...         return np.ones((*errors.shape, 1))
    >>> y = 3 + np.random.default_rng(0).normal(size=100)
    >>> print(SPS(Level(y), rng=0).contains([[3.0], [4.0]]))
    [ True False]
    """

    n: int
    max_pole: ClassVar[float] = math.inf
    #: With several, an error is a vector, θ has a row for each, and all rows share their ψ.
    _outputs = 1
    _most_searched: ClassVar[float] = math.inf  #: parameters of a region

    @property
    @abstractmethod
    def parameter_names(self) -> list[str]:
        """The names of the d parameters, in their order in θ."""

    @property
    @abstractmethod
    def estimate(self) -> FloatArray:
        """θ̂, which minimises the sum of the squared prediction errors."""

    @abstractmethod
    def errors(self, theta: FloatArray) -> FloatArray:
        """Compute the prediction errors, which at `θ*` are the noise.

        Parameters
        ----------
        theta : ndarray, shape (d,)
            One parameter vector. It is not checked.

        Returns
        -------
        ndarray, shape (n,)
            The errors.
        """

    @abstractmethod
    def gradients(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        """Compute ψ = -∂e/∂θ of the copies that the model θ makes from these errors.

        Parameters
        ----------
        theta : ndarray, shape (d,)
            One parameter vector. It is not checked.
        errors : ndarray, shape (copies, n)
            The errors from which each copy's output is rebuilt.

        Returns
        -------
        ndarray, shape (copies, n, d)
            ψ along each copy's output. The record's own errors give the record's own ψ.
        """

    def rebuild(self, theta: FloatArray, errors: FloatArray) -> "Model":
        """Make the copy of the record that the model θ gives with other errors.

        The copy keeps the recorded input. Only methods that fit each copy anew need it.

        Parameters
        ----------
        theta : ndarray, shape (d,)
            One parameter vector. It is not checked.
        errors : ndarray, shape (n,)
            The prediction errors that the copy is to have at θ.

        Returns
        -------
        Model
            The same model of that copy.

        Raises
        ------
        TypeError
            If the class does not define it.
        """
        raise TypeError(
            f"this method fits each copy anew, so {type(self).__name__} must define "
            "rebuild(theta, errors)"
        )

    def domain(self, max_pole: float) -> Domain | None:
        """Give Θ_c, the set of models at which a region is cut.

        Parameters
        ----------
        max_pole : float
            The modulus of Θ_c, which may be infinite.

        Returns
        -------
        callable or None
            A function from θ (points, d) to whether each lies in Θ_c, or None for all θ.
        """
        return None

    def places(self, seen: Seen, ellipsoid: Ellipsoid, max_pole: float) -> Iterator[Place]:
        """Tell the search where stray pieces of a region tend to lie. By default it has no hint.

        Parameters
        ----------
        seen : Seen
            What the search has found so far.
        ellipsoid : Ellipsoid
            The unit ball of the coordinates in which `seen` and the places are given.
        max_pole : float
            The modulus of Θ_c.

        Returns
        -------
        iterator of Place
            Sets of points to test.
        """
        return iter(())

    def chart(self, max_pole: float, mu: float) -> Chart | None:
        """Give the search coordinates for far pieces, if the model's regions have them as a rule.

        Parameters
        ----------
        max_pole : float
            The modulus of Θ_c.
        mu : float
            The quantile of χ² at the region's confidence.

        Returns
        -------
        Chart or None
            The coordinates in which to seek and measure those pieces, by default None.
        """
        return None

    @property
    def converged(self) -> bool:
        """Whether the estimate is a stationary point of the squared errors."""
        return True

    @cached_property
    def d(self) -> int:
        """The number of parameters."""
        return len(self.parameter_names)

    @property
    def residuals(self) -> FloatArray:
        """The prediction errors at the estimate, of shape (n,)."""
        return self.errors(self.estimate)

    @property
    def noise_variance(self) -> float:
        """σ̂², with n - d degrees of freedom; NaN when there are none.

        Of several outputs, it is the geometric mean of the eigenvalues of their covariance. That
        is NaN too where the noise spares some directions, but not all.
        """
        if (freedom := self.n - self.d // self._outputs) <= 0:
            return math.nan
        if self._outputs == 1 or not self.residuals.any():
            return float(np.sum(self.residuals**2)) / freedom
        return self._noise[0] ** 2 / freedom or math.nan

    @cached_property
    def _noise(self) -> tuple[float, FloatArray]:
        """The residuals' E' E as size² V V', with an upper triangular V of determinant 1."""
        (lower,), _ = orthonormalise(np.array([self.residuals.T[::-1]], order="C"))
        size = float(np.prod(lower.diagonal() ** (1 / self._outputs)))
        return size, lower[::-1, ::-1] / size if size else np.eye(self._outputs)

    @property
    def deviation(self) -> float:
        """σ̂, the square root of `noise_variance`."""
        return math.sqrt(self.noise_variance)

    @cached_property
    def singular(self) -> bool:
        """Whether R_n is singular, so that the data cannot identify the model."""
        return bool(np.isnan(self._triangle[1]).any())

    def whitened(self, theta: FloatArray) -> FloatArray:
        """Express θ - θ̂ in coordinates in which n R_n is the identity.

        Parameters
        ----------
        theta : ndarray, shape (points, d)
            Parameter vectors. They are not checked.

        Returns
        -------
        ndarray, shape (points, d)
            Vectors whose squared length is n (θ - θ̂)' R_n (θ - θ̂).
        """
        return np.asarray((theta - self.estimate) @ self._factors[0].T)

    @cached_property
    def orthonormal(self) -> FloatArray:
        """The record's own ψ at θ̂ in the coordinates of `whitened`, (d, n), then the residuals."""
        return np.vstack([self._triangle[1].T @ self._own_gradients().T, self.residuals.T])

    def ellipsoid(
        self, confidence: float = 0.95, variance: float | None = None, margin: float = 0.0
    ) -> Ellipsoid:
        """Give the ellipsoid of asymptotic theory, n (θ - θ̂)' R_n (θ - θ̂) ≤ μ σ² + `margin`.

        Parameters
        ----------
        confidence : float, default 0.95
            Strictly between 0 and 1. μ is this quantile of χ² with d degrees of freedom.
        variance : float, optional
            σ², if it is known. By default it is the estimate `noise_variance`.
        margin : float, default 0
            It is added to the level, as ε is in the paper's Theorem 3.

        Returns
        -------
        Ellipsoid
            It is centred on the estimate, and has its confidence only as n grows.

        Raises
        ------
        ValueError
            If `confidence` is out of range, or the variance or the level is negative.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> ellipsoid = ArxData(y, u).ellipsoid(0.95, variance=0.04)
        >>> print(round(ellipsoid.level, 2), ellipsoid.contains([[-0.7, 1.0], [-0.5, 1.0]]))
        0.24 [ True False]
        """
        mu = chi_square_quantile(probability("confidence", confidence), self.d)
        if variance is not None and real_number("variance", variance) < 0:
            raise ValueError(f"variance must not be negative, but is {variance}")
        level = mu * (self.noise_variance if variance is None else variance)
        level += real_number("margin", margin)
        if level < 0:
            raise ValueError(f"margin = {margin} leaves the ellipsoid a negative level")
        return self._ellipsoid(level)

    def f_ellipsoid(self, confidence: float = 0.95) -> Ellipsoid:
        """Give the ellipsoid of level d F(d, n - d) σ̂², which allows for the error of σ̂².

        Parameters
        ----------
        confidence : float, default 0.95
            The quantile of the F distribution, strictly between 0 and 1.

        Returns
        -------
        Ellipsoid
            It is somewhat larger than that of `ellipsoid`, and for several outputs the same. Its
            level is NaN if n ≤ d.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> data = ArxData(y, u)
        >>> print(round(data.f_ellipsoid().volume / data.ellipsoid().volume, 2))
        1.02
        """
        quantile = f_quantile(probability("confidence", confidence), self.d, self.n, self._outputs)
        return self._ellipsoid(quantile * self.noise_variance)

    def _ellipsoid(self, level: float) -> Ellipsoid:
        estimate, names = np.asarray(self.estimate, np.float64), tuple(self.parameter_names)
        return Ellipsoid(estimate, *self._factors, level, names=names, _domain=self.domain)

    def _own_gradients(self) -> FloatArray:
        estimate = np.asarray(self.estimate, np.float64)
        return np.asarray(self.gradients(estimate, self.residuals[None])[0])

    @cached_property
    def _factors(self) -> tuple[FloatArray, FloatArray]:
        """The ellipsoid's F and F⁻¹. Several outputs are weighed by their residuals' covariance."""
        (factor, inverse), shape = self._triangle, noise_shape(self)
        if len(shape) == 1:
            return factor, inverse
        return kron(np.linalg.inv(shape), factor), kron(shape, inverse)

    @cached_property
    def _triangle(self) -> tuple[FloatArray, FloatArray]:
        """F with F' F = Σ ψ ψ', and its inverse."""
        psi = self._own_gradients()
        factor = np.linalg.qr(np.vstack([psi, np.zeros((psi.shape[1],) * 2)])).R
        factor *= np.where(factor.diagonal() < 0, -1.0, 1.0)[:, None]
        regular = (factor.diagonal() > SINGULAR * np.hypot.reduce(np.abs(factor), axis=0)).all()
        return factor, np.linalg.inv(factor) if regular else np.full(factor.shape, np.nan)

    def pole_limit(self, max_pole: object) -> float:
        """Check the modulus of Θ_c.

        Parameters
        ----------
        max_pole : float or None
            A positive modulus, or None for the model's own `max_pole`.

        Returns
        -------
        float
            The modulus, which is infinite for no limit.
        """
        return checked_max_pole(self.max_pole if max_pole is None else max_pole)


def outputs_of(model: Model) -> int:
    return model._outputs


def noise_shape(model: Model) -> FloatArray:
    """The upper triangular V with which the residuals' covariance is σ̂² V V'."""
    return model._noise[1] if model._outputs > 1 else np.ones((1, 1))


def check_searchable(model: Model) -> None:
    if model.d > model._most_searched:
        raise ValueError(
            f"a region of {model.d} parameters is past the limit of {model._most_searched}; "
            "ranks and p-values need no region"
        )
