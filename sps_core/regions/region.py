"""A confidence region's size and reach."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from sps_core.arguments.checks import whole_number
from sps_core.arguments.labels import one_vector
from sps_core.arrays import BoolArray, FloatArray, product
from sps_core.bands import AttainedBands, Bands, Transfer
from sps_core.regions import edges
from sps_core.regions.ellipsoid import Ellipsoid, ball_volume
from sps_core.regions.frame import Frame, Objectives, Search
from sps_core.regions.general.search import GeneralSearch
from sps_core.regions.seams import FAR, Seen

_NEAR_EFFORT = 0.4
_MOST_DRAWN, _MOST_CORNERS = 10**8, 10**4
_REMARKS = {
    "truncated": "The search could not enclose the region, so the true bands may be far wider.",
    "clipped": "The region is cut at max_pole, and the bands leave out what lies beyond.",
}


class Region:
    """A confidence region, as a search has found and measured it.

    `SPS.region` and `methods.Method.region` make one; it is not constructed directly. `extent`,
    `bounds` and `radius` are attained by points of the region, so they can only be too small.

    Where the data leave the ellipsoid undefined (n ≤ d, a singular R_n or no residual) every
    figure is NaN. An empty region has volume 0 and NaN for the rest.

    Parameters
    ----------
    frame, search, seen
        The search's coordinates, the search itself, and what it found. They are internal.

    Attributes
    ----------
    volume : float
        The volume of all the pieces that were found, in the units of θ.
    volume_error : float
        Its standard error.
    extent : float
        The largest n (θ - θ̂)' R_n (θ - θ̂) in the region.
    truncated : bool
        Whether the search could not enclose the region, so that its figures are lower bounds.
    clipped : bool
        Whether it reaches the edge of Θ_c, which `max_pole` sets.

    Examples
    --------
    Exactness costs little here, since the region is about as large as the asymptotic ellipsoid.

    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sps_core import SPS, ArxData
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
    >>> sps = SPS(ArxData(y, u), rng=0)
    >>> region = sps.region()
    >>> print(round(region.volume / sps.data.ellipsoid().volume, 1), region.truncated)
    1.0 False
    """

    volume: float
    volume_error: float
    extent: float
    truncated: bool
    clipped: bool

    def __init__(self, frame: Frame, search: Search, seen: Seen) -> None:
        self._frame, self._search, self._seen = frame, search, seen
        reach = seen.reach if len(seen.points) else math.nan
        unit = frame.ellipsoid.volume / ball_volume(frame.d)
        self.volume, self.volume_error = float(unit * seen.volume), float(unit * seen.volume_error)
        self.extent = frame.ellipsoid.level * (reach * reach)
        self.truncated = bool(seen.truncated)
        self.clipped = len(seen.points) > 0 and edges.is_clipped(frame, search, seen)

    def __repr__(self) -> str:
        size = f"volume={self.volume:.4g} ± {self.volume_error:.2g}, extent={self.extent:.4g}"
        return f"Region({size}, truncated={self.truncated}, clipped={self.clipped})"

    @property
    def points(self) -> FloatArray:
        """Points of the region, (count, d), its outermost among them."""
        return self._frame.theta(self._seen.points)

    @functools.cached_property
    def bounds(self) -> FloatArray:
        """The smallest and largest value of each parameter, (d, 2)."""
        d = self._frame.d
        if not len(extremes := self.extremes):
            return np.full((d, 2), np.nan)
        return np.stack([extremes[:d].diagonal(), extremes[d:].diagonal()], axis=1)

    @functools.cached_property
    def far_share(self) -> float:
        """The share of the volume that lies beyond three radii of the ellipsoid; NaN if unknown."""
        seen = self._seen
        if not len(seen.points) or seen.reach <= FAR:
            return 0.0 if len(seen.points) else math.nan
        if seen.far_share is None and not seen.truncated:
            search = GeneralSearch(self._frame, 1.0)
            seen = search.finish(search.explore(seen.points))
        return math.nan if seen.far_share is None else seen.far_share

    @functools.cached_property
    def near(self) -> "Region":
        """The part within three radii of the ellipsoid. It is no confidence region."""
        points = self._seen.points
        if not len(points) or self._seen.reach <= FAR:
            return self
        frame = self._frame.within(FAR)
        search = GeneralSearch(frame, _NEAR_EFFORT)
        seen = search.finish(search.explore(points[frame.allows(points)]))
        return Region(self._frame, search, seen)

    @property
    def near_bounds(self) -> FloatArray:
        """The `bounds` of `near`, which are no confidence statement."""
        near, whole = self.near.bounds, self.bounds
        return np.asarray(np.clip(near, whole[:, :1], whole[:, 1:]))

    @property
    def extremes(self) -> FloatArray:
        """The points that attain the lower `bounds` and then the upper ones, (2 d, d), if any."""
        return self._frame.theta(self._extremes)

    @property
    def whitened(self) -> FloatArray:
        """`points` and `extremes`, in coordinates z in which z' z is the statistic over σ̂²."""
        return np.concatenate([self._seen.points, self._extremes]) * math.sqrt(self._frame.mu)

    @functools.cached_property
    def _extremes(self) -> FloatArray:
        if not len(self._seen.points):
            return self._seen.points
        return self._search.extremes(self._frame, self._seen)

    def radius(self, theta: ArrayLike) -> float:
        """Measure the largest distance from a parameter vector to a point of the region.

        Parameters
        ----------
        theta : array_like, shape (d,)
            One parameter vector, such as the truth. Labels are read as by `SPS.rank`.

        Returns
        -------
        float
            The Euclidean distance, or NaN for an empty or undefined region.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> print(sps.region().radius([-0.7, 1.0]) < 0.05)  # all of it is close to the truth
        True
        """
        point = one_vector(theta, self._frame.ellipsoid.names)
        if not len(self._seen.points):
            return math.nan
        farthest = self._farthest(Objectives.length(self._frame.axes, self._frame.centre - point))
        return math.dist(farthest[0].tolist(), point.tolist())

    def bands(self, input: int = 0) -> Bands:
        """Give the range of the response to one input, as points of the region attain it.

        Parameters
        ----------
        input : int, default 0
            Which input, counted from 0.

        Returns
        -------
        Bands
            They can only be too narrow. Those of `Proof.bands` are a guarantee.

        Raises
        ------
        ValueError
            If the model is not linear, or has no such input.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> low, high = sps.region().bands().gain
        >>> print(3 < low < 1 / 0.3 < high < 4)  # the true gain is 1 / 0.3
        True
        """
        frame, notes = self._frame, [note for flag, note in _REMARKS.items() if getattr(self, flag)]
        return AttainedBands(
            Transfer.of(frame.ellipsoid.structure, input),
            frame.centre,
            frame.axes,
            np.concatenate([self.points, self.extremes]),
            lambda directions: self._farthest(Objectives.along(directions)),
            self.clipped,
            notes,
        )

    def mesh(self, size: int = 256) -> tuple[FloatArray, BoolArray]:
        """Give a grid that is fitted to the region, for drawing one or two parameters.

        The grid is sheared to follow the ellipsoid, so pass both coordinates to the plotting
        function, as in `contourf(theta[..., 0], theta[..., 1], inside, [0.5, 1.5])`.

        Parameters
        ----------
        size : int, default 256
            The number of points along each axis.

        Returns
        -------
        theta : ndarray, shape (size, 1) or (size, size, 2)
            The points of the grid.
        inside : ndarray of bool, shape (size,) or (size, size)
            Whether each belongs to the region.

        Raises
        ------
        ValueError
            If the region is empty or undefined, or has more than two parameters, or if `size`
            is not positive or gives over 10⁸ points.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> theta, inside = sps.region().mesh(50)
        >>> print(theta.shape, theta[inside].mean(axis=0).round(1))  # the truth is (-0.7, 1)
        (50, 50, 2) [-0.7  1. ]
        """
        frame, points = self._frame, self._seen.points
        if whole_number("size", size, 1) ** min(frame.d, 2) > _MOST_DRAWN:
            raise ValueError(f"size = {size} is past the limit of {_MOST_DRAWN:,} points in all")
        if frame.d > 2 or not len(points):
            raise ValueError("a mesh needs a region of one or two parameters that is not empty")
        low, high = points.min(axis=0), points.max(axis=0)
        margin = 0.05 * (high - low) + self._seen.spacing
        lines = list(np.linspace(low - margin, high + margin, size).T)
        theta = frame.theta(product(lines)).reshape(*[size] * frame.d, frame.d)
        return theta, self._search.on_product(lines).reshape([size] * frame.d)

    def projection(self, i: int, j: int, corners: int = 24) -> FloatArray:
        """Give the convex hull of the region's shadow on two parameters, as a polygon.

        Parameters
        ----------
        i, j : int
            The places in θ of two different parameters, counted from 0.
        corners : int, default 24
            The number of directions in which the farthest point of the region is sought.

        Returns
        -------
        ndarray, shape (corners, 2)
            The corners, in order around the polygon, which hides any dents and holes. They are
            NaN for an empty or undefined region.

        Raises
        ------
        ValueError
            If `i` and `j` are not two different places in θ, or `corners` is not 1 to 10,000.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from sps_core import SPS, ArxData
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + 0.2 * noise)
        >>> sps = SPS(ArxData(y, u), rng=0)
        >>> polygon = sps.region().projection(0, 1)
        >>> print(polygon.shape, polygon.mean(axis=0).round(1))  # the truth is (-0.7, 1)
        (24, 2) [-0.7  1. ]
        """
        d = self._frame.d
        if max(whole_number("i", i, -d), whole_number("j", j, -d)) >= d or i % d == j % d:
            raise ValueError(
                f"i and j must be two different places among the {d} of θ, counted from 0, not "
                f"{i} and {j}"
            )
        if whole_number("corners", corners, 1) > _MOST_CORNERS:
            raise ValueError(f"corners = {corners} is past the limit of {_MOST_CORNERS:,}")
        if not len(self._seen.points):
            return np.full((corners, 2), np.nan)
        angles = np.linspace(0, math.tau, corners, endpoint=False)
        plane = np.linalg.qr(self._frame.axes[[i, j]].T).Q.T
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=1) @ plane
        return self._farthest(Objectives.along(directions))[:, [i, j]]

    def _farthest(self, objectives: Objectives) -> FloatArray:
        return self._frame.theta(self._search.maximise(self._seen, objectives))


def extent_in(region: Region, ellipsoid: Ellipsoid) -> float:
    """As `Region.extent`, by another ellipsoid than the one around which it was searched."""
    if not len(region.points):
        return math.nan
    frame = region._frame
    axes, offset = (
        ellipsoid.factor @ frame.axes,
        ellipsoid.factor @ (frame.centre - ellipsoid.centre),
    )
    farthest = region._farthest(Objectives.length(axes, offset))
    return float(ellipsoid.statistic(np.concatenate([farthest, region.points])).max())
