"""The O(m) step: ranks from a row's table, at a vector of values of δ at a time.

    Z_i(δ) = s + h' M⁻¹ h,    rank = m - #{i ≥ 1: Z_i > Z_0}

M, h and s are the table's quadratics at δ. A copy counts as above or below the reference only if
the gap exceeds both error bounds together. A point is `UNSETTLED` if the other copies could matter.

    rows     (count,)                    the row to which each table belongs
    tables   (count, groups, slots, 8)
    offsets  (all rows or 1, k, points)  δ
    ranks    (all rows, points)          the result
    settled  (all rows,)                 whether every point of the row has a rank
    starts   (m,)                        where copies 1, 2, … begin in a flattened table
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from sps_core.arrays import FloatArray, IntArray, RankArray
from sps_core.compiler.jit import (
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Out2,
    OutBools,
    Ranks,
    RowRanks,
    helper,
    kernel,
    specialised,
)
from sps_core.compiler.lanes import NATIVE_WIDTH, WIDTH, Index, Lanes, Mask, Memory, Program, native
from sps_core.models.arx.kernels.quartics import compare_quartics
from sps_core.models.arx.kernels.sums import is_plane, pairs
from sps_core.models.arx.kernels.tables import LEAST_PIVOT, UNSETTLED, slots

_STRETCH = 32  # points of a plane that are tried again together


class Ranking:
    """Ranks (rows, points) at `offsets`, the values of δ: (rows or 1, channels - 1, points).

    With q = 0 they are exact. Otherwise they are only on the right side of m - q, which is known
    much sooner. A row's ranks mean nothing until it has been filled. The work ends once at most
    `spared` points are `UNSETTLED`.
    """

    def __init__(
        self, na: int, m: int, q: int, rows: int, offsets: FloatArray, spared: int = 0
    ) -> None:
        shape, self._spared = (rows, offsets.shape[2]), spared
        self.ranks = np.full(shape, UNSETTLED, np.int32) if spared else np.empty(shape, np.int32)
        self.settled = np.zeros(rows, dtype=np.bool_)  #: at every point of the row
        self.left = rows  #: how many still need work
        self.comparisons = 1 if q else m  #: at a point, that a small error could turn
        self.orders = na, offsets.shape[1] + 1
        self._question = m, q, offsets, self.ranks, self.settled

    def fill(self, rows: IntArray, tables: FloatArray) -> None:
        """From a table for each of these rows, which are not settled yet."""
        self.fill_by(specialise(*self.orders), rows, tables)

    def fill_by(self, compiled: Callable[..., int], *arguments: object) -> None:
        """By a kernel whose last arguments and result are those of `specialise`'s."""
        self.left -= compiled(*arguments, *self._question)
        if self._spared and np.count_nonzero(self.ranks == UNSETTLED) <= self._spared:
            self.left = 0


