"""Records of one model structure, prepared once for every kernel.

    φ_t = (-y_{t-1}, …, -y_{t-na}, u_{t-nk}, …, u_{t-nk-nb+1}, 1),    N̂_t(θ) = y_t - φ_t' θ

Each input has its own nb lags, and the 1 is there only with an intercept. `prepare` factors the
n × (d + 1) matrix of φ_t' and y_t as Q R, by Gram-Schmidt with the exogenous columns first. Their
part of Q is called X. `Design` gives the shape and meaning of each array.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.compiler.jit import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Out1,
    Out2,
    Out3,
    helper,
    kernel,
    long_loop,
    reduction,
    short_loops,
)
from sps_core.compiler.vectors import absolute_sum, dot, scale_into, unit_scale
from sps_core.geometry.structure import Structure
from sps_core.geometry.tolerances import SINGULAR, rounding_level
from sps_core.models.linear.experiments import pauses_of, starts_of, stretches

_STRETCH = 512  # samples that stay in the first-level cache


class Design(NamedTuple):
    """Each array but `starts` and `pauses` has one entry per record first.

    Columns are in θ's order, with the output last.

    A statistic depends only on the span of the regressors, so `basis` is free to hold the
    exogenous ones orthonormalised (zero where one adds nothing), and the output and its lags with
    the exogenous part removed, times `scale`. Units and offsets then cost no accuracy.
    """

    na: int
    starts: Ints1  #: of the experiments, as in `models.linear.experiments`
    pauses: Ints1  #: before each, as in `models.linear.gaps`
    columns: Floats3  #: (records, d + 1, n), as observed
    basis: Floats3  #: (records, d + 1, n)
    factor: Floats3  #: (records, d + 1, d + 1): R of columns = Q R, the exogenous ones first
    norms: Floats2  #: (records, d + 1): of the columns without their offsets, times `scale`
    scale: Floats1  #: (records,): the power of two that brings the output near 1
    inverse: Floats3  #: (records, d, d): of the regressors' `factor`, where that is regular
    deviation: Floats1  #: (records,): σ̂; residuals at the rounding level of the output are zero

    @property
    def n(self) -> int:
        return int(self.columns.shape[2])

    @property
    def d(self) -> int:
        return int(self.columns.shape[1]) - 1

    def select(self, records: slice | IntArray) -> "Design":
        return Design(self.na, self.starts, self.pauses, *(array[records] for array in self[3:]))


def prepare(
    structure: Structure,
    y: FloatArray,
    u: FloatArray,
    spans: Sequence[slice] = (),
    gaps: Sequence[int | None] = (),
) -> Design:
    """From outputs (records, T) and inputs (records, T, inputs); by default, of one experiment."""
    na, intercept, spans = structure.na, structure.intercept, spans or [slice(0, y.shape[1])]
    starts = starts_of(spans, structure.history)
    columns = np.empty((len(y), structure.d + 1, starts[-1]))
    lags = [
        (i, structure.delay(i) + j) for i in range(structure.inputs) for j in range(structure.nb)
    ]
    for span, rows in zip(spans, stretches(starts), strict=True):
        start, stop, own = span.start + structure.history, span.stop, columns[:, :, rows]
        for j in range(na):
            np.negative(y[:, start - j - 1 : stop - j - 1], out=own[:, j])
        for j, (i, lag) in enumerate(lags):
            own[:, na + j] = u[:, start - lag : stop - lag, i]
        own[:, -1] = y[:, start:stop]
    if intercept:
        columns[:, -2] = 1.0
    records, width, n = columns.shape
    d, basis, norms = width - 1, np.empty(columns.shape), np.empty((records, width))
    factor, inverse = np.zeros((records, width, width)), np.zeros((records, d, d))
    results = basis, factor, norms, np.empty(records), inverse, np.empty(records)
    order = _pivot_order(na, d, intercept)
    _orthogonalise(columns, order, na, intercept, rounding_level(d), np.empty((width, n)), *results)
    return Design(na, starts, pauses_of(gaps, structure.history), columns, *results)


@functools.cache
def _pivot_order(na: int, d: int, intercept: bool) -> IntArray:
    """The order of columns in which `Design.factor` is upper triangular."""
    return np.array([*[d - 1] * intercept, *range(na, d - intercept), *range(na), d])


@reduction
def _shift_into(target: Out1, x: Floats1, offset: float, scale: float) -> float:
    """Gives the squared length."""
    long_loop()
    square = 0.0
    for t in range(len(x)):
        target[t] = value = (x[t] - offset) * scale
        square += value * value
    return square


@helper
def _less(value: float, factor: float, x: float) -> float:
    """With two roundings on every processor, where a reduction would fuse them if it could."""
    return value - factor * x


@reduction
def _subtract(target: Out1, factor: float, x: Floats1, following: Floats1) -> tuple[float, float]:
    """Gives the result's product with `following`, and its squared length, from the same pass."""
    long_loop()
    product = square = 0.0
    for t in range(len(x)):
        target[t] = value = _less(target[t], factor, x[t])
        product += value * following[t]
        square += value * value
    return product, square


