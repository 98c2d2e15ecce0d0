"""Tables are analytic in a, so within a box a grid of Chebyshev rows gives all the others.

    table(a) ≈ Σ_j series[j] T_{j_1}(x_1) … T_{j_na}(x_na),    a = centre + edges @ x

The T are Chebyshev polynomials, and the box x in [-1, 1]^na is a *patch*. The series agrees with
exact tables at the *nodes*, a grid of Chebyshev points, and has as many terms as there are nodes.

    counts   (na,)                      nodes along each edge
    series   (nodes, groups, slots, 8)  the last two slots of series[0] hold the error bounds
    x        (na, 32)                   for a batch of rows
    weights  (nodes + 1, 32)            the products of T at each x, and last the factor by which
                                        the error bounds grow outside the patch
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, inverse, product
from sps_core.compiler.jit import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Out2,
    Out4,
    OutBools,
    Ranks,
    helper,
    kernel,
    specialised,
)
from sps_core.compiler.lanes import NATIVE_WIDTH, WIDTH, Index, Memory, Program, traced
from sps_core.models.arx.kernels.comparison import Ranking, specialise
from sps_core.models.arx.kernels.rows import Rows
from sps_core.models.arx.kernels.sums import is_plane, pairs
from sps_core.models.arx.kernels.thinning import thin

AT_ONCE = NATIVE_WIDTH  #: rows whose sums take eight registers
BATCH = 32  #: rows that share their weights and their thinning
_FEWEST_THINNED = 3  # rows
MOST_BEYOND = 3.5  # times its size, to which a patch may serve a search that looks around
SLOWEST_DECAY = 2.5  #: of the terms of a series, wherever it is used


class Patch(NamedTuple):
    """The a = centre + edges @ x, for x in [-1, 1]^na."""

    centre: FloatArray
    edges: FloatArray
    decays: list[float]  #: the factor by which coefficients fall along each edge
    counts: list[int]  #: of nodes along each edge


class Interpolant:
    """Tables for the a's of a patch and δ within `reach`, whose error bounds include truncation.

    It also serves outside both, for as far as its series still decays. The bounds grow quickly
    there, but far from the region's boundary they are often small enough.
    """

    def __init__(self, rows: Rows, patch: Patch, reach: float) -> None:
        self._beyond = farthest(min(patch.decays))
        self.reach = reach = self._beyond * reach
        self._centre, self._counts = patch.centre, np.array(patch.counts)
        self._inverse = inverse(patch.edges)
        nodes, transforms = _chebyshev(tuple(patch.counts))
        tables = rows.tables(patch.centre + nodes @ patch.edges.T, reach)
        series, before = tables, 1
        for transform in transforms:
            series = transform @ series.reshape(before, len(transform), -1)
            before *= len(transform)
        self._series = series.reshape(tables.shape)
        monomials = [(reach if c else 1.0) * (reach if e else 1.0) for c, e in pairs(rows.channels)]
        bound_errors(
            self._series, tables, self._counts, np.array(patch.decays), np.array(monomials)
        )

    @property
    def size(self) -> int:
        return self._series.size

    def fill(self, ranking: Ranking, a: FloatArray, reach: float, *, beyond: bool = False) -> None:
        """The rows in the patch that are not settled yet, or also those `beyond` it."""
        limit = self._beyond if beyond else 1.0
        patch = self._series, self._counts, self._centre, self._inverse, limit
        ranking.fill_by(interpolator(*ranking.orders), a, reach, *patch)


@helper
def farthest(decay: float) -> float:
    """To how many times its size a patch may serve."""
    growth = decay / SLOWEST_DECAY
    return min(MOST_BEYOND, (growth + 1 / growth) / 2)


@functools.lru_cache(maxsize=64)
def _chebyshev(counts: tuple[int, ...]) -> tuple[FloatArray, list[FloatArray]]:
    """The nodes, and for each edge the matrix that takes values there to coefficients."""
    lines = [np.array([at_node(1, node, count) for node in range(count)]) for count in counts]
    transforms = [
        np.array([[node_weight(k, node, count) for node in range(count)] for k in range(count)])
        for count in counts
    ]
    return product(lines), transforms


@helper
def at_node(degree: int, node: int, count: int) -> float:
    """T at one of so many nodes. At degree 1, that is the node itself."""
    return math.cos(degree * (node + 0.5) * math.pi / count)


@helper
def node_weight(degree: int, node: int, count: int) -> float:
    """That of a node's value in one coefficient."""
    return at_node(degree, node, count) * (2 if degree else 1) / count


