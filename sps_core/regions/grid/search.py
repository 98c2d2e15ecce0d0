"""Count cells, and push the farthest point out; again if that shows the window to be too small."""

import math

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.compiler.jit import Floats2, kernel, steering
from sps_core.compiler.vectors import largest
from sps_core.regions.frame import Frame, Objectives, Search
from sps_core.regions.grid.cells import joined, measure
from sps_core.regions.grid.plan import Plan, Rows, plan_for
from sps_core.regions.grid.refinement import maximise
from sps_core.regions.grid.rows import RowFrame, gather
from sps_core.regions.seams import FARTHEST, Care, Place, Seen

_TURNS = 4


class GridSearch(Search):
    def __init__(self, frame: Frame, size: int) -> None:
        self._frame = RowFrame(frame)
        self._plan = plan_for(frame.d, self._frame.row_size, frame.hints, size)

    @staticmethod
    def suits(frame: Frame) -> bool:
        """Rows of a single point gain nothing, except in a line."""
        row_size = frame.row_size
        return row_size is not None and frame.d <= 3 and (row_size < frame.d or frame.d == 1)

    def explore(self, known: FloatArray) -> Seen:
        return Seen(*explore(self._frame, self._plan, known, *Objectives.distance(self._frame.d)))

    def visit(self, place: Place) -> FloatArray:
        if place.columns is None:
            return place.rows[self._frame.holds(place.rows)]
        rows, columns = place.rows, place.columns[None]
        return gather(rows, columns, *np.nonzero(self._frame.inside(rows, columns, Care.SWEEP)))

    def maximise(self, seen: Seen, objectives: Objectives) -> FloatArray:
        return maximise(self._frame, self._plan, seen.points, seen.spacing, *objectives)

    def on_product(self, lines: list[FloatArray]) -> BoolArray:
        rows, columns = lines[: self._frame.row_size], lines[self._frame.row_size :]
        return self._frame.inside(product(rows), product(columns).T[None], Care.EXACT).ravel()


@steering
def explore(
    test: Rows, plan: Plan, known: FloatArray, quadratic: FloatArray, linear: FloatArray
) -> tuple[float, float, FloatArray, FloatArray, bool, float]:
    """The fields of `Seen`. The objective is `Objectives.distance`."""
    for _ in range(_TURNS):
        volume, error, points, spacing, truncated = measure(test, plan, known)
        if not len(points):
            return volume, error, points, spacing, truncated, 0.0
        known = maximise(test, plan, points, spacing, quadratic, linear)
        reach = _reach(known)
        # A point that runs far has followed a thin arm, along which the region may widen again.
        ran_far = reach > 1.5 * _reach(points) + largest(spacing)
        if truncated or not ran_far:
            break
    truncated = truncated or ran_far or reach >= FARTHEST
    return volume, error, joined(points, known), spacing, truncated, reach


@kernel
def _reach(points: Floats2) -> float:
    greatest = 0.0
    for p in range(len(points)):
        square = 0.0
        for i in range(points.shape[1]):
            square += points[p, i] * points[p, i]
        greatest = max(greatest, square)
    return math.sqrt(greatest)
