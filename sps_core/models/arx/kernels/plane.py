"""A plane's test of rows, for a kernel that takes a whole search.

`Plane` does the work of `Nodes`, with one patch at a time, and of `Rows`. It *gives up* where that
is not enough: at a point that rows leave open, or where many rows of a long record fit no one
patch. Until then it finds the same members as they do.

    series  (most nodes, groups, slots, 8)  as in `interpolant`
    state   (6,)                            the patch's centre and half-width, how many times that
                                            it serves, its reach and its nodes; and 1 on giving up
"""

import math
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, ByteArray, FloatArray, RankArray
from sps_core.compiler.jit import (
    Bytes3,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Out1,
    Out4,
    helper,
    method,
    steering,
)
from sps_core.compiler.lanes import WIDTH
from sps_core.compiler.vectors import largest, scale_into
from sps_core.geometry.stability import poles_within
from sps_core.geometry.tolerances import rounding_level
from sps_core.models.arx.kernels.comparison import specialise
from sps_core.models.arx.kernels.design import Design
from sps_core.models.arx.kernels.interpolant import (
    AT_ONCE,
    BATCH,
    MOST_BEYOND,
    SLOWEST_DECAY,
    at_node,
    bound_errors,
    combine,
    farthest,
    interpolator,
    node_weight,
)
from sps_core.models.arx.kernels.nodes import ACCURACY, decay_at, half_width, node_count
from sps_core.models.arx.kernels.rows import doubt_of, row_errors
from sps_core.models.arx.kernels.tables import slots, sum_rounding, tabulator
from sps_core.regions.seams import Care

_MOST_NODES = 24  # a multiple of `AT_ONCE`, and at most `BATCH`
_MOST_EXACT_ROWS, _MOST_EXACT_WORK = 24, 20_000  # beyond both it gives up; rows times samples
_SLOTS, _ROUNDING_LEVEL = slots(1, 2), rounding_level(2)
_CENTRE, _HALF, _LIMIT, _REACH, _NODES, GAVE_UP = range(6)

_tabulate, _interpolate, _compare = tabulator(1, 1, 2), interpolator(1, 2), specialise(1, 2)

#: The last arguments of those comparisons: m, q, the offsets, the ranks, and the settled rows.
_Question = tuple[int, int, FloatArray, RankArray, BoolArray]


class Ellipsoids(NamedTuple):
    """Those of a batch, with one entry for each record first. θ = centre + axes z."""

    level: Floats1
    centre: Floats2
    axes: Floats3


class Plane(NamedTuple):
    """A record of one experiment with its signs, in the coordinates z of the search."""

    basis: Floats3
    norms: Floats2
    starts: Ints1
    signs: Bytes3
    m: int
    q: int
    doubt: Floats1  #: from `doubt_of`
    centre: float  #: a = centre + axis · z_1
    axis: float
    unit: float  #: δ = unit · z_2
    max_pole: float
    series: Out4
    state: Out1

    @method
    def inside(self, rows: FloatArray, columns: FloatArray, care: Care) -> BoolArray:
        """As `RowFrame.inside`. Once it has given up, no point is, which soon ends the search."""
        a, offsets = np.empty(rows.shape), np.empty(columns.shape)
        for row in range(len(a)):
            a[row, 0] = self.centre + self.axis * rows[row, 0]
        scale_into(offsets.ravel(), self.unit, columns.ravel())
        allowed, settled, left = poles_within(a, self.max_pole), np.empty(len(a), np.bool_), 0
        for row in range(len(a)):
            settled[row] = not allowed[row]
            left += allowed[row]
        ranks, reach = np.empty((len(a), columns.shape[2]), np.int32), largest(offsets.ravel())
        question, inside = (
            (self.m, self.q, offsets, ranks, settled),
            np.zeros(ranks.shape, np.bool_),
        )
        if self.state[GAVE_UP] or _fill(self, a, reach, question, left):
            self.state[GAVE_UP] = 1.0
            return inside
        highest = self.m - self.q
        for row in range(len(a)):
            for point in range(ranks.shape[1] if allowed[row] else 0):
                inside[row, point] = ranks[row, point] <= highest
        return inside


