"""Push the best points that a search found out to the region's boundary.

The boundary has corners and many local maxima, so several climbers start apart from each other.
Each tries a small pattern of points around itself, moves to the best that is inside, and narrows
its pattern. One that can no longer catch up with the leader stops.
"""

import numpy as np

from sps_core.arrays import FloatArray, IntArray
from sps_core.compiler.jit import (
    Bools2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Out1,
    Out2,
    OutInts,
    helper,
    kernel,
    short_loops,
    steering,
)
from sps_core.regions.grid.plan import Plan, Rows
from sps_core.regions.seams import Care

_APART = 2.5  # spacings between starts
_PRECISION = 1e-3  # of the region's size, which leaves a squared distance good to well under 0.5 %


@steering
def maximise(
    test: Rows,
    plan: Plan,
    points: FloatArray,
    spacing: FloatArray,
    quadratic: FloatArray,
    linear: FloatArray,
) -> FloatArray:
    """The best point of the region for each of some `Objectives`, from what was `Seen`."""
    count, narrowing = (8, 0.3) if len(spacing) <= 2 else (6, 0.6)
    z, scale, active, owner, size = _starts(points, quadratic, linear, spacing, count)
    best = np.empty(linear.shape)
    for turn in range(len(plan.row_patterns)):
        pattern = plan.row_patterns[turn], plan.column_patterns[turn]
        rows, columns = _propose(z, scale, active, spacing, *pattern)
        tried = quadratic, linear, rows, columns, test.inside(rows, columns, Care.CLIMB)
        left = _advance(
            z, scale, active, best, owner, spacing, *tried, narrowing, _PRECISION * size
        )
        if not left:
            break
        active = active[:left]
    return best


@helper
def _value(quadratic: Floats2, linear: Floats1, z: Floats2, p: int) -> float:
    short_loops()
    total = 0.0
    for i in range(len(linear)):
        row = linear[i]
        for j in range(len(linear)):
            row += quadratic[i, j] * z[p, j]
        total += row * z[p, i]
    return total


@helper
def _gain(quadratic: Floats2, linear: Floats1, z: Floats2, p: int, step: Floats1) -> float:
    """The most, to first order, that the objective can rise within a box of half-widths `step`."""
    short_loops()
    total = 0.0
    for i in range(len(linear)):
        slope = linear[i]
        for j in range(len(linear)):
            slope += 2 * quadratic[i, j] * z[p, j]
        total += (slope * step[i]) ** 2
    return float(np.sqrt(total))


@kernel
def _starts(
    points: Floats2, quadratic: Floats3, linear: Floats2, spacing: Floats1, count: int
) -> tuple[FloatArray, FloatArray, IntArray, IntArray, float]:
    """Climbers at up to `count` good points for each objective, apart; and the size in spacings."""
    short_loops()
    d, chosen, size = len(spacing), 0, 1.0
    z, owner = np.empty((count * len(linear), d)), np.empty(count * len(linear), np.int64)
    scale, active = np.empty(len(z)), np.empty(len(z), np.int64)
    values, pool = np.empty(len(points)), np.empty(len(points), np.int64)
    for p in range(len(points)):
        for i in range(d):
            size = max(size, abs(points[p, i] - points[0, i]) / spacing[i])
    for objective in range(len(linear)):
        a, b, best, left = quadratic[objective], linear[objective], 0, len(points)
        for p in range(len(points)):
            values[p], pool[p] = _value(a, b, points, p), p
            best = p if values[p] > values[best] else best
        hopeless = values[best] - 1.5 * _gain(a, b, points, best, spacing)
        for _ in range(count):
            start, kept = best, 0
            for i in range(d):
                z[chosen, i] = points[start, i]
            scale[chosen], active[chosen], owner[chosen] = 1.2, chosen, objective
            chosen += 1
            for slot in range(left):
                p, distance = pool[slot], 0.0
                for i in range(d if values[p] >= hopeless else 0):
                    distance += ((points[p, i] - points[start, i]) / spacing[i]) ** 2
                if distance > _APART**2:
                    best = p if kept == 0 or values[p] > values[best] else best
                    pool[kept] = p
                    kept += 1
            left = kept
            if not left:
                break
    return z[:chosen], scale[:chosen], active[:chosen], owner[:chosen], size


@kernel
def _propose(
    z: Floats2,
    scale: Floats1,
    active: Ints1,
    spacing: Floats1,
    row_pattern: Floats2,
    column_pattern: Floats3,
) -> tuple[FloatArray, FloatArray]:
    """Lay the pattern around each active climber."""
    short_loops()
    row_size, (count, k, points) = row_pattern.shape[1], column_pattern.shape
    rows, columns = (
        np.empty((len(active) * count, row_size)),
        np.empty((len(active) * count, k, points)),
    )
    for row in range(len(rows)):
        c, own = active[row // count], row % count
        for i in range(row_size):
            rows[row, i] = z[c, i] + scale[c] * spacing[i] * row_pattern[own, i]
        for i in range(k):
            centre, step = z[c, row_size + i], scale[c] * spacing[row_size + i]
            for point in range(points):
                columns[row, i, point] = centre + step * column_pattern[own, i, point]
    return rows, columns


@kernel
def _advance(
    z: Out2,
    scale: Out1,
    active: OutInts,
    best: Out2,
    owner: Ints1,
    spacing: Floats1,
    quadratic: Floats3,
    linear: Floats2,
    rows: Floats2,
    columns: Floats3,
    inside: Bools2,
    narrowing: float,
    finest: float,
) -> int:
    """Move the active climbers, note each objective's `best`, and put first those that go on."""
    short_loops()
    trial, values = np.empty((1, len(spacing))), np.empty(len(z))
    leaders = np.empty(len(best), np.int64)
    row_size, own_rows = rows.shape[1], len(rows) // len(active)
    for c in range(len(z)):
        values[c] = _value(quadratic[owner[c]], linear[owner[c]], z, c)
        leaders[owner[c]] = c
    for slot, c in enumerate(active):
        a, b, start = quadratic[owner[c]], linear[owner[c]], values[c]
        for row in range(slot * own_rows, (slot + 1) * own_rows):
            for i in range(row_size):
                trial[0, i] = rows[row, i]
            for point in range(columns.shape[2]):
                if inside[row, point]:
                    for i in range(columns.shape[1]):
                        trial[0, row_size + i] = columns[row, i, point]
                    value = _value(a, b, trial, 0)
                    if value > values[c]:
                        values[c] = value
                        for i in range(len(spacing)):
                            z[c, i] = trial[0, i]
        # A climber that gained much of what its pattern allows is on a ridge, not yet at the top.
        progress = (values[c] - start) / (scale[c] * _gain(a, b, z, c, spacing))
        scale[c] *= 1.5 if progress > 1.05 - narrowing else narrowing
    for c in range(len(z) - 1, -1, -1):
        if values[c] >= values[leaders[owner[c]]]:
            leaders[owner[c]] = c
            for i in range(len(spacing)):
                best[owner[c], i] = z[c, i]
    count = 0
    for c in active:
        hope = scale[c] * _gain(quadratic[owner[c]], linear[owner[c]], z, c, spacing)
        if scale[c] > finest and values[c] + hope >= values[leaders[owner[c]]]:
            active[count] = c
            count += 1
    return count
