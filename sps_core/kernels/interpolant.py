"""Tables are analytic in a, so within a box a grid of Chebyshev rows gives all the others."""

import math
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.kernels.compiler import Floats2, Floats4, Ints1, kernel
from sps_core.kernels.lanes import WIDTH, Index, Memory, Program, traced
from sps_core.kernels.rows import Rows
from sps_core.kernels.sums import pairs

_AT_ONCE = 8


class Patch(NamedTuple):
    """The a = centre + edges @ x, for x in [-1, 1]^na."""

    centre: FloatArray
    edges: FloatArray
    decays: list[float]  #: the factor by which coefficients fall along each edge
    counts: list[int]  #: of nodes along each edge


class Interpolant:
    """Tables for the a's of a patch and δ within `reach`, whose error bounds include truncation."""

    def __init__(self, rows: Rows, patch: Patch, reach: float) -> None:
        self.reach, self._centre, self._counts = reach, patch.centre, np.array(patch.counts)
        na, self._inverse = len(patch.counts), np.linalg.inv(patch.edges).T
        angles = [(np.arange(count) + 0.5) * (math.pi / count) for count in patch.counts]
        tables = rows.tables(patch.centre + np.cos(product(angles)) @ patch.edges.T, reach)
        series, before = tables, 1
        for own in angles:
            transform = np.cos(np.outer(np.arange(count := len(own)), own)) * (2 / count)
            transform[0] /= 2
            series, before = transform @ series.reshape(before, count, -1), before * count
        self._series = series = series.reshape(tables.shape)

        # Along each edge, the first neglected coefficient is estimated from each of the last three,
        # at its largest over the perturbations, so that no chance zero can hide it. The error is at
        # most 2 / (1 - 1 / decay) times that coefficient, which is under 4. Interpolation along an
        # edge multiplies errors by its Lebesgue constant, also under 4.
        neglected, grid = 0.0, series.reshape(*patch.counts, *series.shape[1:])
        for axis, decay in enumerate(patch.decays):
            last = np.abs(grid.swapaxes(0, axis)[-3:]).max(axis=-3).max(axis=-1)[..., :-2]
            sizes = last.reshape(3, -1, last.shape[-1]).sum(axis=1)
            neglected += 4**na * decay ** np.array([-3.0, -2.0, -1.0]) @ sizes
        monomials = [reach ** ((c > 0) + (e > 0)) for c, e in pairs(rows.channels)]
        errors = np.reshape(neglected, (-1, len(monomials))) @ monomials
        of_m = of_h = typical = 0.0
        for entry, (i, j) in enumerate(pairs(na + 1)[:-1]):
            of_m, of_h = of_m + errors[entry] * (j < na), of_h + errors[entry] * (j == na)
            if j == na:  # 2 |β| ≤ τ + β² / τ for any τ; that is tightest near a typical β = h / M
                h, pivot = (series[0, 0, e * len(monomials)] for e in (entry, entry - na + i))
                typical += np.abs(h).mean() / pivot.mean() + 1e-100
        constant, slope = 4**na * tables[:, :, -2:].max(axis=(0, 1, 3))
        series[:, :, -2:] = 0.0
        series[0, :, -2] = constant + 2 * (errors[-1] + of_h * typical)
        series[0, :, -1] = slope + 2 * (of_m + of_h / typical)

    @property
    def size(self) -> int:
        return self._series.size

    def places(self, a: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The x of these rows, and whether each lies in the patch."""
        x = (a - self._centre) @ self._inverse
        return x, np.abs(x).max(axis=1) <= 1

    def tables(self, x: FloatArray) -> FloatArray:
        return _evaluate(self._series, self._counts, x)


@kernel
def _evaluate(series: Floats4, counts: Ints1, x: Floats2) -> FloatArray:
    count, size = len(series), series[0].size
    tables = np.empty((-(-len(x) // _AT_ONCE) * _AT_ONCE, *series.shape[1:]))
    weights = np.ones((count, _AT_ONCE))
    for first in range(0, len(x), _AT_ONCE):
        for row in range(min(_AT_ONCE, len(x) - first)):
            step = 1
            for axis in range(len(counts) - 1, -1, -1):
                place = x[first + row, axis]
                for i in range(step):
                    weights[step + i, row] = place * weights[i, row]
                for i in range(2 * step, counts[axis] * step):
                    weights[i, row] = (
                        2 * place * weights[i - step, row] - weights[i - 2 * step, row]
                    )
                step *= counts[axis]
        _combine((), (tables[first:], series, weights, count, size, size // WIDTH))
    return tables[: len(x)]


@traced
def _combine(
    program: Program,
    tables: Memory,
    series: Memory,
    weights: Memory,
    count: Index,
    size: Index,
    vectors: Index,
) -> None:
    """Weighted sums of the coefficients, for several rows from one reading of them."""
    with program.loop(vectors) as vector:
        sums = [program.variable() for _ in range(_AT_ONCE)]
        with program.loop(count) as degree:
            coefficient = series.load(degree * size + vector * WIDTH)
            for row, total in enumerate(sums):
                total.add(weights.broadcast(degree * _AT_ONCE + row) * coefficient)
        for row, total in enumerate(sums):
            tables.store(size * row + vector * WIDTH, total.get())