@kernel
def bound_errors(
    series: Out4, tables: Floats4, counts: Ints1, decays: Floats1, monomials: Floats1
) -> None:
    """Put into the first node's last two slots what bounds rounding and truncation together.

    Along each edge, the first neglected coefficient is estimated from each of the last three, at
    its largest over the copies, so that no chance zero can hide it. The error is at most
    2 / (1 - 1 / decay) times that coefficient, which is under 4. Interpolation along an edge
    multiplies errors by its Lebesgue constant, also under 4, which for rounding is worked out.
    """
    na, each, last = len(counts), len(monomials), series.shape[2] - 2
    margin, errors = 4.0**na, np.zeros(last // each)
    constant, slope, lebesgue = 0.0, 0.0, 1.0
    for axis in range(na):
        lebesgue *= 1 + 2 / math.pi * np.log(counts[axis])
    for node in range(len(series)):
        weight, rest = 0.0, node
        for axis in range(na - 1, -1, -1):
            rest, degree = divmod(rest, counts[axis])
            if degree >= counts[axis] - 3:
                weight += margin / decays[axis] ** (counts[axis] - degree)
        for slot in range(last if weight else 0):
            errors[slot // each] += weight * monomials[slot % each] * _largest(series[node], slot)
        constant = max(constant, _largest(tables[node], last))
        slope = max(slope, _largest(tables[node], last + 1))
    of_m = of_h = typical = 0.0
    entry = 0
    for i in range(na):
        pivot = _largest(series[0, :1], entry * each)
        for _ in range(i, na):
            of_m += errors[entry]
            entry += 1
        of_h += errors[entry]
        # 2 |β| ≤ τ + β² / τ for any τ; that is tightest near a typical β = h / M.
        typical += _largest(series[0, :1], entry * each) / (2 * pivot) + 1e-100
        entry += 1
    constant = 2 * (errors[entry] + of_h * typical) + lebesgue * constant
    slope = 2 * (of_m + of_h / typical) + lebesgue * slope
    for group in range(series.shape[1]):
        for lane in range(WIDTH):
            series[0, group, last, lane], series[0, group, last + 1, lane] = constant, slope


@helper
def _largest(table: FloatArray, slot: int) -> float:
    """In size, over the copies; infinite if any is NaN."""
    result = total = 0.0
    for group in range(len(table)):
        for lane in range(WIDTH):
            size = abs(table[group, slot, lane])
            result, total = max(result, size), total + size
    return result if total < np.inf else np.inf


@specialised
def interpolator(na: int, channels: int) -> Callable[..., int]:
    compare, plane = specialise(na, channels), is_plane(na, channels)

    @kernel
    def interpolate(
        a: Floats2,
        reach: float,
        series: Floats4,
        counts: Ints1,
        centre: Floats1,
        to_x: Floats2,
        limit: float,
        m: int,
        q: int,
        offsets: Floats3,
        ranks: Ranks,
        settled: OutBools,
    ) -> int:
        """A few rows at a time, so that their tables never leave the cache."""
        nodes, _, length, _ = series.shape
        weights = np.empty((nodes + 1, BATCH))
        rows, x, count, done = np.empty(BATCH, np.int64), np.zeros((na, BATCH)), 0, 0
        for row in range(len(a)):
            wanted = not settled[row]
            for i in range(na):
                place = 0.0
                for j in range(na):
                    place += to_x[i, j] * (a[row, j] - centre[j])
                x[i, count], wanted = place, wanted and abs(place) <= limit
            rows[count] = row
            count += wanted
            if count == BATCH or (count and row == len(a) - 1):
                _weigh(weights, counts, x)
                own = series
                if plane and q and count >= _FEWEST_THINNED:
                    own = thin(series, weights, count, m, q, reach)
                groups = own.shape[1]
                tables = np.empty((AT_ONCE, groups, length, WIDTH))
                for first in range(0, count, AT_ONCE):
                    combine((), (tables, own, weights, first, nodes, groups, length))
                    some = rows[first : min(first + AT_ONCE, count)]
                    done += compare(some, tables, m, q, offsets, ranks, settled)
                count = 0
        return done

    return interpolate


@helper
def _weigh(weights: Out2, counts: Ints1, x: Floats2) -> None:
    """The products of Chebyshev polynomials at each x, and last the growth of the error bounds."""
    last, step = len(weights) - 1, 1
    for row in range(BATCH):
        weights[0, row] = weights[last, row] = 1.0
    for axis in range(len(counts) - 1, -1, -1):
        for i in range(step):
            for row in range(BATCH):
                weights[step + i, row] = x[axis, row] * weights[i, row]
        for i in range(2 * step, counts[axis] * step):
            for row in range(BATCH):
                twice = 2 * x[axis, row] * weights[i - step, row]
                weights[i, row] = twice - weights[i - 2 * step, row]
        for row in range(BATCH):
            place = abs(x[axis, row])
            for _ in range(counts[axis] if place > 1 else 0):
                weights[last, row] *= place + np.sqrt(place * place - 1)
        step *= counts[axis]


@traced
def combine(
    program: Program,
    tables: Memory,
    series: Memory,
    weights: Memory,
    first: Index,
    count: Index,
    groups: Index,
    length: Index,
) -> None:
    """Weighted sums of the coefficients, for `AT_ONCE` rows from the `first` on, in one reading."""
    size = groups * length * WIDTH
    with program.loop(groups) as group:
        with program.loop(length - 2) as slot:
            place, sums = (
                (group * length + slot) * WIDTH,
                [program.variable() for _ in range(AT_ONCE)],
            )
            with program.loop(count) as degree:
                coefficient = series.load(degree * size + place)
                for row, total in enumerate(sums):
                    total.add(weights.broadcast(degree * BATCH + first + row) * coefficient)
            for row, total in enumerate(sums):
                tables.store(size * row + place, total.get())
        for bound in (((group + 1) * length - back) * WIDTH for back in (2, 1)):
            for row in range(AT_ONCE):
                growth = weights.broadcast(count * BATCH + first + row)
                tables.store(size * row + bound, growth * series.load(bound))
