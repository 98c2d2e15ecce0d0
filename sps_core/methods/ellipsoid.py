"""The textbook's method."""

import numpy as np
from scipy.special import fdtrc

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.wald import wald
from sps_core.model import Model


class FEllipsoid(Method):
    """The Wald statistic over d, against F(d, n - d)."""

    kind = "ellipsoid"
    title = "the F ellipsoid of least squares"
    random = False
    takes = Model

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        n, d = record.data.n, record.data.d
        return np.asarray(fdtrc(d, max(1, n - d), wald(record.data, theta, robust=False) / d))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data = record.data
        errors = data.outputs - theta @ data.regressors.T
        statistics = plain.wald(data.regressors, errors, robust=False)
        return np.asarray(fdtrc(data.d, data.n - data.d, statistics / data.d))
