"""Models whose errors are outputs - regressors @ θ, with a row of θ for each output."""

from abc import abstractmethod

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.models.model import Model, noise_shape


class Regression(Model):
    """The base of `ArxData` and `StateSpaceData`."""

    intercept: bool  #: the last regressor is 1

    @property
    @abstractmethod
    def regressors(self) -> FloatArray:
        """Φ, of shape (n, k)."""

    @property
    @abstractmethod
    def outputs(self) -> FloatArray:
        """What they predict, of shape (n,) or (n, outputs)."""


def factors(data: Regression) -> tuple[FloatArray, FloatArray]:
    """F with F' F = Φ' Φ, and its inverse."""
    own, shape = data.ellipsoid(), noise_shape(data)
    last = slice(-(data.d // len(shape)), None)
    return own.factor[last, last] * shape[-1, -1], own.inverse[last, last] / shape[-1, -1]


def moves(data: Regression, theta: FloatArray) -> FloatArray:
    """F times each row of θ - θ̂, from (points, d) to (points × outputs, k)."""
    shape = noise_shape(data)
    k = data.d // len(shape)
    return np.reshape(shape @ data.whitened(theta).reshape(-1, len(shape), k), (-1, k))
