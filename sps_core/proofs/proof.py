"""A proof's result, and the steps that lead to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sps_core.arrays import BoolArray, FloatArray
from sps_core.data import ArxData
from sps_core.indicator import Indicator
from sps_core.proofs.geometry import Geometry, is_provable
from sps_core.proofs.slabs import MOST_POLES, PASS, Prover
from sps_core.proofs.standing import Standing
from sps_core.regions import Region
from sps_core.regions.climbing import climb
from sps_core.regions.frame import Frame
from sps_core.stability import poles_within

_LAST_ROUNDING = 1e-7
LARGEST_POLE = 10.0
_QUICK_CELLS, _QUICK_WORK = 8000, 2e8


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """What holds for the whole region within Θ_c. The truth lies between the found and the proved.

    A region that is proved empty has the extent 0, and NaN for its bounds.
    """

    extent: float  #: no point of the region lies beyond; inf where nothing is proved
    found_extent: float  #: attained by a point of the region
    bounds: FloatArray  #: (d, 2): a box that holds the region; ±inf where nothing is proved
    found_bounds: FloatArray  #: (d, 2): each attained by a point of the region
    tight: bool  #: the proved figures are within the tolerance of the found ones
    cells: int = 0  #: of the budget, that it took
    points: FloatArray = field(default_factory=lambda: np.empty((0, 0)))  #: that attain the found

    def __repr__(self) -> str:
        extents = f"extent={self.extent:.4g}, found_extent={self.found_extent:.4g}"
        box = ", ".join(f"[{low:.4g}, {high:.4g}]" for low, high in self.bounds)
        return f"Proof({extents}, tight={self.tight}, bounds=[{box}])"


def budget(na: int, d: int, effort: float) -> float:
    """In cells. Their number must grow with the orders, until their cost bounds it instead."""
    needed = 5000 * 3 ** (d + max(0, na - 1))
    return effort * min(needed, 400_000 * min(1.0, 5 / d) ** 4 * min(1.0, 2 / max(1, na)) ** 2)


def quick_effort(data: ArxData, m: int) -> float | None:
    """One that takes about a second, or None. It rests on sizes alone, so results repeat."""
    signals = (data.d + 1) * (data.na + 1) * (data.na + 2) // 2
    cells = min(_QUICK_CELLS * 100 / m, PASS * _QUICK_WORK / (data.n * m * signals))
    return min(1.0, cells / budget(data.na, data.d, 1.0)) if cells >= 3 * PASS else None


def enclose(
    data: ArxData,
    indicator: Indicator,
    q: int,
    region: Region | None,
    tolerance: float,
    max_pole: float,
    effort: float,
    progress: Callable[[float], None] = lambda share: None,
) -> Proof:
    """`region` gives the first points; without it, a climb does. The arguments are trusted."""
    d, na = data.d, data.na
    if not is_provable(data) or (na and (na > MOST_POLES or max_pole > LARGEST_POLE)):
        nothing = np.full((d, 2), np.inf) * [-1, 1]
        if region is None:
            return Proof(math.inf, math.nan, nothing, nothing * np.nan, False, 0, np.empty((0, d)))
        return Proof(math.inf, region.extent, nothing, region.bounds, False, 0, region.extremes)
    geometry = Geometry(data, indicator.signs, max_pole)

    def holds(z: FloatArray) -> BoolArray:
        theta = data.estimate + z @ geometry.axes.T
        allowed = poles_within(np.ascontiguousarray(theta[:, :na]), max_pole)
        return allowed & (indicator.at_points(theta, q) <= indicator.m - q)

    standing = Standing(geometry, holds, tolerance)
    standing.include(region.whitened if region else _climbed(Frame(data, indicator, q, max_pole)))
    prover = Prover(geometry, indicator.m, q, standing)
    prover.work(budget(na, d, effort), progress)

    found, tops = standing.found, np.maximum(standing.found, standing.settled)
    if tops[0] == -math.inf:
        undefined = np.full((d, 2), np.nan)
        return Proof(0.0, math.nan, undefined, undefined, True, prover.spent, np.empty((0, d)))
    tops = tops + _LAST_ROUNDING * (1 + np.abs(tops))
    found = np.where(found > -math.inf, found, np.nan)

    def box(values: FloatArray) -> FloatArray:
        offsets = (values[1:].reshape(2, d) * geometry.lengths).T * [-1, 1]
        return np.asarray(data.estimate[:, None] + offsets)

    searched = region.extent if region else math.nan  # the same point, but for rounding
    bounds = np.nextafter(box(tops), [-np.inf, np.inf])
    if na:
        bounds[:na] = bounds[:na].clip(*(f(geometry.corners, 0)[:, None] for f in (np.min, np.max)))
    return Proof(
        extent=float((geometry.deviation * tops[0]) ** 2),
        found_extent=float(np.fmax((geometry.deviation * found[0]) ** 2, searched)),
        bounds=bounds,
        found_bounds=box(found),
        tight=bool((tops <= found + tolerance * standing.units).all()),
        cells=prover.spent,
        points=data.estimate + standing.points[~np.isnan(found)] @ geometry.axes.T,
    )


def _climbed(frame: Frame) -> FloatArray:
    directions = frame.directions()
    z = climb(frame, np.tile(directions, (2, 1)), np.concatenate([directions, 0 * directions]))
    return z * math.sqrt(frame.mu)
