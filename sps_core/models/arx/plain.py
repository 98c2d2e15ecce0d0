"""The regions of a whole batch in one compiled call, at one pole and one other parameter.

At these orders the kernels take so little time that the Python between them would take more. The
steps are those of `GridSearch`, so a region is the one that `SPS.region` finds. But only a *plain*
one is measured here: it is resolved by the grid, keeps away from the edge of Θ_c, and has nothing
in the `places` that are looked at afterwards. Most are.

    records  (count,)      the numbers of those that are worth a search
    found    (records, 6)  in z: the volume, its error, the reach, the rows' spacing, and the point
                           farthest from θ. They stay NaN where the search does not end plainly.
"""

import math
from collections.abc import Callable

import numpy as np

from sps_core.arrays import BoolArray, ByteArray, FloatArray
from sps_core.compiler.jit import (
    Bytes3,
    Floats2,
    Floats3,
    Ints1,
    Out2,
    OutBytes3,
    kernel,
    steering,
)
from sps_core.geometry.tolerances import FAINT, NEARLY_SINGULAR
from sps_core.models.arx import places
from sps_core.models.arx.arms import leverage, may_be_open
from sps_core.models.arx.kernels.design import Design
from sps_core.models.arx.kernels.plane import GAVE_UP, Ellipsoids, Plane, plane_of
from sps_core.models.arx.places import islands
from sps_core.regions import Care, Hints, resolution
from sps_core.regions.edges import LONGEST_STEP
from sps_core.regions.ellipsoid import ball_volume, chi_square_quantile
from sps_core.regions.frame import Objectives, squared_length
from sps_core.regions.grid.cells import span_of
from sps_core.regions.grid.plan import Plan, plan_for
from sps_core.regions.grid.refinement import maximise
from sps_core.regions.grid.search import explore
from sps_core.regions.search import COARSE, LEAST_LEVEL

_MOST_WORK = 10**8  # copies times samples and points, in one call, which Ctrl-C has to wait for


@np.errstate(all="ignore")
def regions(
    design: Design,
    signs: ByteArray,
    m: int,
    q: int,
    grid: int | None,
    max_pole: float,
    theta: FloatArray,
    has_arms: Callable[[int], bool],
) -> FloatArray:
    """As `Batch.plain_regions`. `has_arms(r)` is asked only of the few records that may."""
    plan = plan_for(2, 1, places.stray_pieces(Hints(), design.n, 2), resolution(2, grid))
    ellipsoids, found = _ellipsoids(design, 1 - q / m), np.full((len(signs), 6), np.nan)
    records = np.flatnonzero(_is_regular(design, ellipsoids) & (_room(ellipsoids, max_pole) > 1))
    suspects = records[_may_have_arms(records, design, signs, m, q)].tolist()
    records = records[~np.isin(records, [r for r in suspects if has_arms(r)])]
    question = design, signs, m, q, ellipsoids, max_pole, plan, ellipsoids.centre - theta
    at_once = 1 + _MOST_WORK // (m * (design.n + plan.size**2))
    for first in range(0, len(records), at_once):
        _search(found, records[first : first + at_once], *question, *Objectives.distance(2))
    found[~_is_plain(found, _room(ellipsoids, max_pole))] = np.nan
    return _figures(found, ellipsoids, theta)


def _ellipsoids(design: Design, confidence: float) -> Ellipsoids:
    level = chi_square_quantile(confidence, 2) * design.deviation**2
    centre = (design.inverse @ design.factor[:, :2, 2:])[:, :, 0]
    return Ellipsoids(level, centre, np.sqrt(level)[:, None, None] * design.inverse)


def _is_regular(design: Design, ellipsoids: Ellipsoids) -> BoolArray:
    """By a wide margin, so that none is `nearly_singular` or `nearly_exact`."""
    factor, least = design.factor, 10 * np.array([NEARLY_SINGULAR, NEARLY_SINGULAR, FAINT])
    sines = factor.diagonal(axis1=1, axis2=2) / np.hypot.reduce(np.abs(factor), axis=1)
    has_size = (ellipsoids.level > LEAST_LEVEL) & np.isfinite(ellipsoids.axes).all(axis=(1, 2))
    return np.asarray(has_size & (sines > least).all(axis=1))


