"""Drop the rivals that cannot decide membership on some interpolated rows of a plane.

The region ends where the reference passes the q-th largest rival. Over a few rows each statistic
has a floor and a ceiling, and a rival whose ceiling is under q other floors is never that one.
"""

import functools

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.kernels.compiler import Floats2, Floats4, helper
from sps_core.kernels.lanes import WIDTH, Index, Lanes, Memory, Program, larger, native, traced
from sps_core.kernels.tables import LEAST_PIVOT, slots

_SLOTS = slots(1, 2)
_HALVINGS = 8
_WORTHWHILE = 0.75  # the greatest share of the rivals that is worth copying


@helper
def thin(series: Floats4, weights: Floats2, rows: int, m: int, q: int, reach: float) -> FloatArray:
    """The series of the reference and of the rivals that matter, for the first `rows` weights."""
    nodes, groups = series.shape[0], series.shape[1]
    ranges, spans = np.empty((nodes + 1, 2)), np.empty((2, groups * WIDTH))
    for node in range(nodes + 1):
        low = high = weights[node, 0]
        for row in range(rows):
            low, high = min(low, weights[node, row]), max(high, weights[node, row])
        ranges[node, 0], ranges[node, 1] = (low + high) / 2, (high - low) / 2
    _enclose((), (spans, series, ranges, nodes, groups, reach))
    cut = _under_largest(spans, m, q)
    kept, count, dropped = np.zeros(m + WIDTH, np.int64), 1, 0
    for i in range(1, m):
        needless = spans[1, np.uint64(i)] < cut
        kept[np.uint64(count)], dropped = i, i if needless else dropped
        count += not needless
    size = -(-count // WIDTH)
    if size * WIDTH > _WORTHWHILE * m:
        return series
    result = np.empty((nodes, size, _SLOTS, WIDTH))
    for place in range(size * WIDTH):
        i = kept[place] if place < count else dropped  # whose copies decide nothing either
        _copy((), (result, _start(place), size, series, _start(i), groups, nodes))
    return result


@helper
def _start(lane: int) -> int:
    return (lane >> 3) * _SLOTS * WIDTH + (lane & 7)


@helper
def _under_largest(spans: Floats2, m: int, q: int) -> float:
    """A number that q of the rivals' floors exceed, and not many more; or else minus infinity."""
    low, high, found = 0.0, 0.0, -np.inf
    for i in range(1, m):
        high = max(high, spans[0, np.uint64(i)])
    for _ in range(_HALVINGS):
        middle, count = (low + high) / 2, 0
        for i in range(1, m):
            count += spans[0, np.uint64(i)] > middle
        low, high, found = (middle, high, middle) if count >= q else (low, middle, found)
    return found


@native
def _enclose(
    program: Program,
    spans: Memory,
    series: Memory,
    ranges: Memory,
    nodes: Index,
    groups: Index,
    reach: Lanes,
) -> None:
    """Floors and then ceilings, with their errors. Where M may be too small they are infinite."""
    zero, infinity, parts = program.constant(0.0), program.constant(np.inf), WIDTH // program.width
    growth = ranges.broadcast(nodes * 2) + ranges.broadcast(nodes * 2 + 1)
    with program.loop(groups * parts) as vector:
        group, part = divmod(vector, parts)
        first = group * (_SLOTS * WIDTH) + part * program.width
        entries = []
        for slot in range(0, _SLOTS - 2, 3):
            middles, radius = [program.variable() for _ in range(3)], program.variable()
            with program.loop(nodes) as node:
                start = node * groups * (_SLOTS * WIDTH) + first + slot * WIDTH
                terms = [series.load(start + i * WIDTH) for i in range(3)]
                for middle, term in zip(middles, terms, strict=True):
                    middle.add(ranges.broadcast(node * 2) * term)
                size = abs(terms[0]) + reach * (abs(terms[1]) + reach * abs(terms[2]))
                radius.add(ranges.broadcast(node * 2 + 1) * size)
            centre, linear, square = (middle.get() for middle in middles)
            entries.append((centre, radius.get() + reach * (abs(linear) + reach * abs(square))))
        (pivot, of_pivot), (h, of_h), (s, of_s) = entries
        error, slope = (growth * series.load(first + (_SLOTS - back) * WIDTH) for back in (2, 1))
        least_h, most_h = larger(zero, abs(h) - of_h), abs(h) + of_h
        ratio = most_h / (pivot - of_pivot)
        error = error + slope * ratio * ratio + of_s
        floor = s + least_h * least_h / (pivot + of_pivot) - error
        ceiling = s + ratio * most_h + error
        trusted = (program.constant(LEAST_PIVOT) * slope < pivot - of_pivot) & (ceiling < infinity)
        spans.store(vector * program.width, trusted.choose(floor, -infinity))
        spans.store(groups * WIDTH + vector * program.width, trusted.choose(ceiling, infinity))


@functools.partial(traced, width=lambda: 1)
def _copy(
    program: Program,
    target: Memory,
    place: Index,
    size: Index,
    series: Memory,
    start: Index,
    groups: Index,
    nodes: Index,
) -> None:
    """One perturbation's coefficients."""
    with program.loop(nodes) as node:
        for slot in range(_SLOTS):
            value = series.load(start + (node * groups * _SLOTS + slot) * WIDTH)
            target.store(place + (node * size * _SLOTS + slot) * WIDTH, value)
