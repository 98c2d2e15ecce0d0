"""The coordinates z in which the asymptotic ellipsoid is the unit ball, with the a's first."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.data import ArxData
from sps_core.ellipsoid import chi_square_quantile
from sps_core.indicator import Indicator
from sps_core.kernels.compiler.jit import Floats1, Floats2, Floats3, kernel, short_loops
from sps_core.kernels.tiers.tables import UNSETTLED
from sps_core.stability import poles_within

#: The search gives up at this distance from the estimate, in radii of the ellipsoid.
FARTHEST = 4096.0

_LONG_RECORD = 20_000
_POINTS_FOR_EACH_SPARED = 50


class Measurement(NamedTuple):
    """What a search found, in the frame's coordinates."""

    volume: float
    volume_error: float
    points: FloatArray  #: (count, d): points of the region, its outermost among them
    spacing: FloatArray  #: (d,): roughly how far the boundary may lie beyond them
    truncated: bool


class Frame:
    """θ = θ̂ + axes z. The a's depend on the first na coordinates only, so those make a row."""

    def __init__(self, data: ArxData, indicator: Indicator, q: int, max_pole: float) -> None:
        self.na, self.d, self.n = data.na, data.d, data.n
        self.data = data
        self.indicator, self.q, self.max_pole = indicator, q, max_pole
        self.limited = self.na > 0 and max_pole < math.inf
        self.ellipsoid = data.ellipsoid(confidence=1 - q / indicator.m)
        self.mu = chi_square_quantile(1 - q / indicator.m, data.d)
        self.centre, self.axes = self.ellipsoid.centre, self.ellipsoid.axes
        self.defined = self.ellipsoid.level > 0 and all(
            map(math.isfinite, self.axes.ravel().tolist())
        )
        self.hasty = False  #: every sweep is coarse, since only lower bounds can be had anyway
        self._offset_unit = math.sqrt(self.ellipsoid.level) * float(data.design.scale[0])

    def a_of(self, rows: FloatArray) -> FloatArray:
        return _affine(np.ascontiguousarray(rows), self.axes, self.centre)

    def directions(self) -> FloatArray:
        """The unit vectors along which each parameter falls fastest, and then rises fastest."""
        unit = self.axes / np.hypot.reduce(np.abs(self.axes), axis=1, keepdims=True)
        return np.concatenate([-unit, unit])

    def expect(self, radius: float, rows: int) -> None:
        """Tell the kernels that about so many rows within this ball will be asked for."""
        z = np.random.default_rng(0).normal(size=(rows, self.d + 2))
        z = radius * z[:, : self.na] / np.linalg.norm(z, axis=1, keepdims=True)
        self.indicator.expect(self.a_of(z[self.allows(z)]), radius * self._offset_unit)

    @cached_property
    def leverage(self) -> float:
        """The greatest of any sample."""
        design = self.data.design
        return _leverage(design.basis, design.inverse, design.scale[0], self.na)

    def allows(self, rows: FloatArray) -> BoolArray:
        """Whether these rows lie in Θ_c."""
        if not self.limited:
            return np.ones(len(rows), dtype=np.bool_)
        return poles_within(self.a_of(rows), self.max_pole)

    def holds(self, z: FloatArray) -> BoolArray:
        """Membership of single points, (count, d)."""
        if not len(z):
            return np.zeros(0, dtype=np.bool_)
        return self.inside(z[:, : self.na], z[:, self.na :, None])[:, 0]

    def inside(
        self, rows: FloatArray, columns: FloatArray, *, coarse: bool = False, lenient: bool = False
    ) -> BoolArray:
        """Membership (rows, points) at `rows` (rows, na) and `columns` (rows or 1, d - na, points).

        A `coarse` sweep may report points as outside that only the careful kernel could place.
        Far out, explosive models make thousands of those, so it follows up a sample of them.
        A `lenient` one may do the same with the odd point that the error bounds leave open.
        Those grow more frequent with n, and each would cost further passes over a long record.
        """
        a = self.a_of(rows)
        allowed = poles_within(a, self.max_pole) if self.limited else None
        if allowed is None or allowed.all():
            return self._inside(a, rows, columns, coarse, lenient)
        inside = np.zeros((len(rows), columns.shape[2]), dtype=np.bool_)
        if allowed.any():
            own = columns[allowed] if len(columns) > 1 else columns
            inside[allowed] = self._inside(a[allowed], rows[allowed], own, coarse, lenient)
        return inside

    def _inside(
        self, a: FloatArray, rows: FloatArray, columns: FloatArray, coarse: bool, lenient: bool
    ) -> BoolArray:
        def locate(row: IntArray, point: IntArray) -> FloatArray:
            return self.centre + gather(rows, columns, row, point) @ self.axes.T

        m, offsets = self.indicator.m, np.multiply(columns, self._offset_unit, order="C")
        patience = max(8, 2**19 // (self.n * m)) if coarse or self.hasty else None
        lenient = lenient and self.n >= _LONG_RECORD
        spared = 1 + len(a) * offsets.shape[2] // _POINTS_FOR_EACH_SPARED if lenient else 0
        ranks = self.indicator.on_rows(a, offsets, locate, self.q, patience, spared)
        inside = ranks <= m - self.q
        return inside & (ranks != UNSETTLED) if patience or spared else inside

    def sweep_factors(self, reach: float) -> tuple[float, ...]:
        """How many times wider than a region of this `reach` to look for pieces of it.

        Far pieces arise where a few samples dominate the sums: in short records, or with heavy
        tails, which also show as a region well beyond the ellipsoid.
        """
        return (3.0, 9.0, 27.0) if self.n <= 15 * self.d or reach > 2 else (3.0,)


@kernel
def _affine(rows: Floats2, axes: Floats2, centre: Floats1) -> FloatArray:
    short_loops()
    a = np.empty(rows.shape)
    for row in range(len(a)):
        for i in range(rows.shape[1]):
            step = 0.0
            for j in range(rows.shape[1]):
                step += axes[i, j] * rows[row, j]
            a[row, i] = centre[i] + step
    return a


@kernel
def _leverage(basis: Floats3, inverse: Floats3, scale: float, na: int) -> float:
    short_loops()
    greatest = 0.0
    for t in range(basis.shape[2]):
        total = 0.0
        for i in range(inverse.shape[1]):
            along = 0.0 if i < na else basis[0, i, t]
            for j in range(i + 1 if i < na else 0):
                along += inverse[0, j, i] / scale * basis[0, j, t]
            total += along * along
        greatest = max(greatest, total)
    return greatest


def gather(rows: FloatArray, columns: FloatArray, row: IntArray, point: IntArray) -> FloatArray:
    """The coordinates z, (count, d), of the points at these indices."""
    return np.concatenate([rows[row], columns[row % len(columns), :, point]], axis=1)
