"""Count the cells of a grid that is fitted to the region."""

import math
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import (
    Bools2,
    Floats1,
    Floats2,
    Out2,
    helper,
    kernel,
    short_loops,
    steering,
)
from sps_core.compiler.vectors import largest
from sps_core.regions.grid.plan import Plan, Rows
from sps_core.regions.seams import FARTHEST, Care

_FIRST_WINDOW = 2.0
_ROUNDS = 24
_SLACK = 1.25  # cells around what a scan found: up to the next centres, and a little more


class Scan(NamedTuple):
    """Membership at the centres of the cells of a box."""

    lines: BoolArray  #: (lines, size), which run along the last axis
    cell: FloatArray
    rim: FloatArray  #: the middle, first and last point inside on each line
    span: FloatArray  #: `span_of` the `rim`


@steering
def measure(
    test: Rows, plan: Plan, known: FloatArray
) -> tuple[float, float, FloatArray, FloatArray, bool]:
    """The first fields of `Seen`. `known` are points of the region to keep in the window."""
    window, known, truncated = _find_window(test, plan, known)
    for turn in range(_ROUNDS):
        scan = _scan(test, window, 1.0, plan.size, plan.row_size)
        if truncated or not len(scan.rim) or not _grow(window, scan.span, scan.cell):
            break
        truncated = largest(window.ravel()) >= FARTHEST or turn == _ROUNDS - 1
    volume, error = _count(scan.lines, scan.cell)
    return volume, error, joined(scan.rim, known), scan.cell, truncated


