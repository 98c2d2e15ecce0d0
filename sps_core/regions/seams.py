"""What the search is given: a test, and places to look.

The search works in the coordinates z in which the model's asymptotic ellipsoid is the unit ball.
"""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sps_core.arrays import BoolArray, FloatArray, IntArray
from sps_core.regions.ellipsoid import Ellipsoid

#: The search gives up at this distance from the estimate, in radii of the ellipsoid.
FARTHEST = 4096.0
#: Beyond this one, a part of a region counts as far.
FAR = 3.0


class Seen(NamedTuple):
    """What a search has found of a region, in z."""

    volume: float
    volume_error: float
    points: FloatArray  #: (count, d): points of the region, its outermost among them
    spacing: FloatArray  #: (d,): roughly how far the boundary may lie beyond them
    truncated: bool
    reach: float = 0.0  #: the greatest |z| of the points
    far_share: float | None = None  #: of the volume, beyond `FAR`; None unless it was sampled


class Place(NamedTuple):
    """Points z at which a piece of the region may lie. Those that Θ_c excludes cost nothing."""

    rows: FloatArray  #: (count, d); or with `columns`, only the first coordinates
    columns: FloatArray | None = None  #: (the other coordinates, count), to follow every row


#: Given what has been seen, the places that are worth a look.
Places = Callable[[Seen], Iterator[Place]]


class Chart(ABC):
    """A model's own coordinates for the far pieces, which are sought and measured in them."""

    @abstractmethod
    def survey(self, rng: np.random.Generator, count: int) -> FloatArray:
        """The coordinates of about so many points, spread over wherever pieces may lie."""

    @abstractmethod
    def points(self, coordinates: FloatArray) -> FloatArray:
        """θ, from (count, d) to (count, d); NaN beyond the chart."""

    @abstractmethod
    def coordinates(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The way back, and the volume in θ that a unit of them has at each point."""


class Care(enum.Enum):
    """What a question about rows is for, which tells a test where it may spare itself work.

    A test never calls a point a member that is none.
    """

    EXACT = 0  #: every answer is needed, whatever it costs
    MEASURE = 1  #: every answer counts towards a volume, but the search can turn to sampling
    SWEEP = 2  #: it is enough to notice a piece, so points that are hard to place may be left out
    CLIMB = 3  #: the odd point that is hard to place may count as outside


class HardRowsError(Exception):
    """So many of the points on a test's rows need work of their own that a grid does not pay."""


class Hints(NamedTuple):
    """What a test knows of its region in advance."""

    #: Keys the search's own random numbers. One design for all would bias a mean over regions.
    seed: tuple[int, ...] = ()
    thrift: float = 1.0  #: how many times the usual number of points it can afford
    shape: Ellipsoid | None = None  #: a centre and shape of its own, around which to look too
    far_pieces: bool = False  #: they are likely, whatever has been seen
    thin_pieces: bool = False  #: they are so likely that a first look must be finer than usual
    is_doubtful: bool = False  #: rounding shapes the region, so its figures are only lower bounds

    @property
    def usual_reach(self) -> float:
        """Beyond it the search looks far afield: heavy tails show as a region that large."""
        return -math.inf if self.far_pieces else 2.0


class Test(ABC):
    """Whether points belong to a region, with all random draws fixed.

    One that can do more is also a `MarginTest` or a `RowTest`.
    """

    __test__ = False  # for pytest

    extra_work = 0.0  #: what unusually hard points have cost so far, counted in usual ones
    is_defined = True  #: false while it has had no answer at any point

    @abstractmethod
    def closeness(self, theta: FloatArray) -> FloatArray:
        """From (points, d) to (points,), positive just for members.

        If it rises towards the region, the search can follow it.
        """

    def hints(self) -> Hints:
        return Hints()


class MarginTest(Test):
    """A point belongs where `needed` of its margins are positive. That lets rays measure it."""

    needed: int

    @abstractmethod
    def margins(self, theta: FloatArray) -> FloatArray:
        """(points, count): smooth functions of θ, which are nearly quadratic near the estimate."""


class RowTest(Test):
    """It answers a whole row of points for little more than one. That lets a grid measure it."""

    @property
    @abstractmethod
    def row_size(self) -> int | None:
        """How many leading parameters make a row, and decide Θ_c; None where rows do not pay."""

    @abstractmethod
    def on_rows(
        self,
        rows: FloatArray,
        columns: FloatArray,
        locate: Callable[[IntArray, IntArray], FloatArray],
        care: Care,
    ) -> BoolArray:
        """Membership (rows, points), for `rows` of θ and the other coordinates of z.

        `columns` is (rows or 1, d - row_size, points), and `locate(row, point)` gives those θ.
        """