def _room(ellipsoids: Ellipsoids, max_pole: float) -> FloatArray:
    """In z, from the centre to the edge of Θ_c."""
    return np.asarray((max_pole - np.abs(ellipsoids.centre[:, 0])) / ellipsoids.axes[:, 0, 0])


def _is_plain(found: FloatArray, room: FloatArray) -> BoolArray:
    volume, error, reach, spacing = found.T[:4]
    is_resolved = (volume > places.SLIVER * math.pi) & (error > 0) & (error <= COARSE * volume)
    is_within = (reach + LONGEST_STEP * spacing < room) & (volume <= math.pi * reach**2)
    return np.asarray(is_resolved & is_within)


def _figures(found: FloatArray, ellipsoids: Ellipsoids, theta: FloatArray) -> FloatArray:
    """Rounded as in `Region`, so that a stored run has the very figures of `SPS.region`."""
    (level, centre, axes), (volume, error, reach) = ellipsoids, found.T[:3]
    unit = ball_volume(2) * (axes[:, 0, 0] * axes[:, 1, 1]) / ball_volume(2)
    farthest = centre + (found[:, None, 4:] @ axes.mT)[:, 0]
    radius = [math.dist(point, theta) for point in farthest.tolist()]
    return np.stack([unit * volume, unit * error, level * (reach * reach), radius], axis=1)


@kernel
def _may_have_arms(records: Ints1, design: Design, signs: Bytes3, m: int, q: int) -> BoolArray:
    result = np.empty(len(records), np.bool_)
    for i, r in enumerate(records):
        result[i] = may_be_open(design.basis[r], design.inverse[r], design.scale[r], signs[r], m, q)
    return result


@kernel
def _search(
    found: Out2,
    records: Ints1,
    design: Design,
    signs: OutBytes3,
    m: int,
    q: int,
    ellipsoids: Ellipsoids,
    max_pole: float,
    plan: Plan,
    offsets: Floats2,
    quadratic: Floats3,
    linear: Floats2,
) -> None:
    """`offsets` lead from θ to each centre, and the objective is `Objectives.distance`."""
    for r in records:
        plane = plane_of(design, signs, r, m, q, ellipsoids, max_pole)
        volume, error, points, spacing, truncated, reach = explore(
            plane, plan, np.empty((0, 2)), quadratic, linear
        )
        greatest = leverage(design.basis[r], design.inverse[r], design.scale[r], 1)
        if truncated or not len(points) or _has_islands(plane, greatest, span_of(points), spacing):
            continue
        length = squared_length(ellipsoids.axes[r], offsets[r])
        z = maximise(plane, plan, points, spacing, length[0], length[1])[0]
        if not plane.state[GAVE_UP]:
            found[r, 0], found[r, 1], found[r, 2], found[r, 3] = volume, error, reach, spacing[0]
            found[r, 4], found[r, 5] = z[0], z[1]


@steering
def _has_islands(plane: Plane, greatest: float, span: FloatArray, spacing: FloatArray) -> bool:
    """Whether any member there lies beyond the `span` of what was seen."""
    n = plane.basis.shape[2]
    rows, columns = islands(n, greatest, span, plane.centre, plane.axis, plane.max_pole)
    if not len(rows):
        return False
    inside = plane.inside(rows, columns.reshape(1, 1, -1), Care.SWEEP)
    for row in range(len(rows)):
        is_beyond = not span[0, 0] - spacing[0] <= rows[row, 0] <= span[1, 0] + spacing[0]
        for point, z in enumerate(columns[0]):
            if inside[row, point] and (
                is_beyond or not span[0, 1] - spacing[1] <= z <= span[1, 1] + spacing[1]
            ):
                return True
    return False
