"""A frame whose test answers whole rows: all points that share their first coordinates."""

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.compiler.jit import Floats1, Floats2, kernel, short_loops
from sps_core.regions.frame import Frame
from sps_core.regions.seams import Care, RowTest


class RowFrame(Frame):
    """The ellipsoid's axes are triangular, so a row of z is a row of θ."""

    test: RowTest
    row_size: int

    def __init__(self, frame: Frame) -> None:
        self.__dict__.update(frame.__dict__)

    def inside(self, rows: FloatArray, columns: FloatArray, care: Care) -> BoolArray:
        """Membership (rows, points), with `columns` (rows or 1, the other coordinates, points)."""
        leading = _affine(np.ascontiguousarray(rows), self.axes, self.centre)
        if not self.domain or (allowed := self.domain(leading)).all():
            return self._ask(leading, rows, columns, care)
        inside = np.zeros((len(rows), columns.shape[2]), dtype=np.bool_)
        if allowed.any():
            own = columns[allowed] if len(columns) > 1 else columns
            inside[allowed] = self._ask(leading[allowed], rows[allowed], own, care)
        return inside

    def _ask(
        self, leading: FloatArray, rows: FloatArray, columns: FloatArray, care: Care
    ) -> BoolArray:
        def locate(row: IntArray, point: IntArray) -> FloatArray:
            return self.theta(gather(rows, columns, row, point))

        return self.test.on_rows(leading, columns, locate, care)


def gather(rows: FloatArray, columns: FloatArray, row: IntArray, point: IntArray) -> FloatArray:
    """The coordinates z, (count, d), of the points at these indices."""
    return np.concatenate([rows[row], columns[row % len(columns), :, point]], axis=1)


@kernel
def _affine(rows: Floats2, axes: Floats2, centre: Floats1) -> FloatArray:
    short_loops()
    result = np.empty(rows.shape)
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            step = 0.0
            for j in range(rows.shape[1]):
                step += axes[i, j] * rows[row, j]
            result[row, i] = centre[i] + step
    return result
