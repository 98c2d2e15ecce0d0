"""Rays where a test has margins and its region proves star-shaped, and otherwise sampling."""

import copy
from functools import cached_property

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.regions.frame import Frame, Objectives, Search
from sps_core.regions.general.ascent import ascend, shoot
from sps_core.regions.general.climbing import FEW_DIMENSIONS
from sps_core.regions.general.rays import NotStarShapedError, Rays
from sps_core.regions.general.sampling import Sampling
from sps_core.regions.seams import MarginTest, Place, Seen

_POINTS = 490  # times d², for a sample
_VISITS = 0.02  # of those, at one place
_CLOSE = 0.01  # an error of the quadratics below which climbing on them is enough
_PLAIN = 2.0  # radii of the ellipsoid, beyond which a member leaves rays little hope


class GeneralSearch(Search):
    """`effort` scales the number of points. Each question has random numbers of its own."""

    def __init__(self, frame: Frame, effort: float) -> None:
        self._frame, self._effort = frame, effort
        self._budget = max(
            200,
            int(_POINTS * min(max(frame.d, 2), FEW_DIMENSIONS) ** 2 * effort * frame.hints.thrift),
        )
        self._rays: Rays | None = None
        self._scouted = False

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._frame.hints.seed)

    @cached_property
    def _sampling(self) -> Sampling:
        return Sampling(self._frame, self._rng, self._budget)

    def explore(self, known: FloatArray) -> Seen:
        self._rays, is_plain = None, not len(known)
        if self._frame.chart and not self._scouted:
            self._scouted = True
            is_plain &= self._sampling.scout(self._frame.chart) < _PLAIN
        if is_plain and isinstance(test := self._frame.test, MarginTest):
            rays = Rays(self._frame, test, self._rng, self._effort)
            try:
                seen, self._rays = rays.measure(), rays
                return seen
            except NotStarShapedError:
                known = rays.hits
        return self._sampling.explore(known)

    def finish(self, seen: Seen) -> Seen:
        seen = seen if self._rays else self._sampling.finish(seen)
        if seen.truncated or not (self._needs_help and len(seen.points)):
            return seen
        # The extremes come first, since the farthest point may well be one of them.
        d, count = self._frame.d, len(seen.points)
        points = np.concatenate([seen.points, self.maximise(seen, Objectives.bounds(self._frame))])
        points = self._further(Objectives.distance(d), points)
        reach = np.linalg.norm(points[count:], axis=1).max(initial=seen.reach)
        return seen._replace(points=points, reach=float(reach))

    @property
    def _needs_help(self) -> bool:
        """Whether climbing by random steps falls short."""
        return self._frame.d > FEW_DIMENSIONS and not (self._rays and self._rays.error < _CLOSE)

    def visit(self, place: Place) -> FloatArray:
        z = place.rows
        if place.columns is not None:
            size = int(_VISITS * self._budget)
            columns = self._rng.choice(place.columns.T, size)
            z = np.column_stack([self._rng.choice(z, size), columns])
        z = z[self._frame.allows(z)]
        most = int(_VISITS * self._budget * self._frame.hints.thrift)
        found = [
            z[self._frame.holds(z) if self._rays else self._sampling.test(z) > 0]
            for z in self._frame.within_means(z[:: -(-len(z) // most) or 1], most)
        ]
        return np.concatenate([z[:0], *found])

    def maximise(self, seen: Seen, objectives: Objectives) -> FloatArray:
        """A copy does the work, so that no answer depends on what was asked before."""
        found = seen.points
        if self._rays or not self._needs_help:
            own: Rays | Sampling = copy.copy(self._rays or self._sampling)
            own.rng = np.random.default_rng([1, *self._frame.hints.seed])
            found = np.concatenate([found, own.maximise(objectives)])
        return objectives.best(self._further(objectives, found))

    def _further(self, objectives: Objectives, z: FloatArray) -> FloatArray:
        """These members, and in many dimensions better ones."""
        frame = self._frame
        if not (self._needs_help and len(z)):
            return z
        if not self._rays:
            z = np.concatenate([z, shoot(frame, objectives, z)])
        if isinstance(frame.test, MarginTest):
            z = np.concatenate([z, ascend(frame, frame.test, objectives, z)])
        return z

    def extremes(self, frame: Frame, seen: Seen) -> FloatArray:
        """Sampling has climbed to them already, and so has `finish` in many dimensions."""
        bounds = Objectives.bounds(frame)
        is_done = not self._rays or self._needs_help
        return bounds.best(seen.points) if is_done else self.maximise(seen, bounds)

    def on_product(self, lines: list[FloatArray]) -> BoolArray:
        return self._frame.holds(product(lines))
