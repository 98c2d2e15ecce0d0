"""A test and Θ_c in the coordinates z, and what is maximised over a region."""

import copy
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.compiler.jit import Floats1, Floats2, kernel, short_loops
from sps_core.compiler.vectors import largest
from sps_core.regions.ellipsoid import Ellipsoid, chi_square_quantile
from sps_core.regions.seams import Chart, Place, RowTest, Seen, Test

#: Whether points θ lie in Θ_c. For a test with rows, it must take the rows alone too.
Domain = Callable[[FloatArray], BoolArray]

_SHARE = 128  # points


class Frame:
    """θ = centre + axes z. A point outside Θ_c is no member, and the test is not asked about it."""

    def __init__(
        self,
        test: Test,
        ellipsoid: Ellipsoid,
        confidence: float,
        domain: Domain | None,
        chart: Callable[[float], Chart | None] = lambda mu: None,
    ) -> None:
        self.test, self.ellipsoid, self.domain = test, ellipsoid, domain
        self.centre, self.axes, self.d = ellipsoid.centre, ellipsoid.axes, len(ellipsoid.centre)
        self.mu = chi_square_quantile(confidence, self.d)  #: the ellipsoid's level over σ̂²
        self.chart, self.hints = chart(self.mu), test.hints()
        self.row_size = test.row_size if isinstance(test, RowTest) else None

    def within(self, radius: float) -> "Frame":
        """The same, with Θ_c cut down to this many radii of the ellipsoid."""

        def domain(theta: FloatArray) -> BoolArray:
            near = np.linalg.norm(self.z(theta), axis=1) <= radius
            return np.asarray(near & self.domain(theta) if self.domain else near)

        frame = copy.copy(self)
        frame.domain, frame.chart = domain, None
        return frame

    def theta(self, z: FloatArray) -> FloatArray:
        return self.centre + z @ self.axes.T

    def z(self, theta: FloatArray) -> FloatArray:
        return (theta - self.centre) @ self.ellipsoid.factor.T / math.sqrt(self.ellipsoid.level)

    def allows(self, z: FloatArray) -> BoolArray:
        return self.domain(self.theta(z)) if self.domain else ~np.isnan(z[:, 0])

    def closeness(self, z: FloatArray) -> FloatArray:
        """As the test's, for (points, d); -inf outside Θ_c."""
        result, allowed = np.full(len(z), -np.inf), self.allows(z)
        if allowed.any():
            result[allowed] = self.test.closeness(self.theta(z[allowed]))
        return result

    def holds(self, z: FloatArray) -> BoolArray:
        return self.closeness(z) > 0

    def within_means(self, z: FloatArray, allowance: float) -> Iterator[FloatArray]:
        """Even shares of these points to test, until hard ones have cost so many usual ones."""
        limit, turns = self.test.extra_work + allowance, -(-len(z) // _SHARE)
        for first in range(turns):
            if self.test.extra_work <= limit:
                yield z[first::turns]

    def share_allowed(self, start: FloatArray, steps: FloatArray, halvings: int = 24) -> FloatArray:
        """How much of each step stays in Θ_c, for steps that start in it and end outside."""
        share = np.zeros(len(steps))
        for halving in range(1, halvings + 1 if len(steps) else 0):
            further = share + 0.5**halving
            share = np.where(self.allows(start + further[:, None] * steps), further, share)
        return share


class Objectives(NamedTuple):
    """Convex functions z' A z + b' z to maximise."""

    quadratic: FloatArray  #: (count, d, d)
    linear: FloatArray  #: (count, d)

    @staticmethod
    @functools.cache
    def distance(d: int) -> "Objectives":
        return Objectives(np.eye(d)[None], np.zeros((1, d)))

    @staticmethod
    def length(axes: FloatArray, offset: FloatArray) -> "Objectives":
        """That of `offset` + `axes` z."""
        return Objectives(*squared_length(np.ascontiguousarray(axes), offset))

    @staticmethod
    def along(directions: FloatArray) -> "Objectives":
        return Objectives(np.zeros((*directions.shape, directions.shape[1])), directions)

    @staticmethod
    def bounds(frame: Frame) -> "Objectives":
        """Each parameter downwards, and then each upwards."""
        unit = frame.axes / np.hypot.reduce(np.abs(frame.axes), axis=1, keepdims=True)
        return Objectives.along(np.concatenate([-unit, unit]))

    def select(self, chosen: slice | np.ndarray) -> "Objectives":
        return Objectives(self.quadratic[chosen], self.linear[chosen])

    def at(self, z: FloatArray) -> FloatArray:
        """(count, points), for points that all share, (points, d), or (count, points, d)."""
        return np.asarray(np.vecdot(z @ self.quadratic + self.linear[:, None], z))

    def best(self, z: FloatArray) -> FloatArray:
        """The best of these points for each."""
        return np.asarray(z[self.at(z).argmax(axis=1)])


@kernel
def squared_length(axes: Floats2, offset: Floats1) -> tuple[FloatArray, FloatArray]:
    """As `Objectives.length`, in units of the largest of `axes`, so that nothing overflows."""
    short_loops()
    d, unit = len(offset), largest(axes.ravel())
    quadratic, linear = np.zeros((1, d, d)), np.zeros((1, d))
    for k in range(d):
        for i in range(d):
            linear[0, i] += 2 * (offset[k] / unit) * (axes[k, i] / unit)
            for j in range(d):
                quadratic[0, i, j] += (axes[k, i] / unit) * (axes[k, j] / unit)
    return quadratic, linear


class Search(ABC):
    """A way to find and measure a region."""

    @abstractmethod
    def explore(self, known: FloatArray) -> Seen:
        """Find it, together with the pieces around these `known` points of it."""

    def finish(self, seen: Seen) -> Seen:
        """Measure the volume, if exploring did not."""
        return seen

    @abstractmethod
    def visit(self, place: Place) -> FloatArray:
        """The points of the region that it finds there."""

    @abstractmethod
    def maximise(self, seen: Seen, objectives: Objectives) -> FloatArray:
        """The best point of the region for each objective, (count, d)."""

    @abstractmethod
    def on_product(self, lines: list[FloatArray]) -> BoolArray:
        """Membership at every combination of one value from each line, in "ij" order."""

    def extremes(self, frame: Frame, seen: Seen) -> FloatArray:
        return self.maximise(seen, Objectives.bounds(frame))
