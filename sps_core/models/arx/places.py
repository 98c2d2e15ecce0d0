"""Where the regions of an ARX record have pieces that a search around the estimate passes over."""

import math
from collections.abc import Iterator

import numpy as np

from sps_core.arrays import FloatArray, product
from sps_core.geometry.stability import poles_within, share_within
from sps_core.models.arx.arms import TELLING_LEVERAGE
from sps_core.models.linear.data import LinearData
from sps_core.regions import FARTHEST, Place, Seen
from sps_core.regions.ellipsoid import Ellipsoid, ball_volume

_ARM_STARTS = 8

_SLIVER = 0.02  # of the ellipsoid's volume
_SLIVER_RADIUS = 1.5
_MOST_DRAWS, _MOST_TESTED, _MOST_WORK = 2**18, 2**12, 2**21  # the last is points times n

_INWARDS = 0, 0.001, 0.003, 0.006, 0.01, 0.02, 0.035, 0.05
_NEAR = 4.0  # radii of the ellipsoid; an edge further out than that has no islands
_ISLAND_POINTS = 384
_SHORT = 5  # samples for each parameter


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
    yield from _islands(data, leverage, seen, ellipsoid, max_pole)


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
    if not na or max_pole == math.inf or seen.volume > _SLIVER * ball_volume(d):
        return
    centre, axes = ellipsoid.centre[:na], _SLIVER_RADIUS * ellipsoid.axes[:na, :na]
    if not 0 < (share := share_within(centre, axes, d, max_pole)) < 0.5:
        return
    wanted = min(_MOST_TESTED, max(256, _MOST_WORK // data.n))
    z = np.random.default_rng(0).normal(size=(math.ceil(min(_MOST_DRAWS, wanted / share)), d + 2))
    z = z[:, :d] / np.linalg.norm(z, axis=1, keepdims=True)  # a sphere's shadow is a uniform ball
    yield Place(_SLIVER_RADIUS * z[poles_within(centre + z[:, :na] @ axes.T, max_pole)])


def _islands(
    data: LinearData, leverage: float, seen: Seen, ellipsoid: Ellipsoid, max_pole: float
) -> Iterator[Place]:
    """With one pole and one other parameter, where proofs show small pieces to lie.

    Under heavy tails they lie apart, at models with a pole near the unit circle. In short records
    they continue the region's thin arms.
    """
    if (data.na, data.d) != (1, 2) or not len(seen.points):
        return
    edge, short = min(max_pole, 1.0), data.n <= _SHORT * data.d
    if not short and leverage < TELLING_LEVERAGE:
        return
    centre, unit = float(ellipsoid.centre[0]), float(ellipsoid.axes[0, 0])
    if (
        not short
        and min(abs(edge - centre), abs(edge + centre)) > _NEAR * unit + edge * _INWARDS[-1]
    ):
        return
    rows = [(side * edge * (1 - step) - centre) / unit for side in (1, -1) for step in _INWARDS]
    rows = [row for row in rows if abs(row) < _NEAR]
    if short or rows:
        low, high = seen.points.min(axis=0), seen.points.max(axis=0)
        lines = np.linspace(low - (high - low) / 2, high + (high - low) / 2, _ISLAND_POINTS).T
        yield Place(
            product([np.concatenate([rows, lines[0, : _ISLAND_POINTS * short]])]), lines[1:]
        )
