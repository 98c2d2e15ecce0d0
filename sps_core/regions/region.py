"""A confidence region's size and reach."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arrays import (
    BoolArray,
    FloatArray,
    product,
    whole_number,
)
from sps_core.data import ArxData
from sps_core.ellipsoid import ball_volume
from sps_core.indicator import Indicator
from sps_core.kernels.compiler.vectors import largest
from sps_core.labels import parameter_array
from sps_core.regions import arms, edges, grid, slivers, sobol
from sps_core.regions.climbing import climb
from sps_core.regions.frame import FARTHEST, Frame, Measurement
from sps_core.regions.islands import islands
from sps_core.regions.refinement import Objectives, maximise
from sps_core.stability import checked_max_pole

_DEFAULT_GRID = {1: 1024, 2: 128, 3: 64}
_FINEST_GRID = {1: 2**20, 2: 4096, 3: 256}
_SEARCHES = 4
_ONE_MODEL = 500  # samples for each parameter, from which on one start sees every peak


class Region:
    """The measured region. `extent`, `bounds` and `radius` are attained by points of it.

    Where the data leave the ellipsoid undefined (n ≤ d, a singular R_n or no residual) every
    figure is NaN. An empty region has volume 0 and NaN for the rest.
    """

    volume: float
    volume_error: float  #: a standard error
    extent: float  #: the largest n (θ - θ̂)' R_n (θ - θ̂) in the region
    truncated: bool  #: the search could not enclose it, so its figures are lower bounds
    clipped: bool  #: it reaches the edge of Θ_c, which `max_pole` sets

    def __init__(self, frame: Frame, found: Measurement, reach: float) -> None:
        self._frame, self._found = frame, found
        # Whole cells can add up to a little more than the ball that holds the region.
        volume = min(found.volume, ball_volume(frame.d) * reach**frame.d)
        unit = frame.ellipsoid.volume / ball_volume(frame.d)
        self.volume, self.volume_error = float(unit * volume), float(unit * found.volume_error)
        self.extent = frame.ellipsoid.level * reach**2
        self.truncated = bool(found.truncated)
        self.clipped = len(found.points) > 0 and edges.is_clipped(frame, found)
        if self.clipped and frame.na == 1:  # with one pole, the ball's part in Θ_c is exact
            ball = dataclasses.replace(frame.ellipsoid, level=self.extent)
            self.volume = min(self.volume, ball.volume_within(frame.max_pole))

    def __repr__(self) -> str:
        size = f"volume={self.volume:.4g} ± {self.volume_error:.2g}, extent={self.extent:.4g}"
        return f"Region({size}, truncated={self.truncated}, clipped={self.clipped})"

    @property
    def points(self) -> FloatArray:
        """Points of the region, (count, d), its outermost among them."""
        return self._frame.centre + self._found.points @ self._frame.axes.T

    @functools.cached_property
    def bounds(self) -> FloatArray:
        """The smallest and largest value of each parameter, (d, 2)."""
        d = self._frame.d
        if not len(extremes := self.extremes):
            return np.full((d, 2), np.nan)
        return np.stack([extremes[:d].diagonal(), extremes[d:].diagonal()], axis=1)

    @property
    def extremes(self) -> FloatArray:
        """The points that attain the lower bounds, and then the upper ones."""
        return self._frame.centre + self._extremes @ self._frame.axes.T

    @property
    def whitened(self) -> FloatArray:
        """`points` and `extremes`, in the coordinates in which |z|² is the statistic over σ̂²."""
        return np.concatenate([self._found.points, self._extremes]) * math.sqrt(self._frame.mu)

    @functools.cached_property
    def _extremes(self) -> FloatArray:
        frame, found, d = self._frame, self._found, self._frame.d
        if not len(found.points):
            return found.points
        directions = frame.directions()
        is_round = len(frame.sweep_factors(math.sqrt(self.extent / frame.ellipsoid.level))) == 1
        if d > 3 and is_round and not (self.truncated or self.clipped):
            best = found.points[np.argmax(found.points @ directions.T, axis=0)]
            starts = [directions * np.linalg.norm(best, axis=1, keepdims=True)]
            starts += [best] * (frame.n < _ONE_MODEL * d)
            climbed = climb(frame, np.concatenate(starts), np.tile(directions, (len(starts), 1)))
            known = np.concatenate([best, climbed])
            return np.asarray(known[np.argmax(known @ directions.T, axis=0)])
        return maximise(frame, found, Objectives(np.zeros((2 * d, d, d)), directions))

    def radius(self, theta: ArrayLike) -> float:
        """The largest distance from `theta` to a point of the region."""
        point = parameter_array(theta, self._frame.data.parameter_names)
        if point.ndim != 1:
            raise ValueError(f"theta must be one parameter vector, not of shape {point.shape}")
        if not len(self._found.points):
            return math.nan
        unit = largest(self._frame.axes.ravel())
        axes, offset = self._frame.axes / unit, (self._frame.centre - point) / unit
        farthest = self._farthest(Objectives((axes.T @ axes)[None], 2 * (offset @ axes)[None]))
        return math.dist(farthest[0].tolist(), point.tolist())

    def mesh(self, size: int = 256) -> tuple[FloatArray, BoolArray]:
        """For drawing one or two parameters: a sheared grid of θ, (size, …, d), and membership."""
        frame, points = self._frame, self._found.points
        if frame.d > 2 or not len(points):
            raise ValueError("a mesh needs a region of one or two parameters that is not empty")
        low, high = points.min(axis=0), points.max(axis=0)
        margin = 0.05 * (high - low) + self._found.spacing
        lines = list(np.linspace(low - margin, high + margin, size).T)
        inside = frame.inside(product(lines[: frame.na]), product(lines[frame.na :]).T[None])
        theta = frame.centre + product(lines) @ frame.axes.T
        return theta.reshape(*[size] * frame.d, frame.d), inside.reshape([size] * frame.d)

    def projection(self, i: int, j: int, corners: int = 24) -> FloatArray:
        """The convex hull of the region's shadow on two parameters, as a polygon (corners, 2)."""
        if not len(self._found.points):
            return np.full((corners, 2), np.nan)
        d, angles = self._frame.d, np.linspace(0, math.tau, corners, endpoint=False)
        plane = np.linalg.qr(self._frame.axes[[i, j]].T).Q.T
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ plane
        return self._farthest(Objectives(np.zeros((corners, d, d)), directions))[:, [i, j]]

    def _farthest(self, objectives: Objectives) -> FloatArray:
        z = maximise(self._frame, self._found, objectives)
        return self._frame.centre + z @ self._frame.axes.T


