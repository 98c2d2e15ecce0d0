"""The econometrician's method, which allows for a changing variance."""

import numpy as np
from scipy.special import chdtrc

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Method
from sps_core.models.model import Model
from sps_core.models.record import Draws, Record
from sps_core.models.wald import wald


class Sandwich(Method):
    """The Wald statistic with White's HC0 covariance, against χ² with d degrees of freedom.

    That covariance allows for a noise whose variance changes. The method takes any `Model`, draws
    nothing, and has no parameters. It makes no claim for a finite n, and gives NaN where the
    covariance is singular.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import ArxData, methods
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> theta = [[-0.7, 1.0], [-0.5, 1.0]]  # the truth, and a wrong vector
    >>> print(methods.Sandwich()(ArxData(y, u), theta) > 0.05)
    [ True False]
    """

    kind = "sandwich"
    title = "the Wald ellipsoid with White's sandwich covariance"
    random = False
    takes = Model

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return np.asarray(chdtrc(record.data.d, wald(record.data, theta, robust=True)))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return np.asarray(chdtrc(record.data.d, plain.wald(record.data, theta, robust=True)))
