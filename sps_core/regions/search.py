"""Choose a way to search, and let it look in the places that the model offers."""

import contextlib
import math
import sys

import numpy as np

from sps_core.arguments.checks import whole_number
from sps_core.arrays import FloatArray
from sps_core.regions.frame import Frame, Search
from sps_core.regions.general.search import GeneralSearch
from sps_core.regions.grid.search import GridSearch
from sps_core.regions.region import Region
from sps_core.regions.seams import FARTHEST, HardRowsError, Places, Seen

_DEFAULT_GRID = {1: 1024, 2: 128, 3: 64}
_FINEST_GRID = {1: 2**20, 2: 4096, 3: 256}
LEAST_LEVEL = sys.float_info.min  # of the ellipsoid; a smaller one has lost digits to underflow
COARSE = 0.05  # a volume's error, from which on the grid has not resolved the region


def resolution(d: int, size: int | None) -> int:
    """The checked number of grid points per axis, or the default for `d` parameters."""
    if size is None:
        return _DEFAULT_GRID.get(d, 128)
    if whole_number("grid", size, 4) > (most := _FINEST_GRID.get(d, 8192)):
        raise ValueError(f"grid = {size} is past the limit for {d} parameters; use at most {most}")
    return int(size)


def find_region(frame: Frame, places: Places, size: int | None = None) -> Region:
    """Without a grid, `size` scales the number of points in proportion."""
    d, size = frame.d, resolution(frame.d, size)
    nothing = Seen(math.nan, math.nan, np.empty((0, d)), np.zeros(d), False)
    effort, has_grid = size / resolution(d, None), GridSearch.suits(frame)
    general = GeneralSearch(frame, max(effort, 1.0) if has_grid else effort)
    if not (frame.ellipsoid.level > LEAST_LEVEL and np.isfinite(frame.axes).all()):
        return Region(frame, general, nothing)
    search: Search = general
    seen = nothing
    if has_grid:
        with contextlib.suppress(HardRowsError):
            seen = _explore(grid := GridSearch(frame, size), places, seen.points)
            search = general if effort >= 1 and _is_unresolved(seen) else grid
    if search is general:
        seen = _explore(general, places, seen.points)
    seen = search.finish(seen)
    if frame.hints.is_doubtful:
        seen = seen._replace(truncated=True)
    return Region(frame, search, seen if frame.test.is_defined else nothing)


def _explore(search: Search, places: Places, known: FloatArray) -> Seen:
    seen = search.explore(known)
    for place in places(seen) if not seen.truncated else ():
        if not seen.truncated and len(new := _beyond(seen, search.visit(place))):
            seen = _with(search, seen, new)
    return seen


def _beyond(seen: Seen, z: FloatArray) -> FloatArray:
    """Those that lie clearly outside the box of what was seen."""
    if not len(z) or not len(seen.points):
        return z
    low, high = seen.points.min(axis=0), seen.points.max(axis=0)
    return np.asarray(z[((z < low - 2 * seen.spacing) | (z > high + 2 * seen.spacing)).any(axis=1)])


def _with(search: Search, seen: Seen, new: FloatArray) -> Seen:
    points, farthest = np.concatenate([seen.points, new]), np.linalg.norm(new, axis=1).max()
    if farthest >= FARTHEST:  # nothing could do it justice, so keep the near part's volume
        return seen._replace(points=points, truncated=True, reach=float(farthest))
    return search.explore(points)


def _is_unresolved(seen: Seen) -> bool:
    thin = not 0 < seen.volume_error <= COARSE * seen.volume
    return thin and len(seen.points) > 0 and not seen.truncated
