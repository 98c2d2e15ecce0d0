"""The steps that the methods' oracles share, in plain NumPy and for all copies at once.

They do not guard against overflow, so θ must not be far from stable.
"""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.geometry.structure import OPEN_LOOP, Law
from sps_core.geometry.tolerances import SINGULAR
from sps_core.models.arx import reference
from sps_core.models.arx.data import ArxData
from sps_core.models.linear.data import LinearData, timeline
from sps_core.models.linear.deviations import copies_gradients, families
from sps_core.models.model import Model
from sps_core.models.record import Draws
from sps_core.models.signs import unpack
from sps_core.models.state_space.data import StateSpaceData, through


class _Linear(Model):
    """A linear model as its kernels see it, with copies that may run through a controller."""

    def __init__(self, data: LinearData, law: Law) -> None:
        self._data, self._law, self.n = data, law, data.n

    @property
    def parameter_names(self) -> list[str]:
        return self._data.parameter_names

    @property
    def estimate(self) -> FloatArray:
        return self._data.estimate

    def errors(self, theta: FloatArray) -> FloatArray:
        return errors(self._data, theta)

    def gradients(self, theta: FloatArray, errors: FloatArray) -> FloatArray:
        data, own = self._data, self.errors(theta)
        if isinstance(data, ArxData):
            psi = centred(data.regressors, data.intercept)
        else:
            psi = data.gradients(theta, own[None])[0]
        moving = families(data.structure, theta, self._law)
        return copies_gradients(psi, moving, errors - own, timeline(data))


def model(data: Model, law: Law = OPEN_LOOP) -> Model:
    """The same record, whose own `gradients` make the copies that its kernels make."""
    if isinstance(data, StateSpaceData):
        return through(data, law)
    return _Linear(data, law) if isinstance(data, LinearData) else data


def errors(data: Model, theta: FloatArray) -> FloatArray:
    """Those at the level of rounding are zero."""
    return (
        reference.prediction_errors(data, theta)
        if isinstance(data, ArxData)
        else data.errors(theta)
    )


def signs(draws: Draws) -> FloatArray:
    """(m, n), the record's own first."""
    return np.vstack([np.ones(len(draws.copies)), unpack(draws.copies, len(draws.order))])


def centred(phi: FloatArray, intercept: bool) -> FloatArray:
    """The same span, without the offsets that would cost digits."""
    return phi - np.append(phi[0, :-1], 0.0) if intercept else phi


def span(phi: FloatArray) -> FloatArray:
    """Orthonormal columns for (..., n, d), and zeros where the given ones add nothing."""
    size = np.linalg.norm(phi, axis=-2, keepdims=True)
    u, sigma, _ = np.linalg.svd(phi / np.where(size > 0, size, 1.0), full_matrices=False)
    return np.asarray(u * (sigma > SINGULAR)[..., None, :])


def ranked(values: FloatArray, draws: Draws, tie: float) -> float:
    """The share of all m, the record included, that are not below the record."""
    tied = np.abs(values - values[0]) <= tie
    return float(np.mean(np.where(tied, draws.order >= draws.order[0], values > values[0])))


def wald(data: Model, theta: FloatArray, robust: bool) -> FloatArray:
    """The record's own Wald statistic about each θ."""
    (psi,) = data.gradients(data.estimate, data.residuals[None])
    if data.residuals.ndim > 1:
        return _wald_of_vectors(psi, data.residuals, data.estimate - theta, robust)
    return wald_of_fits(span(psi), (data.estimate - theta) @ psi.T, data.residuals, robust)


def _wald_of_vectors(
    psi: FloatArray, residuals: FloatArray, moves: FloatArray, robust: bool
) -> FloatArray:
    (n, k), gram = psi.shape, psi.T @ psi
    scores = (residuals[:, :, None] * psi[:, None]).reshape(n, -1)
    meat = scores.T @ scores if robust else np.kron(residuals.T @ residuals / (n - k), gram)
    sums = moves @ np.kron(np.eye(residuals.shape[1]), gram)
    return np.asarray(np.vecdot(sums, np.linalg.solve(meat, sums.T).T))


def wald_of_fits(
    basis: FloatArray, moves: FloatArray, residuals: FloatArray, robust: bool
) -> FloatArray:
    """From the `span` of ψ, (..., n, d), and from ψ' (θ̂ - θ) and the residuals, (..., n)."""
    (n, d), along = basis.shape[-2:], (moves[..., None, :] @ basis).mT
    if not robust:
        return np.asarray(np.sum(along**2, axis=(-2, -1)) * (n - d) / np.sum(residuals**2, axis=-1))
    weighted = basis * residuals[..., None]
    return np.asarray((along.mT @ np.linalg.solve(weighted.mT @ weighted, along))[..., 0, 0])