@helper
def plane_of(
    design: Design,
    signs: ByteArray,
    r: int,
    m: int,
    q: int,
    ellipsoids: Ellipsoids,
    max_pole: float,
) -> Plane:
    """That of record r."""
    own, scale, n = slice(r, r + 1), design.scale[r], signs.shape[1]
    return Plane(
        design.basis[own],
        design.norms[own],
        design.starts,
        signs[own],
        m,
        q,
        doubt_of(design.factor[own], design.inverse[own], scale, 1, n, _ROUNDING_LEVEL),
        ellipsoids.centre[r, 0],
        ellipsoids.axes[r, 0, 0],
        math.sqrt(ellipsoids.level[r]) * scale,
        max_pole,
        np.empty((_MOST_NODES, -(-m // WIDTH), _SLOTS, WIDTH)),
        np.zeros(6),
    )


@steering
def _fill(plane: Plane, a: FloatArray, reach: float, question: _Question, left: int) -> int:
    """Try the patch that there is, then a new one, then exact rows. Gives the rows still `left`."""
    settled, state = question[4], plane.state
    for is_new in (False, True):
        is_fit = _fit(plane, a, settled, left, reach) if is_new else state[_NODES] > 0
        if is_fit and reach <= state[_REACH]:
            series, to_x = plane.series[: int(state[_NODES])], np.full((1, 1), 1 / state[_HALF])
            patch = series, np.full(1, len(series)), state[:1], to_x, state[_LIMIT]
            left -= _interpolate(a, reach, *patch, *question)
        if not left:
            return 0
    if left > _MOST_EXACT_ROWS and left * plane.basis.shape[2] > _MOST_EXACT_WORK:
        return left
    rows, own, count = np.empty(AT_ONCE, np.int64), np.empty((AT_ONCE, 1)), 0
    for row in range(len(a)):
        rows[count], own[count, 0] = row, a[row, 0]
        count += not settled[row]
        if count == AT_ONCE or (count and row == len(a) - 1):
            left -= _compare(rows[:count], _tables(plane, own[:count], reach), *question)
            count = 0
    return left


@steering
def _tables(plane: Plane, a: FloatArray, reach: float) -> FloatArray:
    """As `Rows.tables`."""
    errors, size = row_errors(plane.basis, a)
    doubt = plane.doubt[0] + plane.doubt[1] * size + plane.doubt[2] * reach
    record = plane.basis, plane.norms, plane.starts, np.zeros((1, 1, 1)), plane.signs, plane.m
    return _tabulate(*record, a, errors, reach, doubt, sum_rounding(plane.basis.shape[2]))


@steering
def _fit(plane: Plane, a: FloatArray, settled: BoolArray, left: int, reach: float) -> bool:
    """Make the patch that of the rows that are `left`, if they outnumber its nodes."""
    low, high = math.inf, -math.inf
    for row in range(len(a)):
        if not settled[row]:
            low, high = min(low, a[row, 0]), max(high, a[row, 0])
    centre, half = (low + high) / 2, half_width(low, high, 1.0)
    decay = decay_at((1 - abs(centre)) / half)
    count = node_count(decay, ACCURACY) if decay >= SLOWEST_DECAY else _MOST_NODES + 1
    if count > _MOST_NODES or count + 2 >= left:
        return False
    nodes, monomials, state = np.empty((count, 1)), np.empty(3), plane.state
    for node in range(count):
        nodes[node, 0] = centre + half * at_node(1, node, count)
    widest = MOST_BEYOND * reach  # for the sweep that follows the first scan
    monomials[0], monomials[1], monomials[2] = 1.0, widest, widest * widest
    tables = _tables(plane, nodes, widest)
    _transform(plane.series, tables)
    bound_errors(plane.series[:count], tables, np.full(1, count), np.full(1, decay), monomials)
    state[_CENTRE], state[_HALF], state[_LIMIT] = centre, half, farthest(decay)
    state[_REACH], state[_NODES] = widest, count
    return True


@helper
def _transform(series: Out4, tables: Floats4) -> None:
    """From the tables at the nodes to Chebyshev coefficients, but for the last two slots."""
    count, groups = tables.shape[:2]
    assert groups == series.shape[1]
    weights = np.zeros((count + 1, BATCH))
    for node in range(count):
        for degree in range(count):
            weights[node, degree] = node_weight(degree, node, count)
    for first in range(0, count, AT_ONCE):
        combine((), (series[first:], tables, weights, first, count, groups, tables.shape[2]))