@specialised
def specialise(na: int, channels: int) -> Callable[..., int]:
    group_size, plane = slots(na, channels) * WIDTH, is_plane(na, channels)

    @kernel
    def compare(
        rows: Ints1,
        tables: Floats4,
        m: int,
        q: int,
        offsets: Floats3,
        ranks: Ranks,
        settled: OutBools,
    ) -> int:
        """Copies for which the tables have no lanes count as below the reference."""
        done, present = 0, min(m, tables.shape[1] * WIDTH)
        if plane:  # its bounds hold for whole rows, and on explosive ones only a point's will do
            done = compare_quartics(rows, tables, m, q, offsets, ranks, settled)
            if done == len(rows):
                return done
        points, starts = offsets.shape[2], np.empty(m, np.int64)
        stretch = _STRETCH if plane else -(-points // WIDTH) * WIDTH
        delta, found = np.empty((channels, stretch)), np.empty(stretch)
        for i in range(1, present):
            starts[i - 1] = (i >> 3) * group_size + (i & 7)
        for index in range(len(rows)):
            row, table, unsettled = rows[index], tables[index], 0
            if settled[row]:
                continue
            for first in range(0, points, stretch):
                own = ranks[row, first : first + stretch]
                if plane and _all_settled(own):
                    continue
                vectors = _pad(delta, offsets[row % len(offsets)], first, len(own))
                sizes = present - 1, vectors, stretch, float(m), float(q), float(m - present)
                _rank((na, channels), (found, table, delta, starts, *sizes))
                unsettled += _keep(own, found)
            settled[row] = unsettled == 0
            done += unsettled == 0
        return done

    return compare


@kernel
def _pad(delta: Out2, line: Floats2, first: int, count: int) -> int:
    """Take so many points of a row, and fill their last vector. Gives the number of vectors."""
    vectors = -(-count // NATIVE_WIDTH)
    for c in range(len(line)):
        for t in range(count):
            delta[c, t] = line[c, np.uint64(first + t)]
        for t in range(count, vectors * NATIVE_WIDTH):
            delta[c, t] = delta[c, 0]
    return vectors


@kernel
def _keep(ranks: RowRanks, found: Floats1) -> int:
    """Gives how many are unsettled."""
    unsettled = 0
    for t in range(len(ranks)):
        ranks[t] = np.int32(found[t])
        unsettled += found[t] == UNSETTLED
    return unsettled


@helper
def _all_settled(ranks: RankArray) -> bool:
    count = 0
    for rank in ranks:
        count += rank == UNSETTLED
    return count == 0


@native
def _rank(
    program: Program,
    na: int,
    channels: int,
    ranks: Memory,
    table: Memory,
    offsets: Memory,
    starts: Memory,
    copies: Index,
    vectors: Index,
    stretch: Index,
    m: Lanes,
    q: Lanes,
    absent: Lanes,
) -> None:
    """Count the copies that are surely above and surely below, until either count decides."""
    zero, one = program.constant(0.0), program.constant(1.0)
    enough, too_many = (zero < q).choose(q, m), m - q  # with q = 0 neither count is ever reached
    with program.loop(vectors) as vector:
        first = vector * program.width
        delta = [one, *(offsets.load(first + stretch * c) for c in range(channels - 1))]
        monomials = [delta[c] * delta[e] for c, e in pairs(channels)]
        reference, error, known = statistic(program, na, _slots(table, copies * 0), monomials)
        low, high = reference - error, reference + error
        smaller, larger = program.variable(), program.variable()
        smaller.set(absent)
        with program.loop(copies) as i:
            program.leave_unless_any((larger.get() < enough) & (smaller.get() < too_many))
            value, error, trusted = statistic(
                program, na, _slots(table, starts.integer(i)), monomials
            )
            for count, sure in ((smaller, value + error < low), (larger, high < value - error)):
                count.add((trusted & sure).choose(one, zero))
        short = larger.get() < enough
        highest = m - short.choose(larger.get(), enough)
        open_ = short & (smaller.get() < too_many) & (smaller.get() + one < highest)
        ranks.store(first, (known & ~open_).choose(highest, program.constant(float(UNSETTLED))))


def _slots(table: Memory, start: Index) -> Iterator[Lanes]:
    """One copy's, in every lane."""
    return (table.broadcast(start + slot * WIDTH) for slot in itertools.count())


def statistic(
    program: Program, na: int, coefficients: Iterator[Lanes], monomials: list[Lanes]
) -> tuple[Lanes, Lanes, Mask]:
    """From a table's slots: a statistic, its error bound, and where that bound can be trusted."""
    matrix = {}
    for entry in pairs(na + 1):
        terms = [next(coefficients) * monomial for monomial in monomials]
        matrix[entry] = sum(terms[1:], terms[0])
    error, slope = next(coefficients), next(coefficients)
    value, trusted = matrix[na, na], program.constant(0.0) < program.constant(1.0)
    ratio = {}
    for j in range(na):
        trusted = trusted & (slope * program.constant(LEAST_PIVOT) < matrix[j, j])
        for i in range(j + 1, na + 1):
            ratio[j, i] = matrix[j, i] / matrix[j, j]
            for other in range(i, na + 1):
                if i < na:
                    matrix[i, other] = matrix[i, other] - ratio[j, i] * matrix[j, other]
        value = value + ratio[j, na] * matrix[j, na]
    for j in reversed(range(na)):  # back-substitution leaves M⁻¹ h in ratio[:, na]
        for i in range(j + 1, na):
            ratio[j, na] = ratio[j, na] - ratio[j, i] * ratio[i, na]
        error = error + slope * (ratio[j, na] * ratio[j, na])
    return value, error, trusted
