"""The econometrician's method, which allows for a changing variance."""

import numpy as np
from scipy.special import chdtrc

from sps_core.arrays import FloatArray
from sps_core.methods import plain
from sps_core.methods.method import Draws, Method, Record
from sps_core.methods.wald import wald
from sps_core.model import Model


class Sandwich(Method):
    """The Wald statistic with the HC0 covariance, against χ²_d."""

    kind = "sandwich"
    title = "the Wald ellipsoid with White's sandwich covariance"
    random = False
    takes = Model

    def p_values(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        return np.asarray(chdtrc(record.data.d, wald(record.data, theta, robust=True)))

    def oracle(self, record: Record, theta: FloatArray, draws: Draws) -> FloatArray:
        data = record.data
        errors = data.outputs - theta @ data.regressors.T
        return np.asarray(chdtrc(data.d, plain.wald(data.regressors, errors, robust=True)))
