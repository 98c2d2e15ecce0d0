"""The recursive bootstrap of the Wald statistic."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Method, key
from sps_core.models.arx.data import ArxData
from sps_core.models.copies import Copies, bootstrap_noise
from sps_core.models.families import copies_of
from sps_core.models.model import Model
from sps_core.models.ranking import rank_of_reference
from sps_core.models.record import Draws, Record
from sps_core.models.wald import wald

_TIE = 1e-9


@dataclass(frozen=True)
class Bootstrap(Method):
    """The recursive bootstrap of the Wald statistic.

    m - 1 records are rebuilt from θ̂ with the recorded input, and refitted. The record's statistic
    about θ is ranked among theirs about θ̂. The method takes any `Model` that has `rebuild`. It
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
    takes = Model
    resampling: Literal["residual", "wild"] = key(
        '`"residual"` resamples the centred residuals and uses the plain covariance. '
        '`"wild"` gives the residuals random signs and uses HC0.'
    )

    def __post_init__(self) -> None:
        if self.resampling not in ("residual", "wild"):
            raise ValueError(f'resampling must be "residual" or "wild", not {self.resampling!r}')

    def _check_model(self, data: Model) -> None:
        if type(data).rebuild is Model.rebuild:
            data.rebuild(np.zeros(data.d), np.zeros(data.n))  # which says what the model lacks

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, wild = record.data, self.resampling == "wild"
        own = wald(data, theta, robust=wild)
        if np.isnan(own).any():
            return own
        others = copies_of(data).wald_statistics(draws, wild)
        values = np.empty((len(theta), len(others)))
        values[:], values[:, 0] = np.fmin(others, 1e300), own  # an undefined copy counts as extreme
        return draws.p_values(rank_of_reference(values, draws.order, _TIE))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data, wild = record.data, self.resampling == "wild"
        if isinstance(data, ArxData):  # whose copies are all fitted by one projection
            noise = bootstrap_noise(data, draws.copies, wild)[1:]
            basis = plain.span(plain.model(data).gradients(data.estimate, noise))
            moves = (basis @ (noise[:, None] @ basis).mT)[..., 0]
            others = plain.wald_of_fits(basis, moves, noise - moves, wild)
        else:
            others = np.fmin(Copies(data).wald_statistics(draws, wild)[1:], 1e300)
        own = plain.wald(data, theta, wild)
        return np.array([plain.ranked(np.append(value, others), draws, _TIE) for value in own])
