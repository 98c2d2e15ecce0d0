"""Send each question to the fastest kernel that can answer it, and the rest down to `careful`."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray, RankArray
from sps_core.kernels.compiler.vectors import largest
from sps_core.kernels.design import Design
from sps_core.kernels.tiers import careful, points
from sps_core.kernels.tiers.comparison import Ranking
from sps_core.kernels.tiers.nodes import Nodes
from sps_core.kernels.tiers.rows import Rows
from sps_core.kernels.tiers.tables import UNSETTLED

_FEWEST_ON_A_ROW = 4
_GRID_BATCH = 2**20


class Indicator:
    """Ranks for one record, its signs and its permutation. Arguments are trusted.

    With q = 0 ranks are exact; otherwise they are only on the right side of m - q.
    """

    def __init__(self, design: Design, signs: ByteArray, permutation: IntArray) -> None:
        self.design, self.signs, self.permutation = design, signs, permutation
        self.m = len(permutation)

    @cached_property
    def _rows(self) -> Rows | None:
        return Rows(self.design, self.signs[None], self.m) if Rows.suits(self.design) else None

    @cached_property
    def _nodes(self) -> Nodes | None:
        return Nodes(self._rows) if self._rows and Nodes.suits(self._rows) else None

    def expect(self, a: FloatArray, reach: float) -> None:
        """Say that many rows like these will follow, a few at a time, with δ up to `reach`."""
        if self._nodes:
            self._nodes.expect(a, reach)

    def at_points(self, theta: FloatArray, q: int = 0) -> IntArray:
        ranks = points.ranks(self.design, self.signs[None], self.m, q, theta)
        for p in np.flatnonzero(ranks == UNSETTLED):
            ranks[p] = careful.rank(self.design, self.signs, self.permutation, theta[p])
        return ranks

    def on_rows(
        self,
        a: FloatArray,
        offsets: FloatArray,
        locate: Callable[[IntArray, IntArray], FloatArray],
        q: int = 0,
        patience: int | None = None,
        spared: int = 0,
    ) -> RankArray:
        """Ranks (rows, points) at the offsets of `Rows`; `locate(row, point)` gives those θ.

        With `patience`, at most that many of the points that rows leave open are followed up, and
        the others stay `UNSETTLED`. So do up to `spared` points, if nothing else is left.
        """
        fast = self._nodes or self._rows
        if fast and (offsets.shape[2] >= _FEWEST_ON_A_ROW or not offsets.shape[1]):
            ranking = Ranking(self.design.na, self.m, q, len(a), offsets, spared)
            fast.fill(ranking, a, largest(offsets.ravel()))
            ranks = ranking.ranks
            if not ranking.left:
                return ranks
        elif patience is None:
            ranks = np.full((len(a), offsets.shape[2]), UNSETTLED, dtype=np.int32)
        else:
            theta = locate(*np.indices((len(a), offsets.shape[2])).reshape(2, -1))
            plain = points.ranks(self.design, self.signs[None], self.m, q, theta)
            ranks = plain.reshape(len(a), offsets.shape[2]).astype(np.int32)
        if not ranks.all():
            row, point = np.nonzero(ranks == UNSETTLED)
            step = -(-len(row) // patience) if patience else 1
            row, point = row[::step], point[::step]
            ranks[row, point] = self.at_points(locate(row, point), q)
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
