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
_HALVINGS = 7


@helper
def screen(
    table: FloatArray,
    m: int,
    q: int,
    offsets: FloatArray,
    floors: FloatArray,
    ceilings: FloatArray,
    starts: IntArray,
) -> tuple[int, int, float, float]:
    """Write where in the table each rival that matters begins.

    Gives their number, how many others count as above the reference, and two cuts: a reference
    under the first is in the region, and one over the second is not. With q = 0 neither is passed.
    """
    least = most = offsets[0]
    for t in range(len(offsets)):
        least, most = min(least, offsets[t]), max(most, offsets[t])
    _enclose((), (floors, ceilings, table, len(table), (least + most) / 2, (most - least) / 2))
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
    centre: Lanes,
    half: Lanes,
) -> None:
    """Error bounds are included. Where M may be too small, the span is everything."""
    zero, infinity, parts = program.constant(0.0), program.constant(np.inf), WIDTH // program.width
    with program.loop(groups * parts) as vector:
        group, part = divmod(vector, parts)
        first = group * (_SLOTS * WIDTH) + part * program.width
        slot = [table.load(first + i * WIDTH) for i in range(_SLOTS)]
        middle, spread = [], []
        for constant, linear, square in (slot[0:3], slot[3:6], slot[6:9]):
            inner = linear + square * centre
            middle.append(constant + inner * centre)
            spread.append((abs(inner + square * centre) + abs(square) * half) * half)
        (pivot, h, s), (pivot_spread, h_spread, s_spread) = middle, spread
        least_pivot, most_h, least_h = pivot - pivot_spread, abs(h) + h_spread, abs(h) - h_spread
        least_h = (least_h < zero).choose(zero, least_h)
        ratio = most_h / least_pivot
        error = slot[9] + slot[10] * (ratio * ratio)
        floor = s - s_spread + least_h * least_h / (pivot + pivot_spread) - error
        ceiling = s + s_spread + ratio * most_h + error
        trusted = (slot[10] * program.constant(8.0) < least_pivot) & (ceiling < infinity)
        floors.store(vector * program.width, trusted.choose(floor, -infinity))
        ceilings.store(vector * program.width, trusted.choose(ceiling, infinity))
