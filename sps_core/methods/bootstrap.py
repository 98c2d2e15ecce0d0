"""The recursive bootstrap of the Wald statistic."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.copies import refitting
from sps_core.kernels.copies.picks import RESAMPLED, SIGNED, indices
from sps_core.kernels.tiers.careful import rank_of_reference
from sps_core.linear import LinearData
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.rebuilding import open_loop, regressors
from sps_core.methods.wald import wald
from sps_core.polynomial import copies
from sps_core.polynomial.data import PolynomialData

_TIE = 1e-9


@dataclass(frozen=True)
class Bootstrap(Method):
    """The recursive bootstrap of the Wald statistic.

    m - 1 records are rebuilt from θ̂ with the recorded input, and refitted. The record's statistic
    about θ is ranked among theirs about θ̂. The method takes an `ArxData` or a `PolynomialData`. It
    makes no claim for a finite n, and gives NaN where the record's covariance is singular.

    Parameters
    ----------
    resampling : {"residual", "wild"}
        "residual" resamples the centred residuals and uses the plain covariance. "wild" gives
        the residuals random signs and uses HC0.

    Attributes
    ----------
    resampling : str
        As given.

    Raises
    ------
    ValueError
        If `resampling` is neither.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.Bootstrap("wild")(ArxData(y, u), theta, rng=0) > 0.05)
    [ True False]
    """

    kind = "bootstrap"
    title = "the recursive bootstrap of the Wald statistic"
    takes = LinearData
    resampling: Literal["residual", "wild"]

    def __post_init__(self) -> None:
        if self.resampling not in ("residual", "wild"):
            raise ValueError(f'resampling must be "residual" or "wild", not {self.resampling!r}')

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, wild = record.data, self.resampling == "wild"
        own = wald(data, theta, robust=wild)
        if np.isnan(own).any():
            return own
        if isinstance(data, PolynomialData):
            others = _refitted(data, draws.copies.tobytes(), wild)
        else:
            others = self._solved(record, draws)
        values = np.empty((len(theta), len(others)))
        values[:], values[:, 0] = np.fmin(others, 1e300), own  # an undefined copy counts as extreme
        return draws.p_values(rank_of_reference(values, draws.order, _TIE))

    def _solved(self, record: Record, draws: Draws) -> FloatArray:
        """The copies' statistics for an ARX model, whose fit is one projection."""
        data = record.data
        residuals = data.orthonormal[-1:] * data.design.scale[0]
        rebuilt = regressors(open_loop(record)), data.estimate[None, : data.na], residuals
        if self.resampling == "wild":
            return np.asarray(
                refitting.statistics(*rebuilt, draws.copies, SIGNED, refitting.ROBUST)[0]
            )
        shares = refitting.statistics(*rebuilt, draws.copies, RESAMPLED)[0]
        return np.asarray((data.n - data.d) * shares / np.maximum(1 - shares, 1e-300))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, wild = record.data, self.resampling == "wild"
        pool = data.residuals if wild else data.residuals - data.residuals.mean()
        noise = plain.picked(pool, plain.picks(draws, data.n, SIGNED if wild else RESAMPLED))
        phi = plain.rebuilt(open_loop(record), data.estimate, noise - data.residuals)
        others = plain.wald(phi[1:], noise[1:], wild)
        own = plain.wald(data.regressors, data.outputs - theta @ data.regressors.T, wild)
        return np.array([plain.ranked(np.append(value, others), draws, _TIE) for value in own])


@functools.lru_cache(maxsize=1)  # a search asks again and again
def _refitted(data: PolynomialData, seeds: bytes, wild: bool) -> FloatArray:
    """The copies' statistics where each needs a whole fit of its own."""
    picks = indices(np.frombuffer(seeds, np.uint64), data.n, SIGNED if wild else RESAMPLED)
    noise = plain.picked(data.residuals - (not wild) * data.residuals.mean(), picks)
    return copies.wald_statistics(data, noise, robust=wild)
