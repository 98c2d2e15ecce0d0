"""Boxes in z, each with ceilings on what the region can reach within it.

There are 2d + 1 objectives: |z|, and then z along each of `Geometry.directions`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import Floats1, Floats2, Floats3, helper, kernel, short_loops

_HALVINGS = 12


class Cells(NamedTuple):
    boxes: FloatArray  #: (cells, 2, d): the lower and the upper corner
    tops: FloatArray  #: (cells, objectives)
    bases: FloatArray  #: (cells,): the copies that are not alive lose beyond this radius
    alive: BoolArray  #: (cells, copies)

    def select(self, chosen: BoolArray | Sequence[int]) -> Self:
        return type(self)(*(array[chosen] for array in self))  # type: ignore[arg-type]

    def hull(self) -> FloatArray:
        return np.array([self.boxes[:, 0].min(axis=0), self.boxes[:, 1].max(axis=0)])

    def trimmed(self) -> Self:
        """Without the corners of each box that lie beyond its top on |z|."""
        nearest = np.maximum(np.maximum(self.boxes[:, 0], -self.boxes[:, 1]), 0.0) ** 2
        others = nearest.sum(axis=1, keepdims=True) - nearest
        limit = np.sqrt(np.maximum(self.tops[:, :1] ** 2 * (1 + 1e-12) - others, nearest))[:, None]
        return self._replace(boxes=np.clip(self.boxes, -limit, limit))

    def centre(self) -> FloatArray:
        """Of their hull; or of the region, along an axis on which that is near."""
        low, high = np.nan_to_num(self.hull(), posinf=1.0, neginf=-1.0)
        return np.where(np.abs(low + high) < (high - low) / 4, 0.0, (low + high) / 2)

    def nearest(self) -> FloatArray:
        """The least |z| in each box."""
        gaps = np.maximum(np.maximum(self.boxes[:, 0], -self.boxes[:, 1]), 0.0)
        return np.asarray(np.linalg.norm(gaps, axis=1))

    def radii(self, centre: FloatArray, reaches: FloatArray) -> FloatArray:
        """(cells, reaches): ceilings on |z - `centre`| in each box, within its top and a reach."""
        corner = np.linalg.norm(np.abs(self.boxes - centre).max(axis=1), axis=1, keepdims=True)
        if not np.isfinite(corner).all():
            return np.full((len(corner), len(reaches)), math.inf)
        # |z - centre|² = |z|² - 2 centre · z + |centre|²
        rest = (centre * (centre - 2 * self.boxes)).max(axis=1).sum(axis=1, keepdims=True)
        squares = np.minimum(self.tops[:, :1], np.maximum(reaches, 0.0)) ** 2 + rest
        return np.asarray(np.minimum(corner, np.sqrt(np.maximum(squares, 0.0)) * (1 + 1e-9)))

    def radius(self, centre: FloatArray) -> float:
        """The same for all cells, and any reach."""
        return float(self.radii(centre, np.full(1, math.inf)).max())

    def merged(self) -> "Cells":
        """One cell that holds them all."""
        tops, bases, alive = (array.max(axis=0, keepdims=True) for array in self[1:])
        return Cells(self.hull()[None], tops, bases, alive)

    def cut(self, axis: int, places: Sequence[float]) -> list["Cells"]:
        """What lies before, between and after these places on an axis."""
        pieces = []
        for low, high in itertools.pairwise([-math.inf, *places, math.inf]):
            starts, stops = self.boxes[:, :, axis].T
            piece = self.select((starts < high) & ((stops > low) | (starts >= low)))
            piece.boxes[:, :, axis] = piece.boxes[:, :, axis].clip(low, high)
            pieces.append(piece)
        return [piece for piece in pieces if len(piece.boxes)]


@helper
def distances(box: FloatArray) -> tuple[float, float]:
    """The least and the greatest |z| in the box."""
    short_loops()
    near = far = 0.0
    for s in range(box.shape[1]):
        near += max(box[0, s], -box[1, s], 0.0) ** 2
        far += max(-box[0, s], box[1, s]) ** 2
    return math.sqrt(near), math.sqrt(far)


@helper
def wall_range(box: FloatArray, wall: FloatArray) -> tuple[float, float]:
    """The least and the greatest value of a wall's function, which Θ_c keeps at or above 0."""
    short_loops()
    low = high = wall[-1]
    for i in range(len(wall) - 1):
        one, other = wall[i] * box[0, i], wall[i] * box[1, i]
        low, high = low + min(one, other), high + max(one, other)
    return low, high


@helper
def support(direction: FloatArray, box: FloatArray, radius: float, point: FloatArray) -> float:
    """A ceiling on direction · z where the box meets a ball; `point` nearly attains it.

    For any s > 0, z = s · direction, moved into the box, maximises the Lagrangian. So every s
    gives a ceiling, and the search for the best one needs no proof.
    """
    short_loops()
    low, high, best = 0.0, math.inf, radius
    scale, halvings = 1e150, 0
    while True:
        value = square = 0.0
        for s in range(len(direction)):
            point[s] = min(max(scale * direction[s], box[0, s]), box[1, s])
            value, square = value + point[s] * direction[s], square + point[s] ** 2
        if scale == 1e150:
            if square <= radius * radius:
                return min(best, value) if abs(value) < 1e100 else best
            if not radius > 0:
                return best
            scale = radius
            continue
        if halvings > _HALVINGS or scale > 1e30:
            return best
        best = min(best, value + (radius * radius - square) / (2 * scale))
        low, high = (scale, high) if square <= radius * radius else (low, scale)
        halvings += high < math.inf
        scale = 4 * scale if high == math.inf else low if halvings > _HALVINGS else (low + high) / 2


@helper
def tighten(
    tops: FloatArray,
    box: FloatArray,
    radius: float,
    directions: FloatArray,
    found: FloatArray,
    scratch: FloatArray,
) -> None:
    """Lower the `tops` that exceed `found`, given that the region's part lies within `radius`."""
    short_loops()
    near, far = distances(box)
    tops[0] = min(tops[0], radius, far)
    for j in range(len(tops)):
        if tops[0] < near:
            tops[j] = -math.inf
        elif j and tops[j] > found[j]:
            tops[j] = min(tops[j], support(directions[j - 1], box, tops[0], scratch))


@kernel
def tightened(
    tops: Floats2, boxes: Floats3, radii: Floats1, directions: Floats2, walls: Floats2
) -> FloatArray:
    """`tighten` for many cells, which are empty where their boxes lie beyond a wall."""
    result, scratch = tops.copy(), np.empty(boxes.shape[2])
    found = np.full(tops.shape[1], -math.inf)
    for cell in range(len(boxes)):
        radius = radii[cell]
        for wall in walls:
            radius = radius if wall_range(boxes[cell], wall)[1] >= 0 else -math.inf
        tighten(result[cell], boxes[cell], radius, directions, found, scratch)
    return result
