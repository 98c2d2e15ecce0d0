"""Up to three parameters: count the cells of a grid that is fitted to the region."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.kernels.compiler import Bools2, Bools3, Floats2, kernel
from sps_core.kernels.vectors import largest
from sps_core.regions.frame import FARTHEST, Frame, Measurement

_SURVEY = {1: 256, 2: 32, 3: 16}  # points per axis while looking for the region
_FIRST_WINDOW = 2.0
_ROUNDS = 24
_OUTWARDS = np.array([[-1.0], [1.0]])


class Scan(NamedTuple):
    """Membership at the centres of the cells of a box."""

    inside: BoolArray
    cell: FloatArray
    rim: FloatArray  #: the middle, first and last point inside on each line along the last axis
    span: FloatArray  #: (2, d): the least and greatest of each coordinate in `rim`

    def box(self) -> FloatArray:
        """Holds all that was found, up to the next cell centres and a little more."""
        return np.asarray(self.span + 1.25 * self.cell * _OUTWARDS)


def measure(frame: Frame, size: int, known: FloatArray) -> Measurement:
    """Measure on `size` cells per axis. `known` are points of the region to keep in the window."""
    window, known, truncated = _find_window(frame, known)
    for _ in range(_ROUNDS):
        scan = _scan(frame, window, size)
        if truncated or not len(scan.rim):
            break
        found, width = scan.box(), window[1] - window[0]
        touches = _beyond(found, window + scan.cell / 4 * _OUTWARDS)
        if not touches.any():
            break
        window = window + touches * width * _OUTWARDS / 2
        truncated = bool(np.abs(window).max() >= FARTHEST)
    else:
        truncated = True
    cell_volume = math.prod(scan.cell.tolist())
    volume = cell_volume * int(np.count_nonzero(scan.inside))
    error = cell_volume * _count_error(scan.inside.reshape((1, 1, *scan.inside.shape)[-3:]))
    return Measurement(volume, error, np.concatenate([scan.rim, known]), scan.cell, truncated)


def _find_window(frame: Frame, known: FloatArray) -> tuple[FloatArray, FloatArray, bool]:
    """A box (2, d) that holds the region snugly, the points seen, and whether growth gave up."""
    size = _SURVEY[frame.d] * (3 if frame.n <= 8 * frame.d and frame.d > 1 else 1)
    window = np.full(frame.d, _FIRST_WINDOW) * _OUTWARDS
    spans = [np.array([known.min(axis=0), known.max(axis=0)])] if len(known) else []
    boxes = [_around(span) for span in spans]
    for _ in range(_ROUNDS):
        if spans:
            window = _union([window, _around(_union(spans))])
        if largest(window.ravel()) >= FARTHEST:
            return np.clip(window, -FARTHEST, FARTHEST), known, True
        centre, half = (window[0] + window[1]) / 2, (window[1] - window[0]) / 2 * _OUTWARDS
        # The wider scan comes first, since its Chebyshev nodes serve the narrower one too.
        scans = [_scan(frame, centre + 3 * half, size, coarse=True), _scan(frame, window, size)]
        near = scans[1]
        reach = largest(near.rim.ravel()) + largest(near.cell)
        for factor in frame.sweep_factors(reach)[1:]:
            scans.append(_scan(frame, centre + factor * half, size, coarse=True))
        scans = [scan for scan in scans if len(scan.rim)]
        known = np.concatenate([known, *(scan.rim for scan in scans)])
        if not (spans := [*spans, *(scan.span for scan in scans)]):
            return window, known, False
        beyond = [scan.box() for scan in scans if _beyond(scan.span - centre, half).any()]
        seen = _around(_union(spans))
        found = _union([seen, *([near.box()] if len(near.rim) else []), *boxes])
        spills = _beyond(found, window)
        if beyond or spills.any():
            window = _union([window + spills * half, found, *beyond])
        elif (found[1] - found[0] < half[1] / 2).any():
            window = _union([found + near.cell * _OUTWARDS, seen])
        else:
            return found, known, False
    return window, known, True


def _around(span: FloatArray) -> FloatArray:
    return np.asarray(span + (0.02 * (span[1] - span[0]) + 1e-9) * _OUTWARDS)


def _beyond(box: FloatArray, other: FloatArray) -> BoolArray:
    """Which of a box's faces lie outside the other."""
    return np.asarray((box - other) * _OUTWARDS > 0)


def _union(boxes: list[FloatArray]) -> FloatArray:
    return np.asarray(functools.reduce(np.maximum, [box * _OUTWARDS for box in boxes]) * _OUTWARDS)


def _scan(frame: Frame, window: FloatArray, size: int, *, coarse: bool = False) -> Scan:
    cell, axes, rows, columns = _lay_out(window, size, frame.na)
    inside = frame.inside(rows, columns, coarse=coarse)
    return Scan(inside.reshape((size,) * frame.d), cell, *_rim(inside.reshape(-1, size), axes))


@kernel
def _lay_out(
    window: Floats2, size: int, na: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """A cell's sides, the centres along each axis, and the grid as `Frame.inside` takes it."""
    d = window.shape[1]
    cell, axes = np.empty(d), np.empty((d, size))
    rows, columns = np.empty((size**na, na)), np.empty((1, d - na, size ** (d - na)))
    for axis in range(d):
        cell[axis] = (window[1, axis] - window[0, axis]) / size
        for i in range(size):
            axes[axis, i] = window[0, axis] + cell[axis] * (i + 0.5)
        line, last = (rows[:, axis], na - 1) if axis < na else (columns[0, axis - na], d - 1)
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
