"""SPS on an ARX record as a test for the search: it answers whole rows, and knows its own costs."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.arx import arms, places
from sps_core.arx.fallback import Fallback
from sps_core.ellipsoid import Ellipsoid
from sps_core.indicator import SpsTest
from sps_core.kernels.tiers import points
from sps_core.kernels.tiers.tables import UNSETTLED
from sps_core.regions import Care, HardRowsError, Place, Seen
from sps_core.stability import poles_within

if TYPE_CHECKING:
    from sps_core.arx.indicator import ArxIndicator

_LONG_RECORD = 20_000
_SLOW = 0.99  # the modulus of a pole
_POINTS_FOR_EACH_SKIPPED = 50
_SWEEP_WORK = 2**19  # points times n times m, for what a sweep's rows leave open
_MOST_CAREFUL = {1: math.inf, 2: 500, 3: 20_000}  # points, beyond which sampling is the cheaper
_CAREFUL_PRICE = 16.0  # in points of the plain kernel
_THRIFTY_WORK = 100_000  # n times m


class ArxTest(SpsTest):
    _indicator: "ArxIndicator"

    def __init__(
        self, indicator: "ArxIndicator", q: int, ellipsoid: Ellipsoid, effort: float
    ) -> None:
        super().__init__(indicator, q, ellipsoid)
        self._data = data = indicator.model
        # Beside a slow pole, a long record's patches of nodes are so small that rows do not pay.
        is_long = data.na > 1 and data.n >= _LONG_RECORD and not data.singular
        is_slow = is_long and not poles_within(data.estimate[None, : data.na].copy(), _SLOW)[0]
        self.row_size = None if is_slow else data.na
        self._doubtful = data.nearly_singular or data.nearly_exact
        work = _THRIFTY_WORK / (data.n * indicator.m) * max(1, 4 / data.d)
        self.thrift = 0.25 if self._doubtful else min(max(work, 1.0), 12.0 if data.d > 2 else 4.0)
        self._most_careful = _MOST_CAREFUL.get(data.d, 0) * max(1.0, effort) ** data.d
        self._offset_unit = math.sqrt(ellipsoid.level) * float(data.design.scale[0])

    def on_rows(
        self,
        rows: FloatArray,
        columns: FloatArray,
        locate: Callable[[IntArray, IntArray], FloatArray],
        care: Care,
    ) -> BoolArray:
        indicator, q = self._indicator, self.needed
        offsets = np.multiply(columns, self._offset_unit, order="C")
        fallback = self._fallback(care, len(rows) * offsets.shape[2])
        ranks = indicator.on_rows(rows, offsets, locate, q, fallback)
        if indicator.careful_count > self._most_careful and care in (Care.MEASURE, Care.SWEEP):
            raise HardRowsError
        inside = ranks <= indicator.m - q
        return inside & (ranks != UNSETTLED) if care in (Care.SWEEP, Care.CLIMB) else inside

    def _fallback(self, care: Care, count: int) -> Fallback:
        n, left = self._data.n, self._most_careful - self._indicator.careful_count
        if care is Care.MEASURE:
            return Fallback(most_careful=left)
        if care is Care.SWEEP:  # far out, explosive models leave thousands of points open
            return Fallback(max(8, _SWEEP_WORK // (n * self._indicator.m)), most_careful=left)
        if care is Care.CLIMB:  # in a long record, each open point costs further passes over it
            skipped = 1 + count // _POINTS_FOR_EACH_SKIPPED if n >= _LONG_RECORD else 0
            return Fallback(most_skipped=skipped, most_careful=max(left, 16))
        return Fallback()

    def far_pieces(self) -> bool:
        """They arise where a few samples dominate the sums."""
        return self._data.n <= 15 * self._data.d

    def thin_pieces(self) -> bool:
        return self._data.n <= 8 * self._data.d

    def extra_work(self) -> float:
        return _CAREFUL_PRICE * self._indicator.careful_count

    def is_doubtful(self) -> bool:
        """Rounding shapes such regions."""
        return self._doubtful

    def places(self, seen: Seen, max_pole: float) -> Iterator[Place]:
        """The model's own, but of its arms only those that these signs leave open."""
        indicator = self._indicator
        directions = arms.open_directions(self._data, indicator.signs, indicator.m, self.needed)
        return places.places(self._data, seen, self._ellipsoid, max_pole, directions)

    def _sums(self, theta: FloatArray) -> FloatArray:
        indicator = self._indicator
        return points.statistics(indicator.design, indicator.signs, indicator.m, theta)