def resolution(d: int, size: int | None) -> int:
    """The checked number of grid points per axis, or the default for `d` parameters."""
    if size is None:
        return _DEFAULT_GRID.get(d, 128)
    if whole_number("grid", size, 4) > (most := _FINEST_GRID.get(d, 8192)):
        raise ValueError(f"grid = {size} is past the limit for {d} parameters; use at most {most}")
    return int(size)


def find_region(
    data: ArxData, indicator: Indicator, q: int, size: int | None, max_pole: float | None
) -> Region:
    size = resolution(data.d, size)
    frame, known = Frame(data, indicator, q, checked_max_pole(max_pole)), np.empty((0, data.d))
    if not frame.defined:
        return Region(frame, Measurement(math.nan, math.nan, known, known, False), math.nan)
    frame.hasty = data.nearly_singular or data.nearly_exact
    directions = arms.telling_directions(frame)
    if frame.na and not frame.limited:  # an endless search among explosive models takes minutes
        known = arms.far_points(frame, directions, known, FARTHEST / 2)
        frame.hasty |= len(known) > 0
    found, reach = _search(frame, size, known)
    if sample := slivers.second_look(frame, found):
        found, reach = _search(frame, size, np.concatenate([found.points, sample.points]))
        if not 0 < found.volume_error < sample.volume_error:
            found = found._replace(volume=sample.volume, volume_error=sample.volume_error)
    if not found.truncated and len(far := arms.far_points(frame, directions, found.points, reach)):
        known, farthest = np.concatenate([found.points, far]), np.linalg.norm(far, axis=1).max()
        if farthest >= FARTHEST:  # no grid could do it justice, so keep the near part's volume
            found, reach = found._replace(points=known, truncated=True), float(farthest)
        else:
            found, reach = _search(frame, size, known)
    if len(apart := islands(frame, found)):
        found = found._replace(points=np.concatenate([found.points, apart]))
        farthest_point = maximise(frame, found, _distance(frame.d))
        found = found._replace(points=np.concatenate([found.points, farthest_point]))
        reach = math.hypot(*farthest_point[0])
    truncated = found.truncated or frame.hasty or reach >= FARTHEST
    return Region(frame, found._replace(truncated=truncated), reach if reach else math.nan)


@functools.cache
def _distance(d: int) -> Objectives:
    return Objectives(np.eye(d)[None], np.zeros((1, d)))


def _search(frame: Frame, size: int, known: FloatArray) -> tuple[Measurement, float]:
    """Measure the region around `known` points of it, and find its reach, which is 0 if empty."""
    measure = grid.measure if frame.d <= 3 else sobol.measure
    for _ in range(_SEARCHES):
        found = measure(frame, size, known)
        if not len(found.points):
            return found, 0.0
        seen = math.sqrt(largest(np.vecdot(found.points, found.points)))
        known = maximise(frame, found, _distance(frame.d))
        reach = math.hypot(*known[0].tolist())
        # Refinement that runs far has followed a thin arm, along which the region may widen again.
        ran_far = reach > 1.5 * seen + largest(found.spacing)
        if found.truncated or not ran_far:
            break
    truncated = found.truncated or ran_far or reach >= FARTHEST
    return found._replace(points=np.concatenate([found.points, known]), truncated=truncated), reach
