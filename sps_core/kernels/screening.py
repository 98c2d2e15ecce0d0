"""Settle most perturbations for a whole stretch of a row, with one pole and one other parameter.

Over a stretch of δ, each statistic s + h² / M has a floor and a ceiling, both cheap to find. Only
a rival whose span meets the reference's need be evaluated. For membership fewer still matter: the
region ends where the reference passes the q-th largest rival, which lies between the q-th largest
floor and the q-th largest ceiling.
"""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.kernels.compiler import helper
from sps_core.kernels.lanes import WIDTH, Index, Lanes, Memory, Program, native
from sps_core.kernels.tables import slots

_SLOTS = slots(1, 2)
_HALVINGS = 6


@helper
def screen(
    table: FloatArray,
    m: int,
    q: int,
    offsets: FloatArray,
    vectors: int,
    spans: FloatArray,
    starts: IntArray,
) -> tuple[int, int, float, float]:
    """Write where in the table each rival that matters begins.

    Gives their number, how many others count as above the reference, and two cuts: a reference
    under the first is in the region, and one over the second is not. With q = 0 neither is passed.
    """
    floors, ceilings = spans[0], spans[1]
    _enclose((), (floors, ceilings, table, len(table), offsets, vectors))
    low, high = floors[0], ceilings[0]
    if q:
        low, high = _bracket(floors, m, q, low, high)[0], _bracket(ceilings, m, q, low, high)[1]
    count = above = 0
    for i in range(1, m):
        starts[np.uint64(count)] = (i >> 3) * _SLOTS * WIDTH + (i & 7)
        over = floors[np.uint64(i)] > high
        count += 1 - (over | (ceilings[np.uint64(i)] < low))
        above += over
    return count, above, low, high


@helper
def _bracket(values: FloatArray, m: int, q: int, low: float, high: float) -> tuple[float, float]:
    """Narrow a span towards the q-th largest of the rivals' values. An end never passes it."""
    for _ in range(_HALVINGS):
        middle, count = (low + high) / 2, 0
        for i in range(1, m):
            count += values[np.uint64(i)] > middle
        low, high = (middle, high) if count >= q else (low, middle)
    return low, high


@native
def _enclose(
    program: Program,
    floors: Memory,
    ceilings: Memory,
    table: Memory,
    groups: Index,
    offsets: Memory,
    vectors: Index,
) -> None:
    """Error bounds are included. Where M may be too small, the span is everything."""
    zero, infinity, parts = program.constant(0.0), program.constant(np.inf), WIDTH // program.width
    up, down = (_greatest(program, offsets, vectors, program.constant(x)) for x in (1.0, -1.0))
    centre, half = (up - down) * program.constant(0.5), (up + down) * program.constant(0.5)
    with program.loop(groups * parts) as vector:
        group, part = divmod(vector, parts)
        first = group * (_SLOTS * WIDTH) + part * program.width
        slot = [table.load(first + i * WIDTH) for i in range(_SLOTS)]
        pivot, h, s = (_range(slot[i : i + 3], centre, half, zero) for i in (0, 3, 6))
        least_pivot, most_h = pivot[0], _larger(h[1], -h[0])
        least_h, ratio = _larger(zero, _larger(h[0], -h[1])), most_h / least_pivot
        error = slot[9] + slot[10] * (ratio * ratio)
        floor = s[0] + least_h * least_h / pivot[1] - error
        ceiling = s[1] + ratio * most_h + error
        trusted = (slot[10] * program.constant(8.0) < least_pivot) & (ceiling < infinity)
        floors.store(vector * program.width, trusted.choose(floor, -infinity))
        ceilings.store(vector * program.width, trusted.choose(ceiling, infinity))


def _greatest(program: Program, values: Memory, vectors: Index, factor: Lanes) -> Lanes:
    """Of `factor` times the values, in every lane."""
    greatest = program.variable()
    greatest.set(factor * values.load(0))
    with program.loop(vectors) as vector:
        greatest.set(_larger(factor * values.load(vector * program.width), greatest.get()))
    return program.across(_larger, greatest.get())


def _range(quadratic: list[Lanes], centre: Lanes, half: Lanes, zero: Lanes) -> tuple[Lanes, Lanes]:
    """A quadratic keeps to one side of its tangent at the centre."""
    constant, linear, square = quadratic
    inner, bend = linear + square * centre, square * (half * half)
    middle, rise = constant + inner * centre, abs(inner + square * centre) * half
    upwards = _larger(zero, bend)
    return middle - rise + (bend - upwards), middle + rise + upwards


def _larger(first: Lanes, second: Lanes) -> Lanes:
    """The second, if either is NaN."""
    return (second < first).choose(first, second)