@steering
def _find_window(test: Rows, plan: Plan, known: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
    """A box (2, d) that holds the region snugly, the points seen, and whether growth gave up."""
    window, span = _first_window(known)
    # A test may prepare for the first scan's rows, and then serve the second. In a line it can
    # afford to prepare for the narrower alone.
    factors = (1.0, 3.0, 9.0, 27.0) if plan.row_size < 2 else (3.0, 1.0, 9.0, 27.0)
    for _ in range(_ROUNDS):
        if _is_cut(window):
            return window, known, True
        beyond, reach = np.full(window.shape, -math.inf), 0.0
        for factor in factors:
            if factor > 3 and reach <= plan.usual_reach:
                break
            scan = _scan(test, window, factor, plan.survey, plan.row_size)
            known = joined(known, scan.rim)
            _note(span, beyond, window, scan.span, scan.cell)
            if factor == 1:
                near, reach = scan, largest(scan.rim.ravel()) + largest(scan.cell)
        if not len(known) or _refit(window, span, beyond, near.span, near.cell):
            return window, known, False
    return window, known, True


@kernel
def joined(first: Floats2, second: Floats2) -> FloatArray:
    """As `np.concatenate`, which takes long to compile."""
    short_loops()
    result = np.empty((len(first) + len(second), first.shape[1]))
    for i in range(first.shape[1]):
        for p in range(len(first)):
            result[p, i] = first[p, i]
        for p in range(len(second)):
            result[len(first) + p, i] = second[p, i]
    return result


@helper
def _margin(span: Floats2, axis: int) -> float:
    return float(0.02 * (span[1, axis] - span[0, axis]) + 1e-9)


@kernel
def _first_window(known: Floats2) -> tuple[FloatArray, FloatArray]:
    """With the span of these points."""
    short_loops()
    window, span = np.empty((2, known.shape[1])), span_of(known)
    for axis in range(known.shape[1]):
        margin = _margin(span, axis) if len(known) else 0.0
        window[0, axis] = min(span[0, axis] - margin, -_FIRST_WINDOW)
        window[1, axis] = max(span[1, axis] + margin, _FIRST_WINDOW)
    return window, span


@kernel
def span_of(points: Floats2) -> FloatArray:
    """(2, d): the least and the greatest of each coordinate."""
    short_loops()
    span = np.empty((2, points.shape[1]))
    for axis in range(points.shape[1]):
        low, high = math.inf, -math.inf
        for p in range(len(points)):
            low, high = min(low, points[p, axis]), max(high, points[p, axis])
        span[0, axis], span[1, axis] = low, high
    return span


@kernel
def _is_cut(window: Out2) -> bool:
    """Keep it within the farthest distance, and say whether it reached that."""
    short_loops()
    cut = False
    for side in range(2):
        for axis in range(window.shape[1]):
            cut |= abs(window[side, axis]) >= FARTHEST
            window[side, axis] = min(max(window[side, axis], -FARTHEST), FARTHEST)
    return cut


@kernel
def _note(span: Out2, beyond: Out2, window: Floats2, found: Floats2, cell: Floats1) -> None:
    """Add what a scan `found` to `span`. If that leaves the window, `beyond` makes room for it.

    Here and in `_refit`, faces are taken outwards, so that the greatest is the farthest.
    """
    short_loops()
    outside = False
    for axis in range(len(cell)):
        low, high = found[0, axis], found[1, axis]
        span[0, axis], span[1, axis] = min(span[0, axis], low), max(span[1, axis], high)
        outside |= low < window[0, axis] or high > window[1, axis]
    for axis in range(len(cell) if outside else 0):
        for side in range(2):
            face = (2.0 * side - 1) * found[side, axis] + _SLACK * cell[axis]
            beyond[side, axis] = max(beyond[side, axis], face)


@kernel
def _refit(window: Out2, span: Floats2, beyond: Out2, near: Floats2, cell: Floats1) -> bool:
    """Fit the window to `span`, and say whether that is final. Its own scan found `near`."""
    short_loops()
    found, loose = np.empty(window.shape), False
    spills = beyond[0, 0] > -math.inf  # if any scan left the window, `_note` has set every face
    for axis in range(len(cell)):
        width = window[1, axis] - window[0, axis]
        for side in range(2):
            sign = 2.0 * side - 1
            seen = sign * span[side, axis] + _margin(span, axis)
            found[side, axis] = farthest = max(seen, sign * near[side, axis] + _SLACK * cell[axis])
            face = sign * window[side, axis]
            spills |= farthest > face
            farthest = max(farthest, face + width / 2 * (farthest > face))
            beyond[side, axis] = max(beyond[side, axis], farthest)
        loose |= found[0, axis] + found[1, axis] < width / 4
    for axis in range(len(cell)):
        for side in range(2):
            face = beyond[side, axis] if spills else found[side, axis] + loose * cell[axis]
            window[side, axis] = (2.0 * side - 1) * face
    return not (spills or loose)


@kernel
def _grow(window: Out2, span: Floats2, cell: Floats1) -> bool:
    """Move out the faces that the region touches, and say whether there were any."""
    grown = False
    for axis in range(len(cell)):
        width = window[1, axis] - window[0, axis]
        for side in range(2):
            sign = 2.0 * side - 1
            if sign * (window[side, axis] - span[side, axis]) < cell[axis]:
                window[side, axis] += sign * width / 2
                grown = True
    return grown


@steering
def _scan(test: Rows, window: FloatArray, factor: float, size: int, row_size: int) -> Scan:
    """Of the window, or coarsely of one that is `factor` times as wide."""
    cell, axes, rows, columns = _lay_out(window, factor, size, row_size)
    lines = test.inside(rows, columns, Care.SWEEP if factor > 1 else Care.MEASURE).reshape(-1, size)
    rim, span = _rim(lines, axes)
    return Scan(lines, cell, rim, span)


@kernel
def _lay_out(
    window: Floats2, factor: float, size: int, row_size: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """A cell's sides, the centres along each axis, and the grid as `RowFrame.inside` takes it."""
    d, first = window.shape[1], row_size
    cell, axes = np.empty(d), np.empty((d, size))
    rows, columns = np.empty((size**first, first)), np.empty((1, d - first, size ** (d - first)))
    for axis in range(d):
        width = window[1, axis] - window[0, axis]
        cell[axis], start = factor * width / size, window[0, axis] - (factor - 1) * width / 2
        for i in range(size):
            axes[axis, i] = start + cell[axis] * (i + 0.5)
        line, last = (
            (rows[:, axis], first - 1) if axis < first else (columns[0, axis - first], d - 1)
        )
        step = size ** (last - axis)
        for i in range(len(line)):
            line[i] = axes[axis, i // step % size]
    return cell, axes, rows, columns


@kernel
def _rim(lines: Bools2, axes: Floats2) -> tuple[FloatArray, FloatArray]:
    d, size = axes.shape
    rim, count = np.empty((3 * len(lines), d)), 0
    for line in range(len(lines)):
        first, last = 0, size - 1
        while first < size and not lines[line, first]:
            first += 1
        while last > first and not lines[line, last]:
            last -= 1
        for end in ((first + last) // 2, first, last):
            if first < size and lines[line, end]:
                index = line * size + end
                for axis in range(d - 1, -1, -1):
                    rim[count, axis] = axes[axis, index % size]
                    index //= size
                count += 1
    return rim[:count], span_of(rim[:count])


@kernel
def _count(lines: Bools2, cell: Floats1) -> tuple[float, float]:
    """The volume, and its standard error had the grid been shifted at random.

    Each crossing of the boundary lies anywhere between two centres, a variance of 1/12. Crossings
    along a flat edge move together, which the steps between the counts of whole layers reveal.
    """
    d, size = len(cell), lines.shape[1]
    layers, total, crossings = np.zeros((3, size)), 0, 0
    for i in range(len(lines)):
        line, count = lines[i], 0
        for k in range(size):
            layers[0, k] += line[k]
            count += line[k]
        for k in range(1, size):
            crossings += line[k] != line[k - 1]
        layers[1, i % size] += count
        layers[2, i // size] += count
        total += count
    steps, unit = 0.0, 1.0
    for axis in range(d):
        unit *= cell[axis]
        for i in range(1, size):
            steps += (layers[axis, i] - layers[axis, i - 1]) ** 2
    return unit * total, unit * math.sqrt(max(crossings, steps / 4) / 12)
