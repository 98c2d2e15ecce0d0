"""The O(m) step with one pole and one other parameter, where a comparison is a quartic's sign.

Along a row Z_0 is quadratic in δ, since the reference's lag is the observed one. A copy has
Z_i = s + h² / M with M > 0, so it is above the reference where

    p_i(δ) = (s - Z_0) M + h² > 0.

Over a *stretch* of 8 or 16 successive points that quartic stays near its chord, so the two ends
settle most copies, and in most stretches the membership too. The arguments are `comparison`'s, and:

    quartics   (vectors, 7, lanes)  p_i's five coefficients, and bounds on its error and |p_i''| / 8
    delta      (padded points,)     one row's δ
    ends       (stretches, 2)       the least and the greatest δ of each stretch
    undecided  (groups × 8,)        1 for a copy that the ends of this stretch leave open
"""

import numpy as np

from sps_core.compiler.jit import (
    Floats1,
    Floats3,
    Floats4,
    Ints1,
    Out1,
    Out2,
    OutBools,
    Ranks,
    helper,
)
from sps_core.compiler.lanes import (
    NATIVE_WIDTH,
    WIDTH,
    Index,
    Lanes,
    Memory,
    Program,
    larger,
    native,
    traced,
)
from sps_core.geometry.tolerances import EPSILON
from sps_core.models.arx.kernels.tables import LEAST_PIVOT, UNSETTLED, slots

_SLOTS = slots(1, 2)
_TOLERANCE, _CURVATURE, _FIELDS = 5, 6, 7  # after a quartic's five coefficients, the lowest first
_ROUNDING = 32 * EPSILON  # of forming and evaluating a quartic, relative to the size of its terms
_UNDERFLOW = 1e-300


