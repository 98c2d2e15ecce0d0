"""What SPS and the search need to know of a model of a record."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sps_core.arrays import FloatArray, probability, real_number
from sps_core.ellipsoid import Ellipsoid, chi_square_quantile, f_quantile
from sps_core.regions import Domain, Place, Seen
from sps_core.tolerances import SINGULAR


class Model(ABC):
    """A record, with a model of it. It knows nothing of signs, ranks or searches.

    A subclass sets `n`, and defines `parameter_names`, `estimate`, `errors` and `gradients`.
    """

    n: int  #: the number of prediction errors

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
        psi = self.gradients(estimate, self.residuals[None])[0]
        factor = np.linalg.qr(np.vstack([psi, np.zeros((self.d, self.d))])).R
        factor *= np.where(factor.diagonal() < 0, -1.0, 1.0)[:, None]
        regular = (factor.diagonal() > SINGULAR * np.linalg.norm(psi, axis=0)).all()
        inverse = np.linalg.inv(factor) if regular else np.full(factor.shape, np.nan)
        return Ellipsoid(estimate, factor, inverse, level, names=tuple(self.parameter_names))


def checked_model(data: object) -> Model:
    if not isinstance(data, Model):
        raise TypeError(f"data must be an ArxData or another Model, not {type(data).__name__}")
    return data
