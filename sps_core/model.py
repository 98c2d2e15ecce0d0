"""What SPS and the search need to know of a model of a record."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from sps_core.arrays import FloatArray, probability, real_number
from sps_core.ellipsoid import Ellipsoid, chi_square_quantile, f_quantile
from sps_core.regions import Chart, Domain, Place, Seen
from sps_core.stability import checked_max_pole
from sps_core.tolerances import SINGULAR


class Model(ABC):
    """A record, with a model of it. It knows nothing of signs, ranks or searches.

    A subclass sets `n`, and defines `parameter_names`, `estimate`, `errors` and `gradients`.
    """

    n: int  #: the number of prediction errors
    max_pole: ClassVar[float] = math.inf  #: of a region that is not given one

    @property
    @abstractmethod
    def parameter_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def estimate(self) -> FloatArray:
        """θ̂, which minimises the sum of the squared prediction errors."""

    @abstractmethod
    def errors(self, theta: FloatArray) -> FloatArray:
        """The prediction errors at one θ, (n,)."""

    @abstractmethod
    def gradients(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        """ψ = -∂e/∂θ of the copies that the model θ makes from these errors.

        From (copies, n) to (copies, n, d). The record's own errors give the record's own ψ.
        """

    def domain(self, max_pole: float) -> Domain | None:
        """Θ_c, as a function from θ (points, d) to whether each lies in it; None for all θ."""
        return None

    def places(self, seen: Seen, ellipsoid: Ellipsoid, max_pole: float) -> Iterator[Place]:
        """Where stray pieces of a region tend to lie, with `ellipsoid` as the unit ball."""
        return iter(())

    def chart(self, max_pole: float, mu: float) -> Chart | None:
        """For a model whose regions have far pieces as a rule, at the level `mu` of χ²."""
        return None

    @property
    def converged(self) -> bool:
        """Whether the estimate is a stationary point of the squared errors."""
        return True

    @cached_property
    def d(self) -> int:
        return len(self.parameter_names)

    @property
    def residuals(self) -> FloatArray:
        return self.errors(self.estimate)

    @property
    def noise_variance(self) -> float:
        """σ̂², with n - d degrees of freedom; NaN when there are none."""
        return float(np.sum(self.residuals**2)) / (self.n - self.d) if self.n > self.d else math.nan

    @property
    def deviation(self) -> float:
        """σ̂"""
        return math.sqrt(self.noise_variance)

    @cached_property
    def singular(self) -> bool:
        """Whether R_n is singular, so that the data cannot identify the model."""
        return bool(np.isnan(self._factors[1]).any())

    def whitened(self, theta: FloatArray) -> FloatArray:
        """θ - θ̂, (points, d), in coordinates in which n R_n is the identity."""
        return np.asarray((theta - self.estimate) @ self._factors[0].T)

    @cached_property
    def orthonormal(self) -> FloatArray:
        """The record's own ψ at θ̂ in those coordinates, (d, n), and then the residuals."""
        return np.vstack([self._factors[1].T @ self._own_gradients().T, self.residuals])

    def ellipsoid(
        self, confidence: float = 0.95, variance: float | None = None, margin: float = 0.0
    ) -> Ellipsoid:
        """The asymptotic ellipsoid of level μ σ² + `margin`; σ² is `variance`, or else σ̂²."""
        mu = chi_square_quantile(probability("confidence", confidence), self.d)
        if variance is not None and real_number("variance", variance) < 0:
            raise ValueError(f"variance must not be negative, but is {variance}")
        level = mu * (self.noise_variance if variance is None else variance)
        level += real_number("margin", margin)
        if level < 0:
            raise ValueError(f"margin = {margin} leaves the ellipsoid a negative level")
        return self._ellipsoid(level)

    def f_ellipsoid(self, confidence: float = 0.95) -> Ellipsoid:
        """The ellipsoid of level d F(d, n - d) σ̂², which allows for the error of σ̂²."""
        quantile = f_quantile(probability("confidence", confidence), self.d, self.n)
        return self._ellipsoid(quantile * self.noise_variance)

    def _ellipsoid(self, level: float) -> Ellipsoid:
        estimate = np.asarray(self.estimate, np.float64)
        return Ellipsoid(estimate, *self._factors, level, names=tuple(self.parameter_names))

    def _own_gradients(self) -> FloatArray:
        estimate = np.asarray(self.estimate, np.float64)
        return np.asarray(self.gradients(estimate, self.residuals[None])[0])

    @cached_property
    def _factors(self) -> tuple[FloatArray, FloatArray]:
        """The ellipsoid's F and F⁻¹."""
        psi = self._own_gradients()
        factor = np.linalg.qr(np.vstack([psi, np.zeros((self.d, self.d))])).R
        factor *= np.where(factor.diagonal() < 0, -1.0, 1.0)[:, None]
        regular = (factor.diagonal() > SINGULAR * np.hypot.reduce(np.abs(factor), axis=0)).all()
        return factor, np.linalg.inv(factor) if regular else np.full(factor.shape, np.nan)

    def pole_limit(self, max_pole: object) -> float:
        """The checked modulus of Θ_c, which is the model's own for None."""
        return checked_max_pole(self.max_pole if max_pole is None else max_pole)


def checked_model(data: object) -> Model:
    if not isinstance(data, Model):
        raise TypeError(
            f"data must be an ArxData, a PolynomialData or another Model, not {type(data).__name__}"
        )
    return data
