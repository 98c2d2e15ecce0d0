"""Where the regions of an ARX record have pieces that a search around the estimate passes over."""

import math
from collections.abc import Iterator

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.compiler.jit import Floats2, kernel
from sps_core.geometry.stability import poles_within, share_within
from sps_core.models.arx.arms import TELLING_LEVERAGE
from sps_core.models.linear.data import LinearData
from sps_core.regions import FARTHEST, Hints, Place, Seen
from sps_core.regions.ellipsoid import Ellipsoid, ball_volume
from sps_core.regions.grid.cells import span_of

_ARM_STARTS = 8

SLIVER = 0.02  # of the ellipsoid's volume
_SLIVER_RADIUS = 1.5
_MOST_DRAWS, _MOST_TESTED, _MOST_WORK = 2**18, 2**12, 2**21  # the last is points times n

_INWARDS = 0.0, 0.001, 0.003, 0.006, 0.01, 0.02, 0.035, 0.05
_NEAR = 4.0  # radii of the ellipsoid; an edge further out than that has no islands
_ISLAND_POINTS = 384
_SHORT = 5  # samples for each parameter


def stray_pieces(hints: Hints, n: int, d: int) -> Hints:
    """They arise where a few samples dominate the sums."""
    return hints._replace(far_pieces=n <= 15 * d, thin_pieces=n <= 8 * d)


def places(
    data: LinearData,
    leverage: float,
    seen: Seen,
    ellipsoid: Ellipsoid,
    max_pole: float,
    directions: FloatArray,
) -> Iterator[Place]:
    """`leverage` is the greatest of any sample, and the region may have arms along `directions`."""
    yield from _slivers(data, seen, ellipsoid, max_pole)
    yield from _arms(seen, directions)
    if (data.na, data.d) == (1, 2) and len(seen.points):
        frame = float(ellipsoid.centre[0]), float(ellipsoid.axes[0, 0]), max_pole
        rows, columns = islands(data.n, leverage, span_of(seen.points), *frame)
        yield from [Place(rows, columns)] if len(rows) else ()


def _arms(seen: Seen, directions: FloatArray) -> Iterator[Place]:
    """Well beyond what was seen, on rays from the estimate and from points of the region."""
    if not len(directions):
        return
    d = directions.shape[1]
    inner = seen.points[np.argsort((seen.points**2).sum(axis=1))]
    starts = np.concatenate([np.zeros((1, d)), inner[:: 1 + len(inner) // _ARM_STARTS]])
    feet = starts[:, None] - (starts @ directions.T)[:, :, None] * directions
    for length in 1.01 * FARTHEST * 0.25 ** np.arange(6):
        if length > 1.2 * seen.reach:
            ends = np.stack([feet + length * directions, feet - length * directions], axis=2)
            yield Place(ends.reshape(-1, d))


def _slivers(
    data: LinearData, seen: Seen, ellipsoid: Ellipsoid, max_pole: float
) -> Iterator[Place]:
    """Where Θ_c leaves only a corner of the ellipsoid, a plain sample of that corner."""
    na, d = data.na, data.d
    if not na or max_pole == math.inf or seen.volume > SLIVER * ball_volume(d):
        return
    centre, axes = ellipsoid.centre[:na], _SLIVER_RADIUS * ellipsoid.axes[:na, :na]
    if not 0 < (share := share_within(centre, axes, d, max_pole)) < 0.5:
        return
    wanted = min(_MOST_TESTED, max(256, _MOST_WORK // data.n))
    z = np.random.default_rng(0).normal(size=(math.ceil(min(_MOST_DRAWS, wanted / share)), d + 2))
    z = z[:, :d] / np.linalg.norm(z, axis=1, keepdims=True)  # a sphere's shadow is a uniform ball
    yield Place(_SLIVER_RADIUS * z[poles_within(centre + z[:, :na] @ axes.T, max_pole)])


@kernel
def islands(
    n: int, leverage: float, span: Floats2, centre: float, unit: float, max_pole: float
) -> tuple[FloatArray, FloatArray]:
    """A `Place`, maybe of no rows, where proofs show a plane to have small pieces.

    Under heavy tails they lie apart, at models with a pole near the unit circle. In short records
    they continue the region's thin arms. `span` is that of what was seen, and a = centre + unit z.
    """
    is_short, edge = n <= 2 * _SHORT, min(max_pole, 1.0)
    rows, count = np.empty((2 * len(_INWARDS) + _ISLAND_POINTS, 1)), 0
    for side in (1, -1):
        for step in _INWARDS:
            rows[count, 0] = (side * edge * (1 - step) - centre) / unit
            count += abs(rows[count, 0]) < _NEAR and (is_short or leverage >= TELLING_LEVERAGE)
    columns = np.zeros((1, _ISLAND_POINTS))
    for i in range(_ISLAND_POINTS if is_short or count else 0):
        share = 2 * i / (_ISLAND_POINTS - 1) - 0.5
        rows[count + i, 0] = span[0, 0] + share * (span[1, 0] - span[0, 0])
        columns[0, i] = span[0, 1] + share * (span[1, 1] - span[0, 1])
    return rows[: count + _ISLAND_POINTS * is_short], columns
