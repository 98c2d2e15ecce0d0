"""Many ARX records at once."""

from functools import cached_property

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.models.arx.data import ArxData
from sps_core.models.arx.kernels import careful, points
from sps_core.models.arx.kernels.design import Design, prepare
from sps_core.models.arx.kernels.tables import UNSETTLED
from sps_core.models.linear.batch import LinearBatch
from sps_core.models.record import BatchDraws


class ArxBatch(LinearBatch):
    @cached_property
    def design(self) -> Design:
        return prepare(self.structure, self.y, self.u)

    def _model(self, y: FloatArray, u: FloatArray) -> ArxData:
        own = self.structure
        return ArxData(y, u, own.na, own.nb, own.nk, own.intercept)

    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        design, signs = self.design, np.asarray(draws.copies)
        result = points.ranks(design, signs, draws.m, 0, np.tile(theta, (len(self), 1)))
        for r in np.flatnonzero(result == UNSETTLED).tolist():
            result[r] = careful.rank(design.select(slice(r, r + 1)), *draws.of(r), theta)
        return result

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        factor, deviation = self.design.factor, self.design.deviation
        is_regular = factor.diagonal(axis1=1, axis2=2)[:, :-1].all(axis=1)
        deviation = np.where(is_regular & (deviation > 0), deviation, np.nan)
        offset = (factor[:, :-1, :-1] * theta).sum(axis=2) - factor[:, :-1, -1]
        return np.asarray(((offset / deviation[:, None]) ** 2).sum(axis=1))

    def converged(self) -> BoolArray:
        return np.ones(len(self), np.bool_)