@helper
def compare_quartics(
    rows: Ints1,
    tables: Floats4,
    m: int,
    q: int,
    offsets: Floats3,
    ranks: Ranks,
    settled: OutBools,
) -> int:
    """Fill these rows of a `Ranking`, and count those that are now settled."""
    points, lanes = offsets.shape[2], tables.shape[1] * WIDTH
    stretch = WIDTH if q == 0 or 2 * WIDTH < points <= 4 * WIDTH else 2 * WIDTH
    stretches, vectors, enough = -(-points // stretch), lanes // NATIVE_WIDTH, q if q else m
    quartics, undecided, counts = np.empty(lanes * _FIELDS), np.empty(lanes), np.empty(2 * WIDTH)
    delta, ends, numbers = (
        np.empty(stretches * stretch),
        np.empty((stretches, 2)),
        np.empty(m, np.int64),
    )
    undecided_bits = undecided.view(np.int64)  # which are quicker to compare
    done, reach, present = 0, 0.0, min(m, lanes)
    for index in range(len(rows)):
        row, unsettled = rows[index], 0
        if index == 0 or len(offsets) > 1:
            reach = _divide(offsets[row % len(offsets), 0], delta, ends)
        _form((), (quartics, tables, index * lanes * _SLOTS, vectors, reach))
        for lane in range(present - 1, lanes):  # the reference and the padding are below everything
            for field in range(_FIELDS):
                quartics[_start(lane * (lane >= present)) + field * NATIVE_WIDTH] = -(field == 0)
        for part in range(stretches):
            first, stop = part * stretch, min(points, (part + 1) * stretch)
            _count_at_ends((), (counts, undecided, quartics, vectors, ends[part, 0], ends[part, 1]))
            above, possible, copies = int(counts[0]), int(counts[WIDTH]), 0
            if above >= enough or possible < q or possible == above:
                for t in range(first, stop):
                    ranks[row, np.uint64(t)] = m - above
                continue
            for i in range(1, present):
                numbers[np.uint64(copies)] = i
                copies += undecided_bits[np.uint64(i)] != 0
            known = float(m), float(q), float(above)
            for at in range(first, stop, WIDTH):
                _rank((), (counts, quartics, numbers, copies, delta, at, *known))
                for t in range(min(WIDTH, stop - at)):
                    ranks[row, np.uint64(at + t)] = np.int32(counts[t])
                    unsettled += counts[t] == UNSETTLED
        settled[row] = unsettled == 0
        done += unsettled == 0
    return done


@helper
def _start(copy: int) -> int:
    """Where its quartic begins. Its fields lie a vector apart."""
    return copy * _FIELDS - (copy & NATIVE_WIDTH - 1) * (_FIELDS - 1)


@helper
def _divide(line: Floats1, delta: Out1, ends: Out2) -> float:
    """Pad a row's δ to whole stretches, and find their ends. Gives max |δ|, or NaN if any is."""
    stretch, reach, total = len(delta) // len(ends), 0.0, 0.0
    for part in range(len(ends)):
        low = high = line[part * stretch]
        for t in range(part * stretch, (part + 1) * stretch):
            delta[np.uint64(t)] = value = line[np.uint64(min(t, len(line) - 1))]
            low, high, total = min(low, value), max(high, value), total + value
        ends[part, 0], ends[part, 1], reach = low, high, max(reach, -low, high)
    return reach + 0 * total


@native
def _form(
    program: Program, quartics: Memory, tables: Memory, start: Index, vectors: Index, reach: Lanes
) -> None:
    """Each copy's quartic, with bounds on its error and on its curvature for |δ| up to `reach`.

    The error is the two statistics' times M. It is infinite where either M may be too small.
    """
    constant, zero, infinity = program.constant, program.constant(0.0), program.constant(np.inf)

    def size(polynomial: list[Lanes]) -> Lanes:
        return _value([abs(coefficient) for coefficient in polynomial], reach)

    pivot, _, _, *rest = (tables.broadcast(start + i * WIDTH) for i in range(_SLOTS))
    h, s, (error, slope) = rest[:2], rest[3:6], rest[6:]
    reference = [own + square / pivot for own, square in zip(s, _times(h, h), strict=True)]
    ratio = size(h) / pivot
    of_reference = error + slope * ratio * ratio + constant(_ROUNDING) * (size(s) + ratio * size(h))
    of_reference = (constant(LEAST_PIVOT) * slope < pivot).choose(of_reference, infinity)
    parts = WIDTH // program.width
    with program.loop(vectors) as vector:
        group, part = divmod(vector, parts)
        first = start + group * (_SLOTS * WIDTH) + part * program.width
        slot = [tables.load(first + i * WIDTH) for i in range(_SLOTS)]
        pivots, h, s, (error, slope) = (slot[i : i + 3] for i in range(0, _SLOTS, 3))
        gap = [own - other for own, other in zip(s, reference, strict=True)]
        quartic = [x + y for x, y in zip(_times(gap, pivots), _times(h, h), strict=True)]
        most, square = size(pivots), size(h) * size(h)
        vertex = pivots[0] - pivots[1] / pivots[2] * pivots[1] * constant(0.25)
        least = larger((zero < pivots[2]).choose(vertex, zero), pivots[0] + pivots[0] - most)
        tolerance = (error + of_reference + constant(_ROUNDING) * size(s)) * most + constant(
            _UNDERFLOW
        )
        tolerance = tolerance + (slope / least + constant(_ROUNDING)) * square
        trusted = (constant(LEAST_PIVOT) * slope < least) & (size(quartic) < infinity)
        # A curve leaves its chord by at most its second derivative times an eighth of the length².
        curvature = size([constant(k * (k - 1) / 8) * quartic[k] for k in (2, 3, 4)])
        for field, lanes in enumerate([*quartic, trusted.choose(tolerance, infinity), curvature]):
            quartics.store((vector * _FIELDS + field) * program.width, lanes)


@native
def _count_at_ends(
    program: Program,
    counts: Memory,
    undecided: Memory,
    quartics: Memory,
    vectors: Index,
    low: Lanes,
    high: Lanes,
) -> None:
    """Count the copies that are above from `low` to `high`, and those that may be somewhere."""
    zero, one, span = program.constant(0.0), program.constant(1.0), (high - low) * (high - low)
    totals = program.variable(), program.variable()
    with program.loop(vectors) as vector:
        field = [quartics.load((vector * _FIELDS + i) * program.width) for i in range(_FIELDS)]
        left, right = (_value(field[:_TOLERANCE], end) for end in (low, high))
        slack = field[_TOLERANCE] + field[_CURVATURE] * span
        above = (slack < (left < right).choose(left, right)).choose(one, zero)
        possible = (larger(left, right) < -slack).choose(zero, one)
        undecided.store(vector * program.width, possible - above)
        totals[0].add(above)
        totals[1].add(possible)
    for i, total in enumerate(totals):
        counts.store(i * WIDTH, program.across(Lanes.__add__, total.get()))


@traced
def _rank(
    program: Program,
    ranks: Memory,
    quartics: Memory,
    numbers: Memory,
    copies: Index,
    offsets: Memory,
    first: Index,
    m: Lanes,
    q: Lanes,
    known: Lanes,
) -> None:
    """At a vector of points, from the undecided copies and the number `known` to be above."""
    zero, one, delta = program.constant(0.0), program.constant(1.0), offsets.load(first)
    above, possible = program.variable(), program.variable()
    with program.loop(copies) as i:
        vector, lane = divmod(numbers.integer(i), NATIVE_WIDTH)
        start = vector * (_FIELDS * NATIVE_WIDTH) + lane
        *quartic, tolerance = (
            quartics.broadcast(start + j * NATIVE_WIDTH) for j in range(_CURVATURE)
        )
        value = _value(quartic, delta)
        above.add((tolerance < value).choose(one, zero))
        possible.add((value < -tolerance).choose(zero, one))
    least, most = known + above.get(), known + possible.get()
    open_ = (least < (zero < q).choose(q, m)) & ~(most < q) & (least < most)
    ranks.store(0, open_.choose(program.constant(float(UNSETTLED)), m - least))


def _value(polynomial: list[Lanes], x: Lanes) -> Lanes:
    return polynomial[0] + x * _value(polynomial[1:], x) if polynomial[1:] else polynomial[0]


def _times(left: list[Lanes], right: list[Lanes]) -> list[Lanes]:
    result: dict[int, Lanes] = {}
    for i, x in enumerate(left):
        for j, y in enumerate(right, i):
            result[j] = result[j] + x * y if j in result else x * y
    return list(result.values())
