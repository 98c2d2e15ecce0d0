"""Many ARX records at once."""

import copy
from functools import cached_property

import numpy as np

from sps_core.arguments.checks import finite_array
from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.compiler.jit import Floats1, Floats3, kernel, short_loops
from sps_core.models.arx import arms
from sps_core.models.arx.data import ArxData
from sps_core.models.arx.indicator import LONG_RECORD
from sps_core.models.arx.kernels import careful, gram, points, singles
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
        data = copy.copy(self._first)
        data.y, data.u = self.y[r].copy(), self.u[r].copy()
        data.design = self.design.select(slice(r, r + 1))
        return data

    def _design_of(self, records: IntArray) -> Design:
        if len(records) == len(self):
            return self.design
        return prepare(self.structure, self.y[records], self.u[records])

    @cached_property
    def _first_order(self) -> tuple[FloatArray, FloatArray] | None:
        """The signals, where the quick kernels of the paper's orders can take most records."""
        return gram.aligned(self.structure, self.y, self.u) if gram.suits(self.structure) else None

    def ranks(self, theta: FloatArray, draws: BatchDraws) -> IntArray:
        signs, m = np.asarray(draws.copies), draws.m
        if self._first_order and singles.suits(signs.shape[1], m, float(theta[0])):
            result = singles.ranks(*self._first_order, signs, m, theta)
        else:
            result = np.full(len(self), UNSETTLED)
        if count := len(left := np.flatnonzero(result == UNSETTLED)):
            design, own = self._design_of(left), signs if count == len(self) else signs[left]
            result[left] = found = points.ranks(
                design, own, m, 0, np.full((count, len(theta)), theta)
            )
            for i in np.flatnonzero(found == UNSETTLED).tolist():
                result[left[i]] = careful.rank(
                    design.select(slice(i, i + 1)), *draws.of(int(left[i])), theta
                )
        return result

    def ellipsoid_statistics(self, theta: FloatArray) -> FloatArray:
        point = np.array(theta, float).reshape(self.structure.d)
        if self._first_order:
            result = gram.ellipsoid_statistics(*self._first_order, point)
        else:
            result = np.full(len(self), np.nan)
        if len(left := np.flatnonzero(np.isnan(result))):
            design = self._design_of(left)
            result[left] = _whitened_squares(design.factor, design.deviation, point)
        return result

    def plain_regions(
        self, draws: BatchDraws, q: int, grid: int | None, max_pole: float, theta: FloatArray
    ) -> FloatArray:
        if (self.structure.na, self.structure.d) != (1, 2) or self.design.n >= LONG_RECORD:
            return super().plain_regions(draws, q, grid, max_pole, theta)
        from sps_core.models.arx import plain  # here, so that only campaigns ever compile it

        signs, point = np.require(draws.copies, None, ["C", "W"]), np.array(theta, float).reshape(2)

        def has_arms(r: int) -> bool:
            data = self._model(r)
            return len(arms.open_directions(data, data.leverage, signs[r], draws.m, q)) > 0

        return plain.regions(self.design, signs, draws.m, q, grid, max_pole, point, has_arms)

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
