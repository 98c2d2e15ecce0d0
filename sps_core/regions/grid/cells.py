"""Count the cells of a grid that is fitted to the region."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import Bools2, Bools3, Floats1, Floats2, Floats3, Out2, helper, kernel
from sps_core.compiler.vectors import largest
from sps_core.regions.grid.rows import RowFrame
from sps_core.regions.seams import FARTHEST, Care, Seen

_SURVEY = {1: 256, 2: 32, 3: 16}  # points per axis while looking for the region
_FIRST_WINDOW = 2.0
_ROUNDS = 24
_FAR_SWEEPS = (9.0, 27.0)  # times the window
_SLACK = 1.25  # cells around what a scan found: up to the next centres, and a little more
_OUTWARDS = np.array([[-1.0], [1.0]])

_Ends = TypeVar("_Ends", float, FloatArray)


class Scan(NamedTuple):
    """Membership at the centres of the cells of a box."""

    inside: BoolArray
    cell: FloatArray
    rim: FloatArray  #: the middle, first and last point inside on each line along the last axis
    span: FloatArray  #: (2, d): the least and greatest of each coordinate in `rim`


def measure(frame: RowFrame, size: int, known: FloatArray) -> Seen:
    """Measure on `size` cells per axis. `known` are points of the region to keep in the window."""
    window, known, truncated = _find_window(frame, known)
    for _ in range(_ROUNDS):
        scan = _scan(frame, window, size)
        if truncated or not len(scan.rim):
            break
        if not _grow(window, scan.span, scan.cell):
            break
        truncated = bool(np.abs(window).max() >= FARTHEST)
    else:
        truncated = True
    cell_volume = math.prod(scan.cell.tolist())
    volume = cell_volume * int(np.count_nonzero(scan.inside))
    error = cell_volume * _count_error(scan.inside.reshape((1, 1, *scan.inside.shape)[-3:]))
    return Seen(volume, error, np.concatenate([scan.rim, known]), scan.cell, truncated)


def _find_window(frame: RowFrame, known: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
    """A box (2, d) that holds the region snugly, the points seen, and whether growth gave up."""
    size = _SURVEY[frame.d] * (3 if frame.hints.thin_pieces and frame.d > 1 else 1)
    window = np.array([[-_FIRST_WINDOW] * frame.d, [_FIRST_WINDOW] * frame.d])
    span = np.array([[math.inf] * frame.d, [-math.inf] * frame.d])
    if len(known):
        span = np.array([known.min(axis=0), known.max(axis=0)])
        around = span * _OUTWARDS + _margin(span[0], span[1])
        window = np.maximum(around, _FIRST_WINDOW) * _OUTWARDS
    for _ in range(_ROUNDS):
        if largest(window.ravel()) >= FARTHEST:
            return np.clip(window, -FARTHEST, FARTHEST), known, True
        # A test may prepare for the first scan's rows, and then serve both. In a line it can
        # afford to prepare for the narrower alone.
        first, second = (1.0, 3.0) if frame.row_size < 2 else (3.0, 1.0)
        both = {factor: _scan(frame, window, size, factor) for factor in (first, second)}
        near, wide = both[1.0], both[3.0]
        reach = largest(near.rim.ravel()) + largest(near.cell)
        scans = [
            wide,
            near,
            *(_scan(frame, window, size, f) for f in _FAR_SWEEPS * frame.is_scattered(reach)),
        ]
        known = np.concatenate([known, *[scan.rim for scan in scans]])
        spans, cells = np.array([s.span for s in scans]), np.array([s.cell for s in scans])
        if not len(known) or _refit(window, span, spans, cells):
            return window, known, False
    return window, known, True


@helper
def _margin(low: _Ends, high: _Ends) -> _Ends:
    return 0.02 * (high - low) + 1e-9


@kernel
def _refit(window: Out2, span: Out2, spans: Floats3, cells: Floats2) -> bool:
    """Add the scans' `spans` to `span`, fit the window to it, and say whether that is final.

    The second scan is of the window itself. Faces are taken outwards, so the greatest is farthest.
    """
    d = window.shape[1]
    found, beyond = np.empty((2, d)), np.empty((2, d))
    outside, spills, loose = np.zeros(len(spans), np.bool_), False, False
    for axis in range(d):
        for scan in range(len(spans)):
            low, high = spans[scan, 0, axis], spans[scan, 1, axis]
            span[0, axis], span[1, axis] = min(span[0, axis], low), max(span[1, axis], high)
            outside[scan] |= low < window[0, axis] or high > window[1, axis]
    for axis in range(d):
        width = window[1, axis] - window[0, axis]
        for side in range(2):
            sign = 2.0 * side - 1
            seen = sign * span[side, axis] + _margin(span[0, axis], span[1, axis])
            near = sign * spans[1, side, axis] + _SLACK * cells[1, axis]
            found[side, axis] = farthest = max(seen, near)
            face = sign * window[side, axis]
            spills |= farthest > face
            farthest = max(farthest, face + width / 2 * (farthest > face))
            for scan in range(len(spans)):
                if outside[scan]:
                    spills = True
                    farthest = max(
                        farthest, sign * spans[scan, side, axis] + _SLACK * cells[scan, axis]
                    )
            beyond[side, axis] = farthest
        loose |= found[0, axis] + found[1, axis] < width / 4
    for axis in range(d):
        for side in range(2):
            face = beyond[side, axis] if spills else found[side, axis] + loose * cells[1, axis]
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


def _scan(frame: RowFrame, window: FloatArray, size: int, factor: float = 1.0) -> Scan:
    """Of the window, or coarsely of one that is `factor` times as wide."""
    cell, axes, rows, columns = _lay_out(window, factor, size, frame.row_size)
    inside = frame.inside(rows, columns, Care.SWEEP if factor > 1 else Care.MEASURE)
    return Scan(inside.reshape((size,) * frame.d), cell, *_rim(inside.reshape(-1, size), axes))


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
    span = np.empty((2, d))
    for axis in range(d):
        span[0, axis], span[1, axis] = np.inf, -np.inf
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
                    rim[count, axis] = place = axes[axis, index % size]
                    span[0, axis], span[1, axis] = (
                        min(span[0, axis], place),
                        max(span[1, axis], place),
                    )
                    index //= size
                count += 1
    return rim[:count], span


@kernel
def _count_error(inside: Bools3) -> float:
    """The standard error of the count, had the grid been shifted at random.

    Each crossing of the boundary lies anywhere between two centres, a variance of 1/12. Crossings
    along a flat edge move together, which the steps between the counts of whole layers reveal.
    """
    layers = np.zeros((3, max(inside.shape)))
    crossings = 0
    for i in range(inside.shape[0]):
        for j in range(inside.shape[1]):
            line, count = inside[i, j], 0
            for k in range(len(line)):
                layers[2, k] += line[k]
                count += line[k]
            for k in range(1, len(line)):
                crossings += line[k] != line[k - 1]
            layers[0, i] += count
            layers[1, j] += count
    steps = 0.0
    for axis in range(3):
        for i in range(1, inside.shape[axis]):
            steps += (layers[axis, i] - layers[axis, i - 1]) ** 2
    return math.sqrt(max(crossings, steps / 4) / 12)
