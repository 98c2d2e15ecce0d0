"""Drop the copies that cannot decide membership on some interpolated rows of a plane.

The region ends where Z_0 passes the q-th largest Z_i. Cut the range |δ| ≤ reach into eight parts.
Over a few rows and one part, interval arithmetic gives floor_i ≤ Z_i ≤ ceiling_i. A copy is dropped
only if, in every part,

    ceiling_i < max(floor_0, the q-th largest floor of the copies).

    series   (nodes, groups, slots, 8)  as in `interpolant`; the result may have fewer groups
    weights  (nodes + 1, 32)            as in `interpolant`
    ranges   (nodes + 1, 2)             the middle and half-width of each weight over the rows
    spans    (8, 2, groups × 8)         each part's floors and ceilings
    needed   (groups × 8,)              in how many parts a copy may matter
"""

import functools

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats2, Floats4, helper
from sps_core.compiler.lanes import WIDTH, Index, Lanes, Memory, Program, larger, native, traced
from sps_core.models.arx.kernels.tables import LEAST_PIVOT, slots

_SLOTS = slots(1, 2)
_PARTS = 8
_HALVINGS = 8
_WORTHWHILE = 0.75  # the greatest share of the copies for which a shorter series pays


@helper
def thin(series: Floats4, weights: Floats2, rows: int, m: int, q: int, reach: float) -> FloatArray:
    """The series of the reference and of the copies that matter, for the first `rows` weights."""
    nodes, groups = series.shape[0], series.shape[1]
    ranges, spans = np.empty((nodes + 1, 2)), np.empty((_PARTS, 2, groups * WIDTH))
    for node in range(nodes + 1):
        low = high = weights[node, 0]
        for row in range(rows):
            low, high = min(low, weights[node, row]), max(high, weights[node, row])
        ranges[node, 0], ranges[node, 1] = (low + high) / 2, (high - low) / 2
    _enclose((), (spans, series, ranges, nodes, groups, reach))
    needed, counted = np.empty(groups * WIDTH), np.zeros(groups * WIDTH)
    for i in range(1, m):
        counted[np.uint64(i)] = 1.0
    _mark((), (needed, spans, counted, groups * WIDTH, float(q)))
    kept, count, dropped = np.zeros(m + WIDTH, np.int64), 1, 0
    for i in range(1, m):
        matters = needed[np.uint64(i)] > 0
        kept[np.uint64(count)], dropped = i, dropped if matters else i
        count += matters
    size = -(-count // WIDTH)
    if size * WIDTH > _WORTHWHILE * m:
        return series
    result = np.empty((nodes, size, _SLOTS, WIDTH))
    for place in range(size * WIDTH):
        i = kept[place] if place < count else dropped  # padding that decides nothing either
        _transfer((), (result, _start(place), size, series, _start(i), groups, nodes))
    return result


@helper
def _start(lane: int) -> int:
    return (lane >> 3) * _SLOTS * WIDTH + (lane & 7)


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
    """For each part, floors and then ceilings. Where M may be too small they are infinite."""
    constant, zero, infinity = program.constant, program.constant(0.0), program.constant(np.inf)
    growth = ranges.broadcast(nodes * 2) + ranges.broadcast(nodes * 2 + 1)
    half, halves = reach * constant(1 / _PARTS), WIDTH // program.width
    with program.loop(groups * halves) as vector:
        group, part = divmod(vector, halves)
        first, entries = group * (_SLOTS * WIDTH) + part * program.width, []
        for slot in range(0, _SLOTS - 2, 3):
            middles, radius = [program.variable() for _ in range(3)], program.variable()
            with program.loop(nodes) as node:
                start = node * groups * (_SLOTS * WIDTH) + first + slot * WIDTH
                terms = [series.load(start + i * WIDTH) for i in range(3)]
                for middle, term in zip(middles, terms, strict=True):
                    middle.add(ranges.broadcast(node * 2) * term)
                size = abs(terms[0]) + reach * (abs(terms[1]) + reach * abs(terms[2]))
                radius.add(ranges.broadcast(node * 2 + 1) * size)
            entries.append([variable.get() for variable in (*middles, radius)])
        error, slope = (growth * series.load(first + (_SLOTS - back) * WIDTH) for back in (2, 1))
        for i in range(_PARTS):
            centre = half * constant(2 * i + 1 - _PARTS)
            (pivot, of_pivot), (h, of_h), (s, of_s) = (_interval(e, centre, half) for e in entries)
            least_h, most_h, least = larger(zero, abs(h) - of_h), abs(h) + of_h, pivot - of_pivot
            ratio = most_h / least
            margin = error + slope * ratio * ratio + of_s
            floor = s + least_h / (pivot + of_pivot) * least_h - margin
            ceiling = s + ratio * most_h + margin
            trusted = (constant(LEAST_PIVOT) * slope < least) & (ceiling < infinity)
            place = groups * (2 * i * WIDTH) + vector * program.width
            spans.store(place, trusted.choose(floor, -infinity))
            spans.store(place + groups * WIDTH, trusted.choose(ceiling, infinity))


def _interval(entry: list[Lanes], centre: Lanes, half: Lanes) -> tuple[Lanes, Lanes]:
    """The middle and the radius of the values of a quadratic that is known to within a radius."""
    level, linear, square, radius = entry
    inner = linear + square * centre
    spread = abs(inner + square * centre) + abs(square) * half
    return level + inner * centre, radius + spread * half


@native
def _mark(
    program: Program, needed: Memory, spans: Memory, counted: Memory, lanes: Index, q: Lanes
) -> None:
    """Raise each part's cut from the reference's floor while q copies' floors stay above it."""
    zero, one, half = (program.constant(x) for x in (0.0, 1.0, 0.5))
    vectors = divmod(lanes, program.width)[0]
    cuts, step = [program.variable() for _ in range(_PARTS)], program.variable()
    for i, cut in enumerate(cuts):
        cut.set(spans.broadcast(lanes * (2 * i)))
        step.set(larger(step.get(), spans.broadcast(lanes * (2 * i + 1))))
    with program.loop(lanes * 0 + _HALVINGS):
        step.set(step.get() * half)
        trials, counts = (
            [cut.get() + step.get() for cut in cuts],
            [program.variable() for _ in cuts],
        )
        with program.loop(vectors) as vector:
            weight = counted.load(first := vector * program.width)
            for i, (trial, count) in enumerate(zip(trials, counts, strict=True)):
                count.add((trial < spans.load(lanes * (2 * i) + first)).choose(weight, zero))
        for cut, trial, count in zip(cuts, trials, counts, strict=True):
            cut.set((program.across(Lanes.__add__, count.get()) < q).choose(cut.get(), trial))
    with program.loop(vectors) as vector:
        first, parts = vector * program.width, zero
        for i, cut in enumerate(cuts):
            parts += (spans.load(lanes * (2 * i + 1) + first) < cut.get()).choose(zero, one)
        needed.store(first, parts)


@functools.partial(traced, width=lambda: 1)
def _transfer(
    program: Program,
    target: Memory,
    place: Index,
    size: Index,
    series: Memory,
    start: Index,
    groups: Index,
    nodes: Index,
) -> None:
    """One copy's coefficients, from `start` in `series` to `place` in `target`."""

    def copy(node: Index, slot: int) -> None:
        value = series.load(start + (node * groups * _SLOTS + slot) * WIDTH)
        target.store(place + (node * size * _SLOTS + slot) * WIDTH, value)

    with program.loop(nodes) as node:
        for slot in range(_SLOTS - 2):
            copy(node, slot)
    for slot in range(_SLOTS - 2, _SLOTS):  # only the first node has error bounds
        copy(nodes * 0, slot)
