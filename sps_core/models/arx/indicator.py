"""SPS on an ARX record: each question goes to the fastest kernel that can answer it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray, RankArray, product
from sps_core.compiler.vectors import largest
from sps_core.geometry.stability import poles_within
from sps_core.models.arx import arms, places
from sps_core.models.arx.data import ArxData
from sps_core.models.arx.kernels import careful, points
from sps_core.models.arx.kernels.comparison import Ranking
from sps_core.models.arx.kernels.nodes import Nodes
from sps_core.models.arx.kernels.rows import Rows
from sps_core.models.arx.kernels.tables import UNSETTLED
from sps_core.models.linear.indicator import LinearIndicator
from sps_core.models.own import is_overridden
from sps_core.regions import Care, HardRowsError, Hints, Place, RowTest, Seen

_FEWEST_ON_A_ROW = 4
_GRID_BATCH = 2**20
LONG_RECORD = 20_000  #: from which on a search passes over some hard points
_SLOW = 0.99  # the modulus of a pole
_POINTS_FOR_EACH_SKIPPED = 50
_SWEEP_WORK = 2**19  # points times n times m, for what a sweep's rows leave open
_MOST_CAREFUL = {1: math.inf, 2: 500, 3: 20_000}  # points, beyond which sampling is the cheaper
_THRIFTY_WORK = 100_000  # n times m


class Fallback(NamedTuple):
    """How much work the points that the fast kernels leave open may cause.

    Points beyond these limits stay `UNSETTLED`. By default every point gets its rank.
    """

    most_evaluated: int | None = None  #: one by one, of those that rows leave open
    most_skipped: int = 0  #: if no more than these are left open, they stay so
    most_careful: float = math.inf  #: of those that single points leave open too


_EVERY_POINT = Fallback()


class ArxIndicator(LinearIndicator, RowTest):
    model: ArxData
    careful_price = 16.0

    def statistics(self, theta: FloatArray) -> FloatArray:
        return careful.statistics(self.model.design, self.signs, self.m, theta)

    def at_points(self, theta: FloatArray, q: int = 0, most_careful: float = math.inf) -> IntArray:
        """If more than `most_careful` need the careful kernel, none gets it."""
        design = self.model.design
        ranks = points.ranks(design, self.signs[None], self.m, q, theta)
        hard = np.flatnonzero(ranks == UNSETTLED)
        self.extra_work += self.careful_price * len(hard)
        for p in hard if len(hard) <= most_careful else ():
            ranks[p] = careful.rank(design, self.signs, self.permutation, theta[p])
        return ranks

    def _sums(self, theta: FloatArray) -> FloatArray:
        return points.statistics(self.model.design, self.signs, self.m, theta)

    # Rows: the points that share their a's.

    @cached_property
    def _rows(self) -> Rows | None:
        design = self.model.design
        return Rows(design, self.signs[None], self.m) if Rows.suits(design) else None

    @cached_property
    def _nodes(self) -> Nodes | None:
        return Nodes(self._rows) if self._rows and Nodes.suits(self._rows) else None

    def ranks_on_rows(
        self,
        a: FloatArray,
        offsets: FloatArray,
        locate: Callable[[IntArray, IntArray], FloatArray],
        q: int = 0,
        fallback: Fallback = _EVERY_POINT,
    ) -> RankArray:
        """(rows, points) at the offsets of `Rows`; `locate(row, point)` gives those θ."""
        fast = self._nodes or self._rows
        if fast and (offsets.shape[2] >= _FEWEST_ON_A_ROW or not offsets.shape[1]):
            ranking = Ranking(self.model.na, self.m, q, len(a), offsets, fallback.most_skipped)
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

    def on_grid(self, lines: list[FloatArray]) -> IntArray:
        na = self.model.na
        return self.on_product(product(lines[:na]), product(lines[na:])).ravel()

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
        return self.ranks_on_rows(a, offsets, lambda row, point: np.hstack([a[row], b[point]]), q)

    # What the search asks.

    @property
    def row_size(self) -> int | None:
        data = self.model
        # Beside a slow pole, a long record's patches of nodes are so small that rows do not pay.
        is_long = data.na > 1 and data.n >= LONG_RECORD and not data.singular
        is_slow = is_long and not poles_within(data.estimate[None, : data.na].copy(), _SLOW)[0]
        return None if is_slow or is_overridden(type(data), "domain") else data.na

    def on_rows(
        self,
        rows: FloatArray,
        columns: FloatArray,
        locate: Callable[[IntArray, IntArray], FloatArray],
        care: Care,
    ) -> BoolArray:
        unit = math.sqrt(self.ellipsoid.level) * float(self.model.design.scale[0])
        offsets = np.multiply(columns, unit, order="C")
        fallback = self._fallback(care, len(rows) * offsets.shape[2])
        ranks = self.ranks_on_rows(rows, offsets, locate, self.needed, fallback)
        if self.extra_work and self._careful_left() < 0 and care in (Care.MEASURE, Care.SWEEP):
            raise HardRowsError
        inside = ranks <= self.m - self.needed
        return inside & (ranks != UNSETTLED) if care in (Care.SWEEP, Care.CLIMB) else inside

    def _careful_left(self) -> float:
        d = self.model.d
        return float(
            _MOST_CAREFUL.get(d, 0) * max(1.0, self.effort) ** d
            - self.extra_work / self.careful_price
        )

    def _fallback(self, care: Care, count: int) -> Fallback:
        n, left = self.model.n, self._careful_left()
        if care is Care.MEASURE:
            return Fallback(most_careful=left)
        if care is Care.SWEEP:  # far out, explosive models leave thousands of points open
            return Fallback(max(8, _SWEEP_WORK // (n * self.m)), most_careful=left)
        if care is Care.CLIMB:  # in a long record, each open point costs further passes over it
            skipped = 1 + count // _POINTS_FOR_EACH_SKIPPED if n >= LONG_RECORD else 0
            return Fallback(most_skipped=skipped, most_careful=max(left, 16))
        return _EVERY_POINT

    def hints(self) -> Hints:
        return places.stray_pieces(super().hints(), self.model.n, self.model.d)

    def _thrift(self) -> float:
        n, d = self.model.n, self.model.d
        work = _THRIFTY_WORK / (n * self.m) * max(1, 4 / d)
        return min(max(work, 1.0), 12.0 if d > 2 else 4.0)

    def places(self, seen: Seen, max_pole: float) -> Iterator[Place]:
        """The model's own, but of its arms only those that these signs leave open."""
        data = self.model
        if is_overridden(type(data), "places"):
            return super().places(seen, max_pole)
        directions = arms.open_directions(data, data.leverage, self.signs, self.m, self.needed)
        return places.places(data, data.leverage, seen, self.ellipsoid, max_pole, directions)
