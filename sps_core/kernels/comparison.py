"""The O(m) step: ranks from a row's table, at a vector of values of δ at a time."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.kernels.compiler import Floats3, Floats4, Ints1, OutBools, Ranks, kernel
from sps_core.kernels.lanes import NATIVE_WIDTH, WIDTH, Index, Lanes, Mask, Memory, Program, native
from sps_core.kernels.screening import screen
from sps_core.kernels.sums import is_plane, pairs
from sps_core.kernels.tables import slots

#: In place of a rank, where a tie, a small pivot, overflow or rounding leaves it open.
UNSETTLED = 0

#: Points that are screened together. The count follows the work that the screen left in the last
#: row, since a screen costs about as much as evaluating every rival once.
_SHORTEST, _USUAL, _LONGEST = 8, 16, 128
_LITTLE, _MUCH = 0.3, 1.3


class Ranking:
    """Ranks (rows, points) at `offsets`, the values of δ: (rows or 1, channels - 1, points).

    With q = 0 they are exact. Otherwise they are only on the right side of m - q, which is known
    much sooner. A row's ranks mean nothing until it has been filled.
    """

    def __init__(self, na: int, m: int, q: int, rows: int, offsets: FloatArray) -> None:
        self.ranks = np.empty((rows, offsets.shape[2]), dtype=np.int64)
        self.settled = np.zeros(rows, dtype=np.bool_)  #: at every point of the row
        self.left = rows
        self.orders = na, offsets.shape[1] + 1
        self.question = m, q, offsets, self.ranks, self.settled

    def fill(self, rows: IntArray, tables: FloatArray) -> None:
        """From a table for each of these rows, which are not settled yet."""
        self.left -= specialise(*self.orders)(rows, tables, *self.question)


def compare(tables: FloatArray, na: int, m: int, q: int, offsets: FloatArray) -> IntArray:
    """As `Ranking`, from the tables of all rows."""
    ranking = Ranking(na, m, q, len(tables), offsets)
    ranking.fill(np.arange(len(tables)), tables)
    return ranking.ranks


@functools.cache
def specialise(na: int, channels: int) -> Callable[..., int]:
    group_size, screened = slots(na, channels) * WIDTH, is_plane(na, channels)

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
        points, groups = offsets.shape[2], tables.shape[1]
        done, starts = 0, np.empty(m, np.int64)
        delta, spans = np.empty((channels + 1, _LONGEST)), np.empty((2, groups * WIDTH))
        found, visits = delta[-2], delta[-1]
        stretch, cutting = 2 * _USUAL if q else _USUAL, q if points > _USUAL else 0
        for i in range(1, m):
            starts[i - 1] = (i >> 3) * group_size + (i & 7)
        for index in range(len(rows)):
            row, table, work, unsettled = rows[index], tables[index], 0.0, 0
            line = offsets[row % len(offsets)]
            for first in range(0, points, stretch):
                count = min(stretch, points - first)
                vectors = -(-count // NATIVE_WIDTH)
                for c in range(channels - 1):
                    for t in range(count):
                        delta[c, t] = line[c, np.uint64(first + t)]
                    for t in range(count, vectors * NATIVE_WIDTH):
                        delta[c, t] = delta[c, 0]
                rivals, above, low, high = m - 1, 0, -np.inf, np.inf
                if screened:
                    rivals, above, low, high = screen(
                        table, m, cutting, delta, vectors, spans, starts
                    )
                known = float(m), float(q), float(above), float(m - 1 - rivals - above), low, high
                _rank(
                    (na, channels), (found, visits, table, delta, starts, rivals, vectors, *known)
                )
                for t in range(count):
                    ranks[row, np.uint64(first + t)] = np.int32(found[t])
                    unsettled += found[t] == UNSETTLED
                work += visits[0] * count / (points * m)
            settled[row] = unsettled == 0
            done += unsettled == 0
            if screened and cutting and not _LITTLE < work < _MUCH:
                stretch = min(2 * stretch, _LONGEST) if work < 1 else max(stretch // 2, _SHORTEST)
        return done

    return compare


@native
def _rank(
    program: Program,
    na: int,
    channels: int,
    ranks: Memory,
    visits: Memory,
    table: Memory,
    offsets: Memory,
    starts: Memory,
    rivals: Index,
    vectors: Index,
    m: Lanes,
    q: Lanes,
    above: Lanes,
    below: Lanes,
    low_cut: Lanes,
    high_cut: Lanes,
) -> None:
    """Add the rivals that are surely above and surely below to those that `screen` settled."""
    zero, one = program.constant(0.0), program.constant(1.0)
    enough, too_many = (zero < q).choose(q, m), m - q  # with q = 0 neither count is ever reached
    visited = program.variable()
    with program.loop(vectors) as vector:
        first = vector * program.width
        delta = [one, *(offsets.load(first + c * _LONGEST) for c in range(channels - 1))]
        monomials = [delta[c] * delta[e] for c, e in pairs(channels)]
        reference, error, known = _statistic(program, na, table, rivals * 0, monomials)
        low, high = reference - error, reference + error
        smaller, larger = program.variable(), program.variable()
        smaller.set((high_cut < low).choose(m, below))
        larger.set((high < low_cut).choose(enough, above))
        with program.loop(rivals) as i:
            program.leave_unless_any((larger.get() < enough) & (smaller.get() < too_many))
            visited.add(one)
            value, error, trusted = _statistic(program, na, table, starts.integer(i), monomials)
            for count, sure in ((smaller, value + error < low), (larger, high < value - error)):
                count.add((trusted & sure).choose(one, zero))
        short = larger.get() < enough
        highest = m - short.choose(larger.get(), enough)
        open_ = short & (smaller.get() < too_many) & (smaller.get() + one < highest)
        ranks.store(first, (known & ~open_).choose(highest, program.constant(float(UNSETTLED))))
    visits.store(0, visited.get())


def _statistic(
    program: Program, na: int, table: Memory, start: Index, monomials: list[Lanes]
) -> tuple[Lanes, Lanes, Mask]:
    """A perturbation's statistic, its error bound, and where that bound can be trusted."""
    coefficients = (table.broadcast(start + slot * WIDTH) for slot in itertools.count())
    matrix = {}
    for entry in pairs(na + 1):
        terms = [next(coefficients) * monomial for monomial in monomials]
        matrix[entry] = sum(terms[1:], terms[0])
    error, slope = next(coefficients), next(coefficients)
    value, trusted = matrix[na, na], program.constant(0.0) < program.constant(1.0)
    ratio = {}
    for j in range(na):
        trusted = trusted & (slope * program.constant(8.0) < matrix[j, j])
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
