"""Whether a region reaches the edge of Θ_c."""

import numpy as np

from sps_core.arrays import FloatArray
from sps_core.regions.frame import Frame, Objectives, Search
from sps_core.regions.seams import Seen

LONGEST_STEP = 4.0  #: towards the edge, in spacings of the search
_STEPS = 1.5, LONGEST_STEP
_BATCHES = (slice(8), slice(8, 48))
_NEAR = 8.0  # spacings, within which the edge is taken to be flat


def is_clipped(frame: Frame, search: Search, seen: Seen) -> bool:
    """Carry the points that are nearest to the edge onto it, and test them there.

    Where none is in the region, a local search follows the edge's normal, in case they only touch.
    """
    if not frame.domain or (frame.row_size == 1 and frame.domain(_ends(frame, seen)).all()):
        return False
    if not len(nearest := _onto_edge(frame, seen.points, seen.spacing)):
        return False
    if any(frame.holds(nearest[batch, 1]).any() for batch in _BATCHES):
        return True
    normal = _normal(frame, nearest[0].mean(axis=0), seen.spacing)
    outermost = search.maximise(seen, Objectives.along(normal[None]))
    return bool(frame.holds(_onto_edge(frame, outermost, seen.spacing)[:, 1]).any())


def _ends(frame: Frame, seen: Seen) -> FloatArray:
    """The first parameter, a step beyond the region both ways. If it decides Θ_c, they tell."""
    half = frame.axes.item(0) * (seen.reach + LONGEST_STEP * seen.spacing.item(0))
    return np.array([[frame.centre.item(0) - half], [frame.centre.item(0) + half]])


def _axis_steps(frame: Frame, spacing: FloatArray, lengths: tuple[float, ...]) -> FloatArray:
    """Both ways along each axis that Θ_c can depend on."""
    axes = np.diag(spacing)[: frame.row_size]
    return np.concatenate([sign * length * axes for length in lengths for sign in (1, -1)])


def _onto_edge(frame: Frame, points: FloatArray, spacing: FloatArray) -> FloatArray:
    """(count, 2, d): points, and where a short step takes each out of Θ_c; the shortest first."""
    steps = _axis_steps(frame, spacing, _STEPS)
    ends = (points[:, None] + steps).reshape(-1, frame.d)
    point, step = np.divmod(np.flatnonzero(~frame.allows(ends)), len(steps))
    start, steps = points[point], steps[step]
    steps = frame.share_allowed(start, steps)[:, None] * steps
    order = np.argsort(np.abs(steps / spacing).sum(axis=1), kind="stable")
    return np.stack([start, start + steps], axis=1)[order]


def _normal(frame: Frame, z: FloatArray, spacing: FloatArray) -> FloatArray:
    """That of a plane is the reciprocal of the distance to it along each axis."""
    steps = _axis_steps(frame, spacing, (_NEAR,))
    steps = steps[~frame.allows(z + steps)]
    shares = np.maximum(frame.share_allowed(z, steps), 1e-9)
    normal = (steps / (shares * np.vecdot(steps, steps))[:, None]).sum(axis=0)
    return np.asarray(normal / max(np.abs(normal).max(), 1e-300))
