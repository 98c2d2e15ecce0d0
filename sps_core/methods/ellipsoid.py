"""The textbook's method."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Method
from sps_core.models.model import Model, outputs_of
from sps_core.models.record import Draws, Record
from sps_core.models.wald import wald


class FEllipsoid(Method):
    """The textbook F ellipsoid, which sets the Wald statistic over d against F(d, n - d).

    That ratio is n (θ - θ̂)' R_n (θ - θ̂) / (d σ̂²). The method takes any `Model`, draws nothing,
    and has no parameters. It makes no claim for a finite n, and gives NaN where R_n is singular or
    there is no residual. Several states are weighed by their residuals' covariance, and Wald's
    statistic is set against χ² with d degrees of freedom.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.FEllipsoid()(ArxData(y, u), theta) > 0.05)
    [ True False]
    """

    kind = "ellipsoid"
    title = "the F ellipsoid of least squares"
    random = False
    takes = Model

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return _tail(record.data, wald(record.data, theta, robust=False))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return _tail(record.data, plain.wald(record.data, theta, robust=False))


def _tail(data: Model, statistics: FloatArray) -> FloatArray:
    if outputs_of(data) > 1:
        return np.asarray(chdtrc(data.d, statistics))
    return np.asarray(fdtrc(data.d, max(1, data.n - data.d), statistics / data.d))
