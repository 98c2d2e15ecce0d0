"""Many ARX records at once."""

from functools import cached_property

import numpy as np

from sps_core.arguments.checks import finite_array
from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.compiler.jit import Floats1, Floats3, kernel, short_loops
from sps_core.models.arx.data import ArxData
from sps_core.models.arx.kernels import careful, points, singles
from sps_core.models.arx.kernels.design import Design, prepare
from sps_core.models.arx.kernels.tables import UNSETTLED
from sps_core.models.linear.batch import LinearBatch
from sps_core.models.record import BatchDraws


class ArxBatch(LinearBatch):
    @cached_property
    def design(self) -> Design:
        return prepare(self.structure, self.y, self.u)

    @cached_property
    def _first(self) -> ArxData:
        for name, signals in (("y", self.y), ("u", self.u)):
            finite_array(name, signals)
        own = self.structure
        return ArxData(self.y[0], self.u[0], own.na, own.nb, own.nk, own.intercept)

    def _model(self, r: int) -> ArxData:
        """Like the first, with its own signals and its part of the design of all."""
        data = object.__new__(ArxData)
        vars(data).update(vars(self._first), y=self.y[r].copy(), u=self.u[r].copy())
        data.design = self.design.select(slice(r, r + 1))
        return data

    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        design, signs = self.design, np.asarray(draws.copies)
        result = np.full(len(self), UNSETTLED)
        left: slice | IntArray = slice(None)
        if singles.suits(design, draws.m, theta):
            result = singles.ranks(design, signs, draws.m, theta)
            left = np.flatnonzero(result == UNSETTLED)
        if count := len(own := signs[left]):
            each = np.full((count, len(theta)), theta)
            result[left] = points.ranks(design.select(left), own, draws.m, 0, each)
        for r in np.flatnonzero(result == UNSETTLED).tolist():
            result[r] = careful.rank(design.select(slice(r, r + 1)), *draws.of(r), theta)
        return result

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        point = np.array(theta, float).reshape(self.structure.d)
        return _whitened_squares(self.design.factor, self.design.deviation, point)

    def converged(self) -> BoolArray:
        return np.ones(len(self), np.bool_)


@kernel
def _whitened_squares(factor: Floats3, deviation: Floats1, theta: Floats1) -> FloatArray:
    short_loops()
    result, d = np.zeros(len(factor)), len(theta)
    for r in range(len(factor)):
        for i in range(d):
            offset = 0.0
            for j in range(d):
                offset += factor[r, i, j] * theta[j]
            offset = (offset - factor[r, i, d]) / deviation[r]
            result[r] += offset * offset if factor[r, i, i] and deviation[r] > 0 else np.nan
    return result
