"""SPS on a record beyond ARX."""

from functools import cached_property

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.models.linear.indicator import LinearIndicator
from sps_core.models.polynomial.data import PolynomialData
from sps_core.models.polynomial.ranking import Ranker
from sps_core.models.record import BatchDraws, Draws

_THRIFTY_WORK = 200_000  # n times m times d
_HEAVY_WORK = 2e6  # n times m times d², from which on a large model takes fewer points


class PolynomialIndicator(LinearIndicator):
    model: PolynomialData
    careful_price = 25.0

    @cached_property
    def _ranker(self) -> Ranker:
        draws = BatchDraws.listed([Draws(self.signs, self.permutation)])
        return Ranker(self.model.records, draws)

    def statistics(self, theta: FloatArray) -> FloatArray:
        if np.isnan(found := self._ranker.shares(0, theta)).any():
            return np.append(np.inf, np.zeros(self.m - 1))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(found > 0, found * np.mean(self.model.errors(theta) ** 2), 0.0)

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        (ranks,) = self._ranker.ranks(theta, q)
        self.extra_work = self.careful_price * self._ranker.careful_count
        return np.asarray(ranks)

    def _sums(self, theta: FloatArray) -> FloatArray:
        return self._ranker.sums(theta)

    def _thrift(self) -> float:
        n, d = self.model.n, self.model.d
        thrift = min(max(_THRIFTY_WORK / (n * self.m * d), 1.0), 8.0)
        excess = n * self.m * d**2 / _HEAVY_WORK
        return thrift * min(1.0, max(1 / excess, 12 / min(d, 8) ** 2))