@helper
def _remove_all(
    vector: FloatArray,
    square: float,
    q: FloatArray,
    which: IntArray,
    scale: float,
    lengths: FloatArray,
) -> float:
    """Twice over, which leaves `vector` orthogonal to rounding level. Gives its new `square`."""
    count = len(which)
    along = dot(vector, q[which[0]]) if count else 0.0
    for turn in range(2 * count):
        i, following = which[turn % count], which[(turn + 1) % count]
        lengths[i] += along / scale
        along, square = _subtract(vector, along, q[i], q[following])
    return square


@kernel
def _orthogonalise(
    columns: Floats3,
    order: Ints1,
    na: int,
    intercept: bool,
    level: float,
    q: Out2,
    basis: Out3,
    factor: Out3,
    norms: Out2,
    scales: Out1,
    inverse: Out3,
    deviations: Out1,
) -> None:
    """Gram-Schmidt, in `q`, for the fields of `Design` from `basis` on. Matrices start at zero."""
    short_loops()
    records, width, n = columns.shape
    d, k = width - 1, width - 1 - na
    for r in range(records):
        initial = absolute_sum(columns[r, na - 1]) if na else 0.0
        scales[r] = unit_scale((absolute_sum(columns[r, d]) + initial) / n)
        for position in range(width):
            j = order[position]
            column, vector = columns[r, j], q[j]
            scale = unit_scale(absolute_sum(column) / n) if position < k else scales[r]
            offset = column[0] if intercept and position > 0 else 0.0  # a large one goes exactly
            square = _shift_into(vector, column, offset, scale)
            factor[r, d - 1, j] += offset * math.sqrt(n)
            norms[r, j] = math.sqrt(square)
            square = _remove_all(
                vector, square, q, order[: min(position, k)], scale, factor[r, :, j]
            )
            if position >= k:
                scale_into(basis[r, j], 1.0, vector)
                square = _remove_all(vector, square, q, order[k:position], scale, factor[r, :, j])
            length = math.sqrt(square)
            if length > SINGULAR * norms[r, j] or (j == d and length > 0):
                factor[r, j, j] = length / scale
            if j < d:
                scale_into(vector, 1 / length if length > SINGULAR * norms[r, j] else 0.0, vector)
            if position < k:
                scale_into(basis[r, j], 1.0, vector)
        output = 0.0
        for position in range(d):  # in the pivots' order, inversion is back-substitution
            j = order[position]
            inverse[r, j, j] = 1.0
            for back in range(position, -1, -1):
                i = order[back]
                inverse[r, i, j] /= factor[r, i, i]
                for above in range(back):
                    inverse[r, order[above], j] -= factor[r, order[above], i] * inverse[r, i, j]
            output = math.hypot(output, factor[r, j, d])
        residual = factor[r, d, d] if factor[r, d, d] > 8 * level * output else 0.0
        deviations[r] = residual / math.sqrt(n - d) if n > d else math.nan


def prediction_errors(design: Design, theta: FloatArray) -> FloatArray:
    """N̂(θ) times `scale`, (points, n). Point p belongs to record p, or to the only one."""
    return _errors(design.columns, design.scale, theta, rounding_level(design.d))


@kernel
def _errors(columns: Floats3, scale: Floats1, theta: Floats2, level: float) -> FloatArray:
    records, width, n = columns.shape
    errors, terms = np.empty((len(theta), n)), np.empty(_STRETCH)
    for p in range(len(theta)):
        record, unit = columns[p % records], scale[p % records]
        for first in range(0, n, _STRETCH):
            error, output = errors[p, first : first + _STRETCH], record[width - 1, first:]
            for t in range(len(error)):
                error[t], terms[t] = output[t], abs(output[t])
            for j in range(width - 1):
                column, coefficient = record[j, first:], theta[p, j]
                for t in range(len(error)):
                    error[t] -= coefficient * column[t]
                    terms[t] += abs(coefficient * column[t])
            for t in range(len(error)):
                error[t] = 0.0 if abs(error[t]) < level * terms[t] else error[t] * unit
    return errors
