"""The point kernel: one pass over the record for each θ, which costs O(nm).

    Z_i = n ‖S_i(θ)‖² = s + h' M⁻¹ h

A point is a row with one channel and no δ, so its table holds M, h and s themselves (see `tables`).

    theta  (points, d)
    signs  (records, n, bytes)  α, packed; `statistics` takes one record's, (n, bytes)
"""

import itertools
from collections.abc import Callable

import numpy as np

from sps_core.arrays import ByteArray, FloatArray, IntArray
from sps_core.compiler.jit import Floats4, kernel, specialised
from sps_core.compiler.lanes import NATIVE_WIDTH, WIDTH, Index, Lanes, Memory, Program, native
from sps_core.models.arx.kernels.comparison import statistic
from sps_core.models.arx.kernels.design import Design, prediction_errors
from sps_core.models.arx.kernels.sums import pairs
from sps_core.models.arx.kernels.tables import UNSETTLED, batches, slots, tabulate


def ranks(design: Design, signs: ByteArray, m: int, q: int, theta: FloatArray) -> IntArray:
    """As `count`, at `theta` (points, d). Point p belongs to record p, or to the only one."""
    result = np.empty(len(theta), dtype=np.int64)
    for batch in batches(len(theta), m * slots(design.na, 1) + design.n):
        own = batch if len(signs) > 1 else slice(None)
        records, a = design.select(own), np.ascontiguousarray(theta[batch, : design.na])
        tables = tabulate(records, signs[own], m, a, prediction_errors(records, theta[batch]))
        result[batch] = count(tables, design.na, m, q)
    return result


def statistics(design: Design, signs: ByteArray, m: int, theta: FloatArray) -> FloatArray:
    """n ‖S_i‖² of one record, (points, m), with no guard against ties, small pivots or overflow."""
    na, parts = design.na, []
    for batch in batches(len(theta), m * slots(na, 1) + design.n):
        a, errors = np.ascontiguousarray(theta[batch, :na]), prediction_errors(design, theta[batch])
        parts.append(tabulate(design, signs[None], m, a, errors))
    matrix = dict(zip(pairs(na + 1), np.moveaxis(np.concatenate(parts), 2, 0), strict=False))
    with np.errstate(all="ignore"):
        for j in range(na):
            for i, other in (pair for pair in pairs(na + 1) if pair[0] > j):
                change = matrix[j, i] * matrix[j, other] / matrix[j, j]
                matrix[i, other] = matrix[i, other] + (change if i == na else -change)
        return np.asarray(matrix[na, na].reshape(len(theta), -1)[:, :m] / design.scale[0] ** 2)


def count(tables: FloatArray, na: int, m: int, q: int) -> IntArray:
    """A rank for each table, or `UNSETTLED`. With q > 0 it is only on the right side of m - q."""
    return _specialise(na)(tables, m, q)


@specialised
def _specialise(na: int) -> Callable[[FloatArray, int, int], IntArray]:
    @kernel
    def count(tables: Floats4, m: int, q: int) -> IntArray:
        ranks, vectors = np.empty(len(tables), np.int64), -(-m // NATIVE_WIDTH)
        is_copy, counts = np.empty(vectors * NATIVE_WIDTH), np.empty(2 * WIDTH)
        for i in range(len(is_copy)):
            is_copy[i] = 0 < i < m
        for point in range(len(tables)):
            _count((na,), (counts, tables, point * tables.shape[1], is_copy, vectors))
            below, above = int(counts[0]), int(counts[WIDTH])
            is_known = below + above == m - 1 or (q > 0 and (above >= q or below >= m - q))
            ranks[point] = m - above if is_known else UNSETTLED
        return ranks

    return count


@native
def _count(
    program: Program,
    na: int,
    counts: Memory,
    tables: Memory,
    first: Index,
    is_copy: Memory,
    vectors: Index,
) -> None:
    """How many copies are surely below the reference and above it, from the group `first` on."""
    zero, one, size = program.constant(0.0), program.constant(1.0), slots(na, 1) * WIDTH
    own = (tables.broadcast(first * size + slot * WIDTH) for slot in itertools.count())
    reference, error, known = statistic(program, na, own, [one])
    low, high, totals = (
        reference - error,
        reference + error,
        (program.variable(), program.variable()),
    )
    with program.loop(vectors) as vector:
        group, lane = divmod(vector * program.width, WIDTH)
        own = (
            tables.load((first + group) * size + lane + slot * WIDTH) for slot in itertools.count()
        )
        value, error, trusted = statistic(program, na, own, [one])
        weight = (known & trusted).choose(is_copy.load(vector * program.width), zero)
        for total, is_sure in zip(totals, (value + error < low, high < value - error), strict=True):
            total.add(is_sure.choose(weight, zero))
    for i, total in enumerate(totals):
        counts.store(i * WIDTH, program.across(Lanes.__add__, total.get()))
