"""Send each question to the fastest kernel that can answer it, and the rest down to `careful`."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray, RankArray, product
from sps_core.arx.data import ArxData
from sps_core.arx.fallback import Fallback
from sps_core.arx.membership import ArxTest
from sps_core.ellipsoid import Ellipsoid
from sps_core.indicator import Indicator
from sps_core.kernels.compiler.vectors import largest
from sps_core.kernels.tiers import careful, points
from sps_core.kernels.tiers.comparison import Ranking
from sps_core.kernels.tiers.nodes import Nodes
from sps_core.kernels.tiers.rows import Rows
from sps_core.kernels.tiers.tables import UNSETTLED

_FEWEST_ON_A_ROW = 4
_GRID_BATCH = 2**20
_EVERY_POINT = Fallback()


class ArxIndicator(Indicator):
    model: ArxData

    def __init__(self, model: ArxData, signs: ByteArray, permutation: IntArray) -> None:
        super().__init__(model, signs, permutation)
        self.design = model.design
        self.careful_count = 0  #: of the points so far that have needed the careful kernel

    def statistics(self, theta: FloatArray) -> FloatArray:
        return careful.statistics(self.design, self.signs, self.m, theta)

    def on_grid(self, lines: list[FloatArray]) -> IntArray:
        na = self.design.na
        return self.on_product(product(lines[:na]), product(lines[na:])).ravel()

    def test(self, q: int, ellipsoid: Ellipsoid, effort: float) -> ArxTest:
        return ArxTest(self, q, ellipsoid, effort)

    @cached_property
    def _rows(self) -> Rows | None:
        return Rows(self.design, self.signs[None], self.m) if Rows.suits(self.design) else None

    @cached_property
    def _nodes(self) -> Nodes | None:
        return Nodes(self._rows) if self._rows and Nodes.suits(self._rows) else None

    def at_points(self, theta: FloatArray, q: int = 0, most_careful: float = math.inf) -> IntArray:
        """If more than `most_careful` need the careful kernel, none gets it."""
        ranks = points.ranks(self.design, self.signs[None], self.m, q, theta)
        hard = np.flatnonzero(ranks == UNSETTLED)
        self.careful_count += len(hard)
        for p in hard if len(hard) <= most_careful else ():
            ranks[p] = careful.rank(self.design, self.signs, self.permutation, theta[p])
        return ranks

    def on_rows(
        self,
        a: FloatArray,
        offsets: FloatArray,
        locate: Callable[[IntArray, IntArray], FloatArray],
        q: int = 0,
        fallback: Fallback = _EVERY_POINT,
    ) -> RankArray:
        """Ranks (rows, points) at the offsets of `Rows`; `locate(row, point)` gives those θ."""
        fast = self._nodes or self._rows
        if fast and (offsets.shape[2] >= _FEWEST_ON_A_ROW or not offsets.shape[1]):
            ranking = Ranking(self.design.na, self.m, q, len(a), offsets, fallback.most_skipped)
            fast.fill(ranking, a, largest(offsets.ravel()))
            ranks = ranking.ranks
            if not ranking.left:
                return ranks
        else:
            ranks = np.full((len(a), offsets.shape[2]), UNSETTLED, dtype=np.int32)
        if not ranks.all():
            row, point = np.nonzero(ranks == UNSETTLED)
            step = -(-len(row) // (fallback.most_evaluated or len(row))) if fast else 1
            row, point = row[::step], point[::step]
            ranks[row, point] = self.at_points(locate(row, point), q, fallback.most_careful)
        return ranks

    def on_product(self, a: FloatArray, b: FloatArray, q: int = 0) -> IntArray:
        """Ranks at every pair of a row of `a` (rows, na) and a row of `b` (points, d - na)."""
        ranks = np.empty((len(a), len(b)), dtype=np.int64)
        size = max(1, _GRID_BATCH // max(1, len(b)))
        for start in range(0, len(a) if len(b) else 0, size):
            ranks[start : start + size] = self._on_product(a[start : start + size], b, q)
        return ranks

    def _on_product(self, a: FloatArray, b: FloatArray, q: int) -> RankArray:
        with np.errstate(all="ignore"):
            offsets = self._rows.offsets(a, b) if self._rows else b.T[None]
        return self.on_rows(a, offsets, lambda row, point: np.hstack([a[row], b[point]]), q)
