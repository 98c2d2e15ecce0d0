"""Count cells, and push the farthest point out; again if that shows the window to be too small."""

import math

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.compiler.vectors import largest
from sps_core.regions.frame import Frame, Objectives, Search
from sps_core.regions.grid import cells, refinement
from sps_core.regions.grid.rows import RowFrame, gather
from sps_core.regions.seams import FARTHEST, Care, Place, Seen

_TURNS = 4


class GridSearch(Search):
    def __init__(self, frame: Frame, size: int) -> None:
        self._frame, self._size = RowFrame(frame), size

    @staticmethod
    def suits(frame: Frame) -> bool:
        """Rows of a single point gain nothing, except in a line."""
        row_size = frame.row_size
        return row_size is not None and frame.d <= 3 and (row_size < frame.d or frame.d == 1)

    def explore(self, known: FloatArray) -> Seen:
        for _ in range(_TURNS):
            seen = cells.measure(self._frame, self._size, known)
            if not len(seen.points):
                return seen
            before = math.sqrt(largest(np.vecdot(seen.points, seen.points)))
            known = self.maximise(seen, Objectives.distance(self._frame.d))
            reach = math.hypot(*known[0].tolist())
            # A point that runs far has followed a thin arm, along which the region may widen again.
            ran_far = reach > 1.5 * before + largest(seen.spacing)
            if seen.truncated or not ran_far:
                break
        points, truncated = np.concatenate([seen.points, known]), seen.truncated or ran_far
        return seen._replace(points=points, truncated=truncated or reach >= FARTHEST, reach=reach)

    def visit(self, place: Place) -> FloatArray:
        if place.columns is None:
            return place.rows[self._frame.holds(place.rows)]
        rows, columns = place.rows, place.columns[None]
        return gather(rows, columns, *np.nonzero(self._frame.inside(rows, columns, Care.SWEEP)))

    def maximise(self, seen: Seen, objectives: Objectives) -> FloatArray:
        return refinement.maximise(self._frame, seen, objectives)

    def on_product(self, lines: list[FloatArray]) -> BoolArray:
        rows, columns = lines[: self._frame.row_size], lines[self._frame.row_size :]
        return self._frame.inside(product(rows), product(columns).T[None], Care.EXACT).ravel()
